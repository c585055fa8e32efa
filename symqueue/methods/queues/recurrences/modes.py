"""The solutions of the balance equations inside one long segment, where they are a recurrence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement, permutations, product

import sympy as sp

from symqueue.arithmetic.algebra import Quotient, eliminated
from symqueue.basics.errors import SingularError
from symqueue.events.regions import NoClosedForm
from symqueue.methods.queues.recurrences.balances import Balance, Share
from symqueue.methods.queues.recurrences.flows import Layout, Phase
from symqueue.methods.queues.recurrences.hypergeometric import NEAR, Factor, Forced, Term
from symqueue.methods.queues.recurrences.ratios import Ratios
from symqueue.methods.queues.recurrences.tails import Tail
from symqueue.methods.queues.recurrences.term_field import TermField

Row = dict[tuple[Phase, int], Quotient]  # the coefficients of p(n + step) in each phase
Segment = tuple[sp.Expr, sp.Expr]


@dataclass(frozen=True)
class Mode:
    """One solution: the term, times a polynomial in the level for each phase."""

    term: Term
    weights: dict[Phase, sp.Expr]


class Recurrence:
    """The equations that hold for first ≤ n < stop."""

    def __init__(
        self, layout: Layout, balances: Sequence[Balance], first: sp.Expr, stop: sp.Expr, ratios: Ratios
    ) -> None:
        self.layout, self.first, self.stop, self.ratios = layout, first, stop, ratios
        self.n, self.field, order = layout.n, TermField(), layout.order
        self.phases = [phase for phase in layout.support if layout.holds(phase, first)]
        self.rows: list[Row] = []
        self.sources: list[Share] = []  # the flows from far segments, which are left out of the rows
        for balance in (b for b in balances if order(b.first) <= order(first) < order(b.stop)):
            row: Row = {}
            self.sources += (share for share in balance.shares if share.distance(self.n) != 0)
            for share in (share for share in balance.shares if share not in self.sources):
                key = share.phase, int(share.level - self.n)
                row[key] = row.get(key, self.field.zero) + self.field(share.side * share.rate)
            self.rows.append(row)

    @cached_property
    def is_constant(self) -> bool:
        return not any(self.field.factored(c).has(self.n) for row in self.rows for c in row.values())

    def modes(self, tail: Tail | None) -> list[Mode]:
        """`tail` is given for the segment that has no end."""
        if not self.phases:
            return []
        if self.is_constant:
            return list(self._powers(tail))
        try:
            return [self._product(tail)]
        except NoClosedForm:  # with numbers for its ends, other methods do without sums
            if tail or (self.stop - self.first).is_Integer or not (found := self._in_turn()):
                raise
            return found

    def _first_order(self, phase: Phase, *others: Phase) -> Iterator[tuple[Term, Row]]:
        """Each equation that gives p(n + 1) in a phase from p(n) and the others: the term, and the rest."""
        field, n = self.field, self.n
        for row in self.rows:
            steps = sorted(d for p, d in row if p == phase)
            if len(steps) == 2 and steps[1] == steps[0] + 1 and {p for p, _ in row} == {phase, *others}:
                lead, low = -row[phase, steps[1]], steps[0]
                rest = {(p, d - low): field.moved(c / lead, n, n - low) for (p, d), c in row.items()}
                yield self._term(rest[phase, 0]), {key: c for key, c in rest.items() if key[0] != phase}

    def _in_turn(self) -> list[Mode]:
        """For two phases, one of which feeds the other, as a set-up feeds the servers."""
        for first, second in permutations(self.phases) if len(self.phases) == 2 else ():
            for source, _ in self._first_order(first):
                for term, rest in self._first_order(second, first):
                    parts = (c * source.quotient(self.field, self.n, d) for (_, d), c in rest.items())
                    named = TermField(self.ratios.traded)
                    gain = named.factored(named(self.field.factored(self.field.total(parts)) / term.ratio))
                    own = term.n, term.anchor, term.bases, term.factors, term.rest
                    terms = (
                        (source, first),
                        (term, second),
                        (Forced(*own, source=source, gain=gain), second),
                    )
                    return [Mode(x, {phase: sp.S.One}) for x, phase in terms]
        return []

    def with_sources(self, modes: dict[Segment, list[Mode]]) -> list[Mode]:
        """Its own modes, and each term that flows in from far, with undetermined coefficients."""
        n, order, own = self.n, self.layout.order, modes[self.first, self.stop]
        degrees: dict[Term, int] = {}
        for share, (span, theirs) in product(self.sources, modes.items()):
            is_source = order(span[0]) <= order(share.at(n, self.first).level) < order(span[1])
            for mode in theirs if is_source else ():
                term = mode.term.shifted(share.distance(n))
                term = next((x for x in (*degrees, *(m.term for m in own)) if x.ratio == term.ratio), term)
                alike = (x for m in (mode, *own) for x in m.weights.values() if x != 0)
                degree = max(sp.degree(x, n) for x in alike) + sp.degree(share.rate, n) + 1
                degrees[term] = max(degrees.get(term, 0), int(degree))
        free = (
            Mode(term, {phase: n**k})
            for term, degree in degrees.items()
            for phase, k in product(self.phases, range(degree + 1))
        )
        return [*(mode for mode in own if mode.term not in degrees), *free]

    def _powers(self, tail: Tail | None) -> Iterator[Mode]:
        """With constant coefficients: the powers of each root of the determinant, times polynomials."""
        field, z = self.field, sp.Dummy("z")
        # With cuts there is one equation too many, and the first ones are enough.
        matrix = [
            field.cleared(
                [
                    field.total(c * field(z) ** d for (p, d), c in row.items() if p == phase)
                    for phase in self.phases
                ]
            )
            for row in self.rows[: len(self.phases)]
        ]
        try:
            determinant, _ = eliminated(matrix)
        except SingularError:
            raise NoClosedForm("the equations of a segment do not fix its probabilities") from None
        constant, moving = self.first.as_coeff_Add()
        anchor = self.first - 1 if abs(constant) > NEAR else moving
        for factor, count in determinant.factor()[1]:
            if field.degree(factor, z) == 0 or len(factor) == 1:
                continue
            if tail and not tail.has_small_root([field.factored(c) for c in field.coefficients(factor, z)]):
                continue
            for root in self.ratios.zeros(field, factor, z, "r"):
                if tail is None or tail.is_small(self.ratios.value(root)):
                    base = root if root in self.ratios.roots else self.ratios.named(root, _stem(root))
                    term = Term(self.n, sp.S.Zero) if base == 1 else Term(self.n, anchor, (base,))
                    if tail:
                        tail.keep(base)
                    yield from (Mode(term, weights) for weights in self._weights(root, int(count)))

    def _weights(self, root: sp.Expr, count: int) -> Iterator[dict[Phase, sp.Expr]]:
        field, n = self.field.fork(), self.n
        field.roots = self.ratios.roots
        keys, rows = [(phase, k) for k in range(count) for phase in self.phases], []
        for row in self.rows:
            by_power: list[Row] = [{} for _ in range(count)]
            for (phase, step), c in row.items():
                for j, k in combinations_with_replacement(range(count), 2):
                    part = c * field(root) ** step * field(sp.binomial(k, j) * step ** (k - j))
                    by_power[j][phase, k] = by_power[j].get((phase, k), field.zero) + part
            rows += by_power
        for solution in field.null_space(rows, keys):
            yield {
                phase: sp.Add(*(field.factored(solution[phase, k]) * n**k for k in range(count)))
                for phase in self.phases
            }

    def _two_levels(self) -> Row:
        """The probabilities of levels n and n + 1, if the equations near those fix them up to one factor."""
        field, n = self.field, self.n
        wanted = [(phase, step) for step in (0, 1) for phase in self.phases]
        for low, high in ((0, 1), (0, 2), (-1, 1)):
            rows = [
                {(p, d + shift): field.moved(c, n, n + shift) for (p, d), c in row.items()}
                for row in self.rows
                for shift in range(low - min(d for _, d in row), high + 1 - max(d for _, d in row))
            ]
            keys = [(phase, step) for step in range(low, high + 1) for phase in self.phases]
            seen = [{key: solution[key] for key in wanted} for solution in field.null_space(rows, keys)]
            if len(field.null_space(seen, wanted)) == len(wanted) - 1:
                return next(x for x in seen if not all(map(field.is_zero, x.values())))
        raise NoClosedForm(
            f"from {n} = {self.first} on the rates vary with {n}, and the equations do not reduce to a"
            " recurrence of first order"
        )

    def _product(self, tail: Tail | None) -> Mode:
        """With rates that vary: a polynomial for each phase, times one product of ratios."""
        field, n, found = self.field, self.n, self._two_levels()
        here = field.cleared([found[phase, 0] for phase in self.phases])
        common = field.ring.constant(0)
        for weight in here:
            common = common.gcd(weight)
        weights = {phase: Quotient(w, common) for phase, w in zip(self.phases, here, strict=True)}
        lead = next((phase for phase, weight in weights.items() if not weight.above.is_zero()), None)
        if lead is None or found[lead, 1].above.is_zero():
            raise NoClosedForm("the probabilities of a segment are 0")
        ratio = found[lead, 1] / found[lead, 0] * weights[lead] / field.moved(weights[lead], n, n + 1)
        term = self._term(ratio)
        if tail:
            tail.admit(term, max(field.degree(weight.above, n) for weight in weights.values()))
        return Mode(term, {phase: field.factored(weight) for phase, weight in weights.items()})

    def _term(self, ratio: Quotient) -> Term:
        field, n, order = self.field, self.n, self.layout.order
        anchor, factors, rest = self.first - 1, [], field.one
        for polynomial, side in ((ratio.above, 1), (ratio.below, -1)):
            for part, count in (pair for pair in polynomial.factor()[1] if field.degree(pair[0], n) > 0):
                rest *= Quotient(part, field.coefficients(part, n)[-1]) ** (side * int(count))
                for shift in self.ratios.zeros(field, field.moved(Quotient(part), n, -n).above, n, "b"):
                    shift = sp.expand(shift)
                    is_whole = order.is_level(shift)
                    sign = -1 if is_whole and order(self.first + shift) < 0 else 1
                    factors.append(Factor(shift, side * int(count), sign, is_whole))
                    rest *= field(sp.Integer(sign) ** count)
                    anchor = self.first if sp.expand(self.first - 1 + shift) == 0 else anchor
        for factor in (factor for factor in factors if factor.is_whole):
            order.require(sp.S.Zero, factor.sign * (anchor + factor.shift) - max(factor.sign, 0))
            if factor.sign < 0:
                order.require(self.stop - 1, -factor.shift)
        is_level = sum(factor.power for factor in factors) == 0
        base = self.ratios.named(field.factored(ratio / rest), "rho" if is_level else "a")
        term = Term(n, anchor, (), tuple(factors), field.factored(rest))
        return term if base == 1 else replace(term, bases=(base,))


def _stem(root: sp.Expr) -> str:
    return "r" if root.has(sp.Add) else "rho"
