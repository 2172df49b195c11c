"""Refuse an allocation that cannot succeed, before the system swaps or kills the process."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_ALWAYS_FITS = 1 << 24
_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
# For cgroup v2 and v1: the controller's name, which is also its folder; the limit; and the
# statistic that counts memory the kernel cannot take back.
_CGROUP_VERSIONS = (("", "memory.max", "anon"), ("memory", "memory.limit_in_bytes", "total_rss"))


def require_memory(n_bytes: float, what: str, cure: str) -> None:
    """Raise MemoryError if `n_bytes` more are not available.

    The message reads "`what` needs 80 GB of memory, but 7.5 GB is available. `cure`".
    """
    if n_bytes > _ALWAYS_FITS and n_bytes > (available := available_memory()):
        raise MemoryError(
            f"{what[:1].upper()}{what[1:]} needs {_size(n_bytes)} of memory, but "
            f"{_size(available)} is available. {cure[:1].upper()}{cure[1:].rstrip('.')}."
        )


def available_memory() -> int:
    """Return the bytes left under the limits of the machine, the cgroups and the process."""
    import psutil

    room = [psutil.virtual_memory().available]
    for controller, limit, key in _CGROUP_VERSIONS:
        for folder in _cgroups(controller):
            with suppress(OSError, ValueError, KeyError):  # no such file, or the limit is "max"
                used = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))[key]
                room.append(int((folder / limit).read_text()) - int(used))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (soft := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            room.append(soft - process.memory_info().vms)
    return max(min(room), 0)


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of its ancestors: each may hold a limit."""
    mount, parts = _CGROUP / controller, PurePosixPath("/").parts
    with suppress(OSError, ValueError):  # not Linux
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                parts = PurePosixPath(path).parts
    # A container may be told its path on the host, but have only the end of that path mounted.
    tails = (parts[start:] for start in range(1, len(parts) + 1))
    own = next((tail for tail in tails if os.path.isdir(mount.joinpath(*tail))), ())
    for depth in range(len(own) + 1):
        yield mount.joinpath(*own[:depth])


def _size(n_bytes: float) -> str:
    for unit, size in ("TB", 1e12), ("GB", 1e9):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{n_bytes / 1e6:.0f} MB"
