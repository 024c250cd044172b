import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from dpdq import DataWarning
from dpdq.notices import gathering, notify, warns_once


def test_a_public_call_warns_once_from_the_callers_line():
    with pytest.warns(DataWarning) as caught:
        warns_once(lambda: notify("one", "one", "two"))()
    assert [(str(w.message), w.filename) for w in caught] == [("one", __file__), ("two", __file__)]


def test_threads_gather_their_own_notices_and_leave_the_filters_alone():
    def work(k):
        with gathering() as gathered:
            notify(str(k))
        return gathered

    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(20))) == [[str(k)] for k in range(20)]
    assert warnings.filters == filters
