import numpy as np
import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="session")
def one_thread_per_worker():
    """The tests run in parallel processes, whose thread pools would fight for the same cores."""
    import scipy.linalg  # noqa: F401  (a pool must be loaded before it can be limited)
    import sklearn.ensemble  # noqa: F401

    with threadpool_limits(1):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)
