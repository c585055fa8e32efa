"""Each ready-made model as a run, from its entries or its events."""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from symqueue.basics.errors import InputError
from symqueue.basics.kinds import kind_of
from symqueue.events.compiled import Point, compiled
from symqueue.events.rules import Rules
from symqueue.processes.laws import Deterministic, Exponential
from symqueue.simulation.draws import Draw, chooser, sampler
from symqueue.simulation.engines import Record, Seen, SingleServer, along
from symqueue.simulation.paths import Paths


@dataclass(frozen=True)
class Run:
    records: Iterator[Record]
    phases: int
    servers: float = 1
    sees_customers: bool = False
    sees_workload: bool = False


def _markovian(matrices: Any, source: random.Random) -> tuple[list[Draw], list[Callable[[], int]]]:
    """The stays and moves of batch Markovian arrivals with the matrices D0, D1, ..."""
    quiet, *batches = np.array(matrices, dtype=float)
    if not np.any(batches):
        raise InputError("no customer ever arrives, so there is nothing to simulate")
    weights = np.hstack([quiet - np.diag(quiet.diagonal()), *batches])
    stays: list[Draw] = [partial(source.expovariate, float(-rate)) for rate in quiet.diagonal()]
    return stays, [chooser(row, source) for row in weights]


def _poisson(generator: Any, rates: Any, source: random.Random) -> tuple[list[Draw], list[Callable[[], int]]]:
    return _markovian([np.array(generator) - np.diag(rates), np.diag(rates)], source)


def _limit(law: Any, source: random.Random) -> Draw:
    if isinstance(law, tuple):
        return chooser(law, source)
    ratio = 1.0 if law is None else float(law.ratio)
    return lambda: math.inf if ratio == 1 else ratio and math.log(1 - source.random()) / math.log(ratio)


def _four_point(model: Any) -> tuple[list[Deterministic], np.ndarray]:
    import scipy.optimize

    rate, r = float(model.arrival_rate), float(model.correlation)
    excess = float(model.service_rate) / rate - 1

    def mismatch(x: float) -> float:
        both = math.exp(-excess * (1 - x)) + x * x * math.exp(-excess * (1 + 1 / x))
        return both / (1 + x * x) - 1 / (1 + excess)

    x = scipy.optimize.brentq(mismatch, 1e-9, 1)
    switching = r * np.eye(2) + (1 - r) * np.array([1, x * x]) / (1 + x * x)
    return [Deterministic(gap / rate) for gap in (1 - x, 1 + 1 / x)], switching


def _single_server(model: Any, source: random.Random) -> SingleServer:
    def samplers(laws: Any) -> list[Draw]:
        return [sampler(law, source) for law in laws]

    kind = kind_of(model)
    if kind == "MMPP/G/1":
        arrivals = _poisson(model.generator, model.arrival_rates, source)
        return SingleServer(*arrivals, samplers(model.service), model.service_chosen_at == "start")
    if kind == "BMAP/G/1":
        server = SingleServer(*_markovian(model.arrival_matrices, source), samplers(model.service), True)
        if not model.feedback:
            return server
        return replace(
            server, feedback=[*map(float, model.feedback)], limit=_limit(model.feedback_limit, source)
        )
    if kind.endswith("SM/M/1"):
        gaps, rows = (model.interarrival, model.switching) if kind == "SM/M/1" else _four_point(model)
        moves = [chooser([*[0] * len(row), *row], source) for row in rows]
        return SingleServer(samplers(gaps), moves, samplers([Exponential(model.service_rate)] * len(gaps)))
    arrivals = _poisson([[0]], [model.arrival_rate], source)
    if kind == "M/G/1":
        return SingleServer(*arrivals, samplers([model.service]))
    laws = model.service if kind == "M/SM/1" else map(Exponential, model.service_rates)
    server = SingleServer(*arrivals, samplers(laws), switching=[chooser(x, source) for x in model.switching])
    if kind == "M/SM/1" or model.capacity is None:
        return server
    return replace(server, capacity=float(model.capacity), lost_jobs_switch=model.switches_at == "arrival")


def _by_class(state: Point) -> Seen:
    return state, (state[0] > 0, state[0] == 0 < state[1]), 0


def run_of(model: Any, events: Rules | None, source: random.Random, stretch: int) -> Run:
    """A single server is followed job by job. Any other model follows the `events` that state it."""
    if kind_of(model).endswith(("/G/1", "SM/M/1", "M/SM/1", "M/MMPP/1")):
        server = _single_server(model, source)
        return Run(server.run(source, stretch), len(server.services), 1, True, not server.at_start)
    if events is None:
        raise InputError(f"{kind_of(model)} is not a queue, so it cannot be simulated")
    paths = Paths(events, source, events.start)
    if kind_of(model) == "priority":
        return Run(along(paths, _by_class, stretch), 1)
    serving, phases = compiled(events.serving, events.symbols), int(events.variables[1].high) + 1
    records = along(paths, lambda state: ((state[0],), (float(serving(state)),), state[1]), stretch)
    return Run(records, phases, float(getattr(model, "servers", None) or 1))
