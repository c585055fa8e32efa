"""Claims whose truth rests on an edge: an empty sum, a low level, a domain, a large number, an odd law.

Each verdict was worked out by hand; a comment gives the point where that is not plain.
"""

import pickle

import pytest
import sympy as sp

import symqueue as sq
from symqueue.checking.binding.context import Context
from symqueue.checking.clock import Clock
from symqueue.checking.judging import Judge
from symqueue.printing.lines import Statement
from symqueue.reading.statements import Link

PROVED, REFUTED = {"proved"}, {"refuted"}
TRUE, NOT_TRUE = {"proved", "supported"}, {"refuted", "undecided"}
NOT_REFUTED = TRUE | {"undecided"}
WHOLE, UNIT = r"n \in \mathbb{N}", "0 < x < 1"


def three_servers(up="lambda", down="mu"):
    return sq.LevelQueue(["s"], [("*", "*", 1, up), ("*", "*", -1, f"n*{down}")], boundary=3)


@pytest.fixture(autouse=True)
def no_repairs(monkeypatch):
    monkeypatch.setattr("symqueue.checking.checker._REPAIR_SECONDS", 0)


def verdict(claim, model=None, assume=(), **more):
    return sq.check(claim, model, assume, time_limit=120, **more).verdict


@pytest.mark.parametrize(
    ("claim", "assume", "allowed"),
    [
        (r"\sum_{n=0}^\infty \sum_{k=1}^{n-1} x^n = \frac{x^2}{(1-x)^2}", UNIT, PROVED),
        (r"\sum_{n=0}^\infty \sum_{k=1}^{n-1} x^n = \frac{2x-1}{(1-x)^2}", UNIT, REFUTED),
        (r"\sum_{n=0}^\infty \sum_{k=3}^{n} x^n = \frac{x^3}{(1-x)^2}", UNIT, PROVED),
        (r"\sum_{n=0}^\infty \sum_{k=n}^\infty x^k = \frac{1}{(1-x)^2}", UNIT, PROVED),
        (r"\sum_{n=0}^\infty \sum_{k=n}^{2} x^n = 3 + 2x + x^2", UNIT, NOT_REFUTED),
        (r"\sum_{n=0}^N \sum_{k=1}^{n-1} 1 = N(N-1)/2", (), PROVED),
        (r"\sum_{n=0}^N \sum_{k=1}^{n-1} 1 = N(N-1)/2 - 1", (), REFUTED),
        (r"\sum_{n=0}^N \sum_{k=n}^{3} 1 = (N+1)(8-N)/2", (), REFUTED),  # N = 5
        (r"\sum_{i=1}^N \sum_{j=1}^i \sum_{k=1}^j 1 = N(N+1)(N+2)/6", (), PROVED),
        (r"\sum_{k=1}^n 1 > 0", WHOLE, REFUTED),
        (r"\sum_{k=3}^n 1 = n - 2", WHOLE, REFUTED),
        (r"\sum_{k=3}^n 1 \ge n - 2", WHOLE, PROVED),
        (r"\sum_{k=0}^{n-1} x^k = \frac{1-x^n}{1-x}", WHOLE, PROVED),
        (r"(1-x)^2 + (\sum_{n=0}^{N} x^n - N - 1)^2 > 0", (), REFUTED),
        (r"(1-x) \sum_{n=0}^{N} x^n = 1 - x^{N+1}", (), PROVED),
        (r"\sum_{n=0}^{N} x^n = N + 1", "x = 1", PROVED),
        (r"(1+x)^2 + (\sum_{n=0}^{N} x^{2n} - N - 1)^2 > 0", (), REFUTED),
        (r"(x^2-2)^2 + (\sum_{n=0}^{N} (x^2/2)^n - N - 1)^2 > 0", (), NOT_TRUE),
        (r"\frac{d}{dx} \sum_{n=0}^N x^n = \sum_{n=1}^N n x^{n-1}", (), PROVED),
        (r"\sum_{n=0}^{N} y = (N+1) y", "y = 2n", PROVED),
        (r"\sum_{n=0}^{N} y = N(N+1)", "y = 2n", REFUTED),
        (r"\sum_{n=0}^{N} n = N(N+1)/2", "n = 3", PROVED),
        (r"\sum_{n=0}^{n} n = n(n+1)/2", (), PROVED),
        (r"n + \sum_{n=1}^{N} 1 > N", (), REFUTED),
        (r"\sum_{n=0}^{N} (-1)^n = 1", (), REFUTED),
        (r"\sum_{n=0}^{2N} (-1)^n = 1", (), PROVED),
        (r"\sum_{n=1}^\infty \frac{x^n}{n} = -\log(1-x)", "x < -2", NOT_TRUE),
        (r"\sum_{n=1}^\infty \frac{x^n}{n} = -\log(1-x)", UNIT, TRUE),
        (r"\sum_{n=1}^\infty \frac{1}{n(n+1)} = 1", (), TRUE),
        (r"\sum_{n=0}^\infty x^n = \frac{1}{1-x}", "x > 2", NOT_TRUE),
        (r"\sum_{n=0}^\infty (-1)^n = 1/2", (), NOT_TRUE),
        (r"\sum_{n=0}^{\infty}(a_{n}+b_{n}) = 1", (), NOT_TRUE),
        (r"\sum_{n=0}^{\infty} \frac{(c\rho)^n}{n!} = e^{\lambda/\mu}", (), REFUTED),
        (r"\sum_{n=0}^\infty (1-p) p^n = 1", r"0 \le p \le 1", REFUTED),
        (r"\sum_{n=0}^\infty (1-p) p^n = 1", (), PROVED),
        (r"\sum_{n=0}^\infty p^n \ge 1", r"0 \le p \le 1", PROVED),
        (r"\sum_{n=0}^\infty \min(n,2) x^n = \frac{x+x^2}{1-x}", UNIT, PROVED),
        (r"\sum_{n=0}^\infty |n-2| x^n = \frac{x}{(1-x)^2} - \frac{2}{1-x}", UNIT, REFUTED),
        (r"\sum_{n=0}^K x_n = x_K + \sum_{n=0}^{K-1} x_n", "K > 0", TRUE),
        (r"\sum_{k=1}^n k = n(n+1)/2", "n < 100", PROVED),
        (r"\sum_{k=1}^n 1/k < 5", WHOLE, REFUTED),
        (r"\lim_{x\to0} \frac{a}{a+x} = 1", (), REFUTED),
        (r"\lim_{n\to\infty} (-1)^n = 1", (), NOT_TRUE),
        (r"(\frac{d}{dx} |x|)^2 = 1", (), TRUE),
        (r"\lim_{x\to2} \sum_{n=0}^\infty x^n = -1", (), {"undecided"}),
        (r"\lim_{x\to1^-} (1-x) \sum_{n=0}^\infty x^n = 1", (), PROVED),
        (r"0 \cdot \sum_{n=0}^\infty 2^n = 0", (), {"undecided"}),
        (r"x + 0 \cdot \sum_{n=0}^\infty x^n < 1", (), PROVED),
        (r"e^{\ln x} > 0", (), PROVED),
        (r"\sqrt{x}^2 = |x|", (), PROVED),
        (r"x^2 \cdot x/x > 0", (), PROVED),
        (r"0 \ln x + x > 0", (), PROVED),
        (r"\sqrt{-x} + \ln x = \ln x + \sqrt{-x}", (), NOT_TRUE),
        (r"\sqrt[3]{x^3} = |x|", (), REFUTED),
        (r"\sqrt[3]{x^3} = x", (), TRUE),
        (r"x^{x^{x^x}} > 0", "x > 0", NOT_REFUTED),
        (r"x^{2y} \ge 0", (), REFUTED),
        (r"2^n \le n^4 + 1", [WHOLE, "n > 1"], REFUTED),
        (r"1.01^n < n^3", [WHOLE, "n > 1"], REFUTED),
        (r"\min(n, 700) = n", WHOLE, REFUTED),
        (r"n^2 \ge n", WHOLE, TRUE),
        (r"n^2 \ne 2", WHOLE, TRUE),
        (r"\ln x < 20", (), REFUTED),
        (r"x^2 \ne 2", (), NOT_TRUE),
        (r"(x^2 - 2)^2 > 0", (), NOT_TRUE),
        (r"e^x \ne 3", (), NOT_TRUE),
        (r"\sin x < 1", (), NOT_TRUE),
        (r"e^x > x", (), TRUE),
    ],
)
def test_on_its_own(claim, assume, allowed):
    assert verdict(claim, assume=assume) in allowed


