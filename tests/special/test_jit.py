"""Kernels are callable from Python, their caches expire, and their loops end."""

import importlib
import math
import sys

import numpy as np
import pytest
from scipy.special import k0, kv

from epgig_pymc.special import _bessel, _jit, kernels
from epgig_pymc.special._polya_gamma import draw_polya_gamma

HEADER = "from epgig_pymc.special._jit import kernel\n"


def test_a_cached_kernel_expires_when_its_callee_changes(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    caller = "from a_callee import g\n@kernel\ndef f():\n    return g()\n"
    (tmp_path / "a_caller.py").write_text(HEADER + caller)

    def call_afresh(value):
        (tmp_path / "a_callee.py").write_text(HEADER + f"@kernel\ndef g():\n    return {value}\n")
        _jit.kernel_version.cache_clear()
        importlib.invalidate_caches()
        f = importlib.import_module("a_caller").f
        found = f(), sum(f.stats.cache_hits.values())
        del sys.modules["a_caller"], sys.modules["a_callee"]
        return found

    assert [call_afresh(value) for value in (1, 1, 2)] == [(1, 0), (1, 1), (2, 0)]


def test_python_can_call_a_kernel_or_its_source():
    for function in kernels.log_bessel_k, kernels.log_bessel_k.py_func:
        assert function(1.2, 2.0) == pytest.approx(math.log(kv(1.2, 2.0)))


def test_the_longest_quadrature_ends_within_its_bound():
    log_width, *_ = _bessel.quadrature(0.0, 1e-305)
    assert log_width == pytest.approx(math.log(2 * k0(1e-305)))


@pytest.mark.parametrize(("h", "z"), [(math.inf, 1.0), (math.nan, 1.0), (0.5, math.nan)])
def test_a_polya_gamma_variate_refuses_what_is_not_finite(h, z):
    with pytest.raises(FloatingPointError, match="finite"):
        draw_polya_gamma(np.random.default_rng(0), np.array([h]), np.array([z]))
