"""Each model as a run, from its entries alone."""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from symqueue.basics.errors import InputError
from symqueue.basics.kinds import kind_of
from symqueue.processes.laws import Deterministic, Exponential
from symqueue.simulation.draws import Draw, chooser, sampler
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


def _markovian(matrices: Any, source: random.Random) -> tuple[list[Draw], list[Callable[[], int]]]:
    """The stays and moves of batch Markovian arrivals with the matrices D0, D1, ..."""
    quiet, *batches = map(_floats, matrices)
    if not any(rate for batch in batches for row in batch for rate in row):
        raise InputError("no customer ever arrives, so there is nothing to simulate")
    weights = [
        [*row[:i], 0, *row[i + 1 :], *(x for batch in batches for x in batch[i])]
        for i, row in enumerate(quiet)
    ]
    return [partial(source.expovariate, -row[i]) for i, row in enumerate(quiet)], [
        chooser(w, source) for w in weights
    ]


def _poisson(generator: Any, rates: Any, source: random.Random) -> tuple[list[Draw], list[Callable[[], int]]]:
    arriving = [[rate if i == j else 0 for j in range(len(rates))] for i, rate in enumerate(rates)]
    quiet = [[q - a for q, a in zip(*rows, strict=True)] for rows in zip(generator, arriving, strict=True)]
    return _markovian([quiet, arriving], source)


def _limit(law: Any, source: random.Random) -> Draw:
    if isinstance(law, tuple):
        return chooser(law, source)
    ratio = 1.0 if law is None else float(law.ratio)
    return lambda: math.inf if ratio == 1 else ratio and math.log(1 - source.random()) / math.log(ratio)


def _four_point(model: Any) -> tuple[list[Deterministic], list[list[float]]]:
    import scipy.optimize

    rate, r, excess = (
        float(model.arrival_rate),
        float(model.correlation),
        float(model.service_rate / model.arrival_rate - 1),
    )
    x = scipy.optimize.brentq(
        lambda x: (
            (math.exp(-excess * (1 - x)) + x * x * math.exp(-excess * (1 + 1 / x))) / (1 + x * x)
            - 1 / (1 + excess)
        ),
        1e-9,
        1,
    )
    law = 1 / (1 + x * x), x * x / (1 + x * x)
    return [Deterministic(gap / rate) for gap in (1 - x, 1 + 1 / x)], [
        [r * (i == j) + (1 - r) * law[j] for j in (0, 1)] for i in (0, 1)
    ]


def _single_server(model: Any, source: random.Random) -> SingleServer:
    def samplers(laws: Any) -> list[Draw]:
        return [sampler(law, source) for law in laws]

    if kind_of(model) == "M/G/1":
        return SingleServer(*_poisson([[0]], [model.arrival_rate], source), samplers([model.service]))
    if kind_of(model) == "MMPP/G/1":
        return SingleServer(
            *_poisson(model.generator, model.arrival_rates, source),
            samplers(model.service),
            model.service_chosen_at == "start",
        )
    if kind_of(model) == "BMAP/G/1":
        server = SingleServer(
            *_markovian(model.arrival_matrices, source), samplers(model.service), at_start=True
        )
        return (
            replace(server, feedback=_floats([model.feedback])[0], limit=_limit(model.feedback_limit, source))
            if model.feedback
            else server
        )
    if kind_of(model).endswith("SM/M/1"):
        gaps, rows = (
            (model.interarrival, model.switching) if kind_of(model) == "SM/M/1" else _four_point(model)
        )
        moves = [chooser([*[0] * len(row), *row], source) for row in rows]
        return SingleServer(samplers(gaps), moves, samplers([Exponential(model.service_rate)] * len(gaps)))
    laws = model.service if kind_of(model) == "M/SM/1" else map(Exponential, model.service_rates)
    server = SingleServer(
        *_poisson([[0]], [model.arrival_rate], source),
        samplers(laws),
        switching=[chooser(row, source) for row in model.switching],
    )
    if kind_of(model) == "M/SM/1" or model.capacity is None:
        return server
    return replace(server, capacity=float(model.capacity), lost_jobs_switch=model.switches_at == "arrival")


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
            else min(n, float(model.servers or 1))
            if any(target[0] < n for target, _ in moves(state))
            else 0
        )
        return (n,), (serving,), phase

    return MarkovChain((0, 0), moves, observed)


def run_of(model: Any, source: random.Random, stretch: int) -> Run:
    if kind_of(model).endswith(("/G/1", "SM/M/1", "M/SM/1", "M/MMPP/1")):
        server = _single_server(model, source)
        return Run(
            server.run(source, stretch),
            len(server.services),
            sees_customers=True,
            sees_workload=not server.at_start,
        )
    if kind_of(model) == "modulated M/M/1":
        return Run(_modulated(model).run(source, stretch), len(model.generator))
    if kind_of(model) == "breakdowns":
        return Run(_breakdowns(model).run(source, stretch), model.servers + 1, model.servers)
    if kind_of(model) == "priority":
        return Run(_priority(model).run(source, stretch), 1)
    if kind_of(model) == "levels":
        return Run(_described(model).run(source, stretch), len(model.phases), float(model.servers or 1))
    raise InputError(f"{kind_of(model)} is not a queue, so it cannot be simulated")
