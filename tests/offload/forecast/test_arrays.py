"""Quick stand-ins for NumPy's and pandas' functions give their values."""

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from offload import Forecaster
from offload.forecast import order
from offload.forecast.arrays import group_sums, median


@pytest.mark.parametrize("shape", [(1,), (4,), (7,), (5, 3), (0, 3)])
def test_the_median_is_numpys(shape):
    values = np.random.default_rng(0).normal(size=shape)
    assert np.array_equal(median(values), np.median(values, axis=-1))


def test_sums_leave_out_nan_and_count_flags():
    groups = np.array([0, 0, 2])
    assert group_sums(groups, np.array([1.0, np.nan, 2.0])).tolist() == [1, 0, 2]
    assert group_sums(groups, np.array([True, True, False])).tolist() == [2, 0, 0]


def test_batches_are_ordered_by_the_times_that_they_have():
    records = pd.DataFrame({"batch": list("aabbc"), "start_s": [9, np.nan, 1, 2, 5]})
    assert order.batches(records.fillna(10), 1).tolist() == [2, 2, 0, 0, 1]
    assert np.array_equal(order.clock(records), records["start_s"], equal_nan=True)


@pytest.mark.filterwarnings("ignore:the fit has not converged")
def test_a_fit_keeps_blas_to_one_thread_and_then_puts_it_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    records = pd.DataFrame({"kind": "a", "node": "n", "seconds": [1.0, 1.1, 1.2]})
    during = set()
    with threadpool_limits(2):
        before = threads()
        Forecaster(draws=20).fit(records, lambda *_: during.update(threads()))
        assert (during, threads()) == ({1}, before)
