"""The replay's rules, on derivations that are written out here and not made by any model."""

from dataclasses import replace

import pytest
import sympy as sp
from mutants import assert_replay_is_sharp
from sympy.core.symbol import Str

import symqueue as sq
from symqueue.basics.symbols import Subscripted, symbol
from symqueue.formulas.body import settled
from symqueue.formulas.facts import MODEL, NOTATION, Family, Premise, Span, Summation, Use, fact
from symqueue.formulas.proofs import proof_of_fact
from symqueue.formulas.workbook import Workbook
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Named, Transform
from symqueue.results.formula import formula_of
from symqueue.solvers.roots import Root

lam, mu, a, b, z, s, L = map(symbol, ["lambda", "mu", "a", "b", "z", "s", "L"])
n = sp.Dummy("n")
ZERO, ONE = sp.S.Zero, sp.S.One


def p(*indices):
    return Subscripted(Str("p"), *map(sp.S, indices))


def formula(book, last):
    body = settled(last.value, symbol("f"), book.system())
    return formula_of(
        replace(body, explain=lambda: proof_of_fact(last, body.expr, book.system(), book.solvers))
    )


def mean_number(first=1):
    book, G = Workbook([lam, mu]), Transform.of("G", z)
    rho, empty = book.define("rho", lam / mu), book.define("p_0", 1 - symbol("rho"))
    inner = Family(Statement((lam + mu) * p(n), lam * p(n - 1) + mu * p(n + 1)), (Span(n, sp.S(first)),))
    balance = fact("Balance.", [Statement(lam * p(0), mu * p(1)), inner], rule=MODEL, unknowns=[p(n)])
    series = fact("Let", [Statement(G, sp.Sum(p(n) * z**n, (n, 0, sp.oo)))], rule=NOTATION, unknowns=[G])
    whole = Statement(G * (lam + mu - lam * z - mu / z), mu * empty * (1 - 1 / z))
    added = fact(("Summing ", balance, ","), [whole], balance, series, rule=Summation((z,)))
    summed = fact("Cancelling,", [Statement(G * (mu - lam * z), mu * empty)], added)
    total = fact("The total is 1.", [Statement(G.at(1), ONE)], rule=Premise("normalisation"))
    idle = fact(("By ", summed, " at 1,"), book.stated(empty), summed.at({z: 1}), total, solves=[empty])
    book.solved_by(lambda: idle, empty)
    meaning = fact("The mean is", [Statement(L, G.at(1, orders=[1]))], rule=NOTATION, unknowns=[L])
    return formula(
        book, fact("So", [Statement(L, rho / empty)], summed.at({z: 1}, [z]), total, meaning, idle)
    )


def test_a_generating_function_from_its_balance_equations():
    assert_replay_is_sharp(mean_number())
    assert "Summing (1)," in str(mean_number().derivation)


def test_a_family_is_not_used_outside_its_range():
    assert sq.check(mean_number(first=2)).verdict == "refuted"


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.subs(mu=3),
        lambda f: f.subs(lambda_=1, mu=3),
        lambda f: f.subs(lambda_="mu", mu="lambda"),
        lambda f: f.expand().diff("mu", 2).subs(mu=2),
        lambda f: f.diff("mu").factor(),
        lambda f: f.rename(p_0="q", rho="a"),
        lambda f: f["rho"].subs(mu=2),
        lambda f: sq.combine("L - H", L=f, H=f.subs(mu="2*mu")).expand(),
    ],
)
def test_work_on_a_formula_adds_steps_that_replay(change):
    assert_replay_is_sharp(change(mean_number()))


def test_a_root_replays_by_its_definition():
    root = sq.root("x^3 + x - a", "x")
    for found in (root, root.subs(a=10), root.diff("a"), sq.root("x^3 + x - 10", "x")):
        assert sq.check(found).verdict == "proved"
        assert sq.check(replace(found, expr=sp.Integer(42))).verdict == "refuted"


def test_an_unknown_counts_only_once_it_is_solved():
    book = Workbook([a])
    x = book.define("x", a)
    model = fact("Given.", [Statement(L, 2 * x)], rule=MODEL, unknowns=[L, x])
    assert sq.check(formula(book, fact("So", [Statement(L, 2 * a)], model))).verdict == "refuted"
    assert sq.check(formula(book, model))["result"].verdict == "refuted"


def test_nothing_follows_from_a_contradiction_or_a_division_by_zero():
    book, x = Workbook([a]), symbol("x")
    both = fact("Given.", [Statement(L, a), Statement(L, a + 1)], rule=MODEL, unknowns=[L])
    assert sq.check(formula(book, fact("So", [Statement(2 * L, 2 * a)], both))).verdict == "refuted"
    book.add(Root((x,), x**2 - a, ZERO, sp.oo))
    empty = fact("Given.", [Statement(L * (x**2 - a), ZERO)], rule=MODEL, unknowns=[L])
    assert sq.check(formula(book, fact("So", [Statement(L, ZERO)], empty))).verdict == "refuted"


def test_matrices_by_name_are_checked_entry_by_entry():
    book = Workbook([a, b])
    law = [book.define("pi_0", b / (a + b)), book.define("pi_1", a / (a + b))]
    row, Q, e = Named.row("pi", law), Named.of("Q", [[-a, a], [b, -b]]), Named.ones(2)
    model = fact("Balance.", [Statement(row * Q, ZERO), Statement(row * e, ONE)], rule=MODEL, unknowns=law)
    found = formula(book, fact("So", book.stated(*law), model, solves=law))
    assert_replay_is_sharp(found)
    assert r"\boldsymbol{\pi} \boldsymbol{Q} = 0" in found.derivation.latex()


def test_a_derivative_at_a_point_where_a_law_is_zero_over_zero():
    book, phi = Workbook([a]), Transform.of("phi", s)
    model = fact("Given.", [Statement(phi, (1 - sp.exp(-a * s)) / (a * s))], rule=MODEL, unknowns=[phi])
    meaning = fact("Let", [Statement(L, phi.at(0, orders=[2]))], rule=NOTATION, unknowns=[L])
    uses = model.at({s: 0}, [s, s]), Use(meaning)
    assert_replay_is_sharp(formula(book, fact("So", [Statement(L, a**2 / 3)], *uses)))


@pytest.mark.parametrize("query", ["E[x]", "Var[x | y == 0]"])
def test_a_result_without_equations_is_not_proved(query):
    moves = [("x <= y", "x += 1"), ("x > y", "y += 1"), ("x >= 1", "x -= 1"), ("y >= 1", "y -= 1")]
    events = [
        {"name": f"e{k}", "when": when, "rate": 1, "then": then} for k, (when, then) in enumerate(moves)
    ]
    report = sq.check(sq.Queue({"x": "0..", "y": "0.."}, events).ask(query))
    assert report.verdict == report["step 1"].verdict == "undecided"
    assert "computed by an algorithm" in report["step 1"].argument[0]


@pytest.mark.parametrize("switches_at", ["completion", "arrival"])
def test_a_finite_room_that_is_solved_in_numbers_is_not_proved(switches_at):
    queue = sq.M_MMPP_1(1, [2, 3, 4], sp.Matrix([[2, 1, 1], [1, 3, 0], [0, 1, 3]]) / 4, 2, switches_at)
    assert sq.check(queue.mean_number()).verdict == "undecided"
