"""The figures of arXiv:2607.01895, redrawn with this package's theory and estimators."""

from dpdq.paper.drawing import draw

__all__ = ["draw"]
