import numpy as np
import pytest
from scipy import sparse

from epgig_pymc.data.scaling import column_moments


@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
def test_moments_match_repeated_rows(form):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(90, 5000)) * (rng.random((90, 5000)) < 0.5)
    counts = rng.integers(0, 4, 90)
    X[:, 0] = 1e9 + rng.normal(size=90)
    X[:, 1] = np.where(counts > 0, 0.1, 7.0)  # constant on the rows that count
    X[:, 2] = np.where(counts > 0, 0.0, 7.0)
    mean, sd = column_moments(form(X), counts.astype(float))
    repeated = np.repeat(X, counts, axis=0)
    np.testing.assert_allclose(mean, repeated.mean(axis=0), rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(sd, repeated.std(axis=0), rtol=1e-9, atol=1e-14)
    assert sd[1] == sd[2] == 0
