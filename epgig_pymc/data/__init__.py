"""Checks, encoding, scaling and names: from what the user has to finite numbers."""

from epgig_pymc.data.build import build_dataset
from epgig_pymc.data.dataset import UNPENALIZED, Dataset
from epgig_pymc.data.labels import as_coordinates, as_index
from epgig_pymc.data.rows import NewRows, new_rows
from epgig_pymc.data.schema import Schema
from epgig_pymc.data.vectors import check_offset
from epgig_pymc.likelihoods import check_family

__all__ = [
    "UNPENALIZED",
    "Dataset",
    "NewRows",
    "Schema",
    "as_coordinates",
    "as_index",
    "build_dataset",
    "check_family",
    "check_offset",
    "new_rows",
]
