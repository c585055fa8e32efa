"""Limits and series of a formula, from inside its admissible region."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from symqueue.analysis.admissible import (
    Point,
    Refusal,
    Region,
    candidate_points,
    laws_in,
    lightest_first,
    proviso,
)
from symqueue.analysis.branches import NEAR, root_series
from symqueue.analysis.expression_series import Expansion, Exploding, Ramified
from symqueue.analysis.lazy_series import DEPTH, Series
from symqueue.analysis.varying import Question, require_one_value, steadied, with_names
from symqueue.arithmetic.algebra import Field, tidied
from symqueue.basics.errors import InputError, LimitError, SymqueueError, clip
from symqueue.basics.symbols import Namer, name_of
from symqueue.basics.trees import Values, substituted, symbols_in
from symqueue.checking.problem import whole_symbols
from symqueue.checking.proofs.proving import follows
from symqueue.formulas.analytic_rules import Asymptotic, Path, RootSeries
from symqueue.formulas.body import Body, after_substitution, settled
from symqueue.formulas.conditions import Comparison, Condition, Connected, Whole, not_negative
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.facts import Fact, Reference, Words
from symqueue.formulas.proofs import Proof
from symqueue.formulas.series_form import SeriesForm, big_o
from symqueue.formulas.system import System
from symqueue.printing.expressions import text
from symqueue.printing.lines import Part, Statement, Verbatim
from symqueue.solvers.convergence import Converges

_MOST_RESTARTS = 5
_ZEROS_IN_A_ROW = 4
_ARROW = Verbatim(" → ", r"\to")


def along(asked: Question, terms: int | None, values: Values) -> Body:
    """The first so many terms of the series, or for None the limit; with values for other parameters."""
    question = asked.given(values)
    require_one_value(question.body)
    system = question.body.system
    if question.variable in whole_symbols(system) and question.point.is_finite is not False:
        raise InputError(f"{name_of(question.variable)} is a whole number, so it can only go to infinity")
    moving = system.moving_with(question.variable)
    bounds = tuple(c for c in system.conditions if c.inputs.isdisjoint(moving) or not _is_no_bound(c))
    system = System(system.definitions, bounds)
    paths, points = _ways_in(question, system)
    first, *others = (_side(question, terms, system, path, points) for path in paths)
    result = first.formula(question, others)
    if terms is not None and (asked.variable in values or asked.variable != question.variable):
        result = result.substituted({question.variable: values.get(asked.variable, asked.variable)})
    return replace(result, origin=partial(after_substitution, partial(along, asked, terms), values))


def _is_no_bound(condition: Condition) -> bool:
    """It limits the work or marks a special case, and does not say where the model is defined."""
    return isinstance(condition, Whole) or (
        isinstance(condition, Comparison) and condition.error is LimitError
    )


def _ways_in(question: Question, system: System) -> tuple[list[Path], list[Point]]:
    """The sides from which the point can be reached, and values of the other parameters that allow it."""
    x, point, body = question.variable, question.point, question.body
    sides = (int(sp.sign(point)),) if point.is_infinite else (1, -1)
    paths = [Path(x, point, side) for side in sides]
    symbols = system.parameters((body.expr, system.conditions, point)) - {x}
    system = system.under(*_domain(body, x))
    candidates = partial(candidate_points, system, symbols, laws_in((body.expr, system.definitions)))
    for first, path in ((p, way) for p in candidates() for way in paths):
        if first.admits(system, near := {x: path.at(NEAR)}):
            points = lightest_first((p for p in candidates() if p.admits(system, near)), system, near)
            return [way for way in paths if points[0].admits(system, {x: way.at(NEAR)})], points
    opening = f"{name_of(x)} cannot near {text(point)} inside the admissible region"
    try:
        next(candidates()).require(system, {x: paths[0].at(NEAR)})
    except SymqueueError as cause:
        raise type(cause)(f"{opening}: {'at a point that was tried, ' if symbols else ''}{cause}") from None
    raise InputError(opening)


def _domain(body: Body, variable: sp.Symbol) -> Iterator[Comparison]:
    """Roots and logarithms are real."""
    moving = body.system.moving_with(variable)
    values = (d.value for d in body.system.behind(body.expr) if isinstance(d, Explicit))
    for node in sorted({n for value in (body.expr, *values) for n in value.atoms(sp.Pow, sp.log)}, key=str):
        if not (node.is_Pow and (node.exp.is_Integer or node.exp.is_Symbol)) and node.args[0].has(*moving):
            yield not_negative(node.args[0], f"the argument of {clip(text(node))}")


def _side(question: Question, terms: int | None, system: System, path: Path, points: list[Point]) -> "_Side":
    expression = question.body.expr
    for _ in range(_MOST_RESTARTS):
        try:
            return _Side(question, terms, expression, system, path, points)
        except Ramified as found:
            path = replace(path, degree=path.degree * found.degree)
        except Exploding as found:
            expression = _without(found, system.inlined(expression))
    raise Refusal("the formula has no series in powers there")


def _without(explosion: Exploding, expression: sp.Expr) -> sp.Expr:
    """A fraction with its two parts divided by the highest power of what explodes."""
    expression = expression.replace(lambda e: e.is_Pow or isinstance(e, sp.exp), _split_power)
    field = Field([expression])
    node = _split_power(explosion.node)
    value = field(expression)
    for atom in field.atoms:
        if not atom.is_Symbol and any(
            part.as_base_exp()[1].free_symbols == atom.as_base_exp()[1].free_symbols
            for part in sp.Mul.make_args(node)
        ):
            above, below = (field.coefficients(part, atom) for part in (value.above, value.below))
            if len(above) <= len(below) > 1:
                base, exponent = atom.as_base_exp()
                small = sp.Dummy()
                top, bottom = (
                    sp.Add(*(field.factored(c) * small ** (len(below) - 1 - k) for k, c in enumerate(part)))
                    for part in (above, below)
                )
                return (top / bottom).xreplace({small: base**-exponent})
    raise explosion


def _split_power(node: sp.Expr) -> sp.Expr:
    base, exponent = node.as_base_exp()
    constant, rest = sp.expand(exponent).as_coeff_Add()
    if rest == 0 or constant == 0:
        return node
    return sp.Mul(sp.Pow(base, constant), sp.Pow(base, rest), evaluate=False)


@dataclass(frozen=True)
class _Without:
    """A shortening, unless it brings back a parameter that has gone, as a term for comparison may."""

    shortening: Callable[[Body], Body]

    def __call__(self, body: Body) -> Body:
        short = self.shortening(body)
        return short if body.known.issuperset(short.parameters) else body


class _Side:
    """The expansion along one path. `terms` has the coefficient of each power of ε below `order`."""

    def __init__(
        self,
        question: Question,
        count: int | None,
        expression: sp.Expr,
        system: System,
        path: Path,
        points: list[Point],
    ) -> None:
        body, self.path, self.expression = question.body, path, expression
        self.is_limit = count is None
        self.steady = steadied(system, path.variable)
        moving = self.steady.moving_with(path.variable)
        still = self.steady.without(path.variable)
        self.region = Region(still, [p for p in points if p.admits(system, {path.variable: path.at(NEAR)})])
        self.namer = Namer(body.symbols | symbols_in(path.point))
        self.expansion = Expansion(
            self.steady, path, self.region, self.namer, body.known, moving, root_series
        )
        for condition in system.conditions:
            if not moving.isdisjoint(condition.inputs):
                self.region.conditions += self._in_the_limit(condition)
        series = self.expansion.of(expression)
        self.terms, self.order = self._limit(series) if count is None else self._first(series, count)
        for divisor in {str((d.above, d.below)): d for d in self.expansion.divisors}.values():
            self.region.keep_from_zero(self.expansion.shown(divisor))

    def _lead(self, expression: sp.Expr) -> tuple[sp.Expr, int]:
        series = self.expansion.of(expression)
        order = series.order()
        return (sp.S.Zero, 0) if order is None else (self.expansion.shown(series[order]), order)

    def _in_the_limit(self, condition: Condition) -> Iterator[Condition]:
        """What the condition asks of the other parameters, if it is to hold near the point."""
        if isinstance(condition, Connected):
            yield replace(
                condition, rates=tuple(tuple(self._lead(r)[0] for r in row) for row in condition.rates)
            )
            return
        if isinstance(condition, Converges):
            yield from self._converging(condition)
            return
        if not isinstance(condition, Comparison):
            raise Refusal(f"a condition on {name_of(self.path.variable)} cannot be followed to that point")
        lead, order = self._lead(condition.gap)
        if order == 0 or condition.right == 0:
            found = replace(condition, left=tidied(lead + condition.right) if order == 0 else lead)
        elif self.region.proves(lead, condition.relation):
            return
        else:
            found = proviso(lead, condition.relation)
        if not self.region.allows(found):
            raise InputError(f"{text(self.path.point)} is outside the admissible region, though very near it")
        if self.region.system.parameters(lead):
            yield found

    def _converging(self, condition: Converges) -> Iterator[Condition]:
        """With numbers alone, the way in has shown it. Otherwise the arguments keep to their usual range."""
        if not self.steady.parameters(condition) - {self.path.variable}:
            return
        for lead, order in map(self._lead, condition.margins):
            if order > 0 or lead.is_nonnegative:
                continue
            found = proviso(lead, ">=" if order == 0 else ">")
            if not self.region.allows(found):
                raise Refusal(
                    "whether the transform is finite there depends on the parameters; give them values"
                )
            yield found

    def _limit(self, series: Series) -> tuple[dict[int, sp.Expr], int]:
        pole = next((n for n in range(series.first, 0) if not series[n].above.is_zero()), 0)
        lead = self.expansion.shown(series[pole])
        self.value = self.region.sign(lead) * sp.oo if pole else lead
        return {pole: lead}, pole + 1

    def _first(self, series: Series, count: int) -> tuple[dict[int, sp.Expr], int]:
        terms: dict[int, sp.Expr] = {}
        n, end = series.first, max(series.first + DEPTH, 1)
        while len(terms) < count and n < end:
            if not series[n].above.is_zero():
                terms[n], end = self.expansion.shown(series[n]), n + 1 + _ZEROS_IN_A_ROW * self.path.degree
                self.region.seen_sign(terms[n])
                end = max(end, int(min(series.last + 1, n + 200))) if series.last < sp.oo else end
            n += 1
        self.value = self._sum(terms)
        return terms, n

    def _sum(self, terms: dict[int, sp.Expr]) -> sp.Expr:
        return sp.Add(*(self.path.term(c, n) for n, c in terms.items()))

    def _rule(self) -> Asymptotic:
        """Each root has one term more than was used, which the replay needs to tell it from the others."""
        roots = []
        for name, series in reversed(self.expansion.roots.items()):
            order = max(series.reach, self.expansion.leading(series, name) + 1) + 1
            parts = tuple((n, self.expansion.field.factored(series[n])) for n in range(series.first, order))
            roots.append(RootSeries(name, tuple(p for p in parts if p[1] != 0), order))
        region = self.region.system
        for_signs = set(region.behind(region.conditions)) - set(self.steady.behind(self.expression))
        new = tuple(
            d for d in region.definitions if d in for_signs or d.symbols[0] not in self.steady.defined
        )
        bounded = tuple(self.expansion.bounded.items())
        return Asymptotic(
            self.path,
            tuple(self.terms.items()),
            self.order,
            tuple(roots[::-1]),
            bounded,
            new,
            region.conditions,
        )

    def formula(self, question: Question, others: list["_Side"]) -> Body:
        """The result, if the other side agrees with it."""
        body, path, system, value = question.body, self.path, self.region.system, self.value
        for other in others:
            system, changes = system.merged(other.region.system, Namer(body.known | system.symbols))
            theirs = substituted(other.value, changes)
            is_finite = not (value.is_infinite or theirs.is_infinite)
            if value != theirs and not (is_finite and follows(value - theirs, "=", system, 30)):
                raise InputError(
                    f"the two sides disagree: {text(value)} from above and {text(theirs)} from below;"
                    f' choose one with assume="{name_of(path.variable)} > {text(path.point)}"'
                )
        is_limit = self.is_limit
        named = {n: with_names(c, self.expansion) for n, c in self.terms.items()}
        short = value if value.is_infinite else named[0] if is_limit else self._sum(named)
        label = self.namer.fresh(f"{body.label.name}_{'lim' if is_limit else 'tilde'}")
        result = settled(short, label, system)
        known = result.known | (body.known - {path.variable}) | (set() if is_limit else {path.variable})
        rest = None if is_limit else path.term(sp.S.One, self.order)

        def explain() -> Proof:
            name = label if is_limit else Namer(body.proof.symbols | system.symbols).fresh(label.name)
            rule = replace(self._rule(), others=tuple(other._rule() for other in others), is_limit=is_limit)
            rule = replace(rule, earlier=body.system.conditions)
            proof = body.proof
            if self.expression != body.expr:
                reason = ("Divided above and below by what grows fastest, ", proof.last, " is")
                proof = proof.rewritten(reason, self.expression, body.system)
            step = Fact(
                self._reason(question, rule, proof.last, name, rest),
                (Statement(name, value),),
                rule,
                unknowns=(name,),
                definitions=tuple(d for d in rule.definitions if d.symbols[0] not in self.steady.defined),
            )
            proof = proof.then(step, system)
            new = tuple(d for d in result.system.behind(result.expr) if d not in system.behind(value))
            return proof.rewritten(
                ("In named quantities, ", proof.last, " is"), result.expr, result.system, new
            )

        form = (
            None
            if rest is None
            else SeriesForm(body.label, tuple(path.term(c, n) for n, c in named.items()), rest, path.variable)
        )
        shortening = (
            _Without(body.shortening) if body.shortening and is_limit and not value.is_infinite else None
        )
        return replace(result, known=frozenset(known), explain=explain, series=form, shortening=shortening)

    def _reason(
        self, question: Question, rule: Asymptotic, last: Reference, name: sp.Symbol, rest: sp.Expr | None
    ) -> Words:
        path = self.path
        side = (
            "" if path.point.is_infinite or rule.others else " from above" if path.side > 0 else " from below"
        )
        words: list[Part] = ["Let ", path.variable, _ARROW, path.point, side, *question.how, ". "]
        for call, bounded in rule.bounded:
            words += ["Write ", bounded, " for ", call, ", which stays between 0 and 1. "]
        for root in rule.roots:
            terms = dict(root.terms[:2])
            order = max(terms) + 1
            words += ["The branch of the root that is meant is ", Statement(root.name, self._sum(terms))]
            words += [big_o(path.term(sp.S.One, order)), ". "]
        if rest is None:
            return (*words, "Expanding ", last, " gives the limit")
        return (*words, "Then ", last, " is ", name, big_o(rest), ", with")
