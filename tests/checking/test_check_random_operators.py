"""Random products, binomial sums, cases and integrals, against exact arithmetic and against quadrature."""

import math
import os
import random
from collections import Counter
from fractions import Fraction

import mpmath as mp
import pytest
from test_check_random_sums import NoValue, joined, judged, name, number, power, summed

import symqueue as sq

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 20))
TIMES = r"\cdot"


@pytest.fixture(autouse=True)
def no_repairs(monkeypatch):
    monkeypatch.setattr("symqueue.checking.checker._REPAIR_SECONDS", 0)


def over(a, b):
    return rf"\frac{{{a[0]}}}{{{b[0]}}}", lambda at: a[1](at) / b[1](at)


def factorial(a):
    def compute(at):
        if a[1](at) < 0:
            raise NoValue
        return Fraction(math.factorial(int(a[1](at))))

    return f"({a[0]})!", compute


def binomial(a, b):
    def compute(at):
        k = int(b[1](at))
        return math.prod(((a[1](at) - j) / (j + 1) for j in range(k)), start=Fraction(k >= 0))

    return rf"\binom{{{a[0]}}}{{{b[0]}}}", compute


def multiplied(index, first, last, term):
    def compute(at):
        values = range(int(first[1](at)), int(last[1](at)) + 1)
        return math.prod((term[1]({**at, index: Fraction(k)}) for k in values), start=Fraction(1))

    return rf"\prod_{{{index}={first[0]}}}^{{{last[0]}}} ({term[0]})", compute


def cornered(draw, a, b):
    """The minimum, the positive part of the difference, or a value by cases."""
    sign, test = draw.choice([("<", Fraction.__lt__), (r"\le", Fraction.__le__), ("=", Fraction.__eq__)])
    cases = rf"\begin{{cases}} 3 & {a[0]} {sign} {b[0]} \\ {a[0]} & \text{{otherwise}} \end{{cases}}"
    return draw.choice(
        [
            (rf"\min({a[0]}, {b[0]})", lambda at: min(a[1](at), b[1](at))),
            (f"({a[0]} - {b[0]})^+", lambda at: max(a[1](at) - b[1](at), Fraction(0))),
            (cases, lambda at: Fraction(3) if test(a[1](at), b[1](at)) else a[1](at)),
        ]
    )


def random_factor(draw, is_sum):
    k, shifted = name("k"), name("k", draw.randint(-1, 2))
    factors = [
        shifted,
        over(number(1), name("k", draw.randint(-1, 2))),
        power(draw.choice([name("x"), number(-1), number(2)]), k),
        cornered(draw, k, draw.choice([number(2), name("n")])),
        joined("-", draw.choice([name("n"), name("x")]), k),
        over(shifted, shifted),
    ]
    if is_sum:
        top = draw.choice([name("N"), name("N", 1), name("n"), name("x"), joined("+", name("n"), k)])
        factors += [binomial(top, k), binomial(name("N"), shifted), factorial(shifted)]
        factors += [over(number(1), factorial(shifted)), power(name("x"), joined("-", name("N"), k))]
    return draw.choice(factors)


def random_claim(draw):
    is_sum = draw.random() < 0.65
    operator, sign = (summed, "+") if is_sum else (multiplied, TIMES)
    term = joined(TIMES, random_factor(draw, is_sum), random_factor(draw, is_sum))
    first, shift = draw.randint(0, 2), draw.randint(-1, 1)
    whole = operator("k", number(first), name("N", shift), term)
    kind = draw.randrange(3)
    if kind == 0:  # an end taken off, which fails if there is no term
        parts = [(number(first), name("N", shift - 1)), (name("N", shift), name("N", shift))]
    else:
        parts = [(number(first), number(first)), (number(first + 1), name("N", shift))]
    right = joined(sign, *(operator("k", *ends, term) for ends in parts))
    if kind == 2:
        return whole, draw.choice([r"\ne", r"\le", "="]), draw.choice([number(0), number(1), name("N")])
    # The weight is 0 where the range is empty, so that many of these claims are true.
    weight = cornered(draw, name("N", shift + 1), number(first))
    return joined(TIMES, weight, whole), "=", joined(TIMES, weight, right)


