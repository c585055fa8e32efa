"""Signs of polynomials, by substitutions that map the admissible region into the positive orthant.

Each substitution covers at least the region that one constraint allows. When the polynomial ends up with
coefficients of one sign, it has that sign on the whole region.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

from flint import fmpq_mpoly_ctx

from symqueue.arithmetic.algebra import Polynomial, at_ratio, by_power, variables_of
from symqueue.checking.clock import Clock

_DEEPEST = 5
_MOST_TERMS = 20_000
_MOST_NODES = 600


@dataclass(frozen=True)
class Constraint:
    """polynomial > 0 if it is `strict`, and otherwise polynomial ≥ 0."""

    polynomial: Polynomial
    strict: bool


@dataclass(frozen=True)
class Move:
    """Variable `index` becomes above / below. `below` is positive, and the new variables are not negative."""

    index: int
    above: Polynomial
    below: Polynomial
    positive: tuple[Polynomial, ...] = ()
    spare: int | None = None

    def applied(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial after the move, times a power of `below`."""
        return at_ratio(polynomial, self.index, self.above, self.below)[0]


@dataclass(frozen=True)
class Certificate:
    """After `moves`, and times the sum of the variables to the power `lift`, the polynomial is `final`."""

    sign: int
    strict: bool
    moves: tuple[Move, ...]
    final: Polynomial
    lift: int = 0


@dataclass(frozen=True)
class _State:
    goal: Polynomial
    constraints: tuple[Constraint, ...]
    orthant: frozenset[int]
    moves: tuple[Move, ...] = ()

    def evident_sign(self, polynomial: Polynomial) -> int | None:
        """1 or -1 if every term has that weak sign, and 0 for the zero polynomial."""
        signs = {c > 0 for c in polynomial.coeffs()}
        if len(signs) != 1:
            return None if signs else 0
        free = variables_of(polynomial) - self.orthant
        if free and any(powers[i] % 2 for powers in polynomial.monoms() for i in free):
            return None
        return 1 if signs.pop() else -1

    def never_zero(self, polynomial: Polynomial) -> bool:
        """For an evident sign: whether some term survives wherever the strict constraints hold."""
        terms = _supports(polynomial)
        known = [
            _supports(c.polynomial)
            for c in self.constraints
            if c.strict and self.evident_sign(c.polynomial) == 1
        ]
        # A strict constraint keeps at least one of its terms away from 0, and so all that term's variables.
        sure = frozenset().union(*(frozenset.intersection(*options) for options in known))
        open_choices = [options for options in known if not any(option <= sure for option in options)]
        cases = list(islice(product(*open_choices), 513))
        alive = [sure.union(*case) for case in cases] if len(cases) <= 512 else [sure]
        return all(any(term <= variables for term in terms) for variables in alive)

    def after(self, move: Move) -> "_State":
        moved = [Constraint(move.applied(c.polynomial), c.strict) for c in self.constraints]
        if move.index in self.orthant:
            moved.append(Constraint(move.above, False))
        moved += [Constraint(p, True) for p in move.positive]
        orthant = self.orthant | {move.index} | ({move.spare} if move.spare is not None else set())
        return _State(move.applied(self.goal), tuple(moved), orthant, (*self.moves, move))


def _supports(polynomial: Polynomial) -> set[frozenset[int]]:
    return {frozenset(i for i, k in enumerate(powers) if k) for powers in polynomial.monoms()}


