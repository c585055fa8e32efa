import json
import sys

import pytest
import sympy as sp
from mutants import follows

import symqueue as sq

MM1 = sq.M_G_1("lambda", "exponential(mu)")
MG1 = sq.M_G_1("lambda", "general(h)")


@pytest.fixture
def without_z3(monkeypatch):
    monkeypatch.setitem(sys.modules, "z3", None)


@pytest.mark.parametrize(
    ("claim", "assume"),
    [
        ("N/(S + Q) + lambda*gamma = (N + gamma*lambda*(Q + S))/(Q + S)", ()),
        ("(a+b)^2 = a^2+2ab+b^2", ()),
        (r"\sum_{n=0}^\infty n\rho^n(1-\rho) = \frac{\rho}{1-\rho}.", ()),
        (r"\sum_{n=1}^N n^2 = N(N+1)(2N+1)/6", ()),
        (r"\sum_{k=0}^{\infty} k e^{-a}\frac{a^k}{k!} = a", ()),
        (r"\sum_{n=0}^K \pi_n(x_n+c) = \sum_{m=0}^K x_m\pi_m + c\sum_{n=0}^K \pi_n", ()),
        (r"\lim_{s\to 0}\frac{1-e^{-ds}}{s} = d", ()),
        (r"\lim_{n\to\infty} n\rho^n = 0", r"\rho \in (0, 1)"),
        (r"\frac{d^2}{dx^2} x^3 = 6x", ()),
        (
            (
                r"\begin{pmatrix}a&b\\c&d\end{pmatrix}^{-1} ="
                r" \frac{1}{ad-bc}\begin{pmatrix}d&-b\\-c&a\end{pmatrix}"
            ),
            (),
        ),
        (r"\sqrt{x^2} = |x|", ()),
        (r"\frac{\lambda}{2\mu(\mu-\lambda)} < \frac{\lambda}{\mu(\mu-\lambda)}", r"0 < \lambda < \mu"),
        ("x^2 - x*y + y^2 >= 0", ()),
        ("sqrt(a*b) <= (a + b)/2", "a, b > 0"),
        ("sqrt(x^2 + 1) > x", ()),
        ("p^2 + q^2 <= 1", ["q = 1 - p", "0 <= p <= 1"]),
        ("sqrt(2) < 3/2", ()),
    ],
)
def test_proved(claim, assume, without_z3):
    verdict = sq.check(claim, assume=assume)
    assert verdict.verdict == "proved" and verdict.argument and verdict.reading


@pytest.mark.parametrize(
    ("claim", "assume"),
    [
        ("p_{SF} = p_{FS}", ()),
        (r"\frac{1}{1-\rho} = \frac{1}{1-\rho} + 10^{-60}\rho", ()),
        (r"\exp(x) = \exp(x) + 10^{-200}", ()),
        (r"\sqrt{x^2} = x", ()),
        ("(7x - 22)^2 > 0", ()),
        ("(x - y)^2 > 0", ()),
        ("p^2 < p", "0 <= p <= 1"),
        ("1/(1 - p) < 10^12", "0 < p < 1"),
        ("x < y + 1/1000", "1000 < y < x < y + 1/500"),
        ("(x - 1000)*(x - 1000.001) >= 0", ()),
        ("e^x > 1 + x", ()),
    ],
)
def test_refuted_at_an_admissible_point(claim, assume, without_z3):
    found = sq.check(claim, assume=assume).counterexample
    fixed = [f"{name} = {value}" for name, value in found.values.items()]
    assert not assume or sq.check(assume, assume=fixed)
    assert sq.check(claim, assume=fixed).verdict == "refuted"


def test_a_counterexample_is_small_and_has_both_values():
    found = sq.check("mean_wait = 1/(mu - lambda)", MM1).counterexample
    lam, mu = found.values["lambda"], found.values["mu"]
    assert 0 <= lam < mu and max(lam.p, lam.q, mu.p, mu.q) < 6
    assert (sp.Rational(found.left), sp.Rational(found.right)) == (lam / (mu * (mu - lam)), 1 / (mu - lam))


@pytest.mark.parametrize(
    ("claim", "repair"),
    [
        ("1/(a - 1) - 1/a = 1/(a*(a + 1))", "1/(a - 1) - 1/a = 1/(a*(a - 1))"),
        (r"\sum_{n=1}^N n = \frac{N(N+1)}{3}", r"\sum_{n=1}^N n = \frac{N(N+1)}{2}"),
        ("(a + b)*(a - b) = a^2 - b^3", "(a + b)*(a - b) = a^2 - b^2"),
        (r"x_0(x_1 + 1) = x_0 x_1 + x_1", r"x_0(x_1 + 1) = x_0 x_1 + x_0"),
        ("a - a*h - s = a*(1 - h - s)", "a - a*h - s = a*(1 - h) - s"),
        ("x^2 > 0", "x^2 >= 0"),
    ],
)
def test_one_local_edit_is_shown(claim, repair):
    assert sq.check(claim).repair == repair


