"""Guards, functions of the state and events as lines to show, with labels in place of their numbers."""

import sympy as sp

from symqueue.basics.trees import transformed
from symqueue.events.rules import Branch, Draw, Event, Rules
from symqueue.printing.lines import Line, Statement, Verbatim
from symqueue.processes.laws import law_line


def _joined(lines: list[Line], word: str) -> Line:
    return tuple(part for line in lines for part in (word, *line))[1:]


def worded(rules: Rules, node: sp.Basic) -> Line:
    """An indicator is shown as its condition in square brackets."""
    labelled = {variable.symbol: variable for variable in rules.variables if variable.labels}
    if isinstance(node, sp.And | sp.Or):
        parts = [
            ("(", *worded(rules, x), ")") if isinstance(x, sp.And | sp.Or) else worded(rules, x)
            for x in node.args
        ]
        return _joined(parts, " and " if isinstance(node, sp.And) else " or ")
    if isinstance(node, sp.Not):
        return ("not (", *worded(rules, node.args[0]), ")")
    if node.is_Relational:
        if node.lhs in labelled and node.rhs.is_Integer:
            variable = labelled[node.lhs]
            return (f"{variable.name} is {'' if node.rel_op == '==' else 'not '}{variable.word(node.rhs)}",)
        return (Statement(plain(node.lhs), plain(node.rhs), "=" if node.rel_op == "==" else node.rel_op),)
    if isinstance(node, sp.Piecewise) and [case.expr for case in node.args] == [1, 0]:
        return ("[", *worded(rules, node.args[0].cond), "]")
    if node.is_Mul and node.has(sp.Piecewise) and node.args[0] == -1:
        return ("-", *worded(rules, -node))
    if node.is_Mul and node.has(sp.Piecewise):
        factors = [("(", *worded(rules, x), ")") if x.is_Add else worded(rules, x) for x in node.args]
        return _joined(factors, " ")
    if node.is_Add and node.has(sp.Piecewise):
        first, *rest = sorted(node.args, key=lambda term: term.could_extract_minus_sign())
        terms = ((" - ", -x) if x.could_extract_minus_sign() else (" + ", x) for x in rest)
        return (*worded(rules, first), *(part for sign, x in terms for part in (sign, *worded(rules, x))))
    return (plain(node),)


def plain(node: sp.Basic) -> sp.Basic:
    """With ordinary symbols for the bound ones."""
    return node.xreplace({x: sp.Symbol(x.name, real=True) for x in node.atoms(sp.Dummy)})


def _draws(draws: tuple[Draw, ...]) -> Line:
    return tuple(
        x for d in draws for x in (" with ", plain(d.symbol), " ", *law_line(transformed(d.law, plain)))
    )


def _effect(rules: Rules, branch: Branch) -> Line:
    arrow = Verbatim(" → ", r"\to")
    changes: list[Line] = [
        (plain(v.symbol), arrow, *((v.word(x),) if v.labels and x.is_Integer else worded(rules, x)))
        for v, x in zip(rules.variables, branch.target, strict=True)
        if x != v.symbol
    ]
    line = _joined(changes, ", ") or ("no change",)
    line += _draws(branch.draws)
    if branch.probability != 1:
        line += (" with probability ", *worded(rules, branch.probability))
    return line if branch.guard is sp.true else (*line, " if ", *worded(rules, branch.guard))


def event_line(rules: Rules, event: Event) -> Line:
    timing: Line = (" with probability " if rules.is_discrete else " at rate ", *worded(rules, event.rate))
    if event.clock is not None:
        timing = (" after ", *law_line(event.clock))
    if event.slots is not None:
        timing = (" after ", *worded(rules, event.slots.length), " slots", *_draws(event.slots.draws))
    guard: Line = () if event.guard is sp.true else (" when ", *worded(rules, event.guard))
    guard += () if event.paused is sp.false else (", paused while ", *worded(rules, event.paused))
    guard += tuple(f", restarting {name}" for name in event.restarts)
    return (event.name, *timing, *guard, ": ", *_joined([_effect(rules, b) for b in event.branches], "; "))


def state_line(rules: Rules) -> Line:
    ranges: list[Line] = [
        (f"{v.name} in {{{', '.join(v.labels)}}}",)
        if v.labels
        else (plain(v.symbol), " real, with the flow ", *worded(rules, v.flow))
        if v.is_real
        else (plain(v.symbol), " from ", v.low, *(() if v.is_unbounded else (" to ", v.high)))
        for v in rules.variables
    ]
    return _joined(ranges, ", ")
