"""The short form of benchmarks/read_only.py, which also compiles and runs the algorithms."""

import math
import sys

import pytest

from benchmarks.read_only import run_read_only
from epgig_pymc._compat import PYMC_6

CODE = """
import sys, numba
from epgig_pymc.em._engine.loop import _compiled

eg.sample_gibbs, eg.GIG, eg.sparse_coefficients
assert numba.config.CACHE_DIR == ""
assert "jax" not in sys.modules
print(eg.special.log_bessel_k(0.5, 2.0), _compiled().stats.cache_path)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's file modes and setpriv")
def test_a_read_only_package_caches_beside_pytensor(tmp_path):
    # Each stack gets the least that its PyMC needs.
    output = run_read_only(CODE, tmp_path, "base_compiledir" if PYMC_6 else "compiledir")
    value, folder = output.split(maxsplit=1)
    assert float(value) == pytest.approx(math.log(math.pi / 4) / 2 - 2)
    assert folder.startswith(str(tmp_path / "compiled"))
    assert list((tmp_path / "compiled").rglob("*bessel_loop*.nbc"))
