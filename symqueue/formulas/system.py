"""The named quantities and conditions behind an expression, and what can be done to them together."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import sympy as sp

from symqueue.arithmetic.algebra import Field, tidied
from symqueue.arithmetic.balls import Ball, Balls
from symqueue.arithmetic.digits import certain
from symqueue.arithmetic.long_sums import dot
from symqueue.basics import limits
from symqueue.basics.errors import LimitError, SingularError
from symqueue.basics.progress import pulse
from symqueue.basics.symbols import Namer
from symqueue.basics.trees import (
    Values,
    each_entry,
    entries,
    expressions,
    has_unknown_function,
    is_condition,
    is_singular,
    larger_than,
    rebuilt,
    substituted,
    symbols_in,
    transformed,
)
from symqueue.formulas.conditions import Assumption, Comparison, Condition, Connected
from symqueue.formulas.definitions import Definition, Explicit, enclose_all, needed, parameters_of

_LONGEST_INLINED_BITS = 130


@dataclass(frozen=True)
class System:
    """Each definition comes after those that it uses."""

    definitions: tuple[Definition, ...] = ()
    conditions: tuple[Condition, ...] = ()

    @cached_property
    def defined(self) -> dict[sp.Symbol, Definition]:
        return {name: definition for definition in self.definitions for name in definition.symbols}

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        return frozenset(self.defined).union(*(part.inputs for part in self._parts))

    @property
    def _parts(self) -> tuple[Definition | Condition, ...]:
        return (*self.definitions, *self.conditions)

    def behind(self, thing: object) -> tuple[Definition, ...]:
        return needed(self.definitions, symbols_in(thing))

    def parameters(self, thing: object) -> set[sp.Symbol]:
        return parameters_of(self.definitions, symbols_in(thing))

    def pruned(self, thing: object) -> "System":
        wanted = symbols_in(thing).union(*(condition.inputs for condition in self.conditions))
        return System(needed(self.definitions, wanted), self.conditions)

    def under(self, *more: Condition) -> "System":
        return System(self.definitions, (*self.conditions, *more))

    def moving_with(self, variable: sp.Symbol) -> frozenset[sp.Symbol]:
        """The variable and the quantities that depend on it."""
        moving = {variable}
        for definition in self.definitions:
            if not moving.isdisjoint(definition.inputs):
                moving.update(definition.symbols)
        return frozenset(moving)

    def without(self, variable: sp.Symbol, *more: Definition) -> "System":
        """The definitions and conditions that do not depend on the variable, and `more` definitions."""
        moving = self.moving_with(variable)
        return System(
            (*(d for d in self.definitions if moving.isdisjoint(d.symbols)), *more),
            tuple(c for c in self.conditions if moving.isdisjoint(c.inputs)),
        )

    def substituted(self, values: Values) -> "System":
        keys = values.keys()
        if any(key.is_Function for key in keys):
            return substituted(self, values)
        return System(
            tuple(
                d if keys.isdisjoint(d.inputs) and keys.isdisjoint(d.symbols) else substituted(d, values)
                for d in self.definitions
            ),
            tuple(c if keys.isdisjoint(c.inputs) else substituted(c, values) for c in self.conditions),
        )

    def merged(self, other: "System", namer: Namer) -> tuple["System", Values]:
        """Both systems, and the new names of the other's quantities. One that is already here is shared.

        `namer` holds the names that the other's quantities must not take.
        """
        definitions = list(self.definitions)
        changes: dict[sp.Symbol, sp.Symbol] = {}
        for definition in other.definitions:
            inputs, names = {changes.get(s, s) for s in definition.inputs}, definition.symbols
            for twin in (d for d in definitions if len(d.symbols) == len(names) and d.inputs == inputs):
                changes.update(zip(names, twin.symbols, strict=True))
                if substituted(definition, changes) == twin:
                    break
            else:
                changes.update({s: namer.fresh(s.name, like=s) for s in names})
                definitions.append(substituted(definition, changes))
        conditions = dict.fromkeys((*self.conditions, *substituted(other.conditions, changes)))
        return System(tuple(definitions), tuple(conditions)), changes

    def testable(self, known: Iterable[sp.Symbol]) -> list[Condition]:
        """The conditions that these parameters decide."""
        valued = set(known)
        for definition in self.definitions:
            if definition.inputs <= valued and not has_unknown_function(definition):
                valued.update(definition.symbols)
        found = (c if c.inputs <= valued else self._cancelled(c, valued) for c in self.conditions)
        return [condition for condition in found if condition.inputs <= valued]

    def _cancelled(self, condition: Condition, valued: set[sp.Symbol]) -> Condition:
        """A load may hold a parameter that cancels, as it has from the formula."""
        if isinstance(condition, Comparison) and condition.shown and valued & self.parameters(condition):
            with suppress(LimitError, SingularError):
                return replace(condition, left=_expanded(self, condition.left))
        return condition

    def cases(self, variable: sp.Symbol | None = None) -> tuple[Comparison, ...]:
        """The inequalities, on the variable or on any, beyond which another formula takes over."""
        shown = (
            c for c in self.conditions if isinstance(c, Comparison) and c.shown and c.relation[0] in "<>"
        )
        return tuple(c for c in shown if c.error is SingularError and variable in {None, *self.parameters(c)})

    def enforce(self, scope: Balls, conditions: Iterable[Condition]) -> None:
        for condition in conditions:
            if not condition.inputs <= scope.values.keys():
                enclose_all(needed(self.definitions, condition.inputs), scope)
            condition.enforce(scope)

    def evaluate(
        self, expression: sp.Basic, values: Mapping[sp.Symbol, sp.Expr], witness: Balls | None = None
    ) -> list[Ball]:
        """The entries at the working precision, once the conditions are seen to hold.

        The `witness` learns whether some error was only estimated.
        """
        numbers = Balls()
        scope = Balls({name: numbers(value) for name, value in values.items()}, witness)
        self.enforce(scope, self.testable(values))
        enclose_all(self.behind(expression), scope)
        return [scope(entry) for entry in entries(expression)]

    def settled(self) -> tuple["System", dict[sp.Symbol, sp.Expr]]:
        """Enforce the conditions that can be decided, and work out the quantities that are rational.

        Returns the system without both, and the values of those quantities.
        """
        known: dict[sp.Symbol, sp.Expr] = {}
        kept: list[Definition] = []
        pending = self._undecided(self.conditions, kept, known, set())
        constant: set[sp.Symbol] = set()
        for definition in self.definitions:
            if not known.keys().isdisjoint(definition.inputs):
                definition = substituted(definition, known)
            if is_singular(definition):
                raise SingularError(f"the formula for {definition.symbols[0]} divides by zero here")
            try:
                values = None if definition.inputs else definition.exactly()
            except SingularError:
                self.enforce(
                    Balls(), self.testable(())
                )  # a root may be missing because the queue is unstable
                raise
            if values and all(max(abs(v.p), v.q).bit_length() <= _LONGEST_INLINED_BITS for v in values):
                known.update(zip(definition.symbols, values, strict=True))
            else:
                kept.append(definition)
                if definition.inputs <= constant and not has_unknown_function(definition):
                    constant.update(definition.symbols)
            if any(not c.inputs.isdisjoint(definition.symbols) for c in pending):
                pending = self._undecided(pending, kept, known, constant)
        system = System(tuple(kept), tuple(pending))
        system._refuse_identical_failures()
        return system, known

    @staticmethod
    def _undecided(
        conditions: Sequence[Condition], kept: list[Definition], known: Values, constant: set[sp.Symbol]
    ) -> list[Condition]:
        current = [c if known.keys().isdisjoint(c.inputs) else substituted(c, known) for c in conditions]
        current = [c for c in current if not c.is_idle]
        decided = [
            c
            for c in current
            if c.inputs <= constant and not isinstance(c, Assumption) and not has_unknown_function(c)
        ]
        if decided:
            if is_singular(tuple(decided)):
                raise SingularError("the formula divides by zero here")
            _at_enough_precision(lambda: System(tuple(kept)).enforce(Balls(), decided))
        return [c for c in current if not any(c is other for other in decided)]

    def _refuse_identical_failures(self) -> None:
        """Some conditions fail whatever values the remaining symbols take."""
        for condition in self.conditions:
            if isinstance(condition, Connected):
                condition.enforce_on([[rate != 0 for rate in row] for row in condition.rates])
            if not isinstance(condition, Comparison):
                continue
            left, right = condition.left, condition.right
            if condition.error is SingularError and not right.is_number:
                left, right = condition.gap, sp.S.Zero
            elif left.is_Symbol and left not in self.defined or larger_than(left := self.inlined(left), 200):
                continue
            else:
                left = tidied(left)
            if left.is_Rational and right.is_Rational:
                replace(condition, left=left, right=right).enforce(Balls())

    def inlined(self, expression: sp.Basic, moving: sp.Symbol | None = None) -> sp.Basic:
        """With each explicit quantity written out, or each that depends on `moving`."""
        values: dict[sp.Symbol, sp.Expr] = {}
        wanted = self.defined if moving is None else self.moving_with(moving)
        for definition in self.behind(expression):
            if isinstance(definition, Explicit) and definition.symbols[0] in wanted:
                values[definition.symbols[0]] = substituted(definition.value, values)
        return substituted(expression, values)

    def in_field(self, wanted: Sequence[sp.Expr], extra: Iterable[sp.Expr] = ()) -> Field:
        """A field in which each explicit or linear quantity behind `wanted` has its value.

        Inside a function such as exp, a quantity is not opened; `opened` writes those out first.
        """
        used = self.behind(tuple(wanted))
        forms = {d: d.linear_form() for d in used}
        parts = [d.value if isinstance(d, Explicit) else (d.relations(), forms[d]) for d in used]
        field = Field([*wanted, *extra, *expressions(parts), *(s for d in used for s in d.symbols)])
        for definition in used:
            pulse()
            if isinstance(definition, Explicit):
                field.values[definition.symbols[0]] = field(definition.value)
            elif form := forms[definition]:
                solution = field.solve(field.rows(form[0]), [[field(b)] for b in form[1]])
                field.values.update(zip(definition.symbols, (row[0] for row in solution), strict=True))
        return field

    def opened(self, expression: sp.Basic) -> tuple["System", sp.Basic]:
        """Write out the quantities that stand inside functions and symbolic powers."""

        def opened_atoms(node: sp.Basic) -> sp.Basic:
            if isinstance(node, sp.MatrixBase):
                return node.applyfunc(opened_atoms)
            inside = {
                atom: rebuilt(atom, [self.expanded(a) if isinstance(a, sp.Expr) else a for a in atom.args])
                for atom in Field([node]).atoms
                if not atom.is_Symbol and atom.free_symbols & self.defined.keys()
            }
            return node.xreplace(inside)

        definitions = tuple(
            transformed(d, opened_atoms) if isinstance(d, Explicit) else d for d in self.behind(expression)
        )
        return System(definitions), opened_atoms(expression)

    def expanded(self, expression: sp.Basic) -> sp.Basic:
        """Each entry as one fraction in the parameters and the quantities that have no explicit form."""
        if is_condition(expression):
            return expression.func(*map(self.expanded, expression.args))
        try:
            system, opened = self.opened(expression)
            field = system.in_field(entries(opened))
            return each_entry(opened, lambda entry: field.factored(field(entry)))
        except LimitError:
            nested = self.nested(expression)
            if larger_than(nested, 2 * limits.EXPANDED_TERMS):
                raise
            return nested

    def nested(self, expression: sp.Basic) -> sp.Basic:
        """Every quantity written out in place, for a formula that is too large as a single fraction."""
        values: dict[sp.Symbol, sp.Expr] = {}
        for definition in self.behind(expression):
            if isinstance(definition, Explicit):
                values[definition.symbols[0]] = substituted(definition.value, values)
            elif form := definition.linear_form():
                field = Field(expressions(form[0]))
                inverse = field.solve(field.rows(form[0]), field.rows(sp.eye(len(form[1])).tolist()))
                solved = tuple(dot([field.factored(entry) for entry in row], form[1]) for row in inverse)
                values.update(zip(definition.symbols, substituted(solved, values), strict=True))
        return substituted(expression, values)

    def with_slopes(
        self, expression: sp.Basic, by: sp.Symbol, namer: Namer
    ) -> tuple["System", sp.Basic, Values]:
        """The derivative by the chain rule, and the derivative of each quantity, which has a new name."""
        slopes: dict[sp.Symbol, sp.Expr] = {by: sp.S.One}

        def slope_of(e: sp.Expr) -> sp.Expr:
            moving = sorted(e.free_symbols & slopes.keys(), key=str)
            return sp.Add(*(e.diff(s) * slopes[s] for s in moving))

        added: list[Definition] = []
        for definition in self.behind(expression):
            if slopes.keys().isdisjoint(definition.inputs):
                continue
            names = tuple(namer.fresh(f"{s.name}_prime", like=s) for s in definition.symbols)
            found = definition.differentiated(slope_of, names, by)
            slopes.update(zip(definition.symbols, names, strict=True))
            for new in found:
                if isinstance(new, Explicit) and new.value.is_Atom and new.symbols[0] in names:
                    slopes[definition.symbols[names.index(new.symbols[0])]] = new.value
                added.append(new)
        return System((*self.definitions, *added), self.conditions), each_entry(expression, slope_of), slopes


def _at_enough_precision(test: Callable[[], None]) -> None:
    def compute() -> list[Ball]:
        test()
        return []

    certain(compute, 64)


def require(conditions: Iterable[Condition]) -> tuple[Condition, ...]:
    """Enforce the conditions that hold numbers only, and return the rest."""
    return System((), tuple(conditions)).settled()[0].conditions


_expanded = lru_cache(maxsize=16)(System.expanded)  # each point of a sweep asks again