class Orthant:
    """Proves signs under fixed constraints. Its ring has spare variables after those of the caller's ring."""

    def __init__(self, ring: Any, constraints: Sequence[Constraint], clock: Clock) -> None:
        self.size, self.clock = ring.nvars(), clock
        self.ring = fmpq_mpoly_ctx.get(("x", self.size + _DEEPEST), "lex")
        state = _State(
            self.ring.constant(0),
            tuple(Constraint(self._lifted(c.polynomial), c.strict) for c in constraints),
            frozenset(),
        )
        for index in range(self.size):
            if move := self._shift(state, index):
                state = state.after(move)
        self._start = state

    def _lifted(self, polynomial: Polynomial) -> Polynomial:
        return self.ring.from_dict({(*powers, *(0,) * _DEEPEST): c for powers, c in polynomial.terms()})

    def _shift(self, state: _State, index: int) -> Move | None:
        """Measure a variable from its tightest constant bound, a lower one if it has any."""
        bounds = []
        for constraint in state.constraints:
            if variables_of(constraint.polynomial) == {index} and constraint.polynomial.total_degree() == 1:
                constant, slope = (p.leading_coefficient() for p in by_power(constraint.polynomial, index))
                bounds.append((slope > 0, -constant / abs(slope)))
        if not bounds:
            return None
        is_lower, offset = max(bounds)
        x = self.ring.gens()[index]
        return Move(index, (x + offset) if is_lower else -(x + offset), self.ring.constant(1))

    def _shifted(self, polynomial: Polynomial) -> Polynomial:
        goal = self._lifted(polynomial)
        for move in self._start.moves:
            goal = move.applied(goal)
        return goal

    def evident(self, polynomial: Polynomial) -> Certificate | None:
        """A proof that needs no search."""
        return self._certificate(replace(self._start, goal=self._shifted(polynomial)))

    def sign(self, polynomial: Polynomial) -> Certificate | None:
        """The shortest proof found, and a strict one if there is one nearby."""
        goal = self._shifted(polynomial)
        layer, weak = [replace(self._start, goal=goal)], None
        for depth in range(_DEEPEST + 1):
            for state in layer:
                found = self._certificate(state)
                if found and found.strict:
                    return found
                weak = weak or found
            if depth == _DEEPEST or (weak and depth > len(weak.moves) - len(self._start.moves)):
                break
            children = (child for state in layer for child in self._children(state, self.size + depth))
            layer = sorted(islice(children, _MOST_NODES // _DEEPEST), key=_disorder)
        return weak or self._by_polya(replace(self._start, goal=goal))

    def _certificate(self, state: _State) -> Certificate | None:
        sign = state.evident_sign(state.goal)
        if not sign:
            return None
        return Certificate(sign, state.never_zero(state.goal), state.moves, state.goal)

    def _by_polya(self, state: _State) -> Certificate | None:
        """A positive form gets positive coefficients when multiplied often enough by the sum of its
        variables.
        """
        variables = variables_of(state.goal)
        if len(variables) > 4 or not variables <= state.orthant:
            return None
        total = sum((self.ring.gens()[i] for i in variables), self.ring.constant(0))
        is_form = len({sum(powers) for powers in state.goal.monoms()}) == 1
        for lift in range(1, 13):
            state = replace(state, goal=state.goal * (total if is_form else total + 1))
            if found := self._certificate(state):
                return replace(found, lift=lift)
        return None

    def _children(self, state: _State, spare: int) -> Iterator[_State]:
        involved = variables_of(state.goal)
        for constraint in state.constraints:
            if state.evident_sign(constraint.polynomial) is not None:
                continue
            for index in sorted(involved & variables_of(constraint.polynomial)):
                self.clock.tick()
                if (
                    constraint.polynomial.degrees()[index] == 1
                    and (move := self._move(state, constraint, index, spare))
                    and (
                        len(state.goal) * len(move.above + move.below) ** state.goal.degrees()[index]
                        < 50 * _MOST_TERMS
                    )
                ):
                    yield state.after(move)

    def _move(self, state: _State, constraint: Constraint, index: int, spare: int) -> Move | None:
        """Solve slope · x + constant ≥ 0 for x."""
        constant, slope = by_power(constraint.polynomial, index)
        direction = state.evident_sign(slope)
        if not direction or not state.never_zero(slope):
            return None
        x, y = self.ring.gens()[index], self.ring.gens()[spare]
        if direction < 0 and index in state.orthant:  # between 0 and a bound: a weighted mean of the two
            positive = (x + y, y) if constraint.strict else (x + y,)
            return Move(index, constant * x, -slope * (x + y), positive, spare)
        return Move(index, direction * (x - constant), direction * slope, (x,) * constraint.strict)


def _disorder(state: _State) -> float:
    """The share of terms in the minority sign; searching where it is small finds proofs sooner."""
    positive = sum(c > 0 for c in state.goal.coeffs())
    return min(positive, len(state.goal) - positive) / max(1, len(state.goal))
