"""Each model as a run, from its entries alone."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from symqueue.core.errors import InputError
from symqueue.processes.laws import Exponential
from symqueue.simulation.draws import sampler
from symqueue.simulation.engines import MarkovChain, SingleServer
from symqueue.simulation.record import Record


@dataclass(frozen=True)
class Run:
    records: Iterator[Record]
    phases: int
    servers: float = 1
    sees_customers: bool = False
    sees_workload: bool = False


def _floats(rows: Any) -> list[list[float]]:
    return [[float(entry) for entry in row] for row in rows]


def _single_server(model: Any, source: random.Random) -> tuple[SingleServer, int]:
    if model._kind == "M/G/1":
        return SingleServer([[0.0]], [float(model.arrival_rate)], [sampler(model.service, source)]), 1
    if model._kind == "MMPP/G/1":
        services, at_start = (
            [sampler(law, source) for law in model.service],
            model.service_chosen_at == "start",
        )
        return SingleServer(
            _floats(model.generator), list(map(float, model.arrival_rates)), services, at_start
        ), len(services)
    services = [sampler(Exponential(rate), source) for rate in model.service_rates]
    room = math.inf if model.capacity is None else float(model.capacity)
    return SingleServer(
        [[0.0]],
        [float(model.arrival_rate)],
        services,
        False,
        _floats(model.switching),
        room,
        model.switches_at == "arrival",
    ), len(services)


def _modulated(model: Any) -> MarkovChain:
    generator, (arrivals, speeds) = (
        _floats(model.generator),
        _floats([model.arrival_rates, model.service_rates]),
    )

    def moves(state: tuple[int, int]) -> list[tuple[Any, float]]:
        n, i = state
        switches = [((n, j), rate) for j, rate in enumerate(generator[i]) if j != i]
        return [((n + 1, i), arrivals[i]), *[((n - 1, i), speeds[i])] * (n > 0), *switches]

    return MarkovChain((0, 0), moves, lambda state: ((state[0],), (state[0] > 0,), state[1]))


def _breakdowns(model: Any) -> MarkovChain:
    ((arrival, speed, failure, repair),) = _floats(
        [[model.arrival_rate, model.service_rate, model.failure_rate, model.repair_rate]]
    )

    def busy(state: tuple[int, int]) -> int:
        return min(state[0], model.servers - state[1])

    def moves(state: tuple[int, int]) -> list[tuple[Any, float]]:
        n, broken = state
        exposed = busy(state) if model.fails_while == "serving" else model.servers - broken
        found = [
            ((n + 1, broken), arrival),
            ((n - 1, broken), busy(state) * speed),
            ((n, broken + 1), exposed * failure),
            ((n, broken - 1), broken * repair),
        ]
        return [move for move in found if move[1] or move is found[0]]

    return MarkovChain((0, 0), moves, lambda state: ((state[0],), (busy(state),), state[1]))


def _priority(model: Any) -> MarkovChain:
    arrivals, speeds = _floats([model.arrival_rates, model.service_rates])

    def moves(state: tuple[int, int]) -> list[tuple[Any, float]]:
        high, low = state
        served = [((high - 1, low), speeds[0])] if high else [((0, low - 1), speeds[1])] * (low > 0)
        return [((high + 1, low), arrivals[0]), ((high, low + 1), arrivals[1]), *served]

    return MarkovChain((0, 0), moves, lambda state: (state, (state[0] > 0, state[0] == 0 < state[1]), 0))


def _described(model: Any) -> MarkovChain:
    def at_level(entry: Any, n: int) -> float:
        return float(entry.xreplace(dict.fromkeys(entry.free_symbols, min(n, model.boundary))))

    def moves(state: tuple[int, int]) -> list[tuple[Any, float]]:
        n, phase = state
        possible = [
            t
            for t in model.transitions
            if t.source == phase and n + t.step >= 0 and t.first <= n and (t.last is None or n <= t.last)
        ]
        return [((n + t.step, t.target), rate) for t in possible if (rate := at_level(t.rate, n))] or [
            (state, 0.0)
        ]

    def observed(state: tuple[int, int]) -> Any:
        n, phase = state
        serving = (
            at_level(model.serving[phase], n)
            if model.serving and n
            else any(target[0] < n for target, _ in moves(state))
        )
        return (n,), (serving,), phase

    return MarkovChain((0, 0), moves, observed)


def run_of(model: Any, source: random.Random, stretch: int) -> Run:
    if model._kind in ("M/G/1", "MMPP/G/1", "M/MMPP/1"):
        server, phases = _single_server(model, source)
        if not any(server.arrival_rates):
            raise InputError("no customer ever arrives, so there is nothing to simulate")
        return Run(
            server.run(source, stretch), phases, sees_customers=True, sees_workload=not server.at_start
        )
    if model._kind == "modulated M/M/1":
        return Run(_modulated(model).run(source, stretch), len(model.generator))
    if model._kind == "breakdowns":
        return Run(_breakdowns(model).run(source, stretch), model.servers + 1, model.servers)
    if model._kind == "priority":
        return Run(_priority(model).run(source, stretch), 1)
    if model._kind == "levels":
        return Run(_described(model).run(source, stretch), len(model.phases), float(model.servers))
    raise InputError(f"{model._kind} is not a queue, so it cannot be simulated")
