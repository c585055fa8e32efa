"""Arithmetic on formulas, and a formula as SymPy, as code, as a table and as a file."""

import csv
import hashlib
import io
import json
import math
import shutil
import subprocess
import sys
from fractions import Fraction

import pytest
import sympy as sp
from mutants import assert_replay_is_sharp

import symqueue as sq


def on_off(service="exponential(mu)"):
    return sq.MMPP_G_1("[-a a; b -b]", [0, "lambda"], service).mean_wait()


def mm1():
    return sq.M_G_1("lambda", "exponential(mu)")


def at(expression, values):
    named = {name.rstrip("_"): sp.Rational(str(value)) for name, value in values.items()}
    return expression.subs({s: named[s.name] for s in expression.free_symbols})


# Each has a value from elsewhere: a textbook formula, or a constant that solves the same equation.
ERLANG_POLES = (-5.5 + math.sqrt(6.25)) / 2, (-5.5 - math.sqrt(6.25)) / 2
KNOWN = {
    "explicit": (lambda: mm1().mean_number(), {"lambda_": 1, "mu": 4}, 1 / 3),
    "quadratic root": (on_off, {"a": 1, "b": 1, "lambda_": 1, "mu": 1}, math.sqrt(2)),
    "transcendental root": (lambda: sq.root("x - exp(-a*x)", "x", (0, "oo")), {"a": 1}, 0.5671432904097838),
    "root by index": (lambda: sq.root("x^3 - 7x + a", "x", index=1), {"a": 6}, 1.0),
    "linear system": (
        lambda: sq.MMPP_G_1(sq.Chain.cyclic(3, "q"), ["lambda", 0, 0], "exponential(1)").load(),
        {"lambda_": 1.5, "q": 2},
        0.5,
    ),
    "poles": (
        lambda: sq.M_G_1("lambda", "erlang(2, 3)").wait_cdf(),
        {"lambda_": 0.5, "t": 1},
        1 - 0.4 * math.exp(ERLANG_POLES[0]) + math.exp(ERLANG_POLES[1]) / 15,
    ),
}


def test_arithmetic_with_formulas_numbers_sympy_and_text():
    number, sojourn = mm1().mean_number(), mm1().mean_sojourn()
    results = [number / sojourn, "2*mu" - number, sp.Symbol("c") * number + 1, 2**number, -(number**2)]
    found = [
        float(f.subs({p: {"lambda": 3, "mu": 4, "c": 5}[p.name] for p in f.parameters})) for f in results
    ]
    assert found == [3, 5, 16, 8, -9]
    assert (number - number).expr == 0 and not any("tilde" in s.name for s in (number + sojourn).where)
    with pytest.raises(sq.UnstableError):
        (number + 1).subs(lambda_=2, mu=1)
    with pytest.raises(sq.InputError, match="single value"):
        sq.MMPP_G_1("[-1 1; 1 -1]", [1, 2], "exponential(4)").empty_probabilities() + 1


def test_text_beside_a_formula_may_name_its_quantities():
    scaled = sq.M_G_1("lambda", "general(h)").mean_wait() * "1 - rho"
    assert str(scaled.expr) == "h_2*lambda/2"
    assert_replay_is_sharp(scaled)


@pytest.mark.parametrize("case", KNOWN)
def test_one_sympy_expression(case):
    make, values, expected = KNOWN[case]
    whole = make().to_sympy()
    assert float(sp.re(sp.N(at(whole, values), 25))) == pytest.approx(expected, rel=1e-13)


def test_a_quadratic_root_is_written_out_on_its_branch():
    whole = on_off().to_sympy()
    assert all(type(node).__module__.startswith("sympy") for node in sp.preorder_traversal(whole))
    a, b, rate, mu = sorted(whole.free_symbols, key=str)
    k = sp.Symbol("k", positive=True)
    # Fast switching gives M/M/1 at the mean rate 1/2.
    assert sp.limit(whole.subs({a: k, b: k, rate: 1, mu: 1}), k, sp.oo) == 1
    flipping = sq.root("a*x^2 - a*4", "x", (0, 5)).to_sympy()
    assert [at(flipping, {"a": value}) for value in (3, -3)] == [2, 2]


