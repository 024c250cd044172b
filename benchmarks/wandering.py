"""Series of real rows whose mix wanders from day to day, and the changes that are planted in them.

Each day draws its rows from a public table, with chances tilted along two of its columns by an
amount that is new every day. Every column that depends on those wanders with them.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from benchmarks import real_tables

START = pd.Timestamp("2024-01-01")
TILT = 0.3  # the standard deviation of a day's tilt, for each standard deviation of a column

#: The columns that are tilted. The method was developed on the first five tables.
DRIVERS = {
    "wages": ("age", "gender"),
    "diamonds": ("carat", "cut"),
    "weather": ("temp", "hour"),
    "hotels": ("lead_time", "adults"),
    "flights": ("distance", "origin"),
    "voters": ("age", "female"),
    "films": ("length", "Comedy"),
    "batting": ("year", "stint"),
    "credit": ("Age", "Home"),
    "loans": ("annual_income", "homeownership"),
}
HELD_BACK = ("voters", "films", "batting", "credit")


@dataclass(frozen=True)
class Wandering:
    """`memory` is the tilts' correlation from one day to the next, and `tails` their t's freedom.

    `sizes` is the standard deviation of the logarithm of a day's rows, and `weekend` a further tilt
    on Saturdays and Sundays.
    """

    memory: float = 0.0
    tails: float = 1e6
    sizes: float = 0.0
    weekend: float = 0.0
    rows: int = 1000


@cache
def table(name: str) -> pd.DataFrame:
    return pd.concat(vars(real_tables.load(name)).values(), ignore_index=True)


def draw(name: str, days: int, how: Wandering, rng: np.random.Generator) -> list[pd.DataFrame]:
    pool, drivers = table(name), _drivers(name).to_numpy()
    tilt, drawn = rng.normal(size=drivers.shape[1]), []
    for day in range(days):
        shock = rng.standard_t(how.tails, len(tilt)) * np.sqrt(1 - 2 / how.tails)
        tilt = how.memory * tilt + np.sqrt(1 - how.memory**2) * shock
        chances = np.exp(drivers @ (TILT * tilt + how.weekend * (day % 7 >= 5)))
        size = max(round(how.rows * np.exp(how.sizes * rng.normal())), 20)
        rows = pool.take(rng.choice(len(pool), size, p=chances / chances.sum()))
        drawn.append(rows.reset_index(drop=True).assign(date=START + pd.Timedelta(days=day)))
    return drawn


def _drivers(name: str) -> pd.DataFrame:
    """The standardised ranks of a number, or of the indicator of a category's commonest level."""
    columns = table(name)[list(DRIVERS[name])]
    ranks = columns.apply(lambda c: (c if c.dtype.kind in "if" else c == c.mode()[0]).rank())
    return ((ranks - ranks.mean()) / ranks.std()).fillna(0)


@cache
def targets(name: str) -> tuple[str, str]:
    """The column to shift, and the column whose relation to the others is to be broken.

    The first is the least correlated with the tilted columns. The second has the closest partner
    whose rank correlation is nearest to 0.5.
    """
    numbers = table(name).select_dtypes("number")
    ranks = numbers.loc[:, (numbers.nunique() > 4) & (numbers.isna().mean() < 0.2)].rank()
    others = ranks.columns.difference(DRIVERS[name])
    wander = sum(ranks[others].corrwith(driver) ** 2 for _, driver in _drivers(name).items())
    closest = (ranks.corr().abs() - np.eye(ranks.shape[1])).max()[others]
    return wander.idxmin(), (closest - 0.5).abs().idxmin()


def shifted(rows: pd.DataFrame, name: str, size: float = 0.3) -> pd.DataFrame:
    """The mean of one column rises by `size` standard deviations.

    Its distribution is tilted, and each row keeps its rank. So the column has only values that it
    had, whereas adding a constant to whole numbers would give itself away.
    """
    column = targets(name)[0]
    known = rows[column].dropna().sample(frac=1, random_state=0).sort_values(kind="stable")
    z = ((known - known.mean()) / table(name)[column].std()).to_numpy()
    tilts = np.exp(np.linspace(0, 3, 600)[:, None] * z.clip(-3, 3))
    chances = tilts[np.argmin(np.abs(tilts @ z / tilts.sum(axis=1) - size))]
    places = np.searchsorted(chances.cumsum() / chances.sum(), (np.arange(len(z)) + 0.5) / len(z))
    return rows.assign(**{column: pd.Series(known.to_numpy()[places], known.index)})


def broken(rows: pd.DataFrame, name: str, rng: np.random.Generator) -> pd.DataFrame:
    """One column is shuffled, so every column keeps its distribution exactly."""
    column = targets(name)[1]
    return rows.assign(**{column: rng.permutation(rows[column].to_numpy())})
