"""The shortest of many equal forms of a result.

The named quantities are written out (`opening`), rates are traded for loads and roots (`trades`), each
outcome is factored and split (`writing`), and names are given and taken (`naming`). Every bound is on size,
so a result always gets the same form.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symqueue.arithmetic.algebra import Polynomial, Quotient, tidied
from symqueue.basics.errors import LimitError, SingularError
from symqueue.basics.trees import entries, larger_than, substituted, symbols_in
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import Comparison
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.system import System
from symqueue.methods.short.defining import Definer
from symqueue.methods.short.length import LETTER, length, printed_length
from symqueue.methods.short.naming import Draft
from symqueue.methods.short.opening import Opening
from symqueue.methods.short.root_factors import with_least_polynomials
from symqueue.methods.short.spelling import Ratios, joined_powers, named_inside
from symqueue.methods.short.survey import Survey
from symqueue.methods.short.trades import Chart, Trader
from symqueue.methods.short.writing import Writer
from symqueue.solvers.roots import Root

_FINALISTS = 3
_PROVISO = 20 * LETTER  # a form that holds everywhere is worth this much


def shortened(
    body: Body, reference: sp.Expr | None, definitions: Sequence[Definition], spare: Sequence[str]
) -> Body:
    """As far as the search gets within its bounds."""
    with suppress(LimitError, SingularError):
        body = with_least_polynomials(_without_aliases(body))
        body = _Search(Survey(body, reference, definitions, spare)).result()
    return body


def _without_aliases(body: Body) -> Body:
    """The conditions speak of a parameter, rather than of a quantity that merely equals it."""
    system = body.system
    used = system.behind(body.caveats)
    values = {x: system.inlined(x) for d in used if isinstance(d, Explicit) for x in d.symbols}
    small = {x: tidied(value) for x, value in values.items() if not larger_than(value, 100)}
    aliases = {x: value for x, value in small.items() if value.is_Symbol}
    if not aliases:
        return body
    return replace(body, system=System(system.definitions, substituted(system.conditions, aliases)))


class _Search:
    def __init__(self, survey: Survey) -> None:
        self.survey, self.definer = survey, Definer(survey)

    def _starts(self, target: sp.Expr) -> Iterator[tuple[Opening, Quotient]]:
        whole, value = self.survey.field, self.survey.field(target)
        for field in self.survey.openings:
            if field is whole or not (field(target) - value).above.is_zero():
                yield field, field(target)
        yield from ((whole, form) for form in whole.by_quadratics(value))

    def _forms(self, target: sp.Expr, depth: int) -> Iterator[tuple[sp.Expr, Ratios]]:
        """Equal forms, each with the new ratios that it uses. Only the likeliest are written with care."""
        survey = self.survey
        pinned = {x: x for x in sorted(survey.pinned & survey.names, key=str)}
        options: list[tuple[int, int, Chart, Writer, list[Polynomial]]] = []
        for field, value in self._starts(target):
            known = survey.known(field)
            closed = survey.closed & {*field.atoms_in(value.above), *field.atoms_in(value.below)}
            behind = printed_length(sp.S.One, (d for d in survey.used if d.symbols[0] in closed))
            relations = [(x, (field.variables[x] - v).above) for x, _, v in known if x in survey.free]
            start = Chart(value, (*field.relations.items(), *relations))
            # A reference is there to be recognised, which a trade would prevent.
            for chart in (
                (start,) if target is survey.reference else (start, *Trader(field, survey).charts(start))
            ):
                with suppress(SingularError):
                    nonzero = chart.nonzero(survey.divisors.polynomials)
                    writer = survey.writer(chart.known(field, known), nonzero)
                    estimate = writer.product(chart.value).length + 5 * LETTER * len(chart.ratios) + behind
                    options.append((estimate, len(options), chart, writer, nonzero))
        for estimate, _, chart, writer, nonzero in sorted(options)[:_FINALISTS]:
            if estimate <= 2 * min(options)[0]:
                form = writer.written(chart.value, depth)
                with suppress(LimitError):
                    if survey.field.is_zero(substituted(form, chart.ratios) - target):
                        survey.divisors.learn((t.point for t in chart.trades), chart.ratios, nonzero)
                        named = named_inside(form, survey.field, chart.ratios | pinned)
                        yield joined_powers(named), chart.ratios

    def _score(self, draft: Draft) -> int:
        return draft.length + sum(_PROVISO + length(e) for e in self.survey.divisors.doubtful(draft))

    def _pieces(self) -> list[tuple[sp.Expr, int, sp.Expr]]:
        """What is shortened separately, how deeply each may be split into terms, and a factor to keep."""
        survey = self.survey
        whole, reference = survey.body.expr, survey.reference
        if reference is None or survey.body.is_matrix or survey.field.is_zero(whole - reference):
            return [(entry, 3, sp.S.One) for entry in entries(whole)]
        # The differences of parameters show when the correction vanishes, so no name may hide them.
        factors = survey.factoring.of_polynomial(survey.field(whole - reference).above)[1]
        margins = {f for m in survey.margins for f in survey.factoring.of(survey.field(m))[1]}
        kept = survey.field.rational(1, 1)
        for factor, k in factors.items():
            is_plain = set(survey.field.atoms_in(factor.polynomial)) <= set(survey.parameters)
            if is_plain and factor not in margins and min(factor.polynomial.coeffs()) < 0:
                kept *= Quotient(factor.polynomial) ** k
        visible = survey.writer((), ()).written(kept, 0)
        return [(reference, 0, sp.S.One), ((whole - reference) / visible, 0, visible)]

    def result(self) -> Body:
        survey, body, pieces = self.survey, self.survey.body, self._pieces()
        parts, ratios = [sp.S.Zero] * len(pieces), dict[sp.Symbol, sp.Expr]()
        for k, (target, depth, factor) in enumerate(pieces):
            forms = [
                (factor * x, new) for x, new in self._forms(target, depth) if new | ratios == ratios | new
            ]
            if depth or not forms or target is survey.reference:
                forms.append((factor * target, {}))
            options: list[tuple[int, int, sp.Expr, Ratios, Draft]] = []
            for form, new in dict(forms).items():
                parts[k] = form
                whole = sp.ImmutableMatrix(*body.expr.shape, parts) if body.is_matrix else sp.Add(*parts)
                kept = symbols_in(survey.reference if k == 0 or survey.reference is None else parts[0])
                draft = self.definer.finished(whole, ratios | new, kept)
                options.append((self._score(draft), len(options), form, new, draft))
            _, _, parts[k], new, draft = min(options)
            ratios |= new
        return self._restated(draft, len(pieces) > len(entries(body.expr)))

    def _restated(self, draft: Draft, has_reference: bool) -> Body:
        survey, body = self.survey, self.survey.body
        if not has_reference:  # a step must be worth reading
            derived = Draft(body.expr, body.system.definitions, survey.pinned)
            wholes = [(self._score(draft) + LETTER, 0, draft), (self._score(derived), 1, derived)]
            plain = self.definer.finished(body.expr, {})
            draft = min(*wholes, (self._score(plain) + LETTER, 2, plain))[-1]
        complaint, doubtful = "this form divides by zero here", survey.divisors.doubtful(draft)
        provisos = (Comparison(x, "!=", sp.S.Zero, complaint, SingularError, shown=True) for x in doubtful)
        roots = [d.symbols[0] for d in survey.used if isinstance(d, Root)]
        reason = ("Written out and gathered", *(", with the equation of ", *roots) * (len(roots) == 1), ", ")
        system = System(draft.definitions, (*body.system.conditions, *provisos))
        return body.restated(reason, draft.expression, system)
