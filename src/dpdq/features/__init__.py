"""Feature maps: scikit-learn transformers for the `features` argument of an estimator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Each map loads on first use, so that importing this package does not load scikit-learn.
_HOMES = {
    "AdditiveFeatures": "additive",
    "FourierFeatures": "projections",
    "LearnedMetricFeatures": "landmarks",
    "NystromFeatures": "landmarks",
    "QuadraticFeatures": "quadratic",
    "RandomFeatures": "projections",
}

if TYPE_CHECKING:
    from dpdq.features.additive import AdditiveFeatures as AdditiveFeatures
    from dpdq.features.landmarks import LearnedMetricFeatures as LearnedMetricFeatures
    from dpdq.features.landmarks import NystromFeatures as NystromFeatures
    from dpdq.features.projections import FourierFeatures as FourierFeatures
    from dpdq.features.projections import RandomFeatures as RandomFeatures
    from dpdq.features.quadratic import QuadraticFeatures as QuadraticFeatures
else:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
