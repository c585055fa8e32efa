"""How fast a function of the state can grow, as its form shows."""

from dataclasses import dataclass

import sympy as sp

from symqueue.events.rules import Rules
from symqueue.methods.queues.stability.local_values import NotShown


@dataclass(frozen=True)
class Growth:
    """At most a constant, times the sum of the counts to the `power`, times each of `bases` to its count."""

    power: sp.Expr
    bases: tuple[sp.Expr, ...]


def growth_of(rules: Rules, value: sp.Expr) -> Growth:
    counts = [rules.symbols[i] for i in rules.unbounded]
    bounded = Growth(sp.S.Zero, len(counts) * (sp.S.One,))
    signed = {v.symbol: sp.Dummy(nonnegative=True) for v in rules.variables if v.low >= 0}

    def joined(parts: list[Growth], of_powers: type, of_bases: type) -> Growth:
        bases = zip(*(part.bases for part in parts), strict=True)
        return Growth(of_powers(*(part.power for part in parts)), tuple(of_bases(*x) for x in bases))

    def exponential(base: sp.Expr, exponent: sp.Expr) -> Growth:
        slopes = [exponent.diff(n) for n in counts]
        falls = (exponent if abs(base) <= 1 else -exponent).xreplace(signed).is_nonnegative
        if falls or of(exponent) == bounded:
            return bounded
        if not all(slope.is_number for slope in slopes):
            raise NotShown(f"it is not known how fast {base**exponent} grows")
        return Growth(
            sp.S.Zero, tuple(sp.Max(1, abs(base) ** slope) if base else sp.S.One for slope in slopes)
        )

    def of(node: sp.Expr) -> Growth:
        if not node.has(*counts) or isinstance(node, sp.sign | sp.Heaviside | sp.sin | sp.cos):
            return bounded
        if node.is_Symbol:
            return Growth(sp.S.One, bounded.bases)
        if node.is_Mul:
            return joined(list(map(of, node.args)), sp.Add, sp.Mul)
        if (
            isinstance(node, sp.Min)
            and node.xreplace(signed).is_nonnegative
            and bounded in map(of, node.args)
        ):
            return bounded
        if isinstance(node, sp.Add | sp.Min | sp.Max | sp.Abs | sp.floor | sp.ceiling | sp.Piecewise):
            parts = [x.expr for x in node.args] if isinstance(node, sp.Piecewise) else node.args
            return joined(list(map(of, parts)), sp.Max, sp.Max)
        if isinstance(node, sp.log):
            return joined([of(node.args[0]), of(1 / node.args[0])], sp.Max, sp.Max)
        if isinstance(node, sp.binomial) and node.args[1].is_Integer:
            return of(node.args[0] ** node.args[1])
        base, exponent = node.as_base_exp()
        if base.is_number:
            return exponential(base, exponent)
        if node != base and exponent.is_number and exponent > 0:
            inner = of(base)
            return Growth(inner.power * exponent, tuple(x**exponent for x in inner.bases))
        if exponent.is_number and exponent < 0:
            constant, rest = base.as_coeff_Add()
            # At whole numbers, a polynomial with rational coefficients is 0 or stays away from 0.
            is_discrete = base.is_polynomial() is True and sp.Poly(base).domain.is_Numerical
            if (
                is_discrete
                or isinstance(base, sp.factorial)
                or (constant > 0 and rest.xreplace(signed).is_nonnegative)
            ):
                return bounded
        raise NotShown(f"it is not known how fast {node} grows")

    return of(value)
