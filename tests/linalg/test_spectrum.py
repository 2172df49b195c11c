import numpy as np
import pytest

from epgig_pymc._linalg.spectrum import principal_axes, svd


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
@pytest.mark.parametrize("least", [0.1, 1e-6])
def test_principal_axes_keep_small_sizes_and_drop_zeros(shape, least):
    rng, sizes = np.random.default_rng(0), np.geomspace(least, 1, 5)
    left, right = (np.linalg.qr(rng.normal(size=(k, 5)))[0] for k in shape)
    axes, found = principal_axes(left * sizes @ right.T)
    order = np.argsort(found)
    np.testing.assert_allclose(found[order], sizes, rtol=1e-8)
    np.testing.assert_allclose(np.abs(right.T @ axes[:, order]), np.eye(5), atol=1e-8)


def test_a_failure_of_the_fast_driver_is_survived(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    U, sizes, V = svd(X := np.arange(6.0).reshape(3, 2))
    np.testing.assert_allclose(U * sizes @ V, X, atol=1e-12)
