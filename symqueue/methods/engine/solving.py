"""Unknowns that get their values: from linear equations, or from a cited theorem."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache

import sympy as sp

from symqueue.basics.trees import Vector, substituted, transposed
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.facts import NOTATION, Fact, Premise, Words, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.equations import TransformEquations
from symqueue.printing.lines import Statement, in_turn
from symqueue.solvers.linear import solution


def stated(definitions: Iterable[Definition]) -> list[Statement]:
    """The equations of those that are explicit."""
    return [Statement(d.symbols[0], d.value) for d in definitions if isinstance(d, Explicit)]


def listed_facts(facts: Sequence[Fact]) -> Words:
    """(1), (2) and (3)."""
    return in_turn([*zip({id(f): f for f in facts}.values())])


def transforms_at(
    equations: TransformEquations, x: sp.Expr, names: tuple[sp.Symbol, ...]
) -> tuple[list[Definition], Callable[[], Fact]]:
    """The transforms at one point, by these names."""
    right = substituted(equations.boundary, {equations.variable: x})
    definitions = solution(names, transposed(equations.kernel_at(x)), right)

    def explain() -> Fact:
        there = [Statement(name, call.at(x)) for name, call in zip(names, equations.unknowns, strict=True)]
        short = replace(
            fact("For short, write", there, rule=NOTATION, unknowns=names), after=(equations.fact,)
        )
        reason = ("The equations ", equations.fact, " are linear, and their solution is")
        return fact(reason, stated(definitions), equations.at(x), short, solves=names)

    return definitions, cache(explain)


def noted(book: Workbook, reason: str, *names: sp.Symbol) -> sp.Symbol:
    """Record the step that introduces these explicit quantities of the workbook, and return the last."""
    steps = cache(lambda: fact(reason, book.stated(*names), rule=NOTATION, unknowns=names, solves=names))
    book.solved_by(steps, *names)
    return names[-1]


def by_theorem(
    book: Workbook,
    name: str,
    value: sp.Expr,
    theorem: Premise,
    reason: Callable[[sp.Symbol], Words],
    earlier: Callable[[], Sequence[Fact]] = tuple,
    worked_out: sp.Expr | None = None,
) -> Result:
    """A new unknown, which a theorem gives in terms of earlier ones. `reason` says what its symbol means.

    `worked_out` is the value with the results of the `earlier` facts put in.
    """
    symbol = book.define(name, value if worked_out is None else worked_out)

    @cache
    def explain() -> Fact:
        (final,) = book.stated(symbol)
        cited = Fact(
            reason(symbol), (Statement(symbol, value),), theorem, unknowns=(symbol,), after=tuple(earlier())
        )
        if final.right == value:
            return replace(cited, solves=(symbol,))
        sources = [book.solvers[x]() for x in sorted(value.free_symbols, key=str) if x in book.solvers]
        sources = sources if worked_out is None else list(earlier())
        return fact(("By ", *listed_facts([*sources, cited]), ","), [final], *sources, cited, solves=[symbol])

    book.solved_by(explain, symbol)
    return Result(symbol, explain)


def concluded(
    book: Workbook,
    name: str,
    value: sp.Expr,
    theorem: Premise,
    reason: str,
    *earlier: Result,
    worked_out: sp.Expr | None = None,
) -> Result:
    """The same as `by_theorem`, from earlier results. It keeps their definitions and conditions."""
    book.add(*(definition for x in earlier for definition in x.definitions))
    facts = cache(lambda: [x.steps() for x in earlier])
    found = by_theorem(book, name, value, theorem, lambda _: (reason,), facts, worked_out)
    return replace(found, conditions=tuple(dict.fromkeys(c for x in earlier for c in x.conditions)))


def row_of(names: Vector, book: Workbook, solver: Callable[[], Fact]) -> Result:
    """Solved unknowns as one row."""
    row = sp.ImmutableMatrix([[book.unfolded(name) for name in names]])

    def explain() -> Fact:
        source, left = solver(), sp.ImmutableMatrix([names])
        if left == row:
            return Fact(("The result is the row of the values in ", source, "."), (), solves=names)
        return fact(("As a row, ", source, " is"), [Statement(left, row)], source)

    return Result(row, explain)
