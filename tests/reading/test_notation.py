"""Notation as authors write it. Each claim is true or false by elementary mathematics."""

import pytest
import sympy as sp

import symqueue as sq
from symqueue.basics.symbols import symbol
from symqueue.printing.expressions import latex, text
from symqueue.reading.entries import read_entry
from symqueue.reading.names import Vocabulary
from symqueue.reading.statements import read_claim


def left_of(typed):
    return read_claim(f"{typed} = 0", Vocabulary(splits_words=True))[0].statement.left


@pytest.mark.parametrize(
    ("claim", "assume"),
    [
        (r"p q < 1", "0 < p, q < 1"),
        (r"a(-b) < 0", "a, b > 0"),
        ("E(1 - N) < 0", "E > 0, N > 1"),
        (r"e < 1", "0 < e < 1/2"),
        (r"\frac{e^{\rho}}{e} = \mathrm{e}^{\rho-1} \ln e", ()),
        (r"\Gamma(n+1) = n!", r"n \in \mathbb{N}"),
        ("x_{n+1} x_{1+1} = x_{1+n} x_2", ()),
        (r"3!= 6 != 7", ()),
        (r"\frac{d}{dx}[x^2] e^x + x^2 {d \over dx}(e^x) = \frac{\mathrm{d}}{\mathrm{d}x} x^2 e^x", ()),
        (r"\sum_{i=1}^{2} x_{2i} = x_2 + x_4; \sum_{j=0}^1 q_{2j} = q_{20} + q_{21}", ()),
        (r"\lambda^2_1 \rho^\frac{1}{2} = {\lambda}_{1}^2 \sqrt{\rho}", ()),
        (r"\mathrm{Var}(aX + b) = a^2 \operatorname{Var}[X]", ()),
        (r"\text{Cov}(X, Y) = \mathbb{E}[XY] - \mathbb{E}X \, \mathsf{E}\{Y\}", ()),
        (r"E[1_{X > t}] = \Pr\{t < X\} = \mathbb{P}(X - t > 0)", ()),
        (r"\sum_{k=0}^1 P(N = k) = P(N = 0) + P(N = 1)", ()),
        (r"P(X > t) = 1 - P(X \le t)", ()),
        (r"P(X > t | Y = 1) P(Y = 1) = P(Y = 1, X > t)", ()),
        (r"E[S^2] = 2 E[S]^2", ["E[S] = 1/2", "E[S^2] = 1/2"]),
        (r"\sum_{i \in S} (a x_i + y_i) = a \sum_{i\in S} x_i + \sum_{i \in S} y_i", ()),
        (r"1 + \rho + \rho^2 + \cdots = \frac{1}{1-\rho}", r"0 < \rho < 1"),
        (r"1 + 3 + \dots + (2n-1) = n^2", ()),
        (r"\left. x^2 \right|_1^3 = [2x]_0^4 = \left.\frac{d}{ds} s^2\right|_{s=4}", ()),
        (r"x^2 > x, \quad x > 1", ()),
        (r"\frac{9}{14} \approx 0.64; 2/3 = 0.666\ldots", ()),
    ],
)
def test_true_claims(claim, assume):
    verdict = sq.check(claim, assume=assume, time_limit=60)
    assert verdict.verdict == "proved" and verdict.latex()


@pytest.mark.parametrize(
    "claim",
    [
        "E[X^2] = E[X]^2",
        r"E(\tau^2) \le E(\tau)^2",
        "f(-x) = -f(+x)",
        "f(x+y) = f(x-y) + f(2y)",
        r"\phi(s+t) + \phi(s-t) = \phi(2s)",
        "x^{(2)} = x^2",
        r"\sum_{i=1}^n \sum_{j=1}^n 1_{j \le i} = n(n-1)/2",
        r"\sum_{n=0}^c p_n = \sum_{n=0}^c p_n + p_c",
        r"\lceil x \rceil - \lfloor x \rfloor = 1",
        r"x = \begin{cases} x, & x \ge 0 \\ -x & \text{otherwise} \end{cases}",
        r"x^2 > x \text{ for } x > 0",
        r"\frac{9}{14} \approx 0.65",
    ],
)
def test_false_claims(claim):
    assert sq.check(claim, time_limit=60).verdict == "refuted"


@pytest.mark.parametrize(
    ("claim", "keys"),
    [
        (r"P(X > 1) \ge P(X > 2)", {}),
        (r"P(T < \infty) = 1", {}),
        ("E[E[X | Y]] = E[X]", {}),
        ("E[X] > 0", {"assume": "X > 0"}),
        ("E[X] = E[Y] + E[Z]", {"where": {"X": "Y + Z"}}),
        ("E[X^2] >= 1", {"assume": "E[X] = 1"}),
        (r"\sum_{k=0}^n P(X = k) = (n + 1) P(X = 0)", {}),
        (r"\sum_i x_i y_i = \sum_i x_i \sum_j y_j", {}),
        (r"\frac{dy}{dx} = 0", {}),
    ],
)
def test_what_is_unknown_is_neither_proved_nor_refuted(claim, keys):
    assert sq.check(claim, time_limit=60, **keys).verdict == "undecided"


