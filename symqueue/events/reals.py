"""What a real variable may do, and the queue of whole numbers that shows where such variables are 0."""

from dataclasses import replace

import sympy as sp

from symqueue.basics.errors import InputError, clip, located
from symqueue.basics.trees import substituted, symbols_in
from symqueue.events.rules import Branch, Event, Guard, Rules, Variable, indicator
from symqueue.formulas.conditions import Condition, not_negative, unless_zero
from symqueue.processes.laws import Deterministic


def refuse_misused_reals(rules: Rules) -> None:
    """The rest of the queue may ask whether a real variable is 0, and nothing more."""
    reals = [v.symbol for v in rules.variables if v.is_real]

    def require_tests_alone(*parts: sp.Basic) -> None:
        whole = sp.Tuple(*parts)
        tests = {x: sp.Dummy() > 1 for x in whole.atoms(sp.Rel) if x.lhs in reals and x.rhs == 0}
        tests |= {x: sp.Dummy() > 1 for x in whole.atoms(sp.Rel) if x.rhs in reals and x.lhs == 0}
        if used := sorted(symbols_in(whole.xreplace(tests)) & set(reals), key=str):
            raise InputError(
                f"{used[0]} is real, so here it may stand only in {used[0]} == 0 or {used[0]} > 0"
            )

    for variable in rules.variables:
        if symbols_in(variable.flow) & set(reals):
            raise InputError(f"flows: the flow of {variable.name} may not depend on a real variable")
    for event in rules.events if reals else ():
        with located(f"event '{clip(event.name)}'"):
            require_tests_alone(event.guard, event.paused, event.rate)
            for branch in event.branches:
                pairs = list(zip(rules.variables, branch.target, strict=True))
                require_tests_alone(branch.guard, branch.probability, *(x for v, x in pairs if not v.is_real))
                for variable, value in (pair for pair in pairs if pair[0].is_real):
                    weights = _weights(rules, branch, value)
                    require_tests_alone(*weights.values())
                    if any(
                        w.is_negative or w.has(*(d.symbol for d in branch.draws)) for w in weights.values()
                    ):
                        raise InputError(
                            f"{variable.name} may be set only to a sum of real variables, draws and numbers,"
                            " none with a minus sign"
                        )


def _weights(rules: Rules, branch: Branch, value: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The factor of each real variable and each draw in a sum; the key 1 has the constant."""
    terms = [*(v.symbol for v in rules.variables if v.is_real), *(draw.symbol for draw in branch.draws)]
    found: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand_mul(value)):
        key = next((x for x in terms if x in sp.Mul.make_args(term)), sp.S.One)
        found[key] = found.get(key, sp.S.Zero) + term / key
    return found


def conditions_on_reals(rules: Rules) -> list[Condition]:
    """No symbol in an assignment or in the start may make a real variable negative, and 0 is a case apart."""
    found, sizes = list[Condition](), list[sp.Expr]()
    for place, variable in (pair for pair in enumerate(rules.variables) if pair[1].is_real):
        found.append(not_negative(rules.start[place], f"start: {variable.name}"))
        sizes.append(rules.start[place])
        for event, branch in ((e, b) for e in rules.events for b in e.branches):
            weights = _weights(rules, branch, branch.target[place]).values()
            where = f"event '{clip(event.name)}': a term in the new value of {variable.name}"
            found += [not_negative(w, where) for w in weights if not w.has(*rules.symbols)]
            sizes += (w.as_independent(*rules.symbols, as_Add=False)[0] for w in weights)
            sizes += (draw.law.d for draw in branch.draws if isinstance(draw.law, Deterministic))
    apart = (size for size in dict.fromkeys(sizes) if not size.is_number)
    return found + [unless_zero(size, f"{size} is 0, so a real variable may stay at 0") for size in apart]


def without_idle_reals(rules: Rules) -> Rules:
    """The queue of the counts alone, if nothing in it depends on a real variable; otherwise all of it."""
    kept = [i for i, variable in enumerate(rules.variables) if not variable.is_real]
    if not 0 < len(kept) < len(rules.variables):
        return rules
    found = rules.only(kept).with_branches(_without_idle_draws)
    return rules if symbols_in(found) & (set(rules.symbols) - set(found.symbols)) else found


def _without_idle_draws(branch: Branch) -> Branch:
    return replace(branch, draws=tuple(d for d in branch.draws if sp.Tuple(*branch.target).has(d.symbol)))


def outline(rules: Rules) -> Rules:
    """The queue with 1 for each real variable that is above 0, and an event for each way of a flow.

    It reaches every state that the queue does, so it shows the mistakes. Its rates mean nothing.
    """
    if not any(variable.is_real for variable in rules.variables):
        return rules
    tested = symbols_in(
        [(e.guard, e.paused, e.rate, [(b.guard, b.probability) for b in e.branches]) for e in rules.events]
    )
    is_watched = any(v.is_real and v.symbol in tested for v in rules.variables)

    def above_zero(branch: Branch, value: sp.Expr) -> sp.Expr:
        times = {draw.symbol: sp.S.One for draw in branch.draws}
        sizes = dict.fromkeys(symbols_in(value) - set(rules.symbols), sp.S.One)
        return indicator(substituted(value, times | sizes) > 0) if is_watched else sp.S.Zero

    def outlined(branch: Branch) -> Branch:
        pairs = zip(rules.variables, branch.target, strict=True)
        target = tuple(above_zero(branch, x) if v.is_real else x for v, x in pairs)
        return _without_idle_draws(replace(branch, target=target))

    def flowing(variable: Variable, word: str, guard: Guard, value: sp.Expr) -> Event:
        target = tuple(value if x == variable.symbol else x for x in rules.symbols)
        return Event(f"{variable.name} {word}", guard, sp.S.One, None, (Branch(sp.true, sp.S.One, target),))

    events = list(rules.with_branches(outlined).events)
    for variable in (v for v in rules.variables if v.is_real and is_watched):
        flow, sizes = sp.S(variable.flow), sorted(symbols_in(variable.flow) - set(rules.symbols), key=str)
        moves = sp.Ne(substituted(flow, {x: sp.Integer(sp.prime(9 + k)) for k, x in enumerate(sizes)}), 0)
        rises, falls = (moves, moves) if sizes else (flow > 0, flow < 0)
        events.append(flowing(variable, "rises", sp.Eq(variable.symbol, 0) & rises, sp.S.One))
        events.append(flowing(variable, "runs out", (variable.symbol > 0) & falls, sp.S.Zero))
    variables = tuple(replace(v, high=sp.S.One, flow=None) if v.is_real else v for v in rules.variables)
    start = outlined(Branch(sp.true, sp.S.One, rules.start)).target
    return replace(rules, variables=variables, start=start, events=tuple(events))
