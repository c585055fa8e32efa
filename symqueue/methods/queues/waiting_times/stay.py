"""What each method gives of the wait or of the sojourn time."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import sympy as sp

from symqueue.basics.errors import SingularError
from symqueue.basics.symbols import Namer
from symqueue.basics.trees import substituted
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import Comparison, Condition, RealBound
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import Fact, Premise, Words, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.solving import stated
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.waiting_times.rational_form import Fraction, without
from symqueue.printing.notation import Transform


class Stay:
    """One method, applied to one time. The steps of each result end in `name = expression`."""

    may_hide_poles = False  # whether its formula may have poles in the right half plane, which cancel
    is_never_zero = False  # as far as the structure shows
    jumps: tuple[sp.Expr, ...] = ()  # the positive times that may have a probability of their own

    def __init__(self, route: Route, waits: bool) -> None:
        self.route, self.book, self.waits = route, route.book, waits
        self.variable = Namer([*route.rules.parameters, *route.rules.symbols])("s")  # the book keeps it free
        self.noun, self.letter = ("wait", "W") if waits else ("sojourn time", "T")

    def bound(self, name: str) -> sp.Dummy:
        """A variable that reads like no parameter."""
        return sp.Dummy(Namer(self.route.rules.parameters).free_name(name))

    def transform(self, s: sp.Expr, name: sp.Expr) -> Result:
        """For s other than 0."""
        raise NotImplementedError

    @cached_property
    def whole(self) -> Result:
        """The transform as a function of `variable`, with no conditions on that."""
        function = Transform.of(self.book.name.free_name(f"Phi_{self.letter}"), self.variable)
        return without(self._formal(self.variable, function), self.variable, self.book)

    def _formal(self, s: sp.Expr, name: sp.Expr) -> Result:
        return self.transform(s, name)

    @cached_property
    def fraction(self) -> Fraction:
        return Fraction.of(self.whole.expression, self.variable, self.book.system(self.whole.definitions))

    def moment(self, order: int, name: sp.Symbol) -> Result:
        raise NotImplementedError

    def cdf(self, time: sp.Expr, name: sp.Symbol) -> Result:
        """A way to the distribution function where the transform has no short inverse."""
        raise NoClosedForm(f"the transform of the {self.noun} cannot be inverted")

    def decay_rate(self, name: sp.Symbol) -> Result:
        """A way to the decay rate where the transform's poles are not at hand."""
        raise NoClosedForm(f"the poles of the transform of the {self.noun} are not known")


def defined_by(earlier: Result, words: Words, rule: Premise, *own: Definition) -> Result:
    """The last of some quantities that are defined from an earlier result, to which the `words` lead."""
    names = tuple(d.symbols[0] for d in own)

    def steps() -> Fact:
        return fact((*words, earlier.steps(), ":"), stated(own), rule=rule, unknowns=names, solves=names)

    return Result(names[-1], steps, (*earlier.definitions, *own), earlier.conditions)


def on_the_right(conditions: Iterable[Condition], s: sp.Expr) -> tuple[Condition, ...]:
    """A transform is finite for every s > 0, also where a series that led to it is not."""
    found = []
    for condition in conditions:
        if s.is_Symbol and s in condition.inputs:
            if condition.bounds_a_series:
                condition = substituted(condition, {s: sp.Min(s, 0)})
                condition = (
                    replace(condition, shown=False) if isinstance(condition, Comparison) else condition
                )
            elif isinstance(condition, Comparison) and condition.left.has(sp.Abs):
                condition = RealBound(
                    s, ">=", sp.S.Zero, "the transform may be infinite at {}", SingularError, True
                )
        found.append(condition)
    return tuple(found)
