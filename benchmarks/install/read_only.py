"""Run the package from a read-only copy, with a read-only home, as in a hardened container.

    python -m benchmarks.install.read_only

Everything is compiled from nothing, which takes a few minutes. It needs Linux.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[2] / "epgig_pymc"

START = """
import os, tempfile
import numpy as np, pymc as pm, epgig_pymc as eg

assert eg.__file__.startswith(os.getcwd())
for folder in os.path.dirname(eg.__file__), os.environ["HOME"], os.environ["HOME"] + "/.cache":
    assert not os.access(folder, os.W_OK), folder
"""

EVERYTHING = """
rng = np.random.default_rng(0)
X = rng.normal(size=(100, 5))
with eg.SparseRegression(X, 3 * X[:, 0] + rng.normal(size=100)):
    quiet = {"progressbar": False}
    print("MAP", eg.find_map(**quiet).coef["x0"])
    for sample, cores in (eg.sample_gibbs, 2), (pm.sample, 1):
        idata = sample(chains=2, cores=cores, random_seed=0, **quiet)
        print(sample.__name__, float(idata.posterior["coef"][..., 0].mean()))
for family in eg.ExponentialPower, eg.GIG, eg.EPGIG, eg.GeneralizedT, eg.EPGamma:
    variable = family.dist(1.0, 2.0, 1.5)
    print(family.__name__, pm.logp(variable, pm.draw(variable, random_seed=0)).eval())
"""


def run_read_only(code, root, flag="base_compiledir"):
    """Return what `code` prints, given only the writable folders that PyMC itself needs."""
    site, home = root / "site", root / "home"
    if not site.exists():
        shutil.copytree(PACKAGE, site / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
        for folder in ".cache/arviz", "arviz_data":  # ArviZ 0.23 writes to one when imported
            (home / folder).mkdir(parents=True)
    locked = [site, *site.rglob("*"), home, home / ".cache"]
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    environment |= {
        "HOME": str(home),
        "PYTHONPATH": str(site),
        "PYTENSOR_FLAGS": f"{flag}={root / 'compiled'}",
        "MPLCONFIGDIR": os.environ.get("MPLCONFIGDIR", str(root / "matplotlib")),
    }
    # Root ignores file modes until it gives up its capabilities.
    command = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    command += [sys.executable, "-c", START + code]
    try:
        for path in locked:
            path.chmod(0o555)
        return subprocess.check_output(command, cwd=site, env=environment, text=True)
    finally:
        for path in locked:
            path.chmod(0o755)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for run in "first", "second":
            print(f"== {run} run\n{run_read_only(EVERYTHING, Path(scratch), *sys.argv[1:])}")
            print(len(list(Path(scratch).rglob("*.nbc"))), "compiled functions on disk", flush=True)
