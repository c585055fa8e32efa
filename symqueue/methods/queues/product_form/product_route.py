"""The route by a product form: the counts are independent, and each has the law of a station alone."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import count

import sympy as sp

from symqueue.arithmetic.algebra import shortest
from symqueue.basics.errors import LimitError, SingularError
from symqueue.events.moves import value_at
from symqueue.events.premises import in_state
from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import Rules, indicator
from symqueue.formulas.conditions import Comparison, Condition
from symqueue.formulas.facts import Fact, Use
from symqueue.formulas.sequence_rules import SolutionByFaces
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.citing import asserted
from symqueue.methods.engine.solving import listed_facts
from symqueue.methods.engine.theorems import CONDITIONING, INDEPENDENCE, ONE_STEADY_STATE
from symqueue.methods.queues.product_form.joint_balance import JointLaw
from symqueue.methods.queues.product_form.network import Network, require_connected
from symqueue.methods.queues.product_form.product_search import ProductSearch
from symqueue.methods.queues.product_form.separating import Products, Tied, separated
from symqueue.methods.queues.queries import combined
from symqueue.methods.queues.recurrences.by_recurrences import Recurrences, conditions_of
from symqueue.methods.queues.recurrences.positivity import positive_conditions
from symqueue.methods.queues.recurrences.segment_steps import RATIO_TEST
from symqueue.methods.queues.route import Route
from symqueue.printing.notation import Bracket

_NEAR = 6  # the levels at which a formula by cases may change


def met_throughout(mean: Result, n: sp.Symbol, known: Region) -> list[Condition]:
    """The conditions that a mean puts on a count. They, and one of its cases, must hold in all the region."""
    own = [c for c in mean.conditions if n in c.inputs]
    tests = [sp.Rel(c.left, c.right, c.relation) if isinstance(c, Comparison) else sp.false for c in own]
    tests += [sp.Or(*(case.cond for case in x.args)) for x in mean.expression.atoms(sp.Piecewise)]
    regions = [known.where(n, high=-1), *(known.where(n, k, k) for k in range(_NEAR)), known.where(n, _NEAR)]
    if not all(region.is_empty or region.holds(test) for region in regions for test in tests):
        raise NoClosedForm("")
    return own


def greatest_load(
    name: sp.Symbol, stations: Sequence[Recurrences], law: Callable[[], Fact], *needs: Condition
) -> Result:
    loads = [x.tail.load for x in stations if x.tail.load != 0] or [sp.S.Zero]
    needs += tuple(c for x in stations for c in (*x.layout.order.conditions, *x.layout.needs))
    found = asserted(
        RATIO_TEST,
        lambda: ("The product in ", law(), " has a finite sum just if this is below 1:"),
        name,
        sp.Max(*loads, evaluate=len(loads) == 1),
    )
    return replace(found, conditions=needs)


class ProductRoute(Route):
    """For tandems and open networks. The product is found from the balance equations of all the faces."""

    def __init__(self, rules: Rules, book: Workbook) -> None:
        super().__init__(rules, book)
        self.network = network = Network(rules)
        try:
            search = ProductSearch(network)
            inflows, weights = search.solved()
        except (LimitError, SingularError) as cause:
            raise NoClosedForm(f"in the search for a product form, {cause}") from None
        self.order, self.ends = search.order, tuple(map(tuple, search.faces))
        positive = positive_conditions((*inflows, *weights), "the product form is not positive")
        self._needs = (*positive, *self.order.conditions)
        if not rules.whole_parameters <= self.order.sample.keys():
            raise NoClosedForm("no product form is sought with such symbolic bounds")
        ends = (list(map(self.order, own)) for own in self.ends)
        levels = {n: [*own, own[-1] + 1] for n, own in zip(network.counts, ends, strict=True)}
        require_connected(rules, self.order.sample, ([levels.get(x, [x]) for x in p] for p in network.phases))
        self.weights = {
            p: self._named(f"w_{k}", w) for k, (p, w) in enumerate(zip(network.phases, weights, strict=True))
        }
        self.stations = [
            Recurrences(network.station(i, self._named(f"Lambda_{i + 1}", x)), book, str(i + 1))
            for i, x in enumerate(inflows)
        ]
        self.joint = JointLaw(rules, book.name.free_name("pi"), network.counts)
        self._numbers = count(1)
        self._means: dict[tuple[int, sp.Expr], tuple[sp.Symbol, Result]] = {}

    def _named(self, name: str, value: sp.Expr) -> sp.Expr:
        return value if value.is_Atom else self.book.define(name, value)

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return (*self._needs, *conditions_of(*self.stations))

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        try:
            return self._by_products(value, name)
        except Tied:
            value = value_at(self.rules, value, self.network.phases[0])
            tied = [i for i, n in enumerate(self.network.counts) if value.has(n)]
            has_threshold = self.rules.whole_in(value) - self.rules.whole_parameters
            for places in (tied, tied[::-1]) if len(tied) == 2 and len(self.weights) == 1 else ():
                with suppress(NoClosedForm):
                    if not has_threshold:
                        return self._in_turn(value, name, *places)
            raise

    def _in_turn(self, value: sp.Expr, name: sp.Symbol, held: int, summed: int) -> Result:
        """A function that ties two counts, as n > m does, is averaged over one and then over the other."""
        n, (part, inner) = self.network.counts[held], self._mean(summed, value)
        on_count = met_throughout(inner, n, Region((n, *self.order.gaps)))
        whole, outer = self._mean(held, inner.expression)
        words = (
            "The counts are independent. For a given ",
            n,
            " the mean is ",
            part,
            ", and its own mean is",
        )
        found = combined(name, whole, {whole: outer}, words, CONDITIONING, [self._law, inner])
        return replace(found, conditions=self._beyond((inner, outer), on_count))

    @property
    def _law(self) -> Result:
        return Result(sp.S.One, lambda: self._product)

    def _beyond(self, results: Iterable[Result], met: Sequence[Condition] = ()) -> tuple[Condition, ...]:
        """Their conditions, other than those that the stability of the whole queue implies."""
        loads = {x.tail.load for x in self.stations}

        def is_implied(c: Condition) -> bool:
            if not (isinstance(c, Comparison) and c.relation in ("<", "!=") and c.right == 1):
                return False
            return loads.issuperset(
                sp.Mul.make_args(c.left.args[0] if isinstance(c.left, sp.Abs) else c.left)
            )

        found = (c for x in results for c in x.conditions if c not in (*self.conditions, *met))
        return tuple(dict.fromkeys(c for c in found if not is_implied(c)))

    def _by_products(self, value: sp.Expr, name: sp.Symbol) -> Result:
        terms: Products = {}
        for phase, weight in self.weights.items():
            for factors, c in separated(value_at(self.rules, value, phase), self.network.counts).items():
                terms[factors] = terms.get(factors, 0) + c * weight
        if len(self.weights) > 1:
            weights = {w: self.book.unfolded(w) for w in self.weights.values()}
            terms = {factors: shortest(c.xreplace(weights)) for factors, c in terms.items()}
        means = {(i, f): self._mean(i, f) for factors in terms for i, f in enumerate(factors) if f != 1}
        parts = dict(means.values())
        total = sp.Add(
            *(
                c * sp.Mul(*(means[x][0] for x in enumerate(factors) if x in means))
                for factors, c in terms.items()
            )
        )
        found = combined(name, total, parts, "The counts are independent, so", INDEPENDENCE, [self._law])
        return replace(found, conditions=self._beyond(parts.values()))

    def _mean(self, i: int, function: sp.Expr) -> tuple[sp.Symbol, Result]:
        if (i, function) not in self._means:
            name = self.book.name.fresh(f"M_{next(self._numbers)}")
            self._means[i, function] = name, self.stations[i].average(function, name)
        return self._means[i, function]

    def load(self, name: sp.Symbol) -> Result:
        return greatest_load(name, self.stations, lambda: self._product, *self._needs)

    @cached_property
    def _balance(self) -> Fact:
        counts, flows = self.network.counts, {}
        for phase in self.network.phases:
            out, into = dict[sp.Expr, sp.Expr](), sp.S.Zero
            for x in self.network.transfers:
                factor, steps = sp.Mul(*x.factors), list(zip(counts, x.steps, strict=True))
                if x.source == phase:
                    out[factor] = out.get(factor, 0) + x.rate
                if x.target == phase:
                    before = (factor * self.joint(x.source)).xreplace({n: n - k for n, k in steps})
                    inside = sp.Mul(*(indicator(n >= 1) for n, k in steps if k > 0))
                    into += x.rate * inside * Region(counts).settled(before)
            leaving = sp.Add(*(shortest(rate) * factor for factor, rate in out.items()))
            flows[phase] = _in_brackets(leaving), _in_brackets(into)
        labels = "; ".join(f"{word} is {k}" for v in self.rules.variables for k, word in enumerate(v.labels))
        cells = (in_state(self.rules, phase) for phase in flows)
        return self.joint.balance(flows, cells, (f" ({labels})",) if labels else ())

    @cached_property
    def _product(self) -> Fact:
        laws = [x.steps.balance for x in self.stations]
        whole = sp.Mul(*(law.unknowns[0].at(n) for law, n in zip(laws, self.network.counts, strict=True)))
        equations = tuple(self.joint.everywhere(self.joint(p), w * whole) for p, w in self.weights.items())
        reason = (
            "By ", *listed_facts(laws), " this product solves ", self._balance,
            " on every face. All states are connected, so it is the steady state if it can be summed:",
        )  # fmt: skip
        rule = SolutionByFaces(ONE_STEADY_STATE.name, ends=self.ends, gaps=self.order.gaps)
        return Fact(reason, equations, rule, tuple(map(Use, (self._balance, *laws))))


def _in_brackets(value: sp.Expr) -> sp.Expr:
    """Each indicator as a bracket, with n + 1 ≥ 2 as n ≥ 1."""

    def bracket(cases: sp.Piecewise) -> sp.Expr:
        constant, rest = (test := cases.args[0].cond).lhs.as_coeff_Add()
        return Bracket(test.func(rest, test.rhs - constant))

    return value.replace(lambda x: isinstance(x, sp.Piecewise), bracket)
