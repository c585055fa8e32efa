"""BMAP/G/1 with randomly limited feedback.

Kazimirsky, "A BMAP|G|1 queue with randomly limited feedback operating in a Markovian random environment".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from symqueue.basics.argument_types import Entries, Entry
from symqueue.basics.errors import CountError, InputError, UnstableError, located
from symqueue.basics.trees import Rows, Vector, rows_of
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import Comparison, Condition, not_negative, unless_zero
from symqueue.measures import stated_queues
from symqueue.measures.departure_queue import DepartureQueue
from symqueue.measures.mmpp_input import laws_by_state
from symqueue.measures.model import measure
from symqueue.measures.number_present import at_most_one, is_a_level
from symqueue.methods import general_service, in_doubles
from symqueue.methods.matrix_analytic.offspring import Offspring, rates_near_one
from symqueue.printing.lines import Line
from symqueue.processes.chains import generator_conditions
from symqueue.processes.laws import Law, Laws, law_conditions, read_laws
from symqueue.processes.rows import rate_row, read_probabilities, read_rows
from symqueue.reading.calls import read_call
from symqueue.reading.entries import read_entry
from symqueue.reading.keywords import spelled
from symqueue.reading.lists import as_list, hint_for, read_per_state
from symqueue.reading.values import unified
from symqueue.results.formula import Formula

_ENDLESS = "the queue is unstable: every pass is repeated without limit, so no customer ever leaves"


@dataclass(frozen=True)
class Geometric:
    """P(limit = M) = (1 - ratio) ratio^M."""

    ratio: sp.Expr

    def in_words(self) -> Line:
        return ("geometric with the ratio ", self.ratio)


def _read_arrivals(raw: object) -> tuple[Rows, ...]:
    """D0, D1, ..., with the diagonal of D0 repaired if rounding explains a row's miss."""
    with located("arrival_matrices"):
        items = as_list(raw)
        if len(items) < 2:
            raise InputError("give D0 and at least D1")
    read = [read_rows(item, f"arrival_matrices[{k}]") for k, item in enumerate(items)]
    quiet, *batches = unified(tuple(rows for rows, _ in read))
    for k, rows in enumerate(batches, 1):
        if len(rows) != len(quiet):
            raise CountError(f"arrival_matrices[{k}] has {len(rows)} rows, but D0 has {len(quiet)}")
    repaired = []
    for i, row in enumerate(quiet):
        whole = (*row, *(rate for rows in batches for rate in rows[i]))
        as_typed = [entry for _, typed in read for entry in typed[i]]
        repaired.append(rate_row(whole, as_typed, i, "arrival_matrices")[: len(row)])
    return (tuple(repaired), *batches)


def _read_limit(raw: object) -> Vector | Geometric | None:
    if raw is None or isinstance(raw, Geometric):
        return raw
    if not isinstance(raw, str) or not raw.strip()[:1].isalpha():
        return read_probabilities(raw, "feedback_limit")
    with located("feedback_limit"):
        name, positional, named = read_call(raw)
        if not spelled(name, ["geometric"]) or len(positional) != 1 or named:
            raise InputError(f'give a list of probabilities, or "geometric(q)"{hint_for(raw)}')
        return Geometric(read_entry(positional[0]))


def _repeats(chances: Vector, limit: Vector | Geometric | None) -> tuple[Vector, Vector | None]:
    """The chance of a repeat by state, and the chance that each further repeat is allowed."""
    if isinstance(limit, Geometric):  # it has no memory, so it only thins the feedback
        return tuple(limit.ratio * chance for chance in chances), None
    return chances, None if limit is None else tuple(sp.Add(*limit[m:]) for m in range(1, len(limit)))


