"""The law of the wait and of the sojourn time, for any model that can be stated as events."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.argument_types import Entry
from symqueue.basics.errors import InputError, LimitError, SingularError
from symqueue.basics.symbols import Namer
from symqueue.events.reals import without_idle_reals
from symqueue.events.reducing import reduced
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Query
from symqueue.events.stages import in_phases, with_plain_rates
from symqueue.formulas.conditions import Condition
from symqueue.formulas.derived import body_of
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result
from symqueue.measures.event_queue import EventQueue, derived, queue_of, rules_of
from symqueue.measures.model import Model, measure
from symqueue.methods.engine.citing import asserted
from symqueue.methods.engine.theorems import NORMALISATION
from symqueue.methods.queues.customers import require_seen_arrivals
from symqueue.methods.queues.numeric.long_run import Numbers
from symqueue.methods.queues.one_level import KernelInStages
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.waiting_times import inverses
from symqueue.methods.queues.waiting_times.methods_for_times import Methods
from symqueue.methods.queues.waiting_times.stay import Stay
from symqueue.methods.workload.views import quantile_conditions
from symqueue.reading.entries import read_count
from symqueue.results.formula import Formula, formula_of

Find = Callable[[Iterator[Stay], sp.Expr, sp.Symbol], Result]  # from the methods, a point and a name
_NOUNS = {"W": "wait", "T": "sojourn time"}


class QueueTimes(Model):
    """Customers are served first come first served. The wait is all the time that one is not in service."""

    @property
    def _events(self) -> EventQueue:
        raise NotImplementedError

    def _assumed_of_service(self) -> tuple[Condition, ...]:
        return ()

    @cached_property
    def _versions(self) -> list[EventQueue]:
        """The queue as it is, and then with its phase-type laws as phases."""
        rules = rules_of(self._events)
        for key, what in (("customers", "present"), ("serving", "in service")):
            if getattr(rules, key) is None:
                raise InputError(f"this measure needs the key '{key}', the number {what}; nothing is guessed")
        if rules.is_discrete:
            raise InputError(
                'in discrete time the law of a wait is not known; with time = "slots" there are mean_wait'
                " and mean_sojourn"
            )
        require_seen_arrivals(rules)
        plain = with_plain_rates(reduced(without_idle_reals(rules), Query("E", sp.S.One))[0])
        phased = in_phases(plain)
        return [self._events if plain == rules else queue_of(plain), *([queue_of(phased)] if phased else [])]

    @cached_property
    def _methods(self) -> dict[tuple[int, str], Methods]:
        return {}

    def _variable(self, name: str) -> sp.Symbol:
        """One that is no variable of the state either."""
        return Namer([*self._book.name.taken, *rules_of(self._versions[-1]).symbols])(name)

    def _of_time(
        self, letter: str, label: str, find: Find, stem: str = "s", point: sp.Expr = sp.S.Zero
    ) -> Formula:
        """The result for the first version that has one. A point that is no number is put in afterwards."""
        variable = point if point.is_number else self._variable(stem)
        own, versions = frozenset(map(self._variable, "stq")), self._versions
        assumed = self._assumed_of_service()

        def by_version(k: int) -> Formula:
            if (k, letter) not in self._methods:
                self._methods[k, letter] = Methods(rules_of(versions[k]), letter == "W")
            methods, reasons = self._methods[k, letter], list[str]()
            if methods.is_by_passage and k + 1 < len(versions) and not rules_of(versions[-1]).clocks:
                raise _Later

            def derive(route: Route, name: sp.Symbol) -> Result:
                if isinstance(route, Numbers | KernelInStages) and k + 1 < len(versions):
                    raise _Later
                try:
                    found = find(methods.stays(route), variable, name)
                except (NoClosedForm, LimitError) as reason:
                    reasons.append(str(reason))
                    raise NoClosedForm(next(filter(None, reasons), "")) from None  # the best route's
                more = (*self._on_entries, *methods.assumptions, *assumed)
                return replace(found, conditions=(*found.conditions, *more))

            return derived(versions[k], label, derive, own)

        try:
            try:
                found = by_version(0)
            except _Later:
                found = by_version(1)
        except NoClosedForm as reason:
            why = str(reason) or "no method follows a customer through these events"
            raise InputError(f"the law of the {_NOUNS[letter]} cannot be derived: {why}") from None
        return found if variable == point else formula_of(body_of(found).substituted({variable: point}))

    def _certain(self, letter: str, label: str) -> Formula:
        def find(stays: Iterator[Stay], _: sp.Expr, name: sp.Symbol) -> Result:
            mean = (stay := next(stays)).moment(1, stay.book.name(letter))
            reason = f"The {_NOUNS[letter]} has a law, whose total is"
            return asserted(NORMALISATION, reason, name, sp.S.One, mean)

        return self._of_time(letter, label, find)

    def _time_moment(self, letter: str, order: object) -> Formula:
        k = read_count(order, "the order of a moment", 0, limits.MOMENT_ORDER)
        label = letter if k == 1 else f"{letter}_{k}"
        if k == 0:
            return self._certain(letter, label)
        return self._of_time(letter, label, lambda stays, _, name: next(stays).moment(k, name))

    def _time_transform(self, letter: str, s: sp.Expr) -> Formula:
        if s == 0:
            return self._certain(letter, f"Phi_{letter}")
        at = partial(
            self._of_time, letter, f"Phi_{letter}", lambda stays, *own: next(stays).transform(*own), "s"
        )
        if s.is_number:  # the formula holds beyond the disc in which a series behind it converges
            with suppress(SingularError):
                return formula_of(body_of(at(variable := self._variable("s"))).substituted({variable: s}))
        return at(s)

    def _time_cdf(self, letter: str, t: sp.Expr) -> Formula:
        body = body_of(found := self._of_time(letter, f"F_{letter}", inverses.cdf, "t", t))
        # A sum of exponentials reads best term by term.
        return formula_of(replace(body, shortening=None)) if len(body.expr.atoms(sp.exp)) > 1 else found

    def _time_quantile(self, letter: str, q: sp.Expr) -> Formula:
        require(quantile_conditions(q))
        return self._of_time(letter, f"t_{letter}", inverses.quantile, "q", q)

    def _time_decay_rate(self, letter: str) -> Formula:
        return self._of_time(letter, "eta", lambda stays, _, name: inverses.decay_rate(stays, name))

    @measure
    def wait_moment(self, k: int) -> Formula:
        """E[W^k], the moment of order `k` of the time W that an admitted customer is not in service.

        >>> import symqueue as sq
        >>> sq.Breakdowns(1, 3, 0, 1).wait_moment(2).expr
        1/6
        """
        return self._time_moment("W", k)

    @measure
    def wait_transform(self, s: Entry = None) -> Formula:
        """E[exp(-s W)]; `s` may stay a symbol.

        >>> import symqueue as sq
        >>> sq.Breakdowns(1, 3, 0, 1).wait_transform(1).expr
        8/9
        """
        return self._time_transform("W", sp.S(s))

    @measure
    def wait_cdf(self, t: Entry = None) -> Formula:
        """P(W ≤ t); `t` may stay a symbol.

        >>> import symqueue as sq
        >>> sq.Breakdowns(1, 3, 0, 1).wait_cdf().expr
        1 - exp(-2*t)/3
        """
        return self._time_cdf("W", sp.S(t))

    @measure
    def wait_quantile(self, q: Entry = None) -> Formula:
        """The least t with P(W ≤ t) ≥ q; `q` may stay a symbol.

        >>> import symqueue as sq
        >>> sq.Breakdowns(1, 3, 0, 1).wait_quantile("11/12").expr
        log(4)/2
        """
        return self._time_quantile("W", sp.S(q))

    @measure
    def wait_decay_rate(self) -> Formula:
        """The η for which P(W > t) falls off like exp(-η t).

        >>> import symqueue as sq
        >>> sq.Breakdowns(1, 3, 0, 1).wait_decay_rate().expr
        2
        """
        return self._time_decay_rate("W")

    @measure
    def sojourn_moment(self, k: int) -> Formula:
        """E[T^k], the moment of order `k` of the time T that an admitted customer is present.

        >>> import symqueue as sq
        >>> sq.Breakdowns(1, 3, 0, 1).sojourn_moment(2).expr
        1/2
        """
        return self._time_moment("T", k)

    @measure
    def sojourn_transform(self, s: Entry = None) -> Formula:
        """E[exp(-s T)]; `s` may stay a symbol.

        >>> import symqueue as sq
        >>> sq.Breakdowns(1, 3, 0, 1).sojourn_transform(1).expr
        2/3
        """
        return self._time_transform("T", sp.S(s))

    @measure
    def sojourn_cdf(self, t: Entry = None) -> Formula:
        """P(T ≤ t); `t` may stay a symbol.

        >>> import symqueue as sq
        >>> sq.Breakdowns(1, 3, 0, 1).sojourn_cdf().expr
        1 - exp(-2*t)
        """
        return self._time_cdf("T", sp.S(t))

    @measure
    def sojourn_quantile(self, q: Entry = None) -> Formula:
        """The least t with P(T ≤ t) ≥ q; `q` may stay a symbol.

        >>> import symqueue as sq
        >>> sq.Breakdowns(1, 3, 0, 1).sojourn_quantile("1/2").expr
        log(2)/2
        """
        return self._time_quantile("T", sp.S(q))

    @measure
    def sojourn_decay_rate(self) -> Formula:
        """The η for which P(T > t) falls off like exp(-η t).

        >>> import symqueue as sq
        >>> sq.Breakdowns(1, 3, 0, 1).sojourn_decay_rate().expr
        2
        """
        return self._time_decay_rate("T")


class _Later(Exception):
    """This version of the queue has no method, but one in phases may."""
