"""A random part of a sample, for work that more rows would slow and hardly improve."""

import numpy as np

from dpdq.core.arrays import Ints
from dpdq.features.samples import Sample


def thinned(sample: Sample, most: int, rng: np.random.Generator) -> tuple[Sample, Ints]:
    """At most `most` rows, in their order, and the position of each."""
    if len(sample) <= most:
        return sample, np.arange(len(sample))
    rows = np.sort(rng.choice(len(sample), most, replace=False))
    return sample.take(rows), rows
