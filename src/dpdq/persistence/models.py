"""Model files: fitted estimators as plain arrays and JSON."""

from dpdq import __version__
from dpdq.errors import InputError
from dpdq.estimators.base import RatioEstimator
from dpdq.estimators.streaming import MomentEstimator
from dpdq.io.atomic import AnyPath
from dpdq.persistence.container import MalformedError, damaged, read_container, write_container
from dpdq.persistence.packing import Packer, unpack


def save(estimator: RatioEstimator, path: AnyPath) -> None:
    """Write a fitted estimator to a file that every later version of dpdq can `load`.

    The file holds no code, so the estimator must be made of dpdq's own parts; for one with your
    own classifier or transformer, use `joblib.dump`. A failed write leaves `path` as it was.
    """
    if not isinstance(estimator, RatioEstimator):
        raise InputError(
            f"save(estimator, path) takes one of dpdq's estimators, not a "
            f"{type(estimator).__name__}. Save other objects with joblib.dump."
        )
    if not estimator.__sklearn_is_fitted__():
        raise InputError(f"This {type(estimator).__name__} is not fitted. Fit it, then save it.")
    if isinstance(estimator, MomentEstimator):
        _ = estimator.solution_  # a stream is solved when first needed
    packer = Packer()
    document = {"written_by": __version__, "model": packer.pack(estimator)}
    write_container(path, document, packer.arrays)


def load(path: AnyPath) -> RatioEstimator:
    """The estimator that `save` wrote, with the same parameters and exactly the same scores.

    No code from the file is run. A damaged file, or one in a newer format, raises `InputError`.
    """
    try:
        document, arrays = read_container(path)
        estimator = unpack(document["model"], arrays)
    except InputError:
        raise
    except MalformedError as error:
        raise damaged(path, error) from None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise damaged(path, "its JSON does not describe a model") from None
    if not (isinstance(estimator, RatioEstimator) and estimator.__sklearn_is_fitted__()):
        raise damaged(path, "it holds no fitted estimator")
    return estimator
