from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import symqueue as sq
from symqueue.frontend.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def repository():
    return Path(__file__).parent.parent


@pytest.fixture
def two_state():
    return sq.MMPP_G_1(
        generator=[["-a", "a"], ["b", "-b"]],
        arrival_rates=["lambda_0", "lambda_1"],
        service=sq.Exponential("mu"),
    )


@pytest.fixture
def point():
    return {"a": 0.5, "b": 1, "lambda_0": 1, "lambda_1": 4, "mu": 2.5}


@pytest.fixture
def example_e():
    return sq.MMPP_G_1([[-1, 1], [1, -1]], [2, 3], ["exponential(4)", "exponential(5)"])


@pytest.fixture
def slow_fast():
    """Builds the two-state queue of Zhou and Gans, with any entry replaced."""

    def build(arrival="lambda", slow="mu_S", fast="mu_F", up="p_SF", down="p_FS", **room):
        return sq.M_MMPP_1(arrival, [slow, fast], sq.Chain.two_state(up, down), **room)

    return build


@pytest.fixture
def command(capsys):
    def run(*words):
        status = main([str(word) for word in words])
        output = capsys.readouterr()
        return status, output.out, output.err

    return run
