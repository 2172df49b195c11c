import gc

import numba
import numpy as np
import pytest
from scipy.special import kv

from epgig_pymc.special import kernels
from epgig_pymc.special._jit import inner
from epgig_pymc.special._pipelines import Outer


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_collector_as_it_was_even_on_failure(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        assert numba.njit(lambda x: x + 1, pipeline_class=Outer)(1) == 2
        with pytest.raises(numba.TypingError):
            numba.njit(lambda x: x.missing, pipeline_class=Outer)(1)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


def test_a_linked_function_serves_several_callers_and_can_raise():
    @inner
    def root(x):
        if x < 0:
            raise ValueError("negative")
        return x**0.5

    once, twice = numba.njit(lambda x: root(x)), numba.njit(lambda x: root(root(x)))
    assert (once(16.0), twice(16.0)) == (4.0, 2.0)
    with pytest.raises(ValueError, match="negative"):
        twice(-1.0)


def test_a_kernels_source_runs_in_python():
    assert kernels.log_bessel_k.py_func(1.2, 2.0) == pytest.approx(np.log(kv(1.2, 2.0)))
