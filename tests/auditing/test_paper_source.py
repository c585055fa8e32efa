"""From LaTeX files to passages of mathematics, with the lines on which the author typed them."""

import pytest

import symqueue as sq
from symqueue.auditing.source.paper import read_paper


@pytest.fixture
def paper(tmp_path, monkeypatch):
    folder = tmp_path / "paper"
    folder.mkdir()
    monkeypatch.chdir(folder)

    def write(source, preamble=None, **files):
        for name, text in {"main.tex": source, **{k.replace("_", "."): v for k, v in files.items()}}.items():
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_paper("main.tex", preamble)

    return write


def texts(found):
    return [" ".join(passage.text.split()) for passage in found.passages]


def signs(found):
    return [tuple(p.place(k))[:2] for p in found.passages for k, c in enumerate(p.text) if c == "="]


def test_every_kind_of_mathematics_is_found_and_nothing_else(paper):
    source = r"""\documentclass{article}\title{$no$}\begin{document} \$5 % $no$
    $a$ \(b\) $$c$$ \[d\] \begin{alignat*}{2}e\end{alignat*} \verb|$no$| $f \text{ if $g$}$
    \begin{verbatim}$no$\end{verbatim} \iffalse $no$ \ifx ab \fi $no$ \else $h$\fi $i$$j$
    \end{document} $no$"""
    assert texts(paper(source)) == ["a", "b", "c", "d", "e", r"f \text{ if $g$}", "h", "i", "j"]


@pytest.mark.parametrize(
    "definition, call, expected",
    [
        (r"\newcommand{\f}[2][n]{#2_#1}", r"$\f{x} \f[k]y$", "x_n y_k"),
        (r"\def\f(#1,#2){#1/#2}", "$\\f({a,b},c)$", "a,b/c"),
        (r"\def\l{\lambda}\newcommand\g[1]{#1x}", r"$\g\l$", r"\lambda x"),
        (r"\DeclareMathOperator*{\Var}{Var}", r"$\Var X$", r"\operatorname{Var} X"),
        (r"\DeclarePairedDelimiter\abs{|}{|}", r"$\abs*{x}$", r"\left| x \right|"),
        (r"\let\old\sqrt\renewcommand{\sqrt}[1]{\old{#1}}", r"$\sqrt{\sqrt2}$", r"\sqrt{\sqrt{2}}"),
        (r"\newcommand{\be}{\begin{equation}}\def\ee{\end{equation}}", r"\be x \ee", "x"),
        (r"\newenvironment{eq}{\[}{\]}", r"\begin{eq}x\end{eq}", "x"),
        (r"\newcommand{\r}{\ensuremath{\rho}}\providecommand{\r}{r}", r"$2\r$", r"2\rho"),
        (r"\NewDocumentCommand\f{O{1} m}{#2^#1}", r"$\f{x}$", "x^1"),
    ],
)
def test_macros_are_expanded(paper, definition, call, expected):
    assert texts(paper(definition + call)) == [expected]


def test_a_sign_has_the_line_on_which_it_was_typed(paper):
    main = "\\usepackage{amsmath,mine}\n\\input{part}\n\\input missing\n\\eq{a\n=b}{c}"
    part = "% caf\xe9\r\n\\begin{align}\r\nx &= 1 \\\\ % y = 2\r\n&= 3\\end{align}".encode("latin-1")
    found = paper(main, mine_sty="\\newcommand{\\eq}[2]{\\[#1\n\n=#2\\]} $no = 1$", part_tex=part)
    assert signs(found) == [("part.tex", 3), ("part.tex", 4), ("main.tex", 5), ("main.tex", 4)]
    assert found.warnings == ("main.tex:3: missing was not found",)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "cp1252", "utf-16", "utf-16-be"])
def test_a_formula_is_the_same_in_each_encoding(paper, encoding):
    assert texts(paper("Café $2 × µ$".encode(encoding))) == ["2 × µ"]


def test_a_passage_knows_its_words_labels_and_blocks(paper):
    source = r"\section{A} Let $x$ be \begin{proof}so \[y\label{k}\] holds\end{proof}\section{B}$z$"
    x, y, z = paper(source).passages
    assert y.before.endswith(r"Let $x$ be \begin{proof}so ") and y.after.startswith(" holds")
    assert y.labels == [(1, "k")] and [b.kind for b in y.blocks] == ["section", "proof"]
    assert x.blocks == y.blocks[:1] != z.blocks


def test_a_table_has_its_cells(paper):
    (table,) = paper("\\begin{tabular}{cc} $\\rho$ & L\\\\\n0.5 & 1.0\\end{tabular}").tables
    assert [[cell.text.strip() for cell in row] for row in table.rows] == [[r"$\rho$", "L"], ["0.5", "1.0"]]
    assert table.rows[1][1].place(1).line == 2


def test_a_stray_dollar_costs_one_paragraph(paper):
    found = paper("It costs $5.\n\nBut $a = b$.")
    assert texts(found) == ["a = b"] and "never closed" in found.warnings[0]


@pytest.mark.parametrize(
    "source, message",
    [
        (r"\def\a{\b}\def\b{x\a}$\a$", "recursive"),
        (r"\def\a#1{\a{#1#1}}$\a{x}$", "recursive"),
        (r"\def\a#1{#1#1}$\a\a$", "recursive"),
        (r"\input{main}", "includes itself"),
        ("%PDF-1.5", "not LaTeX"),
    ],
)
def test_a_paper_without_an_end_is_refused(paper, source, message):
    with pytest.raises(sq.InputError, match=message):
        paper(source)


def test_a_file_outside_is_read_only_if_the_user_names_it(paper, tmp_path):
    (tmp_path / "outside.tex").write_text(r"\def\r{\rho} $secret$", encoding="utf-8")
    found = paper(r"\input{../outside} $\r$")
    assert texts(found) == [r"\r"] and "outside the paper's folder" in found.warnings[0]
    assert texts(paper(r"$\r$", tmp_path / "outside.tex")) == [r"\rho"]


def test_a_subimport_starts_from_the_file_that_names_it(paper, tmp_path):
    inner = tmp_path / "paper" / "one"
    inner.mkdir()
    (inner / "index.tex").write_text(r"$a$ \subimport{./}{part}")
    (inner / "part.tex").write_text("$b$")
    found = paper(r"\subimport*{one/}{index}", part_tex="$no$")
    assert texts(found) == ["a", "b"] and not found.warnings
