"""The states that a level chain reaches: finitely many below a boundary, and whole phases above it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from math import gcd

import sympy as sp

from symqueue.methods.levels.level_chain import LevelChain, State

Masks = Iterable[tuple[int, int]]  # levels, each with a set of phases as the bits of a number
_LONGEST_DETOUR = 150


class Layout:
    """For a chain without batches. A phase that gets only so high lies wholly below `boundary`."""

    def __init__(self, chain: LevelChain) -> None:
        self.chain, size = chain, len(chain.phases)
        floors = [move.step + 1 for moves in chain.table.values() for move in moves if move.resets]
        least = max(chain.boundary, chain.start[0], *floors)
        # A way that climbs by `size` jumps meets some phase twice, so it can be repeated to any height.
        # To come down in a given phase, it may first have to climb by about the square of that.
        self._high = least + chain.longest_jump * (size + 1)
        self._top = self._high + chain.longest_jump * (size + 1 + min(size**2, _LONGEST_DETOUR))
        self._reached = self._explored(self._ahead)
        heights = {i: n for n, mask in enumerate(self._reached) for i in _bits(mask)}
        self.upper = sorted(i for i, height in heights.items() if height >= self._high)
        self.boundary = max([least, *(height + 1 for height in heights.values() if height < self._high)])
        self.lower = [(n, i) for n in range(self.boundary) for i in _bits(self._reached[n])]

    def has(self, state: State) -> bool:
        """Whether the state has an unknown probability. Above the boundary, that may yet be 0."""
        n, i = state
        return i in self.upper if n >= self.boundary else n >= 0 and bool(self._reached[n] >> i & 1)

    def first_level(self, phase: int) -> int:
        """From this level on, an upper phase has all its states."""
        return 1 + max(n for n in range(-1, self.boundary) if not self.has((n, phase)))

    def period(self, phase: int) -> tuple[int, int]:
        """The spacing of the levels that an upper phase reaches above the boundary, and the first of them."""
        levels = [n for n in range(self.boundary, self._top + 1) if self._reached[n] >> phase & 1]
        return gcd(*(n - levels[0] for n in levels)), levels[0]

    @cached_property
    def trap(self) -> State | None:
        """The lowest state that never leads back to the start."""
        returning = self._explored(self._behind)
        levels = range(self.boundary + 1)
        return next(((n, i) for n in levels for i in _bits(self._reached[n] & ~returning[n])), None)

    @cached_property
    def rates(self) -> list[sp.Expr]:
        """Those with symbols. If one of them becomes 0, other states may be reached."""
        states = (*self.lower, *((self.boundary, i) for i in self.upper))
        rates = dict.fromkeys(move.rate for state in states for move in self.chain.moves(state))
        return list(dict.fromkeys(rate.as_coeff_Mul()[1] for rate in rates if not rate.is_number))

    def _explored(self, neighbours: Callable[[State], Masks]) -> list[int]:
        seen, pending = [0] * (self._top + 1), [self.chain.start]
        seen[pending[0][0]] = 1 << pending[0][1]
        for state in pending:
            for n, mask in neighbours(state):
                if 0 <= n <= self._top and (new := mask & ~seen[n]):
                    seen[n] |= new
                    pending += [(n, i) for i in _bits(new)]
        return seen

    @cached_property
    def _targets(self) -> dict[State, dict[tuple[int, bool], int]]:
        found: dict[State, dict[tuple[int, bool], int]] = defaultdict(lambda: defaultdict(int))
        for state, moves in self.chain.table.items():
            masks = found[state]
            for move in moves:
                masks[move.step, move.resets] |= 1 << move.target
        return found

    @cached_property
    def _sources(self) -> dict[int, dict[tuple[int, bool], dict[int, int]]]:
        """By the target phase, the kind of move and the level that it starts from."""
        found: dict[int, dict[tuple[int, bool], dict[int, int]]] = defaultdict(lambda: defaultdict(dict))
        for (n, i), moves in self.chain.table.items():
            for move in moves:
                masks = found[move.target][move.step, move.resets]
                masks[n] = masks.get(n, 0) | 1 << i
        return found

    def _ahead(self, state: State) -> Masks:
        n, i = state
        for (step, resets), mask in self._targets[min(n, self.chain.boundary), i].items():
            yield step if resets else n + step, mask

    def _behind(self, state: State) -> Masks:
        n, j = state
        for (step, resets), masks in self._sources[j].items():
            for level in range(self._top + 1 if step == n else 0) if resets else [n - step]:
                yield level, masks.get(min(level, self.chain.boundary), 0)


def _bits(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1
