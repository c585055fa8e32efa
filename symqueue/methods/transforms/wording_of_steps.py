"""The steps that elimination makes, with their reasons in words."""

from collections.abc import Callable, Iterable, Sequence

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics.trees import symbols_in
from symqueue.events.premises import Eliminating
from symqueue.formulas.facts import Fact, Use, Words
from symqueue.methods.engine.equations import times_in_words
from symqueue.methods.engine.solving import listed_facts
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.methods.transforms.relations import Stated, Step
from symqueue.printing.lines import Statement, settings


def by_elimination(ring: AnalyticField, statement: Callable[[Stated], Statement], conclusion: str) -> Step:
    """A step whose equations are linear combinations of the rows that they rest on."""

    def write(stated: Sequence[Stated], uses: Sequence[Use]) -> Fact:
        letters, equations = ring.letters, tuple(map(statement, stated))
        coefficients = (c for own in stated for row in own.rests_on for c in row.form.values())
        atoms = _atoms(ring, coefficients)
        points = tuple(use.at for use in uses)
        held = symbols_in((atoms, points)) | letters.book.system().pruned((atoms, points)).symbols
        values = tuple(
            pair
            for pair in letters.values.items()
            if symbols_in(pair) & {*letters.meanings, *ring.letters.roots} <= held
        )
        rule = Eliminating(laws=tuple(letters.laws), given=tuple(letters.laws.items()), values=values)
        return Fact((*_taken(uses), conclusion), equations, rule, tuple(uses))

    return Step(write)


def _atoms(ring: AnalyticField, values: Iterable[Quotient]) -> tuple[sp.Expr, ...]:
    """Those in the values, and those in the blocks among them, however deep."""
    own = {atom for c in values for part in (c.above, c.below) for atom in ring.atoms_in(part)}
    inner = [ring.blocks[x] for x in own if x in ring.blocks]
    return tuple({*own, *(_atoms(ring, inner) if inner else ())})


def _taken(uses: Sequence[Use]) -> Words:
    """Take (2) at z = 1, differentiated up to twice, and (1)."""
    points = dict.fromkeys(use.at for use in uses if use.at)
    moved = [use.source for use in uses if use.at and isinstance(use.source, Fact)]
    plain = [
        use.source for use in uses if isinstance(use.source, Fact) and all(use.source is not x for x in moved)
    ]
    if not moved:
        return ("Take ", *listed_facts(plain), ". ")
    words: list[object] = ["Take ", *listed_facts(moved)]
    for k, point in enumerate(points):
        words += [" and at " if k else " at ", *settings(point)]
    if order := max(len(use.by) for use in uses):
        words.append(f", differentiated {'up to ' * (order > 1)}{times_in_words(order)} as needed")
    return (*words, *((", with ", *listed_facts(plain)) if plain else ()), ". ")


def of_a_root(name: sp.Symbol, equation: sp.Expr) -> Step:
    def write(stated: Sequence[Stated], uses: Sequence[Use]) -> Fact:
        reason = ("The kernel has the zero ", name, ", at which the transforms are finite:")
        return Fact(reason, (Statement(equation, sp.S.Zero),))

    return Step(write)
