"""The user's equations, read as claims are, and split into multiples of their unknowns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from symqueue.basics import limits
from symqueue.basics.errors import InputError, clip, located
from symqueue.basics.letters import Name
from symqueue.basics.symbols import Subscripted, SubscriptedCall, name_of, symbol
from symqueue.basics.trees import expressions, is_singular, substituted, symbols_in
from symqueue.events.rules import bound
from symqueue.formulas.conditions import Comparison, Condition, Whole
from symqueue.formulas.facts import Equation, Family, Span
from symqueue.methods.transforms.kernel_roots import Argument
from symqueue.printing.lines import Statement, as_text
from symqueue.printing.notation import Transform
from symqueue.processes.batches import GeneralBatch
from symqueue.processes.laws import General
from symqueue.reading.grammar import parse_display
from symqueue.reading.names import Vocabulary
from symqueue.reading.operations import scalar
from symqueue.reading.statements import Reading, read_assumption, read_claim
from symqueue.reading.unknowns import Unknown
from symqueue.reading.usage import Usage

ONE = sp.S.One
MOST_EQUATIONS = 300
_UNREAD = (AppliedUndef, SubscriptedCall, Unknown, sp.Limit, sp.Integral, sp.Product, sp.MatrixBase)


@dataclass(frozen=True)
class Given:
    """`unknowns` are numbers, functions at their variables, and sequences at their indices.

    The functions are finite in the region of `argument`. Its zeros may be cancelled if it `is_declared`.
    Unless it `has_edge`, the functions may be infinite on its boundary.
    """

    unknowns: tuple[sp.Expr, ...]
    laws: tuple[General, ...] = ()
    equations: tuple[Equation, ...] = ()
    conditions: tuple[Condition, ...] = ()
    argument: Argument | None = None
    is_declared: bool = False
    has_edge: bool = True

    @property
    def functions(self) -> dict[str, Transform]:
        return {x.name: x for x in self.unknowns if isinstance(x, Transform)}

    @property
    def stems(self) -> set[str]:
        return {x.args[0].name for x in self.unknowns if isinstance(x, Subscripted)}

    @property
    def unknowns_named(self) -> set[str]:
        return {*self.functions, *self.stems, *(x.name for x in self.unknowns if x.is_Symbol)}

    def is_unknown(self, x: sp.Basic) -> bool:
        if isinstance(x, Transform):
            return x.name in self.functions
        if isinstance(x, sp.Sum | Subscripted):
            return any(own.args[0].name in self.stems for own in x.atoms(Subscripted))
        return x.is_Symbol and (x in self.unknowns or x.name.startswith(tuple(f"{s}_" for s in self.stems)))

    def parameters(self, thing: object) -> set[sp.Symbol]:
        return {x for x in symbols_in(thing) if not self.is_unknown(x)}

    def terms(self, value: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """The coefficient of each unknown; the key 1 has the rest."""
        names, walk = dict[sp.Expr, sp.Dummy](), sp.preorder_traversal(value)
        for node in filter(self.is_unknown, walk):
            names.setdefault(node, sp.Dummy())
            walk.skip()
        plain = value.xreplace(names)
        found = {x: plain.diff(name) for x, name in names.items()}
        for x, c in found.items():
            inside = x.point if isinstance(x, Transform) else ()
            if c.has(*names.values()) or any(map(self.is_unknown, sp.preorder_traversal(sp.Tuple(*inside)))):
                raise InputError(f"it is not linear in {as_text((x,))}")
        return found | {ONE: plain.xreplace(dict.fromkeys(names.values(), sp.S.Zero))}

    @property
    def vocabulary(self) -> Vocabulary:
        counts = {law.name: 1 for law in self.laws} | {x: len(f.point) for x, f in self.functions.items()}
        indices = symbols_in([x for x in self.unknowns if isinstance(x, Subscripted)])
        names = {x.name for x in self.unknowns if x.is_Symbol} | {
            x.name for f in self.functions.values() for x in f.point
        }
        callers = {name: partial(_call, name, count) for name, count in counts.items()}
        usage = Usage(families=self.stems, counters=set(map(name_of, indices)))
        return Vocabulary(names, callers, splits_words=True, usage=usage)

    def tidied(self, value: sp.Basic) -> sp.Expr:
        """With finite sums and derivatives worked out."""
        value = scalar(value).replace(lambda x: isinstance(x, sp.Sum), _written_out)
        value = value.replace(lambda x: isinstance(x, sp.Derivative | sp.Subs), lambda x: x.doit())
        numbered = (x for x in value.atoms(Subscripted) if any(index.is_Integer for index in x.args))
        value = value.xreplace(
            {x: x.func(*(Str(str(i)) if i.is_Integer else i for i in x.args)) for x in numbered}
        )
        for part in sorted(value.atoms(*_UNREAD, Subscripted), key=str):
            if not self.is_unknown(part):
                raise InputError(f"{clip(as_text((part,)))} is no unknown, no law and no parameter")
        if bare := symbols_in(value) & set(map(symbol, self.vocabulary.functions)):
            raise InputError(f"{min(bare, key=str)} is a function, so it needs its argument")
        if is_singular(value):
            raise InputError("it divides by zero")
        return value

    def expression(self, text: str) -> sp.Expr:
        value = self.tidied(_value(text, self.vocabulary))
        members = [x for x in self.terms(value) if x.has(Subscripted) and not isinstance(x, sp.Sum)]
        if members and not (members == [value] and sum(x.is_Symbol for x in value.args) == 1):
            raise InputError("a member whose subscript is a letter must be asked for alone, as in q_k")
        return value


def _call(name: str, count: int, *point: sp.Basic, **named: sp.Basic) -> Transform:
    if named or len(point) != count:
        raise InputError(f"{name} takes {count} argument(s)")
    return Transform.of(name, *map(scalar, point))


def _value(text: str, vocabulary: Vocabulary) -> sp.Basic:
    if not isinstance(text, str):
        raise InputError(f"expected text, not {clip(repr(text))}")
    display = parse_display(text, vocabulary)
    if len(display.chains) != 1 or len(display.chains[0].sides) != 1 or display.chains[0].conditions:
        raise InputError("expected one expression, with no relation")
    return Reading(display, vocabulary).side(display.chains[0].sides[0])[0]


def _between(first: sp.Expr, last: sp.Expr) -> list[sp.Integer]:
    if not (first.is_Integer and (last.is_Integer or last is sp.oo)):
        raise InputError(
            "the ends of a range must be whole numbers; for a symbolic size or a convolution, state the queue"
            " by events"
        )
    limits.at_most(abs(first) if last is sp.oo else last - first, MOST_EQUATIONS, "the range of an index")
    return [] if last is sp.oo else list(map(sp.Integer, range(first, last + 1)))


def _written_out(total: sp.Sum) -> sp.Expr:
    term = total.function
    for k, first, last in total.limits:
        members = [substituted(term, {k: j}) for j in _between(first, last)]
        limits.at_most(len(members) * len(term.atoms()), limits.SUM_TERMS, "the length of a sum")
        term = sp.Sum(term.xreplace({k: bound(k.name)}), (bound(k.name), first, last))
        term = term if last is sp.oo else sp.Add(*members)
    return term


def _unknown(text: str) -> sp.Expr:
    value = _value(text, Vocabulary(indices=tuple("ijklmn"), usage=Usage()))
    if isinstance(value, AppliedUndef) and len(value.args) == 1 and value.args[0].is_Symbol:
        return Transform.of(value.name, bound(value.args[0].name))
    if not (value.is_Symbol or isinstance(value, Subscripted)):
        raise InputError("expected a number p, a sequence q_k, or a function of one variable such as G(z)")
    return value


def _spans(conditions: Sequence[Statement], indices: set[sp.Symbol]) -> list[Span]:
    ends: dict[sp.Symbol, list[sp.Expr]] = {}
    for condition in conditions:
        gap, held = condition.left - condition.right, sorted(symbols_in(condition) & indices, key=str)
        if not held or condition.relation[0] not in "<>" or gap.diff(k := held[0]) not in (1, -1):
            raise InputError(f"{as_text((condition,))} is no bound on an index; conditions go in assume")
        is_lower = (gap.diff(k) == 1) == (condition.relation[0] == ">")
        end = k - gap * gap.diff(k) + ("=" not in condition.relation) * (1 if is_lower else -1)
        if not ends.setdefault(k, [-sp.oo, sp.oo])[not is_lower].is_infinite:
            raise InputError(f"{k} has two bounds on one side")
        ends[k][not is_lower] = sp.expand(end)
    if loose := [k for k in sorted(indices, key=str) if ends.get(k, [-sp.oo])[0] is -sp.oo]:
        raise InputError(f"say where {loose[0]} starts, as in ', {loose[0]} >= 1'")
    return [Span(k, *pair) for k, pair in ends.items()]


def _equations(given: Given, text: str) -> Iterator[Equation]:
    """A finite range gives one equation for each index."""
    if not isinstance(text, str):
        raise InputError("expected text")
    variables = {symbol(x.name): x for f in given.functions.values() for x in f.point}
    for link in read_claim(text, given.vocabulary):
        if link.statement.relation != "=":
            raise InputError("this is no equation; conditions go in assume")
        sides = sp.Tuple(scalar(link.statement.left), scalar(link.statement.right))
        indices = symbols_in(list(sides.atoms(Subscripted))) & sides.free_symbols
        spans = _spans(link.conditions, indices)
        finite = {s.index: members for s in spans if (members := _between(s.first, s.last)) or s.last < sp.oo}
        endless = tuple(replace(s, index=bound(s.index.name)) for s in spans if s.last is sp.oo)
        for values in product(*finite.values()):
            point = dict(zip(finite, values, strict=True)) | {symbol(s.index.name): s.index for s in endless}
            left, right = (substituted(given.tidied(substituted(x, point)), variables) for x in sides)
            if len(given.terms(left - right)) == 1:
                raise InputError("it holds none of the unknowns")
            yield Family(Statement(left, right), endless) if endless else Statement(left, right)


def _assumed(given: Given, text: str) -> Iterator[Condition]:
    relations, whole = read_assumption(text, given.vocabulary)
    for s in relations:
        if s.relation == "=" or len(given.terms(given.tidied(s.left - s.right))) > 1 or s.left.has(Transform):
            raise InputError("expected an inequality between parameters or moments")
        yield Comparison(s.left, s.relation, s.right, f"it is assumed that {as_text((s,))}", shown=True)
    yield from (Whole(x, str(x)) for x in whole)


def _region(text: str) -> tuple[Argument, bool]:
    """Also whether its edge belongs to it."""
    relations, _ = read_assumption(text, Vocabulary(splits_words=True, usage=Usage()))
    for x in symbols_in(relations):
        for is_whole, side, relation, end in ((True, sp.Abs(x), "<", 1), (False, sp.re(x), ">", 0)):
            if [(s.left.doit(), s.relation[0], s.right) for s in relations] == [(side, relation, end)]:
                return Argument(bound(x.name), is_whole), "=" in relations[0].relation
    raise InputError('expected "|z| <= 1" or "Re s >= 0"')


def with_region(given: Given, *asked: sp.Expr) -> Given:
    """With none declared, G(1) marks a generating function in z, and φ(0) a Laplace transform in s."""
    parts, argument = sp.Tuple(*expressions((given.equations, asked))), given.argument
    variables = {x for f in given.functions.values() for x in f.point}
    if len(variables | ({argument.symbol} if argument else set())) > 1:
        raise InputError("the functions and their region must share one variable")
    x, calls = argument.symbol if argument else min(variables, default=None), parts.atoms(Transform)
    if parts.has(Subscripted):
        if argument and not argument.is_whole:
            raise InputError('sequences are summed into functions that are finite for "|z| <= 1"')
        x = x or bound("w" if symbol("z") in symbols_in(given.equations) else "z")
        given = replace(given, argument=Argument(x, True), is_declared=True)
    elif x and not argument:
        points = {call.point[0] for call in calls if given.is_unknown(call)}
        usual = (Argument(x, True), Argument(x, False))
        fitting = (
            a
            for a, name in zip(usual, "zs", strict=True)
            if x.name == name or (given.laws and x.name not in "zs")
        )
        given = replace(given, argument=next((a for a in fitting if a.origin in points), None))
    is_whole = given.argument and given.argument.is_whole
    batches = {call.name for call in calls if is_whole and call.has(x) and call.point[0].subs(x, 1) == 1}
    return replace(given, laws=tuple(GeneralBatch(x.name) if x.name in batches else x for x in given.laws))


def read_given(texts: Mapping[str, Sequence[str]], finite: str | None) -> Given:
    """`texts` has the equations, the unknowns, the laws and the assumptions."""
    unknowns, equations, conditions = list[sp.Expr](), list[Equation](), list[Condition]()
    for text in texts["unknowns"]:
        with located(f"the unknown '{clip(text)}'"):
            unknowns.append(_unknown(text))
    given = Given(tuple(dict.fromkeys(unknowns)), tuple(map(General, texts["laws"])))
    taken = given.unknowns_named
    if both := [x for x in given.laws if x.name in taken or Name.of(x.name).stem in given.stems]:
        raise InputError(f"{both[0].name} names both a law and an unknown")
    for number, text in enumerate(texts["equations"], 1):
        with located(f"equation {number}"):
            for equation in _equations(given, text):
                equations.append(equation)
                limits.at_most(len(equations), MOST_EQUATIONS, "the number of equations")
    if not equations:
        raise InputError("give at least one equation")
    for text in texts["assume"]:
        with located(f"the assumption '{clip(text)}'"):
            conditions += _assumed(given, text)
    with located("finite"):
        declared, has_edge = (None, True) if finite is None else _region(str(finite))
    parts = tuple(equations), tuple(conditions), declared, declared is not None, has_edge
    return with_region(Given(given.unknowns, given.laws, *parts))
