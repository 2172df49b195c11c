"""The scalar solve, and the PyTensor graphs outside the compiled loop."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest

import epgig_pymc as eg
from epgig_pymc.em._engine import descent
from epgig_pymc.em._engine.graphs import e_step
from epgig_pymc.em._engine.loop import _run_schedule
from epgig_pymc.em._engine.state import Density
from epgig_pymc.em._engine.tally import tally


@numba.njit
def shrink(z, curvature, weight, q):  # only compiled code may call it
    return descent.shrink(z, curvature, weight, q)


@pytest.mark.parametrize("q", [0.05, 0.3, 0.5, 0.99, 1.0, 1.01, 1.5, 2.0])
def test_shrink_is_the_global_minimum(q):
    rng = np.random.default_rng(0)
    for z, curvature, weight in np.exp(rng.normal(size=(100, 3))) * [-1, 1, 1]:
        b = np.append(np.linspace(0, z / curvature, 5001), shrink(z, curvature, weight, q))
        objective = curvature * b**2 - 2 * z * b + weight * np.abs(b) ** q
        assert objective[-1] <= objective[:-1].min() + 1e-12
    assert shrink(3.0, 2.0, 0.0, q) == 1.5 and shrink(3.0, 2.0, np.inf, q) == 0


@pytest.mark.parametrize(("gamma", "q"), [(0.5, 1), (1.5, 1), (0, 2), (1, 2)])
def test_the_e_step_graph_is_the_papers_table(gamma, q):
    b, variance, beta, alpha = np.array([0.0, -0.3, 2.0]), 0.7, 0.2, 3.0
    arrays = np.arange(3), np.zeros(3), np.full(3, float(gamma)), np.ones(3)
    density = Density(*map(pt.constant, arrays), ps.constant(q, dtype="float64"), *[None] * 6)
    symbol = pt.dvector()
    graph = e_step(symbol, *map(ps.constant, np.array([variance, beta, alpha])), density)
    weights = pytensor.function([symbol], graph, mode=pytensor.compile.Mode("py", None))(b)
    t = beta + np.abs(b) ** q / variance
    expected = np.sqrt(alpha / t) + (gamma - 1 / q < 0) / t
    np.testing.assert_allclose(weights, expected, rtol=1e-12)


def test_only_zero_groups_with_the_same_prior_share_an_entry():
    group, precision = np.array([0, 0, 1, 2, 3, 4, 5, 5, 0]), np.r_[np.zeros(8), 1.0]
    b = np.array([0, -3.0, 0, 0, 2, 0, 0, 0, 9])
    gamma, size = np.array([1.0, 1, 1, 1, 2, 2]), np.array([2.0, 1, 1, 1, 1, 2])
    sums, gammas, sizes, counts, entry = tally.py_func(b, group, precision, gamma, size, 2.0)
    assert counts.tolist() == [1, 2, 1, 1, 1]
    assert sums[entry][:8].tolist() == [9, 9, 0, 0, 4, 0, 0, 0]
    np.testing.assert_array_equal([gammas[entry], sizes[entry]], [gamma[group], size[group]])


def test_new_data_and_priors_compile_nothing(simulate):
    eg.SparseRegression(*simulate()).find_map()
    eg.SparseRegression(*simulate(), q=1.5).find_map()
    before = len(_run_schedule.signatures)
    eg.SparseRegression(*simulate(40, 200), q=0.7, gamma=2, sigma=1).find_map(select="ebic")
    eg.SparseLogisticRegression(*simulate(classes=True), "bridge", alpha=3).find_map()
    eg.SparseRegression(*simulate(), q=2, groups=list("aabbccdd"), unpenalized=[0]).find_path()
    assert len(_run_schedule.signatures) == before <= 3  # plain; with help, tall and wide


def test_a_second_process_builds_no_graph(simulate):
    eg.SparseRegression(*simulate()).find_map()
    script = """
import sys, numpy as np, epgig_pymc as eg
X = np.random.default_rng(0).normal(size=(50, 4))
assert "x0" in eg.SparseRegression(X, X[:, 0] + np.cos(np.arange(50))).find_map().support
assert not {"epgig_pymc.em._engine.graphs", "sklearn"} & set(sys.modules)
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
