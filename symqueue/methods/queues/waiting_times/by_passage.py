"""The time as a first passage of the tagged customer, averaged over what admitted customers find.

The passage from a far position is an exponential or a polynomial in the position, and in the times left on
the clocks. The steady state gives the mean of just such functions.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.basics.trees import summands
from symqueue.events.compiled import Point
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import TIME, Event, indicator
from symqueue.formulas.conditions import Comparison, Condition
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.moments import moment_words
from symqueue.methods.queues.customers import admitted
from symqueue.methods.queues.queries import combined
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.transform_route import TransformRoute
from symqueue.methods.queues.waiting_times.by_absorption import FIRST_STEP
from symqueue.methods.queues.waiting_times.by_counting import ByTransform
from symqueue.methods.queues.waiting_times.tagged import OVER, Node, Tagged
from symqueue.methods.queues.waiting_times.tagged_events import TaggedEvents
from symqueue.methods.transforms.law_letters import free_stem
from symqueue.printing.notation import Transform
from symqueue.processes.batches import Batch
from symqueue.processes.laws import General, moment_of

ZERO, ONE = sp.S.Zero, sp.S.One
_MOST_CLASSES = 40


class ByPassage(ByTransform):
    def __init__(self, route: Route, tagged: Tagged) -> None:
        if not isinstance(route, TransformRoute):
            raise NoClosedForm("the law of this time needs a formula for the steady state")
        super().__init__(route, tagged.waits)
        self.tagged, self.walk, self.letters = tagged, tagged.walk, route.letters
        self.events, self.place = TaggedEvents(tagged, self.book.name), self.book.name.fresh("j")
        if len(self.events.members) > _MOST_CLASSES:
            raise NoClosedForm(f"a customer passes through more than {_MOST_CLASSES} kinds of state")
        self.residual = {e.name: General(free_stem(self.book, "r", "u", "y")) for e in route.rules.clocks}
        drops = (link.drop for moves in self.events.moves.values() for link, _ in moves)
        self.closed_from = tagged.far + max([1, *drops])  # the position from which one formula holds
        self.passage = cache(self._passage)

    def _passage(self, function: sp.Expr, first: int, place: sp.Expr, kept: frozenset[str]) -> Result:
        """The mean of a function of the time, given the place and the times left on the `kept` clocks."""
        rules = self.events.rules(first, place, {name: self.residual[name] for name in sorted(kept)})
        scratch = Workbook(self.book.name.taken)  # for the names of its unknowns
        found = TransformRoute(rules, scratch, self.letters).average(function, scratch.name("chi"))
        lefts = {self.residual[name].name: self.route.rules.event(name).left for name in kept}

        def given(call: Transform) -> sp.Expr:
            return (-lefts[call.name]) ** call.orders[0] * sp.exp(-call.point[0] * lefts[call.name])

        def is_residual(node: sp.Basic) -> bool:
            return isinstance(node, Transform) and node.name in lefts

        meanings = self.letters.meanings.items()
        values = {x: own.replace(is_residual, given) for x, own in meanings if own.find(is_residual)}
        for d in self.book.system().behind(found.expression):
            if d.symbols[0] not in values and d.inputs & {self.place, *values}:
                if not isinstance(d, Explicit):
                    raise NoClosedForm(f"the {self.noun} has no closed form in the customer's position")
                values[d.symbols[0]] = d.value.xreplace(values)
        conditions = list[Condition]()
        for c in found.conditions:
            if self.place not in c.inputs:
                conditions.append(c)
            elif not (isinstance(c, Comparison) and c.left == self.place and c.relation == ">=") or (
                c.right > self.closed_from - self.tagged.far
            ):
                raise NoClosedForm(f"the {self.noun} has no closed form in the customer's position")
        return Result(found.expression.xreplace(values), conditions=tuple(conditions))

    def _mean(self, function: sp.Expr, name: sp.Expr, what: str) -> Result:
        arrivals, flows, parts = _Arrivals(self, function), admitted(self.route), dict[sp.Symbol, Result]()
        for clock, value in arrivals.totals().items():
            part = self.book.name(f"{self.book.stem('S')}_{len(parts) + 1}")
            parts[part] = self.route.firings(clock, value, part) if clock else self.route.average(value, part)
        words = (
            f"A {self.noun} is a first passage from the state that a customer finds. ",
            next(iter(parts), ZERO),
            ", ... sum the mean of " if len(parts) > 1 else " sums the mean of ",
            function.xreplace({TIME: self.bound(self.letter)}),
            f" over the customers who come in a unit of time, so {what} is",
        )
        found = combined(name, sp.Add(*parts) / sp.Add(*flows), parts | flows, words, FIRST_STEP)
        every = (*found.conditions, *(c for passage in arrivals.used for c in passage.conditions))
        return replace(found, conditions=tuple(dict.fromkeys(x for c in every for x in _two_sided(c))))

    def transform(self, s: sp.Expr, name: sp.Expr) -> Result:
        return self._mean(sp.exp(-s * TIME), name, f"the transform of the {self.noun}")

    def moment(self, order: int, name: sp.Symbol) -> Result:
        return self._mean(TIME**order, name, moment_words(self.noun, order))


def _two_sided(condition: Condition) -> Iterator[Condition]:
    """The bound on the base of a power holds for every s ≥ 0, so it need not be shown."""
    if isinstance(condition, Comparison) and isinstance(condition.left, sp.Abs) and condition.right == 1:
        for relation, end in ((">=", -ONE), ("<=", ONE)):
            yield Comparison(condition.left.args[0], relation, end, condition.complaint)
    else:
        yield condition


class _Arrivals:
    """The mean of a function of the time, summed over the customers who come in each state."""

    def __init__(self, stay: ByPassage, function: sp.Expr) -> None:
        self.stay, self.function, self.used = stay, function, dict[Result, None]()
        self.tagged, self.walk = stay.tagged, stay.walk
        self.classes = {node: k for node, k in stay.events.classes.items() if node.position}
        kinds = {(node.position, self.walk.phase(node.state), k) for node, k in self.classes.items()}
        is_blind = len(kinds) == len({kind[:2] for kind in kinds})
        self.most = 0 if is_blind else self.walk.settled - 1  # more than these behind make no difference

    def totals(self) -> dict[Event | None, sp.Expr]:
        """A function of the state for the firings of each clock, and one in time for all other events."""
        walk, symbols, terms = self.walk, self.walk.rules.symbols, defaultdict(list)
        states, n, tails = list(walk.states), symbols[walk.place], dict[Point, dict[Event | None, sp.Expr]]()
        for state in walk.tail_at(walk.levels.first) if walk.levels else ():
            found = self._in(state, walk.present(state) + n - state[walk.place])
            tails[walk.phase(state)] = found
            is_phase = sp.And(*(sp.Eq(x, k) for x, k in zip(symbols, state, strict=True) if x != n))
            for clock, value in found.items():
                terms[clock].append(indicator(is_phase) * self._collected(value))
            states += (walk.raised(state, k) for k in range(self.stay.closed_from - walk.present(state)))
        for state in dict.fromkeys(states):
            exact, far = self._in(state, sp.Integer(walk.present(state))), tails.get(walk.phase(state), {})
            for clock in exact | far:
                gap = exact.get(clock, ZERO) - far.get(clock, ZERO).xreplace({n: state[walk.place]})
                if (gap := self._collected(gap)) != 0:
                    terms[clock].append(indicator(sp.And(*map(sp.Eq, symbols, state))) * gap)
        return {clock: sp.Add(*own) for clock, own in terms.items()}

    def _collected(self, value: sp.Expr) -> sp.Expr:
        """With one factor for each function of the state, so that what cancels is gone."""
        rules, alike = self.walk.rules, defaultdict(list)
        variables = (*rules.symbols, *(event.left for event in rules.clocks))
        for term in summands(sp.expand_power_exp(value), variables):
            factor, moving = term.as_independent(*variables, as_Add=False)
            alike[moving].append(factor)
        return sp.Add(*(tidied(sp.Add(*factors)) * moving for moving, factors in alike.items()))

    def _in(self, state: Point, before: sp.Expr) -> dict[Event | None, sp.Expr]:
        """`before` is the number present. If it holds a symbol, the state stands for all long queues."""
        walk, found = self.walk, defaultdict[Event | None, sp.Expr](lambda: ZERO)
        ways = (
            walk.outcomes(state)
            if walk.levels
            else [(x.event, x.rate, x.target, None) for x in walk.hops(state)]
        )
        for event, rate, target, law in ways:
            size, kept = walk.present(target) - walk.present(state), walk.alive(state)
            kept -= {event.name, *event.restarts}
            if law is not None:
                total = self._of_batch(before, size, law, target, kept)
            else:
                total = sp.Add(
                    *(self._of_one(before + k, size - k, target, kept) for k in range(1, size + 1))
                )
            if total != 0:
                found[event if event.clock else None] += rate * total
        return found

    def _of_one(self, position: sp.Expr, behind: int, target: Point, kept: frozenset[str]) -> sp.Expr:
        stay, far = self.stay, self.tagged.far
        is_closed = not position.is_Integer or bool(self.walk.levels and position >= stay.closed_from)
        place = far if is_closed else int(position)
        node = self.tagged.node(place, self.walk.raised(target, place + behind - self.walk.present(target)))
        if (first := self._class_of(node)) == OVER:
            return self.function.xreplace({TIME: ZERO})
        beyond = stay.place if is_closed else position - far if self.tagged.is_far(node) else ZERO
        self.used[found := stay.passage(self.function, first, beyond, kept & stay.events.alive(first))] = None
        return found.expression.xreplace({stay.place: position - far})

    def _class_of(self, node: Node) -> int:
        """Where those behind make no difference, any number of them that occurs will do."""
        if node in self.classes:
            return self.classes[node]
        phase = self.walk.phase
        alike = (
            x for x in self.classes if (x.position, phase(x.state)) == (node.position, phase(node.state))
        )
        return self.classes[max(alike)]

    def _of_batch(
        self, before: sp.Expr, least: int, law: Batch, target: Point, kept: frozenset[str]
    ) -> sp.Expr:
        """Sum the formula for far positions over all who come, and then correct it for the near ones."""
        letters, size, total = self.stay.letters, sp.Dummy("size"), ZERO
        if least < 0:
            raise NoClosedForm("one event may bring some customers and remove others")

        def mass(k: int) -> sp.Expr:
            return letters.mass(law, k - least + law.least) if k >= least else ZERO

        def mean(power: int, base: sp.Expr) -> sp.Expr:
            x, shift = sp.Dummy("x"), least - law.least
            if base != 1:
                return base**shift * letters.transform(law, base)
            return sp.Add(
                *(c * (moment_of(law, k) if k else 1) for (k,), c in sp.Poly((x + shift) ** power, x).terms())
            )

        for behind in range(self.most + 1):
            far, is_last = self._of_one(size, behind, target, kept), behind == self.most
            own = (_term_by_term(far, size, _running_sum(size)) if is_last else far).xreplace(
                {size: before + size - behind}
            )
            own -= own.xreplace({size: behind}) if is_last else ZERO
            total += _term_by_term(own, size, mean) - sp.Add(
                *(mass(k) * own.xreplace({size: k}) for k in range(behind + 1))
            )
            for k in range(1, self.stay.closed_from - before) if before.is_Integer else ():
                weight = 1 - sp.Add(*map(mass, range(k + behind))) if is_last else mass(k + behind)
                if weight != 0:
                    near = self._of_one(before + k, behind, target, kept)
                    total += weight * (near - far.xreplace({size: before + k}))
        return total


def _running_sum(x: sp.Symbol) -> Callable[[int, sp.Expr], sp.Expr]:
    """The sum up to x of a power or of an exponential, but for a constant."""
    k = sp.Dummy("k", integer=True)
    return lambda power, base: (
        sp.summation(k**power, (k, 1, x)) if base == 1 else base ** (x + 1) / (base - 1)
    )


def _term_by_term(value: sp.Expr, x: sp.Symbol, image: Callable[[int, sp.Expr], sp.Expr]) -> sp.Expr:
    """With the `image` of each power of x, and of each exponential in x, by its degree and its base."""

    def images() -> Iterator[sp.Expr]:
        for term in summands(value, [x]):
            rest, moving = term.as_independent(x, as_Add=False)
            power, base = 0, ONE
            for own, exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(moving) if factor != 1):
                if own == x and exponent.is_Integer and exponent > 0:
                    power += int(exponent)
                elif not (own.has(x) or exponent.diff(x).has(x)):
                    rest, base = rest * own ** exponent.xreplace({x: ZERO}), base * own ** exponent.diff(x)
                else:
                    raise NoClosedForm("the sum over the members of a batch has no closed form")
            if power and base != 1:
                raise NoClosedForm("the sum over the members of a batch has no closed form")
            yield rest * image(power, base)

    return sp.Add(*images())
