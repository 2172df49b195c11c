"""The progress bar of all long work."""

from __future__ import annotations

import threading


class Progress:
    """A bar that appears once the work has taken `patience` seconds.

    A thread draws it, so that it moves while a kernel compiles.
    """

    def __init__(
        self, description: str, show: bool, patience: float = 1.0, compiles: bool = True
    ) -> None:
        self._compiles = compiles
        self.description, self.done = description, 0
        self.total: int | None = None
        self._patience, self._finished = patience, threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True) if show else None

    def __enter__(self) -> Progress:
        if self._thread:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        if self._thread:
            self._thread.join()

    def finish(self) -> None:
        """Count all steps as done, for work that may need fewer than its `total`."""
        self.done = self.total = self.total or 1

    def _draw(self) -> None:
        if self._patience and self._finished.wait(self._patience):
            return
        from rich import progress
        from rich.console import Console

        with progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as bar:
            task, finished = bar.add_task("", total=None), False
            while not finished:
                finished = self._finished.wait(0.25)
                label = self.description + " (compiling, if this is the first use)" * (
                    self._compiles and not self.done
                )
                bar.update(task, description=label, total=self.total, completed=self.done)
                bar.refresh()
