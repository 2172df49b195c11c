"""Priors that would put sigma far too low."""

import numpy as np
import pytest

import epgig_pymc as eg

QUIET = {"random_seed": 0, "progressbar": False}
rng = np.random.default_rng(3)
X = rng.normal(size=(120, 360))
noise = rng.normal(size=120)
y, GROUPS = X[:, 6:18] @ rng.normal(size=12) + noise, np.arange(360) // 6


def test_many_groups_leave_sigma_right():
    model = eg.GroupSparseRegression(X, y, GROUPS)
    sigma = eg.sample_gibbs(200, tune=200, chains=2, cores=1, model=model, **QUIET).posterior[
        "sigma"
    ]
    assert float(sigma.mean()) == pytest.approx(noise.std(), rel=0.15)


def test_the_grouped_map_takes_the_default_gamma_as_given():
    left_out, given = (
        eg.GroupSparseRegression(X, y, GROUPS, gamma=g).find_map(**QUIET) for g in (None, -0.5)
    )
    np.testing.assert_array_equal(left_out.coef, given.coef)
    assert set(GROUPS[given.coef != 0]) == {1, 2}


@pytest.mark.parametrize(
    ("options", "gamma"),
    [
        ({}, -0.5),
        ({"gamma": -0.5}, 4.5),
        ({"alpha": 1.0, "beta": 0.1}, 4.5),
        ({"alpha": 1.0}, -0.5),
    ],
)
def test_what_gamma_means_for_a_group_survives_saving(tmp_path, options, gamma):
    model = eg.GroupSparseRegression(X[:, :12], y, GROUPS[:12], **options)
    eg.save(model, tmp_path / "model")
    for each in model, eg.load(tmp_path / "model"):
        assert each["eta"].owner.inputs[-3].eval() == gamma


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"gamma": 1.5}, "the default prior"),
        ({"prior": "bridge"}, "the default prior"),
        ({"gamma": -0.5, "groups": GROUPS}, "a negative gamma per group"),
    ],
)
def test_light_tails_on_wide_data_are_reported_when_sampling(options, cure):
    model = eg.SparseRegression(X, y, **options)
    with pytest.warns(UserWarning, match=f"light tails.*{cure}"):
        eg.sample_gibbs(20, tune=50, chains=1, model=model, **QUIET)
    with pytest.warns(UserWarning, match=f"light tails.*{cure}"):
        model.initial_point()
    eg.sample_gibbs(
        20, tune=50, chains=1, model=eg.SparseRegression(X, y, sigma=1, **options), **QUIET
    )
