"""Work with no peer, against a budget in seconds."""

import random
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from races import Race
from timing import SetUp, Work, symqueue

EXAMPLES = Path(__file__).parent.parent / "examples"


def command(*words: str, program: str = "symqueue") -> Work:
    line = [str(Path(sys.executable).with_name(program)), *words]
    return Work(partial(subprocess.run, line, check=True, capture_output=True), is_external=True)


def command_races() -> Iterator[Race]:
    rival = {"`import sympy`": partial(command, "-c", "import sympy", program="python")}
    for path in sorted(EXAMPLES.rglob("*")):
        if path.suffix in (".toml", ".json") and "claims" not in path.name and path.parent.name != "paper":
            yield Race(str(path.relative_to(EXAMPLES)), partial(command, "solve", str(path)), rival, 1 / 3, 0)


def _dense(sq: Any, states: int) -> Any:
    rates = [f"lambda_{i}" for i in range(states)]
    return sq.MMPP_G_1(sq.Chain.dense(states), rates, [f"general(h_{i})" for i in range(states)])


def named_moments(states: int) -> Work:
    sq = symqueue()
    return Work(lambda: [queue.workload_moment(k) for queue in [_dense(sq, states)] for k in (1, 2)])


def expanded_mean() -> Work:
    sq = symqueue()
    return Work(lambda: _dense(sq, 4).mean_workload().expand())


def short_wait() -> Work:
    sq = symqueue()
    return Work(
        lambda: (
            sq.MMPP_G_1("[-a a; b -b]", ["lambda_0", "lambda_1"], "general(h)").mean_wait().latex(where=True)
        )
    )


def fast_switching(terms: int) -> Work:
    """The limit for a general law or, with `terms`, the series for an exponential one."""
    sq = symqueue()

    def run() -> object:
        queue = sq.MMPP_G_1(
            "[-a a; b -b]", ["lambda_0", "lambda_1"], "exponential(mu)" if terms else "general(h)"
        )
        scaled = queue.mean_wait().subs(a="k*a", b="k*b")
        return (scaled.series("k", "oo", terms) if terms else scaled.limit("k", "oo")).latex(where=True)

    return Work(run)


def mixed_laws(states: int) -> Work:
    sq, draw = symqueue(), random.Random(1)
    generator = [[draw.randint(1, 9) for _ in range(states)] for _ in range(states)]
    for i, row in enumerate(generator):
        row[i] -= sum(row)
    rates = [f"{draw.randint(1, 60)}/10" for _ in range(states)]
    forms = ["exponential({})", "deterministic(1/{})", "erlang(3, 3*{})", "uniform(0, 2/{})"]
    laws = [forms[i % 4].format(f"({50 + i % 40}/15)") for i in range(states)]
    return Work(lambda: sq.MMPP_G_1(generator, rates, laws).mean_wait().evalf(50))


def two_state_solution() -> Work:
    sq = symqueue()

    def run() -> object:
        queue = sq.M_MMPP_1("lambda", ["mu_S", "mu_F"], sq.Chain.two_state("p_SF", "p_FS"))
        parts = queue.construction()
        matrices = [getattr(parts, name) for name in ("C", "D", "R1", "R2", "K1", "K2", "R")]
        return matrices, parts.X(), queue.mean_number()

    return Work(run)


def finite_room(states: int, capacity: int) -> Work:
    sq, speeds = symqueue(), [8 + 42 * i for i in range(states)]
    return Work(
        lambda: sq.M_MMPP_1(20, speeds, sq.Chain.cyclic(states, 0.15), capacity).mean_number().evalf(30)
    )


def feedback_figure() -> Work:
    sq = symqueue()
    arrivals = [
        [[-0.5167, 0.1035], [1.552, -5.688]],
        [[0.1035, 0.129], [1.811, 0.259]],
        [[0.0517, 0.129], [1.29, 0.776]],
    ]
    services = ["deterministic(0.2)", "deterministic(0.4)"]
    laws = ([0.25] * 4, [0, 0.25, 0.25, 0.5], [0, 0, 0.25, 0.75], [0, 0, 0, 1])
    return Work(
        lambda: sq.plot(
            {str(law): sq.BMAP_G_1(arrivals, services, [0.7, "f_1"], law).mean_number() for law in laws},
            f_1=np.linspace(0, 0.95, 20),
        )
    )


def symbolic_measure(model: str, arguments: tuple[Any, ...], measure: str) -> Work:
    sq = symqueue()
    return Work(lambda: getattr(getattr(sq, model)(*arguments), measure)())


_TWO = "[-a a; b -b]", ["lambda_0", "lambda_1"]
_CATALOGUE = {
    "M_G_1": (("lambda", "general(h)"), "wait_transform"),
    "MMPP_G_1": ((*_TWO, "exponential(mu)"), "wait_cdf"),
    "M_MMPP_1": (("lambda", ["mu_0", "mu_1"], [["1 - p", "p"], ["q", "1 - q"]], "N"), "loss_probability"),
    "Modulated_M_M_1": ((*_TWO, ["mu_0", "mu_1"]), "mean_number"),
    "Breakdowns": (("lambda", "mu", "f", "r", 2), "mean_number"),
    "Priority": ((["lambda_0", "lambda_1"], ["mu_0", "mu_1"]), "generating_function"),
    "BMAP_G_1": (([[["-3*a"]], [["2*a"]], [["a"]]], "general(h)", "f"), "mean_number"),
}
MEASURES = {
    f"`{model}`, `{measure}` in symbols": partial(symbolic_measure, model, arguments, measure)
    for model, (arguments, measure) in _CATALOGUE.items()
}

BUDGETS: dict[str, tuple[SetUp, float]] = {
    "`symqueue --help`": (partial(command, "--help"), 0.2),
    "MMPP/G/1, two moments in named form, 5 dense symbolic states": (partial(named_moments, 5), 0.05),
    "MMPP/G/1, two moments in named form, 20 dense symbolic states": (partial(named_moments, 20), 1),
    "MMPP/G/1, mean workload expanded, 4 dense symbolic states": (expanded_mean, 0.3),
    "MMPP/G/1, the short form of the two-state mean wait": (short_wait, 0.5),
    "MMPP/G/1, the two-state mean wait under fast switching": (partial(fast_switching, 0), 2),
    "MMPP/M/1, three terms of that wait's series": (partial(fast_switching, 3), 2),
    "MMPP/G/1, mean wait to 50 digits, 50 dense states, four kinds of law": (partial(mixed_laws, 50), 3),
    "M/MMPP/1, the symbolic two-state solution": (two_state_solution, 1),
    "M/MMPP/1/N, N = 1,000,000, 2 states, 30 digits": (partial(finite_room, 2, 10**6), 1),
    "BMAP/G/1, Kazimirsky's figure, 80 points": (feedback_figure, 10),
}
