"""A paper's results, tried with values. The papers are our own; the right formulas are textbook ones."""

import re

import numpy as np
import pytest
import sympy as sp

import symqueue as sq
from symqueue.auditing.calculator import Calculator, Coefficient, LeastRoot, Original
from symqueue.auditing.chains_read import chains_of
from symqueue.auditing.given import Given
from symqueue.auditing.source.paper import read_paper
from symqueue.auditing.steps import possible_units
from symqueue.auditing.values.valuing import valued
from symqueue.basics.symbols import Subscripted
from symqueue.frontend.claims import given_in


def queue(state, *events, **notation):
    return {"model": {"model": "Queue", "state": state, "events": list(events)}, "notation": notation}


ARRIVAL = {"name": "arrival", "rate": "lambda", "then": "k += 1"}
SERVICE = {"name": "service", "when": "k >= 1", "rate": "mu", "then": "k -= 1"}

# <<right||wrong>> is a slip. A line that ends in % carries an earlier one.
SHUTTLE = r"""
\section{Model}
Passengers arrive at rate $\lambda$. Shuttles call at rate $\mu$ and take up to $b$. Equating rates,
\[ \lambda p_0 = \mu \sum_{k=1}^{b} p_k, \]
\[ (\lambda+\mu) p_n = \lambda p_{n-1} + \mu p_{n+b}, \qquad n \ge 1. \]
\section{Solution}
With $P(z)=\sum_{n=0}^\infty p_n z^n$, routine algebra leads to
\[ P(z) = \frac{\mu\sum_{k=0}^{b-1} p_k (z^k - z^{<<b||b+1>>})}{\lambda z^{b+1} - (\lambda+\mu) z^b + \mu}. \]
The equation \[ \mu z^{b+1} - (\lambda+\mu) z + \lambda = 0 \] has one root $r$ in $(0,1)$, and
\[ \frac{r(1-r^b)}{1-r} = \frac{\lambda}{\mu}. \]
So \[ p_n = (1-r) r^n, \quad n \geq 0, \]
\[ P(z) = \frac{1-r}{1-rz}, \]
\[ L = \sum_{n=1}^\infty n p_n = \frac{r}{1-r}, \]
\[ P''(1) = \frac{<<2||>>r^2}{(1-r)^2}. \]
\begin{theorem} The variance is
\[ V = P''(1) + L - L^2 = \frac{r<<||(1-r)>>}{(1-r)^2}. \] %
\end{theorem}
\begin{theorem} The mean wait is \[ W = \frac{r}{\lambda(1-r)}. \] \end{theorem}

When $b=2$ we have \[ r = \frac{\sqrt{1+<<4||2>>\lambda/\mu}-1}{2}. \]

Shuttles with a single seat lead to \[ L = \frac{\lambda}{\mu-\lambda}. \]
\begin{table}\caption{Results for $\mu=1$}\begin{tabular}{cccc}
$\lambda$ & $b$ & $p_0$ & $L$ \\
0.75 & 2 & 0.5000 & <<1.0000||1.0200>> \\
0.5 & 1 & 0.5000 & 1.0000
\end{tabular}\end{table}
"""
SHUTTLES = queue(
    {"k": "0.."},
    ARRIVAL,
    {"name": "shuttle", "when": "k >= 1", "rate": "mu", "then": "k = max(k - b, 0)"},
    p_n="P[k == n]",
    L="E[k]",
)

