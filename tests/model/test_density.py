"""The packaged classes against the plain templates and against SciPy."""

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import sparse, stats

import epgig_pymc as eg
from models.grouped import grouped_model
from models.linear import linear_model
from models.logistic import logistic_model

rng = np.random.default_rng(0)
X = rng.normal(size=(12, 5))
y = X[:, 0] + rng.normal(size=12)
GROUPS = np.array([0, 1, 0, 2, 0])
PAPER = {"standardize": False, "fit_intercept": False}


def log_density(model, **point):
    """The joint density of the variables themselves, not of their transforms."""
    plain = remove_value_transforms(model)
    return plain.compile_logp(mode="FAST_COMPILE")({v.name: point[v.name] for v in plain.free_RVs})


def log_gig(x, gamma, beta, alpha):
    return stats.geninvgauss.logpdf(x, gamma, np.sqrt(alpha * beta), scale=np.sqrt(beta / alpha))


@pytest.mark.parametrize(("gamma", "q"), [(1.5, 1.0), (-0.25, 0.5), (0.0, 2.0)])
@pytest.mark.parametrize("kind", ["linear", "grouped", "logistic"])
def test_templates_state_the_same_density(kind, gamma, q):
    prior = {"alpha": 0.75, "beta": 1.25, "gamma": gamma, "q": q}
    if kind == "linear":
        ours = eg.SparseRegression(X, y, noise_prior="flat", **prior, **PAPER)
        template = linear_model(X, y, **prior)
    elif kind == "grouped":
        ours = eg.GroupSparseRegression(X, y, GROUPS, noise_prior="flat", **prior, **PAPER)
        template = grouped_model(X, y, GROUPS, **prior)
    else:
        ours = eg.SparseLogisticRegression(X, y > 0, **prior, **PAPER)
        template = logistic_model(X, (y > 0).astype(int), **prior)
    draw = np.random.default_rng(1)
    eta = draw.gamma(2, size=3 if kind == "grouped" else 5)
    point = {"variance": 0.7, "eta": eta, "b": draw.normal(size=5)}
    assert log_density(ours, **point) == pytest.approx(log_density(template, **point), rel=1e-10)


@pytest.mark.parametrize(
    ("form", "gamma", "by_group"),
    [(np.asarray, None, [-0.5, -0.5]), (sparse.csr_array, -0.5, [1.5, -0.5])],
)
def test_every_option_at_once_against_scipy(form, gamma, by_group):
    draw = np.random.default_rng(2)
    counts, offset = np.arange(12) % 3, draw.normal(size=12)
    raw = np.column_stack([50 * X + 7, np.ones(12)])
    options = {"groups": list("abacac"), "unpenalized": [1], "weights": counts, "offset": offset}
    model = eg.SparseRegression(form(raw), 9 * y, gamma=gamma, **options)
    point = {"variance": 0.4, "alpha0": 1.3, "beta0": 0.2, "b_intercept": 0.1}
    point |= {"eta": np.array([0.5, 2]), "b": draw.normal(size=4), "b_free": np.array([0.3])}

    rows = np.repeat(np.arange(12), counts)
    target = (9 * y - offset)[rows]
    b = np.insert(point["b"], 1, point["b_free"])
    mean = target.mean() + target.std() * (0.1 + stats.zscore(X[rows]) @ b)
    expected = (
        stats.norm.logpdf(target, mean, target.std() * np.sqrt(0.4)).sum()
        + stats.laplace.logpdf(point["b"], scale=2 * 0.4 * point["eta"][[0, 0, 1, 0]]).sum()
        + log_gig(point["eta"], np.array(by_group), 0.2 / 0.4, 1.3 * 0.4).sum()
        + stats.norm.logpdf([0.3, 0.1], scale=[1e3, 10]).sum()
        + stats.expon.logpdf(0.4, scale=2)
    )
    for name, (mu, sd) in model._problem.sparse.hyperpriors.items():
        expected += stats.lognorm.logpdf(point[name], sd, scale=np.exp(mu))
    assert log_density(model, **point) == pytest.approx(expected, rel=1e-9)


def test_sparse_coefficients_is_the_same_prior():
    prior = {"alpha": 0.75, "beta": 1.25, "gamma": 0.5, "q": 1.0}
    with pm.Model(coords={"predictor": list("vwxyz")}) as own:
        variance = pm.HalfFlat("variance")
        sigma = pm.math.sqrt(variance)
        b = eg.sparse_coefficients("b", dims="predictor", groups=GROUPS, sigma=sigma, **prior)
        pm.Normal("y", X @ b, sigma, observed=y)
    eta = np.array([0.5, 2, 1])
    point = {"variance": 0.7, "eta": eta, "b_eta": eta, "b": np.linspace(-1, 2, 5)}
    template = grouped_model(X, y, GROUPS, **prior)
    assert log_density(own, **point) == pytest.approx(log_density(template, **point), rel=1e-10)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "through shape, dims or groups"),
        ({"shape": 3, "groups": "ab"}, "shape says 3, groups says 2"),
        ({"shape": (2, 2)}, "must describe a vector"),
        ({"dims": "missing"}, "not in the model's coords"),
        ({"groups": ["a", None]}, "no label at position 1"),
        ({"shape": 3, "standard_error": [1, 2]}, "standard_error must be"),
        ({"shape": 3, "sigma": 0}, "sigma must be"),
        ({"shape": 3, "prior": "jeffreys"}, "improper"),
    ],
)
def test_sparse_coefficients_names_bad_arguments(keywords, message):
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        eg.sparse_coefficients("b", **keywords)
    assert not model.named_vars
