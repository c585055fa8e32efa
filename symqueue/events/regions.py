"""Sets of states with symbols in them, such as c ≤ n ≤ K − 1, and what is true throughout one."""

import re
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from symqueue.basics.errors import InputError
from symqueue.basics.trees import rebuilt
from symqueue.events.rules import Guard


class NoClosedForm(Exception):
    """A route does not apply to a queue, or to one query. The message says why, to the user."""

    def __str__(self) -> str:
        return re.sub(r"(?<![\w'])_(?=[A-Za-z])", "", super().__str__())  # SymPy marks a bound variable so


class NoFormula(InputError):
    """No route applies."""

    def __str__(self) -> str:
        return f"no formula was found: {self.reason}"

    @property
    def reason(self) -> str:
        return str(self.args[0])


class Undecided(NoClosedForm):
    """A guard holds in one part of a region and fails in another."""

    def __init__(self, condition: Guard) -> None:
        super().__init__(f"the events change where {condition} starts to hold")
        self.condition = condition


@dataclass(frozen=True)
class Region:
    """Where each of `gaps` is at least 0. They are linear, in symbols that stand for whole numbers."""

    gaps: tuple[sp.Expr, ...] = ()

    def where(self, value: sp.Expr, low: sp.Expr | int = -sp.oo, high: sp.Expr | int = sp.oo) -> "Region":
        """The part in which low ≤ value ≤ high."""
        return Region((*self.gaps, *(g for g in (sp.S(value - low), sp.S(high - value)) if g is not sp.oo)))

    @property
    def is_empty(self) -> bool:
        """True only if it surely is."""
        return _contradict(self.gaps)

    def at_least_zero(self, gap: sp.Expr, strictly: bool = False) -> bool:
        """Whether that surely holds throughout."""
        if gap.is_number:
            return bool(gap > 0 if strictly else gap >= 0)
        terms = sp.expand(gap).as_coefficients_dict()
        known = set().union(*(g.free_symbols for g in self.gaps))
        if not all((x in known or x == 1) and c.is_Rational for x, c in terms.items()):
            return False
        whole = sp.expand(gap * sp.ilcm(1, 1, *(c.q for c in terms.values())))
        return _contradict((*self.gaps, -whole if strictly else -whole - 1))

    def settled(self, node: sp.Basic) -> sp.Basic:
        """An expression or a guard, without the comparisons, min and max that are decided here."""
        if not node.args:
            return node
        parts = [self.settled(part) for part in node.args]
        if node.is_Relational:
            return self._compared(node, parts)
        if isinstance(node, sp.Min | sp.Max):
            sign = 1 if isinstance(node, sp.Max) else -1
            for part in parts:
                if all(self.at_least_zero(sign * (part - other)) for other in parts):
                    return part
        if isinstance(node, sp.Abs):
            for part in (parts[0], -parts[0]):
                if self.at_least_zero(part):
                    return part
        return rebuilt(node, parts)

    def _compared(self, node: sp.Basic, sides: list[sp.Basic]) -> Guard:
        gap = sides[0] - sides[1]
        possible = {
            ">": not self.at_least_zero(-gap),
            "<": not self.at_least_zero(gap),
            "=": not (self.at_least_zero(gap, strictly=True) or self.at_least_zero(-gap, strictly=True)),
        }
        allowed = "<>" if node.rel_op == "!=" else node.rel_op
        outcomes = {sign in allowed for sign, may in possible.items() if may}
        return rebuilt(node, sides) if len(outcomes) != 1 else sp.true if outcomes.pop() else sp.false

    def holds(self, guard: Guard) -> bool:
        found = self.settled(guard)
        if found not in (sp.true, sp.false):
            raise Undecided(found)
        return bool(found)


EVERYWHERE = Region()


@lru_cache(maxsize=4096)
def _contradict(gaps: tuple[sp.Expr, ...]) -> bool:
    """Whether Fourier–Motzkin elimination shows that they cannot all be at least 0.

    A product such as j² counts as one more variable.
    """
    rows = {sp.expand(gap) for gap in gaps}
    terms = {x for row in rows for x in row.as_coefficients_dict() if not x.is_number}
    for x in sorted(terms, key=sp.default_sort_key):
        slopes = {row: row.as_coefficients_dict().get(x, 0) for row in rows}
        rising, falling = [r for r in rows if slopes[r] > 0], [r for r in rows if slopes[r] < 0]
        rows = {r for r in rows if slopes[r] == 0} | {
            a / slopes[a] - b / slopes[b] for a in rising for b in falling
        }
    return any(row < 0 for row in rows)
