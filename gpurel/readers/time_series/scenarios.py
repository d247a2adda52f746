"""The rows of a series, sorted into scenarios (weather years) of one length."""

from collections import Counter

import numpy as np

from gpurel.errors import InputError
from gpurel.readers.files.dates import Times
from gpurel.readers.settings import Settings
from gpurel.readers.time_series.series import Series
from gpurel.readers.time_series.times import month_and_day


def _length_problems(load: Series, lengths: Counter[str]) -> list[str]:
    """Return a problem for each scenario that has another number of rows than most have."""
    if len(set(lengths.values())) < 2:
        return []
    usual_length, _ = Counter(lengths.values()).most_common(1)[0]
    example = next(name for name, length in lengths.items() if length == usual_length)
    advice = "give every scenario the same steps"
    if 365 * max(lengths.values()) == 366 * min(lengths.values()):
        advice += ", or add a time column so that leap days can be left out"
    return [
        f"{load.source}, column scenario: '{name}' has {length:,} rows and '{example}' has {usual_length:,}; {advice}"
        for name, length in lengths.items()
        if length != usual_length
    ]


def _weight_problems(load: Series, lengths: Counter[str], settings: Settings) -> list[str]:
    """Return a problem for each scenario without a weight in case.toml, and for each weight without a scenario."""
    weights = settings.scenario_weights
    if weights is None:
        return []
    where = f"{settings.source}, scenario_weights"
    return [
        *(f"{where}: '{name}' has no weight; add one" for name in lengths if name not in weights),
        *(f"{where}: '{name}' is no scenario of {load.source}; remove it" for name in weights if name not in lengths),
    ]


def scenarios_of(load: Series, kept: np.ndarray, settings: Settings) -> tuple[dict[str, float], np.ndarray]:
    """Return the weight of each scenario, and the indices `kept` of rows, arranged as [scenarios, steps].

    Scenarios come in order of first appearance. Their weights are those of case.toml, or else equal. A series that
    names none has no weights, and its rows make one scenario.
    """
    labels = load.labels.get("scenario", [])
    if "" in labels:
        raise InputError(f"{load.cell(labels.index(''), 'scenario')}: is blank; name the scenario in every row")
    if len(kept) < len(labels):
        labels = [labels[row] for row in kept.tolist()]
    lengths = Counter(labels)
    problems = _length_problems(load, lengths) + _weight_problems(load, lengths, settings)
    if problems:
        raise InputError(*problems)
    if not lengths:
        return {}, kept[None]

    index_of = {name: index for index, name in enumerate(lengths)}
    scenario_of_row = np.fromiter(map(index_of.get, labels), int)
    rows = kept[np.argsort(scenario_of_row, kind="stable")].reshape(len(lengths), -1)
    given = settings.scenario_weights
    weights = {name: given[name] if given else 1 / len(lengths) for name in lengths}
    return weights, rows


def without_leap_days(load: Series, times: Times | None, warnings: list[str]) -> np.ndarray:
    """Return the indices of the rows to keep: all, unless dropping 29 February makes the scenarios equally long."""
    all_rows = np.arange(len(load.rows))
    labels = load.labels.get("scenario", [])
    if times is None or len(set(Counter(labels).values())) < 2:
        return all_rows
    month, day = month_and_day(times.clock)
    kept = all_rows[(month != 2) | (day != 29)]
    lengths = Counter(labels[row] for row in kept.tolist())
    if not len(kept) or len({lengths[name] for name in set(labels)}) > 1:
        return all_rows
    warnings.append(f"{load.source}: 29 February is left out of the leap years, so that all scenarios are as long")
    return kept


def warn_of_unused_years(load: Series, warnings: list[str]) -> None:
    """Warn if a year column, which is neither the scenario nor part of a date, changes within a scenario."""
    years = load.labels.get("year", [])
    scenarios = load.labels.get("scenario") or [""] * len(years)
    if len(set(zip(scenarios, years))) > len(set(scenarios)):
        warnings.append(
            f"{load.source}, column year: is not used, so its years follow each other in one horizon; "
            "if they are weather years, give each a name of its own in a scenario column"
        )
