"""What the usual measures need beyond single queries: the number of servers, and Little's law."""

import sympy as sp

from symqueue.basics.errors import InputError, clip
from symqueue.events.moves import ranges_of, value_at
from symqueue.events.regions import Region
from symqueue.events.rules import Event, Guard, Rules, indicator
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.theorems import LITTLE
from symqueue.methods.queues.queries import combined
from symqueue.methods.queues.route import Route
from symqueue.processes.laws import moment_of


def servers(rules: Rules, serving: sp.Expr) -> sp.Expr:
    """The most that can be in service, as far as the expression and the ranges show it."""
    tops = {variable.symbol: variable.high for variable in rules.variables}
    tops |= dict.fromkeys(serving.atoms(sp.Piecewise), sp.S.One)
    most = serving.xreplace(tops)
    is_rising = not any(
        x.could_extract_minus_sign()
        for x in sp.preorder_traversal(serving)
        if isinstance(x, sp.Expr) and x.has(*tops)
    )
    if not is_rising or most.has(sp.oo, sp.nan) or len(sp.Add.make_args(serving)) > 1:
        raise InputError("serving does not show how many servers there are; ask for its mean with E[...]")
    return most


def _never_above_zero(value: sp.Expr, region: Region) -> bool:
    """A min or a max is one of its arguments, whichever that is."""
    node = next(iter(value.atoms(sp.Min, sp.Max)), None)
    if node is None:
        return region.at_least_zero(-value)
    return all(_never_above_zero(value.xreplace({node: part}), region) for part in node.args)


def _within(region: Region, guard: Guard, rules: Rules) -> Region:
    """The part of a region that the simplest terms of a guard allow."""
    counts = {variable.symbol for variable in rules.variables if not variable.is_real}
    for test in sp.And.make_args(guard):
        if test.is_Relational and test.lhs in counts and test.rhs.is_Integer:
            low = test.rhs + (test.rel_op == ">") * 1 if test.rel_op in ("==", ">=", ">") else -sp.oo
            high = test.rhs - (test.rel_op == "<") * 1 if test.rel_op in ("==", "<=", "<") else sp.oo
            region = region.where(test.lhs, low, high)
    return region


def _moved(rules: Rules, event: Event, sign: int) -> sp.Expr | None:
    """The mean number who come (sign 1) or go (−1) at a firing; None if a draw is in the way."""
    found = []
    for branch in event.branches:
        region = _within(ranges_of(rules), event.guard & branch.guard, rules)
        change = sign * (value_at(rules, rules.customers, branch.target) - rules.customers)
        count = (
            sp.S.Zero if _never_above_zero(change, region) else region.settled(sp.Max(sp.expand(change), 0))
        )
        drawn = [draw.symbol for draw in branch.draws]
        for draw in branch.draws:
            if any(x.has(*drawn) for x in (count.diff(draw.symbol), *count.atoms(sp.Rel))):
                return None
            count = count.xreplace({draw.symbol: moment_of(draw.law, 1)})
        found.append(indicator(branch.guard) * branch.probability * count)
    return sp.Add(*found)


def require_seen_arrivals(rules: Rules) -> None:
    """Each arrival must show as a rise in the number of customers."""
    if any(
        v.is_real and sp.Tuple(rules.customers, rules.serving or 0).has(v.symbol) for v in rules.variables
    ):
        raise InputError("customers and serving must be counts, with no real variable in them")
    if rules.is_discrete and not rules.in_slots:
        raise InputError(
            "in discrete time one event may be an arrival and a departure, so the events do not give the"
            ' rate of arrivals; divide the mean number by that rate, or use time = "slots"'
        )
    for event in rules.events if rules.in_slots else ():
        if all(_moved(rules, event, sign) != 0 for sign in (1, -1)):
            raise InputError(
                f"'{clip(event.name)}' may bring some customers and remove others at once, so the events do"
                " not give the rate of arrivals; make it two events"
            )


def admitted(route: Route) -> dict[sp.Symbol, Result]:
    """Named rates, one for each event, whose sum is the rate at which customers come."""
    rules = route.rules
    for sign in (1, -1):
        counts = {event: _moved(rules, event, sign) for event in rules.events}
        if None not in counts.values():
            break
    else:
        raise InputError("the rate of arrivals is not known, since draws are cut off in both directions")
    flows: dict[sp.Symbol, Result] = {}
    several = sum(count != 0 for count in counts.values()) > 1
    for event, count in counts.items():
        if count != 0:
            flow = route.book.name(f"{route.book.stem('Lambda')}_{len(flows) + 1}" if several else "Lambda")
            flows[flow] = route.firings(event, count, flow)
    if not flows:
        raise InputError("no event changes the number of customers")
    if all(result.expression == 0 for result in flows.values()):
        raise InputError("in the long run no customer arrives, so there is no time per customer")
    return flows


def per_customer(route: Route, present: sp.Expr, name: sp.Symbol, part: sp.Symbol) -> Result:
    """The mean time that an admitted customer is counted in `present`. `part` is a free name."""
    flows = admitted(route)
    parts = {part: route.average(present, part), **flows}
    reason = "By Little's law, the time is the mean number over the rate of admitted arrivals:"
    return combined(name, part / sp.Add(*flows), parts, reason, LITTLE)
