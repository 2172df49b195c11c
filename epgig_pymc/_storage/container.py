"""A netCDF-4 file of JSON metadata and numeric arrays: versioned, checksummed, atomic."""

from __future__ import annotations

import hashlib
import io
import json
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
from numpy.typing import NDArray

from epgig_pymc._utils.memory import require_memory

FORMAT = "epgig-pymc"
FORMAT_VERSION = 4  # the newest

Arrays = dict[str, NDArray[Any]]
Record = dict[str, Any]

# HDF5 can hang or crash on a damaged file, so a hash of all its bytes follows them and is
# checked first. netCDF readers ignore this seal. Tools that rewrite the file drop it, and then
# the checksum of the contents is what remains.
_SEAL = b"\nepgig-pymc sha256 "
_SEAL_SIZE = len(_SEAL) + 64
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHUNK = 1 << 20


def write(path: Path, metadata: dict[str, Any], arrays: Arrays, version: int = 1) -> None:
    """Write beside `path` and rename, so that it holds the old file or the new, never a part."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: the folder {path.parent} does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save to {path}: it is a folder. Name a file in it.")
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot save to {path}: it is not a regular file.")
    size = sum(array.nbytes for array in arrays.values())
    require_memory(size, f"saving {path}", "Free some memory, or save the fit without its model")
    image = _image(json.dumps(metadata, allow_nan=False), arrays, version)
    try:
        _replace(target, image)
    except OSError as error:  # it names the temporary file, or none
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def _image(text: str, arrays: Arrays, version: int) -> io.BytesIO:
    """Return the file's bytes. HDF5 gets no real file, since it crashes after a failed write."""
    stream = io.BytesIO()
    with h5netcdf.File(stream, "w") as file:
        file.attrs["format"] = FORMAT
        file.attrs["format_version"] = version
        file.attrs["metadata"] = text
        file.attrs["checksum"] = _checksum(text, arrays)
        for name, array in arrays.items():
            dims = tuple(f"{name}_dim_{axis}" for axis in range(array.ndim))
            file.dimensions.update(zip(dims, array.shape, strict=True))
            file.create_variable(name, dims, data=array)
    stream.write(_SEAL + _hash(stream, stream.seek(0, os.SEEK_END)))
    return stream


def _replace(target: Path, image: io.BytesIO) -> None:
    partial = target.with_name(f".epgig-{uuid.uuid4().hex}.tmp")
    stream = partial.open("xb")
    try:
        with stream:
            stream.write(image.getbuffer())
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def read(path: Path) -> tuple[dict[str, Any], Arrays]:
    """Return what `write` was given, or raise ValueError."""
    with path.open("rb") as stream:
        _check_bytes(path, stream)
        try:
            with h5netcdf.File(stream, "r") as file:
                attrs = dict(file.attrs)
                ours = str(attrs.get("format")) == FORMAT
                readable = ours and 1 <= int(attrs["format_version"]) <= FORMAT_VERSION
                arrays = _read_arrays(path, file) if readable else {}
        except MemoryError:
            raise
        except Exception as error:  # HDF5 reports damage under many types
            raise damaged(path, "it is cut short or cannot be read as netCDF") from error
    if not ours:
        raise ValueError(
            f"{path} was not written by epgig_pymc.save. For draws, use arviz.from_netcdf."
        )
    if (version := int(attrs["format_version"])) > FORMAT_VERSION:
        raise ValueError(
            f"{path} has the newer format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade epgig-pymc."
        )
    text = str(attrs.get("metadata"))
    if not readable or str(attrs.get("checksum")) != _checksum(text, arrays):
        raise damaged(path, "its contents do not match their checksum")
    return json.loads(text), arrays


def damaged(path: Path, why: str) -> ValueError:
    """Return the error for a file that cannot be trusted."""
    return ValueError(f"{path} is damaged: {why}. Restore it from a copy, or save it again.")


def _check_bytes(path: Path, stream: Any) -> None:
    signature = stream.read(len(_SIGNATURE))
    size = stream.seek(0, os.SEEK_END)
    stream.seek(max(size - _SEAL_SIZE, 0))
    seal = stream.read()
    if seal.startswith(_SEAL) and seal[len(_SEAL) :] != _hash(stream, size - _SEAL_SIZE):
        raise damaged(path, "its bytes do not match their checksum")
    if signature != _SIGNATURE:
        raise ValueError(
            f"{path} is not a netCDF-4 file: it is damaged, or was not written by epgig_pymc.save."
        )
    stream.seek(0)


def _read_arrays(path: Path, file: Any) -> Arrays:
    size = sum(np.prod(v.shape, dtype=float) * v.dtype.itemsize for v in file.variables.values())
    require_memory(size, f"loading {path}", "Load it on a larger machine")
    arrays = {name: variable[...] for name, variable in file.variables.items()}
    if any(array.dtype.kind not in "if" for array in arrays.values()):
        raise TypeError("Only numbers are stored.")
    return arrays


def _hash(stream: Any, size: int) -> bytes:
    """Return the hexadecimal SHA-256 of the first `size` bytes, and stop after them."""
    digest = hashlib.sha256()
    stream.seek(0)
    for start in range(0, size, _CHUNK):
        digest.update(stream.read(min(_CHUNK, size - start)))
    return digest.hexdigest().encode()


def _checksum(text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(text.encode(errors="replace"))
    for name, array in sorted(arrays.items()):
        little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        digest.update(f"\n{name} {little.dtype.str} {list(array.shape)}\n".encode())
        digest.update(little.data)
    return digest.hexdigest()
