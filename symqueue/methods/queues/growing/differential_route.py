"""The route by the differential equation of the generating functions, where it is of first order."""

from collections.abc import Iterator
from functools import cached_property

import sympy as sp

from symqueue.arithmetic.algebra import Quotient, tidied
from symqueue.basics.errors import LimitError, SingularError
from symqueue.basics.trees import substituted
from symqueue.events.moves import Move
from symqueue.events.premises import Balance, Meaning, in_state
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import DRAW, Rules
from symqueue.formulas.conditions import Comparison, Condition, stable
from symqueue.formulas.facts import MODEL, NOTATION, Fact, Use, fact
from symqueue.formulas.sequence_rules import Insertion, SolvesEquations
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.theorems import COEFFICIENTS, DRIFT, NORMALISATION
from symqueue.methods.queues.growing.first_order import homogeneous_solution, series_solution
from symqueue.methods.queues.growing.uniform import Uniform, draw_transform
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.segments.flows import Phase
from symqueue.methods.queues.segments.term_field import TermField
from symqueue.methods.queues.segments.term_sums import by_growth
from symqueue.printing.lines import Part, Statement
from symqueue.printing.notation import Bracket, Transform

FIRST_ORDER = "a linear equation of first order has one analytic solution with a given value"

_MOST_PHASES, _HIGHEST_DERIVATIVE = 6, 12