@dataclass(frozen=True, init=False, repr=False)
class BMAP_G_1(DepartureQueue):
    """`arrival_matrices[k]` holds the rates of the moves that bring k customers.

    A pass takes its law from the state at its start. It is repeated at once with the `feedback` probability
    of the state at its end, up to a limit that each customer draws from `feedback_limit`.

    Args:
        service: The law of a pass, or a list with one for each state.

    >>> BMAP_G_1([[[-1]], [[1]]], "exponential(4)", feedback=0.5).mean_number().expr
    1
    """

    _kind = "BMAP/G/1"
    arrival_matrices: tuple[Rows, ...]
    service: tuple[Law, ...]
    feedback: Vector | None
    feedback_limit: Vector | Geometric | None

    def __init__(
        self,
        arrival_matrices: Entries,
        service: Laws,
        feedback: Entries | None = None,
        feedback_limit: Entries | None = None,
    ) -> None:
        matrices = _read_arrivals(arrival_matrices)
        size, chances = len(matrices[0]), None
        laws = read_laws(service, "service", size, "arrival_matrices")
        if feedback is not None:
            chances = read_per_state(feedback, "feedback", size, "arrival_matrices", or_one=True)
        elif feedback_limit is not None:
            raise InputError("feedback_limit is given, but feedback is not")
        limit = _read_limit(feedback_limit)
        self._store(arrival_matrices=matrices, service=laws, feedback=chances, feedback_limit=limit)

    @cached_property
    def _stated(self) -> Rules | None:
        """Replay cannot find the load if the work depends on the state at the start or the end of a pass."""
        is_plain = self.feedback is None and len(set(self.service)) == 1
        return stated_queues.batch_arrivals(self.arrival_matrices, self.service[0]) if is_plain else None

    def _input_conditions(self) -> list[Condition]:
        found: list[Condition] = [
            not_negative(rate, f"arrival_matrices[{k}][{i}][{j}]")
            for k, rows in enumerate(self.arrival_matrices)
            for i, row in enumerate(rows)
            for j, rate in enumerate(row)
            if k or i != j
        ]
        found += generator_conditions(rows_of(rates_near_one(self.arrival_matrices, 0)), "arrival_matrices")
        found += law_conditions(self.service, "service")
        for i, chance in enumerate(self.feedback or ()):
            found += at_most_one(chance, f"feedback[{i}]", shown=False)
        if isinstance(limit := self.feedback_limit, Geometric):
            found += at_most_one(limit.ratio, "feedback_limit: the ratio", shown=False)
        else:
            found += [not_negative(p, f"feedback_limit[{m}]") for m, p in enumerate(limit or ())]
        chances, allowed = self._repeats
        if chances and allowed is None:
            found.append(Comparison(sp.Add(*chances), "<", sp.Integer(len(chances)), _ENDLESS, UnstableError))
        return found

    def _laws(self) -> tuple[Law, ...]:
        return self.service

    @cached_property
    def _offspring(self) -> Offspring:
        return Offspring(self._book, self.arrival_matrices, self.service, *self._repeats)

    @property
    def _repeats(self) -> tuple[Vector, Vector | None]:
        return _repeats(self.feedback or (), self.feedback_limit)

    @staticmethod
    def _quickly(
        arrival_matrices: Any, service: Any, feedback: Any = None, feedback_limit: Any = None
    ) -> dict[str, float]:
        batches, limit = in_doubles.plain(arrival_matrices, 3), _read_limit(feedback_limit)
        size = batches.shape[1]
        chances = () if feedback is None else read_per_state(feedback, "feedback", size, "", or_one=True)
        shares = (*chances, *((limit.ratio,) if isinstance(limit, Geometric) else limit or ()))
        in_doubles.require((chances or limit is None) and all(x.is_Rational and 0 <= x <= 1 for x in shares))
        return general_service.batch_input(batches, laws_by_state(service, size), *_repeats(chances, limit))

    @measure
    def pass_arrivals(self, z: Entry | None = None) -> Formula:
        """H(z), which generates the arrivals during one pass, by first and last state.

        Args:
            z: The generating function's argument; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.BMAP_G_1([[[-1]], [[1]]], "exponential(4)", feedback=0.5)
        >>> queue.pass_arrivals(0.5).evalf(6)
        Matrix([[0.888889]])
        """
        return self._formula("H", self._offspring.during("pass", z), *self._domain(z))

    @measure
    def service_arrivals(self, z: Entry | None = None) -> Formula:
        """Y(z), which generates the arrivals during all the passes of one customer.

        Args:
            z: The generating function's argument; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.BMAP_G_1([[[-1]], [[1]]], "exponential(4)", feedback=0.5)
        >>> queue.service_arrivals(0.5).evalf(6)
        Matrix([[0.8]])
        """
        return self._formula("Y", self._offspring.during("service", z), *self._domain(z))

    @measure
    def idle_arrivals(self, z: Entry | None = None) -> Formula:
        """V(z), which generates the batch that ends an idle time.

        Args:
            z: The generating function's argument; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.BMAP_G_1([[[-1]], [[1]]], "exponential(4)", feedback=0.5)
        >>> queue.idle_arrivals().expr
        Matrix([[z]])
        """
        return self._formula("V", self._law.first_batch(z))

    @measure
    def embedded_probabilities(self, n: Entry | None = None) -> Formula:
        """The paper's chain: the law just after departures and arrivals to an empty queue, as a row.

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.BMAP_G_1([[[-1]], [[1]]], "exponential(4)", feedback=0.5)
        >>> queue.embedded_probabilities(1).evalf(6)
        Matrix([[0.5]])
        """
        sizes = () if (level := sp.S(n)).is_number else range(1, len(self.arrival_matrices))
        batches = [unless_zero(level - k, "a batch of this size ends idle times") for k in sizes]
        return self._formula("pi", self._law.with_batches(n), *self._steady, *is_a_level(n), *batches)
