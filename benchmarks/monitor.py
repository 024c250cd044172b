"""`monitor` beside NannyML and Evidently, on real rows whose mix wanders from day to day."""

import json
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dpdq
from benchmarks.harness import Table, environment, remembered, timed
from benchmarks.wandering import HELD_BACK, Wandering, broken, draw, shifted, table, targets

REFERENCE, QUIET, PLANTED = 26, 30, 10  # days
PEERS = {
    "univariate": "NannyML, univariate",
    "multivariate": "NannyML, multivariate",
    "evidently": "Evidently",
}
KINDS = {
    "independent": Wandering(),
    "heavy tails": Wandering(tails=4),
    "autocorrelated": Wandering(memory=0.8),
    "uneven sizes": Wandering(sizes=1),
    "weekly rhythm": Wandering(weekend=0.8),
}
_NO_TELEMETRY = ("DO_NOT_TRACK", "EVIDENTLY_DISABLE_TELEMETRY", "NML_DISABLE_USAGE_LOGGING")


def run():
    yield beside_peers()
    yield by_reference_length()
    yield speed()


def ours(reference, current):
    """Each day's alarm and leading finding."""
    timeline = dpdq.monitor(reference=reference, current=current, time="date", every="1d")
    return [(window.alarm, (window.findings or [None])[0]) for window in timeline.windows]


def peer(name, reference, current):
    if name == "evidently":
        python = environment("evidently", "evidently>=0.7,<0.8", "pandas<2.4")
    else:
        python = environment("nannyml", "nannyml", "statsmodels", "pandas<2.4")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{role}.parquet") for role in ("reference", "current")]
        for path, rows in zip(paths, (reference, current), strict=True):
            rows.to_parquet(path, index=False)
        done = subprocess.run(
            [python, "-I", Path(__file__).with_name("monitor_peers.py"), name, *paths],
            env={**os.environ, **dict.fromkeys(_NO_TELEMETRY, "1")},
            stdout=subprocess.PIPE,
            check=True,
        )
    return json.loads(done.stdout.splitlines()[-1])


def series(name, n_reference, n_quiet, how, seed):
    """The reference, and quiet days followed by days with a shift and a broken relation in turn."""
    rng = np.random.default_rng([seed, *name.encode()])
    days = draw(name, n_reference + n_quiet + 2 * PLANTED, how, rng)
    for k in range(n_reference + n_quiet, len(days), 2):
        days[k], days[k + 1] = shifted(days[k], name), broken(days[k + 1], name, rng)
    return split(days, n_reference)


def split(days, count):
    return [pd.concat(part, ignore_index=True) for part in (days[:count], days[count:])]


def outcomes(name, days):
    """Whether each quiet day alarms, each shift is found, found first, and each break is found."""
    quiet, planted = days[: -2 * PLANTED], days[-2 * PLANTED :]
    first = [alarm and column == targets(name)[0] for alarm, column in planted[::2]]
    return [
        [a for a, _ in quiet],
        [a for a, _ in planted[::2]],
        first,
        [a for a, _ in planted[1::2]],
    ]


def our_outcomes(name, reference, current):
    """A planted change counts only if its own day shows it, without help from the days before."""
    days = ours(reference, current)
    quiet = len(days) - 2 * PLANTED
    return outcomes(
        name,
        [
            (
                alarm and (k < quiet or "over the last" not in found.description),
                alarm and found.name,
            )
            for k, (alarm, found) in enumerate(days)
        ],
    )


def shares(results):
    return [f"{np.concatenate(part).mean():.1%}" for part in zip(*results, strict=True)]


def beside_peers():
    results = {"dpdq": []}
    for name in HELD_BACK:
        tables = series(name, REFERENCE, QUIET, Wandering(), 0)
        results["dpdq"].append(our_outcomes(name, *tables))
        for key, label in PEERS.items():
            readings = remembered(f"monitor {key} {name}", lambda k=key, t=tables: peer(k, *t)[1])
            for how, days in readings.items():
                results.setdefault(f"{label} ({how})", []).append(outcomes(name, days))
    rows = [[method, *shares(found)] for method, found in results.items()]
    for row in rows:
        row[3] = "names no column" if "multivariate" in row[0] else row[3]
    count = len(HELD_BACK)
    return Table(
        f"{count * QUIET} quiet days, and {count * PLANTED} of each change, on held-back tables",
        ["method", "quiet days that alarm", "shift found", "with its column first", "break found"],
        rows,
    )


def by_reference_length():
    rows = []
    for kind, how in KINDS.items():
        for days in (8, 14, 26, 52) if kind in ("independent", "autocorrelated") else (26,):
            found = [our_outcomes(name, *series(name, days, 100, how, days)) for name in HELD_BACK]
            rows.append([kind, days, *shares(found)])
    return Table(
        f"dpdq on {100 * len(HELD_BACK)} quiet days, by the kind of wandering",
        [
            "wandering",
            "reference days",
            "quiet days that alarm",
            "shift found",
            "first",
            "break found",
        ],
        rows,
    )


def speed(n_reference=13, n_current=52, evidently_days=4):
    """Evidently does the same work for each day, so it is timed on a few of them."""
    columns = [*table("loans").columns[:30], "date"]
    days = draw("loans", n_reference + n_current, Wandering(rows=10_000), np.random.default_rng(0))
    reference, current = split([day[columns] for day in days], n_reference)
    few = current.head(10_000 * evidently_days)
    dpdq.monitor  # noqa: B018  (loaded before the clock starts, as the peers are)
    seconds = {"dpdq": timed(partial(ours, reference, current))[0]}
    for key, label in PEERS.items():
        part = few if key == "evidently" else current
        seconds[label] = peer(key, reference, part)[0] * len(current) / len(part)
    return Table(
        f"{n_current} windows of 10,000 rows by 30 columns, against {n_reference} such windows",
        ["method", "seconds", "times dpdq's"],
        [[method, time, time / seconds["dpdq"]] for method, time in seconds.items()],
    )
