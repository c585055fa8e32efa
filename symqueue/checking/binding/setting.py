"""The definitions and conditions that gather while a statement is worked out."""

import copy
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import sympy as sp

from symqueue.basics.symbols import Namer, symbol
from symqueue.basics.trees import Values, substituted, symbols_in
from symqueue.checking.binding.context import Context
from symqueue.checking.clock import Clock, OutOfTime
from symqueue.checking.problem import (
    GeneralLaw,
    Problem,
    assumed,
    constant_bounds,
)
from symqueue.checking.proofs.proving import follows
from symqueue.formulas.conditions import SIGNS_ALLOWED, Comparison, Condition
from symqueue.formulas.definitions import Definition, explicit
from symqueue.formulas.system import System
from symqueue.printing.lines import Line, Statement
from symqueue.reading.operations import scalar

_MOMENTS = 20
_SIDE_PROOF_SECONDS = 1.0


@dataclass(frozen=True)
class LeftOut:
    """The part of the admissible region of `system` where `condition` holds."""

    condition: Comparison
    system: System


class Setting:
    """`fixed` holds the parameters that equations have eliminated.

    A closed form may need a condition that the statement does not, such as a ratio other than 1.
    The condition is then required, and its opposite goes into `left_out`, to be judged on its own.
    """

    def __init__(self, context: Context, fixed: Values, taken: Collection[str], clock: Clock) -> None:
        self.context, self.fixed, self.clock = context, fixed, clock
        self.namer = Namer(
            [*context.notation.names, *context.notation.functions, *context.system.symbols, *taken]
        )
        values = (explicit(s, value) for s, value in fixed.items())
        self.system = System((*values, *context.system.definitions), context.system.conditions)
        self.notes: tuple[Line, ...] = ()
        self.left_out: tuple[LeftOut, ...] = ()
        self.is_exact = True
        self.indices: tuple[sp.Symbol, ...] = ()  # of the sums, products and integrals now being worked out
        self.moving: tuple[sp.Symbol, ...] = ()  # the variables of such limits and derivatives
        self.known: Mapping[object, sp.Basic] = {}  # the values of names and calls

    def branch(self, clock: Clock | None = None) -> "Setting":
        """A copy that can gather more without changing this one."""
        other = copy.copy(self)
        other.clock, other.namer = clock or self.clock, copy.copy(self.namer)
        other.namer.taken = set(self.namer.taken)
        return other

    def return_to(self, earlier: "Setting") -> None:
        self.system, self.notes, self.left_out = earlier.system, earlier.notes, earlier.left_out
        self.is_exact, self.known = earlier.is_exact, earlier.known

    @contextmanager
    def binding(self, *variables: sp.Symbol, are_indices: bool = False) -> Iterator[None]:
        before = self.indices, self.moving
        if are_indices:
            self.indices += variables
        else:
            self.moving += variables
        try:
            yield
        finally:
            self.indices, self.moving = before

    @property
    def laws(self) -> tuple[str, ...]:
        return self.context.subject.laws if self.context.subject else ()

    def moment(self, law: str, order: int) -> sp.Expr:
        assert self.context.subject
        return substituted(self.context.subject.moment(law, order), self.fixed)

    def require(self, *conditions: Condition) -> None:
        self.keep((*self.system.conditions, *conditions))

    def split(self, kept: Comparison, *others: Comparison) -> None:
        """Go on where one condition holds, and leave out the rest, where one of the others does."""
        self.left_out += tuple(LeftOut(other, self.system) for other in others)
        self.require(kept)

    def is_bound(self, value: object) -> bool:
        return self.depends_on(value, (*self.indices, *self.moving))

    def unless_zero(self, value: sp.Expr, shown: bool = False) -> None:
        """Go on where the value is not 0."""
        if self.proves(value, "!="):
            return
        if self.is_bound(value):
            self.require(assumed(value, "!=", shown=True))
        else:
            self.split(assumed(value, "!=", shown=shown), assumed(value, "=", shown=shown))

    def taken_positive(self, value: sp.Expr) -> bool:
        """Narrow the claim to where the value is positive, as convergence needs. False if it never is."""
        if self.proves(value, ">"):
            return True
        if self.proves(value, "<="):
            return False
        if self.may_end_at_zero(value):
            self.split(assumed(value, "!="), assumed(value, "=", shown=True))
        self.require(assumed(value, ">", shown=True))
        return True

    def may_end_at_zero(self, value: sp.Expr) -> bool:
        """Whether the user's range for a value that must be positive was given with its end."""
        is_stated = symbols_in(value) <= symbols_in(self.context.assumptions) and not self.is_bound(value)
        return is_stated and self.proves(value, ">=") and not self.proves(value, ">")

    def supposed(self, larger: sp.Expr, smaller: sp.Expr, are_whole: bool = True) -> bool:
        """Require an order of two numbers, and leave the other order out. False if it cannot hold."""
        gap = sp.expand(larger - smaller)
        if self.depends_on(gap, self.indices):
            self.require(assumed(gap, ">="))
        elif not self.proves(gap, ">="):
            if self.proves(gap, "<"):
                return False
            if self.depends_on(gap, self.moving):
                self.require(assumed(gap, ">=", shown=True))
            else:
                self.split(assumed(gap, ">="), assumed(gap, "<=", -1) if are_whole else assumed(gap, "<"))
        return True

    def has_stated_range(self, length: sp.Expr) -> bool:
        """An author who gives no range for the symbols in the ends means them to be in order."""
        stated = (assumed(scalar(s.left), s.relation, scalar(s.right)) for s in self.context.assumptions)
        bounds = constant_bounds(System((), tuple(stated)))
        return all(x in bounds and bounds[x][0].is_finite for x in symbols_in(length))

    def keep(self, conditions: Collection[Condition]) -> None:
        self.system = System(self.system.definitions, tuple(dict.fromkeys(conditions)))

    def drop(self, conditions: Collection[Condition]) -> None:
        self.keep([c for c in self.system.conditions if c not in conditions])

    def define(self, *definitions: Definition) -> None:
        self.system = System((*self.system.definitions, *definitions), self.system.conditions)

    def note(self, *parts: str | Statement) -> None:
        if not self.indices:
            self.notes += (parts,)

    def depends_on(self, thing: object, variables: Collection[sp.Symbol]) -> bool:
        return bool(variables) and not self.system.parameters(thing).isdisjoint(variables)

    def hides(self, body: sp.Expr, x: sp.Symbol) -> bool:
        """Whether some named quantity in the body depends on x."""
        return self.depends_on(tuple(symbols_in(body) & self.system.defined.keys()), [x])

    def proves(self, expression: sp.Expr, relation: str, *more: Condition) -> bool:
        """Whether the relation to 0 follows quickly from the conditions, and these further ones."""
        if expression.is_Rational:
            return sp.sign(expression) in SIGNS_ALLOWED[relation]
        with suppress(OutOfTime), (share := self.clock.share(0.5, _SIDE_PROOF_SECONDS)).enforced():
            return follows(expression, relation, self.system.under(*more).pruned(expression), share.seconds)
        return False

    def problem(self, statement: Statement) -> Problem:
        sides = statement.left, statement.right
        system = self._without_unused_moments(sides).pruned((sides, tuple(self.fixed)))
        laws = (GeneralLaw(h, tuple(self.moment(h, k) for k in range(1, _MOMENTS))) for h in self.laws)
        problem = Problem(*sides, statement.relation, system, tuple(dict.fromkeys(self.notes)))
        return replace(problem, exact=self.is_exact, laws=tuple(laws), fixed=frozenset(self.fixed))

    def _without_unused_moments(self, sides: tuple[sp.Expr, ...]) -> System:
        """The conditions on a law's higher moments only slow the search, if nothing else holds them."""
        system = self.system
        if not self.laws:
            return system
        own = [c for c in system.conditions if "moment" not in getattr(c, "complaint", "")]
        used, unused = system.parameters((sides, tuple(own), tuple(self.fixed.values()))), set()
        for law in self.laws:
            for order in (4, 3, 2):
                if (moment := self.moment(law, order)) in used or moment != symbol(f"{law}_{order}"):
                    break
                unused.add(moment)
        return System(system.definitions, tuple(c for c in system.conditions if c.inputs.isdisjoint(unused)))
