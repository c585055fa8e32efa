"""What must not be confirmed, and what must not be blamed. The outcome is that of a text's last step."""

import pytest
from test_audit_context import audited

import symqueue as sq

FALSE_FOR_MATRICES = [
    r"A MAP has the pair $(D_0, D_1)$. Thus \[ e^{(D_0+D_1)t} = e^{D_0 t}e^{D_1 t} \]",
    r"\[ A_0 + R A_1 + R^2 A_2 = A_0 + A_1 R + A_2 R^2 \]",
    r"\[ (AB)^{-1} = A^{-1}B^{-1} \]",
    r"\[ P(t) P(s) = P(s) P(t) \]",
    r"\[ \mathcal{L}\mathcal{M} f = \mathcal{M}\mathcal{L} f \]",
    r"Let $X = AB$. Hence \[ X^2 = A^2 B^2 \]",
    r"We have \[ A X = B \] Hence \[ X = B A^{-1} \]",
    r"Let $a$ and $b$ be bounded operators. \[ (a+b)^2 = a^2+2ab+b^2 \]",
    r"Let $D$ be the operator of differentiation. \[ D x f = x D f \]",
    r"Let $A$ be a matrix. \[ |2A| = 2|A| \]",
    r"\[ \frac{d}{dt} A(t)^2 = 2 A(t) A'(t) \]",
    r"\[ \frac{d}{dt} e^{A(t)} = e^{A(t)} \frac{dA(t)}{dt} \]",
    r"Let $F(t) = A(t)^3$. Hence \[ F'(t) = 3 A(t)^2 A'(t) \]",
    r"\[ \frac{d}{dt} [A(t) B(t)] = A'(t) B(t) + B'(t) A(t) \]",
    r"\[ gh = hg \]",
    r"\[ s t s^{-1} t^{-1} = 1 \]",
    r"\[ x = g h g^{-1} = h \]",
    r"\[ (\sigma \tau)^2 = \sigma^2 \tau^2 \]",
    r"Let $p$ and $q$ be quaternions. \[ (p+q)(p-q) = p^2 - q^2 \]",
    r"Take $x, y \in \mathcal{A}$. \[ xy - yx = 0 \]",
]
FALSE_IN_THE_RANGE = [
    r"\[ \sqrt{y^2} = y \]",
    r"Let $\mu \in \mathbb{R}$. \[ \sqrt{\mu^2} = \mu \]",
    r"\[ \sqrt{\beta^2} = \beta \] where $\beta$ is a real number.",
    r"Let $-1 < \rho < 1$. \[ \sqrt{\rho^2 \sigma^2} = \rho\sigma \]",
    r"Let $x \in \mathbb{R}$. \[ \ln(x^2) = 2 \ln x \]",
    r"Let $f$ be a real function. \[ \int_0^1 |f(x)| dx = \int_0^1 f(x) dx \]",
    r"Let $w \in \mathbb{C}$. \[ |w|^2 = w^2 \]",
    r"Let $w \in \mathbb{C}$. \[ w^2 + 1 \ge 1 \]",
    r"Let $s$ be complex. \[ \ln e^s = s \]",
    r"Let $\zeta$ be a root of unity. \[ |\zeta|^2 = \zeta^2 \]",
    r"Let $\omega$ be the first $n$-th root of unity. \[ \sqrt{\omega^2} = \omega \]",
    r"The kernel has the zero $\zeta$. Put $m = |\zeta|^2$. Then \[ m = \zeta^2 \]",
    r"\[ |\xi^2| = \xi^2 \]",
    r"\[ |e^{it}| = e^{it} \]",
    r"\[ q = \begin{cases} 1 & g(1) < 0 \\ 0 & g(1) > 0 \end{cases} \] It leaves $q = 0$.",
]
ONLY_SUPPOSED = [
    r"Let $S(n) = \sum_{j=1}^n j$, and suppose $S(n-1) = (n-1)^2/2$. We obtain \[ S(n) = n^2/2 \]",
    r"We use induction. Suppose it holds for $n$. That is, $b_n = 2^n$. Then \[ b_{n+1} = 2^{n+1} \]",
    r"Suppose $T(n) = n^2$. Then $T(n) = n \cdot n$. Hence \[ T(n+1) = (n+1)^2 \]",
    r"If $a = 2b$, it is balanced. In general, \[ u = a + b = 3b \]",
    r"If $\lambda = \mu$ then $d = 0$. For other rates \[ u = d + 1 = 1 \]",
    r"If $y > 0$ then $\sqrt{y^2} = y$. In general $\sqrt{y^2} = y$.",
    r"Suppose that $p = 2q$. Then $r = 4q$, which is absurd. Hence \[ u = r + q = 5q \]",
    r"Suppose first that $a = b$. Now suppose $a \ne b$. Then \[ u = a + b = 2b \]",
    r"\begin{proof} Suppose $a = 2b$. \end{proof} Later \[ u = a + b = 3b \]",
    r"Were $a = 2b$, we would have $c = a + b$. In fact \[ u = a + b = 3b \]",
    r"Had we $a = 2b$, then $c = 4b$. So \[ u = c + b = 5b \]",
    r"It would give $a = 2b$. In fact \[ u = a + b = 3b \]",
    r"\section{One} Suppose $a = 2b$. \section{Two} \[ u = a + b = 3b \]",
    r"Suppose $a = 2b$. \section*{Two} \[ u = a + b = 3b \]",
    r"\subsection{One} Assume $a = 2b$. Then $c = a + b = 3b$. \subsection{Two} \[ u = 2c = 6b \]",
]
NO_PRODUCT = [
    r"\[ \int_0^1 y \, dy \int_0^y t \, dt = \frac{y^2}{4} \]",
    r"\[ \int_0^1 x \, dx \, e^{x} = \frac{e^x}{2} \]",
]
SOUND = [
    r"Let $y = 1/A(t)$. \[ \frac{d}{dt} A(t)^2 = 2 A(t) A'(t) \]",
    r"\[ \frac{d}{dt} [A(t) B(t)] = A'(t) B(t) + A(t) B'(t) \]",
    r"Let $a$ and $b$ be positive. \[ (ab)^2 = a^2 b^2 \]",
    r"Let $x$ be real. \[ |x|^2 = x^2 \]",
    r"\section{One} Suppose $a = 2b$. \subsection{Two} \[ u = a + b = 3b \]",
    r"\section{One} We assume throughout that $a = 2b$. \section{Two} \[ u = a + b = 3b \]",
    r"\[ 2A(B+C) + A = A(2B + 2C) + A \]",
    r"\[ (1-B(s))(1-V(s)) = 1 - B(s) - V(s) + V(s)B(s) \]",
    r"Let $y \in \mathbb{R}$. Assume $y > 0$. \[ \sqrt{y^2} = y \]",
    r"Let $y$ be a positive real number. \[ \sqrt{y^2} = y \]",
    r"Let $z \in \mathbb{C}$. \[ (z+1)^2 = z^2+2z+1 \]",
    r"We use induction, and suppose $b_n = 2^n$. Then \[ x = 2 b_n = 2^{n+1} \]",
    r"Assume that $\mu_n = n \mu$ for all $n$. Then \[ x = \mu_{n+1} - \mu_n = \mu \]",
    r"If $a = 2b$, then \[ u = a + b = 3b \]",
    r"If $n = 0$, then \[ \lambda p_0 = \mu p_1. \] Hence \[ p_1 = \frac{\lambda}{\mu} p_0 \]",
    r"It is stable if $\rho = \lambda/\mu < 1$. We find \[ u = \rho\mu = \lambda \]",
    r"\begin{lemma} Suppose $a = 2b$. \end{lemma} \begin{proof} \[ u = a + b = 3b \] \end{proof}",
    r"\[ \int_0^1 dx \int_0^x y \, dy \int_0^y z \, dz = \frac{1}{40} \]",
    r"\[ \int_0^1 x \, dx \int_0^1 y \, dy = \frac{1}{4} \]",
    r"\[ x = \ln e = 1 \]",
    r"Let $\mathrm{I\!N}$ be the whole numbers. \[ (a+b)^2 = a^2+2ab+b^2 \]",
]
INNOCENT = [
    r"The cost is $C = e H + (1-e) D$. One plot has $e = 0.4$, and one $e = 1$.",
    r"We have $F = e^{-\lambda t}$. Take $e = 0.4$. Then \[ x = e^2 = 0.16 \]",
    r"We have $F = e^{-\lambda t}$, and $1 - e = 0.6$.",
    r"Take $\pi = 0.2$. Then \[ s = \sqrt{\pi(1-\pi)} = 0.4 \]",
    r"\[ x = (I + A)^2 = I + 2A + A^2 \]",
    r"\[ x = (a+ib)(a-ib) = a^2 + b^2 \]",
    r"We find $C = 1$ and $D = 2$. The next recurrence starts from 9, so \[ u_0 = 2C + 7D = 9 \]",
    "Take $a = 2$ and $b = 5$.\n\nIn the bank, three come while four are served. So $r = a/b = 0.75$.",
]
SLIPS = [
    r"Take $a = 2$ and $b = 5$. So $r = a/b = 0.75$.",
    r"\[ x = (i+1)\mu - \mu = (i-1) \mu \]",
    r"\[ x = 1 - e^{-1} \approx 0.73 \]",
]


