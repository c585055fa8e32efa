"""Bounds on the moments of a queue in time, for the part of a mean that lies beyond a cap.

W is an offset plus the sum of the unbounded variables. If no event raises it faster than in proportion to W,
then the drift of Wᵐ is at most c Wᵐ, and E[Wᵐ] grows no faster than exp(c t), by Grönwall's inequality.
"""

import math
from functools import lru_cache

import sympy as sp
from flint import arb

from symqueue.arithmetic.balls import inexact
from symqueue.events.rules import Branch, Rules
from symqueue.methods.queues.numeric.listed import ball
from symqueue.methods.queues.stability.local_values import NotShown
from symqueue.processes.laws import moment_of

OFFSETS = (2**5, 2**11, 2**17, 2**23)


def _size(number: sp.Expr) -> arb:
    return abs(inexact(ball(number))).upper()


def _signed(rules: Rules, node: sp.Expr) -> sp.Expr:
    return node.xreplace({v.symbol: v.low + sp.Dummy(nonnegative=True) for v in rules.variables})


def majorant(rules: Rules, node: sp.Expr, offset: int) -> tuple[arb, int]:
    """(C, k), such that the function is at most C Wᵏ in size."""
    if node.is_number:
        return _size(node), 0
    if node in rules.symbols:
        v = rules.variables[rules.symbols.index(node)]
        return (1 + _size(v.low) / offset, 1) if v.is_unbounded else (_size(v.low).max(_size(v.high)), 0)
    base, exponent = node.as_base_exp()
    if base.is_number and _signed(rules, exponent if abs(base) <= 1 else -exponent).is_nonnegative:
        return arb(1), 0
    if exponent.is_number and exponent < 0:
        constant, rest = sp.expand(_signed(rules, base)).as_coeff_Add()
        if constant > 0 and rest.is_nonnegative:
            return _size(constant**exponent), 0
    elif exponent.is_number and base != node:
        size, degree = majorant(rules, base, offset)
        return size ** _size(exponent), int(sp.ceiling(degree * exponent))
    if isinstance(node, sp.Add | sp.Mul | sp.Min | sp.Max | sp.Abs | sp.Piecewise | sp.floor | sp.Mod):
        inside = [x.expr for x in node.args] if isinstance(node, sp.Piecewise) else node.args
        inside = [*inside, sp.S.One] if isinstance(node, sp.floor) else inside
        parts = [majorant(rules, x, offset) for x in (inside[1:] if isinstance(node, sp.Mod) else inside)]
        if node.is_Mul:
            return math.prod(size for size, _ in parts), sum(k for _, k in parts)
        if isinstance(node, sp.Min) and _signed(rules, node).is_nonnegative:
            return min(parts, key=lambda part: part[1])
        top = max(k for _, k in parts)
        return sum(size / offset ** (top - k) for size, k in parts), top
    raise NotShown(f"it is not known how fast {node} grows")


def _rise(rules: Rules, branch: Branch, power: int, offset: int) -> arb:
    """A bound on E[(1 + J/offset)^power] - 1, for the rise J of W along a branch."""
    jump = sp.Add(*(branch.target[i] - rules.symbols[i] for i in rules.unbounded))
    cases = sp.piecewise_fold(jump.rewrite(sp.Piecewise))
    laws, found = {draw.symbol: draw.law for draw in branch.draws}, arb(1)
    for case in [x.expr for x in cases.args] if isinstance(cases, sp.Piecewise) else [cases]:
        total = arb(1)
        for term in (x for x in sp.Add.make_args(sp.expand(case)) if not _signed(rules, x).is_nonpositive):
            factor, draw = term.as_independent(*laws, as_Add=False) if laws else (term, sp.S.One)
            size, degree = majorant(rules, factor, offset)
            moments = [moment_of(laws[draw], k) if draw in laws else draw for k in range(1, power + 1)]
            if degree or not all(x.is_number for x in moments):
                raise NotShown("its jumps grow with the queue")
            terms = (math.comb(power, k) * _size(x) * (size / offset) ** k for k, x in enumerate(moments, 1))
            total *= 1 + sum(terms)
        found = found.max(total)
    return found - 1


@lru_cache(maxsize=32)
def growth_rate(rules: Rules, power: int, offset: int) -> arb:
    """The c for that power of W."""
    found = arb(power * sum(v.is_real for v in rules.variables)) / offset
    for event in rules.events:
        for rise in (_rise(rules, branch, power, offset) for branch in event.branches):
            if not rise == 0:
                size, degree = majorant(rules, event.rate, offset)
                if degree > 1:
                    raise NotShown(f"the rate of '{event.name}' grows faster than the queue")
                found += size * offset**degree * rise
    return found
