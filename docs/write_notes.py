"""Typesets the two notes that writing.md links to. Run `make notes`."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import symqueue as sq

DOCS = Path(__file__).parent
NOTES = {
    "m_g_1_retrials": ("Retrials", ["E[n]", "E[z^n]"]),
    "working_vacations": ("Working vacations", ["E[n]", "P[n == 0]"]),
}

for name, (title, queries) in NOTES.items():
    queue = sq.load(DOCS.parent / "examples" / "queues" / f"{name}.toml")
    with tempfile.TemporaryDirectory() as folder:
        source = sq.document(queue, *map(queue.ask, queries), title=title)
        Path(folder, "note.tex").write_text(source, encoding="utf-8")
        subprocess.run(["pdflatex", "-interaction=batchmode", "note.tex"], cwd=folder, check=True)
        shutil.copy(Path(folder, "note.pdf"), DOCS / "notes" / f"{name}.pdf")
