"""Particular functions that stand in for unknown ones, and particular laws for general ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.basics.symbols import Namer, symbol
from symqueue.basics.trees import expressions, substituted, symbols_in, transformed
from symqueue.checking.problem import GeneralLaw, Problem, assumed
from symqueue.checking.search.points import Tester
from symqueue.checking.search.unknown_values import valued
from symqueue.formulas.conditions import Comparison
from symqueue.printing.lines import Statement

Symbols = Sequence[sp.Symbol]


@dataclass(frozen=True)
class _Law:
    """Its transform exists where s is above minus each of `rates`."""

    transform: sp.Expr
    moment: Callable[[int], sp.Expr]
    conditions: tuple[Comparison, ...]
    rates: tuple[sp.Expr, ...] = ()


_Family = Callable[[sp.Symbol, Symbols, GeneralLaw], _Law]


def _mixture(s: sp.Symbol, own: Symbols, _: GeneralLaw) -> _Law:
    """An even mixture of an exponential and an Erlang law."""
    a, b = own[:2]
    return _Law(
        (a / (a + s) + (b / (b + s)) ** 2) / 2,
        lambda k: (sp.factorial(k) / a**k + sp.factorial(k + 1) / b**k) / 2,
        (assumed(a, ">"), assumed(b, ">")),
        (a, b),
    )


def _two_points(s: sp.Symbol, own: Symbols, law: GeneralLaw) -> _Law:
    """With the law's first two moments. It may be a constant, or have a rare value that is huge."""
    (mean, second), fraction = law.moments[:2], own[0]
    variance, low = second - mean**2, fraction * mean
    high, weight = mean + variance / (mean - low), variance / (variance + (mean - low) ** 2)
    return _Law(
        weight * sp.exp(-low * s) + (1 - weight) * sp.exp(-high * s),
        lambda k: weight * low**k + (1 - weight) * high**k,
        (assumed(mean, ">"), assumed(variance, ">="), assumed(fraction, ">="), assumed(fraction, "<", 1)),
    )


def _gamma(s: sp.Symbol, _: Symbols, law: GeneralLaw) -> _Law:
    """With the law's first two moments."""
    mean, second = law.moments[:2]
    rate = mean / (second - mean**2)
    return _Law(
        (1 + s / rate) ** (-mean * rate),
        lambda k: sp.Mul(*(mean + j / rate for j in range(k))),
        (assumed(mean, ">"), assumed(second - mean**2, ">")),
        (rate,),
    )


def _polynomial(xs: Symbols, own: Symbols) -> sp.Expr:
    (a, b, c, d), mixed = own, sp.Add(*(x * (k + 1) for k, x in enumerate(xs)))
    return a + b * mixed + c * mixed * xs[0] + d * mixed**5


def _wave(xs: Symbols, own: Symbols) -> sp.Expr:
    (a, b, c, d), mixed = own, sp.Add(*(x / (k + 1) for k, x in enumerate(xs)))
    return a * sp.sin(b * mixed + c) + d / (1 + xs[-1] ** 2)


# Each family of laws, with how many moments it can take as they are given.
_LAWS: dict[_Family, int] = {_mixture: 0, _two_points: 2, _gamma: 2}
_FUNCTIONS = (_polynomial, _wave)


def testers_of(problem: Problem) -> list[Tester]:
    """A tester for each family of stand-ins. Whatever certainly refutes one of them refutes the problem."""
    found = valued(problem)
    testers = _testers(found.problem)
    for tester in testers:
        tester.stand_ins, tester.arbitrary = (*found.stand_ins, *tester.stand_ins), found.arbitrary
    return testers