class DifferentialRoute(Route):
    """For one count that falls at a rate nθ in one phase, the `fast` one, and otherwise only rises.

    That is a retrial queue with one server, or infinite servers, with any batches and interruptions.
    With one phase the count may also be reset to 0.
    """

    def __init__(self, rules: Rules, book: Workbook) -> None:
        super().__init__(rules, book)
        if len(rules.unbounded) != 1:
            raise NoClosedForm("")
        self.uniform = uniform = Uniform(rules)
        (self.n,), self.phases, self.z = uniform.counts, list(uniform.moves), book.dummy("z")
        fast = [p for p, own in uniform.moves.items() if any(move.rate.has(self.n) for move in own)]
        if len(fast) != 1 or len(self.phases) > _MOST_PHASES:
            raise NoClosedForm("its generating functions obey no differential equation of first order")
        self.fast, self.field = fast[0], TermField()
        self.flows = [(p, uniform.phase(m.target), m) for p, own in uniform.moves.items() for m in own]
        self.gains = [self._gain(*flow) for flow in self.flows]
        try:
            self.rho = self._load()
            self._solve()
        except LimitError as cause:
            raise NoClosedForm(str(cause)) from None

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return (*self.uniform.conditions, *((stable(self.rho),) if self.rho != 0 else ()))

    def _call(self, phase: Phase, point: sp.Expr | None = None, order: int = 0) -> Transform:
        stem = next((x for x in ("G", "F", "H") if self.book.stem(x) == x), self.book.stem("G"))
        name = stem if len(self.phases) == 1 else f"{stem}_{self.phases.index(phase)}"
        return Transform.of(name, self.z if point is None else point, orders=[order])

    def _gain(self, source: Phase, target: Phase, move: Move) -> tuple[sp.Expr, sp.Expr]:
        """The rate of the move times zⁿ, in the mean, before it and after it."""
        (level,), z = self.uniform.counts_in(move.target), self.z
        step, slope = level - self.n, move.rate.diff(self.n)
        if slope != 0 and step == -1 and tidied(move.rate - slope * self.n) == 0:
            return slope * z * self._call(source, order=1), slope * self._call(source, order=1)
        before, fixed, multiple = (
            move.rate * self._call(source),
            step.xreplace({DRAW: sp.S.Zero}),
            step.diff(DRAW),
        )
        if slope == 0 and level == 0 and len(self.phases) == 1:
            return before, move.rate
        if slope != 0 or not (fixed.is_Integer and multiple.is_Integer and multiple >= max(-fixed, 0)):
            raise NoClosedForm(
                f"'{move.event.name}' is neither an arrival nor a departure at a rate in {self.n}"
            )
        return before, before * z**fixed * (draw_transform(move.draw, z**multiple) if multiple else 1)

    def _equation(self, phase: Phase) -> Statement:
        flows = list(zip(self.flows, self.gains, strict=True))
        left = sp.Add(*(before for (source, _, _), (before, _) in flows if source == phase))
        right = sp.Add(*(after for (_, target, _), (_, after) in flows if target == phase))
        return Statement(
            *(sp.collect(side, sorted(side.atoms(Transform), key=str)) for side in (left, right))
        )

    def _load(self) -> sp.Expr:
        """In long queues the fast phase takes no time: the mean rise over the mean fall, between visits."""
        field, n = self.field, self.n
        flows = [flow for flow in self.flows if flow[0] != self.fast or flow[2].rate.has(n)]
        if all(target == self.fast for source, target, _ in flows if source == self.fast):
            return sp.S.Zero
        rows = {p: dict.fromkeys(self.phases, field.zero) for p in self.phases}
        up, down = list[tuple[Phase, Quotient]](), list[tuple[Phase, Quotient]]()
        for source, target, move in flows:
            rate = field(move.rate.xreplace({n: sp.S.One}))
            rows[source][source] -= rate
            rows[target][source] += rate
            step = self.uniform.counts_in(move.target)[0] - n
            size = field(step.xreplace({DRAW: 1 / move.draw}) if move.draw is not None else step)
            (down if source == self.fast else up).append((source, rate * size))
        found = field.null_space(rows.values(), self.phases)
        rise, fall = (field.total(found[0][phase] * x for phase, x in side) for side in (up, down))
        if len(found) > 1 or fall.above.is_zero():
            raise NoClosedForm("long queues have phases that they cannot leave")
        require([stable(value := field.factored(-rise / fall))])
        return value if value == 0 else self.book.define("rho", value)

    def _solve(self) -> None:
        """Every function, and the fast one's derivative, as a multiple of the fast one plus a constant."""
        field, z, own = self.field, self.z, self._call(self.fast)
        keys = [sp.S.One, own, *(self._call(p) for p in self.phases if p != self.fast), own.diff(z)]
        rows = []
        for equation in map(self._equation, self.phases):
            difference, nothing = equation.left - equation.right, dict.fromkeys(keys[1:], sp.S.Zero)
            constant = field(difference.xreplace(nothing))
            row = {key: field(difference.xreplace(nothing | {key: sp.S.One})) - constant for key in keys[1:]}
            rows.append(row | {sp.S.One: constant})
        try:
            solved = field.solve(
                [[r[k] for k in keys[2:]] for r in rows], [[-r[own], -r[keys[0]]] for r in rows]
            )
        except SingularError:
            raise NoClosedForm("the equations do not fix its generating functions") from None
        self.slope, self.source = solved[-1]
        slow = (p for p in self.phases if p != self.fast)
        self.weights = {self.fast: field.one} | {p: row[0] for p, row in zip(slow, solved, strict=False)}
        if self.source.above.is_zero():
            self.closed = homogeneous_solution(field, self.slope, z, self.book.dummy("u"))
        else:
            self.closed = series_solution(field, self.slope, self.source, z)
        self.share = field.moved(field.total(self.weights.values()), z, sp.S.One) ** -1

    def _function(self, phase: Phase) -> sp.Expr:
        return self.field.factored(self.share * self.weights[phase]) * self.closed

    @cached_property
    def _balance(self) -> Fact:
        words: list[Part] = ["Let ", self._call(self.phases[0]), " be the mean of ", self.z**self.n]
        for phase in self.phases if len(self.phases) > 1 else ():
            first = phase == self.phases[0]
            words += [" times the indicator of "] if first else [", ", self._call(phase), " that with "]
            words.append(self.uniform.label(phase))
        reason = (*words, ". The balance equations, times ", self.z**self.n, " and summed, are")
        calls, cells = (
            tuple(map(self._call, self.phases)),
            tuple(in_state(self.rules, p) for p in self.phases),
        )
        meanings = tuple(
            Meaning(x, Bracket(cell) * self.z**self.n) for x, cell in zip(calls, cells, strict=True)
        )
        rule = Balance(MODEL.name, rules=self.rules, meanings=meanings, tests=calls, cells=cells)
        return Fact(reason, tuple(map(self._equation, self.phases)), rule, unknowns=calls)

    @cached_property
    def _solution(self) -> Fact:
        field, own = self.field, self._call(self.fast)
        reduced = [Statement(self._call(p), field.factored(w) * own) for p, w in self.weights.items()]
        reduced.append(
            Statement(own.diff(self.z), field.factored(self.slope) * own + field.factored(self.source))
        )
        first_order = fact(("Solving ", self._balance, ","), reduced, self._balance)
        total = Statement(sp.Add(*(self._call(phase, sp.S.One) for phase in self.phases)), sp.S.One)
        one = Fact(("The probabilities add up to 1:",), (total,), NORMALISATION, after=(first_order,))
        load = (", for ", Statement(self.rho, sp.S.One, "<"), ",") if self.rho != 0 else ()
        reason = (
            "The solution of ",
            first_order,
            " and ",
            one,
            " that is analytic in the unit disc",
            *load,
            " is",
        )
        functions = tuple(Statement(self._call(phase), self._function(phase)) for phase in self.phases)
        return Fact(reason, functions, SolvesEquations(FIRST_ORDER), (Use(first_order), Use(one)))

    def _calls(self, value: sp.Expr) -> Iterator[tuple[sp.Expr, Phase, sp.Expr, int]]:
        """The mean of a function of the state, as multiples of derivatives of the functions at points."""
        for phase in self.phases:
            formula, differences = self.uniform.split(value, phase)
            for (level,), gap in differences:
                yield gap / sp.factorial(level), phase, sp.S.Zero, int(level)
            for growth, polynomial in by_growth(formula, self.n).items():
                if not polynomial.is_polynomial(self.n):
                    raise NoClosedForm(f"{polynomial} is no polynomial in {self.n}")
                order = 0
                while polynomial != 0:  # Newton's series, in falling factorials
                    if (c := polynomial.xreplace({self.n: sp.S.Zero})) != 0:
                        yield c * growth**order / sp.factorial(order), phase, growth, order
                    polynomial, order = (
                        sp.expand(polynomial.xreplace({self.n: self.n + 1}) - polynomial),
                        order + 1,
                    )

    def _derivative(self, field: TermField, phase: Phase, point: sp.Expr, order: int) -> Quotient:
        z = self.z
        if order > _HIGHEST_DERIVATIVE:
            raise NoClosedForm(
                f"it needs a derivative of a generating function past the {_HIGHEST_DERIVATIVE}th"
            )
        if not self.source.above.is_zero():
            return field(
                substituted(self.closed.diff(z, order), {z: point}).replace(_is_trivial, lambda _: 1)
            )
        weight, k = self.share * self.weights[phase], field.index(z)
        for _ in range(order):
            above, below = weight.above, weight.below
            weight = (
                Quotient(above.derivative(k) * below - above * below.derivative(k), below**2)
                + weight * self.slope
            )
        return field.moved(weight, z, point) * (
            field.one if point == 1 else field(substituted(self.closed, {z: point}))
        )

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        calls, field = list(self._calls(value)), self.field.fork()
        try:
            expression = field.written(
                field.total(field(call[0]) * self._derivative(field, *call[1:]) for call in calls)
            )
        except LimitError as cause:
            raise NoClosedForm(str(cause)) from None
        is_entire = (
            self.field.degree(self.slope.below, self.z) == self.field.degree(self.source.below, self.z) <= 1
        )
        is_entire = is_entire and not any(
            self.field.holds(Quotient(w.below), self.z) for w in self.weights.values()
        )
        points = () if is_entire else dict.fromkeys(point for _, _, point, _ in calls if point not in (0, 1))
        complaint = "the mean is derived only inside the unit disc"
        bounds = (Comparison(sp.Abs(x), "<=", sp.S.One, complaint, SingularError, True) for x in points)

        def steps() -> Fact:
            mean = sp.Add(*(c * self._call(phase, point, order) for c, phase, point, order in calls))
            rule = COEFFICIENTS if any(point == 0 for _, _, point, _ in calls) else NOTATION
            meaning = Fact(
                ("By its meaning,",),
                (Statement(name, mean),),
                rule,
                unknowns=(name,),
                after=(self._solution,),
            )
            reason = ("Putting ", self._solution, " into ", meaning, ",")
            return fact(reason, [Statement(name, expression)], self._solution, meaning, rule=Insertion())

        return Result(expression, steps, conditions=tuple(bounds))

    def load(self, name: sp.Symbol) -> Result:
        value = self.book.unfolded(self.rho)
        words = "In long queues the mean rise over the mean fall is"
        return Result(value, lambda: Fact((words,), (Statement(name, value),), DRIFT, unknowns=(name,)))


def _is_trivial(node: sp.Basic) -> bool:
    return isinstance(node, sp.hyper) and node.argument == 0
