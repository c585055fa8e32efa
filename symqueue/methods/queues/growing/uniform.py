"""Moves that have one formula for all values of the counts, the boundary included."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import sympy as sp

from symqueue.arithmetic.algebra import is_identically_zero
from symqueue.basics import limits
from symqueue.basics.errors import SingularError
from symqueue.basics.graphs import closed_classes
from symqueue.basics.trees import Vector, symbols_in
from symqueue.events.moves import Move, moves, value_at
from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import DRAW, Rules
from symqueue.events.structure import settled_level
from symqueue.formulas.conditions import Comparison
from symqueue.methods.queues.segments.flows import Phase, is_evidently_positive

_MOST_CELLS = 300


@dataclass(frozen=True)
class Uniform:
    """The counts are the unbounded variables, and a phase is a state with those left as symbols.

    A guard such as n ≥ 1 does no harm if the rate nμ is 0 where it fails.
    """

    rules: Rules

    @cached_property
    def counts(self) -> tuple[sp.Symbol, ...]:
        return tuple(self.rules.symbols[place] for place in self.rules.unbounded)

    def phase(self, state: Vector) -> Phase:
        return tuple(
            x if x in self.counts else value for x, value in zip(self.rules.symbols, state, strict=True)
        )

    def counts_in(self, state: Vector) -> Vector:
        return tuple(state[place] for place in self.rules.unbounded)

    def cells(self, *functions: sp.Basic) -> Iterator[tuple[dict[sp.Symbol, sp.Expr], Region]]:
        """The values of some counts, and the region of the others. That of long queues comes first."""
        tops = [settled_level(self.rules, place, *functions) for place in self.rules.unbounded]
        if sp.prod(top + 1 for top in tops) > _MOST_CELLS:
            raise NoClosedForm("its rates are not linear in the counts throughout")
        for levels in product(*(range(top, -1, -1) for top in tops)):
            fixed = {n: sp.Integer(k) for n, k, top in zip(self.counts, levels, tops, strict=True) if k < top}
            yield fixed, Region(tuple(n - top for n, top in zip(self.counts, tops, strict=True)))

    @cached_property
    def moves(self) -> dict[Phase, list[Move]]:
        """Those of the phases that last."""
        rules = self.rules
        if rules.clocks or rules.shape_parameters or rules.is_discrete or not self.counts:
            raise NoClosedForm("")
        if any(rules.variables[place].low != 0 for place in rules.unbounded):
            raise NoClosedForm("")
        found: dict[Phase, list[Move]] = {}
        phases = [self.phase(rules.start)]
        for phase in phases:
            found[phase] = self._moves_of(phase)
            phases += dict.fromkeys(x for m in found[phase] if (x := self.phase(m.target)) not in phases)
            if len(phases) > limits.PHASES:
                raise NoClosedForm(f"it has more than {limits.PHASES} phases")
        closed, *others = closed_classes({p: [self.phase(m.target) for m in found[p]] for p in phases})
        if others:
            raise NoClosedForm("its phases have several sets that they cannot leave")
        return {p: found[p] for p in sorted(closed, key=sp.default_sort_key)}

    def _moves_of(self, phase: Phase) -> list[Move]:
        (_, far), *edges = self.cells()
        own = [move for move in moves(self.rules, phase, far) if move.target != phase]
        for move in own:
            others = [x for x, y in zip(move.target, self.rules.symbols, strict=True) if y not in self.counts]
            if not all(x.is_Integer for x in others) or symbols_in(move.draw) & set(self.counts):
                raise NoClosedForm(f"the phase or the batch after '{move.event.name}' depends on a count")
            if not all(map(self.is_affine, (move.rate, *move.target))):
                raise NoClosedForm(
                    f"the rate or the effect of '{move.event.name}' is not linear in the counts"
                )
        for fixed, region in edges:
            state, gaps = tuple(x.xreplace(fixed) for x in phase), dict[object, sp.Expr]()
            for sign, move in (*((1, m) for m in own), *((-1, m) for m in moves(self.rules, state, region))):
                target = tuple(sp.expand(x.xreplace(fixed)) for x in move.target)
                if target != state:
                    gaps[target, move.draw] = gaps.get((target, move.draw), 0) + sign * move.rate.xreplace(
                        fixed
                    )
            if not all(map(is_identically_zero, gaps.values())):
                raise NoClosedForm(
                    f"the events at {self.rules.describe(state)} differ from those of long queues"
                )
        return own

    def is_affine(self, value: sp.Expr) -> bool:
        slopes = (value.diff(x) for x in (*self.counts, DRAW))
        return value.is_polynomial(*self.counts, DRAW) and not any(s.has(*self.counts, DRAW) for s in slopes)

    @cached_property
    def conditions(self) -> tuple[Comparison, ...]:
        """No rate falls as a count grows, or it would turn negative."""
        slopes = {m.rate.diff(n) for own in self.moves.values() for m in own for n in self.counts} - {0}
        if any(is_evidently_positive(-slope) for slope in slopes):
            raise NoClosedForm("a rate falls as a count grows")
        complaint = "a rate does not grow with a count"
        return tuple(Comparison(x, ">", sp.S.Zero, complaint, SingularError) for x in sorted(slopes, key=str))

    def split(self, value: sp.Expr, phase: Phase) -> tuple[sp.Expr, list[tuple[Vector, sp.Expr]]]:
        """A function's formula in long queues, and the counts at which it is more than that, by so much."""
        (_, far), *edges = self.cells(value)
        formula, differences = value_at(self.rules, value, phase, far), []
        for fixed, region in edges:
            state = tuple(x.xreplace(fixed) for x in phase)
            if (gap := sp.expand(value_at(self.rules, value, state, region) - formula.xreplace(fixed))) != 0:
                differences.append((self.counts_in(state), gap))
        return formula, differences

    def label(self, phase: Phase) -> str:
        pairs = zip(self.rules.variables, phase, strict=True)
        return ", ".join(f"{variable.name} = {variable.word(x)}" for variable, x in pairs if x.is_Integer)


def draw_transform(chance: sp.Expr, z: sp.Expr) -> sp.Expr:
    """The generating function of a geometric draw."""
    return chance * z / (1 - (1 - chance) * z)
