"""Chains of M/G/1 type: the level falls by at most one a step, and rises by k - 1 with the block A_k.

G is the least solution of G = Σ A_k G^k. With few states it is found as a least fixed point, so it is
right for a chain that drifts upwards too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import islice, product

import numpy as np
from flint import arb, arb_mat

from symqueue.arithmetic import balls
from symqueue.arithmetic.truncated_series import composed
from symqueue.basics import limits
from symqueue.basics.progress import pulse
from symqueue.solvers.first_passage import as_doubles, identity
from symqueue.solvers.large_passage import refined_passage, tails_of
from symqueue.solvers.least_fixed_point import least_fixed_point
from symqueue.solvers.renewal import renewed

Series = list[arb_mat]


def require_few_states(size: int, most: int = limits.SKIP_FREE_STATES) -> None:
    limits.at_most(size, most, "the number of states of a chain of M/G/1 type")


def _column(matrix: arb_mat) -> arb_mat:
    return arb_mat([[entry] for entry in matrix.entries()])


@dataclass(frozen=True)
class SkipFree:
    """`blocks` may be cut short; `lost` then bounds the mass that each row has lost."""

    blocks: Sequence[arb_mat]
    lost: arb

    @property
    def size(self) -> int:
        return self.blocks[0].nrows()

    def image(self, first: arb_mat, step: arb_mat) -> arb_mat:
        """Σ A_k · first · step^k."""
        return reduce(
            lambda total, term: total * step + term, (block * first for block in reversed(self.blocks))
        )

    def blur(self) -> arb_mat:
        return arb_mat([[arb(0, self.lost)] * self.size] * self.size)

    def _linearised(self, g: arb_mat) -> arb_mat:
        """I less the derivative of the right side, which maps Δ to Σ tail_(j+1) Δ G^j."""
        size, tails, powers = self.size, tails_of(self.blocks, g), [arb_mat(identity(self.size))]
        for _ in tails[2:]:
            powers.append(powers[-1] * g)
        left = arb_mat([t.entries() for t in tails[1:]] or [[0] * size**2]).transpose()
        pairs = (left * arb_mat([p.entries() for p in powers])).tolist()
        cells = list(product(range(size), repeat=2))
        return arb_mat(
            [[int((i, j) == (a, b)) - pairs[i * size + a][b * size + j] for a, b in cells] for i, j in cells]
        )

    @cached_property
    def passage(self) -> arb_mat:
        size = self.size
        if size > limits.SKIP_FREE_STATES:
            require_few_states(size, limits.DEPARTURE_STATES)
            return refined_passage(np.array(list(map(as_doubles, self.blocks))), self.image, self.lost)

        def image(g: list[arb]) -> list[arb]:
            return (tails_of(self.blocks, arb_mat(size, size, g))[0] + self.blur()).entries()

        return arb_mat(
            size, size, least_fixed_point(size**2, image, lambda g: self._linearised(arb_mat(size, size, g)))
        )

    def perturbed(self, order: int, added: arb_mat | None = None) -> Series:
        """The Taylor coefficients in ε of the solution of G = F(G) + ε · added or, with none, G = (1 + ε)
        F(G).

        The blocks that were cut off are not bounded in the derivatives, so the caller adds a margin.
        """
        require_few_states(self.size)
        g = self.passage
        slope, found, values = self._linearised(g), [g], [g]
        for r in range(1, order + 1):
            known = composed(self.blocks, [*found, g * 0])[r]
            source = values[-1] if added is None else added * int(r == 1)
            found.append(arb_mat(self.size, self.size, balls.solve(slope, _column(known + source)).entries()))
            values.append(found[-1] - source)
        return found

    def by_steps(self, most: int) -> Series:
        """For n up to `most`, the probabilities that the first passage takes n steps, by its last phase."""
        zero = arb_mat(self.size, self.size)
        blocks = [block + self.blur() for block in self.blocks]
        found = [zero, blocks[0]]
        powers: list[Series] = [[], found]  # powers[k][r] is the coefficient of w^r in G(w)^k
        for r in range(1, most):
            pulse()
            for k in range(2, min(r, len(blocks) - 1) + 1):
                powers += [[zero] * k] * (k == len(powers))
                powers[k].append(sum((powers[k - 1][j] * found[r - j] for j in range(k - 1, r)), zero))
            found.append(
                sum((blocks[k] * powers[k][r] for k in range(1, min(r, len(blocks) - 1) + 1)), self.blur())
            )
        return found

    def levels(self, first: arb_mat, entering: Sequence[arb_mat], most: int) -> Series:
        """Ramaswami's recursion: the rows x_0, ..., x_most, where level 0 leads to level k with
        `entering[k]`.
        """
        g, blur = self.passage, self.blur()
        tails, entries = (
            [t + blur for t in tails_of(b, g)] + [blur] * (most + 2) for b in (self.blocks, entering)
        )
        later = renewed([first * entry for entry in entries[1 : most + 1]], tails[1 : most + 2])
        return [first, *islice(later, most)]
