import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import epgig_pymc as eg

RNG = np.random.default_rng(0)
X = RNG.normal(3, [1, 10, 1, 2], size=(50, 4))
Y = RNG.normal(size=50)
NAMES = ["x0", "x1", "x2", "x3"]
MEAN = np.array([1, -0.1, 0, -2])
FOUR_ERRORS = 4 * np.sqrt(0.25 / 4000)


def exceeds(size):
    return stats.foldnorm.sf(size, np.abs(MEAN))


@pytest.fixture(scope="module")
def draws(normal_draws):
    return normal_draws(NAMES, MEAN, 1)


def test_features(draws):
    found = eg.effect_probability(draws, 1)
    assert found.index.tolist() == NAMES
    assert_allclose(found, exceeds(1), atol=FOUR_ERRORS)
    sizes = {"x3": 3, "x2": 2, "x1": 1, "x0": 0.5}
    for given in sizes, pd.Series(sizes), [0.5, 1, 2, 3]:
        found = eg.effect_probability(draws, given)
        assert_allclose(found, exceeds([0.5, 1, 2, 3]), atol=FOUR_ERRORS)


def test_a_group_exceeds_when_any_member_does(draws):
    with eg.SparseRegression(X, Y, groups=list("ghgh"), unpenalized=[1]):
        found = eg.effect_probability(draws, 1, by="group")
    p = exceeds(1)
    assert found.index.tolist() == ["g", "h", "x1"]
    assert_allclose(found, [1 - (1 - p[0]) * (1 - p[2]), p[3], p[1]], atol=FOUR_ERRORS)


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_a_standardized_effect_is_the_sd_of_the_term(draws, wrap):
    weights = np.arange(50) % 3
    rows = np.repeat(X, weights, axis=0)
    coef = draws.posterior["coef"].to_numpy()
    model = eg.SparseRegression(wrap(X), Y, groups=list("ghgk"), weights=weights)
    for by, members in {"group": [[0, 2], [1], [3]], "feature": [[0], [1], [2], [3]]}.items():
        expected = [((coef[..., j] @ rows[:, j].T).std(axis=-1) > 2).mean() for j in members]
        found = eg.effect_probability(draws, 2, by=by, standardized=True, model=model)
        assert_allclose(found, expected)


def test_bad_arguments(draws):
    for size in 0, -1, np.nan, "1", [1, 2], {"x0": 1}:
        with pytest.raises(ValueError, match="size must"):
            eg.effect_probability(draws, size)
    with pytest.raises(ValueError, match="by must be"):
        eg.effect_probability(draws, 1, by="column")
    with pytest.raises(TypeError, match="no model is open"):
        eg.effect_probability(draws, 1, by="group")
    with pytest.raises(ValueError, match=r"differ .*'x3'"):
        eg.effect_probability(draws, 1, model=eg.SparseRegression(X[:, :3], Y))
