import contextlib

import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st

import symqueue as sq
from symqueue.basics.symbols import symbol
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.derived import body_of
from symqueue.printing.breaking import pieces
from symqueue.printing.expressions import latex, text
from symqueue.reading.grammar import read_expression
from symqueue.reading.names import Vocabulary
from symqueue.reading.statements import read_claim

H = sp.Function("h")
WORDS = Vocabulary(functions={"h": H}, splits_words=True)
a, b, n, s, x, lam, mu = map(symbol, ["a", "b", "n", "s", "x", "lambda", "mu"])


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        (r"\mu(\mu-\lambda)", mu * (mu - lam)),
        (r"\frac12 a + \dfrac ab + \tfrac{a}2", a + a / b),
        (r"\left( a \,+\; b \right)^2 \! \bigl[ x \bigr]", (a + b) ** 2 * x),
        (r"p_{SF} q_{01} h_{n,1}", symbol("p_SF") * symbol("q_01") * symbol("h_n_1")),
        (r"\mu_Sp_{SF}\pi_0x", symbol("mu_S") * symbol("p_SF") * symbol("pi_0") * x),
        (
            r"\bar\lambda \hat{x}_1 x' x^*",
            sp.prod(map(symbol, ["lambda_bar", "x_hat_1", "x_prime", "x_star"])),
        ),
        (r"\sqrt{a} + \sqrt[3]x + \sqrt2", sp.sqrt(a) + sp.sign(x) * sp.cbrt(abs(x)) + sp.sqrt(2)),
        (r"\exp(-a) e^{-b x} \mathrm{e}^x", sp.exp(-a) * sp.exp(-b * x) * sp.exp(x)),
        (r"\sum_{n=1}^{3} n x^n + 1", x + 2 * x**2 + 3 * x**3 + 1),
        (
            r"\sum_{i=0}^1 \sum_{j=0}^0 q_{ij} y_{i+1}",
            symbol("q_00") * symbol("y_1") + symbol("q_10") * symbol("y_2"),
        ),
        (r"\sum_{n\ge 0} x^n", sp.Sum(x**n, (n, 0, sp.oo))),
        (r"\begin{bmatrix} a & 1 \\ 0 & b \end{bmatrix}", sp.ImmutableMatrix([[a, 1], [0, b]])),
        (r"\lambda(1-h(s))", lam * (1 - H(s))),
        (r"|a - |b||", abs(a - abs(b))),
        (r"{a \over b} x^2y", a / b * x**2 * symbol("y")),
        ("√(λ²+μ₁) − λ̄·x", sp.sqrt(lam**2 + symbol("mu_1")) - symbol("lambda_bar") * x),
    ],
)
def test_latex_as_authors_type_it(typed, expected):
    assert read_expression(typed, WORDS) == expected


@pytest.mark.parametrize(
    ("typed", "cause", "place"),
    [
        (r"a/bc = \mu", "add brackets", 4),
        (r"\lambda/\mu(\mu-\lambda) = 1", "add brackets", 12),
        (r"f(n) = f \mu", "function or a product", 1),
        (r"x^23 = \mu", "braces", 3),
        (r"p_SF = \mu", "braces", 3),
        (r"\int x = 1", "a differential", 8),
        (r"2\frac12 = x", "mixed number", 2),
        (r"\log 2x = 1", "argument ends", 7),
        (r"(x+1)^{(2)} = 1", "label or a derivative", 8),
        (r"x = \frac{1}{2", "expected '}'", 15),
        (r"x = 1, n \ge 0", "assumptions", 8),
        (r"x = y \quad y = x", "wide space", 6),
        (r"x = a - \\ - b", "one sign or two", 9),
        ("xy = yx", "one symbol or a product", 1),
        ("λ² = 0,5", "decimal point", 7),
        (r"x \approx 1", r"\approx is not known", 3),
    ],
)
def test_ambiguous_input_is_an_error_at_its_place(typed, cause, place):
    with pytest.raises(sq.InputError) as error:
        read_claim(typed, WORDS)
    assert cause in str(error.value) and f"at character {place}:" in str(error.value)


def test_each_link_keeps_the_domain_that_simplifying_loses():
    links = read_claim(r"x/x = e^{\ln a} = \sqrt{b}^2 + \sum_{n=1}^s 1/n + \lim_{s \to 0} s/s", WORDS)
    found = [[(s.left, s.relation, s.right) for s in link.domain] for link in links]
    assert found == [[(x, "!=", 0), (a, ">", 0)], [(a, ">", 0), (b, ">=", 0)]]
    assert read_expression(r"\sqrt[3]{-8}") == -2


