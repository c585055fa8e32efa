"""A queue's states, guards and events in words, with labels in place of their numbers."""

import sympy as sp

from symqueue.basics.letters import GREEK
from symqueue.basics.symbols import symbol
from symqueue.basics.trees import transformed
from symqueue.events.rules import Branch, Draw, Event, Rules, Variable
from symqueue.events.stages import lives_on
from symqueue.printing.lines import Line, Part, Statement, Verbatim, in_turn, joined, sequence
from symqueue.processes.batches import Batch
from symqueue.processes.laws import (
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    General,
    Law,
    Uniform,
    law_line,
    moment_of,
    transform_of,
)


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
        node = node if node.lhs.has(*rules.symbols) or not node.rhs.has(*rules.symbols) else node.reversed
        if node.lhs in labelled and node.rhs.is_Integer:
            variable = labelled[node.lhs]
            return (subject(variable), f" is {'not ' * (node.rel_op != '==')}{variable.word(node.rhs)}")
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
        terms = ((Verbatim(" - ", "-"), -x) if x.could_extract_minus_sign() else (" + ", x) for x in rest)
        return (*worded(rules, first), *(part for sign, x in terms for part in (sign, *worded(rules, x))))
    return (plain(node),)


def plain(node: sp.Basic) -> sp.Basic:
    """With ordinary symbols for the bound ones."""
    return node.xreplace({x: sp.Symbol(x.name, real=True) for x in node.atoms(sp.Dummy)})


def subject(variable: Variable) -> Part:
    """A variable with labels that is named by a word, such as "server", is spoken of as "the server"."""
    is_word = variable.labels and len(variable.name) > 2 and variable.name not in GREEK
    return f"the {variable.name}" if is_word else plain(variable.symbol)


def law_in_words(law: Law) -> Line:
    """The words that follow "the time is"."""
    match law := transformed(law, plain):
        case Exponential():
            return ("exponential with rate ", law.rate)
        case Deterministic():
            return ("equal to ", law.d)
        case Uniform():
            return ("uniform between ", law.a, " and ", law.b)
        case Erlang():
            return ("Erlang with ", law.k, " stages of rate ", law.rate)
        case Gamma():
            return ("gamma with shape ", law.shape, " and rate ", law.rate)
        case General():
            kind, x = ("generating function", "z") if isinstance(law, Batch) else ("Laplace transform", "s")
            moments = sequence([moment_of(law, 1), moment_of(law, 2)])
            call = transform_of(law, symbol(x))
            return (f"general, with {kind} ", call, " and moments ", *moments, " and so on")
    return ("of the law ", *law_line(law))


def _drawn(draws: tuple[Draw, ...]) -> Line:
    laws = [(plain(draw.symbol), " is ", *law_in_words(draw.law)) for draw in draws]
    return (", where ", *in_turn(laws)) if draws else ()


def _change(rules: Rules, variable: Variable, value: sp.Expr) -> Line:
    if variable.labels and value.is_Integer:
        return (subject(variable), f" becomes {variable.word(value)}")
    if (step := value - variable.symbol).has(*rules.symbols):
        return (subject(variable), " becomes ", *worded(rules, value))
    verb, size = (" falls by ", -step) if step.could_extract_minus_sign() else (" rises by ", step)
    return (subject(variable), verb, *worded(rules, size))


def _outcome(rules: Rules, branch: Branch) -> Line:
    pairs = zip(rules.variables, branch.target, strict=True)
    changes = in_turn([_change(rules, v, x) for v, x in pairs if x != v.symbol]) or ("nothing changes",)
    chance = () if branch.probability == 1 else (" with probability ", *worded(rules, branch.probability))
    case = () if branch.guard is sp.true else ("if ", *worded(rules, branch.guard), ", ")
    return (*case, *changes, *chance, *_drawn(branch.draws))


def event_line(rules: Rules, event: Event) -> Line:
    timing: Line = ("with probability " if rules.is_discrete else "at rate ", *worded(rules, event.rate))
    if event.clock is not None:
        timing = ("after a time that is ", *law_in_words(event.clock))
    if event.slots is not None:
        timing = ("after ", *worded(rules, event.slots.length), " slots", *_drawn(event.slots.draws))
    words: Line = (f"Step {rules.events.index(event) + 1}: ",) * rules.in_slots
    words += ("The",) if event.guard is sp.true else ("While ", *worded(rules, event.guard), ", the")
    words += (
        f" event '{event.name}' occurs ",
        *timing,
        ". Then" + "," * (event.branches[0].guard is not sp.true),
        " ",
    )
    words += (*joined([_outcome(rules, branch) for branch in event.branches], "; "), ".")
    if event.paused is not sp.false:
        words += (" Its time stands still while ", *worded(rules, event.paused), ", and then resumes.")
    words += (" If its time is interrupted, it starts afresh.",) * _may_be_interrupted(rules, event)
    words += tuple(f" The time of '{name}' starts again." for name in event.restarts)
    return words + (" The customer who leaves is one who waits.",) * bool(event.leaves)


def _may_be_interrupted(rules: Rules, clock: Event) -> bool:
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


def _range(rules: Rules, variable: Variable) -> Line:
    if variable.labels:
        return (subject(variable), f" is {' or '.join(variable.labels)}")
    if variable.is_real:
        return (subject(variable), " is real and changes at rate ", *worded(rules, variable.flow))
    end = (" on",) if variable.is_unbounded else (" to ", variable.high)
    return (subject(variable), " is a whole number from ", variable.low, *end)


def state_line(rules: Rules) -> Line:
    slots = " Time runs in slots." * (rules.is_discrete or rules.in_slots)
    slots += " In each, the events take turns in these steps. Averages are taken at its end." * rules.in_slots
    return ("In a state of the queue, ", *in_turn([_range(rules, v) for v in rules.variables]), f".{slots}")
