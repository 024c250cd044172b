"""Stata and SPSS files, whose codes may have labels. pyreadstat reads them whole."""

from collections.abc import Mapping

import polars as pl

from dpdq.errors import InputError, listing
from dpdq.io import limits
from dpdq.io.formats.binary import TypedFile

# The share of a column's cells that must have a label. Below it, labels only annotate a scale.
_LABELLED_SHARE = 0.9


class StataFile(TypedFile):
    _format, _function = "Stata", "read_dta"

    def _open(self) -> None:
        import pyreadstat

        limits.check_document(self.path, self.file.stat().st_size)
        read = getattr(pyreadstat, self._function)
        try:
            rows, details = read(self.file, output_format="polars", encoding=self.options.encoding)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError) as error:
            raise InputError(
                f"{self.path} is cut short, or is not a sound {self._format} file ({error})."
            ) from None
        except UnicodeError:
            raise InputError(f"{self.path} is not UTF-8. Give --encoding.") from None
        labels = details.variable_value_labels
        rows = pl.DataFrame([_labelled(column, labels.get(column.name, {})) for column in rows])
        if coded := [name for name in labels if rows.schema[name].is_numeric()]:
            self.note(f"only some values have labels, so the codes are read in {listing(coded)}.")
        self._hold(rows)
        self._set_columns(rows.schema)


class SpssFile(StataFile):
    _format, _function = "SPSS", "read_sav"


def _labelled(column: pl.Series, labels: Mapping[object, str]) -> pl.Series:
    if not labels:
        return column
    codes = column.to_list()
    present = [code for code in codes if code is not None]
    if sum(code in labels for code in present) < _LABELLED_SHARE * len(present):
        return column
    names = {code: labels.get(code) or str(code).removesuffix(".0") for code in set(present)}
    return pl.Series(column.name, [names.get(code) for code in codes], pl.String)
