"""Conditionals, groups and packages. Each expected text is what pdflatex prints, and one test asks it."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

import symqueue as sq
from symqueue.auditing.source.paper import read_paper

# A source, and the digits that it prints.
PRINTED = [
    (r"\newif\ifa\atrue \ifa\def\k{3}\else\def\k{2}\fi $\k$", "3"),
    (r"\newif\ifa \ifa $1$\ifx ab\else\fi \else $2$\fi \unless\ifa $3$\fi", "23"),
    (r"\newif\ifa{\atrue}\ifa$1$\fi{\global\atrue}\ifa$2$\fi", "2"),
    ("\\if0\n$1$\n\\fi \\if11$2$\\fi \\def\\v{1}\\if1\\v $3$\\else$4$\\fi", "23"),
    (r"\let\ifa\iffalse \iffalse \ifa\fi $1 \iff 1$\fi \ifa$2$\else$3$\fi", "3"),
    (r"\def\v{2}\ifnum\v>1 $1$\else$2$\fi \ifcase\v $3$\or$4$\or$5$\else$6$\fi \ifodd\v $7$\fi", "15"),
    (r"\ifnum 10 < 9 $1$\else$2$\fi \ifcase 7 $3$\else$4$\fi", "24"),
    (r"\def\a{x}\def\b{x}\def\c{y}\ifx\a\b$1$\fi \ifx\a\c$2$\fi \ifx\a\undefined$3$\else$4$\fi", "14"),
    (r"\def\a{}\ifdefined\a$1$\fi \ifx\a\empty$2$\fi \ifcsname a\endcsname$3$\fi", "123"),
    (r"\def\f#1{\ifx\relax#1\relax 1\else 2\fi}$\f{}\f{x}\f{\mu}$", "122"),
    (r"\def\f#1{\if\relax\detokenize{#1}\relax 1\else 2\fi}$\f{}\f{\mu}$", "12"),
    (r"\def\f{\ifmmode 1\else$2$\fi}\f $\f$ $$\f\mbox{\f}$$ \f", "21122"),
    (r"\def\k{1}{\def\k{2}$\k$}$\k$\begingroup\def\k{3}\endgroup$\k$", "211"),
    (r"\def\k{1}\begin{center}\def\k{2}\end{center}$\k$ $\def\k{3}\k$ $\k$ \[\def\k{4}\]$\k$", "1311"),
    (r"\def\k{1}{\def\k{2}{\gdef\k{3}}$\k$}$\k${\global\let\j\k}$\j$", "333"),
    (r"\def\k{1}\newenvironment{two}{\def\k{2}}{}\begin{two}$\k$\end{two}$\k$", "21"),
    (r"\def\k{1}\edef\j{\k}\edef\i{\noexpand\k}\let\h=\k\def\k{2}$\j\i\h$", "121"),
    (r"\def\k{1}\edef\k{\k2}{\xdef\k{\k3}}$\k$", "123"),
    (r"\newif\ifa\edef\k{\ifa1\else2\fi}\atrue$\k$", "2"),
    (r"\def\k{1}\protected\def\j{\k}\edef\i{\j}\def\k{2}$\i$", "2"),
    (r"\expandafter\def\csname k1\endcsname{5}\def\n{1}$\csname k\n\endcsname$", "5"),
    (r"\def\f{\mathchoice{1}{2}{3}{4}}$\f$ \[\f\] $x^{\f}$ $x^{y^\f}$ $\displaystyle\f$", "21341"),
    (r"\def\f#1 #2.{#2#1}$\f 12 3.$", "312"),
    (r"\def\f#1{\ifx#1.\else#1#1\expandafter\f\fi}$\f12.$", "1122"),
    (r"\newboolean{b}\setboolean{b}{true}\ifthenelse{\boolean{b}}{$1$}{$2$}", "1"),
    (r"\def\v{long}\ifthenelse{\equal{\v}{short}}{$1$}{$2$}\ifthenelse{\not 1<2}{$3$}{$4$}", "24"),
    (r"\makeatletter\def\@k{1}\def\k{\@k}\g@addto@macro\k{2}\makeatother$\k$", "12"),
    (r"\iftrue\let\ifa\iffalse\fi \ifa$1$\else$2$\fi \def\f{\iftrue}\f$3$\else$4$\fi", "23"),
    (r"\def\k{1}$\begin{array}{cc}\def\k{2}\k&\k\def\k{3}\\\k\end{array}$\mbox{\def\k{4}}$\k$", "2111"),
    (r"\newif\ifa\ifa\end{document}\fi $1$", "1"),
]
SLIP = r"Hence \[ \frac{1}{a} + \frac{1}{b} = \frac{a-b}{ab}. \]"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def main(body, preamble=r"\documentclass{article}\usepackage{ifthen}", **files):
        for name, text in files.items():
            Path(name.replace("_", ".")).write_text(text)
        Path("main.tex").write_text(f"{preamble}\n\\begin{{document}}\n{body}\n\\end{{document}}\n")
        return "main.tex"

    return main


def digits(paper):
    assert not paper.warnings
    return re.sub(r"\D", "", "".join(passage.text for passage in paper.passages))


@pytest.mark.parametrize("source, printed", PRINTED)
def test_the_paper_is_read_as_it_prints(write, source, printed):
    assert digits(read_paper(write(source))) == printed


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_prints_the_same(write):
    shown = r"\showboxdepth99 \showboxbreadth9999 \showbox0"
    write("".join(rf"\setbox0\vbox{{{source}}}{shown}" + "\n" for source, _ in PRINTED))
    subprocess.run(["pdflatex", "-interaction=batchmode", "main"], capture_output=True, timeout=100)
    boxes = Path("main.log").read_text(errors="replace").split("> \\box0=")[1:]
    found = ["".join(re.findall(r"(?m)^\.+\\OT1/\S+ (\d)$", box)) for box in boxes]
    assert found == [printed for _, printed in PRINTED]


@pytest.mark.parametrize(
    "source",
    [
        r"\ifpdf\def\k{3}\else\def\k{2}\fi Hence $(a+b)^2 = a^2 + \k ab + b^2$.",
        r"\def\k{}\ifdefined\draft\else\def\k{}\fi Hence $(a+b)^2 = a^2 + 2\k ab + b^2$.",
        r"\newif\ifa\ifnum\value{page}>1 \atrue\fi \ifa\else Hence $1 + 1 = 3$\fi",
        r"\ifdim\textwidth>1cm\end{document}\fi Hence $1 + 1 = 2$.",
        r"\ifthenelse{\equal{a}{a} \or \equal{b}{}}{}{Hence $1 + 1 = 2$.}",
        r"\ifdefempty{\x}{Hence $1 + 1 = 2$.}{}",
        r"\def\k{2}\sometimes{\def\k{3}} Hence $1 + 1 = \k$.",
        r"\ifpdf\def\k{3}\else\def\k{2}\fi\edef\j{\k}\let\i\j Hence $1 + 1 = \i$.",
        r"\makeatletter\ifpdf\expandafter\@gobble\else\expandafter\@firstofone\fi{$1 + 1 = 2$}",
        r"Hence $\frac{\mathchoice{1}{2}{3}{4}}{2} = 1$.",
        r"\def\r{\ifodd\value{page}\stepcounter{page}\r\fi}Hence $1 + 1 \r = 2$.",
    ],
)
def test_nothing_rests_on_a_condition_that_cannot_be_decided(write, source):
    result = sq.audit(write(source))
    assert [step.outcome for step in result] == ["unchecked"]
    assert result.warnings[0].startswith("main.tex:3: ") and "main.tex:3: " in result[0].reason


def test_a_formula_in_doubt_ends_the_earlier_one(write):
    body = r"Let $r = a/b$. \ifpdf Let $r = b/a$. \fi Hence \[ r b + b = a + b. \]"
    assert sq.audit(write(body))[-1].outcome == "unchecked"
    assert sq.audit(write(body.replace("r = b/a", "s = b/a")))[-1].outcome == "confirmed"


def test_the_authors_package_follows_its_options(write):
    package = r"""\ifx\loaded\undefined\else\endinput\fi \newif\iflong \DeclareOption{long}{\longtrue}
    \ProcessOptions \iflong\def\k{1}\else\def\k{2}\fi \AtBeginDocument{\def\j{3}}
    \@ifundefined{i}{\def\i{4}}{}\endinput
    \def\k{5}"""
    for options, printed in (("[long]", "134"), ("", "234")):
        preamble = rf"\documentclass{{article}}\usepackage{options}{{mine}}"
        assert digits(read_paper(write(r"$\k\j\i$", preamble, mine_sty=package))) == printed


@pytest.mark.parametrize(
    "name", ["amsmath.sty", "article.cls", "IEEEtran.cls", "elsarticle.cls", "acmart.cls"]
)
def test_a_standard_file_beside_the_paper_changes_nothing(write, repository, name):
    found = shutil.which("kpsewhich") and subprocess.run(["kpsewhich", name], capture_output=True, text=True)
    if not (found and found.stdout):
        pytest.skip(f"needs {name}")
    body = (repository / "examples/paper/setup.tex").read_text(encoding="utf-8").split(r"\begin{document}")[1]
    kind = name[:-4] if name.endswith(".cls") else "article"
    alone = read_paper(write(SLIP + body, rf"\documentclass{{{kind}}}\usepackage{{amsmath}}"))
    shutil.copy(found.stdout.strip(), name)
    beside = read_paper("main.tex")
    assert (beside.passages, beside.warnings) == (alone.passages, alone.warnings)


@pytest.mark.parametrize(
    "source, warning",
    [
        (r"\iffalse $a = b$", r"has no \fi"),
        (r"\begin{verbatim} $a = b$", "never closed"),
        (r"\newcommand{\f}{x $a = b$", "has no end"),
        (r"\begin{unheard} a = \frac12 \end{unheard}", "a formula was not read"),
        (r"\begin{tikzpicture}\node{$a = b$};\end{tikzpicture}", "were not read"),
        (r"\makeatletter\def\f{\@odd $a = b$}\f", "were not read"),
    ],
)
def test_no_formula_is_dropped_in_silence(write, source, warning):
    (found,) = read_paper(write(source)).warnings
    assert found.startswith("main.tex:3: ") and warning in found


def test_text_that_only_looks_dead_is_read(write):
    figure = r"\documentclass{standalone}\begin{document}$2$\end{document}"
    body = r"\href{a%20b}{See} $1$ \input{figure} \url{%} \excludecomment{no}\begin{no}$9$\end{no} $3$"
    body += r"\NewEnviron{twice}{\[\BODY\BODY\]}\begin{twice}4\end{twice}"
    assert digits(read_paper(write(body, figure_tex=figure))) == "12344"
