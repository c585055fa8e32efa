"""The rows of the benchmark. Each function sets its input up and returns the work to time."""

import random
from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp

import symqueue as sq

CAP_SECONDS = 60
Work = Callable[[], object]
sq.load  # noqa: B018  (loads the whole package before any timing)


def _dense(states: int) -> sq.MMPP_G_1:
    rates = [f"lambda_{i}" for i in range(states)]
    return sq.MMPP_G_1(sq.Chain.dense(states), rates, [f"general(h_{i})" for i in range(states)])


def named_moments(states: int) -> Work:
    sp.Symbol("x") + 1  # SymPy finishes its own imports at its first sum
    return lambda: [queue.workload_moment(k) for queue in [_dense(states)] for k in (1, 2)]


def expanded_mean() -> Work:
    return lambda: _dense(4).mean_workload().expand()


def our_two_state_mean() -> Work:
    laws = ["exponential(mu_0)", "exponential(mu_1)"]
    return lambda: sq.MMPP_G_1(sq.Chain.two_state(), ["lambda_0", "lambda_1"], laws).mean_workload().expand()


def plain_two_state_mean() -> Work:
    """The same mean by solve, diff and limit, with the empty probabilities left as symbols."""
    s, a, b, l0, l1, m0, m1, p0, f0, f1 = sp.symbols("s a b l0 l1 m0 m1 p0 f0 f1", positive=True)
    p1 = 1 - (b * l0 / m0 + a * l1 / m1) / (a + b) - p0
    equations = [
        f0 * (s - a - l0 * (1 - m0 / (m0 + s))) + f1 * b - s * p0,
        f0 * a + f1 * (s - b - l1 * (1 - m1 / (m1 + s))) - s * p1,
    ]
    return lambda: sp.limit(-sp.diff(sum(sp.solve(equations, [f0, f1]).values()), s), s, 0)


def fifty_digits() -> Work:
    draw = random.Random(1)
    generator = [[draw.randint(1, 9) for _ in range(50)] for _ in range(50)]
    for i, row in enumerate(generator):
        row[i] -= sum(row)
    rates = [f"{draw.randint(1, 60)}/10" for _ in range(50)]
    forms = ["exponential({})", "deterministic(1/{})", "erlang(3, 3*{})", "uniform(0, 2/{})"]
    laws = [forms[i % 4].format(f"({40 + i}/15)") for i in range(50)]
    return lambda: sq.MMPP_G_1(generator, rates, laws).mean_wait().evalf(50)


def _slow_fast(**room: object) -> sq.M_MMPP_1:
    return sq.M_MMPP_1("lambda", ["mu_S", "mu_F"], sq.Chain.two_state("p_SF", "p_FS"), **room)


def two_state_solution() -> Work:
    def work() -> object:
        queue = _slow_fast()
        parts = queue.construction()
        return (
            parts.C,
            parts.D,
            parts.R1,
            parts.R2,
            parts.K1,
            parts.K2,
            parts.R,
            parts.X(),
            queue.mean_number(),
        )

    return work


def sweep() -> Work:
    function, arrivals = (
        _slow_fast().mean_number().lambdify("numpy"),
        np.linspace(0.01, 0.999, 5_000_000) / 0.0725,
    )
    return lambda: function(lambda_=arrivals, mu_S=8, mu_F=50, p_SF=0.15, p_FS=0.15)


def million_places(states: int) -> Work:
    speeds = [8 + 42 * i for i in range(states)]
    return lambda: sq.M_MMPP_1(20, speeds, sq.Chain.cyclic(states, 0.15), 10**6).mean_number().evalf(30)


def fifty_service_states() -> Work:
    draw = random.Random(2)
    weights = [[draw.randint(1, 9) for _ in range(50)] for _ in range(50)]
    switching = [[sp.Rational(w, sum(row)) for w in row] for row in weights]
    speeds = [draw.randint(5, 40) for _ in range(50)]
    return lambda: sq.M_MMPP_1(13, speeds, switching).mean_number().evalf(50)


def largest_data_processor() -> Work:
    return lambda: (
        sq.M_MMPP_1(10, [8, 50], sq.Chain.two_state(0.15, 0.15), 11, "arrival").mean_wait().evalf(30)
    )


def feedback_figure() -> Work:
    import numpy as np

    arrivals = [
        [[-0.5167, 0.1035], [1.552, -5.688]],
        [[0.1035, 0.129], [1.811, 0.259]],
        [[0.0517, 0.129], [1.29, 0.776]],
    ]
    services = ["deterministic(0.2)", "deterministic(0.4)"]
    laws = ([0.25] * 4, [0, 0.25, 0.25, 0.5], [0, 0, 0.25, 0.75], [0, 0, 0, 1])
    return lambda: sq.plot(
        {str(law): sq.BMAP_G_1(arrivals, services, [0.7, "f_1"], law).mean_number() for law in laws},
        f_1=np.linspace(0, 0.95, 20),
    )


def simulated() -> Work:
    queue = sq.M_G_1(0.8, "exponential(1)")
    return lambda: sq.simulate(queue, customers=200_000, progress=False)


def simulated_by_ciw() -> Work:
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.8)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[1],
    )
    return lambda: ciw.Simulation(network).simulate_until_max_customers(200_000)


# name: (the set-up, the target)
CASES: dict[str, tuple[Callable[[], Work], str]] = {
    "MMPP/G/1, two moments in named form, 5 dense symbolic states": (partial(named_moments, 5), "0.05 s"),
    "MMPP/G/1, two moments in named form, 20 dense symbolic states": (partial(named_moments, 20), "1 s"),
    "MMPP/G/1, mean workload expanded, 4 dense symbolic states": (expanded_mean, "0.3 s"),
    "MMPP/G/1, mean workload expanded, 2 symbolic states": (our_two_state_mean, "1/100 of the next row"),
    "The same by solve, diff and limit in plain SymPy": (plain_two_state_mean, ""),
    "MMPP/G/1, mean wait to 50 digits, 50 dense states, four kinds of law": (fifty_digits, "3 s, 500 MB"),
    "M/MMPP/1, the symbolic two-state solution": (two_state_solution, "1 s"),
    "M/MMPP/1, sweep of the mean over 5 million points": (sweep, "1 s"),
    "M/MMPP/1/N, N = 1,000,000, 2 states, 30 digits": (partial(million_places, 2), "1 s"),
    "M/MMPP/1/N, N = 1,000,000, 5 states, 30 digits": (partial(million_places, 5), "1 s"),
    "M/MMPP/1, mean number to 50 digits, 50 dense states": (fifty_service_states, "2 s"),
    "M/MMPP/1/N, data processor with N = 11, 30 digits": (largest_data_processor, ""),
    "BMAP/G/1, Kazimirsky's figure, 80 points": (feedback_figure, "10 s"),
    "Simulation of M/M/1 at load 0.8, 200,000 customers": (simulated, "at most the next row"),
    "Simulation of the same by Ciw": (simulated_by_ciw, ""),
}
