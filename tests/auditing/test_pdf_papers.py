"""Papers are typeset by pdflatex, and read back from the PDF."""

import os
import random
import re
import shutil
import subprocess

import pytest
from test_audit_report import MM1

import symqueue as sq
from symqueue.auditing.source.paper import read_paper

pytestmark = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
STYLES = {
    "cm": ("11pt", "amssymb"),
    "lm": ("10pt,twocolumn", "lmodern"),
    "times": ("12pt,leqno", "mathptmx"),
    "tx": ("10pt,fleqn", "txfonts"),
}
WORDS = "The customers who arrive while the server works must wait in the queue until their turn comes"


def typeset(folder, body, style="cm", preamble=""):
    options, package = STYLES[style]
    head = rf"\documentclass[{options}]{{article}}\usepackage{{amsmath,{package}}}{preamble}"
    source = rf"{head}\begin{{document}}{body}\end{{document}}"
    (folder / "main.tex").write_text(source, encoding="utf-8")
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "main"], cwd=folder, capture_output=True)
    if re.search(rb"File `\S+' not found|not loadable|Font \S+ at \d+ not found", run.stdout):
        pytest.skip("needs more of TeX's fonts")
    assert run.returncode == 0, run.stdout[-600:]
    return folder / "main.pdf"


def squeezed(text):
    return re.sub(r"\\(tag|label)\{[^{}]*\}|\\left|\\right|\\,|\s", "", text)


def random_sum(draw, depth, scripts=0):
    signs = ["", *draw.choices(["+", "-", r"\cdot "], k=draw.choice([0, 0, 1]))]
    return "".join(sign + random_term(draw, depth, scripts) for sign in signs)


def random_term(draw, depth, scripts):
    letter = draw.choice([*"bfjnpqxzLPVW", r"\lambda ", r"\mu ", r"\rho ", r"\theta ", r"\Phi "])
    plain = ["@", "@", "2@", "0.75", "@_{n}", "@_{i+1}^{2}", "@'(z)", r"\hat{@}", r"\bar{@}_{0}", "k!"]
    nested = [
        r"\frac{#}{#}", r"\frac{#}{#}", r"\sqrt{#}", r"\left(#\right)", r"\left[#\right]^{2}", "@(#)",
        "e^{%}", "@^{%}", r"\sum_{k=0}^{\infty}#", r"\int_{0}^{t}#\,dx", r"\lim_{s\to 0}#", r"\binom{n}{#}",
        r"\log(#)", r"\overline{#}", r"\sqrt[3]{#}", r"\prod_{i=1}^{n}#",
    ]  # fmt: skip
    form = draw.choice(nested if depth and draw.random() < 0.7 else plain[: 4 if scripts > 1 else None])

    def inner(found):
        return random_sum(draw, (depth - 1) * (found[0] == "#"), scripts + (found[0] == "%"))

    return re.sub("[#%]", inner, form.replace("@", letter))


