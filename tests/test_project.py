"""The examples in the manual and the notebooks."""

import doctest
import re
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda p: p.name
)
def test_manual(page, monkeypatch):
    """Python blocks run, with the output that they show; links lead somewhere."""
    monkeypatch.chdir(ROOT)
    text = page.read_text(encoding="utf-8")
    blocks = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL))
    test = doctest.DocTestParser().get_doctest(blocks, {}, page.name, None, None)
    assert (
        doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(test).failed
        == 0
    )
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([\w./-]+\.\w+)[)#]", text))


def test_the_tutorial_lists_every_notebook():
    listed = re.findall(
        r"notebooks/(\w+)\.ipynb", (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    )
    assert sorted(listed) == sorted(path.stem for path in ROOT.glob("notebooks/*.ipynb"))


def test_the_commands_in_the_manual_run(command, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    lines = re.findall(r"(?m)^symqueue (\w+ examples/.*)", text)
    statuses = [int(line.startswith("audit")) for line in lines]  # the example paper has a slip
    assert len(lines) >= 3 and [command(*shlex.split(line))[0] for line in lines] == statuses


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.name)
def test_notebook_runs_and_typesets(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.outputs for cell in notebook.cells if cell.cell_type == "code"), "run make notebooks"
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("text/latex" in output.get("data", {}) for output in outputs)
