"""What is stored of a model and of a MAP result.

Every key and array name here is part of the format. Files must load for ever, so
they are spelled out rather than taken from the classes' fields.
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from epgig_pymc import priors, regression
from epgig_pymc._posterior.prediction import labelled
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._storage import container, formulas
from epgig_pymc._storage.container import Arrays
from epgig_pymc._storage.labels import decode, decode_all, encode, encode_all
from epgig_pymc._storage.schemas import Record, needs_format_4, read_schema, write_schema
from epgig_pymc._utils.types import Matrix
from epgig_pymc.data import Dataset, Schema
from epgig_pymc.data.dataset import Reduced
from epgig_pymc.data.extent import Extent
from epgig_pymc.data.grouping import Memberships
from epgig_pymc.data.matrix import freeze
from epgig_pymc.em.results import MAPResult, Selection
from epgig_pymc.likelihoods import Likelihood, make_likelihood
from epgig_pymc.priors.base import DefaultGamma
from epgig_pymc.priors.lookup import NAMED

_MODELS: dict[str, Any] = {
    "SparseRegression": regression.SparseRegression,
    "GroupSparseRegression": regression.GroupSparseRegression,
    "SparseLogisticRegression": regression.SparseLogisticRegression,
}
_PRIORS = {name: kind for name, (kind, _) in NAMED.items()}
_SETTINGS = "standardize", "fit_intercept", "noise_prior"
_FORMAT_1 = "gaussian", "bernoulli"
_FROM_FORMAT_4 = "ordinal", "gamma"
_OPTIONAL_VALUES = "concordance", "background_share"
_RESULT_VALUES = "sigma", "mode_variance", "converged", "n_iter", "needs_offset"
_RESULT_LABELS = "kept_groups", "feature_groups"
_SELECTION_VALUES = "rule", "criterion", "chosen", "n_folds"
_SELECTION_ARRAYS = (
    "thresholds",
    "concavities",
    "scores",
    "standard_errors",
    "n_nonzero",
    "unconverged",
)


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write a model or a MAP result to a netCDF file, replacing `path` atomically.

    The file holds numbers and text only, no pickle, and loads under any supported Python and
    PyMC. A model's file contains its training data, or its cross-products if it holds no rows. A
    MAP result's has neither, but for "cox" it has the times of the events, and with clusters their
    labels and effects, and their means if gaps are filled. Save draws with their own ``to_netcdf``.

    Parameters
    ----------
    obj : SparseRegression, GroupSparseRegression, SparseLogisticRegression or MAPResult
        A model must be as it was constructed: variables that were added to it, and priors of
        your own class, are code, which the file cannot hold.
    path : str or path-like

    Examples
    --------
    >>> import tempfile, epgig_pymc as eg
    >>> model = eg.SparseRegression([[1.0], [2.0], [4.0]], [1.0, 2.5, 3.5], prior="gdp")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     eg.save(model, f"{folder}/model.nc")
    ...     type(eg.load(f"{folder}/model.nc")).__name__
    'SparseRegression'
    """
    kind = type(obj)
    if kind is MAPResult:
        record, arrays = _write_result(obj)
    elif kind in _MODELS.values():
        record, arrays = _write_model(obj)
    else:
        cure = "Save draws with their own to_netcdf method, and anything else with pickle."
        if isinstance(obj, str | os.PathLike):
            cure = "The object comes first: save(obj, path)."
        raise TypeError(
            f"save takes a {', '.join(_MODELS)} or MAPResult; got {kind.__name__}. {cure}"
        )
    # A reader of format 1 would take stand-in rows for the data, and tell families by their class.
    labelled_numbers = record["classes"] and kind not in (
        MAPResult,
        regression.SparseLogisticRegression,
    )
    version = (
        2 if "n_rows" in record or record["family"] not in _FORMAT_1 or labelled_numbers else 1
    )
    # An older reader would give these another prior.
    if kind is not MAPResult and (obj._problem.flat.references or obj._problem.flat.winsorized):
        version = 3
    schema = obj.schema if kind is MAPResult else obj._problem.data.schema
    background = "sparse_coef" in arrays or record.get("background")
    late_entry = record["family"] == "cox" and np.shape(arrays.get("y", ()))[1:] == (4,)
    if needs_format_4(schema) or background or late_entry or record["family"] in _FROM_FORMAT_4:
        version = 4
    columns, numbers = write_schema(schema)
    record = {"kind": kind.__name__, **record, **columns}
    container.write(Path(path).expanduser(), record, arrays | numbers, version)


