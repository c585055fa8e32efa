"""Values for expectations, members of families, and quantities that are known only by their text."""

from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.basics.by_cases import ByCases
from symqueue.basics.letters import Name
from symqueue.basics.symbols import Namer, Subscripted, SubscriptedCall, name_of
from symqueue.basics.trees import expressions, symbols_in, transformed
from symqueue.checking.problem import UNKNOWNS, Problem, assumed
from symqueue.printing.lines import Statement
from symqueue.reading.unknowns import Expectation, Random, Unknown

_OUTCOMES = 4


@dataclass(frozen=True)
class Valued:
    """A problem that can be evaluated, and what stands in it for each unknown.

    If some unknowns are `arbitrary`, they may be related in ways that their values ignore. A point then
    shows that both sides can have values, and nothing else.
    """

    problem: Problem
    stand_ins: tuple[Statement, ...] = ()
    arbitrary: tuple[sp.Expr, ...] = ()


def _parts(problem: Problem) -> list[sp.Basic]:
    return [e for e in expressions((problem.left, problem.right, problem.system)) if not e.is_Atom]


def _has_no_formula(node: sp.Basic) -> bool:
    """An infinite sum, or an integral of something unknown."""
    if isinstance(node, sp.Integral):
        return node.has(*UNKNOWNS)
    return isinstance(node, sp.Sum) and node.has(sp.oo)


def _outermost(problem: Problem, kinds: tuple[type, ...]) -> list[sp.Expr]:
    found = set()
    for part in _parts(problem):
        for node in (walk := sp.preorder_traversal(part)):
            is_derived = isinstance(node, sp.Derivative | sp.Subs) and node.has(*kinds)
            if isinstance(node, kinds) or is_derived or (Unknown in kinds and _has_no_formula(node)):
                found.add(node)
                walk.skip()
    return list(sp.ordered(found))


def _with(problem: Problem, values: dict[sp.Expr, sp.Expr], positive: list[sp.Symbol]) -> Problem:
    return transformed(problem, lambda part: part.xreplace(values)).under(
        *(assumed(x, ">") for x in positive)
    )


def _is_moment(node: sp.Expr, symbols: set[str]) -> bool:
    """An expectation of plain random variables, about which the problem says nothing else."""
    if not isinstance(node, Expectation) or node.is_qualified:
        return False
    return not node.args[0].has(ByCases, sp.Sum, sp.Integral, sp.Product, Subscripted) and all(
        isinstance(x, Random) and len(x.args) == 1 and str(x.args[0]) not in symbols
        for x in node.args[0].atoms(Unknown)
    )


def _under_a_law(problem: Problem, moments: list[sp.Expr], namer: Namer) -> Valued:
    """The random variables take a few values together, with probabilities that the search chooses."""
    weights = [namer.fresh(f"w_outcome{k}") for k in range(_OUTCOMES)]
    variables = list(sp.ordered({x for moment in moments for x in moment.atoms(Random)}))
    outcomes = [
        {x: namer.fresh(f"x_outcome{k}_{j}") for j, x in enumerate(variables)} for k in range(_OUTCOMES)
    ]
    values = {
        moment: sp.Add(*(w * moment.args[0].xreplace(at) for w, at in zip(weights, outcomes, strict=True)))
        / sp.Add(*weights)
        for moment in moments
    }
    return Valued(_with(problem, values, weights), tuple(Statement(*pair) for pair in values.items()))


def _as_functions(problem: Problem) -> Problem | None:
    """Each family as a function of its indices, with x_0 as its value at 0. None if one does not fit."""
    members = {m for part in _parts(problem) for m in part.atoms(Subscripted)}
    stems = {str(member.args[0]) for member in members}
    calls = {call for part in _parts(problem) for call in part.atoms(AppliedUndef)}
    if any(call.func.__name__ in stems for call in calls) or not all(
        isinstance(index, sp.Expr) and index.is_polynomial() for m in members for index in m.args[1:]
    ):
        return None

    def numbered(text: str, *arguments: sp.Expr) -> sp.Expr | None:
        name = Name.of(text)
        if name.stem in stems and name.subscripts and all(map(str.isdigit, name.subscripts)):
            return sp.Function(name.stem)(*map(sp.Integer, name.subscripts), *arguments)
        return None

    def changed(node: sp.Basic) -> sp.Basic:
        if isinstance(node, SubscriptedCall):
            node = Subscripted(*node.args[0].args, *node.args[1:], evaluate=False)
        if isinstance(node, Subscripted):
            return sp.Function(str(node.args[0]))(*map(changed, node.args[1:]))
        if node.is_Symbol:
            return node if node.is_Dummy else numbered(name_of(node)) or node
        parts = [changed(part) for part in node.args]
        if isinstance(node, AppliedUndef) and (member := numbered(node.func.__name__, *parts)):
            return member
        return node.func(*parts) if parts != list(node.args) else node

    if any(numbered(name_of(symbol)) for symbol in problem.system.defined):
        return None
    changed_problem = transformed(problem, changed)
    shapes = {(c.func, len(c.args)) for part in _parts(changed_problem) for c in part.atoms(AppliedUndef)}
    return changed_problem if len(shapes) == len(dict(shapes)) else None


def valued(problem: Problem) -> Valued:
    symbols = symbols_in((problem.left, problem.right, problem.system))
    members = _outermost(problem, (Subscripted, SubscriptedCall))
    # Under a finite sum, a member becomes a symbol of its own when the sum is written out.
    is_unrolled = all(isinstance(m, Subscripted) and not m.free_symbols & symbols for m in members)
    unknowns = _outermost(problem, (Unknown,))
    if is_unrolled and not unknowns:
        return Valued(problem)
    namer, names = Namer(symbols | problem.system.symbols), set(map(name_of, symbols))
    if all(_is_moment(node, names) and node.free_symbols <= symbols for node in unknowns):
        found = _under_a_law(problem, unknowns, namer) if unknowns else Valued(problem)
        if faithful := found.problem if is_unrolled else _as_functions(found.problem):
            return replace(found, problem=faithful)
    unknowns = _outermost(problem, (Unknown, Subscripted, SubscriptedCall))
    values = {node: namer.fresh(f"u_unknown{k}") for k, node in enumerate(unknowns)}
    stand_ins = tuple(Statement(*pair) for pair in values.items())
    return Valued(replace(_with(problem, values, []), exact=False), stand_ins, tuple(unknowns))
