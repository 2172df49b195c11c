"""A file is whole or refused, and holds nothing but numbers and text."""

import errno
import json
import os

import h5py
import numpy as np
import pytest
import xarray as xr

import epgig_pymc as eg
from epgig_pymc._storage import container

X = np.random.default_rng(0).normal(size=(20, 3))
Y = np.arange(20.0)


@pytest.fixture
def path(tmp_path):
    eg.save(eg.SparseRegression(X, Y), tmp_path / "größe.nc")
    return tmp_path / "größe.nc"


def rewrite(path, change):
    dataset = xr.load_dataset(path)
    change(dataset)
    dataset.to_netcdf(path, engine="h5netcdf")


def test_the_file_is_plain_netcdf(path):
    dataset = xr.load_dataset(path)
    assert dataset.attrs["format_version"] == 1
    assert json.loads(dataset.attrs["metadata"])["columns"] == ["x0", "x1", "x2"]
    assert {variable.dtype.kind for variable in dataset.values()} == {"f", "i"}
    np.testing.assert_array_equal(dataset["X"], X)


def test_a_flipped_bit_anywhere_is_refused_or_harmless(path):
    whole = path.read_bytes()
    sealed = len(whole) - container._SEAL_SIZE
    for at in [*range(0, sealed, 37), len(whole) - 1]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        with pytest.raises(ValueError, match="is damaged"):
            eg.load(path)
    path.write_bytes(whole[:sealed] + b"?" + whole[sealed + 1 :])
    np.testing.assert_array_equal(eg.load(path)._problem.data.X, X)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.95])
def test_a_file_cut_short(path, share):
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(ValueError, match="is damaged"):
        eg.load(path)


def test_a_faithful_rewrite_by_another_tool_loads(path):
    rewrite(path, lambda dataset: None)
    np.testing.assert_array_equal(eg.load(path)._problem.data.X, X)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d["y"].values.put(3, 7.0),
        lambda d: d.__delitem__("weights"),
        lambda d: d.attrs.pop("checksum"),
        lambda d: d.attrs.update(format_version="one"),
        lambda d: d.attrs.update(metadata=d.attrs["metadata"].replace("x1", "x7")),
    ],
)
def test_changed_contents(path, change):
    rewrite(path, change)
    with pytest.raises(ValueError, match="is damaged"):
        eg.load(path)


def test_inconsistent_contents(path):
    record, arrays = container.read(path)
    container.write(path, record, {**arrays, "X": X[1:]})
    with pytest.raises(ValueError, match="damaged: its contents are inconsistent"):
        eg.load(path)


def test_a_newer_format(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"newer format version 99.*Upgrade"):
        eg.load(path)
    container.write(path, {}, {}, version=5)
    with pytest.raises(ValueError, match="newer format version 5"):
        eg.load(path)


def test_files_of_other_programs(path):
    xr.Dataset({"a": ("i", Y)}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match=r"not written by epgig_pymc\.save.*from_netcdf"):
        eg.load(path)
    path.write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="not a netCDF-4 file"):
        eg.load(path)
    with pytest.raises(FileNotFoundError):
        eg.load(path.with_name("absent.nc"))


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, monkeypatch, error):
    def fail(descriptor):
        raise error

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error)):
        eg.save(eg.SparseRegression(2 * X, Y), path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_full_disk_names_the_users_file(path, share):
    """A limit on the size of files makes the system refuse writes just as a full disk does."""
    resource = pytest.importorskip("resource")
    before, model = path.read_bytes(), eg.SparseRegression(2 * X, Y)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError) as caught:
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(before)), limits[1]))
        try:
            eg.save(model, path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG and caught.value.filename == str(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_folder_that_refuses_the_file_names_the_users(path, monkeypatch):
    def refuse(self, *_):
        raise PermissionError(errno.EACCES, "Permission denied", str(self))

    with monkeypatch.context() as patch, pytest.raises(PermissionError, match=r"denied: .*größe"):
        patch.setattr(type(path), "open", refuse)
        eg.save(eg.SparseRegression(X, Y), path)


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_overwriting_keeps_links_and_permissions(path):
    path.chmod(0o600)
    link = path.with_name("latest.nc")
    link.symlink_to(path)
    eg.save(eg.SparseRegression(2 * X, Y), link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    np.testing.assert_array_equal(eg.load(path)._problem.data.X, 2 * X)


def test_bad_destinations(tmp_path):
    model = eg.SparseRegression(X, Y)
    with pytest.raises(FileNotFoundError, match="absent does not exist"):
        eg.save(model, tmp_path / "absent" / "model.nc")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        eg.save(model, tmp_path)
    with pytest.raises(TypeError, match="object comes first"):
        eg.save(tmp_path / "model.nc", model)