def load(path: str | os.PathLike[str]) -> Any:
    """Return the model or MAP result that `save` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path-like

    Raises
    ------
    ValueError
        If the file is damaged, was not written by `save`, or has a newer format.

    Examples
    --------
    See `save`.
    """
    path = Path(path).expanduser()
    record, arrays = container.read(path)
    try:
        return (_read_result if record["kind"] == "MAPResult" else _read_model)(record, arrays)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise container.damaged(path, f"its contents are inconsistent ({error!r})") from error


def _write_model(model: Any) -> tuple[Record, Arrays]:
    if model._is_built and (change := model._graph.addition_or_change(model)):
        raise ValueError(
            f"save stores a model as it was constructed, but {change}. Save it before "
            "changing it, or use pickle, which keeps the change."
        )
    problem, data = model._problem, model._problem.data
    record = {name: encode(getattr(problem, name)) for name in _SETTINGS}
    record["sigma"] = None if problem.sigma is None else float(problem.sigma)
    record["robust"] = problem.robust
    record["group_names"] = encode_all(data.group_names)
    record |= _write_shared(data.likelihood, problem.prior, problem.shape)
    if problem.flat.for_modes() is not problem.flat:  # any reader finds the posterior's own gamma
        record["hyperparameters"]["gamma"] = encode(
            (problem.sparse.mixing.index,) * len(data.group_names)
        )
        record["default_gamma"] = True
    arrays = {"y": data.y, "weights": data.weights, "groups": data.groups}
    if data.offset is not None:
        arrays["offset"] = data.offset
    if problem.background:
        record["background"] = True
    if data.members:
        arrays |= {"cluster_codes": data.members.codes, "cluster_loadings": data.members.loadings}
    if data.raw is not None:
        record["raw"], raw = formulas.write_raw(data.raw)
        arrays |= raw
    if data.reduced:
        record["n_rows"] = data.reduced.n_rows
        arrays |= {"origin": data.reduced.origin, "fold_of": data.reduced.fold_of}
        arrays |= {} if data.reduced.ends is None else {"ends": data.reduced.ends}
    if sparse.issparse(data.X):
        arrays |= {"X_data": data.X.data, "X_indices": data.X.indices, "X_indptr": data.X.indptr}
    elif data.X.flags.c_contiguous:
        arrays["X"] = data.X
    else:  # the same memory order gives the same rounding, and needs no copy
        arrays["X_transposed"] = data.X.T
    return record, arrays


def _read_model(record: Record, arrays: Arrays) -> Any:
    schema, classes, prior = _read_shared(record, arrays)
    if record.get("default_gamma"):
        prior = replace(prior, **{"gamma": DefaultGamma(prior.gig_parameters()[0][0])})
    shape = len(arrays["y"]), len(schema.feature_names)
    reduced = None
    if "n_rows" in record:
        origin, fold_of = (
            arrays["origin"].reshape(shape[1] + 1),
            arrays["fold_of"].reshape(shape[0]),
        )
        reduced = Reduced(record["n_rows"], freeze(origin), freeze(fold_of), arrays.get("ends"))
    likelihood = make_likelihood(record.get("family"), classes)
    per_row = (shape[0], len(classes)) if likelihood.per_class else shape[0]
    data = Dataset(
        X=freeze(_read_matrix(arrays, shape)),
        y=freeze(arrays["y"]),
        weights=freeze(arrays["weights"].reshape(shape[0])),
        offset=freeze(arrays["offset"].reshape(per_row)) if "offset" in arrays else None,
        groups=freeze(arrays["groups"].astype(np.intp).reshape(shape[1])),
        group_names=decode_all(record["group_names"]),
        schema=schema,
        classes=classes,
        family=likelihood.name,
        reduced=reduced,
        members=_read_members(arrays, schema, shape[0]),
        raw=formulas.read_raw(record["raw"], arrays) if "raw" in record else None,
    )
    settings = {name: record[name] for name in (*_SETTINGS, "sigma")}
    settings["background"] = record.get("background", False)
    return _MODELS[record["kind"]]._from_problem(
        Problem(
            data, prior, **settings, shape=record.get("shape"), robust=record.get("robust", False)
        )
    )


def _read_members(arrays: Arrays, schema: Schema, n: int) -> Memberships | None:
    if not schema.clusters:
        return None
    codes = arrays["cluster_codes"].astype(np.intp).reshape(n, len(schema.clusters))
    if ((codes < 0) | (codes >= [len(each.levels) for each in schema.clusters])).any():
        raise ValueError("a row is in no known cluster")
    return Memberships(codes, arrays["cluster_loadings"].reshape(codes.shape))


