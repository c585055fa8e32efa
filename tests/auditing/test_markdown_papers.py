"""Markdown, Quarto, notebooks and OCR output, and the printed numbers of equations."""

import json
import os
import random

import pytest
from test_fuzzing import damaged

import symqueue as sq
from symqueue.auditing.source.paper import read_paper

SLIP = "(a+b)^2 = a^2 + b^2 + ab"
NOTES = r"""---
title: "$t = 0$"
---
# Waiting

About 50% of them wait, at $5 or $10 each, so $a = 1$. Not `$b = 2$`, <!-- $c = 3$ --> nor \$d = 4\$.

```python
print("$e = 5$")
```

    cost = 6

```math
f = 7
```

> Quoted
> $$
> g = 8
> - 1
> $$

- an item with \(h_1 * h_2 = 9\) and \[1\]
$$
i
=
10%
$$ {#eq-ten}

**Lemma 2.** *It holds $\newcommand{\R}{\rho}$ that $\R = 11$.*

| $x$ | $L$ |
|---|---|
| 0.5 | 1.00 |
"""


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    return save


def signs(paper):
    return [p.place(k) for p in paper.passages for k, sign in enumerate(p.text) if sign == "="]


def notebook(*cells):
    cells = [{"cell_type": kind, "metadata": {}, "source": source} for kind, source in cells]
    return json.dumps({"nbformat": 4, "nbformat_minor": 4, "metadata": {}, "cells": cells})


@pytest.mark.parametrize("name", ["notes.md", "notes.qmd", "notes.txt"])
def test_the_formulas_of_markdown_are_found_and_nothing_else(saved, name):
    paper = read_paper(saved(name, NOTES))
    assert ["".join(p.text.split()) for p in paper.passages] == [
        "a=1", "f=7", "g=8-1", "h_1*h_2=9", r"\label{eq-ten}i=10\%", r"\rho=11", "x", "L",
    ]  # fmt: skip
    assert [place.line for place in signs(paper)] == [6, 15, 20, 24, 27, 31]
    assert [block.kind for block in paper.passages[5].blocks] == ["section", "lemma"]
    assert [[cell.text.strip() for cell in row] for row in paper.tables[0].rows][1] == ["0.5", "1.00"]


@pytest.mark.parametrize(
    "layout",
    [
        r"$$(7) \quad X$$", r"$$X, \quad (7)$$", r"$$X \tag{7}$$", "$$X$$ (7)", "$$X$$\n(7)", "(7) $$X$$",
        "$$X$$\n\n$$(7)$$", "$$X$$\n\n(7)", r"\[X\] (7)", r"$$\begin{aligned} X \end{aligned} \qquad (7)$$",
    ],
)  # fmt: skip
def test_the_number_that_ocr_writes_is_no_factor(saved, layout):
    paper = read_paper(saved("scan.txt", f"Thus\n\n{layout.replace('X', 'a = b')}\n\nBy (7) and Eq. 8, $c$."))
    assert [place.equation for place in signs(paper)] == ["7"]
    assert "(7)" not in paper.passages[0].text and r"\eqref{7} and Eq. \eqref{8}" in paper.passages[1].before


def test_a_slip_in_a_notebook_has_its_cell_and_line(saved):
    cells = [("code", "x = '$1 = 2$'"), ("markdown", ["90% is done.\n", f"Hence $${SLIP}$$ (4)"])]
    result = sq.audit(saved("work.ipynb", notebook(*cells)))
    assert [(s.file, s.cell, s.line, s.equation, s.outcome) for s in result] == [
        ("work.ipynb", 2, 2, "4", "suspect")
    ]
    assert str(result).startswith("work.ipynb:cell 2:2: suspect")


@pytest.mark.parametrize("text", ["", "[]", '{"cells": 3}', notebook(("markdown", 5))])
def test_a_damaged_notebook_is_refused(saved, text):
    with pytest.raises(sq.InputError, match="work.ipynb.*not a Jupyter notebook"):
        read_paper(saved("work.ipynb", text))


E = r"\begin{equation}a=b\end{equation}"


@pytest.mark.parametrize(
    "preamble, body, expected",
    [
        ("", rf"{E}\[a=b\]\begin{{align*}}a=b\end{{align*}}$a=b$ {E}", "1 - - - 2"),
        ("", r"\begin{align}a&=b\nonumber\\&=c\\d&=e\notag\\f&=g\tag{A}\\h&=i\end{align}", "1 1 - A 2"),
        ("", r"\begin{equation}\begin{split}a&=b\\c&=d\end{split}\end{equation}", "1 1"),
        ("", rf"\begin{{subequations}}{E}{E}\end{{subequations}}{E}", "1a 1b 2"),
        (r"\numberwithin{equation}{section}",
         rf"\section{{A}}{E}\section*{{B}}{E}\appendix\section{{C}}{E}", "1.1 1.2 A.1"),
        ("", rf"\setcounter{{equation}}{{4}}\renewcommand\theequation{{S\arabic{{equation}}}}{E}", "S5"),
        ("", rf"\chapter{{A}}{E}\section{{B}}{E}\chapter{{C}}{E}", "1.1 1.2 2.1"),
        ("", rf"{E}\ifpdf {E}\fi {E}", "1 - -"),
    ],
)  # fmt: skip
def test_an_equation_has_the_number_that_latex_prints(saved, preamble, body, expected):
    source = rf"\documentclass{{report}}{preamble}\begin{{document}}{body}\end{{document}}"
    assert " ".join(p.equation or "-" for p in signs(read_paper(saved("main.tex", source)))) == expected


def test_damaged_markdown_gives_a_paper_or_our_own_error(saved):
    draw = random.Random(1)
    for _ in range(int(os.environ.get("FUZZ_ROUNDS", "150"))):
        name, text = draw.choice([("a.md", NOTES), ("a.ipynb", notebook(("markdown", NOTES)))])
        try:
            assert all(place.line > 0 for place in signs(read_paper(saved(name, damaged(text, draw)))))
        except sq.InputError as error:
            assert str(error)
