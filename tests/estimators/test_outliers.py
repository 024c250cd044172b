import numpy as np
import pandas as pd
import pytest

from dpdq import DataWarning, InputError, SpectralRatio, VariationalRatio
from dpdq.estimators.outliers import ordinary_range


@pytest.fixture
def counts(rng):
    return rng.binomial(10, 0.6, 600).astype(float), rng.binomial(10, 0.45, 600).astype(float)


@pytest.mark.parametrize("estimator", [SpectralRatio, VariationalRatio])
def test_the_bulk_of_a_table_decides(estimator, counts):
    p, q = counts
    at = {"n": [3, 5, 7]}
    clean = estimator(0.01).fit_samples({"n": p}, {"n": q}).log_ratio(at)
    p[0], q[5] = 1e9, -1e12
    with pytest.warns(DataWarning, match="Column 'n' has extreme outliers"):
        fit = estimator(0.01).fit_samples({"n": p}, {"n": q})
    assert fit.log_ratio(at) == pytest.approx(clean, abs=0.05)


def test_a_plain_array_keeps_its_outlier_with_a_notice(counts):
    p, q = counts
    p[1] = 1e9
    with pytest.warns(DataWarning, match="Column 0 .* has extreme outliers"):
        fit = SpectralRatio(0.01).fit_samples(p, q)
    assert np.ptp(fit.log_ratio([3, 7])) < 1e-3


def test_infinite_cells_are_scored_in_a_table_only(counts):
    fit = SpectralRatio(0.01).fit_samples(*({"n": sample} for sample in counts))
    with pytest.warns(DataWarning, match="Column 'n' has infinite cells"):
        v = fit.log_ratio({"n": [-np.inf, np.inf]})
    assert v == pytest.approx(fit.log_ratio({"n": [np.min(counts), np.max(counts)]}), abs=0.2)
    with pytest.raises(InputError, match="infinite value in column 'n', row 1"):
        fit.log_ratio(np.array([1, np.inf]))


def test_an_infinite_cell_in_a_chunk_of_a_table(counts):
    rows, y = pd.DataFrame({"n": np.concatenate(counts)}), np.repeat([1, 0], 600)
    clean = SpectralRatio(0.01).fit(rows, y)
    with pytest.warns(DataWarning, match="infinite cells"):
        stream = SpectralRatio(0.01).partial_fit(
            rows.mask(rows.index.to_series() == 3, np.inf, axis=0), y
        )
    assert stream.log_ratio(rows) == pytest.approx(clean.log_ratio(rows), abs=0.05)


def test_heavy_tails_and_rare_flags_are_ordinary(rng):
    for values in (rng.lognormal(0, 2, 50_000), rng.standard_t(2, 5000), np.r_[np.zeros(999), 1e6]):
        assert ordinary_range(values) == (values.min(), values.max())
    assert ordinary_range(np.r_[np.zeros(999), 1, 1e9, np.nan]) == (0, 1)