def _read_matrix(arrays: Arrays, shape: tuple[int, int]) -> Matrix:
    if "X_data" in arrays:
        X = sparse.csc_array((arrays["X_data"], arrays["X_indices"], arrays["X_indptr"]), shape)
        X.check_format()  # the compiled solvers do not check their indices
        X.sum_duplicates()
        return X
    X = arrays["X"] if "X" in arrays else arrays["X_transposed"].T
    if X.shape != shape:
        raise ValueError(f"X has shape {X.shape}, not {shape}")
    return X


def _write_result(fit: MAPResult) -> tuple[Record, Arrays]:
    record = {name: encode(getattr(fit, name)) for name in _RESULT_VALUES}
    record |= {name: encode_all(getattr(fit, name)) for name in _RESULT_LABELS}
    record |= _write_shared(fit._likelihood, fit.prior, fit.shape)
    arrays = {"coef": fit.coef.to_numpy(), "log_posterior": np.asarray(fit.log_posterior)}
    record["intercept"], record["selection"] = np.asarray(fit.intercept).tolist(), None
    record |= {k: float(x) for k in _OPTIONAL_VALUES if (x := getattr(fit, k)) is not None}
    for name in "baseline", "extent", "events", "sparse_coef", "cluster_sd", "effects":
        if (values := getattr(fit, name)) is not None:
            arrays[name] = np.asarray(values)
    if (selection := fit.selection) is not None:
        record["selection"] = {name: encode(getattr(selection, name)) for name in _SELECTION_VALUES}
        arrays |= {f"selection_{name}": getattr(selection, name) for name in _SELECTION_ARRAYS}
    return record, arrays


def _read_result(record: Record, arrays: Arrays) -> MAPResult:
    schema, classes, prior = _read_shared(record, arrays)
    fields = {name: decode(record[name]) for name in _RESULT_VALUES}
    fields |= {name: decode_all(record[name]) for name in _RESULT_LABELS}
    selection = None
    if (stored := record["selection"]) is not None:
        parts = {name: decode(stored[name]) for name in _SELECTION_VALUES}
        parts |= {name: arrays[f"selection_{name}"] for name in _SELECTION_ARRAYS}
        selection = Selection(**parts)
    return MAPResult(
        schema=schema,
        classes=classes,
        family=make_likelihood(record.get("family"), classes).name,
        prior=prior,
        shape=np.array(shape) if isinstance(shape := record.get("shape"), list) else shape,
        effects=arrays.get("effects"),
        concordance=record.get("concordance"),
        background_share=record.get("background_share"),
        baseline=arrays.get("baseline"),
        extent=Extent(*arrays["extent"].reshape(3, len(arrays["coef"])))
        if "extent" in arrays
        else None,
        events=tuple(arrays["events"].tolist()) if "events" in arrays else None,
        **labelled(
            schema,
            classes,
            arrays["coef"],
            decode(record["intercept"]),
            arrays.get("sparse_coef"),
            arrays.get("cluster_sd"),
        ),
        log_posterior=arrays["log_posterior"],
        selection=selection,
        **fields,
    )


def _write_shared(likelihood: Likelihood, prior: priors.Prior, shape: Any) -> Record:
    classes = likelihood.classes
    if type(prior) not in _PRIORS.values():
        raise TypeError(
            f"Cannot save the custom prior {type(prior).__name__}: the file holds no code. Use "
            "pickle, or the EPGIGPrior with the same gig_parameters()."
        )
    return {
        "family": likelihood.name,
        **({} if shape is None else {"shape": np.asarray(shape, float).tolist()}),
        "classes": None if classes is None else encode_all(classes),
        "classes_dtype": None if classes is None else classes.dtype.name,
        "prior": prior.name,
        "hyperparameters": {
            name: encode(float(value) if isinstance(value, float) else value)
            for name, value in prior.parameters.items()
        },
    }


def _read_shared(record: Record, arrays: Arrays) -> tuple[Schema, Any, priors.Prior]:
    classes = None
    if record["classes"] is not None:
        classes = np.fromiter(decode_all(record["classes"]), record["classes_dtype"])
    parameters = {name: decode(value) for name, value in record["hyperparameters"].items()}
    prior = _PRIORS[record["prior"]](**parameters)
    return read_schema(record, arrays), classes, prior
