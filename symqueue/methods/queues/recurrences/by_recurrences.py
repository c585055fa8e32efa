"""The route by segments: solve the balance equations between thresholds, match the solutions, and sum."""

from collections.abc import Iterator
from contextlib import contextmanager

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics.errors import LimitError, SingularError
from symqueue.basics.trees import expressions
from symqueue.events.moves import value_at
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules, Variable, plain_event
from symqueue.formulas.conditions import Comparison, Condition, RealBound
from symqueue.formulas.sequence_rules import Telescope
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.queues.recurrences import balances
from symqueue.methods.queues.recurrences.balances import Balance
from symqueue.methods.queues.recurrences.flows import Layout, Phase, is_long, layout_of
from symqueue.methods.queues.recurrences.joints import Joints, Stretch, segments_of
from symqueue.methods.queues.recurrences.modes import Recurrence
from symqueue.methods.queues.recurrences.ordering import Order, joined, pieces
from symqueue.methods.queues.recurrences.positivity import sign_of
from symqueue.methods.queues.recurrences.query_cases import by_cases, placed
from symqueue.methods.queues.recurrences.ratios import Ratios
from symqueue.methods.queues.recurrences.segment_steps import Steps, Summed
from symqueue.methods.queues.recurrences.tails import Tail
from symqueue.methods.queues.recurrences.term_field import TermField
from symqueue.methods.queues.recurrences.term_sums import Summer
from symqueue.methods.queues.route import Route

_WIDE = 12  # a numerical threshold below this is better treated state by state


@contextmanager
def _within_limits() -> Iterator[None]:
    try:
        yield
    except (LimitError, SingularError) as cause:
        raise NoClosedForm(f"by segments of the level, {cause}") from None


def birth_and_death(n: sp.Symbol, up: sp.Expr, down: sp.Expr) -> Rules:
    """One count alone. Its law is the factor that it would have in a product form."""
    events = plain_event("up", sp.true, up, (n + 1,)), plain_event("down", n >= 1, down, (n - 1,))
    return Rules((Variable(n.name, n, sp.S.Zero, sp.oo),), (sp.S.Zero,), events)