def test_rows_of_an_align_body():
    body = r"""\begin{align*} a &= b + \nonumber \\ & + x \label{eq:1} \\ &\le 2x, \\[2pt]
        s &= n. \tag{3} \end{align*}"""
    found = [(k.statement.left, k.statement.relation, k.statement.right) for k in read_claim(body, WORDS)]
    assert found == [(a, "=", b + x), (b + x, "<=", 2 * x), (s, "=", n)]


NAMES = [
    "a",
    "e",
    "d",
    "N",
    "I",
    "pi",
    "lambda_0",
    "p_SF",
    "h_0_2",
    "rho_tilde",
    "x_1_prime",
    "V_star",
    "rate",
    "mean_wait",
    "Gamma",
]
leaves = st.sampled_from([*map(symbol, NAMES), *map(sp.Rational, (1, 2, -3, "1/2", "-7/3", 12))])
expressions = st.recursive(
    leaves,
    lambda inner: st.one_of(
        st.builds(sp.Add, inner, inner),
        st.builds(sp.Mul, inner, inner),
        st.builds(lambda u, v: u / v, inner, inner),
        st.builds(
            sp.Pow, inner, st.sampled_from([2, -2, sp.S.Half, -sp.S.Half, sp.Rational(2, 3), n, -n - 1])
        ),
        st.builds(lambda f, u: f(u), st.sampled_from([sp.exp, sp.log, sp.cos, sp.acos, H]), inner),
        st.builds(lambda u, v: sp.Max(u, v) * abs(u), leaves, leaves),
    ),
    max_leaves=9,
)


def flattened(expression):
    """The reader keeps 2(a + b) as typed, where SymPy would multiply it out."""
    return expression.func(*map(flattened, expression.args)) if expression.args else expression


def same(first, second):
    if flattened(first) == flattened(second):
        return True
    point = {symbol(name): sp.Rational(k + 2, 23) for k, name in enumerate([*NAMES, "n"])}
    values = [e.replace(H, lambda u: u**2 + 1).subs(point).evalf(30) for e in (first, second)]
    return first.free_symbols == second.free_symbols and abs(values[0] - values[1]) <= 1e-25 * abs(values[0])


@settings(max_examples=400)
@given(expressions)
def test_whatever_is_printed_reads_back(expression):
    if not expression.has(sp.zoo, sp.nan):
        known = Vocabulary({s.name for s in expression.free_symbols}, {"h": H})
        assert same(read_expression(latex(expression), Vocabulary(functions={"h": H})), expression)
        if not expression.has(symbol("e")):  # plain text cannot tell that symbol from Euler's number
            assert same(read_expression(text(expression), known), expression)


def test_every_measure_reads_back_and_so_do_broken_lines(two_state, slow_fast):
    for queue in (two_state, slow_fast(), slow_fast(capacity="N"), sq.M_G_1("lambda", "general(h)")):
        for name in set(queue.measures()) - {"stability_condition"}:
            formula = getattr(queue, name)(*[2][: name.endswith("moment")])
            # The search for every short form would take a minute.
            body = body_of(formula).shown if name in ("mean_wait", "wait_cdf") else body_of(formula)
            for shown in (body.expr, *(d.value for d in body.shown_definitions if isinstance(d, Explicit))):
                named_alike = shown.xreplace({name: symbol(name.name) for name in shown.free_symbols})
                difference = read_expression(latex(shown), Vocabulary(functions={"h": H})) - named_alike
                assert all(
                    sp.cancel(flattened(e)) == 0 for e in (difference if shown.is_Matrix else [difference])
                )
    long = two_state.mean_wait().expand().expr
    assert len(pieces(long)) > 20 and sp.cancel(read_expression(" ".join(pieces(long))) - long) == 0


PIECES = [
    *"ax2.,;+-/^_(){}|!'=<& ",
    r"\\",
    r"\frac",
    r"\sum_{n=0}^",
    r"\infty",
    r"\lim_{x\to0}",
    "h",
    "n",
    r"\det",
    r"\begin{pmatrix}a&1\\2&x\end{pmatrix}",
    r"\frac{d}{dx}",
    r"\le",
    "x_n",
    r"\sqrt",
    r"\log",
]


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=6), st.lists(st.sampled_from(PIECES), max_size=3))
def test_any_claim_gives_a_verdict_or_our_own_error(left, right):
    with contextlib.suppress(sq.InputError):
        verdict = sq.check(" ".join([*left, "=", *right]), functions="h", time_limit=2)
        assert verdict.verdict in str(verdict) and verdict.latex()
