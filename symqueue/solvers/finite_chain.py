"""The stationary law and the total rewards of a large sparse chain, with proven error bounds."""

import math
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from flint import arb, fmpq

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, inexact, is_exact, precision, sign, working_bits
from symqueue.arithmetic.doubles import NotVectorised, Rough
from symqueue.basics.errors import InputError, PrecisionError
from symqueue.basics.progress import pulse
from symqueue.solvers.sparse import Sparse, Tabled

State = TypeVar("State", bound=Hashable)
_MOST_EXACT_STATES = 130
_WIDEST_FACTORISED, _MOST_ITERATIONS, _TICKS = 700, 1000, 1000
_ROUNDS_IN_DOUBLES, _LIKELY = 3, 1e-8
_FEW_UPDATES, _MOST_UPDATES = 200_000, 40_000_000  # in an elimination
_SLACK_BITS = 8  # of the working precision, which rounding takes from a residual


def stationary(
    start: State, moves_from: Callable[[State], Iterable[tuple[State, Ball]]]
) -> dict[State, Ball]:
    """The law on the states that can be reached from `start`, all of which must lead back to it."""
    index, states = {start: 0}, [start]
    moves = _Moves([], [], [])
    for i, state in enumerate(states):
        for target, rate in moves_from(state):
            if target != state and not rate == 0:
                if (j := index.setdefault(target, len(states))) == len(states):
                    states.append(target)
                moves.sources.append(i)
                moves.targets.append(j)
                moves.rates.append(rate)
    is_small = len(states) <= _MOST_EXACT_STATES and all(map(is_exact, moves.rates))
    weights = (_exactly if is_small else _by_refinement)(len(states), moves)
    total = sum(weights)
    return {state: weight / total for state, weight in zip(states, weights, strict=True)}


class _Moves(NamedTuple):
    sources: list[int]
    targets: list[int]
    rates: list[Ball]


def _exactly(size: int, moves: _Moves) -> list[Ball]:
    inflows = [[fmpq(0)] * size for _ in range(size)]
    for i, j, rate in zip(*moves, strict=True):
        inflows[j][i] += rate
        inflows[i][i] -= rate
    inflows[0] = [fmpq(1)] * size
    return balls.solve(
        balls.matrix(inflows), balls.matrix([[fmpq(int(i == 0))] for i in range(size)])
    ).entries()


def _direct(matrix: Any, order: str = "MMD_AT_PLUS_A") -> Callable[[Any], Any]:
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), order, diag_pivot_thresh=0, options={"SymmetricMode": True}).solve