REPAIR = r"""
\section{Model}
Jobs arrive at rate $\lambda$. Their times have the distribution function $B(x)$, the Laplace transform
$\tilde{B}(s)$ and the moments $b_1$ and $b_2$. We write $\mu(x) = B'(x)/(1 - B(x))$.
A working machine fails at rate $\alpha$ and is repaired at rate $\beta$.

The densities of the elapsed time obey
\begin{align}
\left[\frac{d}{dx} + \lambda + \alpha + \mu(x)\right] W_n(x) &= \lambda W_{n-1}(x) + \beta R_n(x),\\
(\lambda+\beta) R_n(x) &= \alpha W_n(x) + \lambda R_{n-1}(x), & n &\geq 1,\\
W_n(0) &= \int_0^\infty W_{<<n+1||n-1>>}(x)\mu(x)\,dx, & n &\geq 2.
\end{align}
Set $W(x,z) = \sum_{n\geq 1} W_n(x) z^n$. Then
\[ W(x,z) = W(0,z) e^{-\Phi(z) x} (1 - B(x)), \]
where \[ \Phi(z) = \lambda - \lambda z + \alpha - \frac{\alpha\beta}{\lambda+\beta-\lambda z}. \]
Hence \[ W(0,z) = \frac{\lambda z(1-z)P_0}{\int_0^\infty e^{-\Phi(z)x}\,dB(x) - z}, \]
\[ P_0 = 1 - \lambda b_1 (1 + <<\alpha/\beta||\beta/\alpha>>). \]
"""
REPAIRS = queue(
    {"k": "0..", "down": "0..1"},
    ARRIVAL,
    {"name": "job", "when": "k >= 1", "paused": "down == 1", "after": "general(h)", "then": "k -= 1"},
    {"name": "failure", "when": "k >= 1 and down == 0", "rate": "alpha", "then": "down = 1"},
    {"name": "repair", "when": "down == 1", "rate": "beta", "then": "down = 0"},
    **{
        "P_0": "P[k == 0]",
        "W_n(x)": "pdf[elapsed[job] == x and k == n and down == 0]",
        "R_n(x)": "pdf[elapsed[job] == x and k == n and down == 1]",
        "B(x)": "cdf[h, x]",
        "b_1": "h_1",
    },
)

MATRICES = r"""
With $\boldsymbol{\pi}_n = (\pi_{n,0},\pi_{n,1})$, the blocks are
\[ A = \begin{pmatrix} \lambda & 0 \\ 0 & \lambda \end{pmatrix}, \quad
B = \begin{pmatrix} -\lambda-\theta & \theta \\ 0 & -\lambda-\mu \end{pmatrix}, \quad
C = \begin{pmatrix} 0 & 0 \\ 0 & \mu \end{pmatrix}. \]
The matrix $R$ solves \[ R^2 C + R B + A = \mathbf{0}. \]
Hence \[ \boldsymbol{\pi}_n = \boldsymbol{\pi}_0 R^n, \quad n \ge 0, \]
\[ L = \boldsymbol{\pi}_0 R (I-R)^{-2}\mathbf{e}, \]
\[ \pi_{0,0} = <<\boldsymbol{\pi}_0\mathbf{e}||\boldsymbol{\pi}_0 (I-R)^{-1}\mathbf{e}>>. \]
"""
SET_UP = queue(
    {"k": "0..", "on": "0..1"},
    ARRIVAL,
    {"name": "setup", "when": "on == 0 and k >= 1", "rate": "theta", "then": "on = 1"},
    {"name": "service", "when": "on == 1 and k >= 2", "rate": "mu", "then": "k -= 1"},
    {"name": "last", "when": "on == 1 and k == 1", "rate": "mu", "then": "k = 0, on = 0"},
    **{r"\pi_{n,j}": "P[k == n and on == j]", "L": "E[k]"},
)

IN_TIME = r"""
We have \[ P_0'(t) = -\lambda P_0(t) + \mu P_1(t), \]
\[ P_n'(t) = -(\lambda + <<\mu||0>>) P_n(t) + \lambda P_{n-1}(t) + \mu P_{n+1}(t), \quad n \ge 1, \]
\[ \phi(s) = \frac{\lambda + \mu + s - \sqrt{(\lambda + \mu + s)^2 - 4\lambda\mu}}{2\lambda}, \]
\[ E[T^2] = \frac{2\mu}{(\mu - \lambda)^{<<3||2>>}}, \]
\[ E[K] = \frac{\mu}{\mu - \lambda}, \]
\[ Var(N) = \frac{\lambda\mu}{(\mu - \lambda)^2}. \]
"""
ONE_SERVER = queue(
    {"k": "0.."},
    ARRIVAL,
    SERVICE,
    **{
        "P_n(t)": "P[k == n at time t]",
        r"\phi(s)": "E[exp(-s*time) at first k == 0 from k = 1]",
        "E[T^2]": "E[time^2 at first k == 0 from k = 1]",
        "E[K]": "E[count[service] at first k == 0 from k = 1]",
        "Var(N)": "Var[k]",
    },
)

