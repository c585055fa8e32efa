"""The definitions and conditions that gather while a statement is worked out."""

import copy
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import sympy as sp

from symqueue.basics.errors import InputError, SingularError
from symqueue.basics.symbols import Namer, name_of, symbol
from symqueue.basics.trees import Values, is_condition, is_singular, substituted, symbols_in
from symqueue.checking.binding.context import Context
from symqueue.checking.clock import Clock, OutOfTime
from symqueue.checking.problem import (
    GeneralLaw,
    Problem,
    Unsupported,
    assumed,
    constant_bounds,
    is_whole,
    whole_symbols,
)
from symqueue.checking.proofs.proving import follows
from symqueue.formulas.conditions import SIGNS_ALLOWED, Assumption, Comparison, Condition, Whole, is_proviso
from symqueue.formulas.definitions import Definition, explicit
from symqueue.formulas.derived import Derived, body_of
from symqueue.formulas.system import System
from symqueue.printing.expressions import text
from symqueue.printing.lines import Line, Statement
from symqueue.reading.operations import scalar
from symqueue.solvers.convergence import Finite
from symqueue.solvers.roots import Root

_MOMENTS, _NEAR_LEVELS = 20, 3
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

    def define(self, *definitions: Definition) -> None:
        self.system = System((*self.system.definitions, *definitions), self.system.conditions)

    def note(self, *parts: str | Statement) -> None:
        if not self.indices:
            self.notes += (parts,)

    def absorbed(self, given: Derived, arguments: Collection[sp.Symbol] = ()) -> sp.Basic:
        """The formula's value, in terms of quantities that are added to the system.

        `arguments` are the symbols in the arguments of a call.
        """
        formula = body_of(given)
        formula = formula.renamed({s: symbol(s.name) for s in formula.known if s != symbol(s.name)})
        if values := {s: value for s, value in self.fixed.items() if s in formula.known}:
            formula = formula.substituted(values)
        if is_condition(formula.expr):
            raise InputError("a condition has no value; write the inequality itself")
        self.namer.taken |= {name_of(s) for s in formula.known}
        earlier = set(self.system.conditions)
        self.system, changes = self.system.merged(formula.system, self.namer)
        fresh = [c for c in self.system.conditions if c not in earlier]
        new = [c for c in fresh if c.inputs & set(arguments)]
        for condition in new:
            self._state_domain(condition, earlier)
        if formula.origin:
            self._leave_out_edges(
                fresh, [substituted(d, changes) for d in formula.system.definitions], arguments
            )
        bounds = [c for c in new if isinstance(c, Comparison) and c.relation == ">=" and not self.is_bound(c)]
        self.keep([c for c in self.system.conditions if c not in bounds])
        for bound in sorted(bounds, key=lambda c: c.error is not SingularError):
            self._within_range(bound, arguments)
        for condition in self.system.conditions:
            if isinstance(condition, Comparison) and condition.error is SingularError:
                self._leave_out_low_levels(condition)
        return substituted(formula.expr, changes)

    @property
    def _stated(self) -> set[sp.Symbol]:
        """The user's own symbols to which the assumptions give a range."""
        model = self.context.subject
        return symbols_in(self.context.assumptions) - set(model.parameters if model else ())

    def _leave_out_edges(
        self,
        conditions: Iterable[Condition],
        definitions: Iterable[Definition],
        arguments: Collection[sp.Symbol],
    ) -> None:
        """A formula is derived again at ρ = 1, at t = 0, or where a root meets the end of its interval."""
        ranged = self._stated & set(arguments)
        for condition in conditions:
            if not isinstance(condition, Comparison) or self.is_bound(condition):
                continue
            is_edge = condition.error is SingularError and condition.relation in ("!=", "<", ">")
            if is_proviso(condition) or (is_edge and condition.inputs & ranged):
                self.keep([c for c in self.system.conditions if c != condition])
                self.split(condition, assumed(condition.left, "=", condition.right, shown=True))
        for root in (d for d in definitions if isinstance(d, Root) and self.depends_on(d.equation, ranged)):
            for end in (x for x in (root.lower, root.upper) if not x.is_infinite):
                value = sp.expand(substituted(root.equation, {root.symbols[0]: end}))
                if not is_singular(value) and self.depends_on(value, ranged):
                    self.unless_zero(value, shown=True)

    def _state_domain(self, condition: Condition, earlier: Collection[Condition]) -> None:
        """A formula for whole arguments says nothing of others, nor a transform of where it diverges."""
        if isinstance(condition, Whole):
            known = {c.value for c in earlier if isinstance(c, Whole)}
            value, model = self.system.inlined(condition.value), self.context.subject
            whole = whole_symbols(System((), tuple(earlier)))
            free = symbols_in(value) - whole - {*(model.parameters if model else ()), *self.system.defined}
            if known.isdisjoint([value, condition.value]) and not is_whole(value, whole | free):
                raise Unsupported(f"a formula is for whole arguments, and {text(value)} need not be one")
            for x in sorted(free & self._stated, key=str):
                self.require(Whole(x, text(x)), Assumption(f"{text(x)} is a whole number"))
        margins = condition.margins if isinstance(condition, Finite) else ()
        if any(symbols_in(gap) & self._stated and not self.proves(gap, ">=") for gap in margins):
            self.require(Assumption("the transforms converge"))

    def _within_range(self, bound: Comparison, arguments: Collection[sp.Symbol]) -> None:
        """The formula of P(j - 1) needs j ≥ 1. Where the user gave j a range, the rest of it counts too."""
        has_cases, is_stated = (
            bound.error is SingularError,
            bool(self._stated & bound.inputs & set(arguments)),
        )
        gap = sp.expand(bound.left if has_cases and bound.right.is_Integer else bound.gap)
        if not self.proves(gap, ">="):
            if has_cases and is_stated:
                most = next((k for k in range(1, _NEAR_LEVELS + 1) if self.proves(gap + k, ">=")), None)
                near = [assumed(gap, "=", -k) for k in range(1, (most or _NEAR_LEVELS) + 1)]
                far = [] if most else [assumed(gap, "<", -_NEAR_LEVELS)]
                self.split(assumed(gap, ">=", shown=not bound.shown), *near, *far)
            elif not bound.shown and (is_stated or not gap.is_Symbol):
                self.require(assumed(gap, ">=", shown=True))
        self.require(bound)

    def _leave_out_low_levels(self, start: Comparison) -> None:
        """A formula may hold from some level on. The levels below it are cases of their own."""
        level, first = start.left, start.right
        if start.relation != ">=" or not first.is_Integer or self.is_bound(start):
            return
        self.keep([c for c in self.system.conditions if c != start])
        if not self.proves(level - first, ">="):
            self.split(assumed(level, ">=", first), *(assumed(level, "=", k) for k in range(first)))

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
