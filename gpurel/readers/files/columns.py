"""The headings of tables of components, matched with the columns that gpurel knows.

Letter case and punctuation do not count, a unit may follow the name, and many columns go by other names too: the
headings "Capacity (MW)" and "Pmax" both stand for `capacity_mw`.
"""

import difflib
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

from gpurel.readers.files.numbers import UNIT_NAMES

# For each known column, the other names that it goes by, separated by spaces.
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
# The spellings of failures_per_year, such as "Outage rate (1/yr)" or "λ [f/a]".
_PER_YEAR = re.compile(
    r"(?:(?:forced_|permanent_|perm_)?(?:outage|failure)s?(?:_rate|_frequency)?|lambda|λ)"
    r"(?:_(?:1|f|no|occ|occurrences|outages|failures|events|per|in|a))*_(?:a|y|yr|year|annum)(?:_1)?"
)
_PLACE_COLUMNS = {"area", "bus"}
_TEXT_COLUMNS = {
    *_PLACE_COLUMNS,
    *"name from to kind lines generator scenario first last class stage block time model parameters".split(),
}
_LONGEST_HEADING = 80  # characters that are compared in the search for a near name


class ColumnMatch(NamedTuple):
    """The known column that a heading stands for."""

    column: str
    unit: str | None = None  # a value of `UNIT_NAMES`, if one had to be taken off the heading to match it
    is_own_name: bool = False  # the heading is the column's own name, but for letter case and punctuation


def holds_numbers(column: str) -> bool:
    """Return whether a known column holds numbers, and not names."""
    return column not in _TEXT_COLUMNS and not column.endswith("profile") and not column.startswith("given_")


def unit_of(column: str) -> str | None:
    """Return the unit that ends a known column's name, such as "mw", if it is one of `UNIT_NAMES`.

    Mvar and seconds are not, so their columns give None. So does a ratio such as `cost_per_mwh`.
    """
    _, underscore, last_word = column.rpartition("_")
    is_lower_limit = last_word == "min"  # as in `tap_min`; no column is in minutes
    if not underscore or "_per_" in column or is_lower_limit:
        return None
    return UNIT_NAMES.get(last_word)


def spelled(name: str) -> str:
    """Return a name as lower-case words joined by underscores: "Rate (%)" becomes "rate_pct"."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("%", " pct ").replace("p.u.", "pu")
    return "_".join(re.findall(r"[^\W_]+", text))


def _stands_for(name: str, column: str) -> bool:
    """Return whether a `spelled` name is the column's, with or without its unit, or one of its other names."""
    without_unit = column.rpartition("_")[0] if unit_of(column) else column
    if name.replace("_", "") in (without_unit.replace("_", ""), column.replace("_", "")):
        return True
    return name in _OTHER_NAMES.get(column, "").split()


def match_heading(heading: str, known: Collection[str]) -> ColumnMatch | None:
    """Return the one of the `known` columns that a heading stands for, if any. Of two that fit, the first."""
    name = spelled(heading)
    if name in known:
        return ColumnMatch(column=name, is_own_name=True)
    if "failures_per_year" in known and _PER_YEAR.fullmatch(name):
        return ColumnMatch(column="failures_per_year")
    for column in known:
        if _stands_for(name, column):
            return ColumnMatch(column=column)
    stem, _, last_word = name.rpartition("_")
    if last_word in UNIT_NAMES:
        for column in known:
            if _stands_for(stem.removesuffix("_in"), column):
                return ColumnMatch(column=column, unit=UNIT_NAMES[last_word])
    return None


def match_header(header: Sequence[str], known: Collection[str]) -> list[ColumnMatch | None]:
    """Return the known column that each heading stands for, or None.

    Where several stand for one column, its exact name wins over another spelling, and that over another name.
    """
    matches = [match_heading(heading, known) for heading in header]
    exact_names = set(header) & set(known)
    own_names = {match.column for match in matches if match and match.is_own_name}
    if own_names & _PLACE_COLUMNS:
        own_names |= _PLACE_COLUMNS  # with an area or a bus given, the other is not guessed at

    def wins(heading: str, match: ColumnMatch) -> bool:
        better_matches = exact_names if match.is_own_name else own_names
        return heading in exact_names or match.column not in better_matches

    return [match if match and wins(heading, match) else None for heading, match in zip(header, matches)]


def nearest(name: str, known: Collection[str]) -> str:
    """Return the known name that is most like `name`, however far off it is."""
    return difflib.get_close_matches(spelled(name)[:_LONGEST_HEADING], known, n=1, cutoff=0)[0]
