import numpy as np
import pytest
from scipy import integrate, special, stats

from epgig_pymc import priors
from epgig_pymc.priors.lookup import make_prior

PROPER = [
    priors.EPGIGPrior(gamma=0.5, q=1, alpha=1, beta=0.3),
    priors.EPGIGPrior(gamma=-0.5, q=1, alpha=2, beta=0.1),
    priors.EPGIGPrior(gamma=0.37, q=1.4, alpha=0.7, beta=1.3),
    priors.EPGIGPrior(gamma=-1, q=2, alpha=1, beta=2),
    priors.EPGIGPrior(gamma=2.5, q=0.5, alpha=9, beta=0.2),
    priors.GeneralizedTPrior(tau=3, lam=2, q=2),
    priors.GDPPrior(tau=1, lam=0.5),
    priors.EPGammaPrior(gamma=0.8, q=2, alpha=3),
    priors.BridgePrior(alpha=2),
]
POINTS = np.array([0.05, 0.4, 1.0, 6.0])


def mixing_law(prior):
    """The law of eta, from each prior's own definition."""
    if isinstance(prior, priors.GeneralizedTPrior):
        return stats.invgamma(prior.tau / 2, scale=prior.tau / (2 * prior.lam))
    if isinstance(prior, priors.EPGammaPrior):
        return stats.gamma(prior.gamma, scale=2 / prior.alpha)
    psi, scale = np.sqrt(prior.alpha * prior.beta), np.sqrt(prior.beta / prior.alpha)
    return stats.geninvgauss(prior.gamma, psi, scale=scale)


def mixed(prior, function):
    """The integral of function(eta) against the mixing law."""
    log_eta = np.linspace(-25, 45, 7001)
    eta = np.exp(log_eta)[:, None]
    return integrate.trapezoid(function(eta) * mixing_law(prior).pdf(eta) * eta, log_eta, axis=0)


@pytest.mark.parametrize("prior", PROPER, ids=repr)
def test_penalty_and_weight_match_the_mixture(prior):
    def conditional(eta):
        return stats.gennorm.pdf(POINTS, prior.q, scale=(2 * eta) ** (1 / prior.q))

    density = mixed(prior, conditional)
    np.testing.assert_allclose(prior.penalty(-POINTS), -np.log(density), rtol=1e-8)
    inverse_mean = mixed(prior, lambda eta: conditional(eta) / eta) / density
    np.testing.assert_allclose(prior.weight(-POINTS), inverse_mean, rtol=1e-8)


@pytest.mark.parametrize(
    "prior", [*PROPER, priors.JeffreysPrior(1), priors.JeffreysPrior(2)], ids=repr
)
def test_weight_is_twice_the_slope_of_the_penalty(prior):
    t = POINTS**prior.q
    above, below = (prior.penalty((t * f) ** (1 / prior.q)) for f in (1 + 1e-5, 1 - 1e-5))
    np.testing.assert_allclose(prior.weight(POINTS), 2 * (above - below) / (2e-5 * t), rtol=1e-6)


@pytest.mark.parametrize("q", [0.5, 1, 2])
def test_jeffreys_weight(q):
    np.testing.assert_allclose(priors.JeffreysPrior(q).weight(POINTS), 2 / (q * POINTS**q))
    assert priors.JeffreysPrior(q).weight(0.0) == np.inf


@pytest.mark.parametrize("prior", PROPER, ids=repr)
def test_draws_follow_the_mixture(prior):
    size = 20_000
    draws = prior.draw(size, random_seed=0)
    exact = mixed(prior, lambda eta: special.gammainc(1 / prior.q, POINTS**prior.q / (2 * eta)))
    seen = np.mean(np.abs(draws)[:, None] <= POINTS, axis=0)
    assert np.all(np.abs(seen - exact) <= 4.5 * np.sqrt(exact * (1 - exact) / size) + 1 / size)
    assert abs(np.mean(draws > 0) - 0.5) < 4.5 * 0.5 / np.sqrt(size)


@pytest.mark.parametrize(
    ("prior", "keywords", "message"),
    [
        ("epgig", {"q": 0}, r"q must be in \(0, 2\]"),
        ("epgig", {"q": 2.5}, r"q must be in \(0, 2\]"),
        ("epgig", {"gamma": np.nan}, "gamma must be finite"),
        ("epgig", {"alpha": -1}, "alpha must be zero or positive"),
        ("epgig", {"beta": np.inf}, "beta must be"),
        ("epgig", {"alpha": 0, "gamma": 1}, "alpha=0 is a proper prior only for negative gamma"),
        ("epgig", {"beta": 0, "gamma": -1}, "beta=0 is a proper prior only for positive gamma"),
        ("epgig", {"tau": 1}, "has no tau; it takes gamma, q, alpha, beta"),
        ("gt", {"gamma": 1}, "has no gamma"),
        ("gt", {"tau": 0}, "tau must be positive"),
        ("gdp", {"q": 2}, "fixes q=1"),
        ("epgamma", {"beta": 1}, "has no beta"),
        ("epgamma", {"gamma": -1}, "gamma must be positive"),
        ("bridge", {"gamma": 2}, "fixes gamma=1.5"),
        ("jeffreys", {"alpha": 1}, "has no alpha"),
        ("horseshoe", {}, "unknown. Use one of 'epgig'"),
        (priors.GDPPrior(), {"lam": 1}, "beside a prior object"),
    ],
)
def test_impossible_hyperparameters_are_named(prior, keywords, message):
    with pytest.raises(ValueError, match=message):
        make_prior(prior, **keywords)


def test_open_and_improper_priors_refuse_what_they_cannot_give():
    with pytest.raises(ValueError, match="needs a value for alpha and beta"):
        priors.EPGIGPrior().penalty(1.0)
    with pytest.raises(ValueError, match="improper"):
        priors.JeffreysPrior().draw(3)
    with pytest.raises(TypeError, match="alpha must be a number"):
        priors.EPGIGPrior(alpha="1")


@pytest.mark.parametrize("prior", PROPER, ids=repr)
def test_parameters_rebuild_the_prior(prior):
    assert make_prior(prior.name, **prior.parameters) == prior
