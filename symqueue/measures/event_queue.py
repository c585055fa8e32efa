"""The queries and measures of a queue that is given by events."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.argument_types import Entry
from symqueue.basics.errors import InputError, SingularError, clip, warn
from symqueue.basics.progress import working
from symqueue.basics.symbols import name_of, natural_order
from symqueue.basics.trees import Values, substituted, symbols_in
from symqueue.events.mistakes import inspected
from symqueue.events.premises import Inquiry
from symqueue.events.query_text import read_query
from symqueue.events.reducing import conditions_in_time, reduced
from symqueue.events.regions import NoClosedForm, NoFormula
from symqueue.events.rules import Query, Rules, indicator
from symqueue.events.wording import event_line, state_line
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import Condition, Whole
from symqueue.formulas.derived import body_of
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result, Workbook
from symqueue.measures.inquiries import answering
from symqueue.measures.mean_values import MeanValues
from symqueue.measures.model import measure
from symqueue.measures.small_sizes import for_small_sizes
from symqueue.measures.timed_queries import answered
from symqueue.methods.queues.customers import per_customer, require_seen_arrivals, servers
from symqueue.methods.queues.numeric.long_run import Numbers
from symqueue.methods.queues.queries import PARTS, answer, below_one
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.routes import ROUTES
from symqueue.methods.queues.transform_route import TransformRoute
from symqueue.printing.sections import Section
from symqueue.processes.laws import Law
from symqueue.reading.entries import read_count, read_entry
from symqueue.reading.values import unified
from symqueue.results.formula import Formula, formula_of

_LABELS = {"E": "E", "P": "P", "Var": "V", "rate": "X", "pdf": "P"}
_RESERVED = (*_LABELS.values(), "L", "L_q", "U", "W", "T", "R", *PARTS)

Derive = Callable[[Route, sp.Symbol], Result]


class _Measures:
    """`measures()` on the class names the usual ones; on a queue it adds the names of its queries."""

    def __get__(self, queue: "EventQueue | None", kind: type["EventQueue"]) -> Callable[[], tuple[str, ...]]:
        def measures() -> tuple[str, ...]:
            """The names of this model's measures."""
            return (*super(EventQueue, kind).measures(), *(dict(queue._queries) if queue else ()))

        return measures


