"""Seeded corruptions of true claims. One that is false must never come out proved or supported.

Python's own arithmetic decides which are false: each claim is also valid Python, over mpmath numbers.
"""

import operator
import random
import re
import sys

import mpmath
import pytest

import symqueue as sq

MUTANTS_EACH = 30
QUEUE = sq.M_MMPP_1("a", ["b", "c"], sq.Chain.two_state("p", "q"))

# The symbols a, b and c are positive, with a < b < c; p and q lie in (0, 1); x and y are any reals.
ASSUME = ["0 < a < b < c", "0 < p < 1", "0 < q < 1"]
TRUE_CLAIMS = [
    "a/(b*(b - a)) == 1/(b - a) - 1/b",
    "(x + y)**3 == x**3 + 3*x**2*y + 3*x*y**2 + y**3",
    "p/(1 - p)**2 + (p/(1 - p))**2 == p*(1 + p)/(1 - p)**2",
    "exp(-(b - a)*x)*exp(-a*x) == exp(-b*x)",
    "(sqrt(a) + sqrt(b))**2 == a + b + 2*sqrt(a)*sqrt(b)",
    "p**(x + 2)/p**x == p**2",
    "log(a*b**2) == log(a) + 2*log(b)",
    "max(a, b) + abs(a - c) == b + c - a",
    "a/(2*b*(b - a)) < a/(b*(b - a))",
    "x**2 + y**2 >= 2*x*y",
    "p*(1 - p) <= 1/4",
    "p + q - p*q < 1",
    "a/b + b/a > 2",
    "sqrt(a*b) < (a + b)/2",
    "exp(x) >= 1 + x",
    "(a + c)/(b + c) > a/b",
    "a**2*z_0**3 - a*(a + b + c)*z_0**2 + (a*b*(1 - p) + a*c*(1 - q) + b*c)*z_0 == b*c*(1 - p - q)",
    "z_0 < b/a",
    "z_0*(1 - p - q) >= 0",
]
RELATIONS = {"==": operator.eq, "<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
SWAPS = {
    "+": "-",
    "-": "+",
    "*": "/+",
    "/": "*",
    "<": [">"],
    ">": ["<"],
    "<=": ["<", ">="],
    ">=": [">", "<="],
}


def mutated(claim, draw):
    tokens = re.findall(r"\*\*|[=<>]=|\w+|\S", claim)
    k = draw.randrange(len(tokens))
    token = tokens[k]
    if token in SWAPS:
        tokens[k] = draw.choice(SWAPS[token])
    elif token.isdigit():
        tokens[k] = draw.choice(
            [str(int(token) + 1), str(int(token) - 1), f"({token} + 1/10**30)", f"({token} - 1/10**9)"]
        )
    elif token in "abcpqxy":
        tokens[k] = draw.choice([*"abcpqxy", f"({token}**2)", f"(2*{token})", f"({token} + 1/10**20)"])
    elif token == ")":
        tokens[k] = draw.choice([" + 1)", ")**2", ")*p"])
    return " ".join(tokens).replace(" (", "(")


def random_points(draw):
    def size():
        return mpmath.mpf(draw.randint(1, 99)) / 10 ** draw.randint(0, 3)

    for _ in range(60):
        a, p, q = size(), *(1 / (1 + size()) if draw.random() < 0.8 else mpmath.mpf(1) / 2 for _ in "pq")
        b, x = a + size(), draw.choice([-1, 0, 1, 1]) * size()
        yield {
            "a": a,
            "b": b,
            "c": b + size(),
            "p": p,
            "q": q,
            "x": x,
            "y": draw.choice([x, size(), -size()]),
        }


def fails_at(claim, point):
    point = {name: mpmath.mpf(value) for name, value in point.items()}
    if "z_0" in claim:
        a, b, c, p, q = (point[name] for name in "abcpq")
        cubic = [a**2, -a * (a + b + c), a * b * (1 - p) + a * c * (1 - q) + b * c, -b * c * (1 - p - q)]
        point["z_0"] = mpmath.findroot(
            lambda z: mpmath.polyval(cubic, z), (-1, 1), solver="anderson", maxsteps=500
        )
    names = {"exp": mpmath.exp, "log": mpmath.log, "sqrt": mpmath.sqrt, "mpf": mpmath.mpf, **point}
    left, relation, right = re.split(r"([=<>]=|[<>])", re.sub(r"\b(\d+)\b", r"mpf(\1)", claim))
    try:
        first, second = eval(left, names), eval(right, names)
    except (ZeroDivisionError, TypeError):
        return False
    if first.imag or second.imag or not mpmath.isfinite(first - second):
        return False
    is_dust = abs(first - second) <= 1e-150 * (abs(first) + abs(second) + ("exp" not in claim))
    return not RELATIONS[relation](0 if is_dust else first - second, 0)


@pytest.mark.parametrize("claim", TRUE_CLAIMS)
def test_no_false_mutant_passes_and_every_counterexample_is_real(claim, monkeypatch):
    monkeypatch.setitem(sys.modules, "z3", None)
    monkeypatch.setattr("symqueue.checking.checker._REPAIR_SECONDS", 0.001)
    draw, model, refuted = random.Random(claim), QUEUE if "z_0" in claim else None, 0
    assert sq.check(claim, model, ASSUME, time_limit=120).verdict in ("proved", "supported")
    mutants = list(dict.fromkeys(mutated(claim, draw) for _ in range(200)))[:MUTANTS_EACH]
    with mpmath.workdps(250):
        points = list(random_points(draw))
        for mutant in mutants:
            try:
                verdict = sq.check(mutant, model, ASSUME, time_limit=4)
            except sq.InputError:
                continue  # such as a division by zero
            if verdict.verdict == "refuted":
                refuted += 1
                values = {name: mpmath.mpf(v.p) / v.q for name, v in verdict.counterexample.values.items()}
                assert fails_at(mutant, points[0] | values), mutant
            elif verdict.verdict != "undecided":
                assert not any(fails_at(mutant, point) for point in points), mutant
    assert refuted >= len(mutants) // 4
