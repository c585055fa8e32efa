"""What a route from events to formulas must give. Every query is put together from these few calls."""

import sympy as sp

from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Event, Rules
from symqueue.formulas.conditions import Condition
from symqueue.formulas.workbook import Result, Workbook


class Route:
    """One method, applied to one queue. It is kept for later queries, and `book` is its own.

    The constructor raises `NoClosedForm` if the queue lacks the structure that the method needs, and any
    method may raise it for one query; the next route is then tried. The steps of each `Result` end in
    `name = expression`, where `name` is a free symbol that those steps introduce as an unknown.

    Rates that are symbols may be taken as positive: where one is 0 the queue is derived again. Mark other
    special values by a condition whose error is `SingularError`, such as `unless_zero`.
    """

    knows_time_left = False  # whether a function of the state may hold the time left on a clock

    def __init__(self, rules: Rules, book: Workbook) -> None:
        self.rules, self.book = rules, book

    @classmethod
    def takes(cls, rules: Rules) -> bool:
        """Whether it knows all that the events say."""
        return rules.is_plain and not rules.clocks

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """What every average needs: stability above all."""
        return ()

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        """The time average of a function of the state. It may hold indicators, and symbols of its own."""
        raise NotImplementedError

    def firings(self, event: Event, value: sp.Expr, name: sp.Symbol) -> Result:
        """The sum per unit of time of a function of the states in which an event fires."""
        if event.clock is not None:
            raise NoClosedForm(f"the states in which the clock of '{event.name}' ends are not known")
        return self.average(event.intensity * value, name)

    def over_runs_that_end(self) -> "Route":
        """The same route, for means to which a run that never ends adds nothing. They share one case."""
        return self

    def require_end(self) -> None:
        """Refuse unless a queue with a discount is sure to end."""

    def load(self, name: sp.Symbol) -> Result:
        """A quantity that is below 1 just if the queue is stable, and 0 if it always is."""
        raise NoClosedForm("no load is known")