def _iterative(matrix: Any) -> Callable[[Any], Any]:
    """BiCGSTAB with Gauss–Seidel sweeps, and a factorisation only where that fails."""
    from scipy.sparse import tril, triu
    from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

    forward, back = (_direct(part(matrix), "NATURAL") for part in (tril, triu))
    diagonal, factorised = matrix.diagonal(), cache(partial(_direct, matrix))
    sweeps = LinearOperator(matrix.shape, lambda right: back(diagonal * forward(right)))

    def solve(right: Any) -> Any:
        pulse()
        found, has_failed = bicgstab(matrix, right, rtol=1e-8, maxiter=_MOST_ITERATIONS, M=sweeps)
        if has_failed < 0:  # it broke down, as it may on a sparse right side
            found, has_failed = gmres(matrix, right, rtol=1e-8, maxiter=_MOST_ITERATIONS // 20, M=sweeps)
        return factorised()(right) if has_failed else found

    return solve


def _likely_state(inflows: Any, scale: float, is_wide: bool) -> int:
    """By inverse iteration or, where that costs too much, by the law after many ticks."""
    from scipy.sparse import identity

    law = np.ones(inflows.shape[0])
    if not is_wide:
        return int(np.abs(_direct(1e-12 * scale * identity(len(law)) - inflows)(law)).argmax())
    for _ in range(_TICKS):
        law += inflows @ law / scale
    return int(law.argmax())


def _anchored(
    size: int, sources: Any, targets: Any, rates: Any, anchor: int | None = None
) -> tuple[int, float, Callable[[Any], Any]]:
    """A state whose weight stays fixed, a rate above all, and the change that undoes an imbalance."""
    import scipy.sparse

    outflows = np.bincount(sources, rates)
    inflows = scipy.sparse.csc_matrix((rates, (targets, sources)), shape=(size, size))
    inflows = (inflows - scipy.sparse.diags(outflows)).tocsc()
    # States are numbered as they are found, so the longest move forward shows how a factorisation fills in.
    scale, is_wide = 2 * outflows.max(), (targets - sources).max() > _WIDEST_FACTORISED
    if anchor is None:
        anchor = _likely_state(inflows, scale, is_wide)  # it keeps the equations well conditioned
    others = np.delete(np.arange(size), anchor)
    solve = (_iterative if is_wide else _direct)(-inflows[others][:, others])
    return anchor, scale, lambda right: np.insert(solve(np.delete(right, anchor)), anchor, 0)


def stationary_in_doubles(
    start: int, sources: Any, targets: Any, rates: Any, is_wrong: Any
) -> tuple[np.ndarray, Rough]:
    """The states that `start` reaches, and their law. They must all lead back, and none be marked wrong."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import breadth_first_order

    graph = csr_matrix((rates, (sources, targets)), (len(is_wrong),) * 2)
    states, back = (breadth_first_order(g, start, return_predecessors=False) for g in (graph, graph.T))
    if (size := len(states)) == 1 or is_wrong[states].any() or not np.isin(states, back).all():
        raise NotVectorised
    numbers = np.full(len(is_wrong), -1)
    numbers[states] = np.arange(size)
    is_kept = (numbers[sources] >= 0) & (sources != targets)
    sources, targets, rates = numbers[sources[is_kept]], numbers[targets[is_kept]], rates[is_kept]
    with suppress(RuntimeError):  # an unlikely start may make the equations singular in doubles
        if (law := _in_doubles(size, sources, targets, rates, 0)).value[
            0
        ] > _LIKELY and law.error.sum() < 1e-13:
            return states, law
    with suppress(RuntimeError):
        return states, _in_doubles(size, sources, targets, rates, None)
    raise NotVectorised


def _in_doubles(size: int, sources: Any, targets: Any, rates: Any, anchor: int | None) -> Rough:
    anchor, _, corrections = _anchored(size, sources, targets, rates, anchor)
    weights = 1.0 * (np.arange(size) == anchor)
    for _ in range(_ROUNDS_IN_DOUBLES):
        # The leading halves of the flows add up without rounding, which would upset the balance.
        flows = weights[sources] * rates
        leading = (big := flows * (2.0**27 + 1)) - (big - flows)
        nets = (
            np.bincount(targets, x, size) - np.bincount(sources, x, size) for x in (leading, flows - leading)
        )
        weights += (step := corrections(sum(nets)))
    total = weights.sum()
    return Rough(weights / total, 4 * (abs(step) + abs(weights * abs(step).sum() / total)) / abs(total))


def _by_refinement(size: int, moves: _Moves) -> list[Ball]:
    """One state's weight is fixed at 1; the others are corrected through solutions in doubles."""
    if size == 1:
        return [arb(1)]
    sources, targets, rates = np.array(moves.sources), np.array(moves.targets), Tabled.of(moves.rates)
    anchor, scale, corrections = _anchored(size, sources, targets, rates.doubles)

    def balance() -> Callable[[Any], Any]:
        flows, leaving = rates.mapped(inexact).array(), np.full(size, arb(0))
        np.add.at(leaving, sources, -flows)

        def imbalance(weights: Any) -> Any:
            found = weights * leaving
            np.add.at(found, targets, weights[sources] * flows)
            found[anchor] = arb(0)
            return found

        return imbalance

    first = np.where(np.arange(size) == anchor, arb(1), arb(0))
    return list(_refined(balance, 0, first, corrections, scale))


def _refined(
    product: Callable[[], Callable[[Any], Any]],
    right: Any,
    first: Any,
    corrections: Callable[[Any], Any],
    scale: float,
) -> Any:
    """The x with A x + right = 0 that keeps the entries of `first` other than 0.

    A has no negative entry off its diagonal. So a vector v ≥ 0 with A v ≤ -1/2 bounds its inverse.
    `product` gives the function x → A x at the working precision, and `corrections` undoes it in doubles.
    """
    bound, is_free = corrections(np.ones(len(first))), first == 0
    lost_bits = min(64, abs(math.frexp(scale * bound.sum())[1]))
    with precision((asked := working_bits()) + lost_bits):
        times, found, previous = product(), first, arb("inf")
        if not ((bound >= 0).all() and (times(bound.astype(object))[is_free] < -0.5).all()):
            raise PrecisionError("the rates of this chain differ too widely for its sparse solver")
        enough = scale * arb(2) ** (_SLACK_BITS - working_bits())
        while True:
            pulse()
            residual = times(found) + right
            largest = max(map(arb.abs_upper, residual))
            if not 0 < 16 * largest < previous or (largest < enough and previous.is_finite()):
                break
            steps, previous = corrections((residual / largest).astype(float)), largest
            found = np.fromiter(map(arb.mid, found + steps.astype(object) * largest), object)
        if not largest < scale * arb(2) ** (-asked // 2):
            raise PrecisionError("the rates of this chain differ too widely for its sparse solver")
        return found + bound.astype(object) * arb(0, 2 * largest)


def total_reward(matrix: Sparse, rewards: Tabled) -> Ball:
    """The first entry of the x with A x + rewards = 0, for the rates A of a chain that ends."""
    if len(matrix.rows) < _FEW_UPDATES and (found := _eliminated(matrix, rewards, _FEW_UPDATES)) is not None:
        return found
    doubles = -matrix.with_entries(matrix.entries.doubles)
    size = max(abs(inexact(x)).upper() for x in rewards.table)

    def product() -> Callable[[Any], Any]:
        order = np.argsort(matrix.rows, kind="stable")
        rates, columns = matrix.entries.mapped(inexact).array()[order], matrix.columns[order]
        firsts = np.searchsorted(matrix.rows[order], np.arange(matrix.size))
        return lambda x: np.add.reduceat(rates * x[columns], firsts)

    try:
        solve = (_iterative if (matrix.columns - matrix.rows).max() > _WIDEST_FACTORISED else _direct)(
            doubles
        )
        right, first = rewards.mapped(lambda x: x / size).array(), np.full(matrix.size, arb(0))
        return _refined(product, right, first, solve, doubles.diagonal().max())[0] * size
    except (PrecisionError, RuntimeError):  # the end is so rare that the equations are singular in doubles
        if (found := _eliminated(matrix, rewards, _MOST_UPDATES)) is None:
            raise PrecisionError(
                "this value is infinite, or the target is too rare for so large a chain"
            ) from None
        return found


def _eliminated(matrix: Sparse, rewards: Tabled, most: int) -> Ball | None:
    """The states go one by one, from the last. None if that takes more than so many updates."""
    if matrix.size > _MOST_EXACT_STATES:
        matrix = Sparse(matrix.size, matrix.rows, matrix.columns, matrix.entries.mapped(inexact))
    rows, right = matrix.by_rows(), list(rewards.array())
    users: list[set[int]] = [set() for _ in rows]
    for i, row in enumerate(rows):
        for j in row:
            users[j].add(i)
    for k in reversed(range(matrix.size)):
        pulse()
        row, earlier = rows.pop(), [i for i in users.pop() if i < k]
        if sign(pivot := -row.pop(k, 0)) <= 0:
            raise InputError("this expectation is infinite")
        if (most := most - len(earlier) * len(row)) < 0:
            return None
        for i in earlier:
            share = rows[i].pop(k) / pivot
            right[i] += share * right[k]
            for j, rate in row.items():
                rows[i][j] = rows[i].get(j, 0) + share * rate
                users[j].add(i)
    return right[0] / pivot
