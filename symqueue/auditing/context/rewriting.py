"""An earlier equation as a rule that puts a value in the place of a quantity."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import sympy as sp
from sympy.core.symbol import Str

from symqueue.auditing.context.assertions import Assertion, Premise, relation_of
from symqueue.auditing.context.quantities import (
    OPERATORS,
    QUANTITIES,
    RANGED,
    Named,
    bound_by,
    is_quantity,
    key_of,
    keys_in,
    shape_of,
)
from symqueue.basics.by_cases import ByCases
from symqueue.basics.trees import is_singular, rebuilt
from symqueue.checking.binding.indices import put
from symqueue.printing.lines import Statement
from symqueue.reading.unknowns import Hidden

Ranges = Mapping[sp.Symbol, tuple[sp.Expr, ...]]
_TARGET = sp.Dummy("x", real=True)


@dataclass(frozen=True)
class Rule:
    """`head` is `value` under `conditions`, for all values of `variables`."""

    head: sp.Expr
    value: sp.Expr
    sources: tuple[Premise, ...] = field(default=(), compare=False)
    variables: frozenset[sp.Symbol] = frozenset()
    conditions: tuple[Statement, ...] = ()

    def applied(self, assertion: Assertion) -> Assertion:
        """The conditions that this use of the rule needs are added to those of the assertion."""
        if is_quantity(self.head) and not any(key_of(self.head) in keys_in(p) for p in assertion.parts):
            return assertion
        needs = (need for part in assertion.parts for need in _rewritten(self, part)[1])
        return assertion.changed(lambda side: _rewritten(self, side)[0]).under(*needs)


@lru_cache(maxsize=4096)
def _rewritten(rule: Rule, side: sp.Expr) -> tuple[sp.Expr, list[Statement]]:
    rewriter = _Rewriter(rule)
    return rewriter.rewritten(side, {}), rewriter.needs


def solved(equation: Assertion, target: sp.Expr) -> sp.Expr | None:
    """The target's value, if it stands to the first degree, perhaps under a sum or in a divisor.

    A factor that may be cancelled from both sides is not taken to be 0.
    """
    said = Rule(target, _TARGET).applied(equation)
    gap = said.left - said.right
    if any(power.base.has(_TARGET) for power in gap.atoms(sp.Pow)):
        gap = gap.as_numer_denom()[0]
    value = linear_root(gap, _TARGET)
    return None if value == 0 and target not in (equation.left, equation.right) else value


def linear_root(gap: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """None unless the gap is of the first degree in x."""
    line = _line(gap, x)
    return -line[1] / line[0] if line and line[0] != 0 else None


def _line(node: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """Its slope in x and its value at 0. This is many times faster than to differentiate."""
    if x not in keys_in(node) or node == x:
        return (sp.S.One, sp.S.Zero) if node == x else (sp.S.Zero, node)
    moving, fixed = sp.sift(node.args, lambda part: x in keys_in(part), binary=True)
    if not all(lines := [_line(part, x) for part in moving]):
        return None
    slope, rest = (sp.Add(*parts) for parts in zip(*lines, strict=True))
    if node.is_Add:
        return slope, sp.Add(rest, *fixed)
    if len(moving) == 1 and isinstance(node, sp.Mul | sp.Sum | sp.Integral):
        return node.func(slope, *fixed), rest if rest == 0 else node.func(rest, *fixed)
    return None


def rule_of(premise: Premise) -> Rule:
    return replace(_rule_of(premise.assertion, premise.head, premise.variables), sources=(premise,))


@lru_cache(maxsize=1024)
def _rule_of(said: Assertion, head: sp.Expr, variables: frozenset[sp.Symbol]) -> Rule:
    if said.left.is_Pow:
        value = said.right ** (1 / said.left.exp)
    else:
        value = 1 - said.right if said.left == 1 - head else said.right + (head - said.left)
    own = {x: sp.Dummy(x.name, real=True) for x in variables | (_indices_in(value) - value.free_symbols)}
    conditions = said.changed(lambda side: side.xreplace(own)).conditions if said.conditions else ()
    return Rule(head.xreplace(own), value.xreplace(own), (), frozenset(map(own.get, variables)), conditions)


def with_names_opened(rule: Rule, names: Sequence[Rule]) -> Rule:
    """In C(μ) = hρ the variable also stands inside ρ."""
    premise = rule.sources[0]
    said, sources = premise.assertion, rule.sources
    for name in (name for name in names if name.head not in premise.variables):
        if name.head in keys_in(said.right) and not premise.variables.isdisjoint(keys_in(name.value)):
            said, sources = name.applied(said), (*sources, *name.sources)
    return replace(_rule_of(said, premise.head, premise.variables), sources=sources) if sources[1:] else rule


def _indices_in(value: sp.Expr) -> set[sp.Symbol]:
    return {x for node in value.atoms(*RANGED) for x in node.variables}


def by_cases(rules: Sequence[Rule]) -> Rule | None:
    """One rule from several that give a family in different ranges."""
    head, parts = rules[0].head, []
    for rule in rules:
        if not rule.conditions or (values := matched(rule.head, head, rule.variables)) is None:
            return None
        parts += [put(rule.value, values), sp.And(*(_test(c, values) for c in rule.conditions))]
    return Rule(head, ByCases(*parts), tuple(s for rule in rules for s in rule.sources), rules[0].variables)


def by_taylor(rules: Iterable[Rule]) -> Rule | None:
    """A smooth function from its first derivatives at one point, with a remainder that stays unknown."""
    known = {r.head: r for r in rules if isinstance(r.head, Named) and r.head.args[2] and not r.variables}
    if (start := next((head for head in known if not head.order), None)) is None:
        return None
    x, terms = sp.Dummy("x", real=True), list[Rule]()
    while start.of_order(len(terms)) in known:
        terms.append(known[start.of_order(len(terms))])
    stem, subscripts, (*others, place), _ = start.args
    rest = Named(Str(f"{stem}_rest"), subscripts, (*others, x), 0) * (x - place) ** len(terms)
    value = sp.Add(*(r.value * (x - place) ** k / sp.factorial(k) for k, r in enumerate(terms)), rest)
    sources = tuple(source for rule in terms for source in rule.sources)
    return Rule(Named(stem, subscripts, (*others, x), 0), value, sources, frozenset([x]))


def matched(head: sp.Expr, node: sp.Expr, variables: frozenset[sp.Symbol]) -> dict[sp.Symbol, sp.Expr] | None:
    """The values of the variables that turn the head into the node."""
    if not variables or key_of(head) != key_of(node):
        return {} if head == node else None
    values: dict[sp.Symbol, sp.Expr] = {}
    for pattern, slot in zip(shape_of(head)[1], shape_of(node)[1], strict=True):
        if len(open_ := pattern.free_symbols & variables - values.keys()) == 1:
            slope = pattern.coeff(x := min(open_))
            if slope not in (1, -1) or slot.has(Hidden) or (pattern - slope * x).has(x):
                return None
            values[x] = slope * (slot - (pattern - slope * x).xreplace(values))
        elif pattern.xreplace(values) != slot:
            return None
    return values if values.keys() == variables else None


def _test(condition: Statement, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    return relation_of(condition.left.xreplace(values), condition.right.xreplace(values), condition.relation)


def _holds_throughout(test: sp.Basic, ranges: Ranges) -> bool:
    """Whether a linear bound on an index holds at the end of its range where it is tightest."""
    if not test.is_Relational or test.rel_op in ("==", "!="):
        return test is sp.true
    gap = test.gts - test.lts
    for x, ends in reversed(list(ranges.items())):
        if gap.has(x):
            if not ends or not (slope := gap.coeff(x)).is_number or (gap - slope * x).has(x):
                return False
            gap = gap.xreplace({x: ends[0] if slope > 0 else ends[1]})
    return bool(gap.is_extended_positive or (gap == 0 and "=" in test.rel_op))


class _Rewriter:
    def __init__(self, rule: Rule) -> None:
        self.rule, self.needs = rule, list[Statement]()
        self.key = key_of(rule.head)
        kin = rule.value.atoms(*QUANTITIES) if self.key in keys_in(rule.value) else ()
        self.anchors = {part for part in kin if key_of(part) == self.key}  # the p_0 of p_n = p_0 ρ^n

    def rewritten(self, node: sp.Basic, ranges: Ranges) -> sp.Basic:
        head = self.rule.head
        if self.key is None:
            if type(node) is type(head) and node.as_dummy() == head.as_dummy():
                return (
                    self._instance(node, {}, ranges) if ranges.keys().isdisjoint(node.free_symbols) else node
                )
        elif self.key not in keys_in(node):
            return node
        if node.is_Symbol:
            return self._instance(node, {}, ranges) if node == head and node not in ranges else node
        if isinstance(node, OPERATORS):
            return self._operator(node, ranges)
        if self.rule.conditions and isinstance(node, ByCases) and key_of(node.args[-2]) == self.key:
            return node  # what is left where the conditions fail
        node = rebuilt(node, [self.rewritten(part, ranges) for part in node.args])
        if not isinstance(node, QUANTITIES) or node in self.anchors or key_of(node) != self.key:
            return node
        values = matched(
            head, node.of_order(head.order) if isinstance(node, Named) else node, self.rule.variables
        )
        if values is None or not ranges.keys().isdisjoint(head.free_symbols):
            return node
        return self._instance(node, values, ranges)

    def _instance(self, node: sp.Expr, values: dict[sp.Symbol, sp.Expr], ranges: Ranges) -> sp.Expr:
        rule, value = self.rule, self.rule.value
        if isinstance(node, Named) and (more := node.order - rule.head.order):
            if more < 0 or (x := rule.head.slots[-1]) not in values:
                return node
            value = value.diff(x, more)
        tests = [_test(condition, values) for condition in rule.conditions]
        if any(test is sp.false for test in tests):
            return node
        if is_singular(found := put(value, values)):
            if len(values) != 1 or not isinstance(node, Named) or not node.args[2]:
                return node
            found = sp.Limit(value, *values, *values.values(), "+-")
        tests = [test for test in tests if not _holds_throughout(test, ranges)]
        inner = [test for test in tests if not ranges.keys().isdisjoint(test.free_symbols)]
        self.needs += [Statement(t.lhs, t.rhs, t.rel_op.replace("==", "=")) for t in tests if t not in inner]
        return ByCases(found, sp.And(*inner), node, sp.true) if inner else found

    def _operator(self, node: sp.Basic, ranges: Ranges) -> sp.Basic:
        """A value that holds the variable of a limit or a derivative moves with it. One that holds the
        letter of an index means another thing by it.
        """
        if isinstance(node, sp.Derivative):
            if self.rule.head not in node.variables:
                return rebuilt(node, [self.rewritten(node.expr, ranges), *node.args[1:]])
            worked = node.doit(deep=False)
            return node if isinstance(worked, sp.Derivative) else self.rewritten(worked, ranges)
        if not isinstance(node, RANGED):
            body = self.rewritten(node.args[0], {**ranges, **dict.fromkeys(bound_by(node), ())})
            return rebuilt(node, [body, node.args[1], self.rewritten(node.args[2], ranges), *node.args[3:]])
        *inner, (x, *ends) = node.limits
        body = node.func(node.function, *inner) if inner else node.function
        ends = [self.rewritten(end, ranges) for end in ends]
        if x in keys_in(self.rule.value) and self.rewritten(body, {**ranges, x: tuple(ends)}) is not body:
            body = put(body, {x: (x := sp.Dummy(x.name, real=True))})
        term = self.rewritten(body, {**ranges, x: tuple(ends)})
        if self.rule.conditions and isinstance(node, sp.Sum) and term.count(ByCases) > body.count(ByCases):
            # A formula for n >= 1 serves all the terms but the first.
            apart = _Rewriter(self.rule)
            rest = apart.rewritten(body, {**ranges, x: (ends[0] + 1, ends[1])})
            if rest.count(ByCases) == body.count(ByCases) and (ends[1] is sp.oo or ends[0] == 0):
                first = self.rewritten(put(body, {x: ends[0]}), ranges)
                return first + sp.Sum(rest, (x, ends[0] + 1, ends[1]))
        return node if term is body and tuple(ends) == node.limits[-1][1:] else node.func(term, (x, *ends))
