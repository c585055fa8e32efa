"""Queues that are stated as events, beside SciPy and Storm on the same chains."""

import json
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from races import Race, itself
from timing import SetUp, Work, symqueue

CLASSICAL = json.loads(Path(__file__).with_name("classical.json").read_text())
_RATES = {"lambda": 1, "mu": 3, "f": 0.5, "r": 2}
_SWEPT, _COMPARED_POINTS, _LEVELS = (0.2, 2.0), 21, 200
_TIME = 200
_PRISM = """dtmc
const double a; const double mu; const double f; const double r;
formula arrives = n < {room} ? a : 0;
formula leaves = n > 0 & up ? mu : 0;
formula switches = up ? f : r;
formula total = arrives + leaves + switches;
module queue
  n : [0..{room}]; up : bool init true; moved : bool;
  [] true -> arrives/total : (n'=min(n + 1, {room})) & (moved'=true)
    + leaves/total : (n'=max(n - 1, 0)) & (moved'=true) + switches/total : (up'=!up) & (moved'=true);
endmodule
rewards "customers" true : n/total; endrewards
rewards "time" true : 1/total; endrewards
"""


def _events(*rows: tuple[str, object, str]) -> list[dict[str, object]]:
    return [dict(zip(("when", "rate", "then"), row, strict=True)) for row in rows]


def with_scipy() -> Any:
    """The package, with the parts of SciPy that it loads at first use."""
    import scipy.sparse.csgraph
    import scipy.sparse.linalg  # noqa: F401

    return symqueue()


def classical(name: str) -> Work:
    """From the events to the short form of each query. The answer is the time to show them, and to replay."""
    sq, case = with_scipy(), CLASSICAL[name]

    def run() -> list[Any]:
        queue = sq.Queue(**case["queue"])
        return [(formula := queue.ask(x), formula.expr)[0] for x in case["ask"]]

    def later(formulas: list[Any]) -> Iterator[float]:
        for use in (lambda x: (x.latex(where=True), x.derivation.latex()), sq.check):
            start = time.process_time()
            list(map(use, formulas))
            yield time.process_time() - start

    return Work(run, lambda formulas: list(later(formulas)))


def _breakdowns(room: int | None) -> dict[str, Any]:
    return {
        "state": {"n": f"0..{room or ''}", "s": ["up", "down"]},
        "events": _events(
            (f"n < {room}" if room else "n >= 0", "lambda", "n += 1"),
            ("n >= 1 and s == up", "mu", "n -= 1"),
            ("s == up", "f", "s = down"),
            ("s == down", "r", "s = up"),
        ),
    }


def _tandem(side: int) -> dict[str, Any]:
    top = side - 1
    return {
        "state": {"n": f"0..{top}", "m": f"0..{top}"},
        "events": _events(
            (f"n < {top}", 1, "n += 1"),
            (f"n >= 1 and m < {top}", 1.01, "n -= 1, m += 1"),
            ("m >= 1", 1.02, "m -= 1"),
        ),
    }


def _flows(numbers: np.ndarray, *moves: tuple[np.ndarray, np.ndarray, float]) -> Any:
    from scipy.sparse import csc_matrix, diags

    sources, targets = (np.concatenate([move[k].ravel() for move in moves]) for k in (0, 1))
    rates = np.concatenate([np.full(move[0].size, move[2]) for move in moves])
    return csc_matrix((rates, (targets, sources)), (numbers.size,) * 2) - diags(np.bincount(sources, rates))


def _scipy_mean(numbers: np.ndarray, *moves: tuple[np.ndarray, np.ndarray, float]) -> float:
    """The mean of the first index of `numbers`, with the weight of the first state fixed."""
    from scipy.sparse.linalg import spsolve

    flows = _flows(numbers, *moves)
    weights = np.append(1, spsolve(-flows[1:, 1:], flows[1:, 0].toarray())).reshape(numbers.shape)
    return np.average(np.arange(len(weights)), weights=weights.sum(axis=1))


def our_sweep(points: int = 1_000_001) -> Work:
    function = symqueue().Queue(**_breakdowns(None)).ask("E[n]").lambdify()
    point, stride = _RATES | {"lambda": np.linspace(*_SWEPT, points)}, points // (_COMPARED_POINTS - 1)
    return Work(partial(function, point), lambda found: found[::stride], points, True)


def scipy_breakdowns(levels: int, arrival_rate: float) -> float:
    x, (_, mu, f, r) = np.arange(2 * levels).reshape(-1, 2), _RATES.values()
    others = (x[1:, 0], x[:-1, 0], mu), (x[:, 0], x[:, 1], f), (x[:, 1], x[:, 0], r)
    return _scipy_mean(x, (x[:-1], x[1:], arrival_rate), *others)


