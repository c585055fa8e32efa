"""Sphinx's settings for `make docs`. The site is the README, the pages that it lists, and a reference."""

import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import symqueue

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "docs" / "reference"

project, release = "symqueue", symqueue.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/reference/*.rst", "notebooks/*.ipynb"]
html_theme, html_title, html_show_copyright = "furo", project, False
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_math_renderer = "mathml"  # browsers typeset it themselves, so the site needs no network
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` stores their output

autodoc_default_options = {"members": True, "inherited-members": "BaseException", "undoc-members": False}
autodoc_typehints = "none"


def write_reference() -> None:
    shutil.rmtree(REFERENCE, ignore_errors=True)
    REFERENCE.mkdir()
    for name in symqueue.__all__:
        kind = "class" if inspect.isclass(getattr(symqueue, name)) else "function"
        page = f"{name}\n{'=' * len(name)}\n\n.. auto{kind}:: symqueue.{name}\n"
        (REFERENCE / f"{name}.rst").write_text(page, encoding="utf-8")


def contents(caption: str, pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""])


def add_contents(app: object, name: str, source: list[str]) -> None:
    if name == root_doc:
        for caption, table in re.findall(r"(?m)^\| (\w+) \| \|\n((?:\|.*\n)+)", source[0]):
            source[0] += contents(caption, re.findall(r"(?m)^\| \[.*?\]\(([\w/-]+)\.md\)", table))
        tutorial = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
        source[0] += contents("Notebooks", re.findall(r"(notebooks/\w+)\.ipynb", tutorial))
        source[0] += contents("Classes and functions", [f"docs/reference/{x}" for x in symqueue.__all__])


def show_gallery_files(app: object, name: str, source: list[str]) -> None:
    """Print each queue's file under its link, without the two comments that the page already has."""
    if name == "docs/gallery":
        include = r"\g<0>\n\n```{literalinclude} \1\n:language: toml\n:lines: 3-\n```"
        source[0] = re.sub(r"(?m)^\[\w+\.toml\]\((.*)\)$", include, source[0])


def write_inline_math(writer, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_display_math(writer, node: nodes.math_block) -> None:
    latex = node.astext().replace("{aligned}", "{split}")  # the converter knows only the second name
    latex = latex.replace(r"\tag", r"\qquad\tag")
    writer.body.append(f'<div class="math">{convert(latex, display="block")}</div>')
    raise nodes.SkipNode


def add_front_page(app, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app) -> None:
    write_reference()
    app.add_html_math_renderer("mathml", (write_inline_math, None), (write_display_math, None))
    app.connect("source-read", add_contents)
    app.connect("source-read", show_gallery_files)
    app.connect("build-finished", add_front_page)
