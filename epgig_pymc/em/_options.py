"""Argument checks and the progress bar that the entry points share."""

from __future__ import annotations

import math
import threading
from numbers import Integral, Real
from typing import Any

_PATIENCE = 1.0  # seconds before a progress bar appears


def check_count(name: str, value: Any) -> int:
    """Return `value` if it is a positive integer."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a positive integer; got {value!r}.")
    return int(value)


def check_positive(name: str, value: Any, below: float = math.inf) -> float:
    """Return `value` if it is a number between 0 and `below`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        limit = "and finite" if below == math.inf else f"and below {below:g}"
        raise ValueError(f"{name} must be positive {limit}; got {value!r}.")
    return float(value)


class Progress:
    """A progress bar that shows only if the work turns out to take long."""

    def __init__(self, description: str, show: bool) -> None:
        self._description, self._done = description, 0
        self.total: int | None = None
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True) if show else None

    def __enter__(self) -> Progress:
        if self._thread:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        if self._thread:
            self._thread.join()

    def expect(self, total: int) -> None:
        """Set the number of steps."""
        self.total = total

    def advance(self, steps: int) -> None:
        """Count steps as done."""
        self._done += steps

    def _draw(self) -> None:
        if self._finished.wait(_PATIENCE):
            return
        from rich import progress
        from rich.console import Console

        columns = progress.TextColumn("{task.description}"), progress.BarColumn()
        with progress.Progress(
            *columns,
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as bar:
            task = bar.add_task("Preparing EM (compiles on first use)", total=None)
            while not self._finished.wait(0.2):
                if self.total is not None:
                    bar.update(task, description=self._description, total=self.total)
                bar.update(task, completed=self._done, refresh=True)
            bar.update(task, description=self._description, total=1, completed=1, refresh=True)
