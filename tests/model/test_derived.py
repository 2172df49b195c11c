"""A derived model and its source do not feel each other's changes."""

import copy
import pickle

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.model.fgraph import clone_model
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.graph.replace import clone_replace
from scipy import sparse

import epgig_pymc as eg

rng = np.random.default_rng(0)
X = rng.normal(size=(12, 3)) * (rng.random((12, 3)) < 0.6)
y, offset, coef = rng.normal(size=12), rng.normal(size=12), np.array([1.0, -2.0, 3.0])
FAST = {"mode": "FAST_COMPILE"}

DERIVE = {
    "do": lambda model: pm.do(model, {"variance": 0.2}),
    "observe": lambda model: pm.observe(model, {"variance": 0.2}),
    "clone_model": clone_model,
    "method": lambda model: model.copy(),
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda model: pickle.loads(pickle.dumps(model)),
}


def build(form):
    return eg.SparseRegression(form(X), y, offset=offset, alpha=1, beta=1, fit_intercept=False)


def assert_holds(model, rows, shift):
    mean = model["y"].owner.inputs[-2]
    mean = clone_replace(mean, {model["coef"]: model["coef"].type.make_constant(coef)})
    assert_allclose(mean.eval(**FAST), rows @ coef + shift)
    assert model.dim_lengths["obs"].eval(**FAST) == len(rows)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("way", DERIVE)
def test_a_change_stays_in_its_own_model(form, way):
    source = build(form)
    pm.Deterministic("total", source["coef"].sum(), model=source)  # a copy must hold the graph
    other = DERIVE[way](source)
    pm.set_data({"X": form(X[:5]), "offset": 1.0}, model=source)
    assert_holds(other, X, offset)
    assert_holds(source, X[:5], 1.0)

    if form is np.asarray or isinstance(other, eg.SparseRegression):
        rows, new = X[3:], {"X": form(X[3:])}
    else:  # a plain pm.Model has only the stored entries
        rows, new = 2 * X, {"X_values": 2 * other["X_values"].get_value()}
    pm.set_data(new | {"offset": np.zeros(len(rows))}, model=other)
    assert_holds(other, rows, 0.0)
    assert_holds(source, X[:5], 1.0)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_frozen_model_keeps_its_rows(form):
    source = build(form)
    frozen = freeze_dims_and_data(source)
    pm.set_data({"X": form(X[:5]), "offset": 1.0}, model=source)
    assert_holds(frozen, X, offset)


def test_the_number_of_sparse_rows_cannot_fall_below_the_entries():
    model = build(sparse.csr_array)
    model.set_dim("obs", 2)  # compiled code would write past the end of a shorter vector
    model.set_dim("X_entry", 2)
    assert model["y"].shape.eval(**FAST) == [12]
