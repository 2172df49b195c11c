"""Gaps in grouped rows, against the conditional means of the normal model that made them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import epgig_pymc as eg
from epgig_pymc.data import new_rows

ROWS = np.arange(720)


def pair(first, second, correlation):
    return np.outer([first, second], [first, second]) * [[1, correlation], [correlation, 1]]


CLOSE, APART, NONE = pair(0.5, 1, 0.8), pair(1, 1, 0), pair(0, 0, 0)
# The covariance of two columns within rows, and each grouping's codes with its covariance.
DESIGNS = {
    "opposite slopes": (CLOSE, {"g": (ROWS // 6, pair(1, 1, -0.6))}),
    "pairs": (CLOSE, {"g": (ROWS // 2, APART)}),
    "constant within": (pair(1e-4, 1, 0), {"g": (ROWS // 3, pair(1, 1, 0.7))}),
    "no spread between": (CLOSE, {"g": (ROWS // 3, NONE)}),
    "two large": (CLOSE, {"g": (ROWS % 2, pair(0, 2, 0))}),
    "a level per row": (CLOSE, {"g": (ROWS, NONE)}),
    "nested": (CLOSE, {"g": (ROWS // 4, APART), "h": (ROWS // 40, APART)}),
    "crossed": (CLOSE, {"g": (ROWS // 12, APART), "h": (ROWS % 29, APART)}),
}


def make(design):
    """Return a table with gaps, and the mean and variance of each given all that is there."""
    rng, (within, groupings) = np.random.default_rng(0), DESIGNS[design]
    covariance = np.kron(np.eye(len(ROWS)), within)
    for codes, between in groupings.values():
        covariance += np.kron(codes[:, None] == codes, between)
    values = np.linalg.cholesky(covariance) @ rng.normal(size=len(covariance))
    gap = (rng.random((len(ROWS), 2)) < [0.25, 0.05]).ravel()
    slopes = np.linalg.solve(covariance[~gap][:, ~gap], covariance[~gap][:, gap])
    variances = covariance.diagonal()[gap] - (slopes * covariance[~gap][:, gap]).sum(axis=0)
    table = pd.DataFrame(np.where(gap, np.nan, values).reshape(-1, 2), columns=["x", "w"])
    table = table.assign(**{name: codes for name, (codes, _) in groupings.items()})
    return table, gap, values[~gap] @ slopes, variances


def model_of(table):
    options = {"family": "poisson", "clusters": list(table.columns[2:]), "missing": "impute"}
    return eg.SparseRegression(table, ROWS % 3, **options)


@pytest.mark.parametrize("design", DESIGNS)
def test_fills_are_nearly_the_best_possible(design):
    table, gap, means, variances = make(design)
    fills = model_of(table)._problem.data.X[:, :2].ravel()[gap]
    assert np.mean((fills - means) ** 2) < 0.2 * variances.mean()


def test_new_rows_and_saved_models_fill_alike(tmp_path):
    table = make("opposite slopes")[0]
    eg.save(model := model_of(table), tmp_path / "model.nc")
    schema, data = eg.load(tmp_path / "model.nc")._problem.data.schema, model._problem.data
    assert_allclose(new_rows(schema, table[100:110]).X, data.X[100:110], atol=1e-12)
    plain = eg.SparseRegression(table[["x", "w"]], ROWS % 3, missing="impute")._problem.data
    assert_allclose(new_rows(schema, table.assign(g=-1)).X, plain.X)


def test_a_subjects_gap_takes_its_other_rows_value():
    rng = np.random.default_rng(0)
    age = rng.normal(50, 10, 120)[ROWS // 6]
    table = pd.DataFrame({"age": np.where(ROWS % 7, age, np.nan), "w": rng.normal(size=720)})
    assert_allclose(model_of(table.assign(g=ROWS // 6))._problem.data.X[:, 0], age)


def test_a_persons_value_is_found_in_a_panel_with_years():
    rng, person = np.random.default_rng(0), ROWS // 6
    entry = rng.integers(15, size=120)[person]
    truth = entry / 4 + rng.normal(size=120)[person]
    table = pd.DataFrame({"x": np.where(ROWS % 7 < 2, np.nan, truth), "w": rng.normal(size=720)})
    fills = model_of(table.assign(person=person, year=entry + ROWS % 6))._problem.data.X[:, 0]
    assert_allclose(fills, truth, atol=0.02)


def test_a_subjects_later_periods_do_not_fill_its_earlier_ones():
    table, start = make("opposite slopes")[0], ROWS % 6
    y = np.column_stack([start, start + 1, start == 5])
    options = {"family": "cox", "missing": "impute"}
    plain = eg.SparseRegression(table[["x", "w"]], y, **options)._problem.data.X
    assert_allclose(eg.SparseRegression(table, y, clusters="g", **options)._problem.data.X, plain)