def test_another_root_is_an_object_that_sympy_differentiates():
    whole = sq.root("x - exp(-a*x)", "x", (0, "oo")).to_sympy()
    (a,) = whole.free_symbols
    known = sp.LambertW(a) / a
    assert abs(sp.N(whole.diff(a).subs(a, 2), 40) - sp.N(known.diff(a).subs(a, 2), 40)) < 1e-38
    with pytest.raises(sq.InputError, match="no closed form"):
        sq.MMPP_G_1(sq.Chain.cyclic(3, 1), [1, 2, "c"], "deterministic(1/5)").mean_wait().to_sympy()


def test_exported_python_runs_without_symqueue(tmp_path):
    for k, (make, _, _) in enumerate(KNOWN.values()):
        (tmp_path / f"case_{k}.py").write_text(make().code("python"), encoding="utf-8")
    calls = [f"__import__('case_{k}').f(**{values})" for k, (_, values, _) in enumerate(KNOWN.values())]
    program = f"import sys; sys.modules['symqueue'] = None; print({', '.join(calls)})"
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert list(map(float, run.stdout.split())) == pytest.approx(
        [case[2] for case in KNOWN.values()], rel=1e-11
    )
    unstable = "from case_0 import f; f(2, 1)"
    assert (
        "ValueError"
        in subprocess.run(
            [sys.executable, "-c", unstable], cwd=tmp_path, capture_output=True, text=True
        ).stderr
    )


