"""Laws on the whole numbers, for batches and for times in slots. Each knows its generating function."""

from dataclasses import dataclass
from typing import ClassVar

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from symqueue.formulas.conditions import Comparison, Condition, Whole, not_negative
from symqueue.printing.lines import Line
from symqueue.processes.laws import General, Law, law_line, moment_of, transform_of


@dataclass(frozen=True, init=False, repr=False)
class Batch(Law):
    """Its transform is the generating function E[zˣ]. `least` is its smallest value."""

    least: ClassVar[int] = 0

    def mass(self, k: int) -> sp.Expr:
        """The probability of the value k."""
        raise NotImplementedError

    def falling_moment(self, k: int) -> sp.Expr:
        """E[X (X − 1) ⋯ (X − k + 1)], which is derivative k of the generating function at 1."""
        raise NotImplementedError

    def _moment(self, k: int) -> sp.Expr:
        return sp.Add(*(stirling(k, j) * self.falling_moment(j) for j in range(1, k + 1)))


def _is_a_probability(p: sp.Expr, place: str) -> Comparison:
    return Comparison(p, "<=", sp.S.One, f"{place} is {{}}, but it must not be above 1")


@dataclass(frozen=True, repr=False)
class Geometric(Batch):
    """The number of trials up to the first success."""

    _word = "geometric"
    least = 1
    p: sp.Expr

    def mass(self, k: int) -> sp.Expr:
        return self.p * (1 - self.p) ** (k - 1) if k else sp.S.Zero

    def falling_moment(self, k: int) -> sp.Expr:
        return sp.factorial(k) * (1 - self.p) ** (k - 1) / self.p**k

    def _transform(self, s: sp.Expr) -> sp.Expr:
        return self.p * s / (1 - (1 - self.p) * s)

    def _conditions(self, place: str) -> list[Condition]:
        complaint = f"{place}geometric(p) needs 0 < p ≤ 1"
        return [Comparison(self.p, ">", sp.S.Zero, complaint), Comparison(self.p, "<=", sp.S.One, complaint)]


@dataclass(frozen=True, repr=False)
class Poisson(Batch):
    _word = "poisson"
    mean: sp.Expr

    def mass(self, k: int) -> sp.Expr:
        return sp.exp(-self.mean) * self.mean**k / sp.factorial(k)

    def falling_moment(self, k: int) -> sp.Expr:
        return self.mean**k

    def _transform(self, s: sp.Expr) -> sp.Expr:
        return sp.exp(self.mean * (s - 1))

    def _conditions(self, place: str) -> list[Condition]:
        return [not_negative(self.mean, f"{place}the mean of the Poisson law")]


@dataclass(frozen=True, repr=False)
class Binomial(Batch):
    _word = "binomial"
    trials: sp.Expr
    p: sp.Expr

    def mass(self, k: int) -> sp.Expr:
        ways = sp.Mul(*(self.trials - j for j in range(k))) / sp.factorial(k)
        return ways if ways == 0 else ways * self.p**k * (1 - self.p) ** (self.trials - k)

    def falling_moment(self, k: int) -> sp.Expr:
        return sp.Mul(*(self.trials - j for j in range(k))) * self.p**k

    def _transform(self, s: sp.Expr) -> sp.Expr:
        return (1 - self.p + self.p * s) ** self.trials

    def _conditions(self, place: str) -> list[Condition]:
        trials, chance = f"{place}the number of trials", f"{place}the probability of a success"
        return [
            Whole(self.trials, trials),
            not_negative(self.trials, trials),
            not_negative(self.p, chance),
            _is_a_probability(self.p, chance),
        ]


@dataclass(frozen=True, init=False, repr=False)
class GeneralBatch(General, Batch):
    """A law on 1, 2, ... that is known only by its generating function x(z) and its moments x_1, x_2, ...."""

    least = 1

    def mass(self, k: int) -> sp.Expr:
        z = sp.Dummy("z")
        return sp.Subs(self._transform(z).diff(z, k), z, 0) / sp.factorial(k) if k else sp.S.Zero

    def falling_moment(self, k: int) -> sp.Expr:
        return sp.Add(*(stirling(k, j, kind=1, signed=True) * moment_of(self, j) for j in range(1, k + 1)))

    def _conditions(self, place: str) -> list[Condition]:
        mean = moment_of(self, 1)
        complaint = f"{place}{self.name}_1 is {{}}, but a batch has at least one member"
        # For whole numbers, (X - k)(X - k - 1) is never negative.
        whole = f"{place}no law on whole numbers has these moments: {self.name}_2 is too small"
        spread = (
            Comparison(moment_of(self, 2), ">=", (2 * k + 1) * mean - k * (k + 1), whole) for k in (1, 2)
        )
        return [Comparison(mean, ">=", sp.S.One, complaint), *super()._conditions(place), *spread]


@dataclass(frozen=True, repr=False)
class Shifted(Batch):
    """A whole number plus a draw, if any, in place of a general batch. Events keep the two apart."""

    least = 1
    shift: sp.Expr
    law: Batch | None = None

    def _moment(self, k: int) -> sp.Expr:
        moments = [sp.S.One, *(moment_of(self.law, j) for j in range(1, k + 1) if self.law)]
        return sp.Add(*(sp.binomial(k, j) * self.shift ** (k - j) * m for j, m in enumerate(moments)))

    def _transform(self, s: sp.Expr) -> sp.Expr:
        return s**self.shift * (transform_of(self.law, s) if self.law else 1)

    def _conditions(self, place: str) -> list[Condition]:
        least = self.shift + (self.law.least if self.law else 0)
        complaint = f"{place}a batch has at least one member, as 1 + poisson(a) has, but this may have {{}}"
        return [
            Whole(self.shift, f"{place}the fixed part of a batch"),
            Comparison(least, ">=", sp.S.One, complaint),
            *(self.law._conditions(place) if self.law else ()),
        ]

    def _line(self) -> Line:
        parts = [*([(self.shift,)] if self.shift != 0 else []), *([law_line(self.law)] if self.law else [])]
        return tuple(x for part in parts for x in (" + ", *part))[1:]


BATCHES: dict[str, type[Batch]] = {
    "geometric": Geometric,
    "poisson": Poisson,
    "binomial": Binomial,
    "general": GeneralBatch,
}