def test_products_binomial_sums_and_cases_agree_with_brute_force():
    draw, counts = random.Random(int(os.environ.get("FUZZ_SEED", 0))), Counter()
    for _ in range(ROUNDS):
        try:
            counts[judged(random_claim(draw))] += 1
        except sq.InputError:
            counts["refused"] += 1
    assert counts["proved"] >= 2 and counts["refuted"] >= 2, counts


# A factor, its value, the point at which it is not smooth, and its order of growth there.
INTEGRANDS = [
    ("x", lambda x, a: x, 0, 1),
    ("(x-a)^2", lambda x, a: (x - a) ** 2, 0, 0),
    ("e^{-a x}", lambda x, a: mp.exp(-a * x), 0, 0),
    ("e^{-x}", lambda x, a: mp.exp(-x), 0, 0),
    ("e^{-x^2}", lambda x, a: mp.exp(-(x**2)), 0, 0),
    (r"\cos(a x)", lambda x, a: mp.cos(a * x), 0, 0),
    (r"\frac{1}{x}", lambda x, a: 1 / x, 0, -1),
    (r"\frac{1}{(x-1)^2}", lambda x, a: 1 / (x - 1) ** 2, 1, -2),
    (r"\frac{1}{x+3}", lambda x, a: 1 / (x + 3), 0, 0),
    (r"\frac{1}{1+x^2}", lambda x, a: 1 / (1 + x**2), 0, 0),
    (r"\frac{1}{\sqrt{x}}", lambda x, a: 1 / mp.sqrt(x), 0, -0.5),
    (r"\ln(x)", lambda x, a: mp.log(x), 0, 0),
    ("|x-a|", lambda x, a: abs(x - a), 0, 0),
    (r"\min(x, 1)", lambda x, a: min(x, 1), 0, 1),
]


def quadrature(factors, a, first, last):
    """None if the integral has no real value, and NaN if that is hard to tell."""
    low, high = sorted((first, last))

    def integrand(x):
        return math.prod(value(x, a) for _, value, _, _ in factors)

    if isinstance(integrand(low + mp.mpf(1) / 7), mp.mpc):
        return None
    for place in (p for p in (0, 1) if low <= p <= high):
        if sum(order for _, _, at, order in factors if at == place) <= -1:
            return mp.nan if a == place else None
    if high == mp.inf and any(abs(integrand(mp.mpf(x))) > 1e-14 for x in (10**8, 10**8 + 1)):
        return mp.nan
    value, error = mp.quad(
        integrand, sorted({low, high, *(p for p in (0, 1, a) if low < p < high)}), error=True
    )
    return (value if first < last else -value) if error < 1e-8 else mp.nan


def test_integrals_agree_with_quadrature():
    """A claim that is plainly false shows the integral's value at the counterexample."""
    draw, compared = random.Random(int(os.environ.get("FUZZ_SEED", 0))), 0
    for _ in range(ROUNDS):
        factors, a = draw.sample(INTEGRANDS, 2), draw.choice((-1, 0, 1, 2))
        first, last = draw.choice((-1, 0, 0, 2)), draw.choice((1, 3, mp.inf))
        end = r"\infty" if last == mp.inf else last
        claim = rf"\int_{{{first}}}^{{{end}}} {factors[0][0]} \cdot {factors[1][0]} \, dx = 1000 + a"
        verdict = sq.check(claim, assume=rf"{a} \le a < {a} + 1/2")
        assert verdict.verdict in ("refuted", "undecided"), claim
        if point := verdict.counterexample:
            with mp.workdps(20):
                value = quadrature(factors, mp.mpf(point.values["a"]), first, last)
            assert value is not None, claim
            if not mp.isnan(value):
                assert float(Fraction(point.left)) == pytest.approx(float(value), abs=1e-6), claim
                compared += 1
    assert compared >= ROUNDS / 5
