"""The rows of a series, sorted into weather years of one length."""

from collections import Counter

import numpy as np

from gpurel.errors import InputError
from gpurel.readers.files.dates import Times
from gpurel.readers.own.settings import Settings
from gpurel.readers.time_series.labels import month_and_day
from gpurel.readers.time_series.series import Series


def scenarios_of(load: Series, kept: np.ndarray, settings: Settings) -> tuple[dict[str, float], np.ndarray]:
    """The weight of each scenario, and the `kept` rows as [scenarios, steps]."""
    labels, weights = load.labels.get("scenario", []), settings.scenario_weights
    if "" in labels:
        raise InputError(f"{load.cell(labels.index(''), 'scenario')}: is blank; name the scenario in every row")
    labels = [labels[row] for row in kept.tolist()] if len(kept) < len(labels) else labels
    lengths, problems = Counter(labels), []
    if len(set(lengths.values())) > 1:
        usual = Counter(lengths.values()).most_common(1)[0][0]
        example = next(name for name, length in lengths.items() if length == usual)
        leap = 365 * max(lengths.values()) == 366 * min(lengths.values())
        problems += [
            f"{load.source}, column scenario: '{name}' has {length:,} rows and '{example}' has {usual:,}; "
            "give every scenario the same steps" + leap * ", or add a time column so that leap days can be left out"
            for name, length in lengths.items()
            if length != usual
        ]
    if weights is not None:
        where = f"{settings.source}, scenario_weights"
        problems += [f"{where}: '{name}' has no weight; add one" for name in lengths if name not in weights]
        problems += [
            f"{where}: '{name}' is no scenario of {load.source}; remove it" for name in weights if name not in lengths
        ]
    if problems:
        raise InputError(*problems)
    if not lengths:
        return {}, kept[None]
    number = {name: index for index, name in enumerate(lengths)}
    order = kept[np.argsort(np.fromiter(map(number.get, labels), int), kind="stable")]
    return {name: weights[name] if weights else 1 / len(lengths) for name in lengths}, order.reshape(len(lengths), -1)


def without_leap_days(load: Series, times: Times | None, warnings: list[str]) -> np.ndarray:
    """The rows to keep: all of them, unless that makes some weather years a day longer than the others."""
    rows, labels = np.arange(len(load.rows)), load.labels.get("scenario", [])
    if times is None or len(set(Counter(labels).values())) < 2:
        return rows
    month, day = month_and_day(times.clock)
    kept = rows[(month != 2) | (day != 29)]
    lengths = Counter(labels[row] for row in kept.tolist())
    if not len(kept) or len({lengths[name] for name in set(labels)}) > 1:
        return rows
    warnings.append(f"{load.source}: 29 February is left out of the leap years, so that all scenarios are as long")
    return kept


def check_years(load: Series, warnings: list[str]) -> None:
    """For a year column that is neither the scenario nor part of a date."""
    years = load.labels.get("year", [])
    scenarios = load.labels.get("scenario") or [""] * len(years)
    if len(set(zip(scenarios, years))) > len(set(scenarios)):
        warnings.append(
            f"{load.source}, column year: is not used, so its years follow each other in one horizon; "
            "if they are weather years, give each a name of its own in a scenario column"
        )