RESIDUAL = r"""
Hence \[ -P_n'(x) = -\lambda P_n(x) + \lambda P_{n-1}(x) + P_{<<n+1||n>>}(0) B'(x), \quad n \ge 2, \]
\[ R = \frac{\lambda b_2}{2}. \]
"""
GENERAL = queue(
    {"k": "0.."},
    ARRIVAL,
    {"name": "service", "when": "k >= 1", "after": "general(b)", "then": "k -= 1"},
    **{
        "P_n(x)": "pdf[left[service] == x and k == n]",
        "B(x)": "cdf[b, x]",
        "R": "E[left[service]]",
        "b_2": "b_2",
    },
)

# Takács's equation and the Pollaczek–Khinchine formulas, with a rate that depends on a switch.
WORK = r"""
With $\sum_{j=0}^{K} \pi_j = 1$, the switch has \[ \pi_j a_{j} = \sum_{m \neq j} \pi_m a_{m} <<||\pi_j>>, \]
where $\sum_{m=0}^K \pi_m = 1$. Let $\rho = \lambda b_1$. The work obeys
\[ F'(x) = \lambda F(x) <<-||+>> \lambda \int_0^x F(x-y) \, dB(y). \]
\begin{theorem} We have \[ V \ge \frac{\lambda <<b_1^2||b_2>>}{<<2||>>(1-\rho)}. \] \end{theorem}
\begin{theorem} Let $\lambda > 2$. Then \[ V \ge 100 b_1. \] \end{theorem}
\begin{theorem} Joining pays if and only if we have \[ V \le 0. \] \end{theorem}

As $\rho \to 1$,
\[ (1-\rho) V = \frac{b_2}{<<2||>>b_1}. \]
"""
WORKLOAD = queue(
    {"w": "real", "on": "0..1"},
    {"name": "job", "rate": "lambda", "then": "w += general(b)"},
    {"name": "up", "when": "on == 0", "rate": "u", "then": "on = 1"},
    {"name": "down", "when": "on == 1", "rate": "v", "then": "on = 0"},
    **{r"\pi_j": "P[on == j]", "F(x)": "P[w <= x]", "B(x)": "cdf[b, x]", "b_1": "b_1", "b_2": "b_2"},
    **{"V": "E[w]", "K": "1", "a_0": "u", "a_1": "v"},
)
WORKLOAD["model"]["flows"] = {"w": -1}

# With no model: Takács's busy period and the M/M/1 queue with a set-up time.
BUSY = r"""Jobs of size $S$ arrive at rate $\lambda$, and $\rho = \lambda E[S] < 1$. A busy period has
\[ \tilde{B}(s) = \tilde{S}(s + \lambda - \lambda \tilde{B}(s)), \]
\[ E[B] = \frac{E[S]}{1-\rho}, \]
\[ E[B^2] = \frac{E[S^2]}{(1-\rho)^{<<3||2>>}}. \]
A cycle is \[ T = 1/\lambda + E[B], \] and it costs \[ G = (C + H E[B])/T. \]
In closed form, \[ G = C \lambda (1 <<-||+>> \rho) + H \rho. \]
"""
CALLS = r"""\section{Model} The rates are $\lambda$, $\mu$ and $\gamma$.
\begin{align} \lambda p(0,0) &= \mu p(1,1), \\
(\lambda + \gamma) p(n,0) &= \lambda p(n-1,0), \quad n \ge 1, \\
(\lambda + \mu) p(1,1) &= \gamma p(1,0) + \mu p(2,1), \\
(\lambda + \mu) p(n,1) &= \lambda p(n-1,1) + \gamma p(n,0) + \mu p(n+1,1), \quad n \ge 2. \end{align}
\section{Solution} We abbreviate $\sigma = \lambda/(\lambda + \gamma)$.
\[ p(n,0) = \sigma^n p(0,0), \quad n \ge 0, \]
\[ p(0,0) = (1 - \sigma)(1 - <<\lambda/\mu||\mu/\lambda>>). \]
"""

