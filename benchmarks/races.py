"""symqueue beside its peers, on the same queues. Each function sets one contender up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import peers
import queues
from timing import SetUp, Work, symqueue

PEERS = {"most-queue": peers.most_queue, "BuTools": peers.butools}
_SWEPT = {
    "M/MMPP/1": (0.05 * float(queues.SATURATING_RATE), 0.99 * float(queues.SATURATING_RATE)),
    "MMPP/M/1": (0.1, 5.4),
}
_COMPARED_POINTS = 201


@dataclass(frozen=True)
class Race:
    """Ours should be `target` times faster than the fastest rival, and agree with each to `digits`.

    A `referee` gives the answer by yet another route, for a race whose rival may not finish.
    """

    name: str
    ours: SetUp
    rivals: dict[str, SetUp]
    target: float | None
    digits: int = 9
    referee: Callable[[], Any] | None = None


def itself(outcome: Any) -> Any:
    return outcome


def _dense_queue(states: int) -> Any:
    sq = symqueue()
    return sq.MMPP_G_1(sq.Chain.dense(states), [f"lambda_{i}" for i in range(states)], "exponential(mu)")


def our_formula(states: int, expands: bool) -> Work:
    symqueue()

    def run() -> Any:
        wait = _dense_queue(states).mean_wait()
        return wait.expand() if expands else wait

    return Work(run, lambda wait: wait.lambdify("numpy")(queues.symbol_values(states)))


def sympy_formula(states: int) -> Work:
    def answer(wait: Any) -> float:
        point = queues.symbol_values(states)
        empty = _dense_queue(states).subs(point).empty_probabilities().evalf(30)
        point |= {f"p_{i}": p for i, p in enumerate(empty)}
        return float(wait.subs({s: point[s.name] for s in wait.free_symbols}))

    import sympy  # noqa: F401  (imports are not timed)

    return Work(partial(peers.plain_sympy_mean_wait, states), answer)


def wait_by_butools(states: int) -> float:
    point, indices = queues.symbol_values(states), range(states)
    moves = np.array([[point.get(f"q_{i}{j}", 0) for j in indices] for i in indices])
    generator, rates = moves - np.diag(moves.sum(axis=1)), np.array([point[f"lambda_{i}"] for i in indices])
    law = np.linalg.solve(np.vstack([np.ones(states), generator.T[1:]]), np.eye(states)[0])
    number = peers.butools()(*queues.blocks_modulated(generator, rates, np.full(states, point["mu"])))
    return number / (law @ rates) - 1 / point["mu"]


def our_sweep(kind: str, points: int = 1_000_001) -> Work:
    sq, values = symqueue(), np.linspace(*_SWEPT[kind], points)
    if kind == "M/MMPP/1":
        queue = sq.M_MMPP_1("lambda", ["mu_S", "mu_F"], sq.Chain.two_state("p_SF", "p_FS"))
        chance = float(queues.SWITCH)
        point = {"lambda": values, "mu_S": queues.SLOW, "mu_F": queues.FAST, "p_SF": chance, "p_FS": chance}
    else:
        queue = sq.MMPP_G_1(sq.Chain.two_state(), ["lambda_0", "lambda_1"], "exponential(mu)")
        point = {**queues.FIRST_EXAMPLE, "lambda_1": values}
    function = queue.mean_number().lambdify("numpy")
    return Work(
        lambda: function(point), lambda found: found[:: points // (_COMPARED_POINTS - 1)], points, True
    )


def peer_sweep(peer: str, kind: str) -> Work:
    solve, values = PEERS[peer](), np.linspace(*_SWEPT[kind], _COMPARED_POINTS)
    blocks = queues.slow_fast_blocks if kind == "M/MMPP/1" else queues.first_example_blocks
    return Work(lambda: [solve(*blocks(value)) for value in values], itself, len(values), True)


def our_solve(kind: str, states: int, exactly: bool = False) -> Work:
    sq, is_in_turn = symqueue(), kind == "M/MMPP/1"
    model = sq.M_MMPP_1 if is_in_turn else sq.Modulated_M_M_1
    arguments = (queues.served_in_turn if is_in_turn else queues.modulated)(states)
    if exactly:
        float(
            model(*(queues.served_in_turn if is_in_turn else queues.modulated)(8)).mean_number()
        )  # warms up
        return Work(lambda: float(model(*arguments).mean_number()), itself, repeats=True)
    return Work(lambda: model.in_doubles(*arguments)["mean_number"], itself, repeats=True)


def peer_solve(peer: str, kind: str, states: int) -> Work:
    solve, is_in_turn = PEERS[peer](), kind == "M/MMPP/1"
    arguments = (queues.served_in_turn if is_in_turn else queues.modulated)(states)
    blocks: Any = queues.blocks_in_turn if is_in_turn else queues.blocks_modulated
    return Work(lambda: solve(*blocks(*arguments)), itself, repeats=True)


def our_erlang(states: int, batches: bool) -> Work:
    sq, matrices = symqueue(), queues.erlang_input(states, batches)
    model, *arguments = (
        (sq.BMAP_G_1, matrices) if batches else (sq.MMPP_G_1, sum(matrices), matrices[1].diagonal())
    )
    return Work(lambda: model.in_doubles(*arguments, queues.ERLANG)["mean_number"], itself, repeats=True)


def peer_erlang(states: int, batches: bool) -> Work:
    return Work(
        partial(peers.most_queue_erlang(), queues.erlang_input(states, batches)), itself, repeats=True
    )


def our_digits(states: int, digits: int) -> Work:
    sq, arguments = symqueue(), queues.exact_queue(states)
    return Work(lambda: sq.M_MMPP_1(*arguments).mean_number().evalf(digits), str)


def mpmath_digits(censor: Callable[..., Any], states: int, digits: int) -> Work:
    symqueue()
    return Work(partial(peers.mpmath_mean_number, censor, *queues.exact_queue(states), digits), itself)


def our_simulation(customers: int) -> Work:
    sq = symqueue()
    run = partial(sq.simulate, sq.M_G_1(0.8, "exponential(1)"), "mean_wait", customers=customers)
    return Work(run, lambda rows: rows["mean_wait"].estimate)


def ciw_simulation(customers: int) -> Work:
    return Work(partial(peers.ciw_mean_wait(), customers), itself)


def formula_races() -> Iterator[Race]:
    for states in (2, 3):
        rival = {"plain SymPy": partial(sympy_formula, states)}
        for form in ("", ", expanded"):
            ours, referee = partial(our_formula, states, bool(form)), partial(wait_by_butools, states)
            yield Race(f"Symbolic mean wait, {states} states{form}", ours, rival, 100, referee=referee)
    for kind in _SWEPT:
        rivals = {peer: partial(peer_sweep, peer, kind) for peer in PEERS}
        yield Race(f"Sweep of two-state {kind}, per point", partial(our_sweep, kind), rivals, 1000)


def _solve_races(exactly: bool) -> Iterator[Race]:
    way, target = ("`float`", 1 / 2) if exactly else ("`in_doubles`", 1)
    for kind in ("M/MMPP/1", "modulated M/M/1"):
        for states in (10, 50, 200):
            rivals = {peer: partial(peer_solve, peer, kind, states) for peer in PEERS}
            yield Race(
                f"{way}, {kind}, {states} states", partial(our_solve, kind, states, exactly), rivals, target
            )


proven_races = partial(_solve_races, exactly=True)


def double_races() -> Iterator[Race]:
    yield from _solve_races(exactly=False)
    for kind, sizes in {"MMPP/E₂/1": (10, 50, 200), "BMAP/E₂/1": (2, 5)}.items():
        for states in sizes:
            ours, rival = (partial(work, states, kind[0] == "B") for work in (our_erlang, peer_erlang))
            yield Race(f"`in_doubles`, {kind}, {states} states", ours, {"most-queue": rival}, 1)


def digit_races() -> Iterator[Race]:
    for method, censor in (
        ("cyclic reduction", peers.reduced_in_mpmath),
        ("our refinement", peers.refined_in_mpmath),
    ):
        rival = {f"{method} on mpmath matrices": partial(mpmath_digits, censor, 50, 50)}
        yield Race("50 digits at 50 states", partial(our_digits, 50, 50), rival, 50, digits=49)
    rival = {"Ciw": partial(ciw_simulation, 200_000)}
    yield Race("Simulation of M/M/1, 200,000 customers", partial(our_simulation, 200_000), rival, 1, digits=1)


def near_saturation() -> Iterator[tuple[str, Any]]:
    """Each tool's mean number at load 1 - 10⁻¹², or its error."""
    sq, rate, chance = symqueue(), queues.NEARLY_SATURATING_RATE, queues.SWITCH
    queue = sq.M_MMPP_1(rate, [queues.SLOW, queues.FAST], sq.Chain.two_state(chance, chance))
    yield "symqueue, asked for 50 digits", str(queue.mean_number().evalf(50))
    for name, peer in PEERS.items():
        try:
            yield name, peer()(*queues.slow_fast_blocks(float(rate)))
        except ValueError as error:
            yield name, error
