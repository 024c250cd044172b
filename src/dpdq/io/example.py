"""The table that ships with dpdq, to try it on."""

from importlib.resources import as_file, files

import polars as pl

from dpdq.io.tables import read_table


def load_penguins() -> pl.DataFrame:
    """The Palmer penguins: 344 birds of three species, with their measurements.

    Kristen Gorman and the Palmer Station Long Term Ecological Research programme collected the
    data, and Horst, Hill and Gorman (2020) put them in the public domain (CC0).

    Returns
    -------
    polars.DataFrame
        One row for each bird. A few cells are missing.

    Examples
    --------
    >>> import dpdq
    >>> dpdq.load_penguins().shape
    (344, 8)
    """
    with as_file(files("dpdq") / "data" / "penguins.csv") as path:
        return read_table(path)