@pytest.mark.parametrize("style", STYLES)
def test_random_formulas_are_read_back_as_they_were_typed_or_are_in_doubt(tmp_path, style):
    draw, typed, body = random.Random(style), [], ""
    for k in range(ROUNDS // 2):
        is_inline = k % 3 == 0
        typed.append(f"y_{{{k}}} = {random_sum(draw, 1 if is_inline else draw.choice([1, 2, 3]))}")
        text = f"${typed[-1]}$" if is_inline else rf"\[{typed[-1]}\]"
        body += f"{' '.join(WORDS.split()[: draw.randint(2, 17)])} {text} holds here.\n\n"
    sure = [squeezed(p.text) for p in read_paper(typeset(tmp_path, body, style)).passages if not p.doubt]
    sure = [text for text in sure if re.search(r"(?<![ki])=", text)]
    expected = set(map(squeezed, typed))
    assert [text for text in sure if text not in expected] == []
    assert len(sure) >= 0.9 * len(typed)


# Each layout has its reading, or None if every equation in it must be in doubt.
LAYOUTS = {
    r"\[x = \begin{cases} 1 & n = 0 \\ a & n > 0 \end{cases}\]": r"x=\begin{cases}1&n=0\\a&n>0\end{cases}",
    r"\[A = \begin{bmatrix} a & b \\ c & d \end{bmatrix}\]": r"A=\begin{bmatrix}a&b\\c&d\end{bmatrix}",
    r"\begin{multline} x = a + \Biggl(c \\ + e \Biggr) \end{multline}": r"x=a+(c\\+e)",
    r"\[x = \left.\frac{d}{dz} G(z)\right|_{z=1}\]": r"x=.\frac{d}{dz}G(z)|_{z=1}",
    r"\[\boxed{x = {B^*}'(0)} \quad \text{for all } n\]": r"x=B'^{*}(0)\quad\text{forall}n",
    r"by Lemma 2 $a = b$; $c \ne d$ (or $e = 0.5$) and $f = g$ [5], level 1 = 4": r"a=b c\ned e=0.5 f=g",
    r"so $P(\text{loss}) = \mathrm{Var}(X)$ holds": r"P(\mathrm{loss})=\mathrm{Var}(X)",
    r"\[D = \begin{vmatrix} a & b \\ c & d \end{vmatrix} = ad - bc\]": None,
    r"\[x = \begin{pmatrix} a \\ b \end{pmatrix}\]": None,
    r"\[x = \underbrace{a + b}_{c}\]": None,
    r"\[x = a \boxplus b\]": None,
    r"\[x = a\_b\]": None,
    r"\[x = a\,{}_1F_1(z)\]": None,
    r"\[x = \widehat{ab}\]": None,
    r"\[x = 2^{2^{2^{n}}}\]": None,
    r"\[x = \left. a + z\right|_{z=1}\]": None,
    r"\begin{align*} x &= a \intertext{to which we must also add} &+ c = y \end{align*}": None,
    r"so $x = y$\footnote{A note.} holds": None,
    r"so $a = b$ $c = d$ holds": None,
    r"so $x + \text{the mean cost} + 1 = y$ holds": None,
}


def test_a_layout_is_read_as_typed_or_is_in_doubt(tmp_path):
    body = "".join(f"{WORDS} {WORDS} {layout} {WORDS}.\\newpage\n" for layout in LAYOUTS)
    paper = read_paper(typeset(tmp_path, body))
    for page, (layout, expected) in enumerate(LAYOUTS.items(), 1):
        found = [p for p in paper.passages if p.places[0].page == page and re.search(r"=|\\ne", p.text)]
        assert found and " ".join(squeezed(p.text) for p in found if not p.doubt) == (expected or ""), layout


PAPER = rf"""\section{{The model}} {WORDS}. Let $\rho = \lambda/\mu$. {WORDS}. Hence
\begin{{align}} \frac{{\rho}}{{1-\rho}} &= \frac{{\lambda}}{{\mu-\lambda}} \nonumber \\
&= \frac{{\mu}}{{\mu+\lambda}} - 1. \end{{align}}
\newpage \begin{{table}}[h] \centering \caption{{The mean number for $\mu = 2$.}}
\begin{{tabular}}{{|c|c|}} \hline $\lambda$ & $L$ \\ \hline 1 & 1.00 \\ 1.5 & 3.50 \\ \hline \end{{tabular}}
\end{{table}}"""


def test_the_pdf_has_the_outcomes_and_the_numbers_of_its_source(tmp_path):
    pdf = typeset(tmp_path, PAPER)
    source, result = (sq.audit(path, claims=MM1) for path in (tmp_path / "main.tex", pdf))
    assert [(s.outcome, s.reading, s.equation) for s in result] == [
        (s.outcome, s.reading, s.equation) for s in source
    ]
    assert [(step.page, step.equation) for step in result.suspects] == [(1, "1"), (2, None)]
    assert "main.pdf:page 1:(1): suspect" in str(result) and "read from the page as" in str(result)


def test_a_formula_in_doubt_is_neither_suspect_nor_confirmed(tmp_path):
    body = rf"{WORDS}. Hence $1 + 1 = 2^3$\footnote[3]{{A note.}} and \[\frac{{a}}{{a}} = 1 \boxplus\]"
    result = sq.audit(typeset(tmp_path, body))
    assert [step.outcome for step in result] == ["unchecked"] * 2
    assert all("not read with certainty" in step.reason for step in result)


def test_a_formula_goes_on_past_the_end_of_a_page(tmp_path):
    body = rf"\pagestyle{{headings}}{WORDS} $x = a + \pagebreak\linebreak b = c$ {WORDS}."
    assert [squeezed(p.text) for p in read_paper(typeset(tmp_path, body)).passages] == ["x=a+b=c"]


def test_the_numbers_of_lines_are_no_part_of_a_formula(tmp_path):
    numbered = (rf"\noindent {WORDS[:50]} $x = {k}$\hfill\rlap{{\tiny\quad {k}}}\par" for k in range(5, 10))
    paper = read_paper(typeset(tmp_path, "".join(numbered)))
    assert [(p.text, p.doubt, p.after.strip()[:1]) for p in paper.passages[:2]] == [
        ("x = 5", "", "T"), ("x = 6", "", "T"),
    ]  # fmt: skip


LOCK = b"/Encrypt<</Filter/Standard/V 1/R 2/P -4/O(%s)/U(%s)>>/Root" % (b"o" * 32, b"u" * 32)
PLAIN = r"\pdfcompresslevel=0 \pdfobjcompresslevel=0 "


@pytest.mark.parametrize(
    "body, change, message",
    [
        (r"\rule{5cm}{5cm}", bytes, "run an OCR tool"),
        (r"\pdfliteral{3 Tr} $x = 1$", bytes, "run an OCR tool"),
        (r"\count1=0 \loop x\newpage\ifnum\count1<300 \advance\count1 1 \repeat", bytes, "pages is past"),
        ("$x = 1$", lambda data: data[:900], "damaged"),
        ("$x = 1$", lambda data: b"words", "not a PDF"),
        ("$x = 1$", lambda data: data.replace(b"/Root", LOCK), "encrypted"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused(tmp_path, body, change, message):
    path = typeset(tmp_path, body, preamble=PLAIN)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(sq.SymqueueError, match=f"main.pdf.*{message}"):
        read_paper(path)


def test_a_page_whose_packed_text_is_damaged_is_refused(tmp_path):
    path = typeset(tmp_path, f"$x = 1$ {WORDS} " * 30)
    data = bytearray(path.read_bytes())
    data[data.index(b"endstream") - 30] ^= 1
    path.write_bytes(data)
    with pytest.raises(sq.InputError, match="damaged"):
        read_paper(path)


def test_glyphs_that_are_moved_or_lost_give_a_paper_or_our_own_error(tmp_path):
    draw = random.Random(1)
    body = " ".join(LAYOUTS) + "".join(rf"\[y = {random_sum(draw, 2)}\]" for _ in range(4))
    body += r"\begin{tabular}{cc} $p$ & $L$ \\ 0.1 & 2 \\ 0.2 & 3 \end{tabular}"
    path = typeset(tmp_path, body, preamble=PLAIN)
    data = path.read_bytes()
    for _ in range(ROUNDS // 5):
        damaged = bytearray(data)
        for at in draw.choices(range(data.index(b"endstream")), k=draw.choice([3, 30, 300])):
            damaged[at] = draw.choice(b"0123456789-" if data[at] in b"0123456789-" else data[at : at + 9])
        path.write_bytes(damaged)
        try:
            assert all(p.places[0].page for p in read_paper(path).passages)
        except sq.SymqueueError as error:
            assert "main.pdf" in str(error)


def test_a_heading_of_two_lines_is_one_heading(tmp_path):
    body = rf"\section{{Model}} {WORDS} $a = b$. \subsection{{{WORDS} {WORDS}}} {WORDS} $c = d$."
    first, second = read_paper(typeset(tmp_path, body)).passages
    assert [block.kind for block in second.blocks] == ["section", "subsection"]
    assert first.blocks == second.blocks[:1]