TWO_QUEUES = r"""
\section{One server}
The rates are $\lambda$ and $\mu$, and
\[ \lambda p_0 = \mu p_1, \] \[ (\lambda + \mu) p_n = \lambda p_{n-1} + \mu p_{n+1}, \quad n \ge 1. \]
Hence \[ p_n = (1 - \lambda/\mu)(\lambda/\mu)^n, \quad n \ge 0, \]
\[ L = \sum_{n=0}^\infty n p_n = \frac{\lambda}{\mu - \lambda}, \]
\[ \sum_{n=1}^\infty p_n = \frac{\lambda}{\mu}. \]
\section{Two servers}
Now we find \[ p_0 = \frac{2\mu - \lambda}{2\mu + \lambda}, \]
\[ L = \frac{4\lambda\mu}{4\mu^2 - \lambda^2}. \]
"""


def written(folder, text, has_slips):
    """The file, and the lines of its slips."""
    text = rf"\documentclass{{article}}\begin{{document}}{text}\end{{document}}"
    lines = enumerate(text.split("\n"), 1)
    slips = {k for k, line in lines if has_slips and "<<" in line and not line.endswith("%")}
    (path := folder / "paper.tex").write_text(re.sub(r"<<(.*?)\|\|(.*?)>>", rf"\{1 + has_slips}", text))
    return path, slips


def verdicts(path, claims):
    """The lines that are blamed, and those that hold."""
    given, paper = given_in(claims) if claims else Given(), read_paper(path)
    lines = [
        sign.place.line for chain in chains_of(paper.passages, given.functions)[0] for sign in chain.signs
    ]
    found = valued(paper, [], given, 60).findings
    blamed = {lines[k] for k, x in found.items() if not (x.holds or x.case) and x.carries is None}
    return blamed, {lines[k] for k, x in found.items() if x.holds}


@pytest.mark.parametrize(
    ("text", "claims"),
    [(REPAIR, REPAIRS), (MATRICES, SET_UP), (IN_TIME, ONE_SERVER), (RESIDUAL, GENERAL)],
    ids=["elapsed time", "matrices", "in time", "time left"],
)
def test_a_model_shows_each_slip_and_nothing_else(tmp_path, text, claims):
    path, slips = written(tmp_path, text, True)
    assert verdicts(path, claims)[0] == slips
    blamed, holding = verdicts(written(tmp_path, text, False)[0], claims)
    last = text.count("\n")
    assert not blamed
    assert slips | {last} <= holding


def test_with_no_model_the_balance_equations_are_the_model(tmp_path):
    path, slips = written(tmp_path, SHUTTLE, True)
    assert verdicts(path, None)[0] == slips - {max(slips)}  # the last is in the table
    assert not verdicts(written(tmp_path, SHUTTLE, False)[0], None)[0]


def test_a_workload_shows_slips_in_a_sum_with_no_range_a_bound_and_heavy_traffic(tmp_path):
    path, slips = written(tmp_path, WORK, True)
    assert verdicts(path, WORKLOAD)[0] == slips
    blamed, holding = verdicts(written(tmp_path, WORK, False)[0], WORKLOAD)
    assert not blamed
    assert {2, 4, 10} <= holding


@pytest.mark.parametrize("text", [BUSY, CALLS], ids=["moments and costs", "indices in brackets"])
def test_with_no_model_a_small_edit_shows_what_was_meant(tmp_path, text):
    path, slips = written(tmp_path, text, True)
    assert verdicts(path, None)[0] == slips
    assert not verdicts(written(tmp_path, text, False)[0], None)[0]


@pytest.mark.parametrize(
    "text",
    [
        r"Here \[ L = \lambda W, \] \[ Q = L - \rho. \] So \[ Q = \frac{\rho^2}{1-\rho}. \]",
        r"One server has \[ W = \frac{a}{b - a}. \] A steadier one has \[ W = \frac{a}{2(b - a)}. \]",
    ],
)
def test_a_letter_that_is_fixed_or_a_second_formula_is_no_slip(tmp_path, text):
    assert not verdicts(written(tmp_path, text, False)[0], None)[0]


def test_a_balance_equation_that_loses_flow_is_blamed_and_its_solution_is_not(tmp_path):
    text = re.sub(r"<<(.*?)\|\|.*?>>", r"\1", SHUTTLE).replace(
        r"\lambda p_{n-1}", r"<<\lambda||\mu>> p_{n-1}"
    )
    path, slips = written(tmp_path, text, True)
    assert verdicts(path, None)[0] == slips


