"""Tables 1 and 2 of Zhou and Gans, at their printed precision. Throughout, λ = 10 and μ_F = 50."""

import pytest
from oracles import human_server

import symqueue as sq

# μ_S, p_SF, p_FS, ρ, queue length, the same with independent services, difference in percent
TABLE_1 = [
    (8, 0.6, 0.3, 0.550, 1.262, 1.217, -3.60),
    (8, 0.3, 0.6, 0.900, 10.803, 10.550, -2.34),
    (8, 0.9, 0.15, 0.350, 0.389, 0.396, 1.77),
    (8, 0.15, 0.15, 0.725, 4.596, 2.914, -36.61),
    (8, 0.55, 0.55, 0.725, 2.836, 2.914, 2.73),
    (8, 0.9, 0.9, 0.725, 2.518, 2.914, 15.74),
    (12.5, 0.6, 0.3, 0.400, 0.409, 0.400, -2.20),
    (12.5, 0.3, 0.6, 0.600, 1.115, 1.100, -1.39),
    (12.5, 0.9, 0.15, 0.286, 0.174, 0.176, 1.00),
    (12.5, 0.15, 0.9, 0.714, 1.934, 1.940, 0.30),
    (12.5, 0.15, 0.15, 0.500, 0.867, 0.680, -21.56),
    (12.5, 0.55, 0.55, 0.500, 0.669, 0.680, 1.67),
    (12.5, 0.9, 0.9, 0.500, 0.619, 0.680, 9.82),
]
# μ_S, p_SF, p_FS; in percent: difference in queue length, loss, loss with independent services, difference
TABLE_2 = [
    (8, 0.6, 0.3, -1.93, 3.11, 2.93, -5.76),
    (8, 0.3, 0.6, -0.44, 11.05, 10.85, -1.79),
    (8, 0.9, 0.15, 1.28, 0.78, 0.82, 4.49),
    (8, 0.15, 0.9, 0.01, 17.92, 17.96, 0.22),
    (8, 0.15, 0.15, -13.35, 9.08, 6.13, -32.49),
    (8, 0.55, 0.55, 0.98, 5.93, 6.13, 3.28),
    (8, 0.9, 0.9, 5.50, 5.06, 6.13, 21.00),
    (12.5, 0.6, 0.3, -1.76, 0.52, 0.49, -6.28),
    (12.5, 0.3, 0.6, -0.86, 1.91, 1.86, -2.70),
    (12.5, 0.9, 0.15, 0.86, 0.14, 0.14, 4.15),
    (12.5, 0.15, 0.9, 0.14, 3.37, 3.39, 0.47),
    (12.5, 0.15, 0.15, -14.82, 1.63, 1.02, -37.67),
    (12.5, 0.55, 0.55, 1.20, 0.98, 1.02, 4.17),
    (12.5, 0.9, 0.9, 7.13, 0.79, 1.02, 27.98),
]
# In two rows the printed differences are off in their last digits.
CORRECTED = {(8, 0.9, 0.15): (1.27, 0.78, 0.82, 4.38), (12.5, 0.9, 0.15): (0.87, 0.14, 0.14, 4.29)}


def both(queue, measure):
    ours, analogue = (float(getattr(q, measure)()) for q in (queue, queue.with_independent_services()))
    return ours, analogue, 100 * (analogue / ours - 1)


@pytest.mark.parametrize("row", TABLE_1)
def test_table_1(slow_fast, row):
    queue = slow_fast(10, row[0], 50, *row[1:3])
    ours, analogue, difference = both(queue, "mean_queue_length")
    assert (round(float(queue.load()), 3), round(ours, 3), round(analogue, 3), round(difference, 2)) == row[
        3:
    ]


def test_the_unstable_row_of_table_1(slow_fast):
    with pytest.raises(sq.UnstableError, match="11/10"):
        slow_fast(10, 8, 50, 0.15, 0.9).mean_queue_length()


@pytest.mark.parametrize("row", TABLE_2)
def test_table_2(slow_fast, row):
    queue = slow_fast(10, row[0], 50, *row[1:3], capacity=7)
    ours, analogue, difference = both(queue, "loss_probability")
    found = both(queue, "mean_queue_length")[2], 100 * ours, 100 * analogue, difference
    assert tuple(round(value, 2) for value in found) == CORRECTED.get(row[:3], row[3:])


@pytest.mark.parametrize("row", CORRECTED)
def test_the_corrected_rows_follow_from_the_balance_equations(row):
    laws = [
        human_server(10, [row[0], 50], switching, 7)
        for switching in ([[0.1, 0.9], [0.15, 0.85]], [[1 / 7, 6 / 7]] * 2)
    ]
    waiting = [sum((n - 1) * p for (n, _), p in law.items() if n) for law in laws]
    lost = [law[7, 0] + law[7, 1] for law in laws]
    found = waiting[1] / waiting[0] - 1, *lost, lost[1] / lost[0] - 1
    assert tuple(round(100 * value, 2) for value in found) == CORRECTED[row]
