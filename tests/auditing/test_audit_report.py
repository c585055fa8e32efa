"""The audit as a user meets it: the command, its reports, its workers and its tables."""

import json
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import pytest

import symqueue as sq
from symqueue.auditing.outcomes import AuditedStep
from symqueue.auditing.result import Audit
from symqueue.auditing.workers import Failure, Task, results_of

SLIP = "Note that\n\\[ (a+b)^2 = (a+b)(a+b)\n = a^2 + 3ab + b^2 . \\]\n"
MM1 = {
    "model": {"model": "M/G/1", "arrival_rate": "lambda", "service": "exponential(mu)"},
    "notation": {"W": "mean_wait", "L": "mean_number"},
}


@pytest.fixture
def paper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text):
        (tmp_path / "paper.tex").write_text(text, encoding="utf-8")
        return "paper.tex"

    return write


def test_the_example_has_one_slip_and_one_wrong_cell(repository, monkeypatch):
    monkeypatch.chdir(repository / "examples" / "paper")
    lines = (repository / "examples" / "paper" / "setup.tex").read_text(encoding="utf-8").splitlines()
    found = [lines[step.line - 1] for step in sq.audit("setup.tex", claims="claims.toml").suspects]
    assert len(found) == 2 and r"\mu + \lambda" in found[0] and "6.767" in found[1]


def test_the_command_names_the_line_and_sets_its_status(paper, command):
    status, output, _ = command("audit", paper(SLIP))
    assert status == 1 and output.startswith("paper.tex:3: suspect") and "counterexample" in output
    status, output, _ = command("audit", paper(SLIP.replace("3ab", "2ab")), "--json")
    steps = json.loads(output)["steps"]
    assert status == 0 and [(s["line"], s["outcome"]) for s in steps] == [(2, "confirmed"), (3, "confirmed")]
    assert {"file", "reading", "using", "reason"} <= steps[0].keys()
    assert command("audit", "nowhere.tex")[0] == 2


def test_a_page_replaces_only_an_earlier_page(paper, command, tmp_path):
    name = paper("$x := 1$")
    assert [command("audit", name, "--html", "out.html")[0] for _ in range(2)] == [0, 0]
    status, _, error = command("audit", name, "--html", name)
    assert status == 2 and "not an earlier report" in error
    assert (tmp_path / name).read_text() == "$x := 1$"


def test_the_page_shows_what_a_step_used_and_folds_the_settings(paper):
    text = r"""\documentclass{article}\begin{document} Take $c = 0.5$, $n \ge 1$.
    \begin{equation} w = 7(a+b) = 7a + 7b \end{equation}
    \[ w - 7b = 7a \]"""
    shown, folded = sq.audit(paper(text)).html().split("<details>")
    used = re.sub("<[^>]*>", "", shown.partition('<div class="sq-used">')[2])
    assert used.startswith("Using (1), paper.tex:2: w=7a+7b")
    assert folded.count("<math") == 2 and "0.5" in folded and "0.5</mn>" not in shown


def test_the_authors_text_stays_text():
    evil = '<script>alert(1)</script><img src=x onerror="y">\x1b[2J'
    sources = [rf"\text{{{evil}}} = 1", r"\href{javascript:x}{y} = \style{color:red}{z}", r"\unknown " + evil]
    steps = [AuditedStep(evil, 1, "suspect", s, evil, "", (evil,), evil, evil, s) for s in sources]
    result, seen = Audit(evil, tuple(steps), (evil,)), set()

    class Tags(HTMLParser):
        def handle_starttag(self, tag, attributes):
            seen.update([tag], dict(attributes))

    Tags().feed(result.html())
    assert "math" in seen and seen.isdisjoint({"script", "img", "href", "src", "onerror", "link"})
    assert "\x1b" not in str(result) and not re.search("https?:", result.html())


def test_a_task_that_hangs_or_crashes_costs_only_itself():
    tasks = [
        Task(time.sleep, (100,), 0.2),
        Task(os.abort, (), 60),
        Task(int, ("x",), 60),
        Task(int, ("7",), 60),
    ]
    *failures, seven = results_of(tasks)
    assert seven == 7 and all(isinstance(failure, Failure) for failure in failures)
    assert "ran out" in failures[0].reason and "died" in failures[1].reason


def test_a_paper_without_a_step_does_not_pass(paper, command):
    status, output, error = command("audit", paper("W = 1 \\input{proofs}"))
    assert (status, output) == (2, "") and "no step" in error and "proofs was not found" in error


def test_workers_that_cannot_start_are_named_as_the_cause(paper, command, tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "pickle.py").write_text("raise ImportError('a broken installation')")
    monkeypatch.syspath_prepend(tmp_path / "site")
    status, output, error = command("audit", paper(SLIP))
    assert (status, output) == (2, "") and "a broken installation" in error


def test_one_dead_worker_fails_the_run_and_keeps_the_report(paper, command, monkeypatch):
    def with_a_death(tasks, pool):
        return results_of([Task(os._exit, (9,), 60), *tasks[1:]], pool)

    monkeypatch.setattr("symqueue.frontend.paper_audit.results_of", with_a_death)
    status, output, error = command("audit", paper("Hence $(x-y)^2 = x^2 - 2xy + y^2$. " + SLIP))
    assert status == 2 and "suspect: " in output and "died (exit status 9)" in error


@pytest.mark.parametrize("name", ["solve", "check", "audit"])
def test_a_crash_is_no_verdict(name, command, monkeypatch):
    monkeypatch.setattr(f"symqueue.frontend.{name}_command.run", lambda options: 1 / 0)
    status, _, error = command(name, "x")
    assert status == 2 and "ZeroDivisionError" in error


def test_an_executor_gives_the_same_steps(paper):
    with ThreadPoolExecutor(1) as pool:
        assert [s.outcome for s in sq.audit(paper(SLIP), executor=pool)] == ["confirmed", "suspect"]


def table(rows, caption):
    body = "\\\\\n".join(rows)
    tabular = rf"\begin{{tabular}}{{ccc}}{body}\end{{tabular}}"
    return rf"\begin{{table}}{tabular}\caption{{{caption}}}\end{{table}}"


def test_tables_in_each_layout(paper):
    # M/M/1 has W = λ/(μ(μ - λ)) and L = ρ/(1 - ρ).
    cases = [
        (["$\\lambda$ & 1 & 1.5", "$W$ & 0.500 & 1.600"], "$\\mu = 2$", "cs"),
        (["$\\lambda$ & $\\mu=2$ & $\\mu=3$", "1 & 0.50 & 0.17", "1.5 & 1.50 & 0.43"], "$W$", "cccs"),
        (["$\\rho$ & $L$", "0.5 & 1.00", "0.8 & $5.0 \\times 10^{0}$", "0.667 & 2.000"], "$\\mu = 1$", "csu"),
        (["$\\lambda$ & exact $L$ & simulated $L$", "1 & 1.00 & 1.04"], "$\\mu = 2$", "cu"),
        (["$\\lambda$ & $W$", "1 & 0.9"], "$\\mu = 2, 3$", "u"),
        (["$\\lambda$ & $W$", "3 & 0.9"], "$\\mu = 2$", "u"),
    ]
    text = "".join(f"\\section{{A}}{table(rows, caption)}" for rows, caption, _ in cases)
    cells = [s for s in sq.audit(paper(text), claims=MM1) if re.match(r"[WL] = \d", s.source)]
    assert "".join(step.outcome[0] for step in cells) == "".join(wanted for *_, wanted in cases)
    assert "1.5" in cells[1].counterexample