@pytest.mark.parametrize("language, program, ending", [("matlab", "octave", "m"), ("julia", "julia", "jl")])
def test_exported_matlab_and_julia(language, program, ending, tmp_path):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    calls = []
    for k, (make, values, _) in enumerate(KNOWN.values()):
        (tmp_path / f"f{k}.{ending}").write_text(make().code(language, name=f"f{k}"), encoding="utf-8")
        call = f"f{k}({', '.join(map(str, values.values()))})"
        calls.append(
            f"printf('%.17g ', {call});" if language == "matlab" else f'include("f{k}.jl"); println({call});'
        )
    run = subprocess.run(
        [program, "--eval", " ".join(calls)], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert list(map(float, run.stdout.split())) == pytest.approx(
        [case[2] for case in KNOWN.values()], rel=1e-11
    )


def test_code_refuses_what_it_cannot_write():
    with pytest.raises(sq.InputError, match="name of a function"):
        on_off().code(name="f(): import os #")
    with pytest.raises(sq.InputError, match="general law"):
        on_off("general(h)").code()
    with pytest.raises(sq.InputError, match="language"):
        on_off().code("fortran")


def test_a_table_takes_a_long_decimal_to_a_fractional_power():
    rate = 0.12040816326530612
    arrival = {"name": "arrival", "when": "n < 2", "rate": "lambda", "then": "n += 1"}
    service = {"name": "service", "when": "n >= 1", "after": "gamma(k, mu)", "then": "n -= 1"}
    empty = sq.Queue({"n": "0..2"}, [arrival, service]).ask("P[n == 0]")
    found = sq.table(empty, k=0.13, mu=3.1, lambda_=rate, digits=12).csv().split()[-1]
    none_arrive = (3.1 / (3.1 + rate)) ** 0.13
    assert float(found) == pytest.approx(none_arrive / (none_arrive + rate * 0.13 / 3.1), rel=1e-11)


def test_a_table_is_empty_past_a_load_in_which_a_parameter_cancels():
    events = [
        {"name": "arrival", "when": "k >= 1", "rate": "lambda", "then": "n += 1"},
        {"name": "service", "when": "n >= 1 and k >= 1", "rate": "mu", "then": "n -= 1, k -= 1"},
        {"name": "delivery", "when": "k <= 1", "rate": "nu", "then": "k += 3"},
    ]
    number = sq.Queue({"n": "0..", "k": "0..4"}, events).ask("E[n]")
    with pytest.warns(sq.SymqueueWarning, match="unstable"):
        table = sq.table(number, lambda_=[1, 7], mu=2, digits=3)
    assert table.csv().split()[1:] == ["1,1.00", "7,"]  # as in M/M/1


def test_a_table_has_correct_digits_and_its_labels_stay_text():
    label = r'=1+1, "50%" \input{x} <b>'
    with pytest.warns(sq.SymqueueWarning, match="unstable"):
        table = sq.table({label: mm1().mean_number()}, lambda_=[1, "2.5", 4], mu=4, digits=20)
    rows = list(csv.reader(io.StringIO(table.csv())))
    assert rows == [
        ["lambda", f"'{label}"],
        ["1", "0." + "3" * 20],
        ["2.5", "1." + "6" * 18 + "7"],
        ["4", ""],
    ]
    assert r"\input" not in table.latex() and r"50\%" in table.latex() and "<b>" not in table._repr_html_()
    with pytest.raises(sq.InputError, match="mu"):
        sq.table(mm1().mean_number(), lambda_=[1])


@pytest.mark.parametrize(
    "make",
    [
        lambda: on_off("general(h)"),
        lambda: sq.M_G_1("lambda", "erlang(2, 3)").wait_quantile(),
        lambda: sq.MMPP_G_1(sq.Chain.cyclic(3, 1), [1, 2, "c"], "deterministic(1/5)").empty_probabilities(),
        lambda: on_off().diff("lambda"),
        lambda: sq.M_MMPP_1(1, [2, "mu"], sq.Chain.two_state(0.5, 0.25), capacity="N").loss_probability(),
    ],
)
def test_a_saved_formula_comes_back_whole(make, tmp_path):
    formula = make()
    formula.save(tmp_path / "f.json")
    loaded = sq.load(tmp_path / "f.json")
    assert (str(loaded), str(loaded.derivation)) == (str(formula), str(formula.derivation))
    assert sq.check(loaded, time_limit=120).verdict == "proved"


def test_the_stored_file_of_format_1_opens(repository):
    wait = sq.load(repository / "tests" / "stored" / "wait_1.json")
    assert str(wait.subs(a=1, b=1, mu=1, lambda_=1).evalf(30)) == str(sp.N(sp.sqrt(2), 30))
    assert sq.check(wait, time_limit=120).verdict == "proved" and "Rouché" in str(wait.derivation)
    with pytest.raises(sq.UnstableError):
        wait.subs(a=1, b=1, mu=1, lambda_=3)


def test_save_overwrites_nothing_unless_told(tmp_path):
    path = tmp_path / "f.json"
    path.write_text("mine", encoding="utf-8")
    with pytest.raises(sq.InputError, match="overwrite=True"):
        mm1().load().save(path)
    assert path.read_text(encoding="utf-8") == "mine"
    mm1().load().save(path, overwrite=True)
    assert Fraction(str(sq.load(path).subs(lambda_=1, mu=3).expr)) == Fraction(1, 3)


def resealed(table, *nodes):
    content = {"parts": table["parts"], "nodes": [*table["nodes"], *nodes]}
    digest = hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
    return json.dumps(table | content | {"sha256": digest})


def test_a_damaged_file_gets_a_clear_error_and_runs_nothing(repository, tmp_path):
    source = (repository / "tests" / "stored" / "wait_1.json").read_text(encoding="utf-8")
    table, program = json.loads(source), f"open({str(tmp_path / 'ran')!r}, 'w')"
    damaged = {
        source[: len(source) // 2]: "damaged",
        source.replace('"rational","2"', '"rational","3"'): "checksum",
        json.dumps(table | {"version": 2}): "version 2",
        resealed(table, ["expression", "exp", program]): "damaged",
        resealed(table, ["record", "Explicit", {"symbols": [0], "value": program}]): "damaged",
        resealed(table, ["record", "Popen", {"args": "ls"}]): "damaged",
        resealed(table, ["record", "Verbatim", {"text": "", "latex": r"\input{secret}"}]): "damaged",
    }
    for content, message in damaged.items():
        (tmp_path / "f.json").write_text(content, encoding="utf-8")
        with pytest.raises(sq.InputError, match=message):
            sq.load(tmp_path / "f.json")
    assert not (tmp_path / "ran").exists()


def test_rename_takes_the_name_of_an_expectation():
    wait = sq.M_G_1("lambda", "general(h)").mean_wait().rename(W=r"\mathbb{E}[W]", h_2="E[S^2]")
    assert wait.latex(where=True).count(r"\mathbb{E}[W] = \frac{\lambda E[S^2]}") == 1
    assert str(wait).startswith("E[W] = ") and sq.check(wait).verdict == "proved"
    assert wait.subs({"E[S^2]": 2, "h_1": 1, "lambda": "1/2"}).expr == 1
    with pytest.raises(sq.InputError):
        wait.rename(rho=r"E[\input{x}]")