def _testers(problem: Problem) -> list[Tester]:
    parts = (problem.left, problem.right, problem.system)
    calls = {call for e in expressions(parts) if not e.is_Atom for call in e.atoms(AppliedUndef)}
    names, symbols = {call.func.__name__ for call in calls}, symbols_in(parts)
    # Any first two moments in order are those of some law. Higher ones need more than their order.
    laws = [h for h in problem.laws if h.name in names or not symbols.isdisjoint(_own(h)[2:])]
    functions = sorted(
        {(c.func, len(c.args)) for c in calls if c.func.__name__ not in {h.name for h in laws}}, key=str
    )
    if not laws and not functions:
        return [Tester(problem)]
    given = max(
        (k for h in laws for k, (m, own) in enumerate(zip(h.moments, _own(h), strict=True), 1) if m != own),
        default=0,
    )
    families = [family for family, takes in _LAWS.items() if given <= takes] if laws else [_mixture]
    testers = [
        _tester(problem, functions, _FUNCTIONS[k % len(_FUNCTIONS)], laws, families[k % len(families)])
        for k in range(max(len(families), len(_FUNCTIONS) if functions else 1) if families else 0)
    ]
    if laws and names.isdisjoint(h.name for h in laws) and all(symbols.isdisjoint(_own(h)[4:]) for h in laws):
        inside = [c for h in laws for c in _of_some_law(h, symbols)]
        testers.insert(0, _tester(problem.under(*inside), functions, _polynomial, [], _mixture))
    return testers


def _own(law: GeneralLaw) -> list[sp.Symbol]:
    return [symbol(f"{law.name}_{k}") for k in range(1, len(law.moments) + 1)]


def _of_some_law(law: GeneralLaw, used: set[sp.Symbol]) -> list[Comparison]:
    """Stieltjes: numbers whose Hankel determinants are positive are the moments of a time."""
    a, b, c, d = law.moments[:4]
    found = [assumed(b, ">", a**2), assumed(a * c, ">", b**2)]
    if _own(law)[3] in used or d != _own(law)[3]:
        found.append(assumed(d * (b - a**2), ">", c**2 - 2 * a * b * c + b**3))
    return found


def _tester(
    problem: Problem,
    functions: Sequence[tuple[sp.Function, int]],
    form: Callable[[Symbols, Symbols], sp.Expr],
    laws: Sequence[GeneralLaw],
    family: _Family,
) -> Tester:
    namer, chosen = Namer(problem.system.symbols | symbols_in((problem.left, problem.right))), []
    for function, arity in functions:
        xs = tuple(sp.Dummy(f"x_{k}" if arity > 1 else "x") for k in range(arity))
        body = form(xs, [namer.fresh(f"{letter}_{function.__name__}") for letter in "abcd"])
        chosen.append(Statement(function(*xs), body))
        problem = transformed(problem, partial(_with_function, chosen[-1]))
    for law in laws:
        s, function = sp.Dummy("s"), sp.Function(law.name)
        particular = family(s, [namer.fresh(f"{letter}_{law.name}") for letter in "ab"], law)
        parts = (problem.left, problem.right, problem.system)
        used, first = symbols_in(parts), _LAWS[family] + 1
        places = sorted({x for e in expressions(parts) for x in _arguments(e, function)}, key=str)
        inside = [assumed(x + rate, ">") for x in places for rate in particular.rates]
        moments = {m: particular.moment(k) for k, m in enumerate(_own(law), 1) if k >= first and m in used}
        chosen += [
            *(Statement(m, value) for m, value in moments.items()),
            Statement(function(s), particular.transform),
        ]
        problem = problem.under(*particular.conditions, *inside)
        problem = substituted(transformed(problem, partial(_with_function, chosen[-1])), moments)
    return Tester(problem, chosen)


def _arguments(expression: sp.Basic, function: sp.Function) -> list[sp.Expr]:
    """Where the function is taken, but for places that hold a bound variable."""
    places = [call.args[0] for call in expression.atoms(function)]
    places += [x for node in expression.atoms(sp.Subs) if node.has(function) for x in node.point]
    free = symbols_in(expression)
    return [x for x in places if x.free_symbols <= free]


def _with_function(stand_in: Statement, expression: sp.Basic) -> sp.Basic:
    function = stand_in.left.func
    if not expression.has(function):
        return expression
    replaced = expression.replace(function, sp.Lambda(stand_in.left.args, stand_in.right))
    return replaced.replace(lambda n: isinstance(n, sp.Derivative | sp.Subs), lambda n: n.doit())
