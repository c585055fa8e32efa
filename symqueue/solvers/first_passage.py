"""G, the phase at which a level process first comes down one level, with a proven error bound."""

from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import TooCoarse, working_bits
from symqueue.basics.progress import pulse
from symqueue.solvers.level_doubles import Correction

_MOST_REFINED_BITS = 900  # beyond this, doubling the digits beats adding 14 of them a round


def identity(size: int) -> fmpq_mat:
    return fmpq_mat(size, size) ** 0


def times_power(row: Any, square: Any, power: int) -> Any:
    """The row times a power of a matrix, however high."""
    for bit in reversed(bin(power)[2:]):
        row, square = row * square if bit == "1" else row, square * square
    return row


def stationary_row(generator: Any) -> Any:
    """The stationary law of a chain, as a matrix of the generator's kind."""
    size = generator.nrows()
    left = type(generator)([[1] * size, *generator.transpose().tolist()[1:]])
    return balls.solve(left, fmpq_mat([[1]] + [[0]] * (size - 1))).transpose()


def passage_matrix(down: arb_mat, local: arb_mat, up: arb_mat) -> arb_mat:
    """The least solution of down + local G + up G² = 0, for a positive recurrent process."""
    try:
        centres = down.mid(), local.mid(), up.mid()
        guess = _refined(*centres) if working_bits() <= _MOST_REFINED_BITS else None
        return _enclosed(down, local, up, _cyclic_reduction(*centres) if guess is None else guess)
    except ZeroDivisionError:
        raise TooCoarse from None


def largest_row_sum(matrix: arb_mat) -> arb:
    return max(sum(map(abs, row), arb(0)).upper() for row in matrix.tolist())


def as_doubles(matrix: arb_mat) -> np.ndarray:
    return np.array(list(map(float, matrix.entries()))).reshape(matrix.nrows(), -1)


def _refined(down: arb_mat, local: arb_mat, up: arb_mat) -> arb_mat | None:
    """Newton's method from G in doubles: residuals at the working precision, and corrections in doubles.

    It runs on G - e u, whose eigenvalue 0 in place of 1 keeps it well conditioned near load 1.
    None if doubles are too coarse for these rates.
    """
    size, blocks = down.nrows(), list(map(as_doubles, (down, local, up)))
    ones, shift = arb_mat([[1]] * size), arb_mat([[fmpq(1, size)] * size])
    with np.errstate(all="ignore"):
        correction = Correction(*blocks)
        down, local = (down - down * ones * shift).mid(), (local + up * ones * shift).mid()
        guess, bits = arb_mat((correction.start - 1 / size).tolist()), 0
        while bits < working_bits() - 8:
            pulse()
            residual = (down + (local + up * guess).mid() * guess).mid()
            step = correction(as_doubles(residual * arb(2) ** bits))
            if not (largest := abs(step).max()) < 2.0**-16:
                return (guess + ones * shift).mid() if bits > working_bits() - 32 else None
            guess = (guess + arb_mat(step.tolist()) * arb(2) ** -bits).mid()
            bits -= int(np.log2(max(largest, 2.0**-60)))
    return (guess + ones * shift).mid()


def _cyclic_reduction(down: arb_mat, local: arb_mat, up: arb_mat) -> arb_mat:
    """Each round removes every second level, which doubles the correct digits."""
    first_down, lowest, unit = down, local, arb_mat(identity(local.nrows()))
    negligible = largest_row_sum(local) * arb(2) ** -working_bits()
    for _ in range(working_bits()):
        pulse()
        stay = (-local).solve(unit, algorithm="approx").mid()
        rising, falling = (up * stay).mid(), (down * stay).mid()
        returning = (rising * down).mid()
        lowest = (lowest + returning).mid()
        if largest_row_sum(returning) < negligible:
            break
        local, up, down = (
            (local + returning + falling * up).mid(),
            (rising * up).mid(),
            (falling * down).mid(),
        )
    return (-lowest).solve(first_down, algorithm="approx").mid()


def _moduli(matrix: arb_mat) -> arb_mat:
    return arb_mat(matrix.nrows(), matrix.ncols(), list(map(arb.abs_upper, matrix.entries())))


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