@pytest.mark.parametrize(
    ("claim", "rates", "allowed"),
    [
        (r"\sum_{n=0}^\infty number_probability(n) = 1", (), PROVED),
        (r"\sum_{n=0}^\infty number_probability(n) = 27/11", (1, 1), REFUTED),
        (r"\sum_{n=0}^\infty n \cdot number_probability(n) = mean_number", (), PROVED),
        (r"\sum_{n=0}^\infty number_probability(2n+1) = 4/11 + 3/44", (1, 1), PROVED),
        (r"\sum_{n=0}^N number_probability(n) = 1 - 3^{2-N}/11", (1, 1), REFUTED),  # N = 0
        (r"\sum_{n=0}^N number_probability(n) < 1", (1, 1), TRUE),
        (r"\sum_{n=c}^\infty number_probability(n) = 3^{3-c}/11", (1, 1), REFUTED),  # c = 0
        (r"number_probability(n+m) = 18/11 \cdot 3^{-n-m}", (1, 1), REFUTED),
        (r"number_probability(n+1) = number_probability(n)/3", (1, 1), REFUTED),
        (r"\min(n+1, 3) \mu \cdot number_probability(n+1) = \lambda \cdot number_probability(n)", (), TRUE),
    ],
)
def test_levels_below_the_formula_for_all_n(claim, rates, allowed):
    """M/M/3 with both rates 1 has the probabilities 4/11, 4/11, 2/11, and then a third each time."""
    assert verdict(claim, three_servers(*rates)) in allowed


