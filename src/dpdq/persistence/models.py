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

    Parameters
    ----------
    estimator : RatioEstimator
        A fitted estimator.
    path : str or path
        The file to write, by convention with the suffix `.dpdq`.

    Returns
    -------
    None

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, dpdq
    >>> p, q = np.random.default_rng(0).normal(size=(2, 100))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "shift.dpdq")
    ...     dpdq.save(dpdq.SpectralRatio().fit_samples(p + 1, q), path)
    ...     print(path.read_bytes()[:10])
    b'dpdq model'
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

    Parameters
    ----------
    path : str or path
        A file written by `save` or by `dpdq fit`, with this version of dpdq or an earlier one.

    Returns
    -------
    RatioEstimator

    Examples
    --------
    >>> import tempfile, numpy as np, dpdq
    >>> p, q = np.random.default_rng(0).normal(size=(2, 100))
    >>> fit = dpdq.SpectralRatio().fit_samples(p + 1, q)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dpdq.save(fit, f"{folder}/shift.dpdq")
    ...     loaded = dpdq.load(f"{folder}/shift.dpdq")
    >>> np.array_equal(loaded.log_ratio(q), fit.log_ratio(q))
    True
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