@dataclass(frozen=True, init=False, repr=False)
class EventQueue(MeanValues):
    _rules: Rules
    _queries: tuple[tuple[str, Query], ...]

    def _keep(
        self, rules: Rules, queries: tuple[tuple[str, Query], ...], with_warnings: bool = False
    ) -> None:
        inspection = inspected(rules)
        for name in inspection.unused if with_warnings else ():
            warn(f"event '{clip(name)}' can never fire: its guard holds in no state that is reached")
        self.__dict__.update(_rules=rules, _queries=queries, _on_entries=require(inspection.conditions))

    @classmethod
    def _of(cls, rules: Rules, queries: tuple[tuple[str, Query], ...] = ()) -> Self:
        queue = object.__new__(cls)
        queue._keep(rules, queries)
        return queue

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols in the events and the ranges.

        >>> import symqueue as sq
        >>> arrival = dict(name="arrival", rate="lambda", then="n += 1")
        >>> service = dict(name="service", when="n >= 1", rate="mu", then="n -= 1")
        >>> queue = sq.Queue({"n": "0.."}, [arrival, service], customers="n", serving="n >= 1")
        >>> queue.parameters
        (lambda, mu)
        """
        return self._rules.parameters

    @property
    def _stated(self) -> Rules:
        return self._rules

    def _laws(self) -> tuple[Law, ...]:
        return self._rules.laws

    def _substituted(self, values: Values) -> Self:
        if not values:
            return self
        if taken := {name_of(s) for s in symbols_in(tuple(values.values()))} & set(
            map(name_of, self._rules.symbols)
        ):
            raise InputError(f"{min(taken)} is a variable of the state, so a parameter cannot hold it")
        rules = self._rules.with_values(values)
        return self._of(rules, substituted(self._queries, values))

    def ask(self, query: str) -> Formula:
        """A quantity such as "E[n]", "P[n == 0 at arrival]", "rate[service]" or "E[n at time t]".

        Args:
            query: A query in text, or the name of one in `queries`.

        >>> import symqueue as sq
        >>> arrival = dict(name="arrival", rate="lambda", then="n += 1")
        >>> service = dict(name="service", when="n >= 1", rate="mu", then="n -= 1")
        >>> queue = sq.Queue({"n": "0.."}, [arrival, service], customers="n", serving="n >= 1")
        >>> queue.ask("E[n]").expr
        lambda/(-lambda + mu)
        """
        named = dict(self._queries)
        return self._asked(
            named[query] if isinstance(query, str) and query in named else read_query(self._rules, query)
        )

    def _asked(self, query: Query, label: str = "") -> Formula:
        with working("deriving"):
            body = answered(self._rules, query, label, lambda *own: body_of(self._by_routes(*own)))
        return formula_of(replace(body, origin=partial(_asked_again, self, query)))

    def _by_routes(self, query: Query, label: str) -> Formula:
        if query.density or (query.horizon and query.horizon.kind == "time"):
            raise NoFormula("no method applies to this query")
        own = frozenset(symbols_in(query) - {*self._rules.symbols, *self.parameters})
        label = label or ("L" if query.kind == "E" and query.value in self._counts else _LABELS[query.kind])
        whole = [Whole(s, str(s)) for s in sorted(self._rules.whole_in(query), key=natural_order)]

        rules, plain = reduced(self._rules, query)
        conditions = [*whole, *conditions_in_time(self._rules, query)]

        def derive(route: Route, name: sp.Symbol) -> Result:
            return answer(route, plain, name, [self._name(part, own) for part in PARTS])

        with working("deriving"):
            inquiry = Inquiry(self._rules, "query", query)
            body = body_of(self._derived(label, derive, inquiry, own, *conditions, rules=rules))
        return formula_of(replace(body, known=body.known | own, origin=partial(_asked_again, self, query)))

    @property
    def _counts(self) -> list[sp.Symbol]:
        return [variable.symbol for variable in self._rules.variables if not variable.is_real]

    def _name(self, wanted: str, own: frozenset[sp.Symbol] = frozenset()) -> sp.Symbol:
        """One of the `_RESERVED` names, which no route uses for anything else."""
        return Workbook([*self._book.name.taken, *self._rules.symbols, *own]).name(wanted)

    @cached_property
    def _routes(self) -> dict[tuple[type[Route], Rules, frozenset[sp.Symbol]], Route | str]:
        """Each route that was tried, or why it does not apply, by the symbols that a query brought in."""
        return {}

    def _new_book(self, rules: Rules, own: frozenset[sp.Symbol]) -> Workbook:
        reserved = [self._name(name, own) for name in _RESERVED]
        return Workbook([*self._book.name.taken, *rules.symbols, *own, *reserved])

    def _route(self, kind: type[Route], rules: Rules, own: frozenset[sp.Symbol]) -> Route:
        if (kind, rules, own) not in self._routes:
            try:
                self._routes[kind, rules, own] = kind(rules, self._new_book(rules, own))
            except NoClosedForm as reason:
                self._routes[kind, rules, own] = str(reason)
        if isinstance(found := self._routes[kind, rules, own], str):
            raise NoClosedForm(found)
        return found

    def _derived(
        self,
        label: str,
        derive: Derive,
        inquiry: Inquiry,
        own: frozenset[sp.Symbol] = frozenset(),
        *conditions: Condition,
        rules: Rules | None = None,
    ) -> Formula:
        """The result of the first route that has one. `own` are the symbols that are not the queue's.

        `rules` are those that a query was reduced to.
        """
        reasons, name = list[str](), self._name(label, own)
        rules = rules or reduced(self._rules, Query("E", sp.S.One))[0]
        if rules.discount == 0:
            if (inspection := inspected(self._rules)).objection:
                raise InputError(inspection.objection)
            conditions += inspection.steady

        def written(route: Route, result: Result) -> Body:
            steady = route.conditions if inquiry.kind != "load" else ()
            found = self._formula_in(route.book, name, result, *conditions, *steady)
            return answering(
                body_of(found), lambda: Inquiry(self._rules) if type(route) is Numbers else inquiry
            )

        for kind in (kind for kind in ROUTES if kind.takes(rules)):
            try:
                if kind is Numbers:
                    route: Route = Numbers(rules, self._new_book(rules, own), reasons)
                else:
                    route = self._route(kind, rules, own)
                result, write = derive(route, name), partial(written, route)
                is_general = isinstance(route, TransformRoute)
                return formula_of(for_small_sizes(result, write) if is_general else write(result))
            except (NoClosedForm, SingularError) as reason:
                reasons += str(reason).split("; ")
        raise NoFormula("; ".join(dict.fromkeys(filter(None, reasons))) or "no method applies")

    measures = _Measures()

    @property
    def _usual(self) -> tuple[str, ...]:
        counted = ["mean_number"] if self._rules.customers is not None else []
        if counted and self._rules.serving is not None:
            counted += ["mean_queue_length"]
            with suppress(InputError):
                require_seen_arrivals(self._rules)
                counted += ["mean_wait", "mean_sojourn"]
        means = [f"E[{v.name}]" for v in self._rules.variables if not v.labels]
        return (*dict(self._queries), *counted) or tuple(means)

    def _write_usual_quantities(self) -> None:
        """Each route names its own."""

    def _count(self, key: str) -> sp.Expr:
        if (found := getattr(self._rules, key)) is None:
            what = "present" if key == "customers" else "in service"
            raise InputError(f"this measure needs the key '{key}', the number {what}; nothing is guessed")
        return found

    def _meaning(self, name: str, argument: sp.Expr | None = None) -> tuple[Query, bool] | None:
        """A measure as a query, and whether Little's law turns that into a time."""
        values: dict[str, Callable[[], sp.Expr]] = {
            "mean_number": lambda: self._count("customers"),
            "mean_sojourn": lambda: self._count("customers"),
            "mean_queue_length": lambda: self._count("customers") - self._count("serving"),
            "mean_wait": lambda: self._count("customers") - self._count("serving"),
            "utilization": lambda: self._count("serving") / servers(self._rules, self._count("serving")),
            "number_moment": lambda: self._count("customers") ** argument,
            "number_probability": lambda: indicator(sp.Eq(self._count("customers"), argument)),
        }
        if name in values:
            return Query("E", values[name](), text=name), name in ("mean_sojourn", "mean_wait")
        return (dict(self._queries)[name], False) if name in dict(self._queries) else None

    def _measured(self, label: str, name: str, argument: sp.Expr | None = None) -> Formula:
        query, is_time = self._meaning(name, argument)  # type: ignore[misc]
        if not is_time:
            return self._asked(query, label)
        require_seen_arrivals(self._rules)
        part, inquiry = self._name(PARTS[0]), Inquiry(self._rules, "per customer", query)
        present = query.value * indicator(reduced(self._rules, query)[1].given)  # at the ends of slots
        return self._derived(label, lambda route, result: per_customer(route, present, result, part), inquiry)

    def _argument(self, raw: object, default: str) -> sp.Expr:
        value = self._name(default) if raw is None else unified(read_entry(raw, default), self.parameters)
        if symbols_in(value) & set(self._rules.symbols):
            raise InputError(f"{clip(raw)} holds a variable of the state; choose another name")
        return value

    @measure
    def load(self) -> Formula:
        """A quantity that is below 1 just if the queue is stable, and 0 if it always is.

        >>> import symqueue as sq
        >>> arrival = dict(name="arrival", rate="lambda", then="n += 1")
        >>> service = dict(name="service", when="n >= 1", rate="mu", then="n -= 1")
        >>> queue = sq.Queue({"n": "0.."}, [arrival, service], customers="n", serving="n >= 1")
        >>> queue.load().expr
        lambda/mu
        """
        return self._derived("R", lambda route, name: route.load(name), Inquiry(self._rules, "load"))

    @measure
    def stability_condition(self) -> Formula:
        """The inequality under which there is a steady state.

        >>> import symqueue as sq
        >>> arrival = dict(name="arrival", rate="lambda", then="n += 1")
        >>> service = dict(name="service", when="n >= 1", rate="mu", then="n -= 1")
        >>> queue = sq.Queue({"n": "0.."}, [arrival, service], customers="n", serving="n >= 1")
        >>> queue.stability_condition().expr
        rho < 1
        """
        return self._derived("R", below_one, Inquiry(self._rules, "load"))

    @measure
    def number_moment(self, k: Entry) -> Formula:
        """The k-th moment of the number of customers.

        Args:
            k: The order of the moment.

        >>> import symqueue as sq
        >>> arrival = dict(name="arrival", rate="lambda", then="n += 1")
        >>> service = dict(name="service", when="n >= 1", rate="mu", then="n -= 1")
        >>> queue = sq.Queue({"n": "0.."}, [arrival, service], customers="n", serving="n >= 1")
        >>> queue.number_moment(2).subs(lambda_=1, mu=2).expr
        3
        """
        order = read_count(k, "the order of a moment", 0, limits.MOMENT_ORDER)
        return self._measured("E", "number_moment", sp.Integer(order))

    @measure
    def number_probability(self, j: Entry = None) -> Formula:
        """The probability of j customers; j may stay a symbol.

        Args:
            j: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> arrival = dict(name="arrival", rate="lambda", then="n += 1")
        >>> service = dict(name="service", when="n >= 1", rate="mu", then="n -= 1")
        >>> queue = sq.Queue({"n": "0.."}, [arrival, service], customers="n", serving="n >= 1")
        >>> queue.number_probability().expr
        rho**j*(1 - rho)
        """
        return self._measured("P", "number_probability", self._argument(j, "j"))

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in dict(self._queries):
            return partial(self.ask, name)
        return super().__getattr__(name)

    def _sections(self, brief: bool = False) -> list[Section]:
        return [Section(state_line(self._rules), [event_line(self._rules, e) for e in self._rules.events])]


def _asked_again(queue: EventQueue, query: Query, values: Values) -> Body:
    return body_of(queue._substituted(values)._asked(substituted(query, values)))


def queue_of(rules: Rules) -> EventQueue:
    return EventQueue._of(rules)


def derived(queue: EventQueue, label: str, derive: Derive, own: frozenset[sp.Symbol]) -> Formula:
    return queue._derived(label, derive, Inquiry(queue._rules, "steady"), own)


def rules_of(queue: EventQueue) -> Rules:
    return queue._rules


def asked(queue: EventQueue, query: Query) -> Formula:
    return queue._asked(query)


def meaning_of(
    queue: EventQueue, name: str, arguments: Mapping[str, Any]
) -> tuple[Query, bool] | tuple[str, float] | None:
    """What a simulation estimates for a request, if anything."""
    first = next(iter(arguments.values()), None)
    if re.fullmatch("(wait|sojourn)_(moment|cdf|transform)", name):
        return name, float(sp.S(first))
    return (first, False) if isinstance(first, Query) else queue._meaning(name, first)