class Recurrences(Route):
    """For one level and a few phases, if between thresholds the rates are constant or give a product."""

    def __init__(self, rules: Rules, book: Workbook, mark: str = "") -> None:
        """With a `mark` the law is one factor of a product, and its names carry that subscript."""
        super().__init__(rules, book)
        self.mark = mark
        self.layout = layout = self._layout()
        self.ratios = Ratios(book, rules.whole_parameters, mark)
        with _within_limits():
            self._solve(layout)
            self.summer = Summer(self.field, layout.n, self.steps.index)
            self.mass, self.mass_sums = self._summed(self.summer, layout.order, sp.S.One)
        self.unit = book.define(self.steps.unit_name, 1 / self.field.written(self.mass))
        book.solved_by(lambda: self.steps.normalised(self.unit, self.mass_sums), self.unit)

    def _layout(self) -> Layout:
        return layout_of(self.rules)

    def _equations(self) -> tuple[list[Balance], list[Balance], bool]:
        """All that must hold, those that give the recurrences, and whether one state's is left out."""
        layout, is_alone = self.layout, len(self.layout.support) == 1
        has_cuts = layout.is_skip_free and (layout.is_varying or is_alone)
        of_states, is_short = ([], False) if has_cuts and is_alone else balances.of_states(layout)
        equations = [*of_states, *(balances.of_cuts(layout) if has_cuts else ())]
        return equations, equations, is_short

    def _solve(self, layout: Layout) -> None:
        equations, recurring, is_short = self._equations()
        if not equations:
            raise NoClosedForm("the queue stays in one state")
        spans = [span for span in segments_of(layout, equations) if is_long(*span)]
        recurrences = {span: Recurrence(layout, recurring, *span, self.ratios) for span in spans}
        self.tail = Tail(layout, self.ratios)
        if spans and spans[-1][1] is sp.oo and recurrences[spans[-1]].is_constant:
            self.tail.find_drift()
        modes = {span: r.modes(self.tail if span[1] is sp.oo else None) for span, r in recurrences.items()}
        modes = {span: r.with_sources(modes) for span, r in recurrences.items()}
        self.field = TermField(self.ratios.traded, self.ratios.roots)
        self.field.landmarks = tuple(mode.term.anchor for own in modes.values() for mode in own)
        joints = Joints(layout, equations, modes, self.field)
        self.stretches, equations = joints.verified(joints.stretches())
        self.steps = Steps(
            layout, self.book, self.field, self.stretches, equations, self.tail, is_short, self.mark
        )

    @property
    def _conditions(self) -> tuple[Condition, ...]:
        """They go with each result, after the order of the thresholds, without which they mean nothing."""
        return (*self.layout.needs, *self.ratios.conditions)

    def _parts(self, order: Order, phase: Phase, first: sp.Expr, stop: sp.Expr) -> Iterator[Stretch]:
        """Stretches that tile first ≤ n < stop. Where two overlap, the later one is taken."""
        own = [x for x in self.stretches if x.phase == phase]
        for stretch, following in zip(own, [*own[1:], None], strict=True):
            end = stretch.stop if following is None else min(following.first, stretch.stop, key=order)
            if order(stretch.first) <= order(first) < order(end):
                if order(stop) <= order(stretch.stop):
                    end = stop
                order.require(stretch.first, first, end, stretch.stop)
                yield Stretch(phase, first, end, stretch.form)
                if (first := end) == stop:
                    return
        raise NoClosedForm("the segments do not cover the states")

    def _summed(self, summer: Summer, order: Order, value: sp.Expr) -> tuple[Quotient, list[Summed]]:
        total, sums, n = summer.field.zero, [], self.layout.n
        for phase, intervals in self.layout.support.items():
            weight, runs = value_at(self.rules, value, phase), []
            for first, stop in intervals:
                for piece in pieces(order, n, first, stop, is_late=False):
                    plain = piece(weight)
                    runs.append((piece.first, piece.stop(stop), plain))
            for first, stop, plain in (run for run in joined(runs) if run[2] != 0):
                telescopes: list[Telescope] = []
                for part in self._parts(order, phase, first, stop):
                    found, telescope = summer.total(plain, part.form, part.first, part.stop)
                    total, telescopes = summer.field.lowest(total + found), [*telescopes, telescope]
                sums.append(Summed(phase, plain, first, stop, tuple(telescopes)))
        return total, sums

    def sums_to_zero(self, value: sp.Expr) -> bool:
        """Whether a function of the state has the mean 0."""
        summer = self.summer.fork()
        return summer.field.is_zero(self._summed(summer, self.layout.order, value)[0])

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        """Several thresholds in a query are taken to lie in the highest long segment."""
        base = self.layout.order
        own = sorted(self.rules.whole_in(value) - base.sample.keys(), key=str)
        if not own:
            return self._average(value, name, Order(base.sample, base.gaps))

        def case(order: Order, label: sp.Symbol, level: sp.Expr) -> Result:
            return self._average(value.xreplace({own[0]: level}), label, order)

        if len(own) == 1 and (found := by_cases(self.book, name, own[0], base, self.stretches, case)):
            return found
        if not (orders := list(placed(base, self.stretches, own))):
            raise NoClosedForm(f"no segment of the level is long enough to hold {own[0]}")
        return self._average(value, name, orders[-1])

    def _average(self, value: sp.Expr, name: sp.Symbol, order: Order) -> Result:
        summer = self.summer.fork()
        with _within_limits():
            total, sums = self._summed(summer, order, value)
            expression = self._normalised(summer.field, total)
            divisors = list(self._divisors(summer.field, total, summer.conditions))
        return Result(
            expression,
            lambda: self.steps.average(name, expression, sums, self.unit, order),
            conditions=tuple(
                dict.fromkeys((*order.conditions, *self._conditions, *summer.conditions, *divisors))
            ),
        )

    def _normalised(self, field: TermField, total: Quotient) -> sp.Expr:
        """The shortest of total/mass, with or without the unit in place of one of the mass's sums."""
        mass, unit = self.mass, field(self.unit)
        forms = [total * unit]
        for atom in (x for x in field.atoms_in(mass.above) if not x.is_Symbol):
            if field.degree(mass.above, atom) == 1 and field.degree(mass.below, atom) == 0:
                constant, slope = field.powers(mass, atom)
                if len(slope.above) <= 2:
                    forms.append(
                        field.moved(total, atom, field.factored((unit**-1 - constant) / slope)) * unit
                    )
        if len(mass.above) <= 30:
            forms.append(total / mass)
        cost = sp.count_ops(self.book.unfolded(self.unit))
        return min(
            map(field.written, forms), key=lambda x: sp.count_ops(x) + (cost if x.has(self.unit) else 0)
        )

    def _divisors(self, field: TermField, total: Quotient, bounds: list[Condition]) -> Iterator[Condition]:
        """Where a ratio is 1, or two ratios meet, the solutions have another form."""
        small = [self.tail.load, *(x.left.args[0] for x in bounds if isinstance(x, RealBound))]
        for factor, _ in field.factors(self.mass.below * total.below)[1]:
            value = field.expanded(factor)
            value = max(value, -value, key=sp.default_sort_key)
            if (
                any(value in (1 - x, x - 1) for x in small)
                or not value.is_Add
                or not all(x.is_Symbol for x in field.atoms_in(factor))
            ):
                continue
            plain = self.ratios.value(value).xreplace(self.layout.order.values)
            is_rooted = value.has(*self.ratios.roots)
            if is_rooted or not sign_of(plain):
                minus = -sp.Add(*(x for x in value.args if x.could_extract_minus_sign()))
                left, right = sorted((minus, value + minus), key=lambda side: (side.is_number, str(side)))
                yield Comparison(left, "!=", right, f"{value} is 0", SingularError, not is_rooted)

    def load(self, name: sp.Symbol) -> Result:
        return Result(self.tail.load, lambda: self.steps.load(name), conditions=self.layout.order.conditions)


class WideRecurrences(Recurrences):
    """The same, for queues whose thresholds are symbols or large numbers, where it is the first choice."""

    @classmethod
    def takes(cls, rules: Rules) -> bool:
        numbers = (x for e in expressions((rules.variables, rules.events)) for x in e.atoms(sp.Integer))
        return super().takes(rules) and bool(rules.shape_parameters or any(abs(x) >= _WIDE for x in numbers))


def conditions_of(*laws: Recurrences) -> tuple[Condition, ...]:
    """Those under which these are laws."""
    return tuple(dict.fromkeys(c for law in laws for c in law.average(sp.S.One, sp.Dummy()).conditions))
