"""Formulas and gaps through `save`, the samplers and the estimators."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import epgig_pymc as eg
from epgig_pymc._storage import container

QUIET = {"progressbar": False, "random_seed": 0}
FORMULA = "y ~ ns(a, df=3) + np.log(b) * k + C(m) + (1 | g)"


def make(seed=0, n=150):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(1, 3, (n, 2)), columns=["a", "b"])
    table = table.assign(k=rng.choice(list("uvw"), n), m=rng.integers(3, size=n))
    y = 2 * table.a + 2 * (table.k == "v") + rng.normal(0, 0.3, n)
    return table.mask(rng.random(table.shape) < 0.1).assign(g=rng.integers(6, size=n), y=y)


def construct(formula=FORMULA):
    return eg.SparseRegression.from_formula(formula, make(), missing="impute", unseen="average")


def test_a_saved_model_and_its_fit_read_raw_rows(tmp_path):
    model, new = construct(), make(1, 30).replace({"k": {"w": "new"}})
    fit = model.find_map(**QUIET)
    eg.save(model, tmp_path / "model.nc")
    eg.save(fit, tmp_path / "fit.nc")
    for again in eg.load(tmp_path / "fit.nc"), eg.load(tmp_path / "model.nc").find_map(**QUIET):
        assert_allclose(again.predict(new), fit.predict(new))
        assert again.kept_groups == fit.kept_groups


def test_a_file_whose_formula_was_edited_is_refused(tmp_path):
    eg.save(construct(), path := tmp_path / "model.nc")
    record, arrays = container.read(path)
    (factor,) = [each for each in record["formula"]["factors"] if each["text"] == "np.log(b)"]
    factor["text"] = f"b.to_csv({str(tmp_path / 'made')!r})"
    container.write(path, record, arrays, container.FORMAT_VERSION)
    with pytest.raises(ValueError, match=r"damaged.*b\.to_csv"):
        eg.load(path)
    assert list(tmp_path.iterdir()) == [path]


def test_save_names_a_function_that_it_cannot_store(tmp_path):
    with pytest.raises(ValueError, match=r"np\.sinc"):
        eg.save(construct("y ~ np.sinc(a) + b"), tmp_path / "model.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["map", pytest.param("posterior", marks=pytest.mark.long)])
def test_an_estimator_fills_gaps(method):
    old, new = make(), make(1).dropna()
    estimator = eg.EPGIGRegressor(method=method, missing="impute", unseen="average", random_state=0)
    estimator.fit(old.drop(columns="y"), old.y)
    assert estimator.score(new.drop(columns="y"), new.y) > 0.9
    odd = new.drop(columns="y").assign(a=np.nan, k="new")
    assert estimator.predict(odd).mean() == pytest.approx(old.y.mean(), abs=0.5)
