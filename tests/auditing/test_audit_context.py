"""Steps in their context. A comment on a line names the outcomes that its last step may have."""

import pickle
import re

import pytest

import symqueue as sq
from symqueue.auditing.planning import plan
from symqueue.auditing.reviewing import reviewed
from symqueue.auditing.source.paper import read_paper
from symqueue.auditing.steps import judged
from symqueue.frontend.claims import given_in

FOLLOWS = {
    "an equation that is cited": r"""\begin{equation} u = a/b \label{first} \end{equation}
        In other models $u = 2a$, or $u = 3a$, or $u = 4a$. By \eqref{first},
        \[ x = u b + 1 = a + 1 \] % confirmed using 1""",
    "π as a number, after an estimate of it": r"""We get $\pi = 4m/n$.
        \[ y = 2r \sin\frac{2\pi - u}{2} = 2r \sin\frac{u}{2} \] % confirmed""",
    "a letter that is a matrix only later": r"""\section{One} \[ x = A/B \]
        \[ (A+B)^2 = A^2 + 2AB + B^2 \] % confirmed
        \section{Two} The matrix $A$ is square.""",
    "π as a number": r"""\[ x = \int_0^\pi \frac{a \sin t}{\pi} dt = \frac{2a}{\pi} \] % confirmed supported
        \[ y = \sin(\pi - u) = \sin(u) \] % confirmed supported""",
    "in spite of a remark on another case": r"""If $r > 1$ the queue grows. Otherwise $N$ has a law, and
        \[ \sum_{n=0}^\infty r^n = \frac{1}{1-r} \] % confirmed""",
    "a definition in the text": r"""Let $\rho = \lambda/\mu$.
        \[ \frac{\rho}{1-\rho} = \frac{\lambda}{\mu-\lambda} \] % confirmed using 1""",
    "a definition after its use": r"""\[ W = \frac{1}{\mu-\lambda} % definition
        = \frac{1}{\mu(1-\rho)} \] % confirmed using 3
        where $\rho = \lambda/\mu$.""",
    "only what is needed": r"""Let $a = b + 1$
        and $u = 2v$.
        \[ u + a - b = u + 1 \] % confirmed using 1""",
    "a family": r"""Put $p_n = (1-r) r^n$.
        \[ \sum_{n=1}^\infty n p_n = \frac{r}{1-r} \] % confirmed using 1
        \[ p_2 = r p_1 \] % confirmed using 1""",
    "a family in two ranges": r"""\[ q_n = x^n, \quad n \le c \]
        \[ q_n = x^c y^{n-c}, \quad n > c \]
        \[ \sum_{n=0}^\infty q_n = \frac{1-x^{c+1}}{1-x} + \frac{x^c y}{1-y} \] % confirmed supported""",
    "solved and shifted": r"""\[ \lambda p_n = \mu p_{n+1} \] % definition
        Hence \[ p_1 = \frac{\lambda}{\mu} p_0 \] % confirmed using 1""",
    "normalised": r"""Put $p_n = p_0 r^n$.
        \[ \sum_{n=0}^\infty p_n = 1 \]
        Hence \[ p_0 = 1 - r \] % confirmed using 1 2""",
    "two equations": r"""\[ x + y = a \]
        \[ x - y = b \]
        Hence \[ x = \frac{a+b}{2} \] % confirmed using 1 2""",
    "two values of one quantity": r"""We have $L = \lambda W$
        and $L = \frac{\lambda}{\mu-\lambda}$.
        Hence $W = \frac{1}{\mu-\lambda}$. % confirmed using 1 2""",
    "a constant from a normalisation": r"""Let $P(z) = C/(1 - r z)$.
        We need $P(1) = 1$.
        Hence $C = 1 - r$. % confirmed using 1 2""",
    "a variable inside a name": r"""Let $\rho = \lambda/\mu$ and $C(\mu) = c \mu + h \rho$.
        \[ C'(\mu) = c - \frac{h \lambda}{\mu^2} \] % confirmed using 1""",
    "a percentage": r"""\[ u = \frac{2}{3} \approx 66.7\% \] % confirmed""",
    "differentiated": r"""\[ G(z) (1 - r z) = 1 - r \]
        Hence \[ G'(1)(1-r) = r G(1) \] % confirmed using 1""",
    "a limit from moments": r"""Let $B(0) = 1$, $B'(0) = -b$.
        \[ \lim_{s \to 0} \frac{1 - B(s)}{s} = b \] % confirmed using 1""",
    "a variance": r"""Let $\mathrm{Var}(X) = \sigma^2$ and $\mathrm{E}[X] = m$.
        \[ \mathrm{E}[X^2] = \sigma^2 + m^2 \] % confirmed using 1""",
    "decimals": r"""Let $\rho = \lambda/\mu$ and $L = \rho/(1-\rho)$.
        Take $\lambda = 2$ and $\mu = 9$.
        Then \[ L \approx 0.286 \] % confirmed using 1 2""",
    "an unreadable side spoils no other": r"""\begin{align} x &= \clubsuit(a) \\
        &= (a+1)^2 \\ % unchecked
        &= a^2 + 2a + 1 \end{align} % confirmed""",
    "an aside is no part of the chain": r"""\begin{align} x &= (a+b)^2 \quad b = 1 - c \\
        &= a^2 + 2ab + b^2 \end{align} % confirmed""",
    "a chain goes on in the next display": r"""\[ x = (a+b)^2 \]
        \[ = a^2 + 2ab + b^2 \] % confirmed""",
    "a bound": r"""Assume $\lambda < \mu$.
        \[ d = |\lambda - \mu| = \mu - \lambda \] % confirmed using 1""",
    "an example ends": r"""Let $r = a/b$.
        \begin{example} Let $r = 2a$. \end{example}
        \[ x = r b + 1 = a + 1 \] % confirmed using 1""",
    "a macro that looks ahead": r"""\makeatletter\def\half{\@ifnextchar[{\whole}{\frac12}}\def\whole[#1]{#1}
        \makeatother \[ \half + \half = \half[1] \] % confirmed""",
}
NOT_CONFIRMED = {
    "from the probability of another event": r"""We have $P(A) = 1 - P(A^c)/2$.
        Hence \[ x = 2P(B) + P(B^c) = 2 \] % unchecked
        We have $P(C) = P(C,D) + u$. Hence \[ y = P(G) - u = P(G,D) \] % unchecked""",
    "an absolute value that is dropped": r"""For $|z| \le 1$,
        \[ u = z^2 + |z| = z(z + 1) \] % unchecked
        For $t > 0$, \[ v = t^2 + |t| = t(t + 1) \] % confirmed""",
    "blocks, and members of a space of matrices": r"""The blocks $A_0$ and $A_1$ are square.
        \[ x = R^2 A_1 = A_1 R^2 \] % unchecked
        Let $U, V \in \mathbb{R}^{m \times m}$.
        \[ y = UV = VU \] % unchecked
        \[ z = \mathsf{C} \mathsf{D} = \mathsf{D} \mathsf{C} \] % unchecked""",
    "a limit that is not known": r"""Hence \[ x = a + \lim_{t\to\infty} F(t) = a \] % unchecked
        Hence \[ y = a \lim_{t\to\infty} F(t) + b = a + b \] % unchecked""",
    "from a case that is over": r"""\section{One} If $i = j$ the chain stays.
        \section{Two} Hence \[ u = a_i b_j + 1 = a_j b_i + 1 \] % unchecked""",
    "from an example that is over": r"""\begin{example} Here $h_n = 2^n$. \end{example}
        $a$ $b$ $c$ $d$ $e$ $f$ $g$ $a$ $b$ $c$ $d$
        Hence \[ u = h_{n+1} + 1 = 2 h_n + 1 \] % unchecked""",
    "against an assumption": r"""Suppose that $r > 1$ and $\theta < 0$.
        \[ \sum_{n=0}^\infty r^n = \frac{1}{1-r} \] % unchecked
        \[ \sqrt{\theta^2} = \theta \] % unchecked
        \[ \sum_{n=0}^\infty r^{-n} = \frac{r}{r-1} \] % confirmed""",
    "from a meaning that words have changed": r"""Put $\rho = \lambda/\mu$.
        With two servers, let $\rho$ denote the load on each.
        \[ \frac{\rho}{1-\rho} = \frac{\lambda}{\mu-\lambda} \] % unchecked definition
        \[ L = \frac{2\rho}{1-\rho^2} = \frac{4\lambda\mu}{4\mu^2-\lambda^2} \] % unchecked
        Let $\rho = \lambda/(2\mu)$ be that load.
        \[ u = 2\rho\mu + 1 = \lambda + 1 \] % confirmed using 5""",
    "matrices that are named in words": r"""Let $A$ and $B$ be $m \times m$ matrices.
        \[ (A+B)^2 = A^2 + 2AB + B^2 \] % unchecked
        \[ e^{(A+B)t} = e^{At} e^{Bt} \] % unchecked
        The vector $v$ and the blocks, the matrices $D_0, D_1$, satisfy
        \[ v D_0 D_1 = v D_1 D_0 \] % unchecked
        \[ 2(A + B) = 2A + 2B \] % confirmed""",
    "matrices that are known by their use": r"""\[ (UV)^T = U^T V^T \] % unchecked
        \[ (I - R)^{-1} G R = R G (I - R)^{-1} \] % unchecked
        \[ Q = \begin{pmatrix} a & b \\ c & d \end{pmatrix} \]
        \[ Q R - R Q = 0 \] % unchecked""",
    "from an old meaning": r"""Let $\rho = \lambda/\mu$. Now let $\rho = \lambda/(c\mu)$.
        \[ x = \rho \mu + 1 = \lambda + 1 \] % unchecked""",
    "from two meanings together": r"""Let $\rho = \lambda/\mu$. Now let $\rho = \lambda/(c\mu)$.
        Hence $c = 1$. % unchecked""",
    "from a contradiction": r"""Let $x = 1$, $x = 2$, $y > 3$ and $y < 2$.
        Hence \[ u = y^2 + x = y^3 \] % unchecked suspect""",
    "from itself": r"""Hence \[ x = a + b \]
        Hence \[ x = a + b \] % unchecked""",
    "from its own chain": r"""\[ x = a + b % definition
        = c d \] % unchecked""",
    "from a suspect": r"""\[ x = (a+b)^2
        = a^2 + 3ab + b^2 \] % suspect
        Hence \[ y = x - 3ab = a^2 + b^2 \] % unchecked
        Hence \[ z = 2y = 2a^2 + 2b^2 \] % unchecked""",
    "from what is being proved": r"""\begin{theorem} We have $x = a/b$. \end{theorem}
        \begin{proof} \[ u = x b = a \] \end{proof} % unchecked""",
    "from the special case of another section": r"""\section{One} Take $c = 1$.
        \section{Many} \[ u = \frac{a}{c \mu} + b = \frac{a}{\mu} + b \] % unchecked""",
    "from a parameter taken for an index": r"""Let $p_K = r^K$ and $p_n = p_{n+1}/s$.
        Hence $p_2 = r^2$. % unchecked""",
    "with a hidden variable kept fixed": r"""Let $\rho = \lambda/\mu$.
        \[ x = \frac{d}{d\mu} \left[ \mu (1-\rho) \right] = 1 - \rho \] % unchecked""",
}
FAILS = {
    "a determinant": r"""\[ d = \det\begin{pmatrix} s+a & -a \\ -b & s+b \end{pmatrix}
        = s(s + a - b) \] % suspect""",
    "a variance": r"""\[ v = E[X^2] - 2E[X]^2 + E[X]^2
        = E[X^2] + E[X]^2 \] % suspect""",
    "an exponent in a transform": r"""\[ B(s) = \int_0^\infty e^{-st} \mu^2 t e^{-\mu t} \, dt
        = \frac{\mu^2}{(\mu+s)^3} \] % suspect""",
    "a slip that is gone again": r"""\begin{align} x &= (a+b)^2 \\
        &= a^2 - 2ab + b^2 \\ % suspect
        &= a(a + 2b) + b^2 \end{align} % unchecked
        Hence \[ y = x - b^2 = a(a + 2b) \] % confirmed""",
    "only in context": r"""Let $\rho = \lambda/\mu$.
        \[ W = \frac{\rho}{\mu(1-\rho)} = \frac{\lambda}{\mu(\mu+\lambda)} \] % suspect using 1""",
    "a sum": r"""\[ \sum_{n=0}^{K} r^n = \frac{1 - r^K}{1 - r} \] % suspect""",
    "a constant": r"""\[ m = \int_0^\infty t e^{-t} \, dt = 2 \] % suspect""",
    "a rearrangement": r"""\[ W = R + \rho W \]
        Hence \[ W = \frac{R}{1 + \rho} \] % suspect using 1""",
    "a derivative": r"""Let $G(z) = e^{a(z-1)}$.
        \[ G''(1) = a^3 \] % suspect using 1""",
    "a decimal": r"""\[ L = \frac{2}{7} \approx 0.268 \] % suspect""",
    "a wrong percentage": r"""\[ u = \frac{2}{3} \approx 76.7\% \] % suspect""",
    "a decimal in context": r"""Let $L = \rho/(1-\rho)$. Take $\rho = 0.7$.
        Then \[ L \approx 2.43 \] % suspect using 1""",
}
NOT_SUSPECT = {
    "data in two units": r"""Jobs come at rate $\lambda = 5$ per week, and take $m = 0.5$ days.
        So $r = \lambda m = (5/5) \cdot 0.5$. % unchecked""",
    "a conditional mean that is plain": r"""\[ x = u E[Y \mid Y > 0] + (1-u) E[Y \mid Y = 0]
        = u E[Y \mid Y > 0] \] % unchecked""",
    "an approximation in words": r"""To first order in $h$,
        \[ u = (1 - a h)(1 - b h) = 1 - a h - b h \] % unchecked
        Neglecting small terms, \[ v = e^{-a h} = 1 - a h \] % unchecked""",
    "probabilities that add up": r"""\[ x = 1 + u (P(A) - 1) = 1 - u P(A^c) \] % unchecked
        \[ y = \sum_{k=1}^{50} c b_k = c \] % unchecked""",
    "the density of another problem": r"""\subsection{One} Here $f(x) = e^{-x}$.
        $a$ $b$ $c$ $d$ $e$ $k$ $g$ $a$ $b$ $c$ $d$ \subsection{Two} For the uniform law,
        \[ m = \int_0^1 x f(x) \, dx = \frac{1}{2} \] % unchecked""",
    "a model": r"""\[ (\lambda + \mu) p_n = \lambda p_{n-1} + \mu p_{n+1} \] % definition
        \[ \mu z^2 + \lambda = (\lambda + \mu) z \] % unchecked
        \[ f(z) = z^2 - z = 0 \] % unchecked""",
    "a new meaning": r"""Let $L = \rho/(1-\rho)$. Now let
        \[ L = \rho^2/(1-\rho) \] % definition""",
    "a tie that is said in words": r"""\[ x = \frac{p^2}{1-q} + q = p + q \] % unchecked
        \[ W = \frac{\rho + \lambda}{\mu(1-\rho)} = \frac{\rho + \lambda}{\mu - \lambda} \] % unchecked""",
    "rounding and units": r"""\[ W = 1.93/3 = 0.642 \] % unchecked
        \[ T = 5/6 = 50 \] % unchecked
        \[ x = 2/3 \approx 0.66 \] % unchecked""",
    "a range that is said in words": r"""For $n$ above the threshold,
        \[ x = \min(n, c) \mu + n = c \mu + n \] % unchecked""",
    "a mistake on show": r"""It is wrong to write \[ x = (a+b)^2 = a^2 + ab + b^2 \] % unchecked""",
}
MODEL = {
    "model": {"model": "M/G/1", "arrival_rate": "lambda", "service": "exponential(mu)"},
    "notation": {"E[W]": "mean_wait", "L": "mean_number"},
}


