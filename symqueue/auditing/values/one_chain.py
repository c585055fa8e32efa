"""A queue with numbers for its rates and phases for its clocks, as one truncated chain in doubles."""

from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
import sympy as sp

from symqueue.auditing.calculator import NoValue
from symqueue.events.compiled import compiled
from symqueue.events.exploring import Stepper, explored
from symqueue.events.mistakes import recurrent_states
from symqueue.events.rules import Event, Rules
from symqueue.events.stages import phases_of
from symqueue.solvers.finite_chain import stationary_in_doubles

_MOST_TICKS, _MOST_STATES = 2500, 12_000


class Duration:
    """A random time together with the state at its end: the density is `first` exp(`rates` x) `ends`.

    `counted` is the part of the rates, and of the ends, that one event makes.
    """

    def __init__(self, first: np.ndarray, rates: Any, ends: Any, counted: tuple[Any, Any] = (0, 0)) -> None:
        self.rates, self.ends = map(scipy.sparse.csc_array, (rates, ends))
        self.counted, self._ticks = counted, [first]
        self.speed = max(-self.rates.diagonal().min(), 1e-3)
        self._step = (scipy.sparse.eye_array(len(first)) + self.rates / self.speed).T.tocsr()

    def density(self, at: np.ndarray) -> np.ndarray:
        """By state, along a new first axis. It is found by uniformization."""
        mean = self.speed * at.reshape(-1, 1) + 1e-300
        needed = np.nan_to_num(abs(mean) + 9 * np.sqrt(abs(mean)) + 25, nan=np.inf)
        k = np.arange(int(needed[needed < _MOST_TICKS].max(initial=1)))
        if at.size * (len(k) + self.ends.shape[1]) > 2e7:
            raise NoValue
        while len(self._ticks) < len(k):
            self._ticks.append(self._step @ self._ticks[-1])
        chances = np.exp(k * np.log(mean) - mean - scipy.special.gammaln(k + 1))
        chances = np.where((needed < _MOST_TICKS) & (mean.real > -2), chances, np.nan)
        ticks = np.array(self._ticks[: len(k)])
        return (self.ends.T @ (chances.real @ ticks + 1j * (chances.imag @ ticks)).T).reshape(-1, *at.shape)

    def transform(self, at: np.ndarray, order: int, tilt: np.ndarray) -> np.ndarray:
        """The mean of x^order exp(-at x) tilt^count, by state."""
        pairs, found = np.broadcast(at, tilt), []
        if pairs.size > 600:
            raise NoValue
        for s, w in pairs:
            rates, ends = (
                x + (w - 1) * part if w != 1 else x
                for x, part in zip((self.rates, self.ends), self.counted, strict=True)
            )
            solve = scipy.sparse.linalg.splu(
                scipy.sparse.csc_array(s * scipy.sparse.eye_array(rates.shape[0]) - rates.T, dtype=complex)
            ).solve
            row = solve(self._ticks[0] + 0j)
            for k in range(1, order + 1):
                row = k * solve(row)
            found.append(ends.T @ row)
        return np.transpose(found).reshape(-1, *pairs.shape)


class Moves(NamedTuple):
    sources: np.ndarray
    targets: np.ndarray
    events: np.ndarray
    rates: np.ndarray


class Truncated:
    """`rules` have no clocks left. `states` has one row for each variable."""

    def __init__(self, rules: Rules, cap: int) -> None:
        self.rules, self.cap = rules, cap
        self._graph = explored(Stepper(rules), cap, _MOST_STATES)
        if not self._graph.is_whole or not len(self._graph.events):
            raise NoValue
        self.states, moves = self._graph.values.astype(int), self._graph.moves
        self.moves = Moves(moves.rows, moves.columns, self._graph.events, moves.entries.array(float))
        self.size, self.is_cut = moves.size, self._graph.behind(self._graph.at_least(cap, rules.unbounded))
        self.started = cache(
            lambda start: self if start == rules.start else Truncated(replace(rules, start=start), cap)
        )

    @cached_property
    def steady(self) -> np.ndarray:
        states = recurrent_states(self.rules, self._graph, self.cap)
        law = stationary_in_doubles(self._graph.moves.restricted(states).mapped(float))
        return np.bincount(states, law, self.size)

    def values(self, value: sp.Basic) -> np.ndarray:
        return np.array(list(map(float, map(compiled(value, self.rules.symbols), self._graph.states))))

    def where(self, guard: sp.Basic) -> np.ndarray:
        return self.values(guard) != 0

    def by(self, *names: str) -> np.ndarray:
        """Which moves these events make."""
        return np.isin(self.moves.events, [k for k, e in enumerate(self.rules.events) if e.name in names])

    def flows(self, kept: Any = 1) -> Any:
        sources, targets, _, rates = self.moves
        return scipy.sparse.csr_array((rates * kept, (sources, targets)), (self.size,) * 2)

    def _generator(self, kept: Any = 1) -> Any:
        """The other moves end it."""
        return self.flows(kept) - scipy.sparse.diags_array(self.flows().sum(axis=1))

    def in_time(self) -> Duration:
        return Duration(np.eye(1, self.size)[0], self._generator(), scipy.sparse.eye_array(self.size))

    def until(self, guard: sp.Basic, counted: str) -> Duration:
        if (is_end := self.where(guard))[0]:
            raise NoValue
        stops, counts = is_end[self.moves.targets], self.by(counted)
        rates = self._generator(~stops) - scipy.sparse.diags_array(1.0 * is_end)
        parts = self.flows(counts & ~stops), self.flows(counts & stops)
        return Duration(np.eye(1, self.size)[0], rates, self.flows(stops), parts)

    def elapsed(self, clock: Event, restarting: list[str]) -> Duration:
        """A pause takes none of the clock's time, so the states in which it stands are solved for."""
        is_alive, (sources, targets, _, _) = self.where(clock.guard), self.moves
        goes_on = is_alive[sources] & is_alive[targets] & ~self.by(clock.name, *restarting)
        births, rates = self.steady @ self.flows(is_alive[targets] & ~goes_on), self._generator(goes_on)
        runs, stands = (np.flatnonzero(is_alive & self.where(x)) for x in (~clock.paused, clock.paused))
        unit = scipy.sparse.eye_array(self.size, format="csr")
        if not len(stands):
            return Duration(births[runs], rates[runs][:, runs], unit[runs])
        stays = np.linalg.inv(-rates[stands][:, stands].toarray())
        into, back = rates[runs][:, stands] @ stays, rates[stands][:, runs]
        first = births[runs] + births[stands] @ stays @ back
        return Duration(first, rates[runs][:, runs] + into @ back, unit[runs] + into @ unit[stands])

    def left(self, clock: Event, stage: int | None) -> Duration:
        rates = np.array((phases_of(clock.clock) or ((), ()))[1], float)
        stages = np.zeros(self.size, int) if stage is None else self.states[stage]
        ends = (stages == np.arange(len(rates))[:, None]) * self.steady * self.where(clock.guard)
        return Duration(-rates.sum(axis=1), rates.T, ends)
