"""Integrals, products, sums and functions with values that any table gives, and near misses."""

import pytest
import sympy as sp

import symqueue as sq

# The verdict, the claim, and its assumptions.
CLAIMS = [
    ("proved", r"\int_0^\infty e^{-st}\mu e^{-\mu t}dt = \frac{\mu}{\mu+s}"),
    (
        "proved",
        r"\int_0^\infty t^2 \frac{\theta^k t^{k-1}}{(k-1)!} e^{-\theta t} dt = \frac{k(k+1)}{\theta^2}",
    ),
    ("refuted", r"\int_0^\infty \mu e^{-\mu t} dt = 1", r"\mu \ge 0"),
    ("proved", r"\int_0^t \lambda e^{-\lambda x} dx = 1 - e^{-\lambda t}"),
    ("proved", r"\int_t^\infty x \mu e^{-\mu x} dx = (t + 1/\mu) e^{-\mu t}"),
    ("proved", r"\int_0^1 \frac{dx}{1+x} = \ln 2"),
    ("proved", r"\int_0^1 \ln x \, dx = -1"),
    ("proved", r"\int_0^1 x \ln x \, dx = \left[\frac{x^2}{2}\ln x - \frac{x^2}{4}\right]_0^1"),
    ("undecided", r"\int_{-1}^1 \frac{dx}{x^2} = -2"),
    ("undecided", r"\int_{-1}^1 \frac{dx}{x} = 0"),
    ("undecided", r"\int_{-1}^1 \sqrt{x}^2 dx = 0"),
    ("undecided", r"\int_0^\infty e^{x} dx = -1"),
    ("undecided", r"\int_0^\infty \cos x \, dx = 0"),
    ("undecided", r"\int_{-\infty}^\infty x \, dx = 0"),
    ("proved", r"\int_0^\infty e^{-st} \sin(a t) dt = \frac{a}{s^2+a^2}"),
    ("proved", r"\int_{-\infty}^\infty e^{-x^2/2} dx = \sqrt{2\mathrm{\pi}}"),
    ("proved", r"\int_{-\infty}^\infty \frac{dx}{1+x^2} = \mathrm{\pi}"),
    ("proved", r"\int_0^\infty \frac{dx}{(x+1)(x+2)} = \ln 2"),
    ("proved", r"\int_0^1 x^{a-1}(1-x)^{b-1} dx = \frac{\Gamma(a)\Gamma(b)}{\Gamma(a+b)}"),
    ("proved", r"\int_k^\infty x \alpha k^\alpha x^{-\alpha-1} dx = \frac{\alpha k}{\alpha-1}", "k>0"),
    ("proved", r"\int_0^\infty e^{-(x/b)^k} dx = b \Gamma(1+1/k)", "b,k>0"),
    ("proved", r"\int_0^\infty \min(x,d) \mu e^{-\mu x} dx = \frac{1-e^{-\mu d}}{\mu}", r"\mu>0", r"d \ge 0"),
    ("proved", r"\int_0^\infty (x-d)^+ e^{-x} dx = e^{-d}", "d > 0"),
    ("refuted", r"\int_0^\infty (x-d)^+ e^{-x} dx = e^{-d}"),
    ("proved", r"\int_{-1}^2 |x| dx = 5/2"),
    ("proved", r"\int_0^t \int_0^y x \, dx\, dy = t^3/6"),
    ("proved", r"\int_0^\infty \int_x^\infty e^{-y} \, dy\, dx = 1"),
    ("proved", r"\int_0^\rho \frac{dx}{1-x} = -\ln(1-\rho)"),
    ("proved", r"\int_0^x \frac{dt}{(1-\rho t)^2} = \frac{x}{1-\rho x}", "x>0", r"\rho > 0"),
    ("proved", r"\int_0^\infty n e^{-x}(1-e^{-x})^{n-1} dx = 1", "n>0"),
    ("proved", r"\int_0^\infty \sum_{k=0}^{n-1} \frac{(\mu t)^k}{k!} e^{-\mu t} dt = n/\mu", r"\mu>0"),
    ("proved", r"\int_0^\infty (a f(t) + g(t)) dt = a\int_0^\infty f(x) dx + \int_0^\infty g(u) du"),
    ("proved", r"\frac{d}{ds} \int_0^\infty e^{-st} f(t) dt = -\int_0^\infty t e^{-st} f(t) dt"),
    ("proved", r"\frac{d}{dt} \int_0^t f(x) dx = f(t)"),
    ("proved", r"\int_0^1 e^{-x^2} dx < 0.75"),
    ("proved", r"\int_0^1 e^{-x^2} dx \approx 0.7468"),
    ("refuted", r"\int_0^1 e^{-x^2} dx \approx 0.7469"),
    ("proved", r"\int_0^1 \frac{x}{x^2+x+1} dx \approx 0.247"),
    ("proved", r"\int_a^b \frac{e^{-sx}}{b-a} dx = \frac{e^{-sa}-e^{-sb}}{s(b-a)}"),
    ("proved", r"\ln(xy) = \ln x + \ln y"),
    ("refuted", r"\ln(x^2) = 2 \ln |x| + 1"),
    ("proved", r"\ln\frac{\rho^n}{1-\rho} = n\ln\rho - \ln(1-\rho)"),
    ("proved", r"\ln(1+e^x) = x + \ln(1+e^{-x})"),
    ("proved", r"\ln 12 = 2\ln 2+\ln 3"),
    ("proved", r"e^{n\ln x} = x^n"),
    ("proved", "(x^a)^b = x^{ab}", "x>0"),
    ("refuted", "(x^2)^{a} = x^{2a}", "a=1/2"),
    ("proved", "4^n = 2^{2n}"),
    ("proved", r"\sqrt{a/b} = \sqrt{a}/\sqrt{b}"),
    ("proved", "(1+e^{x/2})^2 = 1+2e^{x/2}+e^x"),
    ("proved", r"e^x \ge 1+x"),
    ("proved", r"\ln x \le x-1"),
    ("proved", r"1-e^{-\mu t} > 0", r"\mu,t>0"),
    ("proved", r"\rho^n < 1", r"0<\rho<1", "n>0"),
    ("proved", "(n+1)! = (n+1) n!"),
    ("proved", r"\frac{n}{n!} = \frac{1}{(n-1)!}"),
    ("proved", r"\binom{n}{k} = \binom{n-1}{k}+\binom{n-1}{k-1}"),
    ("proved", r"\binom{n}{k} = \binom{n}{n-k}", r"n, k \in \mathbb{N}"),
    ("refuted", r"\binom{n}{k} = \binom{n}{n-k}"),
    ("proved", r"k\binom{n}{k} = n\binom{n-1}{k-1}"),
    ("proved", r"\binom{n}{k} = \frac{n!}{k!(n-k)!}"),
    ("proved", r"\prod_{i=1}^n \frac{\lambda}{i\mu} = \frac{\lambda^n}{n!\mu^n}"),
    ("proved", r"n(n-1)\cdots(n-k+1) = \frac{n!}{(n-k)!}"),
    ("proved", r"\prod_{k=2}^n (1-1/k^2) = \frac{n+1}{2n}"),
    ("proved", r"\prod_{i=0}^{n-1} \frac{(N-i)\lambda}{(i+1)\mu} = \binom{N}{n}(\lambda/\mu)^n"),
    ("refuted", r"\prod_{i=1}^{n} a_i = \prod_{i=0}^{n} a_i"),
    ("proved", r"\prod_{k=1}^n q^k = q^{n(n+1)/2}"),
    ("proved", r"\sum_{k=0}^n \binom{n}{k} p^k (1-p)^{n-k} = 1"),
    ("proved", r"\sum_{k=0}^n k \binom{n}{k} p^k (1-p)^{n-k} = np"),
    ("proved", r"\sum_{k=0}^n \binom{n}{k} a^k b^{n-k} = (a+b)^n", r"n \in \mathbb{N}"),
    ("proved", r"\sum_{k=0}^n \binom{n}{k}^2 = \binom{2n}{n}"),
    ("refuted", r"\sum_{k=0}^n (-1)^k \binom{n}{k} = 0"),
    ("proved", r"\sum_{k=0}^n \frac{a^k}{k!}\frac{b^{n-k}}{(n-k)!} = \frac{(a+b)^n}{n!}"),
    ("proved", r"\sum_{k=1}^n k \cdot k! = (n+1)!-1"),
    ("proved", r"\sum_{k=1}^n \frac{1}{k(k+1)} = \frac{n}{n+1}"),
    ("proved", r"\sum_{k=1}^\infty \frac{1}{k(k+2)} = 3/4"),
    ("proved", r"\sum_{k=0}^n \binom{m+k}{k} = \binom{m+n+1}{n}", r"m,n \in \mathbb{N}"),
    ("proved", r"\sum_{n=1}^\infty \frac{x^n}{n} = -\ln(1-x)"),
    ("proved", r"\sum_{n=1}^\infty \frac{(-1)^{n+1}}{n} = \ln 2"),
    ("proved", r"\sum_{n=0}^\infty \frac{x^n}{n+1} = -\ln(1-x)/x"),
    ("proved", r"\sum_{n=0}^\infty \binom{n+r-1}{n} x^n = (1-x)^{-r}"),
    ("proved", r"\sum_{n=k}^\infty \binom{n}{k} x^n = \frac{x^k}{(1-x)^{k+1}}", r"k \in \mathbb{N}"),
    ("proved", r"\sum_{n=0}^\infty \binom{2n}{n} x^n = \frac{1}{\sqrt{1-4x}}"),
    ("proved", r"\sum_{n=2}^\infty n(n-1) \frac{a^n}{n!} e^{-a} = a^2"),
    ("proved", r"\sum_{n=1}^\infty \frac{a^{n-1}}{(n-1)!} = e^a"),
    ("proved", r"\sum_{n=0}^\infty \frac{a^n}{(n+1)!} = \frac{e^a-1}{a}"),
    (
        "proved",
        r"\sum_{n=k}^\infty \binom{n}{k} p^k (1-p)^{n-k} \frac{a^n}{n!} = \frac{(ap)^k}{k!} e^{a(1-p)}",
        r"k \in \mathbb{N}",
    ),
    (
        "proved",
        r"\sum_{n=c}^\infty \frac{a^n}{n!} = e^a - \sum_{k=0}^{c-1} \frac{a^k}{k!}",
        r"c \in \mathbb{N}",
    ),
    ("proved", r"\sum_{n=0}^c n\frac{a^n}{n!} = a \sum_{k=0}^{c-1} \frac{a^k}{k!}"),
    ("proved", r"\sum_{n=0}^c \frac{a^n}{n!} = \frac{a^c}{c!} + \sum_{k=1}^{c} \frac{a^{k-1}}{(k-1)!}"),
    ("proved", r"\sum_{n=0}^c \frac{a^n}{n!} > 0", "a>0"),
    ("proved", r"\sum_{n=c}^\infty \frac{a^n}{c! c^{n-c}} = \frac{a^c}{c!(1-a/c)}"),
    ("proved", r"\sum_{n=0}^\infty (n-c)^+ \rho^n = \frac{\rho^{c+1}}{(1-\rho)^2}", r"c \in \mathbb{N}"),
    ("proved", r"\sum_{n=1}^\infty p_{n-1} z^n = z\sum_{n=0}^\infty p_n z^n"),
    ("proved", r"\sum_{n=0}^\infty p_{n+1} z^{n+1} = \sum_{n=0}^\infty p_n z^n - p_0"),
    ("undecided", r"\sum_{n=0}^\infty (a_{n+1}-a_n) = -a_0"),
    ("proved", r"\sum_{n=0}^N (a_{n+1}-a_n) = a_{N+1}-a_0"),
    ("refused", r"\sum_{n=0}^N n/n = N+1"),
    ("proved", r"\sum_{n=1}^N n/n = N"),
    ("proved", "x_n = x_2", "n=2"),
    ("refuted", "x_n = x_2", r"n \in \mathbb{N}"),
    ("refuted", "x^2 != 2"),
    ("refuted", "x^5 - x != 1"),
    ("proved", "x^2 != 2", "x>2"),
    ("proved", "x!=0", "x>0"),
    ("refused", "3!=7"),
    ("refuted", "F(1-x)+F(1+x)=2"),
    ("proved", "F(1-x)+F(1+x)=F(1+x)+F(1-x)"),
    ("refused", "F(1-x) + F(1+x) = F(1+1)"),
    ("proved", "(x)^+ - (-x)^+ = x"),
    ("proved", r"\min(a,b)+\max(a,b) = a+b"),
    ("proved", r"|x+y| \le |x|+|y|"),
    ("proved", r"\min(x,d) = x - (x-d)^+"),
    ("proved", r"\lfloor x+n \rfloor = \lfloor x \rfloor + n", r"n \in \mathbb{N}"),
    ("proved", r"\lceil x \rceil < x+1"),
    ("refuted", r"\lfloor 2x \rfloor = 2\lfloor x \rfloor"),
    ("proved", r"|x| = \begin{cases} x & x > 0 \\ -x & x \le 0\end{cases}"),
    ("proved", r"\sum_{n=0}^\infty \begin{cases} 5 & n = 0 \\ x^n & n \ge 1\end{cases} = 4 + \frac{1}{1-x}"),
    ("proved", "E[(X-a)^2] = E[X^2]-2aE[X]+a^2"),
    ("proved", "(x^3)' = 3x^2"),
    ("proved", r"e \approx 2.718"),
    ("proved", r"\int_0^\infty e^{-st} dt = 1/s", r"s \ge 0"),
    ("refuted", r"\sum_{k=1}^{c+1} a_k = \sum_{k=1}^c a_k + a_{c+1}", r"c \ge -1"),
    ("refuted", r"\frac{1}{\begin{cases} 1 & x > 1 \\ 0 & x > 0 \\ 2 & \text{otherwise}\end{cases}} = 1"),
    ("proved", r"\lim_{x \to \infty} x^{a} e^{-x} = 0"),
    ("proved", r"\lim_{x \to 0^+} x \ln x = 0"),
    ("proved", r"\int_0^\infty x^2 \cdot 2 x e^{-x^2} dx = 1"),
    ("proved", r"\int_0^1 x^n \ln x \, dx = -\frac{1}{(n+1)^2}", "n>0"),
    ("proved", r"\int_0^t x^n (t-x)^m dx = \frac{n! m! t^{n+m+1}}{(n+m+1)!}", r"n,m \in \mathbb{N}"),
    ("proved", r"\int_0^1 \frac{dx}{\sqrt{1-x^2}} = \mathrm{\pi}/2"),
    ("proved", r"\int_0^\infty \left(1-\rho e^{-\mu(1-\rho)t} - 1\right) dt = -\frac{\rho}{\mu(1-\rho)}"),
    ("proved", r"\sum_{n=1}^\infty \frac{x^n}{n(n+1)} = 1 + \frac{1-x}{x}\ln(1-x)"),
    (
        "proved",
        r"\sum_{k=0}^{n} \binom{m}{k}\binom{r}{n-k} = \binom{m+r}{n}",
        r"m,r,n \in \mathbb{N}",
        r"n \le m",
        r"n \le r",
    ),
    ("proved", r"\frac{d}{da}\sum_{n=0}^c \frac{a^n}{n!} = \sum_{n=0}^{c-1} \frac{a^n}{n!}"),
    (
        "proved",
        r"\sum_{n=0}^\infty \min(n,c) \rho^n = \frac{\rho(1-\rho^c)}{(1-\rho)^2}",
        r"c \in \mathbb{N}",
    ),
    ("proved", r"\int_0^\infty e^{-st} \lambda (1-e^{-t}) dt = \frac{\lambda}{s(s+1)}"),
    ("proved", r"\int_0^{1} \frac{dx}{x+a} = \ln(1+1/a)", "a>0"),
    ("proved", r"\int_0^{1} \frac{dx}{x+a} = \ln(1+1/a)", "a<-1"),
]


@pytest.mark.parametrize("case", CLAIMS, ids=lambda case: case[1][:60])
def test_verdict(case, monkeypatch):
    monkeypatch.setattr("symqueue.checking.checker._REPAIR_SECONDS", 0)
    wanted, claim, *assumptions = case
    if wanted == "refused":
        with pytest.raises(sq.InputError):
            sq.check(claim, assume=assumptions)
    else:
        assert sq.check(claim, assume=assumptions, time_limit=60).verdict == wanted


def test_each_case_is_judged_in_its_own_region():
    claim = r"\sum_{k=0}^N x^k = \begin{cases} \frac{1-x^{N+1}}{1-x} & x \ne 1 \\ VALUE & x = 1 \end{cases}"
    assert sq.check(claim.replace("VALUE", "N + 1"))
    assert sq.check(claim.replace("VALUE", "N")).counterexample.values["x"] == 1


def test_a_counterexample_may_be_irrational():
    assert sq.check("x^2 != 2").counterexample.values == {"x": sp.sqrt(2)}


def test_the_condition_for_convergence_is_shown():
    assert "s > 0" in str(sq.check(r"\int_0^\infty e^{-st} dt = 1/s"))