def test_the_first_failing_step_of_a_chain():
    verdict = sq.check("(x+1)^2 = (x+1)*(x+1) = x^2 + x + 1 = x")
    assert (verdict.verdict, verdict.step) == ("refuted", 2) and "first at step 2" in str(verdict)


def test_agreement_is_never_called_a_proof():
    verdict = sq.check(r"\sin^2 x + \cos^2 x = 1")
    assert verdict.verdict == "supported" and verdict.points > 50 and verdict.digits > 50 and not verdict
    assert sq.check(r"\lim_{n\to\infty}(1+x/n)^n = e^x").verdict == "supported"
    assert sq.check(r"\lim_{n\to\infty}(1+x/n)^n = e^{2x}").verdict == "undecided"


def test_nothing_is_proved_from_a_contradiction_or_past_the_time_limit():
    assert sq.check("x > 5", assume=["x > 2", "x < 1"]).verdict == "undecided"
    assert sq.check("mean_wait > 0", MM1, time_limit=1e-6).verdict == "undecided"
    with pytest.raises(sq.InputError, match="cannot be solved"):
        sq.check("x = 0", assume="x*y = 0")


def test_z3_proves_harder_signs(monkeypatch):
    claim = "x^4*y^2 + x^2*y^4 + 1 >= 3*x^2*y^2"
    assert "z3" in sq.check(claim).argument[0]
    monkeypatch.setitem(sys.modules, "z3", None)
    assert sq.check(claim).verdict == "supported"


@pytest.mark.parametrize(
    ("claim", "model", "verdict"),
    [
        (r"wait_cdf(t) = 1-\rho e^{-(\mu-\lambda)t}", MM1, "proved"),
        (r"\lim_{\lambda\to\mu}(1-\rho) mean_wait = 1/\mu", MM1, "proved"),
        (r"\frac{dL}{d\lambda} > 0", MM1, "proved"),
        (r"wait_decay_rate = \eta", MM1, "refuted"),
        (r"wait_transform(s) = \frac{(1-\rho)s}{s-\lambda+\lambda h(s)}", MG1, "proved"),
        (r"wait_transform(s) = \frac{(1-\rho)s}{s-\lambda-\lambda h(s)}", MG1, "refuted"),
        (r"h'(0) = \lim_{s\to0}\frac{h(s)-1}{s} = -h_1", MG1, "proved"),
        (r"mean_wait \ge \frac{\rho h_1}{2(1-\rho)}", MG1, "proved"),
        ("wait_cdf(1) = 0.2*exp(0.8)", sq.M_G_1(0.8, "deterministic(1)"), "supported"),
        ("wait_cdf(1) = 0.2*exp(0.9)", sq.M_G_1(0.8, "deterministic(1)"), "refuted"),
        ("load > 1", sq.M_G_1(3, "exponential(2)"), "proved"),
    ],
)
def test_against_a_model(claim, model, verdict):
    assert sq.check(claim, model).verdict == verdict


def test_identities_modulo_a_root_and_its_brackets(slow_fast, without_z3):
    queue = slow_fast()
    assert sq.check("p_0 + p_1 = 1 - rho", queue)
    assert sq.check("z_0 + z_1 + z_2 = (lambda + mu_S + mu_F)/lambda", queue)
    assert sq.check("z_0 < mu_S/lambda < z_1 < mu_F/lambda < z_2", queue, "mu_S < mu_F")
    assert sq.check("z_1 = z_2", queue).verdict == "refuted"
    assert sq.check(
        r"\sum_{n=0}^2 state_probabilities(n) = X_0^T + state_probabilities(1) + state_probabilities(2)",
        queue,
    )
    twice = {"u": sq.root("(x^2 - a)^2", "x", index=0), "v": sq.root("(x^2 - a)^2", "x", index=1)}
    assert sq.check("u + v = 0", assume="a > 0", where=twice).verdict == "refuted"


def test_conjecture_1_of_zhou_and_gans(slow_fast, without_z3):
    queue = slow_fast()
    names = {"L": queue.mean_number(), "H": queue.with_independent_services().mean_number()}
    z, lam, up, down, slow, fast, rho = sp.symbols("z_0 lambda p_SF p_FS mu_S mu_F rho", real=True)
    target = (z * lam**3 * up * down * (fast - slow) ** 2 * (slow + fast - lam * z)) / (
        (up + down) ** 2 * slow**2 * fast**2 * (1 - rho) * (slow - lam * z) * (fast - lam * z)
    )
    difference = sq.combine("L - H", names).factor()
    assert sp.cancel(difference.expr / target) == 1 and sq.check(difference)
    assert float(difference.subs(lambda_=10, mu_S=8, mu_F=50, p_SF=0.15, p_FS=0.15)) == pytest.approx(
        4.596 - 2.914, abs=1e-3
    )
    for relation, total in ((">", "<"), ("<", ">"), ("=", "=")):
        assert sq.check(
            f"L {relation} H", assume=["mu_S != mu_F", f"p_SF + p_FS {total} 1"], where=names, time_limit=60
        )
    assert sq.check("L > H", assume="p_SF + p_FS < 1", where=names).verdict == "refuted"  # equal rates


