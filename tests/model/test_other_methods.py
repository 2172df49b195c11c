"""What else a PyMC user runs: single precision and ADVI."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from sklearn.datasets import load_diabetes

import epgig_pymc as eg

QUIET = {"random_seed": 0, "progressbar": False}
rng = np.random.default_rng(0)
X = rng.normal(size=(60, 3))
y = 5 + 3 * X[:, 0] + rng.normal(size=60)

SINGLE = """
import numpy as np, pytensor
pytensor.config.floatX = "float32"
import pymc as pm, epgig_pymc as eg

rng = np.random.default_rng(0)
X = rng.normal(size=(60, 3))
y = 5 + 3 * X[:, 0] + rng.normal(size=60)
run = dict(draws=100, tune=100, chains=1, random_seed=0, progressbar=False)
with eg.SparseRegression(X, y, unpenalized=[2]):
    print(eg.find_map(progressbar=False).coef["x0"])
    print(SAMPLER(**run).posterior["coef"].values[..., 0].mean())
"""


@pytest.mark.parametrize(
    "sampler", ["eg.sample_gibbs", pytest.param("pm.sample", marks=pytest.mark.long)]
)
def test_every_method_works_in_single_precision(sampler):
    script = SINGLE.replace("SAMPLER", sampler)
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    slope = np.polyfit(X[:, 0], y, 1)[0]
    np.testing.assert_allclose(np.array(run.stdout.split(), float), [slope] * 2, atol=0.1)


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("task", ["add_model_data", "warn_if_unconverged", "shortfall_of"])
def test_a_failure_after_sampling_keeps_the_draws(monkeypatch, caplog, task, failure):
    def fail(*_):
        raise failure

    run = {"draws": 10, "tune": 10, "chains": 1, "model": eg.SparseRegression(X, y), **QUIET}
    expected = eg.sample_gibbs(**run).posterior["coef"]
    monkeypatch.setattr(f"epgig_pymc.gibbs.sample.{task}", fail)
    assert eg.sample_gibbs(**run).posterior["coef"].equals(expected)
    assert failure.__name__ in caplog.text


@pytest.mark.long
def test_advi_reaches_the_posterior_mean_in_its_default_steps():
    with eg.SparseRegression(*load_diabetes(return_X_y=True, scaled=False)):
        exact = eg.sample_gibbs(500, tune=200, chains=2, cores=1, **QUIET).posterior
        rough = pm.fit(**QUIET).sample(1000, random_seed=0).posterior
    over = "chain", "draw"
    for name in "coef", "sigma":
        gap = (rough[name].mean(over) - exact[name].mean(over)) / exact[name].std(over)
        assert np.abs(gap).max() < 0.5, name
