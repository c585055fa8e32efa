"""The load of a level chain: its mean rate up over its mean rate down, while the level stays high."""

from functools import cached_property

import sympy as sp

from symqueue.arithmetic.long_sums import added, dot
from symqueue.basics.errors import UnstableError
from symqueue.basics.graphs import closed_classes
from symqueue.basics.trees import Rows, Vector, transposed
from symqueue.formulas.facts import MODEL, Fact, Words, fact
from symqueue.formulas.workbook import Workbook
from symqueue.methods.engine.equations import MOST_WRITTEN_OUT
from symqueue.methods.engine.theorems import DRIFT
from symqueue.methods.levels.layout import Layout
from symqueue.methods.levels.level_chain import LevelChain, Move
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Named
from symqueue.solvers.matrices import short_solution

_MOST_EXPANDED_PHASES = 4


class Load:
    def __init__(self, book: Workbook, chain: LevelChain, layout: Layout) -> None:
        self._book, self._chain = book, chain
        self._moves = {i: chain.moves((layout.boundary, i)) for i in layout.upper if chain.is_real(i)}

    @cached_property
    def groups(self) -> list[list[int]]:
        """The closed groups of phases that no reset leaves. With none, the chain is always stable."""
        links = {i: {m.target for m in moves} & self._moves.keys() for i, moves in self._moves.items()}
        groups = sorted(closed_classes(links))
        return [group for group in groups if not any(m.resets for i in group for m in self._moves[i])]

    def _generator(self, group: list[int]) -> Rows:
        rows = []
        for i in group:
            rates: dict[int, list[sp.Expr]] = {j: [] for j in group}
            for move in self._moves[i]:
                if move.target != i:
                    rates[move.target].append(move.rate)
            row = {j: found[0] if len(found) == 1 else added(found) for j, found in rates.items()}
            rows.append(tuple((row | {i: -added(row.values())}).values()))
        return tuple(rows)

    @cached_property
    def laws(self) -> list[Vector]:
        """The stationary law of the phase within each group."""
        found: list[Vector] = []
        for group in self.groups:
            law = tuple(self._book.name(f"pi_{i}") for i in group) if len(group) > 1 else (sp.S.One,)
            if len(group) > 1:
                matrix = ((sp.S.One,) * len(group), *transposed(self._generator(group))[1:])
                self._book.add(*short_solution(law, matrix, (sp.S.One, *(sp.S.Zero for _ in group[1:]))))
                self._book.solved_by(lambda: self._laws_solved, *law)
            found.append(law)
        return found

    @cached_property
    def _ratios(self) -> list[sp.Expr]:
        found = []
        for group, law in zip(self.groups, self.laws, strict=True):
            rising, falling = (
                dot(
                    law,
                    [
                        added(m.rate * size for m in self._moves[i] if (size := _change(m, sign)))
                        for i in group
                    ],
                )
                for sign in (1, -1)
            )
            if falling == 0:
                raise UnstableError("the queue is unstable: once it is long, it never gets shorter")
            found.append(rising / falling)
        return found

    @cached_property
    def symbol(self) -> sp.Symbol:
        values = self._ratios
        if len(self._moves) <= _MOST_EXPANDED_PHASES:
            values = [min(v, self._book.system().expanded(v), key=sp.count_ops) for v in values]
        name = self._book.define("rho", sp.Max(*values) if values else sp.S.Zero)
        self._book.solved_by(lambda: self.fact, name)
        return name

    @cached_property
    def _laws_solved(self) -> Fact:
        equations, names = [], [x for law in self.laws for x in law if x.is_Symbol]
        for k, (group, law) in enumerate(zip(self.groups, self.laws, strict=True)):
            generator, index = self._generator(group), f"_{k}" if len(self.groups) > 1 else ""
            if len(group) > MOST_WRITTEN_OUT:
                row = Named.row(f"pi_hat{index}" if index else "pi", law)
                flows = [
                    Statement(row * Named.of(self._book.name.free_name(f"Q{index}"), generator), sp.S.Zero)
                ]
            else:
                flows = [Statement(law[0] * generator[0][-1], law[-1] * generator[-1][0])]
            equations += [*flows, Statement(sp.Add(*law), sp.S.One)]
        reason: Words = (
            "While the level stays high, the phase is a Markov chain of its own. Let ",
            names[0],
            f" be its probability of phase {self._phase_of(names[0])}, and so on",
            ", within each closed group of phases:" if len(self.groups) > 1 else ":",
        )
        model = fact(reason, equations, rule=MODEL, unknowns=names)
        return fact(("The solution of ", model, " is"), self._book.stated(*names), model, solves=names)

    def _phase_of(self, name: sp.Expr) -> str:
        phase = next(g[law.index(name)] for g, law in zip(self.groups, self.laws, strict=True) if name in law)
        label = self._chain.phases[phase]
        return label if label == str(phase) else f"{phase} ({label})"

    @cached_property
    def fact(self) -> Fact:
        name = self.symbol
        stable = Statement(name, sp.S.One, "<")
        reason: Words = (
            "The load is the mean rate up over the mean rate down, while the level stays high. By the drift"
            " criterion there is a steady state exactly when ",
            stable,
            ":",
        )
        if not self.groups:
            cause = "A reset ends every stay at high levels" if self._moves else "The level is bounded"
            reason = (f"{cause}, so there is always a steady state. The load counts as",)
        if all(len(group) == 1 for group in self.groups):
            return fact(reason, self._book.stated(name), rule=DRIFT, unknowns=[name], solves=[name])
        (final,), laws = self._book.stated(name), self._laws_solved
        if final.right == sp.Max(*self._ratios):
            return fact(reason, [final], laws, rule=DRIFT, unknowns=[name], solves=[name])
        meaning = [Statement(name, sp.Max(*self._ratios))]
        cited = fact(reason, meaning, laws, rule=DRIFT, unknowns=[name])
        return fact(("By ", laws, " and ", cited, ","), [final], laws, cited, solves=[name])


def _change(move: Move, sign: int) -> sp.Expr | int:
    """The mean distance that it goes up, or down. A batch and a step against it count apart."""
    stride = max(sign * move.batch.stride, 0) if move.batch else 0
    return max(sign * move.step, 0) + (stride / move.batch.stops if move.batch else 0)
