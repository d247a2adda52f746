"""The check that the profiles and the load label their rows alike."""

from typing import NamedTuple

import numpy as np

from gpurel.readers.settings import Settings
from gpurel.readers.time_series.series import Series
from gpurel.readers.time_series.times import are_days, read_times, time_labels


class _Mismatch(NamedTuple):
    """The first row in which the two tables differ."""

    row: int  # counted from 0
    in_profiles: str
    in_load: str


def _unequal(first: list[str], second: list[str]) -> np.ndarray:
    return np.asarray(np.array(first, object) != np.array(second, object))


def _scenario_mismatch(profiles: Series, load: Series) -> _Mismatch | None:
    in_profiles = profiles.labels.get("scenario")
    in_load = load.labels.get("scenario")
    if not in_profiles or not in_load or in_profiles == in_load:
        return None
    row = int(_unequal(in_profiles, in_load).argmax())
    return _Mismatch(row=row, in_profiles=in_profiles[row], in_load=in_load[row])


def _time_mismatch(profiles: Series, load: Series, settings: Settings) -> _Mismatch | None:
    """Return the first row whose times are not the same moment, however they are spelled."""
    in_profiles = time_labels(profiles)
    in_load = time_labels(load)
    if in_profiles == in_load or not (in_profiles.exist and in_load.exist):
        return None
    differs = _unequal(in_profiles.dates or in_profiles.steps, in_load.dates or in_load.steps)
    if in_profiles.dates and in_load.dates:
        profile_times, _ = read_times(profiles, in_profiles, settings.day_first, warnings=[])
        load_times, _ = read_times(load, in_load, settings.day_first, warnings=[])
        gap_s = profile_times.clock - load_times.clock - np.nan_to_num(profile_times.offset - load_times.offset)
        # Equal labels will do where a time cannot be read, or where a table does not divide its days.
        equal_labels_suffice = np.isnan(gap_s) | are_days(profile_times) | are_days(load_times)
        differs = (gap_s != 0) & (differs | ~equal_labels_suffice)
    if not differs.any():
        return None
    row = int(differs.argmax())
    return _Mismatch(row=row, in_profiles=in_profiles.text(row), in_load=in_load.text(row))


def check_same_rows(profiles: Series, load: Series, settings: Settings, problems: list[str]) -> None:
    """Add to `problems` unless the two tables have the same rows.

    Labels that only one of them has are not compared, but profiles with several scenarios need them in the load too.
    """
    if len(profiles.rows) != len(load.rows):
        names = ", ".join(list(profiles.values)[:12])
        problems.append(
            f"{profiles.source}: has {len(profiles.rows):,} rows (of {names}) and {load.source} has "
            f"{len(load.rows):,}; give both the same rows"
        )
        return
    if "scenario" not in load.labels and len(set(profiles.labels.get("scenario", ()))) > 1:
        problems.append(f"{profiles.source}, column scenario: {load.source} has no such column; add it there too")
    mismatches = {"scenario": _scenario_mismatch(profiles, load), "time": _time_mismatch(profiles, load, settings)}
    for column, mismatch in mismatches.items():
        if mismatch:
            problems.append(
                f"{profiles.cell(mismatch.row, column)}: is '{mismatch.in_profiles}' where {load.source} has "
                f"'{mismatch.in_load}'; give both tables the same labels in the same order"
            )
