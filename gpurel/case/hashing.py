"""The hash by which saved results and checkpoints name their case."""

import hashlib
from dataclasses import fields

from gpurel.case.case import Case
from gpurel.case.components import Generator


def fingerprint(case: Case, electrical: bool = False) -> str:
    digest = hashlib.sha256(repr((case.areas, case.generators, case.lines, case.buses, case.step_hours)).encode())
    digest.update(case.load_mw.tobytes())
    # Only what is present counts, so a case without it keeps the hash that its saved results carry.
    if case.profiles or len(case.scenarios) > 1 or case.maintenance or case.start or case.times is not None:
        used = [unit.profile for unit in case.generators]
        digest.update(repr((used, list(case.profiles), dict(case.scenarios), case.maintenance)).encode())
        for values in (*case.profiles.values(), *([] if case.times is None else [case.times])):
            digest.update(values.tobytes())
    unprinted = [
        (one.name, key.name, getattr(one, key.name))
        for table in (case.generators, case.lines, case.buses)
        for one in table
        for key in fields(one)
        if not key.repr and getattr(one, key.name) != key.default and (key.name, type(one)) != ("profile", Generator)
        if not key.metadata or (electrical and "electrical" in key.metadata)
    ]
    if any(extras := (case.stores, case.consumers, dict(case.stages), case.interfaces, case.common_modes, unprinted)):
        digest.update(repr(extras).encode())
    if electrical and case.devices:
        digest.update(repr((case.devices, case.relays, case.frequency_hz)).encode())
    return digest.hexdigest()[:16]
