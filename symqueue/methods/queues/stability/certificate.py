"""That an average exists, by Foster's criterion, and from which level on the queue drifts back."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import sympy as sp
from flint import fmpq

from symqueue.basics.errors import UnstableError
from symqueue.events.exploring import Stepper, explored
from symqueue.events.mistakes import first_cap
from symqueue.events.rules import Rules
from symqueue.methods.queues.stability.foster import Lyapunov, Shape, Unfit
from symqueue.methods.queues.stability.growth import growth_of
from symqueue.methods.queues.stability.local_values import NotShown, fraction
from symqueue.methods.queues.stability.partition import Partition

_DEPTHS = {1: (0, 2), 2: (0, 1, 3, 7, 16), 3: (0, 1, 3)}  # by the number of counts
_HIGHEST_DEGREE, _MOST_PIECES = 7, 300
_STATES_TRIED, _SPARE_LEVELS = 10_000, 24
_FARTHEST = 2**40
_WIDER = fmpq(1001, 1000)  # a base this much larger outgrows any power


def tail_start(rules: Rules, value: sp.Expr, least: int, most: int) -> int:
    """A level between those two beyond which a Lyapunov function falls, fast enough for the mean of `value`.

    Raises `NotShown` if none is found, or `UnstableError` if one rises.
    """
    every = tuple(range(len(rules.unbounded)))
    # With bounded or drawn jumps, these show a tail that is at most geometric, so all moments are finite.
    light = (Shape(every, 1, 0, with_rates=True), Shape(every, 2, 1, with_rates=True))

    def for_power(power: int) -> int:
        degrees = (k for k in (max(power, 1), max(power, 1) + 1) if k <= _HIGHEST_DEGREE)
        return _least_level(rules, (*light, *(Shape(every, k, power) for k in degrees)), least, most)

    if not (level := for_power(0)):
        raise NotShown(f"no Lyapunov function was found whose drift is negative from the level {most:,} on")
    growth = growth_of(rules, value)
    if all(base == 1 for base in growth.bases):
        found = for_power(int(sp.ceiling(growth.power)))
    else:
        bases = tuple(fraction(x) * (_WIDER if x > 1 and growth.power else 1) for x in growth.bases)
        shapes = [Shape(every, 0, 0, bases=len(every) * (max(bases),))]
        # Where only the counts with the base 1 are large, the drift is at most the total rate.
        if len(set(bases)) > 1 and (min(bases) > 1 or _least_level(rules, light, least, most)):
            shapes.insert(0, Shape(tuple(i for i in every if bases[i] > 1), 0, 0, bases=bases))
        found = _least_level(rules, tuple(shapes), least, most)
    if not found:
        raise NotShown("it is stable, but its tail was not shown to fall fast enough for this average")
    return max(level, found)


@lru_cache(maxsize=8)
def _partition(rules: Rules, depth: int) -> Partition:
    return Partition(rules, depth)


@lru_cache(maxsize=64)
def _least_level(rules: Rules, shapes: tuple[Shape, ...], least: int, most: int) -> int:
    """0 if no function of these shapes is found. Finer pieces are tried only if the coarser ones fail."""
    late, size = [], len(rules.unbounded)
    phases = len({zone.source.piece.phase for zone in _partition(rules, 0).zones})
    for depth in (k for k in _DEPTHS.get(size, (0, 1)) if k <= 1 or phases * (k + 1) ** size <= _MOST_PIECES):
        for function in _functions(_partition(rules, depth), shapes):
            if function.holds_from(most):
                if function.holds_from(least):
                    return least
                late.append(function)
        if not late:
            _refuse_unstable(rules)
        elif depth:
            break
    while late and (least := 2 * least) < most:
        if any(function.holds_from(least) for function in late):
            return least
    return most if late else 0


def _functions(partition: Partition, shapes: Iterable[Shape]) -> Iterator[Lyapunov]:
    for shape in shapes:
        try:
            yield Lyapunov(partition, shape)
        except Unfit:
            continue


@lru_cache(maxsize=8)
def _refuse_unstable(rules: Rules) -> None:
    """The queue is transient if a linear function with bounded jumps rises wherever it is large."""
    every = tuple(range(len(rules.unbounded)))
    shapes = (Shape(along, 1, 0, with_rates=True, sign=-1) for along in dict.fromkeys([*zip(every), every]))
    for function in _functions(_partition(rules, 0), shapes):
        places = [rules.unbounded[i] for i in function.shape.along]
        if function.is_unbounded and function.holds_from(_FARTHEST) and not stays_below(rules, places):
            names = " + ".join(rules.variables[i].name for i in places)
            raise UnstableError(f"the queue is unstable: once {names} is large, it grows without bound")


def stays_below(rules: Rules, places: Sequence[int]) -> bool:
    """Whether a short search lists all states, and those variables stay bounded in them."""
    level = first_cap(rules) + _SPARE_LEVELS
    graph = explored(Stepper(rules), level, enough=_STATES_TRIED)
    return graph.is_whole and all(state[i] < level for state in graph.states for i in places)
