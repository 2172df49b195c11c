from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import epgig_pymc as eg
from epgig_pymc.priors import EPGIGPrior


def row_labels(ax):
    ax.figure.canvas.draw()
    return [label.get_text() for label in ax.get_yticklabels()]


def test_coefficients_show_the_table(normal_draws):
    rng = np.random.default_rng(0)
    names = [r"$\nosuchcommand$", "_b", "a very long name " * 5 + "[level]"]
    X = pd.DataFrame(rng.normal(0, [1, 2, 3], (50, 3)), columns=names)
    model = eg.SparseRegression(X, 3 * X["_b"] + rng.normal(size=50))
    fit, draws = model.find_map(select="bic", progressbar=False), normal_draws(names, [0, 3, 0], 1)
    table = eg.compare_fits(map=fit, post=draws, prob=0.8)
    for standardized, unit in (False, 1), (True, X.std(ddof=0).to_numpy()):
        given = plt.subplots()[1]
        ax = eg.plot_coefficients(
            draws, fit, ax=given, prob=0.8, standardized=standardized, model=model
        )
        assert ax is given
        ends = np.array(ax.collections[0].get_segments())[..., 0].T
        assert_allclose(ends, table[["post_lower", "post_upper"]].T * unit)
        assert_allclose(
            [line.get_xdata() for line in ax.lines[1:]], table[["post_mean", "map"]].T * unit
        )
    labels = row_labels(ax)
    assert labels[:2] == names[:2] and len(labels[2]) == 32 and labels[2].endswith("[level]")
    assert [text.get_text()[:3] for text in ax.get_legend().get_texts()] == ["pos", "MAP"]
    assert row_labels(eg.plot_coefficients(fit, max_features=1)) == ["_b", "2 others"]


def test_thousands_of_features_stay_readable(normal_draws):
    mean = np.zeros(5000)
    mean[[4000, 17]] = 9, -6
    draws = normal_draws([f"x{j}" for j in range(5000)], mean, 1, shape=(1, 50))
    ax = eg.plot_coefficients(gibbs=draws)
    labels = row_labels(ax)
    assert labels[:2] == ["x4000", "x17"] and labels[-1] == "4,975 others"
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert not any(a.overlaps(b) for a, b in pairwise(boxes))


def curve(*arguments, **keywords):
    return eg.plot_prior(*arguments, **keywords).lines[0].get_data()


def test_density_is_cauchy():
    b, density = curve("gt", tau=1, lam=1, q=2, limit=8)
    assert b[0] == -8
    assert_allclose(density, stats.cauchy.pdf(b))


def test_penalty_is_the_papers_second_example():
    b, penalty = curve(EPGIGPrior(gamma=1.5, q=1, alpha=1, beta=0.25), "penalty")
    assert_allclose(penalty, np.sqrt(0.25 + np.abs(b)) - 0.5, atol=1e-10)


def test_laplace_gives_soft_thresholding():
    z, estimate = curve("epgamma", "threshold", gamma=1, q=2, alpha=4)
    assert_allclose(estimate, np.sign(z) * np.maximum(np.abs(z) - 2, 0), atol=1e-3)


def test_the_bridge_jumps_where_half_thresholding_does():
    z, estimate = curve("bridge", "threshold", alpha=4)
    first = np.argmax(estimate > 0)
    assert_allclose([z[first], estimate[first]], np.array([1.5, 1]) * 2 ** (2 / 3), atol=0.02)


def test_a_pole_gives_the_fixed_point_of_em():
    z, estimate = curve("jeffreys", "threshold")
    assert not estimate[np.abs(z) < 1.99].any()
    assert_allclose(
        estimate[z > 2.01], (z[z > 2.01] + np.sqrt(z[z > 2.01] ** 2 - 4)) / 2, atol=1e-3
    )


def test_priors_share_axes():
    ax = eg.plot_prior("jeffreys")
    assert eg.plot_prior("gdp", lam=1, ax=ax, label="GDP") is ax
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["jeffreys: $q$=1", "GDP"]


def test_bad_arguments_open_no_figure():
    with pytest.raises(ValueError, match="needs a value for alpha and beta"):
        eg.plot_prior("epgig")
    with pytest.raises(ValueError, match="kind must be"):
        eg.plot_prior("jeffreys", "cdf")
    with pytest.raises(TypeError, match="needs a fit"):
        eg.plot_coefficients()
    assert not plt.get_fignums()