def test_a_second_queue_is_not_blamed_for_differing_from_the_first(tmp_path):
    blamed, holding = verdicts(written(tmp_path, TWO_QUEUES, False)[0], None)
    assert not blamed
    assert holding == {5, 6, 7}


def test_one_slip_is_blamed_once_and_the_false_theorem_is_named(tmp_path):
    path, slips = written(tmp_path, SHUTTLE, True)
    result = sq.audit(path, claims=SHUTTLES)
    assert {step.line for step in result.suspects} == slips
    (false,) = result.false_results
    assert (false.line, false.outcome, false.carries) == (16, "unchecked", f"{false.file}:14")
    assert f"{false.file}:16: a stated result is false; it carries the slip at" in str(result)
    outcomes = {step.line: step.outcome for step in result}
    assert (outcomes[5], outcomes[11], outcomes[18]) == ("supported", "supported", "unchecked")
    assert "W" in result.missing
    assert "L" not in result.missing


def test_a_notation_for_values_is_refused_where_it_cannot_be_read():
    with pytest.raises(sq.InputError, match="the notation 'B.x.'.*general law"):
        given_in(GENERAL | {"notation": {"B(x)": "cdf[h, x]"}})


X, N = sp.symbols("x n")


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        (sp.Integral(X**2 * sp.exp(-X / 2), (X, 0, sp.oo)), 16),
        (sp.Integral(1 / (1 + X), (X, 0, sp.oo)), np.nan),
        (sp.Sum(N / 2**N, (N, 0, sp.oo)), 2),
        (sp.Sum(1 / (N + 1), (N, 0, sp.oo)), np.nan),
        (sp.Limit((1 - X**3) / (1 - X), X, 1), 3),
        (sp.Limit(1 / (1 - X), X, 1), np.nan),
        (sp.Subs(sp.Derivative(sp.sqrt(X), X), X, 0), np.nan),
        (Coefficient(1 / (2 - X), X, 3), 1 / 16),
        (Original(1 / (X + 1) ** 2, X, 2), 2 * np.exp(-2)),
        (LeastRoot(2 * X**2 - 3 * X + 1, X), 0.5),
    ],
)
def test_calculus_gives_the_value_or_none(formula, value):
    with np.errstate(all="ignore"):
        assert Calculator(False).number(formula, {}).real == pytest.approx(value, rel=1e-7, nan_ok=True)


IDLE = r"""\begin{theorem} The server is idle with the probability
\begin{equation} I = \frac{b}{a %s b} \end{equation}
\end{theorem}
\begin{proof} %s
\begin{align*} I &= 1 - \frac{a}{a+b} \\
 &= \frac{b}{a+b} \end{align*}
\end{proof}
"""
SERVERS = r"""In the steady state
\begin{align}
a q_0 &= 2 b q_1, \\
(a + 2 b) q_k &= a q_{k-1} + 2 b q_{k+1}, \quad k \ge 1,
\end{align}
where $a < b$. Let $Q(z) = \sum_{k=0}^\infty q_k z^k$. With $\sum_{k=0}^\infty q_k = 1$ this gives
\begin{equation} Q(z) = \frac{2 b - a}{%s b - a z} . \end{equation}
"""


@pytest.mark.parametrize(
    ("text", "suspects"),
    [
        (IDLE % ("+ 2", ""), [2]),
        (IDLE % ("+", ""), []),
        (IDLE % ("+ 2", "Recall that $a b = 0$."), []),
        (SERVERS % 3, [7]),
        (SERVERS % 2, []),
    ],
)
def test_a_short_text_is_held_to_its_own_proof_or_equations(tmp_path, text, suspects):
    (tmp_path / "short.tex").write_text(text, encoding="utf-8")
    assert [step.line for step in sq.audit(tmp_path / "short.tex") if step.outcome == "suspect"] == suspects


def test_a_subscript_is_not_the_imaginary_unit():
    b, i, j = sp.symbols("B i j")
    assert possible_units(Subscripted(b, i) + j) == [j]
