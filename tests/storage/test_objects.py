"""What is loaded is what was saved."""

import dataclasses
import datetime as dt
import enum
import json
import subprocess
import sys
from decimal import Decimal

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import epgig_pymc as eg
from epgig_pymc import priors
from epgig_pymc._storage.labels import decode, encode
from epgig_pymc.data.extent import Extent

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 4))
Y = 3 * X[:, 0] + RNG.normal(size=60)
TABLE = pd.DataFrame(X, columns=["größe", 7, ("a", 1), 2.5]).assign(
    band=pd.cut(X[:, 0], [-9, -0.5, 0.5, 9])
)
MODELS = {
    "array": lambda: eg.SparseRegression(X, Y, "gt", tau=3, lam=2, q=2, sigma=1.0),
    "fortran": lambda: eg.SparseRegression(
        np.asfortranarray(X), Y, "jeffreys", standardize=False, noise_prior="flat"
    ),
    "sparse": lambda: eg.SparseRegression(sparse.csr_array(X * (X > 0)), Y, "bridge"),
    "no entries": lambda: eg.SparseRegression(sparse.csr_array((60, 2)), Y, "epgamma"),
    "table": lambda: eg.GroupSparseRegression(
        TABLE,
        Y,
        {dt.date(2020, 1, 1): [7, 2.5]},
        gamma=[0.5, 1.5, -0.5],
        unpenalized="größe",
        weights=np.arange(60) % 3,
        offset=X[:, 1],
        fit_intercept=False,
    ),
    "strings": lambda: eg.SparseLogisticRegression(TABLE, np.where(Y > 0, "ja", "nö"), "gdp"),
    "booleans": lambda: eg.SparseLogisticRegression(X, Y > 0, alpha=1, beta=0.1),
}


def assert_same(a, b):
    """Compare every field, so that one that save does not know of fails here."""
    assert type(a) is type(b)
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            if field.name != "index":  # the rows' labels serve only messages
                assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, Extent):
        assert_array_equal(a, b, strict=True)
    elif isinstance(a, pd.Series):
        pd.testing.assert_series_equal(a, b, check_exact=True)
    elif sparse.issparse(a):
        assert_same(a.toarray(), b.toarray())
    elif isinstance(a, np.ndarray):
        assert_array_equal(a, b, strict=True)
        assert np.isfortran(a) == np.isfortran(b)
    else:
        assert a == b and repr(a) == repr(b)


def round_trip(obj, folder):
    eg.save(obj, folder / "saved.nc")
    loaded = eg.load(str(folder / "saved.nc"))
    assert type(loaded) is type(obj)
    return loaded


@pytest.mark.parametrize("name", MODELS)
def test_models_and_their_fits(name, tmp_path):
    model = MODELS[name]()
    loaded = round_trip(model, tmp_path)
    assert_same(loaded._problem, model._problem)
    fit = model.find_map(random_seed=0, progressbar=False)
    assert_same(round_trip(fit, tmp_path), fit)
    assert_same(loaded.find_map(random_seed=0, progressbar=False), fit)


@pytest.mark.parametrize(
    "label",
    [
        *(None, True, 2**70, 1.0, float("-inf"), "1", "a\0\n", b"\xff", Decimal("1.50")),
        ("a", (1, None)),
        dt.date(2020, 1, 2),
        dt.time(1, 2),
        dt.datetime(2020, 1, 2, 3, tzinfo=dt.UTC),
        pd.Timestamp("2020-01-02 03:04:05.000000006"),
        pd.Timedelta(days=1),
        pd.Period("2020Q3"),
        pd.Interval(0.5, np.inf, "left"),
    ],
    ids=repr,
)
def test_labels_keep_their_types(label):
    assert_same(decode(json.loads(json.dumps(encode(label), allow_nan=False))), label)


def test_what_cannot_be_stored_is_refused(tmp_path):
    class MyPrior(priors.EPGIGPrior):
        pass

    class MyModel(eg.SparseRegression):
        pass

    colour = enum.Enum("Colour", "red")
    for obj, cause in [
        (eg.SparseRegression(X, Y, MyPrior()), "custom prior MyPrior"),
        (MyModel(X, Y), "got MyModel"),
        (pm.Model(), "got Model"),
        (eg.SparseRegression(X, Y, groups=[colour.red] * 4), "label .* of type Colour"),
    ]:
        with pytest.raises(TypeError, match=cause):
            eg.save(obj, tmp_path / "saved.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda model: pm.Potential("extra", -model["sigma"]), "extra"),
        (lambda model: pm.Deterministic("twice", 2 * model["sigma"]), "twice"),
        (lambda model: pm.set_data({"X": X[:5]}), "set_data"),
    ],
)
def test_a_changed_model_is_refused(change, cause, tmp_path):
    with eg.SparseRegression(X, Y) as model:
        assert "coef" in model.named_vars
        round_trip(model, tmp_path)
        change(model)
    with pytest.raises(ValueError, match=f"{cause}.*pickle"):
        eg.save(model, tmp_path / "saved.nc")


def test_a_new_process_predicts_the_same_from_the_saved_model_fit_and_draws(tmp_path):
    model = eg.SparseRegression(TABLE, Y)
    fit = model.find_map(select="bic", progressbar=False)
    idata = eg.sample_gibbs(
        200, model=model, tune=100, chains=2, cores=1, random_seed=0, progressbar=False
    )
    eg.save(model, tmp_path / "model.nc")
    eg.save(fit, tmp_path / "fit.nc")
    idata.to_netcdf(str(tmp_path / "draws.nc"))
    TABLE.to_pickle(tmp_path / "rows.pkl")
    script = """
import arviz as az, numpy as np, pandas as pd, epgig_pymc as eg
rows, draws = pd.read_pickle("rows.pkl"), az.from_netcdf("draws.nc")
np.save("out.npy", [eg.load("fit.nc").predict(rows), eg.load("model.nc").predict(rows, draws)])
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    expected = [fit.predict(TABLE), model.predict(TABLE, idata)]
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected, rtol=1e-13)

    draws = az.from_netcdf(str(tmp_path / "draws.nc"))
    pd.testing.assert_frame_equal(
        eg.compare_fits(map=eg.load(tmp_path / "fit.nc"), gibbs=draws),
        eg.compare_fits(map=fit, gibbs=idata),
    )
    draws.close()
