"""Refuse an allocation that cannot succeed, before the system swaps or kills the process."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

_ALWAYS_FITS = 1 << 24
_CGROUP = Path("/sys/fs/cgroup")
# Limit, statistics, and the statistic that counts memory the kernel cannot take back.
_CGROUP_FILES = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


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
    """Return the bytes left under the machine's, the container's and the process's limits."""
    import psutil

    room = [psutil.virtual_memory().available]
    for limit, statistics, key in _CGROUP_FILES:
        with suppress(OSError, ValueError, KeyError):  # no such file, or the limit is "max"
            used = dict(map(str.split, (_CGROUP / statistics).read_text().splitlines()))[key]
            room.append(int((_CGROUP / limit).read_text()) - int(used))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (soft := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            room.append(soft - process.memory_info().vms)
    return max(min(room), 0)


def _size(n_bytes: float) -> str:
    for unit, size in ("TB", 1e12), ("GB", 1e9):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{n_bytes / 1e6:.0f} MB"
