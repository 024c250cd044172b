"""The HTML templates, which escape everything that they are given."""

from functools import cache
from typing import TYPE_CHECKING

from dpdq import __version__
from dpdq.report import formatting

if TYPE_CHECKING:
    from jinja2 import Environment


def render(template: str, /, **context: object) -> str:
    """Fill a template. Macros see the context if they are imported `with context`."""
    return _environment().get_template(template).render(context)


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("dpdq.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(version=__version__)
    environment.filters.update(
        clipped=formatting.clipped,
        counted=formatting.counted,
        number=formatting.number,
        percent=formatting.percent,
        sentence=formatting.sentence,
    )
    return environment


def _printable(value: object) -> object:
    """Markup from a macro passes through. Any other text has its control characters spelt out."""
    return value if hasattr(value, "__html__") else formatting.plain(str(value))