def scipy_sweep() -> Work:
    def run() -> list[float]:
        return [scipy_breakdowns(_LEVELS, rate) for rate in np.linspace(*_SWEPT, _COMPARED_POINTS)]

    run()
    return Work(run, itself, _COMPARED_POINTS, True)


def our_tandem(side: int) -> Work:
    sq = with_scipy()
    sq.Queue.in_doubles(**_tandem(20))  # another size warms up, since a solved chain is remembered
    return Work(lambda: sq.Queue.in_doubles(**_tandem(side))["E[n]"], itself)


def _tandem_moves(x: np.ndarray) -> tuple[tuple[np.ndarray, np.ndarray, float], ...]:
    return (x[:-1], x[1:], 1), (x[1:, :-1], x[:-1, 1:], 1.01), (x[:, 1:], x[:, :-1], 1.02)


def scipy_tandem(side: int) -> Work:
    import scipy.sparse.linalg  # noqa: F401

    x = np.arange(side**2).reshape(side, side)
    return Work(partial(_scipy_mean, x, *_tandem_moves(x)), itself, repeats=True)


def our_transient(side: int) -> Work:
    sq = with_scipy()
    return Work(lambda: float(sq.Queue(**_tandem(side)).ask(f"E[n at time {_TIME}]")), itself)


def scipy_transient(side: int) -> Work:
    from scipy.sparse.linalg import expm_multiply

    x = np.arange(side**2).reshape(side, side)

    def run() -> float:
        return expm_multiply(_flows(x, *_tandem_moves(x)).T * _TIME, x.ravel() // side * 1.0)[0]

    return Work(run, itself)


def our_fraction(room: int) -> Work:
    sq = with_scipy()
    return Work(lambda: sq.Queue(**_breakdowns(room)).ask("E[n]").expand(), lambda x: float(x.subs(_RATES)))


def storm_fraction(room: int) -> Work:
    """The mean number as a ratio of two rewards, over one cycle of the jump chain."""
    import stormpy

    def run() -> Any:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "queue.pm")).write_text(_PRISM.format(room=room))
            program = stormpy.parse_prism_program(str(path))
        wanted = ";".join(f'R{{"{name}"}}=? [F moved & n=0 & up]' for name in ("customers", "time"))
        properties = stormpy.parse_properties(wanted, program)
        model = stormpy.build_model[stormpy.RationalFunction](program, properties)
        above, below = (
            stormpy.model_checking(model, x, only_initial_states=True)[model.initial_states[0]]
            for x in properties
        )
        return above / below

    def answer(fraction: Any) -> float:
        values = _RATES | {"a": _RATES["lambda"]}
        return float(
            fraction.evaluate(
                {
                    x: stormpy.RationalFunctionCoefficient(str(values[x.name]))
                    for x in fraction.gather_variables()
                }
            )
        )

    return Work(run, answer)


def tandem_races() -> Iterator[Race]:
    for side in (32, 317):
        name = f"`in_doubles`, two stations, {side**2:,} states"
        yield Race(name, partial(our_tandem, side), {"SciPy": partial(scipy_tandem, side)}, 1)


def event_races() -> Iterator[Race]:
    yield Race("Sweep of M/M/1 with breakdowns, per point", our_sweep, {"SciPy": scipy_sweep}, 1000)
    name = f"The mean at the time {_TIME}, two stations, {317**2:,} states"
    yield Race(name, partial(our_transient, 317), {"SciPy": partial(scipy_transient, 317)}, 1)


def fraction_races() -> Iterator[Race]:
    for room in (1, 3, 6, 8):
        name = f"M/M/1/{room} with breakdowns as one fraction in four rates"
        rival, referee = partial(storm_fraction, room), partial(scipy_breakdowns, room + 1, _RATES["lambda"])
        yield Race(name, partial(our_fraction, room), {"Storm": rival}, 1, referee=referee)


def proven_mean(queue: dict[str, Any]) -> Work:
    sq = with_scipy()
    return Work(lambda: float(sq.Queue(**queue).ask("E[n]")))


_MANY_SERVERS = _events(("n >= 0", 9900, "n += 1"), ("n >= 1", "min(n, 10000)", "n -= 1"))
BUDGETS: dict[str, tuple[SetUp, float]] = {
    "`Queue`, M/M/10000, proven digits": (
        partial(proven_mean, {"state": {"n": "0.."}, "events": _MANY_SERVERS}),
        10,
    ),
    "`Queue`, two stations, 100,489 states, proven digits": (partial(proven_mean, _tandem(317)), 10),
}
