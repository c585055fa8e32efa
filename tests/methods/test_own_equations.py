"""The user's own equations. Values are textbook formulas, or come from a chain that is cut off and solved."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import sympy as sp

import symqueue as sq
from symqueue.formulas.derivation import proof_of
from symqueue.formulas.facts import Premise, Summation
from symqueue.replay.report import verdicts_of

TOTAL, MEAN = r"\sum_{k=0}^\infty q_k = 1", r"\sum_{k=0}^\infty k q_k"
WORK = r"-\phi_0'(0) - \phi_1'(0)"
TAKACS = [r"\phi(s) (s - a + a h(s)) = s p", r"\phi(0) = 1"], [r"\phi(s)", "p"], ["h"]
MODULATED = (
    [
        r"\phi_1(s) - \phi_0(s) = (a (1 - h(s)) - s) \phi_0(s) + s p_0",
        r"\phi_0(s) - \phi_1(s) = (b (1 - g(s)) - s) \phi_1(s) + s p_1",
        r"\phi_0(0) + \phi_1(0) = 1",
    ],
    [r"\phi_0(s)", r"\phi_1(s)", "p_0", "p_1"],
    ["h", "g"],
)


def law(*equations, **more):
    return sq.Equations([*equations, TOTAL], ["q_k"], **more)


def m_m_1(a="a", b="b"):
    return law(f"{a} q_0 = {b} q_1", rf"({a} + {b}) q_k = {a} q_{{k-1}} + {b} q_{{k+1}}, \quad k \ge 1")


def bulk(size):
    served = " + ".join(f"q_{j + 1}" for j in range(size))
    return law(f"a q_0 = {served}", f"(a + 1) q_k = a q_{{k-1}} + q_{{k+{size}}}, k >= 1")


def value(formula, **values):
    assert sq.check(formula).verdict == "proved"
    return formula.subs(**values).evalf()


@pytest.mark.parametrize(
    ("question", "expected"),
    [
        (MEAN, 2),
        ("q_3", 8 / 81),
        (r"\sum_{k=1}^\infty k^2 q_k", 10),
        (r"\sum_{k \ge 2} (k - 1) q_k", 4 / 3),
        (r"\sum_{k=0}^\infty 2^{-k} q_{k+1}", 1 / 3),
        (r"\sum_{k=0}^2 q_k", 19 / 27),
    ],
)
def test_sums_and_members_of_the_geometric_law(question, expected):
    assert value(m_m_1().ask(question), a=2, b=3) == pytest.approx(expected)


def test_the_given_equations_are_the_only_premise():
    facts = proof_of(m_m_1().ask(MEAN).derivation).facts
    assert {f.rule.name for f in facts if isinstance(f.rule, Premise)} == {"the given equations", "notation"}


def test_a_wrong_sum_is_not_proved():
    proof = proof_of(m_m_1().ask(r"\sum_{k=2}^\infty k q_k").derivation)
    places = [k for k, fact in enumerate(proof.facts) if isinstance(fact.rule, Summation)]
    assert len(places) == 3
    for k in places:
        fact = proof.facts[k]
        (right,) = fact.equations
        for wrong in (2 * right.right, right.right + sp.Symbol("q_1", real=True)):
            facts = (*proof.facts[:k], replace(fact, equations=(replace(right, right=wrong),)))
            assert (
                dict(verdicts_of(replace(proof, facts=facts), 20, None))[f"step {k + 1}"].verdict == "refuted"
            )


def test_pollaczek_khinchine_from_the_workload_and_from_departures():
    takacs, erlang = sq.Equations(*TAKACS), {"a": 1, "h": "erlang(2, 4)"}
    assert value(takacs.ask(r"-\phi'(0)"), **erlang) == pytest.approx(3 / 8)
    assert takacs.ask(r"\phi(s)").subs(s=0).expr == 1
    quotient = r"G(z) = \frac{p (z - 1) h(a - a z)}{z - h(a - a z)}"
    departures = sq.Equations([quotient, "G(1) = 1"], ["G(z)", "p"], laws="h")
    assert value(departures.ask("G'(1)"), **erlang) == pytest.approx(7 / 8)


def test_a_law_at_z_is_a_batch():
    batches = sq.Equations(["G(z) (1 - z - a z (1 - x(z))) = p (1 - z)", "G(1) = 1"], ["G(z)", "p"], "x")
    assert value(batches.ask("G'(1)"), a="1/4", x="2") == pytest.approx(3 / 2)


def test_a_zero_of_the_kernel_cancels_only_in_a_declared_region():
    work = sq.Equations(*MODULATED, finite="Re s >= 0").ask(WORK)
    assert value(work, a=2, b=3, h="exponential(4)", g="exponential(5)") == pytest.approx(41 / 150)
    with pytest.raises(sq.InputError, match=r"do not fix.*finite="):
        sq.Equations(*MODULATED).ask(WORK)


def test_bulk_service_against_a_finite_chain(tmp_path):
    rates = np.diag(np.full(199, 1.25), 1)
    for k in range(1, 200):
        rates[k, max(0, k - 2)] += 1
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1
    bulk(2).ask(MEAN).save(tmp_path / "mean.json")
    expected = np.linalg.solve(balance, np.eye(200)[0]) @ np.arange(200)
    assert value(sq.load(tmp_path / "mean.json"), a="5/4") == pytest.approx(expected)


def test_complex_zeros_give_numbers():
    """With service in threes the law is geometric, and its ratio r solves r + r² + r³ = a."""
    mean = bulk(3).ask(MEAN)
    assert mean.subs(a="7/8").evalf(30) == sp.Float(1, 30)
    with pytest.raises(sq.UnstableError):
        mean.subs(a=3).evalf()


def test_the_general_member_of_a_sequence():
    recurrence = "(a + 2) q_k = a q_{k-1} + 2 q_{k+1}, k >= 2"
    member = law("a q_0 = q_1", "(a + 1) q_1 = a q_0 + 2 q_2", recurrence).ask("q_j")
    expected = [1 / 3, 1 / 3, 1 / 6, 1 / 12]  # M/M/2 at the load 1/2
    assert [value(member, a=1, j=j) for j in range(4)] == pytest.approx(expected)


def test_coefficients_that_grow_and_two_sequences():
    retrials = sq.Equations(
        [
            "(a + k c) p_{0,k} = p_{1,k}, k >= 0",
            "a p_{1,k} = (k + 1) c p_{0,k+1}, k >= 0",
            r"\sum_{i=0}^1 \sum_{k=0}^\infty p_{i,k} = 1",
        ],
        ["p_{i,k}"],
    )
    orbit = retrials.ask(r"\sum_{k=0}^\infty k (p_{0,k} + p_{1,k})")
    assert value(orbit, a="1/2", c=2) == pytest.approx(3 / 4)
    poisson = law(r"q_{k+1} = \frac{a}{k + 1} q_k, k >= 0")
    assert value(poisson.ask(MEAN), a=7) == pytest.approx(7)
    assert value(poisson.ask("q_2"), a=1) == pytest.approx(1 / (2 * np.e))


def test_a_finite_range_needs_no_stability():
    room = sq.Equations([r"q_k = a q_{k-1}, 1 \le k \le 2", "q_0 + q_1 + q_2 = 1"], "q_k")
    assert value(room.ask("q_2"), a=2) == pytest.approx(4 / 7)


def test_a_function_with_no_region_is_smooth_only_where_it_is_evaluated():
    assert sq.Equations(["x f(x) = c + x", "f(1) = 2"], ["f(x)", "c"]).ask("f(2)").expr == sp.Rational(3, 2)
    assert sq.Equations("(x - 2) f(x) = x^2 - c", ["f(x)", "c"]).ask("f(2)").expr == 4


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: m_m_1().ask(MEAN).subs(a=3, b=2),
        lambda: m_m_1().ask("q_0").subs(a=2, b=2),
        lambda: m_m_1(3, 2).ask("q_0"),
        lambda: m_m_1(500).ask(MEAN).subs(b=499),
        lambda: bulk(2).ask(MEAN).subs(a=3),
        lambda: law("q_{k+1} = a q_k, k >= 0", assume="a > 1").ask(MEAN),
        lambda: law("q_{k+2} = -a q_k, k >= 0", "q_1 = 0").ask(MEAN).subs(a=4),
        lambda: law("(k + 1) q_{k+1} = (1 + a k) q_k, k >= 0").ask(MEAN).subs(a=2),
        lambda: sq.Equations(*TAKACS).ask("p").subs(a=2, h="deterministic(1)"),
        lambda: sq.Equations(*MODULATED).ask("p_0 + p_1").subs(a=2, b=1, h_1=1, g_1=1),
    ],
)
def test_no_number_where_no_solution_is_finite(attempt):
    with pytest.raises(sq.UnstableError):
        attempt()


def test_a_heavy_tail_has_a_mean_only_if_it_is_light_enough():
    mean = law(r"q_{k+1} = \frac{k + 1}{k + 2 + a} q_k, k >= 0").ask(MEAN)
    assert value(mean, a=3) == pytest.approx(1 / 2)
    with pytest.raises(sq.InputError, match="infinite"):
        mean.subs(a="1/2")


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: sq.Equations(["x + y = 1", "x + y = 2", "u = 1"], [*"xyu"]).ask("u"), "conflict"),
        (lambda: law("q_1 = 2 a q_0", "q_{k+1} = a q_k, k >= 0").ask(MEAN), "conflict"),
        (lambda: sq.Equations("q_{k+1} = a q_k, k >= 0", "q_k").ask(MEAN), "do not fix"),
        (lambda: sq.Equations("x y = 1", ["x", "y"]), "equation 1: it is not linear"),
        (lambda: m_m_1().ask("q_0/q_1"), "not linear"),
        (lambda: m_m_1().ask(r"\sum_{k=0}^\infty 2^k q_k"), "may not be finite"),
        (lambda: sq.Equations("x = f(2)", "x"), "no unknown"),
        (lambda: law("q_{k+1} = a q_k"), "where k starts"),
        (lambda: law("q_k = a q_{k-1}, k >= 0"), "negative subscript"),
        (lambda: law("q_k = a q_{k-1}, 1 <= k <= 100000"), "limit"),
        (lambda: law("q_0 = a", finite="z < 3"), "finite: expected"),
        (lambda: law("q_k = q_{k-1}/(k - 3), k >= 1"), "divides by zero"),
        (lambda: law("q_{k+1} = a q_k, k >= 1, k >= 0"), "two bounds"),
        (
            lambda: sq.Equations(["G(z) (z - x(z)) = p (z - 1) x(z)", "G(1) = 1"], ["G(z)", "p"], "x").ask(
                "p"
            ),
            "batch",
        ),
        (lambda: m_m_1().cancel_roots(), "no real zero"),
    ],
)
def test_refusals_name_their_cause(attempt, words):
    with pytest.raises(sq.InputError, match=words):
        attempt()


def last_value(equations):
    """The right side of the last step, once every step has replayed."""
    proof = equations._proof()
    assert {v.verdict for key, v in verdicts_of(proof, 20, None) if key != "result"} == {"proved"}
    return proof.result.right


def test_single_steps_lead_to_the_generating_function():
    steps = m_m_1(1, 3).sum("G").substitute("q_1").differentiate(at=1, times=0).solve("G(z)")
    (z,) = (found := last_value(steps)).free_symbols
    assert sp.cancel(found - 2 / (3 - z)) == 0
    assert "Define" in str(steps) and "Define" not in steps._repr_latex_()


def test_single_steps_cancel_a_root():
    texts = [
        x.replace("a (1 - h(s))", "2s/(4 + s)").replace("b (1 - g(s))", "3s/(5 + s)") for x in MODULATED[0]
    ]
    start = sq.Equations(texts, MODULATED[1], finite="Re s >= 0")
    steps = start.differentiate(0, 0).differentiate(0).cancel_roots().solve("p_0")
    assert last_value(steps) == sp.Rational(6, 25)


def test_the_equations_of_a_queue(repository):
    equations = sq.load(repository / "examples" / "queues" / "m_g_1.toml").equations()
    for question in ("F'(1)/lambda - 1", "E[n]"):  # departures see the time average, and themselves
        assert value(equations.ask(question), lambda_=1, h="erlang(2, 4)") == pytest.approx(7 / 8)
    last_value(equations.cancel_roots("s"))
    with pytest.raises(sq.InputError, match="unknown symbol"):
        equations.ask("p_7")


def test_a_query_may_be_named_equations():
    flip = [{"name": "flip", "rate": "1 + k", "then": "k = 1 - k"}]
    assert float(sq.Queue({"k": "0..1"}, flip, queries={"equations": "E[k]"}).equations()) == 1 / 3


@pytest.mark.parametrize("question", [r"\phi(s)", r"\phi(s) h(s)", "h(s)"])
def test_a_transform_is_1_at_0_where_a_general_law_hides_a_divisor(question):
    equations, unknowns, laws = TAKACS
    assert sq.Equations(equations, unknowns, laws=laws).ask(question).subs(s=0).expr == 1


def test_a_whole_power_at_a_zero_of_the_kernel_is_no_instability():
    binomial = law(r"(k + 1) q_{k+1} = a (3 - k) q_k, k \ge 0")
    assert binomial.ask(MEAN).subs(a=3).expr == sp.Rational(9, 4)
    general = law(r"(k + 1) q_{k+1} = a (m - k) q_k, k \ge 0")
    assert general.ask(MEAN).subs(a=3, m=3).expr == sp.Rational(9, 4)


def test_infinite_servers_with_disasters_have_all_moments():
    queue = law(r"(a + k b + c) q_k = a q_{k-1} + (k+1) b q_{k+1}, k \ge 1", "(a + c) q_0 = b q_1 + c")
    assert queue.ask(MEAN).subs(a=1, b=1, c=1).expr == sp.S.Half


def test_a_zero_on_the_edge_cancels_only_in_a_closed_region():
    def constant(region):
        return sq.Equations(["(z + 1) G(z) = z^3 + p"], ["G(z)", "p"], finite=region).ask("p")

    assert constant("|z| <= 1").expr == 1
    with pytest.raises(sq.InputError, match="on the edge"):
        constant("|z| < 1")


POWER_LAW = "(k + a) q_{k+1} = (k + 1) q_k, k >= 0"  # Yule and Simon's law, with a tail like k^(1 - a)


def test_a_power_law_is_solved_where_it_can_be_summed():
    first, mean = map(law(POWER_LAW).ask, ("q_0", MEAN))
    assert (value(first, a=4), value(mean, a=4)) == pytest.approx((2 / 3, 1))
    for a in ("1/2", "3/2", 2):
        for attempt in (partial(first.subs, a=a), partial(law(POWER_LAW.replace("a", str(a))).ask, "q_0")):
            with pytest.raises(sq.UnstableError, match="no finite solution"):
                attempt()
    with pytest.raises(sq.UnstableError, match="no finite solution"):
        law("(k + 1) q_{k+1} = (k + a) q_k, k >= 1", "q_1 = b q_0").ask("q_0")


def test_a_recurrence_that_loses_its_last_member_binds_the_earlier_ones():
    with pytest.raises(sq.InputError, match="conflict"):
        sq.Equations(["q_0 = 1", "(k - 2) q_{k+1} = q_k, k >= 0"], ["q_k"]).ask("q_1")


@pytest.mark.parametrize(
    "equations",
    [
        ["(k + 1) (k + 2) q_k = (k + 4) (k + 5) q_{k+1}, k >= 0"],
        ["q_0/2 = q_1", r"(\frac{k + 1}{k + 2} + 1) q_k = \frac{k}{k + 1} q_{k-1} + q_{k+1}, k >= 1"],
    ],
)
def test_no_derivative_is_taken_that_a_heavy_tail_lacks(equations):
    """Those derivatives would give q_0 = 0. The first has q_0 = 0.885..., and the second no solution."""
    with pytest.raises(sq.InputError, match="do not fix|no finite solution"):
        law(*equations).ask("q_0")


def test_a_tail_with_a_whole_exponent_has_its_lower_moments():
    assert value(law(POWER_LAW.replace("a", "4")).ask(MEAN)) == pytest.approx(1)