def test_our_own_derivations_replay(two_state, example_e, slow_fast, repository):
    parts = slow_fast().construction()
    formulas = [
        two_state.sojourn_moment(2),
        two_state.mean_workload_bounds(),
        two_state.mean_wait().diff("mu"),
        MG1.mean_number(),
        sq.load(repository / "examples" / "three_state.json").mean_wait(),
        slow_fast().mean_number(),
        slow_fast().number_probability(),
        slow_fast(capacity="N").mean_wait(),
        slow_fast().characteristic_roots("trigonometric"),
        parts.C,
        parts.quartic,
        parts.R1,
        parts.K1,
    ]
    for formula in formulas:
        report = sq.check(formula.derivation, time_limit=60)
        assert len(report) and report.verdict == "proved", str(report)
    for formula, theorem in [(example_e.heavy_traffic_constant(), "heavy-traffic"), (parts.R, "Neuts's")]:
        assert follows(formula) and theorem in str(sq.check(formula))


def test_claims_in_sympy():
    x = sp.Symbol("x")
    assert sq.check(sp.Eq((x + 1) ** 2, x**2 + 2 * x + 1))
    assert sq.check(x**2 > x, assume=x > 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"claim": "mean_wiat = 1", "model": MM1}, "Did you mean 'mean_wait'"),
        ({"claim": "x + 1"}, "relation"),
        ({"claim": "A = 1", "where": {"A": [[1, 2], [3, 4]]}}, "2 by 2"),
        ({"claim": "a = 1", "where": {"a": "b", "b": "a"}}, "itself"),
        ({"claim": r"\lim_{\rho\to1} \rho = 1", "model": MM1}, "free parameter"),
        ({"claim": "x = 1", "time_limit": -1}, "time limit"),
        ({"claim": 3}, "equation or an inequality"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sq.InputError, match=message):
        sq.check(**arguments)


@pytest.mark.parametrize(
    ("words", "status", "verdict"),
    [
        (["-x < 0", "--assume", "x > 0"], 0, "proved"),
        (["-x<0"], 1, "refuted"),
        (["cos(x) <= 1"], 3, "supported"),
        (["g(s) = y", "--function", "g", "--where", "y=g(s)"], 0, "proved"),
    ],
)
def test_the_command(command, words, status, verdict):
    got, output, _ = command("check", *words, "--json")
    answer = json.loads(output)
    assert (got, answer["verdict"], bool(answer["counterexample"])) == (
        status,
        verdict,
        status == 1,
    ) and answer["reading"]


def test_a_claims_file(command, repository, tmp_path):
    status, output, _ = command("check", repository / "examples" / "mm1_claims.toml", "--json")
    verdicts = [claim["verdict"] for claim in json.loads(output)["claims"].values()]
    assert (status, verdicts) == (1, ["proved", "refuted", "proved", "proved", "refuted"])
    (tmp_path / "paper.toml").write_text('[[claims]]\nlabel = "(4)"\nclaim = "x = (1"')
    status, _, errors = command("check", tmp_path / "paper.toml")
    assert status == 2 and "claim (4)" in errors


def test_the_inverse_of_a_zero_matrix_is_our_own_error():
    with pytest.raises(sq.InputError, match="singular"):
        sq.check_claims({"claims": [{"claim": "A (A - A)^{-1} = A", "notation": {"A": [[1, 0], [0, 1]]}}]})


def test_a_repair_is_never_a_name_equal_to_itself():
    assert sq.check("x^2 >= x").repair is None
    assert (
        sq.check("mean_wait = mean_sojourn", sq.M_G_1("lambda", "exponential(mu)")).repair
        == "mean_wait = mean_workload"
    )


def test_assumptions_may_be_any_set():
    assert sq.check("x^3 > 0", assume={"x > 0": "a note"}.keys()).verdict == "proved"


def test_the_claims_of_a_file_share_the_derivation_of_their_notation(monkeypatch):
    check = sys.modules[sq.check.__module__]
    queries, asked = [], check.asked
    monkeypatch.setattr(check, "asked", lambda queue, query: queries.append(query) or asked(queue, query))
    arrival = {"name": "arrival", "rate": "a", "then": "n += 1"}
    queue = sq.Queue(
        {"n": "0.."}, [arrival, {"name": "service", "when": "n >= 1", "rate": 1, "then": "n -= 1"}]
    )
    claims = ["L = a/(1 - a)", "L + 1 = 1/(1 - a)"]
    assert sq.check_claims({"model": queue, "notation": {"L": "E[n]"}, "claims": claims})
    assert len(queries) == 1
