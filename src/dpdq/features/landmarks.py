"""Maps made of Gaussian kernels at landmark rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from sklearn.utils import ClassifierTags, Tags

from dpdq.errors import InputError
from dpdq.features.base import FeatureMap, checked_count, checked_positive, from_each_sample
from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.numerics.kernels import Nystrom, gaussian_kernel, learn_metric

_METRIC_COLUMNS = 200


@dataclass(frozen=True)
class RoundKernel:
    """A `Nystrom` map whose metric is `factor` times the identity, which need not be stored."""

    factor: float
    landmarks: Floats
    mixing: Floats

    def __call__(self, z: Floats) -> Floats:
        return gaussian_kernel(z * self.factor, self.landmarks) @ self.mixing


class NystromFeatures(FeatureMap):
    """K^(−1/2) k(z), where k(z) holds the Gaussian kernel exp(−‖z − z′‖²/2ℓ²) at landmark rows z′.

    K is the kernel among the landmarks, so inner products of features approximate the kernel.

    Parameters
    ----------
    n_components : int
        The number of landmarks and of features, if there are that many rows.
    bandwidth : float
        ℓ, as a multiple of the median distance between rows that differ.
    random_state : int or None
        The seed.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen by `fit`.
    feature_names_in_ : array of str
        Their names, if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> from dpdq.features import NystromFeatures
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> NystromFeatures(n_components=20).fit_transform(X).shape
    (100, 20)
    """

    def __init__(
        self, n_components: int = 200, bandwidth: float = 1.0, random_state: int | None = 0
    ) -> None:
        self.n_components = n_components
        self.bandwidth = bandwidth
        self.random_state = random_state

    def _basis(self, z: Floats, in_p: Bools | None, rng: np.random.Generator) -> RoundKernel:
        identity = sparse.eye_array(z.shape[1], format="csr")
        fit = _nystrom(z, in_p, identity, self.n_components, self.bandwidth, rng)
        return RoundKernel(float(fit.metric[0, 0]), fit.landmarks, fit.mixing)


class LearnedMetricFeatures(FeatureMap):
    """Nyström features of the kernel exp(−‖(z − z′) A‖²/2), with A learnt from the two samples.

    Each round fits the sample label by kernel least squares, and sets AAᵀ to the mean outer product
    of that fit's gradients. Directions in which the samples are alike shrink away, so a shift
    hidden among noise columns is found even when it is not along any of them.

    Parameters
    ----------
    n_components : int
        The number of landmarks and of features, if there are that many rows.
    bandwidth : float
        The kernel's width, as a multiple of the median distance in the learnt metric.
    n_rounds : int
        How many times the metric is refined.
    random_state : int or None
        The seed.

    Attributes
    ----------
    metric_ : array
        A in the units of the input, with one row for each column.
    n_features_in_ : int
        The number of columns seen by `fit`.
    feature_names_in_ : array of str
        Their names, if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> from dpdq.features import LearnedMetricFeatures
    >>> X, y = np.random.default_rng(0).normal(size=(400, 4)), np.repeat([1, 0], 200)
    >>> X[:200, 2] *= 3  # the samples differ in column 2 alone
    >>> features = LearnedMetricFeatures(n_components=20).fit(X, y)
    >>> int(np.linalg.norm(features.metric_, axis=1).argmax())
    2
    """

    def __init__(
        self,
        n_components: int = 100,
        bandwidth: float = 1.0,
        n_rounds: int = 5,
        random_state: int | None = 0,
    ) -> None:
        self.n_components = n_components
        self.bandwidth = bandwidth
        self.n_rounds = n_rounds
        self.random_state = random_state

    @property
    def metric_(self) -> Floats:
        """A in the units of the input, with one row for each column."""
        return self.basis_.metric / self.scale_.scale[:, None]

    def _basis(self, z: Floats, in_p: Bools | None, rng: np.random.Generator) -> Nystrom:
        if in_p is None:
            raise InputError(
                "LearnedMetricFeatures requires y to be passed, but the target y is None, or has "
                "one class, or more than two. y must say which of two samples each row is from."
            )
        rounds, columns = checked_count("n_rounds", self.n_rounds), _most_shifted(z, in_p)
        learnt = learn_metric(z[:, columns], in_p - in_p.mean(), rng, rounds=rounds)
        metric = np.zeros((z.shape[1], learnt.shape[1]))
        metric[columns] = learnt
        return _nystrom(z, in_p, metric, self.n_components, self.bandwidth, rng)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.classifier_tags = ClassifierTags(multi_class=False)
        return tags


def _nystrom(
    z: Floats,
    in_p: Bools | None,
    metric: Floats,
    count: int,
    bandwidth: float,
    rng: np.random.Generator,
) -> Nystrom:
    """The map with the symmetric root of K⁻¹, whose features all have about one size.

    Along the eigenvectors of K, an estimator that standardises would undo the kernel's smoothing.
    """
    count, bandwidth = (
        checked_count("n_components", count),
        checked_positive("bandwidth", bandwidth),
    )
    if in_p is not None:  # the smaller sample needs landmarks as much as the larger
        most = max(count, min(int(in_p.sum()), int((~in_p).sum())))
        z = z[from_each_sample(in_p, most, rng)]
    fit = Nystrom.of(z, metric, count, bandwidth, rng)
    axes = fit.mixing / np.linalg.norm(fit.mixing, axis=0)
    return replace(fit, mixing=fit.mixing @ axes.T)


def _most_shifted(z: Floats, in_p: Bools) -> Ints:
    """As many columns as a metric is learnt on: those whose mean or mean square differs most."""
    gaps = [(f[in_p].mean(axis=0) - f[~in_p].mean(axis=0)) ** 2 for f in (z, z * z / np.sqrt(2))]
    return np.sort(np.argsort(-np.add(*gaps), kind="stable")[:_METRIC_COLUMNS])