def audited(text, folder, given=None):
    (folder / "paper.tex").write_text(text, encoding="utf-8")
    jobs = plan(read_paper(folder / "paper.tex"), given)
    return reviewed(jobs, [judged(pickle.loads(pickle.dumps(job)), 60) for job in jobs])


def assert_as_marked(text, steps):
    last = {step.line: step for step in steps}
    for number, line in enumerate(text.splitlines(), 1):
        outcomes, _, using = line.partition("% ")[2].partition(" using ")
        if outcomes:
            assert last[number].outcome in outcomes.split(), last[number]
        if using:
            assert [place.rpartition(":")[2] for place in last[number].using] == using.split()
    for step in (step for step in steps if step.outcome == "suspect"):
        assert step.counterexample and "suspect" in text.splitlines()[step.line - 1].partition("% ")[2]


PAPERS = FOLLOWS | NOT_CONFIRMED | FAILS | NOT_SUSPECT


@pytest.mark.parametrize("name", PAPERS)
def test_outcomes(name, tmp_path):
    assert_as_marked(PAPERS[name], audited(PAPERS[name], tmp_path))


@pytest.mark.parametrize("name", ["only in context", "a sum", "a decimal"])
def test_a_repair_is_confirmed_in_the_place_of_its_step(name, tmp_path):
    (suspect,) = (step for step in audited(FAILS[name], tmp_path) if step.outcome == "suspect")
    mended = rf"Let $\rho = \lambda/\mu$. \[ {suspect.repair} \]"
    assert audited(mended, tmp_path)[-1].outcome == "confirmed"


