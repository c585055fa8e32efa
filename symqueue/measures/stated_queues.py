"""The models of the catalogue as events, written from their entries alone. Replay starts from these."""

from collections.abc import Iterable, Sequence

import sympy as sp

from symqueue.basics.trees import Rows, Vector
from symqueue.events.rules import Branch, Draw, Event, Guard, Rules, Variable, bound, plain_event
from symqueue.processes.laws import Law

ZERO, ONE = sp.S.Zero, sp.S.One
N, J, X = bound("n"), bound("J"), bound("x")


def _branching(name: str, guard: Guard, speed: sp.Expr | Law, branches: Iterable[Branch]) -> Event:
    rate, clock = (ONE, speed) if isinstance(speed, Law) else (speed, None)
    return Event(name, guard, rate, clock, tuple(branch for branch in branches if branch.probability != 0))


def _switching(level: sp.Expr, row: Vector, draws: tuple[Draw, ...] = ()) -> list[Branch]:
    return [Branch(sp.true, p, (level, sp.Integer(j)), draws) for j, p in enumerate(row)]


def _with_phases(level: Variable, size: int, events: Iterable[Event]) -> Rules:
    variables = level, Variable("J", J, ZERO, sp.Integer(size - 1))
    counts = (None, None) if level.is_real else (N, sp.Min(N, 1))
    return Rules(variables, (ZERO, ZERO), tuple(event for event in events if event.rate != 0), False, *counts)


def workload(generator: Rows, rates: Vector, laws: Sequence[Law], switching: Rows | None = None) -> Rules:
    """Jobs come at `rates[i]` in phase i and add work by `laws[i]`. With `switching` they move the phase."""
    events = []
    for i, (row, rate, law) in enumerate(zip(generator, rates, laws, strict=True)):
        work, here = Draw.of(law, ()), sp.Eq(J, i)
        after = switching[i] if switching else (*[ZERO] * i, ONE)
        events.append(_branching(f"arrival {i}", here, rate, _switching(X + work.symbol, after, (work,))))
        events += (
            plain_event(f"switch {i} to {j}", here, q, (X, sp.Integer(j)))
            for j, q in enumerate(row)
            if j != i and q != 0
        )
    return _with_phases(Variable("x", X, ZERO, sp.oo, flow=-ONE), len(rates), events)


def typed_workload(arrival: sp.Expr, laws: Sequence[Law], switching: Rows) -> Rules:
    """The phase is the type of the next job to come. By PASTA its wait is the work that it finds."""
    return workload(((),) * len(laws), (arrival,) * len(laws), laws, switching)


def typed_services(arrival: sp.Expr, speeds: Vector, switching: Rows, capacity: sp.Expr | None) -> Rules:
    """The phase is the type of the job that is served, or is next to be."""
    services = (
        _branching(f"service {i}", (N >= 1) & sp.Eq(J, i), speed, _switching(N - 1, row))
        for i, (speed, row) in enumerate(zip(speeds, switching, strict=True))
    )
    top = sp.oo if capacity is None else capacity
    return _with_phases(
        Variable("n", N, ZERO, top),
        len(speeds),
        (plain_event("arrival", top > N, arrival, (N + 1, J)), *services),
    )


def typed_gaps(laws: Sequence[Law], switching: Rows, speed: sp.Expr) -> Rules:
    """The phase is the type of the gap that is running."""
    arrivals = (
        _branching(f"arrival {i}", sp.Eq(J, i), law, _switching(N + 1, row))
        for i, (law, row) in enumerate(zip(laws, switching, strict=True))
    )
    return _with_phases(
        Variable("n", N, ZERO, sp.oo),
        len(laws),
        (*arrivals, plain_event("service", N >= 1, speed, (N - 1, J))),
    )


def batch_arrivals(matrices: Sequence[Rows], law: Law) -> Rules:
    """`matrices[k]` has the rates of the moves that bring k customers."""
    arrivals = (
        plain_event(f"{k} from {i} to {j}", sp.Eq(J, i), rate, (N + k, sp.Integer(j)))
        for k, rows in enumerate(matrices)
        for i, row in enumerate(rows)
        for j, rate in enumerate(row)
        if k or i != j
    )
    service = _branching("service", N >= 1, law, [Branch(sp.true, ONE, (N - 1, J))])
    return _with_phases(Variable("n", N, ZERO, sp.oo), len(matrices[0]), (*arrivals, service))
