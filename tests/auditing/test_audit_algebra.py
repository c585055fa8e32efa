"""Asymptotics, special functions, derivatives, matrices and inequalities, right and with a slip.

In a text, «a¦b» is a where it is right and b where it has the slip.
"""

import re

import pytest
from test_audit_context import audited

TRIANGLE = r"Let $A = \begin{pmatrix} a & b \\ 0 & c \end{pmatrix}$. "
FIELD = r"\[ F(u,v) = \begin{pmatrix} -b u v \\ b u v - c v \end{pmatrix} \] Its Jacobian is "
PROVED = [
    r"Let $g(0) = 1$. The drift is $f(x) = 1 - x^2 = g(x)$. Its curvature is $f''(a) = «-2¦2»$.",
    r"It is plain that $$\frac{d}{dx} x^2 e^x$$ $$= (x^2 + «2¦3»x) e^x$$",
    r"So $D = \frac{2x+1}{x^2+3} \sim \frac{«2¦1»}{x}$ as $x \to \infty$.",
    r"Let $W = \frac{\rho}{1-\rho}$. As $\rho \to 1$, $W \sim \frac{1}{«1-\rho¦\sqrt{1-\rho}»}$.",
    r"Let $\rho = \lambda/\mu$. As $\rho \to 1$, \[ \frac{\lambda}{\mu-\lambda} \sim \frac{«1¦2»}{1-\rho} \]",
    r"\[ \frac{1}{\mu-\lambda} \sim \frac{«1¦2»}{\mu} \quad \text{as } \lambda \to 0 \]",
    r"\[ \sum_{k=1}^n k^2 \sim \frac{n^3}{«3¦2»} \]",
    r"\[ e^{-\lambda h} = 1 «-¦+» \lambda h + o(h) \]",
    r"\[ \frac{n}{n+a} = 1 «-¦+» \frac{a}{n} + \mathcal{O}(n^{-2}) \]",
    r"\[ (1+x)(1 + x + O(x^2)) = 1 + «2x¦x» + O(x^2) \]",
    r"With the beta function, \[ \int_0^1 x^a (1-x)^{b-1} dx = B(«a+1¦a», b) \]",
    r"\[ \Gamma(x+2) = x(x+«1¦2»)\Gamma(x) \]",
    r"Let $f(x) = e^{2x}$. Its third derivative is $f^{(3)}(x) = «8¦6» e^{2x}$.",
    TRIANGLE + r"\[ A^{-1} = \frac{1}{ac} \begin{pmatrix} c & «-b¦b» \\ 0 & a \end{pmatrix} \]",
    TRIANGLE + r"\[ \det(sI - A) = (s-a)(s«-¦+»c) \]",
    FIELD + r"\[ DF(u,v) = \begin{pmatrix} -b v & «-¦»b u \\ b v & b u - c \end{pmatrix} \]",
    r"$$(4) \quad x = \frac{1}{u} - \frac{1}{u+c} = \frac{c}{u(u«+¦-»c)} \qquad \square$$",
    r"$y = \begin{pmatrix} 1 \\ 2 \end{pmatrix}$ \section{Later} \[ x = y \, (y-1)! = «y¦(y+1)»! \]",
]
SUPPORTED = [
    r"As $n \to \infty$, \[ n! \sim \sqrt{«2¦»\pi n} \, n^n e^{-n} \]",
    r"\[ \frac{d^n}{ds^n} \frac{1}{\mu+s} = \frac{«(-1)^n¦» n!}{(\mu+s)^{n+1}} \]",
    r"Recall \[ \int_0^c \frac{du}{(1-u^2)\sqrt{c^2-u^2}} = \frac{\pi}{2\sqrt{1«-¦+»c^2}} \]",
]
REARRANGED = [
    r"We need $x(b+k) - a - k > 0$. Thus the condition is \[ x > \frac{a«+¦-»k}{b+k} \]",
    r"We need $\lambda(1+a) < \mu$, or equivalently $\lambda «<¦>» \mu/(1+a)$.",
]
INNOCENT = [
    r"\[ x = \sum_{k=300}^\infty (9/10)^k = 10 (9/10)^{300} \]",
    r"\[ x = \sum_{k=0}^\infty \exp(-800) \frac{800^k}{k!} = 1 \]",
    r"\[ x = \sum_{k=0}^\infty \exp(-200) \frac{200^k}{k!} = 1 \]",
    r"\[ x = 1 - \sum_{k=0}^{20} \frac{\exp(-1)}{k!} = \sum_{k=21}^\infty \frac{\exp(-1)}{k!} \]",
    r"\[ x = \int_0^\infty \exp(-(t - 500)^2) \, dt \approx 1.7725 \]",
    r"\[ x = \sqrt{10^{14} + 1} - 10^7 = \frac{1}{\sqrt{10^{14} + 1} + 10^7} \]",
    r"For $|z| \le 1$ we have $F = z^r I = (zI)^r$.",
    r"Hence $$y = x^2 \quad \text{if } a < 1$$ $$= x^3 \quad \text{if } a \ge 1$$",
    r"\[ x = \frac{n! \, (n/a)^k}{n^k (n-k)!} = (n/a)^k \frac{n}{n}\frac{n-1}{n}\cdots\frac{n-k+1}{n} \]",
    r"\[ x = M_{N(t)}(s) M_{K(t)}(s) = \exp(90 t (2^s + 1)) \]",
    r"As $\rho \to 1$, $\frac{\lambda}{\mu^2(1-\rho)} \sim \frac{1}{\mu(1-\rho)}$.",
    r"As $\lambda \to 0$, let $X \sim \exp(\lambda)$.",
    r"\[ P_n(t+h) = P_n(t)(1-\lambda h) + o(h) \]",
    r"Let $f(x) = e^{2x}$. The second iterate is $f^{(2)}(x) = e^{2e^{2x}}$.",
    r"The beta function is not Erlang's loss formula: \[ x = B(1, a) = \frac{a}{1+a} \]",
    TRIANGLE + r"\[ A \begin{pmatrix} x \\ y \end{pmatrix} = \begin{pmatrix} x \\ y \end{pmatrix} \]",
    TRIANGLE + r"\[ \det(sI - A) = 0 \]",
    TRIANGLE + r"\section{Later} \[ A^2 = \begin{pmatrix} a & b \\ 0 & c \end{pmatrix} \]",
    FIELD + r"\[ DF(u,v) = \begin{pmatrix} -b v & b v \\ -b u & b u - c \end{pmatrix} \]",
    FIELD + r"\[ J = \begin{pmatrix} 0 & -b \\ 0 & b - c \end{pmatrix} \] at the first equilibrium.",
    r"Let $K = \infty$. We find $\sum_{i=0}^K r^i = \sum_{i=0}^\infty r^i$.",
    r"For large $N$, \[ \frac{(1-\rho)\rho^N}{1-\rho^{N+1}} \sim (1-\rho)\rho^N \]",
    r"\[ x^2 + x = O(x^2) \] \[ \frac{1}{n} + \frac{1}{m} = O(1/n) \]",
    r"We need $a + b < c$. So $a < c - 2b$ will do.",
    r"The best $T$ is such that \[ \int_0^T e^{-at} dt = T^2 e^{-aT} \]",
    r"We have $2x - 1 > y$. Hence $x > (y-1)/2$.",
]


@pytest.mark.parametrize("text", PROVED + SUPPORTED + REARRANGED)
def test_only_the_slip_is_suspect(text, tmp_path):
    papers = (audited(re.sub("«(.*?)¦(.*?)»", side, text), tmp_path) for side in (r"\1", r"\2"))
    right, wrong = ([step for step in steps if r"\to" not in step.source][-1] for steps in papers)
    assert wrong.outcome == "suspect" and wrong.counterexample
    expected = ["confirmed"] if text in PROVED else ["supported"] if text in SUPPORTED else []
    assert right.outcome in (expected or ["definition", "unchecked"])


@pytest.mark.parametrize("text", INNOCENT)
def test_what_may_be_right_is_not_blamed(text, tmp_path):
    assert all(step.outcome != "suspect" for step in audited(text, tmp_path))
