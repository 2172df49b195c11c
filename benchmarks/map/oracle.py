"""The oracle property of the one-step estimator on the paper's toy, as n grows.

python -m benchmarks.map.oracle
"""

import numpy as np

import epgig_pymc as eg
from benchmarks.map.problems import toy

REPS = 300

print("     n  exact support  MSE over that of least squares on the true support")
for n in 30, 100, 1000, 10_000:
    exact, errors = 0, np.zeros(2)
    for i in range(REPS):
        X, y, _, _, truth, *_ = toy(np.random.default_rng([n, i]), n, 3)
        model = eg.SparseRegression(X, y, gamma=-0.5, alpha=n, beta=1 / n)
        coef = eg.one_step(model, strength=n**0.4).coef.to_numpy()
        X, oracle = X - X.mean(axis=0), np.zeros(8)
        oracle[truth != 0] = np.linalg.lstsq(X[:, truth != 0], y)[0]
        exact += np.array_equal(coef != 0, truth != 0)
        errors += [np.mean((X @ (b - truth)) ** 2) for b in (coef, oracle)]
    print(f"{n:6}  {exact / REPS:13.2f}  {errors[0] / errors[1]:.2f}")
