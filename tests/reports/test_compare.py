import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import epgig_pymc as eg


@pytest.fixture(scope="module")
def fitted():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(80, 3)), columns=["a", 2, ("c", 1)]).assign(constant=1.0)
    with eg.SparseRegression(X, 3 * X["a"] + rng.normal(size=80)):
        fit = eg.find_map(select="ebic", progressbar=False)
        return fit, eg.sample_gibbs(
            200, tune=100, chains=2, cores=1, random_seed=0, progressbar=False
        )


def test_the_table_repeats_arviz_under_the_users_labels(fitted):
    fit, idata = fitted
    table = eg.compare_fits(map=fit, gibbs=idata)
    assert table.index.tolist() == ["a", 2, ("c", 1), "constant"]
    assert table["map"].tolist() == fit.coef.tolist()
    varying = idata.posterior["coef"].isel(feature=slice(3)).to_dataset()
    expected = az.summary(varying, round_to="none")
    expected = expected.rename(columns={expected.columns[2]: "lower", expected.columns[3]: "upper"})
    if az.__version__.startswith("1.1."):  # that release divides by n, not n - 1
        expected["sd"] *= np.sqrt(400 / 399)
    for name in "mean", "sd", "lower", "upper", "mcse_mean", "ess_bulk", "r_hat":
        assert_allclose(table[f"gibbs_{name}"].iloc[:3], expected[name].astype(float), rtol=1e-3)
    assert table.loc["constant", "gibbs_mean":"gibbs_mcse_mean"].eq(0).all()


def test_scalars(fitted):
    fit, idata = fitted
    table = eg.compare_fits(map=fit, gibbs=idata, var_names=["coef", "intercept", "sigma"])
    assert table["map"].iloc[4:].to_dict() == {"intercept": fit.intercept, "sigma": fit.sigma}
    assert table.loc["sigma", "gibbs_mean"] == pytest.approx(idata.posterior["sigma"].mean().item())


@pytest.mark.parametrize("unit", [1, 1e-20])
def test_disagreement_is_in_monte_carlo_standard_errors(normal_draws, unit):
    names = [f"x{j}" for j in range(60)]
    error = np.sqrt(2 / 1000)
    a = normal_draws(names, unit * np.r_[10 * error, np.zeros(59)], unit, 1, (4, 250))
    b = normal_draws(names, 0, unit, 2, (4, 250))
    z = eg.compare_fits(a=a, b=b)["z_a_b"]
    assert 6 < z.iloc[0] < 14 and 0.7 < z.iloc[1:].std() < 1.3


def test_features_are_matched_by_name(normal_draws):
    a, b = normal_draws("uv", [1, 5], 0.01), normal_draws("vu", [5, 1], 0.01, shape=(1, 100))
    table = eg.compare_fits(a=a, b=b, prob=0.5)
    assert_allclose(table[["a_mean", "b_mean"]], [[1, 1], [5, 5]], atol=0.01)
    assert_allclose(table.a_upper - table.a_lower, 0.01 * 1.349, rtol=0.1)
    assert table.attrs["interval"].startswith("50% ") and table.b_r_hat.isna().all()


def test_bad_arguments(normal_draws):
    draws = normal_draws("uv", 0, 1)
    for error, cause, arguments in [
        (TypeError, "needs named fits", {}),
        (TypeError, "nuts must be draws", {"nuts": [1, 2]}),
        (ValueError, "no posterior draws of 'coef'", {"a": draws.posterior.mean("draw")}),
        (ValueError, "of b differ .*'v', 'w'", {"a": draws, "b": normal_draws("uw", 0, 1)}),
        (ValueError, "not finite", {"a": normal_draws("uv", np.nan, 1)}),
        (ValueError, "too few", {"a": normal_draws("uv", 0, 1, shape=(1, 2))}),
        (ValueError, "prob must be", {"a": draws, "prob": 95}),
        (ValueError, "'sgima'", {"a": draws, "var_names": "sgima"}),
    ]:
        with pytest.raises(error, match=cause):
            eg.compare_fits(**arguments)


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # ArviZ 0.x under pandas 3
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_arviz_ranks_a_sparse_prior_above_a_dense_one_on_sparse_data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 30))
    y = 3 * X[:, 0] + rng.normal(size=80)
    fits = {}
    for name, prior in {"dense": {"gamma": 20, "q": 2}, "sparse": {}}.items():
        with eg.SparseRegression(X, y, **prior):
            fits[name] = eg.sample_gibbs(
                200, tune=100, chains=2, cores=1, random_seed=0, progressbar=False
            )
            pm.compute_log_likelihood(fits[name], progressbar=False)
    assert az.compare(fits).index.tolist() == ["sparse", "dense"]