def test_an_expectation_can_name_a_measure():
    queue, names = sq.M_G_1("lambda", "exponential(mu)"), {"E[W]": "mean_wait", r"\mathbb{E}(S)": r"1/\mu"}
    claims = (rf"\mathbb{{E}}[W{more}] = \frac{{1}}{{\mu - \lambda}}" for more in (" + S", ""))
    assert [sq.check(c, queue, where=names, time_limit=60).verdict for c in claims] == ["proved", "refuted"]


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        (r"P_0(z) {B^*}'(0) \tilde B(s)", "B_star'(0)*B_tilde(s)*P_0(z)"),
        (r"\mu(\mu-\lambda)^2", "mu*(mu - lambda)^2"),
        (r"X_{(2)} + W^{(n,k)}_1", "W_{1}^{(n,k)} + X_{(2)}"),
        (r"(x - 1)^+", "max(0, x - 1)"),
        (r"\int_0^1 \frac{dx}{1+x}", "integral[x = 0..1](1/(x + 1))"),
        (r"\int_0^t \int_0^y x \,\mathrm{d}x\, dy", "integral[y = 0..t]integral[x = 0..y](x)"),
        (r"\int_0^\infty x \, dF(x)", r'"\int_0^\infty x dF(x)"'),
        (r"\prod_{0 < i \le n} {a \over i}", "product[i = 1..n](a/i)"),
        (r"n(n-1)\cdots(n-k+1)", "product[j = 1..k](n - j + 1)"),
        (r"x_n + \cdots + x_1", "sum[k = 1..n](x_{k})"),
        (r"x - x^2/2 + x^3/3 - \cdots", "sum[k = 1..oo]((-1)^(k + 1)*x^k/k)"),
        (r"\mathbb{E}[X \mid Y = y]", "E[X | Y = y]"),
        (r"{n \choose 2} + \log_2 x", "binomial(n, 2) + log(x)/log(2)"),
    ],
)
def test_how_it_is_read(typed, shown):
    assert sorted(text(left_of(typed))) == sorted(shown)  # the order of the factors is free


@pytest.mark.parametrize(
    "typed",
    [r"x^{(1)} X_{(i)}", r"(x^{(1)})^2", "E[X^2 | Y > 0] P(X < 1, Y = 2)", r"\int_0^1 x dx", r"1_{0 < x < 1}",
     r"\lim_{x \to 0^+} x", r"\prod_{i=1}^n i", r"\lfloor x \rfloor"],
)  # fmt: skip
def test_what_is_printed_reads_back(typed):
    assert left_of(latex(left_of(typed))) == left_of(typed)


@pytest.mark.parametrize(
    ("claim", "cause"),
    [
        ("3!=7", "'is not' or a factorial"),
        ("F(1-x) + F(1+x) = F(1+1)", "function or a product"),
        (r"\frac{d}{dx}[x^2]/x = 2", "may or may not be differentiated"),
        (r"\sum_{i=5}^6 x_{2i} = x_{10} + x_{12}", "a product or two subscripts"),
        ("a(b) = a b", "function or a product"),
        (r"\frac{d}{dx}(x+1)(x+2) = 1", "may or may not be differentiated"),
        (r"\sum_{i=1}^2 x_{2i} = 1", "a product or two subscripts"),
        (r"\sum_{k=1}^n a + k = 1", "inside or outside"),
        (r"\prod_{i=1}^n \frac{a}{i} b = 1", "inside the product or after it"),
        (r"x^2 + x \Big|_0^1 = 2", "inside or outside"),
        ("E(X - a)^2 = 1", "inside the expectation or outside"),
        (r"1 + x + \cdots = e^x", "not clear"),
        (r"2 + 4 + \cdots + n = 1", "not clear"),
        ("e^h = 1 + h + o(h)", "order of magnitude"),
        (r"x^2 > x \quad \text{for large } x", "words"),
        ("\nu = u", "raw string"),
        ("x \ne 1", "raw string"),
        ("x = \frac12", "raw string"),
        ("x \to 1", "raw string"),
    ],
)
def test_two_readings_are_refused(claim, cause):
    with pytest.raises(sq.InputError, match=cause):
        sq.check(claim)


def test_entries_hold_only_values():
    assert read_entry("1 - 10^-12") == 1 - sp.Rational(1, 10**12)
    assert read_entry("x^a(b + 1)^2") == symbol("x") ** symbol("a") * (symbol("b") + 1) ** 2
    for entry in ("E[X]", r"\mathbb{E}[X]", r"\int_0^1 x dx", r"\lfloor x \rfloor", r"1 + \cdots + n", "\nu"):
        with pytest.raises(sq.InputError):
            read_entry(entry)


def test_an_integral_of_numbers_is_printed_without_being_computed(monkeypatch):
    a, b, x = sp.symbols("a b x")
    total = a * (sp.Integral(sp.exp(x**2), (x, 0, 1)) + 3) + b
    monkeypatch.setattr(sp.Integral, "evalf", lambda *_: pytest.fail("it was computed"))
    assert "integral[x = 0..1](exp(x^2))" in text(total)
    assert r"\int\limits_{0}^{1}" in latex(total)