def test_a_counterexample_is_one_and_meets_the_assumptions(tmp_path):
    shown = audited(r"Assume $\rho < 1$. " + FAILS["only in context"], tmp_path)[-1].counterexample
    arrival, service, left, right = map(float, re.findall(r"-?\d+(?:\.\d+)?", shown))
    assert arrival < service
    assert left == pytest.approx(arrival / service / (service - arrival), rel=1e-6)
    assert right == pytest.approx(arrival / service / (service + arrival), rel=1e-6)


def test_formulas_are_checked_against_a_model(tmp_path):
    text = r"""Let $\rho = \lambda/\mu$.
        \[ L = \frac{\rho}{1-\rho} \] % confirmed using 1
        \[ \mathrm{E}[W] = \frac{1}{\mu-\lambda} \] % suspect
        \[ L = x + y
             = \frac{\rho^2}{1-\rho} \] % suspect
        Take $\lambda = 1$ and $\mu = 4$. Then $L \approx 0.333$. % confirmed"""
    assert_as_marked(text, audited(text, tmp_path, given_in(MODEL)))


def test_a_special_case_holds_for_the_model_while_it_lasts(tmp_path):
    text = r"""If $\lambda = \mu$, then \[ P = 1/2. \] % confirmed using 1
        In general \[ P = \frac{\mu}{2\lambda} \] % suspect"""
    events = [
        {"name": "up", "when": "n == 0", "rate": "lambda", "then": "n = 1"},
        {"name": "down", "when": "n == 1", "rate": "mu", "then": "n = 0"},
    ]
    model = sq.Queue({"n": "0..1"}, events)
    assert_as_marked(text, audited(text, tmp_path, given_in({"model": model, "notation": {"P": "E[n]"}})))


def test_a_job_does_not_grow_with_the_paper(tmp_path):
    def largest(copies):
        text = "".join(
            rf"Let $\rho = {k}\lambda/\mu$. \[ L = \rho\mu = {k}\lambda \]" for k in range(2, copies)
        )
        (tmp_path / "paper.tex").write_text(text, encoding="utf-8")
        return max(len(job.premises) for job in plan(read_paper(tmp_path / "paper.tex")))

    assert largest(8) == largest(24)
