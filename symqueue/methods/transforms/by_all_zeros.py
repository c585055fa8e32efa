"""The kernel method where the zeros have no names: the constants that they fix get names instead."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count
from typing import Any

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.arithmetic.balls import TooCoarse
from symqueue.basics.errors import LimitError, PrecisionError
from symqueue.basics.trees import transformed
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.facts import NOTATION, Fact, Use
from symqueue.methods.engine.linear_forms import ONE
from symqueue.methods.engine.solving import listed_facts
from symqueue.methods.transforms.echelon import Echelon
from symqueue.methods.transforms.in_blocks import Solution, as_a_system
from symqueue.methods.transforms.kernel_method import KernelMethod
from symqueue.methods.transforms.kernel_roots import free_calls
from symqueue.methods.transforms.law_letters import free_stem
from symqueue.methods.transforms.relations import Row, Stated, Step, free_in
from symqueue.printing.lines import Statement
from symqueue.solvers.boundary_constants import BoundaryConstants

_MOST_WRITTEN_OUT = 30  # rows


class ByAllZeros(KernelMethod):
    def _closing(
        self, moving: list[Row], constant: list[Row], points: list[sp.Expr], has_moments: bool
    ) -> Iterator[list[Row]]:
        free = {x for row in moving for x in free_in(self.ring, row, self.arguments)}
        if len(free) == 1:
            marks = self.of_role("mark")
            order = max(len(self.place(call, marks)[1]) for row in moving for call in row.calls)
            moments = (row for d in range(order + 2) if has_moments for row in self._at_origin(moving, d))
            if (key := (*moving, *constant)) not in self._found:
                self._found[key] = self._constants(moving, [*constant, *moments], free.pop())
            yield self._found[key]

    @cached_property
    def _found(self) -> dict[tuple[Row, ...], list[Row]]:
        return {}

    def _constants(self, moving: list[Row], known: list[Row], x: sp.Dummy) -> list[Row]:
        """Rows that give each constant in the moving equations by a name."""
        ring, letters, calls, rank = self.ring, self.ring.letters, free_calls(moving, x), Echelon(self.ring)
        rows = [row for row in moving if not rank.eliminate([rank.line(row)], calls.__contains__)]
        if len(rows) < len(calls) or any(self.place(call, [x])[0] for call in calls):
            raise NoClosedForm("its equations do not close")
        constants = list(dict.fromkeys(y for row in rows for y in row.form if y not in (ONE, *calls)))
        numbers = dict(
            zip(dict.fromkeys((ONE, *constants, *(y for row in known for y in row.form))), count(-1))
        )
        stem = free_stem(letters.book, "u", "v", "b")
        names, bound = letters.book.name.several(stem, len(constants)), sp.Dummy(x.name, dummy_index=0)

        def entries(unknowns: Sequence[sp.Expr], sign: int) -> Any:
            return tuple(tuple(sign * written(row.form.get(y, ring.zero)) for y in unknowns) for row in rows)

        def written(c: Quotient) -> sp.Expr:
            return ring.factored(c).xreplace({x: bound})

        others = tuple(tuple((numbers[y], written(c)) for y, c in row.form.items()) for row in known)
        is_whole = self.arguments[x].is_whole
        found = BoundaryConstants(
            names, bound, is_whole, entries(calls, 1), entries([*constants, ONE], -1), others
        )
        letters.roots |= dict.fromkeys(names, found)
        try:
            ring.sample(names[0])
        except (PrecisionError, TooCoarse):
            raise NoClosedForm("the zeros of its kernel do not fix its constants") from None
        letters.book.add(transformed(found, letters.written))

        def write(stated: Sequence[Stated], uses: Sequence[Use]) -> Fact:
            sources = listed_facts([use.source for use in uses if isinstance(use.source, Fact)])
            reason = ("The transforms in ", *sources, " are finite where their determinant is 0.")
            fixed = Fact(reason, (), solves=names)
            meanings = tuple(own.note for own in stated)
            return Fact(("The constants that ", fixed, " fixes are"), meanings, NOTATION)

        step = Step(write)
        return [
            Stated(step, {y: ring.one, ONE: -ring(name)}, tuple(rows), Statement(y, name)).row
            for y, name in zip(constants, names, strict=True)
        ]

    def solution(self, rounds: Sequence[Sequence[Row]], name: sp.Symbol) -> Solution:
        if sum(map(len, rounds)) <= _MOST_WRITTEN_OUT:
            with suppress(LimitError):
                return super().solution(rounds, name)
        return as_a_system(self.ring, [row for rows in rounds for row in rows], name)
