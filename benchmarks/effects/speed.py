"""The time for one effect with 1000 rows and 2000 controls, beside doubleml's if it is installed.

python -m benchmarks.effects.speed
"""

import time
from importlib.util import find_spec

import numpy as np

from benchmarks.effects.coverage import adjusted, doubleml
from benchmarks.effects.designs import EFFECT, chained


def main():
    rng = np.random.default_rng(0)
    X, decay = chained(rng, 1000, 2000), 0.7 / np.arange(1, 2001)
    d = X @ decay + rng.normal(size=len(X))
    X, y = np.column_stack([d, X]), EFFECT * d + X @ decay + rng.normal(size=len(X))
    for method in [adjusted] + [doubleml] * bool(find_spec("doubleml")):
        method(X[:50, :20], y[:50], 0)  # compiles
        wall, cpu = time.perf_counter(), time.process_time()
        estimate, lower, upper = method(X, y, 0)
        print(
            f"{method.__name__:9} {estimate:.3f} ({lower:.3f}, {upper:.3f}), truly {EFFECT}: "
            f"{time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} s of CPU"
        )


if __name__ == "__main__":
    main()
