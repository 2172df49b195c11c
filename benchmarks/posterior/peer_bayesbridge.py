"""Run bayesbridge for posterior/efficiency.py, from an environment of its own.

It builds only with old tools:

    pip install "cython<3" "numpy<1.24" "scipy<1.11" wheel
    pip install --no-build-isolation bayesbridge
"""

import sys
import time
import warnings

import bayesbridge
import numpy as np

path, method = sys.argv[1:]
data = dict(np.load(path))
X, y = data["X"], data["y"]
warnings.simplefilter("ignore")  # it advises against p > n
model = bayesbridge.RegressionModel(y / y.std(), X / X.std(0), family="linear")
prior = bayesbridge.RegressionCoefPrior(bridge_exponent=0.5)
options = {"n_burnin": 500, "params_to_save": "all", "coef_sampler_type": method, "seed": 0}
started = time.perf_counter()
draws, _ = bayesbridge.BayesBridge(model, prior).gibbs(1500, **options)
seconds = time.perf_counter() - started
np.savez(path, coef=draws["coef"][1:].T[None], sigma=draws["obs_prec"][None] ** -0.5, time=seconds)
