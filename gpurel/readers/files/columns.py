"""The names of columns as people write them."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Sequence

from gpurel.readers.files.numbers import UNIT_NAMES

_OTHER_NAMES = {
    "name": "id uid gen_uid unit unit_name unit_id generator generator_name gen gen_name plant line line_name branch",
    "area": "region zone",
    "bus": "bus_id bus_number node",
    "capacity_mw": "pmax p_max p_nom nameplate rating rate_a ratea cont_rating limit max_capacity installed_capacity",
    "reverse_capacity_mw": "backward_capacity reverse_rating reverse_limit",
    "count": "units unit_count number_of_units num_units n_units no_of_units quantity",
    "forced_outage_rate": "for efor eford outage_rate unavailability",
    "failures_per_year": "perm_outrate",
    "class": "carrier technology resource_class",
    "mttf_h": "mean_time_to_failure",
    "mttr_h": "mean_time_to_repair repair_time outage_duration",
    "from": "from_bus from_area from_region region_from area_from bus_from fbus source",
    "to": "to_bus to_area to_region region_to area_to bus_to tbus target",
    "emergency_mw": "emergency_rating lte_rating rate_b rateb",
    "shift_deg": "phase_shift",
    "x_pu": "reactance",
    "r_pu": "resistance",
    "b_pu": "charging",
    "mva": "mbase",
    "q_min_mvar": "qmin q_min",
    "q_max_mvar": "qmax q_max",
    "load_mvar": "mvar_load qd",
    "v_min_pu": "vmin v_min",
    "v_max_pu": "vmax v_max",
    "tap": "ratio tap_ratio",
    "load_mw": "mw_load pd demand",
    "power_mw": "pmax power_capacity",
    "energy_mwh": "energy_capacity",
}
_PER_YEAR = re.compile(
    r"(?:(?:forced_|permanent_|perm_)?(?:outage|failure)s?(?:_rate|_frequency)?|lambda|λ)"
    r"(?:_(?:1|f|no|occ|occurrences|outages|failures|events|per|in|a))*_(?:a|y|yr|year|annum)(?:_1)?"
)
_PLACES = {"area", "bus"}
_TEXT = {
    *_PLACES,
    *"name from to kind lines generator scenario first last class stage block time model parameters".split(),
}


def holds_numbers(column: str) -> bool:
    """Of a known column."""
    return column not in _TEXT and not column.endswith("profile") and not column.startswith("given_")


def unit_of(column: str) -> str | None:
    last = column.rpartition("_")[2]
    return UNIT_NAMES.get(last) if "_per_" not in column and last != column else None


def spelled(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold().replace("%", " pct ").replace("p.u.", "pu")
    return "_".join(re.findall(r"[^\W_]+", text))


def meaning(name: str, known: Collection[str]) -> tuple[str, str | None, bool] | None:
    """The known column that `name` stands for, the unit that it gives, and whether it is that column's own name."""
    plain = spelled(name)
    if plain in known:
        return plain, None, True
    if "failures_per_year" in known and _PER_YEAR.fullmatch(plain):
        return "failures_per_year", None, False
    stem, _, last = plain.rpartition("_")
    readings = [(plain, None), *([(stem.removesuffix("_in"), UNIT_NAMES[last])] if last in UNIT_NAMES else [])]
    for text, unit in readings:
        for column in known:
            bare = column.rpartition("_")[0] if unit_of(column) else column
            if text.replace("_", "") in (bare.replace("_", ""), column.replace("_", "")):
                return column, unit, False
            if text in _OTHER_NAMES.get(column, "").split():
                return column, unit, False
    return None


def renamed(header: Sequence[str], known: Collection[str]) -> list[tuple[str, str | None] | None]:
    """For each column, the known one that it is and its unit. Another name counts only where the own one is absent."""
    found = [meaning(name, known) for name in header]
    own = {one[0] for one in found if one and one[2]}
    own |= _PLACES if own & _PLACES else set()
    exact = set(header) & set(known)
    return [
        one[:2] if one and (name in exact or one[0] not in (exact if one[2] else own)) else None
        for name, one in zip(header, found)
    ]


def nearest(name: str, known: Collection[str]) -> str:
    return difflib.get_close_matches(spelled(name)[:80], known, 1, 0)[0]
