"""G, the phase at which a level process first comes down one level, with a proven error bound."""

from flint import arb, arb_mat, fmpq_mat

from symqueue.core.numeric import balls
from symqueue.core.numeric.balls import TooCoarse, working_bits
from symqueue.core.progress import pulse


def identity(size: int) -> fmpq_mat:
    return fmpq_mat([[int(i == j) for j in range(size)] for i in range(size)])


def passage_matrix(down: arb_mat, local: arb_mat, up: arb_mat) -> arb_mat:
    """The least solution of down + local G + up G² = 0, for a positive recurrent process."""
    try:
        return _enclosed(down, local, up, _cyclic_reduction(down.mid(), local.mid(), up.mid()))
    except ZeroDivisionError:
        raise TooCoarse from None


def _largest(matrix: arb_mat) -> arb:
    return max(abs(entry).upper() for entry in matrix.entries())


def _cyclic_reduction(down: arb_mat, local: arb_mat, up: arb_mat) -> arb_mat:
    """Each round removes every second level, which doubles the correct digits."""
    first_down, lowest, unit = down, local, arb_mat(identity(local.nrows()))
    negligible = _largest(local) * arb(2) ** -working_bits()
    for _ in range(working_bits()):
        pulse()
        stay = (-local).solve(unit, algorithm="approx").mid()
        rising, falling = (up * stay).mid(), (down * stay).mid()
        returning = (rising * down).mid()
        lowest = (lowest + returning).mid()
        if _largest(returning) < negligible:
            break
        local, up, down = (
            (local + returning + falling * up).mid(),
            (rising * up).mid(),
            (falling * down).mid(),
        )
    return (-lowest).solve(first_down, algorithm="approx").mid()


def _moduli(matrix: arb_mat) -> arb_mat:
    return arb_mat([[abs(entry).upper() for entry in row] for row in matrix.tolist()])


def _enclosed(down: arb_mat, local: arb_mat, up: arb_mat, guess: arb_mat) -> arb_mat:
    """With E the residual and N = -(local + up guess)⁻¹, the error Δ solves Δ = N E + N up Δ G.

    The rows of G sum to at most 1, so the row norms d of Δ satisfy d ≤ |N| |E| e + |N up| d.
    Any positive column that satisfies the reverse inequality is then above d.
    """
    size = guess.nrows()
    censored, ones = local + up * guess, arb_mat([[1]] * size)
    inverse = balls.solve(-censored, identity(size))
    source = _moduli(inverse) * (_moduli(down + censored * guess) * ones) + ones * arb(2) ** -working_bits()
    spread = _moduli(inverse * up)
    bound = (identity(size) - spread).solve(2 * source, algorithm="approx").mid()
    image = source + spread * bound
    if not all(d > 0 and d > e for d, e in zip(bound.entries(), image.entries(), strict=True)):
        raise TooCoarse
    return guess + arb_mat([[arb(0, d)] * size for d in bound.entries()])
