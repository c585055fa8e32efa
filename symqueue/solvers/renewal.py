"""The rows of a power series first(w) (I - R(w))⁻¹ with no negative term, as in Ramaswami's recursion."""

from collections.abc import Iterator, Sequence
from itertools import count

from flint import arb_mat

from symqueue.arithmetic import balls
from symqueue.basics.progress import pulse
from symqueue.solvers.first_passage import identity

_WIDTH = 24  # a product of balls that is narrower than this spends its time in Python


def renewed(first: Sequence[arb_mat], steps: Sequence[arb_mat]) -> Iterator[arb_mat]:
    """x_n = first[n] + Σ x_(n-j) steps[j], for n = 0, 1, ... Several levels are solved as one long row."""
    size = steps[0].nrows()
    group, rows, zeros = max(1, _WIDTH // size), [step.tolist() for step in steps], [0] * size

    def grouped(gap: int) -> arb_mat:
        offsets = [[gap * group + b - a for b in range(group)] for a in range(group)]
        return arb_mat(
            [
                [x for j in each for x in (rows[j][i] if 0 <= j < len(rows) else zeros)]
                for each in offsets
                for i in range(size)
            ]
        )

    within, *later = map(grouped, range((len(steps) - 2) // group + 2))
    stay = balls.solve(identity(group * size) - within, identity(group * size))
    found: list[arb_mat] = []
    for start in count(0, group):
        pulse()
        own = [
            x for n in range(start, start + group) for x in (first[n].entries() if n < len(first) else zeros)
        ]
        total = sum((row * step for row, step in zip(reversed(found), later, strict=False)), arb_mat([own]))
        found = [*found[-len(later) :], total * stay]
        entries = found[-1].entries()
        yield from (arb_mat([entries[k : k + size]]) for k in range(0, len(entries), size))
