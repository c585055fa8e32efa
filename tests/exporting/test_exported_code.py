"""Exported code agrees with `evalf` or raises an error, in each language, up to the walls of its region."""

import math
import random
import shutil
import subprocess
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from clock_queues import with_particular_laws
from scipy import integrate, optimize, stats

import symqueue as sq
from symqueue.formulas.conditions import Comparison, Whole
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.derived import body_of

PATHS = sorted((Path(__file__).parents[2] / "examples" / "queues").glob("*.toml"))
PROGRAMS = {"matlab": "octave", "julia": "julia"}
TOLERANCE = {"python": 1e-15, "julia": 1e-15, "matlab": 1e-8}
ROUNDS = 1


def run(language, cases, folder):
    """For each formula and each of its points: the entries of the result, or the message of the error."""
    if language == "python":
        return [[in_python(formula.code(), point) for point in points] for formula, points in cases]
    if not shutil.which(PROGRAMS[language]):
        pytest.skip(f"{PROGRAMS[language]} is not installed")
    ending, lines = "m" if language == "matlab" else "jl", []
    for k, (formula, points) in enumerate(cases):
        (folder / f"f{k}.{ending}").write_text(formula.code(language, name=f"f{k}"), encoding="utf-8")
        lines += [f'include("f{k}.jl")'] * (language == "julia")
        for call in (f"f{k}({', '.join(map(repr, point))})" for point in points):
            lines.append(
                f"try, disp(sprintf('%.17g ', {call}.')); catch e, disp(['! ' e.message]); end"
                if language == "matlab"
                else f'try println(join(permutedims(hcat({call})), " ")) catch e; println("! ", e.msg) end'
            )
    (folder / f"calls.{ending}").write_text("\n".join(lines), encoding="utf-8")
    options = ["--compile=min", "-O0"] if language == "julia" else []
    command = [PROGRAMS[language], *options, f"calls.{ending}"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = (x if x.startswith("!") else list(map(float, x.split())) for x in done.stdout.splitlines())
    return [[next(found) for _ in points] for _, points in cases]


def in_python(source, point):
    exec(source, names := {})
    try:
        return np.ravel(names["f"](*point)).tolist()
    except ValueError as error:
        return f"! {error}"


def is_refusal(found):
    return isinstance(found, str) and found.startswith(("! the formula needs", "! no accurate value"))


def exact(formula, point):
    """None where there is no value."""
    try:
        return float(formula.subs(dict(zip(formula.parameters, point, strict=True))).evalf(20))
    except sq.InputError:
        return None


def points_of(formula, rng):
    """Mild points, points of all scales, and points on both sides of each wall."""
    system = body_of(formula).shown.system
    counts = {c.value for c in system.conditions if isinstance(c, Whole)}
    walls = [c.left - c.right for c in system.conditions if isinstance(c, Comparison)]
    for definition in reversed(system.definitions):
        if isinstance(definition, Explicit):
            walls = [wall.xreplace({definition.symbols[0]: definition.value}) for wall in walls]

    def drawn(decades):
        point = {x: rng.uniform(1, 2) * 10 ** rng.uniform(-decades, decades) for x in formula.parameters}
        point |= {x: rng.uniform(0.3, 0.45) for x in point if x.name in ("p", "z")}
        point |= {x: rng.uniform(0.5, 0.9) for x in point if x.name == "q"}
        point |= {x: point[x] / 15 for x in point if x.name.startswith("lambda")}
        return point | {x: rng.randint(2, 6 + 70 * decades) for x in point if x in counts}

    points = [drawn(decades) for decades in (0, 1, 3) * ROUNDS]
    for wall in [wall for wall in dict.fromkeys(walls) if not wall.is_Symbol] * ROUNDS:
        point = drawn(0)
        if free := sorted((wall.free_symbols & point.keys()) - counts, key=str):
            x = rng.choice(free)
            line = sp.together(wall.xreplace({y: sp.Float(v) for y, v in point.items() if y != x}))
            line = sp.numer(line).as_poly(x)
            if line is not None and line.degree() == 1 and (at := float(-line.nth(0) / line.nth(1))) > 0:
                points += [point | {x: at * (1 + gap)} for gap in (-1e-4, -1e-12, 1e-7)]
    return [tuple(point.values()) for point in points]


@cache
def gallery():
    """Each query with its points and their values. A uniform law stands in for a general one."""
    cases, rng = [], random.Random(5)
    for path in PATHS:
        source = with_particular_laws(path.read_text(encoding="utf-8"), r"uniform(0, \1)")
        description = tomllib.loads(source)
        queries = description.pop("queries").values()
        queue = sq.Queue(**{key: value for key, value in description.items() if key != "model"})
        for query in queries:
            points = points_of(formula := queue.ask(query), rng)
            cases.append((f"{path.stem}: {query}", formula, points, [exact(formula, x) for x in points]))
    return cases


@pytest.mark.parametrize("language", TOLERANCE)
def test_every_query_of_the_gallery(language, tmp_path):
    results = run(language, [case[1:3] for case in gallery()], tmp_path)
    wrong, refused, valid = [], [], 0
    for (label, _, points, values), row in zip(gallery(), results, strict=True):
        for point, value, found in zip(points, values, row, strict=True):
            valid += value is not None
            if is_refusal(found):
                is_another_case = "needs r - c > 0" in found  # only `subs` derives those
                refused += [(label, point, found)] * (value is not None and not is_another_case)
            elif value is None or found != pytest.approx([value], rel=TOLERANCE[language], abs=1e-309):
                wrong.append((label, point, value, found))
    assert wrong == [] and valid > 100
    assert len(refused) <= (valid / 3 if language == "matlab" else 0), refused


def births(down, top="", arrival=None, more=()):
    up = {"name": "in", "then": "n += 1", **(arrival or {"rate": "lambda"})}
    out = {"name": "out", "when": "n >= 1", "rate": down, "then": "n -= 1"}
    return sq.Queue({"n": f"0..{top}"}, [up | ({"when": f"n < {top}"} if top else {}), out, *more])


def erlang_c_wait(servers, offered):
    blocked = 1.0
    for k in range(1, servers + 1):
        blocked = offered * blocked / (k + offered * blocked)
    return servers * blocked / (servers - offered * (1 - blocked)) / (servers - offered)


@cache
def hard_cases():
    """A formula, a point, the value by another method, and whether doubles suffice."""

    def number_in_gi_m_1(one_minus_transform, rate):
        return (
            1 / rate / optimize.brentq(lambda u: one_minus_transform(rate * u) / u - 1, 1e-6, 1, xtol=1e-20)
        )

    uniform = births("mu", arrival={"after": "uniform(0, 2*d)"}).ask("E[n]")
    fixed = births("mu", arrival={"after": "deterministic(1)"}).ask("E[n]")
    disasters = births("n*mu", more=[{"name": "clear", "when": "n >= 1", "rate": "xi", "then": "n = 0"}])
    empty = integrate.quad(lambda t: math.exp(-t / 2 + 50 * math.expm1(-t)) / 2, 0, np.inf, epsabs=0)[0]
    near = 1.00003
    policy = sq.load(PATHS[0].with_name("n_policy.toml"))  # P[n == 1] = (1 - ρ)(1 + ρ)/N
    servers = births("min(n, c)")
    return [
        (uniform, (1, 2), number_in_gi_m_1(lambda s: 1 + math.expm1(-2 * s) / (2 * s), 2), True),
        (fixed, (1.0001,), number_in_gi_m_1(lambda s: -math.expm1(-s), 1.0001), False),
        (births("mu", "K").ask("E[n^3]"), (2, near, 1), (near + 8 * near**2) / (1 + near + near**2), False),
        (births("n*mu").ask("P[n <= j]"), (160, 100, 1), stats.poisson.cdf(160, 100), False),
        (births("n*mu").ask("P[n == j]"), (100, 800, 1), stats.poisson.pmf(100, 800), False),
        (disasters.ask("P[n == 0]"), (50, 1, 0.5), empty, True),
        (servers.ask("E[max(n - c, 0)]") / "lambda", (400, 392), erlang_c_wait(400, 392), False),
        (births("n").ask("P[n == 0]").subs(lambda_=1) * "x", (2,), 2 / math.e, True),
        (sq.root("x^3 - 3*x + a", "x", index=0), (2,), -2, True),
        (
            sq.root("x - 1/(x - a)", "x", (0, "oo")) * sp.cos(sp.pi / 7),
            (1.5,),
            2 * math.cos(math.pi / 7),
            True,
        ),
        (policy.ask("P[n == j]"), (3, 1, 1, 2), 1 / 4, True),
    ]


@pytest.mark.parametrize("language", TOLERANCE)
def test_cancellation_overflow_and_hard_roots(language, tmp_path):
    results = run(language, [(formula, [point]) for formula, point, *_ in hard_cases()], tmp_path)
    for (formula, _, value, is_mild), (found,) in zip(hard_cases(), results, strict=True):
        if is_mild or language != "matlab" or not is_refusal(found):
            assert found == pytest.approx([value], rel=1e-8, abs=0), formula


@pytest.mark.parametrize("language", TOLERANCE)
def test_what_has_no_value_is_an_error(language, tmp_path):
    cases = [
        (births("min(n, 3)*mu").ask("E[n]"), [(0.3, 0.1), (-1, 1)]),
        (sq.root("x^2 - a", "x", (-5, 5)), [(2,), (-2,)]),
        (sq.root("x*exp(-x) - a", "x", (0, 9)), [(0.2,)]),
        (sq.M_G_1("lambda", "exponential(mu)").wait_transform(), [(1, 2, -3)]),
        (births("mu").ask("E[z^n]"), [(1, 2, 3)]),
    ]
    assert all(is_refusal(found) for row in run(language, cases, tmp_path) for found in row)


@pytest.mark.parametrize("language", TOLERANCE)
def test_a_row_of_results(language, tmp_path):
    row = sq.MMPP_G_1("[-a a; 1 -1]", [1, 1], "exponential(4)").empty_probabilities()
    assert run(language, [(row, [(3,)])], tmp_path) == [[pytest.approx([3 / 16, 9 / 16])]]


def test_sweeps_are_right_where_doubles_are_not():
    for formula, point, value, _ in hard_cases():
        assert formula.lambdify()(*([x, x] for x in point)) == pytest.approx([value] * 2, rel=1e-8, abs=0)
    for label, formula, points, values in gallery():
        valid = [(*point, value) for point, value in zip(points, values, strict=True) if value is not None]
        *columns, expected = zip(*valid, strict=True)
        assert formula.lambdify()(*columns) == pytest.approx(expected, rel=1e-9, abs=1e-309), label


def test_a_zero_factor_does_not_hide_a_zero_divisor():
    source = PATHS[0].with_name("m_g_1_retrials.toml").read_text(encoding="utf-8")
    description = tomllib.loads(source.replace("general(h)", "deterministic(d)"))
    law = sq.Queue(**{k: v for k, v in description.items() if k not in ("model", "queries")}).ask("E[z^n]")
    assert law.subs(z=1).expr == 1
    assert law.lambdify()(d=np.linspace(0.1, 1, 10), lambda_=0.5, theta=1, z=1).tolist() == [1] * 10
