"""Run the Python blocks of the README and the manual: in order, in one namespace per page."""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run(page):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        # Blank lines in front make a traceback give the page's own line numbers.
        source = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(source, str(page), "exec"), namespace)
    plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    warnings.simplefilter("error", UserWarning)
    everything = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
    for page in [Path(name).resolve() for name in sys.argv[1:]] or everything:
        print(page.name, flush=True)
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            contextlib.redirect_stdout(io.StringIO()),
        ):
            run(page)