@pytest.mark.parametrize(
    ("claim", "assume", "allowed"),
    [
        (r"h(s) \ge 1/(1 + h_1 s/2)^2", "s > 0", REFUTED),  # a constant
        (r"h(s) \le 1/(1 + h_1 s/10)", "s > 0", REFUTED),  # mostly 0
        (r"h(s) > 0", (), TRUE),
        (r"h(s) \ge e^{-2s}", ["s > 0", "h_1 = 2"], NOT_REFUTED),  # Jensen
        (r"h_3 = h_1^3", "h_2 = h_1^2", NOT_REFUTED),
        (r"h_3 h_1 > h_2^2", (), REFUTED),
        (r"h_5 > 0", (), NOT_REFUTED),
        (r"h_4 (h_2 - h_1^2) \ge h_3^2 - 2 h_1 h_2 h_3 + h_2^3", "h_1 = 1", NOT_REFUTED),  # Hankel
    ],
)
def test_a_general_law_is_any_law_and_only_a_law(claim, assume, allowed):
    assert verdict(claim, sq.M_G_1("lambda", "general(h)"), assume) in allowed


def test_notation_is_not_captured_by_an_index():
    triangle = {"f(k)": r"\sum_{n=0}^k n k"}
    assert verdict("f(n) = n^2 (n+1)/2", where=triangle) == "proved"
    assert verdict(r"\sum_{n=0}^N f(n) = N(N+1)(N+2)(3N+1)/24", where=triangle) == "proved"
    assert verdict(r"\sum_{n=0}^N y = (N+1) y", where={"y": "2n"}) == "undecided"


def test_an_unknown_function_need_not_be_a_polynomial():
    assert verdict(r"\frac{d^6}{dx^6} f(x) = 0", functions="f") == "refuted"


def test_a_judge_serves_many_statements_and_its_context_travels():
    a, b, n = sp.symbols("a b n", real=True)
    context = Context(assumptions=(Statement(a, 2 * b), Statement(b, sp.S.Zero, ">")))
    judge = Judge(pickle.loads(pickle.dumps(context)))
    statements = [
        Statement(sp.Sum(a, (b, 1, n)), 2 * n * b),
        Statement(a, b, ">"),
        Statement(n, sp.S.Zero, ">"),
    ]
    findings = [judge.finding(Link(statement), Clock(120)) for statement in statements]
    assert [f.verdict for f in pickle.loads(pickle.dumps(findings))] == ["proved", "proved", "refuted"]


def test_a_verdict_says_what_the_model_took_for_granted():
    moves = [("*", "*", 1, 1), ("first", "second", 0, 4, "n >= 1"), ("second", "second", -1, 4, "n >= 2")]
    moves.append(("second", "first", -1, 4, "n = 1"))
    with pytest.warns(sq.SymqueueWarning):
        shown = str(sq.check("mean_wait > 0", sq.LevelQueue(["first", "second"], moves)))
    assert "first" in shown.partition("given")[2].partition("Verdict")[0]
