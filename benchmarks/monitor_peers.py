"""NannyML and Evidently on a series. This file runs in each peer's own environment.

    python monitor_peers.py PEER REFERENCE CURRENT

prints JSON: the seconds that the work took, and for each way to read the peer's output, each
current day's alarm and leading column.
"""

import json
import sys
import time
import warnings

import pandas as pd
from scipy import stats

FALSE_ALARMS = 0.01


def _split(table):
    names = [name for name in table if name != "date"]
    numbers = [
        name for name in names if table[name].dtype.kind in "if" and table[name].nunique() > 2
    ]
    return numbers, [name for name in names if name not in numbers]


def _by_deviations(before, after):
    """At NannyML's default of 3 standard deviations, and at a level that allows for the columns."""
    deviations = ((after - before.mean()) / before.std()).fillna(0)
    n, columns = before.shape
    careful = stats.t.isf(FALSE_ALARMS / columns, n - 1) * (1 + 1 / n) ** 0.5
    leading = deviations.idxmax(axis=1)
    return {
        how: list(zip((deviations.max(axis=1) > limit).tolist(), leading, strict=True))
        for how, limit in (("default", 3), ("set for 1%", careful))
    }


def _periods(result):
    return [result.filter(period=period).to_df() for period in ("reference", "analysis")]


def univariate(reference, current):
    import nannyml

    numbers, categories = _split(reference)
    start = time.perf_counter()
    calculator = nannyml.UnivariateDriftCalculator(
        numbers + categories,
        treat_as_numerical=numbers,
        treat_as_categorical=categories,
        timestamp_column_name="date",
        chunk_period="D",
        continuous_methods=["wasserstein"],
        categorical_methods=["jensen_shannon"],
    )
    result = calculator.fit(reference).calculate(current)
    seconds = time.perf_counter() - start
    values = (t.xs("value", axis=1, level=2).droplevel(1, axis=1) for t in _periods(result))
    return seconds, _by_deviations(*values)


def multivariate(reference, current):
    import nannyml

    numbers, categories = _split(reference)
    tables = [t.astype(dict.fromkeys(categories, str)) for t in (reference, current)]
    start = time.perf_counter()
    calculator = nannyml.DataReconstructionDriftCalculator(
        numbers + categories, timestamp_column_name="date", chunk_period="D"
    )
    result = calculator.fit(tables[0]).calculate(tables[1])
    seconds = time.perf_counter() - start
    errors = [t["reconstruction_error", "value"] for t in _periods(result)]
    centre = errors[0].mean()  # Its threshold has two sides.
    both = (pd.DataFrame({"": e - centre, " ": centre - e}) for e in errors)
    return seconds, _by_deviations(*both)


def evidently(reference, current):
    from evidently import DataDefinition, Dataset, Report
    from evidently.metrics import ValueDrift

    numbers, categories = _split(reference)
    definition = DataDefinition(numerical_columns=numbers, categorical_columns=categories)
    names, start = numbers + categories, time.perf_counter()
    before, distances = Dataset.from_pandas(reference[names], definition), []
    for _, day in current.groupby("date"):
        report = Report([ValueDrift(column=name) for name in names])
        run = report.run(Dataset.from_pandas(day[names], definition), before)
        distances.append([metric["value"] for metric in run.dict()["metrics"]])
    seconds = time.perf_counter() - start
    # With over 1,000 reference rows, a column drifts if its distance reaches 0.1.
    distances = pd.DataFrame(distances, columns=names)
    share, leading = (distances >= 0.1).mean(axis=1), distances.idxmax(axis=1)
    readings = {"half of the columns": share >= 0.5, "any column": share > 0}
    return seconds, {
        how: list(zip(alarms.tolist(), leading, strict=True)) for how, alarms in readings.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    peer = {"univariate": univariate, "multivariate": multivariate, "evidently": evidently}
    print(json.dumps(peer[sys.argv[1]](*map(pd.read_parquet, sys.argv[2:]))))
