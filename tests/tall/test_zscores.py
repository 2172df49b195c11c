"""Models from z-scores, against the rows and against the normal density of z."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import epgig_pymc as eg
from epgig_pymc.data.tall.mismatch import Mismatch, Spectrum, whitened

from_zscores = eg.SparseRegression.from_zscores
N, P = 20_000, 60


def genotypes(rng, n, p=P, rho=0.97):
    """Return counts of alleles, of which every third is counted the other way."""
    latent = rng.normal(size=(2, n, p))
    for j in range(1, p):
        latent[..., j] = rho * latent[..., j - 1] + np.sqrt(1 - rho**2) * latent[..., j]
    counts = (latent < norm.ppf(0.3 + 0.2 * np.sin(np.arange(p)))).sum(axis=0)
    return np.where(np.arange(p) % 3, counts, 2.0 - counts)


def summarize(X, y, df=2):
    C = np.corrcoef(X.T, y)
    return C[-1, :-1] * np.sqrt((len(y) - df) / (1 - C[-1, :-1] ** 2)), C[:-1, :-1]


def support(model):
    coef = model.find_map(progressbar=False).coef
    return coef.index[coef != 0].tolist()


def products(model):
    data = model._problem.data
    both = np.column_stack([data.X, data.y])
    return (both.T * data.weights) @ both


@pytest.fixture(scope="module")
def study():
    """One cause, x15, with a z of about 28; and the LD of 500 other people."""
    rng = np.random.default_rng(0)
    X = genotypes(rng, N)
    z, R = summarize(X, 0.2 * X[:, 15] / X[:, 15].std() + rng.normal(size=N))
    return z, R, np.corrcoef(genotypes(rng, 500).T)


@pytest.mark.parametrize(("n", "p"), [(400, 30), (80, 120)])
def test_own_ld_gives_the_likelihood_of_the_standardized_rows(n, p):
    rng = np.random.default_rng(1)
    X = genotypes(rng, n, p)
    y = X[:, 10] + rng.normal(size=n)
    z, R = summarize(X, y)
    model = from_zscores(z, R, n)
    np.testing.assert_allclose(products(model) / n, np.corrcoef(X.T, y), atol=1e-4)
    rounded = from_zscores(z.round(2), R.round(4), n)
    np.testing.assert_allclose(products(rounded)[:-1] / n, np.corrcoef(X.T, y)[:-1], atol=3e-3)
    rows = eg.SparseRegression((X - X.mean(0)) / X.std(0), (y - y.mean()) / y.std())
    ours, theirs = (each.find_map(select="ebic", progressbar=False) for each in (model, rows))
    np.testing.assert_allclose(ours.coef, theirs.coef, atol=0.01)
    assert ours.sigma == pytest.approx(theirs.sigma, rel=0.01)
    assert "standardized" in repr(ours) and "standardized" in repr(model)


@pytest.mark.parametrize("people", [8, 50])
def test_the_rows_have_the_density_of_the_z_that_are_kept(people):
    rng = np.random.default_rng(2)
    R, z = np.corrcoef(rng.normal(size=(12, people))), 3 * rng.normal(size=12)
    found = Mismatch(2.0, 0.05, 1.0, 0.0, 0.0, np.array([3, 7]), np.ones(2), np.ones(2), 0.0)
    A, y = whitened(z, Spectrum.of(R.copy()), found)
    kept = np.delete(np.arange(12), [3, 7])
    noise = multivariate_normal(cov=(2 * R + 0.05 * np.eye(12))[np.ix_(kept, kept)])
    gaps = [
        noise.logpdf((z - R @ b)[kept]) + np.sum((y - A @ b) ** 2) / 4
        for b in rng.normal(size=(5, 12))
    ]
    assert np.ptp(gaps) < 1e-6


def test_a_panel_widens_the_noise_and_leaves_one_cause(study):
    z, _, panel = study
    model = from_zscores(z, panel, N, n_reference=500)
    assert support(model) == ["x15"]
    assert N / model._problem.n == pytest.approx(1 + z[15] ** 2 / 500, rel=0.1)


@pytest.mark.parametrize(("said", "message"), [(None, "give n_reference"), (50_000, "of 50000")])
def test_a_panel_that_is_smaller_than_was_said_is_noticed(study, said, message):
    z, _, _ = study
    panel = np.corrcoef(genotypes(np.random.default_rng(3), 150).T)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = from_zscores(z, panel, N, n_reference=said)
    assert any(message in str(each.message) for each in caught)
    assert support(model) == ["x15"]


@pytest.mark.parametrize("flipped", [[16], [12, 13, 17, 20]])
@pytest.mark.parametrize("size", [None, 500])
def test_flipped_alleles_are_named_and_make_no_signal(study, flipped, size):
    z = study[0] * np.where(np.isin(np.arange(P), flipped), -1, 1)
    with pytest.warns(UserWarning, match="flipped") as caught:
        model = from_zscores(z, study[2 if size else 1], N, n_reference=size)
    assert [j for j in range(P) if f"'x{j}'" in str(caught[0].message)] == flipped
    assert support(model) == ["x15"]


def test_causes_that_nothing_tags_or_that_mask_each_other_are_no_outliers():
    rng = np.random.default_rng(4)
    X = np.column_stack([genotypes(rng, N, 30), rng.binomial(2, 0.3, N)])
    z, R = summarize(X, 0.4 * (X[:, 10] - X[:, 11]) + 0.3 * X[:, 30] + rng.normal(size=N))
    model = from_zscores(z, R, N)
    assert "left out" not in repr(model) and support(model) == ["x10", "x11", "x30"]


def test_copies_that_differ_a_little_and_covariates_pass_quietly():
    rng, n = np.random.default_rng(5), 2000
    X, covariates = genotypes(rng, n)[:, [*range(P), 15, 15, 40]], rng.normal(size=(n, 10))
    both = np.column_stack([X, 0.5 * X[:, 15] + covariates[:, 0] + rng.normal(size=n)])
    both -= covariates @ np.linalg.lstsq(covariates, both, rcond=None)[0]
    z = summarize(both[:, :-1], both[:, -1], 12)[0]
    z[P:] += [0.2, -0.1, 0.05]
    model = from_zscores(z, np.corrcoef(X.T).round(4), n)
    assert f"rank {P}" in repr(model)
    assert {"x15", "x60", "x61"} >= set(support(model)) != set()


def test_labels_are_matched_and_the_input_is_not_changed(study):
    z, R, _ = study
    names = list(range(1000, 1000 + P))
    series, table = pd.Series(z, names), pd.DataFrame(R.copy(), names, list(map(str, names)))
    expected = products(from_zscores(z, R, N))
    for given in (series[::-1], table[::-1]), (series, R), (z, table), (series.to_frame(), table):
        model = from_zscores(*given, N)
        assert list(model._problem.data.schema.columns) == names
        np.testing.assert_allclose(products(model), expected, atol=1e-6)
    np.testing.assert_array_equal(table, R)
    with pytest.raises(ValueError, match="differ in 1000, 'other'"):
        from_zscores(series.rename({1000: "other"}), table, N)
    with pytest.raises(ValueError, match="1001 more than once"):
        from_zscores(series.rename({1000: 1001}), table, N)


def test_mistakes_are_named(study):
    z, R, panel = study
    gap = R.copy()
    gap[7] = gap[:, 7] = np.nan
    for arguments, message in [
        ((z, R**2, N), "r-squared"),
        ((z, gap, N), "most of them for 'x7'"),
        ((z * gap[0] / R[0], R, N), "z is missing or infinite for 'x7'"),
        ((z[1:], R, N), "60 variants; got shape .59"),
        ((z, R[1:], N), "square"),
        ((z, np.triu(R), N), "one triangle"),
        ((z, 2 * R, N), "diagonal has 2"),
        ((z, R, 2), "at least 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_zscores(*arguments)
    with pytest.raises(ValueError, match="r-squared"):
        from_zscores(z, panel**2, N, n_reference=500)
    with pytest.raises(TypeError, match="median"):
        from_zscores(z, R, np.full(P, N))
    with pytest.warns(UserWarning, match="n=40 people cannot give"):
        from_zscores(z / 20, R, 40)
    with pytest.warns(UserWarning, match="not effects or p-values"):
        from_zscores(z / np.sqrt(N), R, N)
    with pytest.raises(ValueError, match="from_zscores"):
        eg.SparseRegression.from_statistics(np.ones((2, 2)), [0.5, 0.4], 1, N)


@pytest.mark.parametrize("p", [50, 80])
def test_rounding_is_not_taken_for_more_people(p):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = genotypes(rng, 50, p, 0.5)
        z, R = summarize(X, X[:, 10] + rng.normal(size=50))
        from_zscores(z, R.round(4), 50)


def test_positive_correlations_are_told_from_their_squares():
    rng, R = np.random.default_rng(6), 0.9 ** np.abs(np.arange(P) - np.arange(P)[:, None])
    z = 25 * R[20] + np.linalg.cholesky(R) @ rng.normal(size=P)
    assert support(from_zscores(z, R, 10**6)) == ["x20"]
    with pytest.raises(ValueError, match="square roots fit z"):
        from_zscores(z, R**2, 10**6)


def test_one_variant_is_enough():
    fit = from_zscores([10.0], [[1.0]], 10_000, n_reference=500).find_map(progressbar=False)
    assert fit.coef.iloc[0] == pytest.approx(0.1, abs=0.005)


@pytest.mark.long
def test_a_panel_gives_one_set(study):
    model = from_zscores(study[0], study[2], N, n_reference=500)
    options = {"model": model, "progressbar": False}
    idata = eg.sample_gibbs(500, tune=100, chains=2, cores=1, random_seed=0, **options)
    assert eg.credible_sets(idata, **options)["features"].tolist() == [["x15"]]


def test_causes_that_cancel_are_not_taken_for_wrong_z():
    rng = np.random.default_rng(0)
    X = genotypes(rng, N, rho=0.998)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    y = 0.2 * (X[:, 13] - X[:, 14]) + rng.normal(size=N)
    model = from_zscores(*summarize(X, y), N)  # with no warning
    assert "left out" not in repr(model) and "allows z" not in repr(model)
    assert {"x13", "x14"} <= set(support(model))


def test_an_xarray_is_matched_by_name(study):
    names = [f"rs{j}" for j in range(P)]
    z, R = pd.Series(study[0], names)[::-1].to_xarray(), pd.DataFrame(study[1], names, names)
    assert support(from_zscores(z, R, N)) == ["rs15"]
