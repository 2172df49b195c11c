"""An exact Gibbs sampler for the EP-GIG models, alone or as a PyMC step method."""

import sys
from importlib import import_module

from epgig_pymc.gibbs.sample import sample_gibbs
from epgig_pymc.gibbs.step import Gibbs

__all__ = ["Gibbs", "sample_gibbs"]

# These modules were released as epgig_pymc.gibbs.NAME, and can still be imported so.
_HOMES = {
    "gibbs._chains.": "chain diagnostics run tuning variables",
    "gibbs._moves.": "collapse design gaussian hamiltonian hyper local mixture target transport",
    "special._": "polya_gamma",
}
for _home, _names in _HOMES.items():
    for _name in _names.split():
        _module = import_module(f"epgig_pymc.{_home}{_name}")
        globals()[_name] = sys.modules[f"{__name__}.{_name}"] = _module
