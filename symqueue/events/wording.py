"""Guards, functions of the state and events as lines to show, with labels in place of their numbers."""

from collections.abc import Iterable

import sympy as sp

from symqueue.basics.trees import transformed
from symqueue.events.rules import Branch, Draw, Event, Rules, Variable
from symqueue.events.stages import lives_on
from symqueue.printing.lines import Line, Statement, Verbatim
from symqueue.processes.laws import Law, law_line


def joined(lines: list[Line], word: str) -> Line:
    return tuple(part for line in lines for part in (word, *line))[1:]


def worded(rules: Rules, node: sp.Basic) -> Line:
    """An indicator is shown as its condition in square brackets."""
    labelled = {variable.symbol: variable for variable in rules.variables if variable.labels}
    if isinstance(node, sp.And | sp.Or):
        parts = [
            ("(", *worded(rules, x), ")") if isinstance(x, sp.And | sp.Or) else worded(rules, x)
            for x in node.args
        ]
        return joined(parts, " and " if isinstance(node, sp.And) else " or ")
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
        return joined(factors, " ")
    if node.is_Add and node.has(sp.Piecewise):
        first, *rest = sorted(node.args, key=lambda term: term.could_extract_minus_sign())
        terms = ((" - ", -x) if x.could_extract_minus_sign() else (" + ", x) for x in rest)
        return (*worded(rules, first), *(part for sign, x in terms for part in (sign, *worded(rules, x))))
    return (plain(node),)


def plain(node: sp.Basic) -> sp.Basic:
    """With ordinary symbols for the bound ones."""
    return node.xreplace({x: sp.Symbol(x.name, real=True) for x in node.atoms(sp.Dummy)})


def law_of(name: sp.Expr, law: Law) -> Line:
    return (plain(name), Verbatim(" ~ ", r"{}\sim{}"), *law_line(transformed(law, plain)))


def drawn_from(draws: tuple[Draw, ...]) -> Line:
    return (" with ", *joined([law_of(d.symbol, d.law) for d in draws], " and ")) if draws else ()


def changes(rules: Rules, pairs: Iterable[tuple[Variable, sp.Expr]]) -> Line:
    """Each variable that changes, with its new value."""
    found: list[Line] = [
        (
            plain(v.symbol),
            Verbatim(" → ", r"{}\to{}"),
            *((v.word(x),) if v.labels and x.is_Integer else worded(rules, x)),
        )
        for v, x in pairs
        if x != v.symbol
    ]
    return joined(found, ", ")


def _effect(rules: Rules, branch: Branch) -> Line:
    line = changes(rules, zip(rules.variables, branch.target, strict=True)) or ("no change",)
    line += drawn_from(branch.draws)
    if branch.probability != 1:
        line += (" with probability ", *worded(rules, branch.probability))
    return line if branch.guard is sp.true else (*line, " if ", *worded(rules, branch.guard))


def event_line(rules: Rules, event: Event) -> Line:
    timing: Line = (" with probability " if rules.is_discrete else " at rate ", *worded(rules, event.rate))
    if event.clock is not None:
        timing = (" after ", *law_line(event.clock))
    if event.slots is not None:
        timing = (" after ", *worded(rules, event.slots.length), " slots", *drawn_from(event.slots.draws))
    guard: Line = () if event.guard is sp.true else (" when ", *worded(rules, event.guard))
    guard += (" (if interrupted, it starts afresh)",) * may_be_interrupted(rules, event)
    if event.paused is not sp.false:
        guard += (", paused while ", *worded(rules, event.paused), " and then resumed")
    guard += tuple(f", restarting {name}" for name in event.restarts)
    guard += (", of one who waits",) * bool(event.leaves)
    turn = (f"{rules.events.index(event) + 1}. ",) * rules.in_slots
    return (
        *turn,
        event.name,
        *timing,
        *guard,
        ": ",
        *joined([_effect(rules, b) for b in event.branches], "; "),
    )


def may_be_interrupted(rules: Rules, clock: Event) -> bool:
    """Whether another event may make its guard fail, as far as each variable alone shows."""

    def is_possible(way: sp.Basic) -> bool:
        near = {0, *(int(x) + k for x in way.atoms(sp.Rational) for k in (-1, 0, 1))}
        tried = ((v.symbol, range(len(v.labels)) or near) for v in rules.variables if way.has(v.symbol))
        cases = ([way.xreplace({x: sp.Integer(k)}) for k in values] for x, values in tried)
        try:
            return way is not sp.false and all(set(found) != {sp.false} for found in cases)
        except (TypeError, ZeroDivisionError):  # a value outside its range divides by zero
            return True

    return bool(clock.clock or clock.slots) and any(
        is_possible(way.xreplace({draw.symbol: sp.Integer(draw.least) for draw in b.draws}))
        for e in rules.events
        if e is not clock and clock.name not in e.restarts
        for b in e.branches
        for way in [clock.guard & e.guard & ~e.paused & b.guard & ~lives_on(rules, clock, e, b)]
    )


def state_line(rules: Rules) -> Line:
    ranges: list[Line] = [
        (f"{v.name} in {{{', '.join(v.labels)}}}",)
        if v.labels
        else (plain(v.symbol), " real with slope ", *worded(rules, v.flow))
        if v.is_real
        else (plain(v.symbol), " from ", v.low, *(() if v.is_unbounded else (" to ", v.high)))
        for v in rules.variables
    ]
    turns = ". In each slot the events take turns in this order, and averages are taken at its end"
    return (*joined(ranges, ", "), *(turns,) * rules.in_slots)
