"""Random claims with sums, domains and indices, against brute force in exact arithmetic.

An expression is a pair: its LaTeX, and a function that computes it from a point with fractions.
Claims are built to be true, or false at a few edge points only, since those are the hard ones.
"""

import itertools
import operator
import random
from collections import Counter
from fractions import Fraction

import pytest

import symqueue as sq

ASSUME = [r"N, n \in \mathbb{N}"]
GRID = [
    {"x": Fraction(x), "N": Fraction(big), "n": Fraction(n)}
    for x, big, n in itertools.product(("-2", "-1", "-1/2", "0", "1/2", "1", "2"), range(6), (0, 1, 3))
]
RELATIONS = {"=": operator.eq, r"\le": operator.le, "<": operator.lt, r"\ne": operator.ne}
CLAIMS_EACH = 20


class NoValue(Exception):
    pass


def number(value):
    return str(value), lambda _: Fraction(value)


def name(letter, shift=0):
    return f"({letter}{shift:+d})" if shift else letter, lambda at: at[letter] + shift


def joined(sign, a, b):
    compute = {"+": operator.add, "-": operator.sub, r"\cdot": operator.mul}[sign]
    return f"(({a[0]}) {sign} ({b[0]}))", lambda at: compute(a[1](at), b[1](at))


def power(a, b):
    return f"({a[0]})^{{{b[0]}}}", lambda at: a[1](at) ** int(b[1](at))


def summed(index, first, last, term):
    def compute(at):
        values = range(int(first[1](at)), int(last[1](at)) + 1)
        return sum((term[1]({**at, index: Fraction(k)}) for k in values), Fraction(0))

    return rf"\sum_{{{index}={first[0]}}}^{{{last[0]}}} ({term[0]})", compute


def disguised(draw):
    """x itself, or its size, on a part of the line."""
    text, is_defined, value = draw.choice(
        [
            (r"\sqrt{x}^2", lambda x: x >= 0, abs),
            (r"\exp(\ln x)", lambda x: x > 0, abs),
            (r"\frac{x^2}{x}", lambda x: x != 0, operator.pos),
            (r"\frac{x^2 - x}{x - 1}", lambda x: x != 1, operator.pos),
            (r"(x + 0 \cdot \ln(-x))", lambda x: x < 0, operator.pos),
            (r"\sqrt{x^2}", lambda _: True, abs),
            (r"\sqrt[3]{x^3}", lambda _: True, operator.pos),
        ]
    )

    def compute(at):
        if not is_defined(at["x"]):
            raise NoValue
        return value(at["x"])

    return text, compute


def random_term(draw, index, free, depth):
    base = draw.choice([name("x"), name("x"), number(-1), number(2), joined(r"\cdot", name("x"), name("x"))])
    factors = [number(1), name(index), name(index, -1), power(base, name(index)), name(draw.choice(free))]
    term = joined(r"\cdot", *draw.sample(factors, 2))
    if depth and draw.random() < 0.5:
        inner = "n" if index != "n" and draw.random() < 0.3 else "j"
        ends = [number(draw.randint(0, 2)), name(index, draw.randint(-2, 1))]
        if draw.random() < 0.3:
            ends = [ends[1], draw.choice([number(2), name("N")])]
        inside = random_term(draw, inner, [index, "x"], 0)
        return summed(inner, *ends, inside) if "^" not in inside[0] or ends[0][0].isdigit() else term
    return term


def random_claim(draw):
    index, first, shift = draw.choice("kn"), draw.randint(0, 3), draw.randint(-1, 1)
    term = random_term(draw, index, ["x", "N", "n"], 1)
    whole = summed(index, number(first), name("N", shift), term)
    kind = draw.randrange(5)
    if kind == 0:  # the last term taken off, which fails if there is none
        last = summed(index, name("N", shift), name("N", shift), term)
        return whole, "=", joined("+", summed(index, number(first), name("N", shift - 1), term), last)
    if kind == 1:  # the range cut in two
        cut = first + draw.randint(-1, 1)
        parts = (
            summed(index, number(first), number(cut), term),
            summed(index, number(cut + 1), name("N", shift), term),
        )
        return whole, "=", joined("+", *parts)
    if kind == 2:  # it fails at one value of x at most
        gap = joined("-", whole, draw.choice([name("N", shift - first + 1), number(0), number(1)]))
        return (
            number(0),
            "<",
            joined("+", power(name("x", draw.choice((-1, 1))), number(2)), power(gap, number(2))),
        )
    if kind == 3:
        other = draw.choice([name("x"), number(0), disguised(draw)])
        return joined("+", whole, other), draw.choice(list(RELATIONS)), joined("+", whole, disguised(draw))
    return draw.choice([number(0), number(-1)]), draw.choice([r"\le", r"\ne"]), whole


def fails_at(claim, point):
    left, relation, right = claim
    try:
        return not RELATIONS[relation](left[1](point), right[1](point))
    except (NoValue, ZeroDivisionError):
        return False


def judged(claim):
    """The verdict, once brute force has agreed with it."""
    text = f"{claim[0][0]} {claim[1]} {claim[2][0]}"
    verdict = sq.check(text, assume=ASSUME, time_limit=5)
    if verdict.verdict == "proved":
        assert not [point for point in GRID if fails_at(claim, point)], text
    elif verdict.verdict == "refuted" and all(v.is_Rational for v in verdict.counterexample.values.values()):
        values = {key: Fraction(v.p, v.q) for key, v in verdict.counterexample.values.items()}
        assert all(values.get(key, 0) >= 0 and values.get(key, 0).denominator == 1 for key in "Nn"), text
        assert any(fails_at(claim, point | values) for point in GRID), (text, values)
    return verdict.verdict


@pytest.mark.parametrize("seed", range(3))
def test_no_false_proof_and_no_false_counterexample(seed, monkeypatch):
    monkeypatch.setattr("symqueue.checking.checker._REPAIR_SECONDS", 0)
    draw = random.Random(seed)
    counts = Counter(judged(random_claim(draw)) for _ in range(CLAIMS_EACH))
    assert counts["proved"] >= 2 and counts["refuted"] >= 2, counts