@pytest.mark.parametrize("text", FALSE_FOR_MATRICES + FALSE_IN_THE_RANGE + ONLY_SUPPOSED + NO_PRODUCT)
def test_it_is_not_confirmed(text, tmp_path):
    assert audited(text, tmp_path)[-1].outcome not in ("confirmed", "supported")


@pytest.mark.parametrize("text", SOUND)
def test_it_is_still_confirmed(text, tmp_path):
    assert audited(text, tmp_path)[-1].outcome == "confirmed"


@pytest.mark.parametrize("text", INNOCENT + SLIPS)
def test_only_a_slip_is_suspect(text, tmp_path):
    assert any(step.outcome == "suspect" for step in audited(text, tmp_path)) == (text in SLIPS)


def test_the_ratio_of_the_sides_is_no_repair(tmp_path):
    step = audited(r"\[ x = \int_0^a t^6 dt = a^7 \]", tmp_path)[-1]
    assert (step.outcome, step.repair) == ("suspect", None)
    assert sq.check(r"\frac{3}{7} + \frac{1}{7} = \frac{9}{11}").repair is None


@pytest.mark.parametrize(
    ("claim", "where"),
    [
        ("L = lambda/(mu - lambda)", {"L": "E[n]"}),
        ("E[N] = lambda/(mu - lambda)", {"E[N]": "E[n]"}),
        ("E[n] = lambda/(mu - lambda)", {}),
        ("W = 1/(mu - lambda)", {"W": "E[n]/lambda"}),
        ("G(s) = (mu - lambda)/(mu - lambda*s)", {"G(z)": "E[z^n]"}),
        ("q(1) = 1 - (1 - lambda/mu)*lambda/mu", {"q(k)": "1 - P[n == k]"}),
    ],
)
def test_with_a_queue_an_expectation_is_a_query(claim, where):
    events = [
        {"name": "arrival", "rate": "lambda", "then": "n += 1"},
        {"name": "service", "when": "n >= 1", "rate": "mu", "then": "n -= 1"},
    ]
    queue = sq.Queue({"n": "0.."}, events)
    report = sq.check_claims({"model": queue, "notation": where, "claims": [claim, f"{claim} + 1"]})
    assert [report[label].verdict for label in report] == ["proved", "refuted"]


def test_a_query_with_no_formula_spoils_only_what_needs_it(tmp_path):
    queue = sq.Queue({"n": "0..1"}, [{"name": "flip", "rate": "mu", "then": "n = 1 - n"}])
    where = {"L": "E[n]", "M": "E[n | n > 1]"}
    assert sq.check("L = 1/2", queue, where=where).verdict == "proved"
    assert sq.check("M = 1/2", queue, where=where).verdict == "undecided"
    (tmp_path / "paper.tex").write_text(r"\[ L = 1/2 \] \[ M = 1/2 \]", encoding="utf-8")
    result = sq.audit(tmp_path / "paper.tex", claims={"model": queue, "notation": where})
    assert [step.outcome == "confirmed" for step in result] == [True, False]
    assert "E[n | n > 1]" in result.warnings[0]
