"""Runs the notebooks, stores their output, and draws the manual's plot. Run `make notebooks`."""

from pathlib import Path

import nbclient
import nbformat
import numpy as np

import symqueue as sq

DOCS = Path(__file__).parent

for path in sorted((DOCS.parent / "notebooks").glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, record_timing=False).execute()
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
    nbformat.write(notebook, path)

wait = sq.MMPP_G_1("[-a a; b -b]", [0, "lambda"], "exponential(mu)").mean_wait()
curves = {f"a = b = {rate}": wait.subs(a=rate, b=rate) for rate in (0.2, 1, 5)}
sq.plot(curves, mu=1, lambda_=np.linspace(0.1, 1.7)).figure.savefig(DOCS / "mean_wait.png", dpi=90)
