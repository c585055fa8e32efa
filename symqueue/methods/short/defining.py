"""The shortest way to define each name that an expression needs."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics.trees import symbols_in
from symqueue.formulas.definitions import Definition, Explicit, explicit, needed
from symqueue.methods.short.length import printed_length
from symqueue.methods.short.naming import Draft, in_order, with_repeats_named, without_idle_names
from symqueue.methods.short.opening import size
from symqueue.methods.short.spelling import Ratios, joined_powers
from symqueue.methods.short.survey import Survey
from symqueue.solvers.roots import Root


class Definer:
    def __init__(self, survey: Survey) -> None:
        self.survey, self._ways = survey, cache(self._ways_to_define)

    def _ways_to_define(self, definition: Definition) -> list[Definition]:
        survey, name, field = self.survey, definition.symbols[0], self.survey.openings[-1]
        if isinstance(definition, Root) and definition.coefficients:
            return [replace(definition, equation=self._by_powers(definition)), definition]
        if not isinstance(definition, Explicit) or size(field.opened[name]) >= 100:
            return [definition]
        known, found = survey.known(field, name), list[Definition]([definition])
        pinned = [k for k in known if symbols_in(k[0]) & survey.names <= survey.pinned]
        for usable in (known, pinned) if len(pinned) < len(known) else (known,):
            value = survey.writer(usable, survey.divisors.polynomials).written(field.opened[name], 1)
            found.append(explicit(name, joined_powers(value)))
        if name in survey.closed:  # a square root may hide a common factor
            writer = survey.writer(survey.known(survey.field, name), survey.divisors.polynomials)
            forms = survey.field.by_quadratics(survey.field.opened[name])
            found += (explicit(name, joined_powers(writer.written(form, 1))) for form in forms)
        is_circular = any(survey.rank.get(x, -1) >= survey.rank[name] for d in found for x in d.inputs)
        return found[:1] if is_circular else found

    def _by_powers(self, root: Root) -> sp.Expr:
        """The same polynomial, with each coefficient gathered."""
        writer, (x,) = self.survey.writer((), ()), root.symbols
        if root.inputs & self.survey.names or not self.survey.field(root.equation).below.is_constant():
            return root.equation
        parts = self.survey.field.coefficients(self.survey.field(root.equation).above, x)
        return sp.Add(*(_signed(writer.written(Quotient(c), 0), x**k) for k, c in enumerate(parts)))

    def _draft(self, expression: sp.Basic, ratios: Ratios, pinned: frozenset[sp.Symbol]) -> Draft:
        """With the best way to define each name that is needed, given the names that are needed anyway."""
        wanted, chosen = symbols_in(expression) | pinned, {}
        for definition in sorted(self.survey.used, key=lambda d: -self.survey.rank[d.symbols[0]]):
            if not wanted.isdisjoint(definition.symbols):
                chosen[definition.symbols[0]] = way = min(
                    self._ways(definition), key=partial(self._cost, wanted)
                )
                wanted |= way.inputs
        new = [explicit(name, ratio) for name, ratio in ratios.items()]
        definitions = in_order([*new, *(chosen.get(d.symbols[0], d) for d in self.survey.all)])
        return Draft(expression, definitions, pinned)

    def _cost(self, wanted: set[sp.Symbol], way: Definition) -> int:
        more = needed(self.survey.used, way.inputs - wanted)
        return printed_length(sp.S.One, [way, *(d for d in more if wanted.isdisjoint(d.symbols))])

    def finished(self, expression: sp.Basic, ratios: Ratios, kept: Iterable[sp.Symbol] = ()) -> Draft:
        """The names that are `kept` are not written out."""
        draft = self._draft(expression, ratios, self.survey.pinned.union(kept))
        return with_repeats_named(without_idle_names(draft), self.survey.spare)


def _signed(coefficient: sp.Expr, power: sp.Expr) -> sp.Expr:
    """-z·(a + b) rather than z·(-a - b)."""
    if coefficient.is_Add and all(term.as_coeff_Mul()[0] < 0 for term in coefficient.args):
        return sp.Mul(-1, power, -coefficient)
    return coefficient * power
