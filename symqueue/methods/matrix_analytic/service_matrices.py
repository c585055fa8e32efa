"""The arrivals during one service, and the named matrices that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from math import comb, factorial, perm
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, arb_mat

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, Balls, TooCoarse, is_exact, working_bits
from symqueue.arithmetic.truncated_series import product
from symqueue.basics import limits
from symqueue.basics.progress import pulse
from symqueue.basics.trees import Vector, diagonal, expressions, symbols_in
from symqueue.formulas.definitions import Definition
from symqueue.methods.matrix_analytic.feedback import whole_service
from symqueue.methods.matrix_analytic.services import Services
from symqueue.printing.lines import Line, Statement, Verbatim, sequence
from symqueue.printing.notation import Named, Transform
from symqueue.solvers.first_passage import as_doubles, identity
from symqueue.solvers.large_passage import refined_passage
from symqueue.solvers.skip_free import SkipFree
from symqueue.solvers.ticks import arrivals_in, clock_rate, tick_counts, tick_sum, weights_of


def _product(left: np.ndarray, right: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Of two series of matrices in doubles, without the last terms that doubles would not notice."""
    found = np.zeros((len(left) + len(right), *left.shape[1:]))
    for k, block in enumerate(right):
        found[k : k + len(left)] += left @ block
    return found[: 3 + np.flatnonzero(found.max(axis=(1, 2)) > 1e-19).max(initial=-1)]


def counted_in(services: Services, scope: Balls) -> "ArrivalCounts":
    plain = replace(services, moments=())
    values = tuple((s, scope(s)) for s in sorted(symbols_in(plain), key=str))
    outer = [key for key in scope.values if key.is_Dummy]
    is_bound = bool(outer) and any(part.has(*outer) for part in expressions(plain))
    is_cacheable = all(is_exact(v) for _, v in values) and not is_bound
    return _counted(plain, values, working_bits()) if is_cacheable else ArrivalCounts(plain, scope)


@lru_cache(maxsize=8)
def _counted(services: Services, values: tuple, bits: int) -> "ArrivalCounts":
    """Cached by precision too, since every named matrix of one queue starts from the same blocks."""
    return ArrivalCounts(services, Balls(dict(values)))


class PassClock:
    """A Poisson clock during one pass. `moves[k]` is a tick with k arrivals, and `counts` their law.

    Without a `rate` it is a little faster than every state. `groups` holds the states of each law.
    """

    def __init__(self, services: Services, scope: Balls, rate: Ball | None = None) -> None:
        self.arrivals = quiet, *batches = [arb_mat(scope.rows(rows)) for rows in services.arrivals]
        self.services, self.scope, self.size = services, scope, quiet.nrows()
        self.unit, laws = arb_mat(identity(self.size)), services.transforms
        self.rate = clock_rate([-quiet[i, i] for i in range(self.size)]) if rate is None else rate
        self.counts, self.lost = tick_counts(scope, laws, services.variable, self.rate)
        self.moves = [self.unit + quiet / self.rate, *(batch / self.rate for batch in batches)]
        self.feedback = arb_mat(scope.rows(diagonal(services.feedback))) if services.feedback else None
        self.groups = [[i for i, other in enumerate(laws) if other == law] for law in dict.fromkeys(laws)]

    def only(self, states: Sequence[int]) -> arb_mat:
        return weights_of([[int(i in states)] for i in range(self.size)], 0)

    def needed(self, state: int, bits: int) -> int:
        """The number of tick counts of this state's law that matter to this precision."""
        return 1 + max(j for j, p in enumerate(self.counts[state]) if p.mid() > arb(2) ** -(bits + 8))


