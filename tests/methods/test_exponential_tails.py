"""Workloads with renewal arrivals, against the same work counted in exponential stages."""

import pytest

import symqueue as sq


def workload(gap, then):
    return sq.Queue({"x": "real"}, [{"name": "arrival", "after": gap, "then": then}], flows={"x": -1})


@pytest.mark.parametrize(("gap", "stages", "rate"), [("deterministic(1)", 1, 2), ("uniform(0, 2)", 2, 3)])
def test_a_workload_with_renewal_arrivals(gap, stages, rate):
    arrival = {"name": "arrival", "after": gap, "then": f"n += {stages}"}
    counted = sq.Queue(
        {"n": "0.."}, [arrival, {"name": "stage", "when": "n >= 1", "rate": rate, "then": "n -= 1"}]
    )
    queue = workload(gap, f"x += erlang({stages}, mu)")
    for ours, theirs in [("E[x]", f"E[n/{rate}]"), ("P[x == 0 at arrival]", "P[n == 0 at arrival]")]:
        assert float(queue.ask(ours).subs(mu=rate)) == pytest.approx(float(counted.ask(theirs)), rel=1e-12)


def test_two_rates_that_become_equal():
    halves = [{"probability": "1/2", "then": f"x += exponential({rate})"} for rate in (2, "mu")]
    mixed, plain = (workload("deterministic(1)", then) for then in (halves, "x += exponential(2)"))
    assert float(mixed.ask("E[x]").subs(mu=2)) == pytest.approx(float(plain.ask("E[x]")), rel=1e-12)


def test_gains_of_a_fixed_size_are_refused():
    with pytest.raises(sq.InputError, match="phase type"):
        workload("uniform(0, 2)", "x += deterministic(1/2)").ask("E[x]")


def test_a_mixture_of_gains_with_symbols():
    """With Poisson arrivals it is Pollaczek and Khinchine's λ E[S²]/(2(1 - ρ))."""
    mean = workload("general(h)", "x += hyperexponential([p, 1 - p], [a, b])").ask("E[x]")
    assert float(mean.subs(p="1/3", a=1, b=4, h="exponential(1)")) == pytest.approx(3 / 4)
