"""Give other processes an object whose arrays they map from one file, instead of receiving them."""

from __future__ import annotations

import mmap
import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import cloudpickle  # a worker cannot import the classes that the user's script defines

_ALIGNMENT = 64  # a cache line


class Shared(NamedTuple):
    """A pickle, and where its arrays lie in a file. With no `spans` it holds them itself."""

    pickled: bytes
    path: Path | None = None
    spans: tuple[slice, ...] = ()

    def load(self) -> Any:
        """Return the object. What a process writes to its arrays stays in that process."""
        if not self.path:
            return pickle.loads(self.pickled)
        with self.path.open("rb") as file:
            # Read-only arrays would make Numba compile every kernel a second time.
            mapped = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        return pickle.loads(self.pickled, buffers=[mapped[span] for span in self.spans])


@contextmanager
def share(value: Any) -> Iterator[Shared]:
    """Yield a small stand-in for `value`, which loads for as long as this context lasts."""
    with ExitStack() as stack:
        try:
            folder = TemporaryDirectory(prefix="epgig_pymc-", ignore_cleanup_errors=True)
            shared = _write(value, Path(stack.enter_context(folder), "arrays"))
        except OSError:  # no room on disk, which costs only speed
            stack.close()
            shared = Shared(cloudpickle.dumps(value))
        yield shared


def _write(value: Any, path: Path) -> Shared:
    buffers: list[pickle.PickleBuffer] = []
    pickled, spans = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append), []
    with path.open("wb") as file:
        for buffer in buffers:
            start = file.tell()
            spans.append(slice(start, start + file.write(buffer.raw())))
            file.write(bytes(_ALIGNMENT - file.tell() % _ALIGNMENT))
    return Shared(pickled, path, tuple(spans))
