"""A family that a contributor adds, with a parameter under a name that the package lacks."""

from dataclasses import replace

import numpy as np
import pytest

import epgig_pymc as eg
from epgig_pymc.likelihoods import FAMILIES
from epgig_pymc.likelihoods.negbinomial import NegativeBinomial

QUIET = {"progressbar": False}


class Renamed(NegativeBinomial):
    name, arguments, own = "renamed", (), replace(NegativeBinomial.own, name="kappa")

    def observed(self, y, weights, linear, **given):
        return super().observed(y, weights, linear, dispersion=given["kappa"])

    def draw(self, rng, linear, **given):
        return super().draw(rng, linear, dispersion=given["kappa"])


def test_it_is_fitted_drawn_and_checked_under_its_name(monkeypatch):
    monkeypatch.setitem(FAMILIES, "renamed", Renamed)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 3))
    y = rng.negative_binomial(2, 2 / (2 + np.exp(1 + X[:, 0])))
    new, old = (eg.SparseRegression(X, y, family=name) for name in ("renamed", "negbinomial"))
    assert f"kappa {old.find_map(**QUIET).dispersion:.4g}" in repr(new.find_map(**QUIET))
    options = {"tune": 20, "chains": 1, "random_seed": 0, **QUIET}
    found, expected = (eg.sample_gibbs(30, model=each, **options) for each in (new, old))
    np.testing.assert_array_equal(found.posterior["kappa"], expected.posterior["dispersion"])
    assert "kappa" in [rv.name for rv in new.free_RVs]
    assert new.log_score(X, y, found) == pytest.approx(old.log_score(X, y, expected))
