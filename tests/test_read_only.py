"""The short form of benchmarks/install/read_only.py, which also runs the algorithms."""

import math
import subprocess
import sys

import pytest

from benchmarks.install.read_only import run_read_only
from epgig_pymc._utils.compat import PYMC_6

CODE = """
import sys, numba
from epgig_pymc.special import kernels

eg.sample_gibbs, eg.GIG, eg.sparse_coefficients
assert numba.config.CACHE_DIR == ""
assert "jax" not in sys.modules
print(eg.special.log_bessel_k(0.5, 2.0), kernels.log_bessel_k.stats.cache_path)
"""


pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs file modes and setpriv")


def test_a_read_only_package_caches_beside_pytensor(tmp_path):
    output = run_read_only(CODE, tmp_path)
    value, folder = output.split(maxsplit=1)
    assert float(value) == pytest.approx(math.log(math.pi / 4) / 2 - 2)
    assert folder.startswith(str(tmp_path / "compiled"))
    assert list((tmp_path / "compiled").rglob("*bessel_loop*.nbc"))


@pytest.mark.skipif(PYMC_6, reason="PyMC 6 itself needs base_compiledir")
def test_a_read_only_home_names_the_setting_that_cures_it(tmp_path, capfd):
    with pytest.raises(subprocess.CalledProcessError):
        run_read_only("", tmp_path, "compiledir")
    assert "set PYTENSOR_FLAGS=base_compiledir=FOLDER" in capfd.readouterr().err