class ArrivalCounts(PassClock):
    """The arrivals during a whole service, in balls, and the matrices that follow from them."""

    def __init__(self, services: Services, scope: Balls) -> None:
        super().__init__(services, scope)
        self._near_one: list[arb_mat] = []
        self.allowed = None if services.allowed is None else list(map(scope, services.allowed))

    @cached_property
    def one_pass(self) -> SkipFree:
        return arrivals_in(self.counts, self.lost, self.moves)

    def with_repeats(self, series: list[Any]) -> list[Any]:
        if self.feedback is None:
            return series
        return whole_service(
            series, self.feedback, self.allowed, self.unit, lambda m: balls.solve(m, self.unit)
        )

    @cached_property
    def chain(self) -> SkipFree:
        """The arrivals during a whole service. Its rows sum to 1, which shows how much has been cut off."""
        blocks = list(self.one_pass.blocks)
        while self.feedback is not None:
            whole = self.with_repeats(blocks)
            rests = [arb(1) - sum(row) for row in sum(whole[1:], whole[0]).tolist()]
            if all(rest.mid() < arb(2) ** -working_bits() + 64 * rest.rad() for rest in rests):
                return SkipFree(whole, max(abs(rest).upper() for rest in rests))
            blocks += [self.unit * 0] * (len(blocks) // 2)
            limits.at_most(
                len(blocks),
                limits.ARRIVALS_IN_A_SERVICE,
                "the number of arrivals that one customer's service may see",
            )
        return self.one_pass

    def _missing(self, order: int, moments: Sequence[Sequence[Ball]]) -> arb_mat:
        """What the ticks that were cut off add to a Taylor coefficient at 1, by the moments of the ticks."""
        missing = self.lost
        for i, counts in enumerate(self.counts if order else ()):
            whole = self.rate**order * moments[order - 1][i]
            missing = max(missing, abs(whole - sum(perm(j, order) * p for j, p in enumerate(counts))).upper())
        bound = missing * (2 * len(self.arrivals)) ** order / factorial(order)
        return arb_mat([[arb(0, bound.upper())] * self.size] * self.size)

    def coefficient(self, order: int, moments: Sequence[Sequence[Ball]]) -> arb_mat:
        """The coefficient of (z - 1)^order for a whole service. The laws have these `moments`."""
        if len(self._near_one) <= order:
            slopes = (enumerate(self.moves) for _ in self.moves)
            step = [
                sum((comb(k, r) * move for k, move in each), self.unit * 0) for r, each in enumerate(slopes)
            ]
            self._near_one = tick_sum(self.counts, step, max(order, 2) + 1)
        return self.with_repeats([self._near_one[k] + self._missing(k, moments) for k in range(order + 1)])[
            order
        ]

    @cached_property
    def passage(self) -> arb_mat:
        """G. With many states it is found on the ticks, since the blocks would cost far more."""
        if self.size <= limits.SKIP_FREE_STATES:
            return self.chain.passage
        moves, blocks = list(map(as_doubles, self.moves)), np.zeros((1, self.size, self.size))
        for weights in np.array([list(map(float, counts)) for counts in self.counts]).T[::-1]:
            blocks = _product(blocks, moves)
            blocks[0] += np.diag(weights)
        if self.feedback is None:
            return refined_passage(blocks, self._after_a_pass, self.lost)
        # A pass that is not repeated lowers the level. Without a limit, a repeat is a step that keeps it.
        again, unit, feedback = as_doubles(self.feedback), np.eye(self.size), self.feedback
        if self.allowed is None:

            def one_pass(first: arb_mat, step: arb_mat) -> arb_mat:
                return self._after_a_pass(first + feedback * (first * step - first), step)

            return refined_passage(_product(blocks, [unit - again, again]), one_pass, self.lost)
        endings = self.endings

        def all_passes(first: arb_mat, step: arb_mat) -> arb_mat:
            total = first * 0
            for ending in reversed(endings):
                total = self._after_a_pass(ending * first + feedback * total, step)
            return total

        whole = blocks[:1] * 0
        for ending in reversed(endings):
            whole = again @ whole
            whole[0] += as_doubles(ending)
            whole = _product(blocks, whole)
        return refined_passage(whole, all_passes, self.lost * len(endings))

    @property
    def endings(self) -> list[arb_mat]:
        """For a limited feedback: the chance, by the state, that pass r + 1 is allowed and is the last."""
        chances: list[Ball] = [1, *(self.allowed or ()), 0]
        return [self.unit * now - self.feedback * later for now, later in pairwise(chances)]

    def _after_a_pass(self, first: arb_mat, step: arb_mat) -> arb_mat:
        """Σ H_k · first · step^k."""
        total, ticks = first * 0, SkipFree(self.moves, arb(0))
        for j in range(len(self.counts[0])):
            pulse()
            total, first = total + weights_of(self.counts, j) * first, ticks.image(first, step)
        return total

    def at(self, z: acb, whole: bool = True) -> acb_mat:
        """The generating function of the arrivals during a whole service or during one pass, for |z| ≤ 1."""
        value = acb_mat(self.size, self.size)
        if not abs(z) < 1 + arb(2) ** (-working_bits() // 4):
            raise TooCoarse
        for block in reversed(self.one_pass.blocks):
            value = acb_mat([[entry * z for entry in row] for row in value.tolist()]) + acb_mat(block)
        blur = arb(0, 2 * self.one_pass.lost)
        # At 0, a state that so many ticks do not reach is never reached without an arrival.
        is_exhaustive = z == 0 and len(self.counts[0]) >= self.size
        value += acb_mat(
            [[0 if is_exhaustive and x == 0 else acb(blur, blur) for x in row] for row in value.tolist()]
        )
        return self.with_repeats([value])[0] if whole else value

    def generation(self, number: int, z: acb, w: Ball, ancestors: int) -> acb_mat:
        """E[w^(all earlier generations) z^(this one); last state].

        A matrix argument goes in by its eigenvalues.
        """
        if number == 0:
            return acb_mat(identity(self.size)) * z**ancestors
        inner = self.at(z) * acb(w)
        if number == 1:
            return inner**ancestors
        try:
            values, vectors = inner.eig(right=True)
        except ValueError:
            raise TooCoarse from None
        columns = [
            (self.generation(number - 1, value, w, ancestors) * acb_mat([[x] for x in column])).entries()
            for value, column in zip(values, vectors.transpose().tolist(), strict=True)
        ]
        return balls.solve(vectors.transpose(), acb_mat(columns)).transpose()

    def departures(self, empty: Sequence[Ball], most: int) -> list[arb_mat]:
        """The rows of the law at departures, by Ramaswami's recursion."""
        blocks, waiting = self.chain.blocks, balls.solve(-self.arrivals[0], self.unit)
        starting = [*(waiting * batch for batch in self.arrivals[1:]), *[self.unit * 0] * (len(blocks) - 1)]
        entering = product(starting, blocks)
        return self.chain.levels(arb_mat([list(empty)]), entering, most)

    def level(self, empty: Sequence[Ball], throughput: Ball, n: int) -> arb_mat:
        """The time-stationary row of level n."""
        waiting, left = balls.solve(-self.arrivals[0], self.unit), self.departures(empty, n)
        rows = [left[0] * waiting * throughput]
        for before, now in pairwise(left):
            arrived = zip(reversed(rows), self.arrivals[1:], strict=False)
            rows.append(sum((row * batch for row, batch in arrived), (now - before) * throughput) * waiting)
        return rows[-1]


_MEANINGS = {
    "pass": "the generating function of the arrivals during one pass, at {}",
    "service": "the generating function of the arrivals during a whole service, at {}",
    "departure": "the row of level {} at departures, by Ramaswami's recursion",
    "passage": "the first-passage matrix, with the weight {} for each customer served",
    "served": "the probabilities that a busy period serves {} customers",
    "served_moment": "the factorial moment of order {} of the number served in a busy period",
    "generation": "the generating function of a generation of the branching process, at {}",
    "level": "the stationary row of level {}, by Ramaswami's recursion",
}


@dataclass(frozen=True, repr=False)
class ServiceMatrix(Definition):
    """`query` says which matrix, and `arguments` what it is taken at."""

    services: Services
    query: str
    arguments: Vector
    name: str = ""  # if the matrix is shown by name

    def lines(self) -> list[Line]:
        if self.name:
            size = len(self.services.transforms)
            whole = Named.of(self.name, [self.symbols[k : k + size] for k in range(0, size**2, size)])
            if self.query == "passage":
                return [(whole, " is the least solution of ", Verbatim("G = Y(G)", "G = Y(G)"))]
            order = int(self.arguments[0])
            slope = Transform.of("Y", 1, orders=[order]) / factorial(order)
            return [(Statement(whole, slope),)]
        before, after = _MEANINGS[self.query].split("{}")
        return [(*sequence(self.symbols), f" are the entries of {before}", self.arguments[0], after)]

    def background(self) -> tuple[Line, ...]:
        meaning = " generates the arrivals during a service, by its first and last state"
        return ((Verbatim("Y(z)", "Y(z)"), meaning),) if self.name else ()

    def closed_form(self) -> Vector | None:
        return self.services.values(self.query, *self.arguments)

    def joint_relations(self) -> Vector:
        if self.query != "passage":
            return ()
        return self.services.passage_equations(self.symbols, self.arguments[0])

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        counted, (first, *rest) = counted_in(self.services, scope), map(scope, self.arguments)
        if self.query == "coefficient":
            return counted.coefficient(int(first.p), scope.rows(self.services.moments)).entries()
        if self.query in ("pass", "service"):
            return [entry.real for entry in counted.at(acb(first), self.query == "service").entries()]
        if self.query == "departure":
            return counted.departures(rest, int(first.p))[-1].entries()
        if self.query == "passage" and first == 1:
            return counted.passage.entries()
        chain = counted.chain
        if self.query == "passage":
            return SkipFree([block * first for block in chain.blocks], chain.lost).passage.entries()
        if self.query == "served":
            return chain.by_steps(int(first.p))[int(first.p)].entries()
        if self.query == "served_moment":
            scope.note_estimate()
            order = int(first.p)
            blur = arb(0, (chain.lost * arb(len(chain.blocks)) ** (2 * order)).upper())
            return [
                entry * factorial(order) * (1 + blur) for entry in chain.perturbed(order)[order].entries()
            ]
        if self.query == "generation":
            w, number, ancestors = rest[0], int(rest[1].p), int(rest[2].p)
            limits.at_most(
                counted.size ** (number - 1),
                256,
                "the number of states to the power of the generation less 1",
            )
            return [entry.real for entry in counted.generation(number, acb(first), w, ancestors).entries()]
        return counted.level(rest[1:], rest[0], int(first.p)).entries()
