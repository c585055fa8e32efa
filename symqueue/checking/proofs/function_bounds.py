"""Inequalities that the elementary functions in an expression are known to meet."""

from collections.abc import Callable, Iterator

import sympy as sp

from symqueue.checking.problem import assumed, between, is_whole
from symqueue.formulas.conditions import Comparison

# Whether an expression has this relation to 0, under these further conditions.
Proves = Callable[..., bool]
_OPEN = (sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.Abs, sp.Max, sp.Min, sp.floor, sp.ceiling, sp.factorial)


def plain_parts(node: sp.Basic) -> Iterator[sp.Basic]:
    """The parts that have a value wherever the whole has, the inner ones first."""
    for part in node.args if isinstance(node, _OPEN) else ():
        yield from plain_parts(part)
    yield node


def bounds_on(expression: sp.Expr, proves: Proves, whole: set[sp.Symbol]) -> list[Comparison]:
    def like(node: sp.Expr, level: int, gap: sp.Expr) -> Iterator[Comparison]:
        """The node is on the side of the level on which the gap is of 0."""
        for relation in (">", "<", ">=", "<="):
            if proves(gap, relation):
                yield assumed(node, relation, level)
                return

    found: list[Comparison] = []
    for node in dict.fromkeys(plain_parts(expression)):
        u = node.args[0] if node.args else node
        if isinstance(node, sp.exp):
            above = ">" if proves(u, "!=") else ">="
            found += [
                *like(node, 1, u),
                assumed(node, above, 1 + u),
                assumed(sp.S.One, above, node * (1 - u)),
            ]
        elif isinstance(node, sp.log):
            above = ">" if proves(u - 1, "!=") else ">="
            found += [*like(node, 0, u - 1), assumed(u - 1, above, node), assumed(u * node, above, u - 1)]
        elif isinstance(node, sp.floor | sp.ceiling):
            gap = u - node if isinstance(node, sp.floor) else node - u
            found += [assumed(gap, ">="), assumed(gap, "<", 1)]
        elif (
            isinstance(node, sp.factorial)
            and proves(u + 1, ">")
            or isinstance(node, sp.binomial)
            and all(proves(x + 1, ">") for x in (node.args[1], u - node.args[1], u))
        ):
            found.append(assumed(node, ">"))
        elif node.is_Pow and not node.exp.is_Integer and proves(u, ">"):
            found += [assumed(node, ">"), *like(node, 1, (u - 1) * node.exp)]
            if is_whole(node.exp, whole):  # Bernoulli's inequality
                found.append(assumed(node, ">=", 1 + node.exp * (u - 1)))
        elif isinstance(node, sp.Sum) and len(node.limits) == 1:
            n, first, last = node.limits[0]
            inside = between(n, first, last)
            if (last.is_infinite or proves(last - first, ">=")) and proves(node.function, ">=", *inside):
                found.append(assumed(node, ">=", node.function.subs(n, first)))
    return found
