"""What the results that print, turn into JSON and show as a page have in common."""

from abc import ABC, abstractmethod
from typing import Any

from dpdq.io.atomic import AnyPath, atomic_write
from dpdq.report.page import render


class Report(ABC):
    """A result with several renderings: `str`, `to_dict`, `to_html` and a notebook's display."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result in plain values that make strict JSON."""

    def to_html(self, path: AnyPath) -> None:
        """Write the report: one file, which has no script and makes no network request.

        Parameters
        ----------
        path : str or path-like
            The file to write. It is replaced only once the whole page is ready.
        """
        page = render("page.html", report=self._repr_html_(), title=self._title())
        with atomic_write(path) as file:
            file.write(page.encode())

    @abstractmethod
    def _repr_html_(self) -> str:
        """One element, rendered from a template that extends base.html."""

    @abstractmethod
    def _title(self) -> str:
        """The title of the page in a browser's tab."""
