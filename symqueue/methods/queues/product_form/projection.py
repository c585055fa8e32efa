"""A queue seen without its length m, and the laws of m that a product form might have."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.basics.trees import with_entry
from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import Guard, Rules, Variable, indicator, plain_event
from symqueue.methods.queues.product_form.separating import separated
from symqueue.methods.queues.recurrences.balances import of_states
from symqueue.methods.queues.recurrences.flows import Phase, layout_of
from symqueue.methods.queues.recurrences.ordering import Order, Piece
from symqueue.methods.queues.recurrences.positivity import sign_of

ZERO, ONE = sp.S.Zero, sp.S.One
NO_PRODUCT = "no product in its two counts solves its balance equations"

Weights = dict[sp.Dummy, sp.Expr]


@dataclass(frozen=True)
class Trial:
    """One term s(m)·θ(k), in which s(m + 1)·down(m + 1) = s(m)·up(m). With a `state`, θ is 0 elsewhere."""

    up: sp.Expr
    down: sp.Expr = ONE
    state: tuple[Phase, sp.Expr] | None = None

    def flow_in(self, piece: Piece, factor: sp.Expr, step: sp.Expr | int) -> sp.Expr:
        """The flow into level m over s(m), by a move with this step whose rate has this factor."""
        before = {piece.n: piece.n - step}
        rate = ZERO if step > 0 and piece(piece.n < 1) else piece(factor.xreplace(before))
        there, back = (self.up, self.down) if step > 0 else (self.down, self.up)
        return rate if rate == 0 or step == 0 else rate * piece(back) / piece(there.xreplace(before))


def _ways(guard: Guard, target: sp.Tuple, m: sp.Symbol) -> Iterator[tuple[Guard, sp.Tuple]]:
    """One branch as several, so that no min or max of m is left in a target."""
    node = next((x for x in target.atoms(sp.Min, sp.Max) if x.has(m)), None)
    if node is None:
        yield guard, target
        return
    a, b = node.args[0], node.func(*node.args[1:])
    is_first = a - b <= 0 if isinstance(node, sp.Min) else a - b >= 0
    for test, value in ((is_first, a), (~is_first, b)):
        yield from _ways(guard & test, target.xreplace({node: value}), m)


class Projection:
    """The moves of all variables but m, whose place holds the number of a term.

    Each rate has a symbol in place of its factor in m. `factors` gives that factor, and the step of m.
    """

    def __init__(self, rules: Rules, place: int, k: sp.Symbol) -> None:
        self.rules, self.place, self.m = rules, place, (m := rules.symbols[place])
        names: dict[tuple[sp.Expr, sp.Expr], sp.Dummy] = {}
        events = []
        for event, branch in ((e, b) for e in rules.events for b in e.branches if b.target != rules.symbols):
            for guard, after in _ways(event.guard & branch.guard, sp.Tuple(*branch.target), m):
                known = {m: ZERO} if Region((m - 1,)).settled(guard) is sp.false else {}
                step, target = (
                    sp.expand(after[place] - m).xreplace(known),
                    self.slotted(after.xreplace(known), m),
                )
                parts = separated(event.rate * branch.probability * indicator(guard), (m, k), rules.symbols)
                if parts and (step not in (-1, 0, 1) or sp.Tuple(*target).count(m) > 1):
                    raise NoClosedForm(NO_PRODUCT)
                rates = (c * g * names.setdefault((f, step), sp.Dummy("w")) for (f, g), c in parts.items())
                events += [plain_event(event.name, sp.true, sp.Add(*rates), target)] if parts else []
        self.factors = {w: key for key, w in names.items()}
        variables = self.slotted(rules.variables, Variable(m.name, m, ZERO, ZERO))
        self.layout = layout_of(Rules(variables, self.slotted(rules.start, ZERO), tuple(events)), True)
        self.balances, self.is_short = of_states(self.layout)

    def slotted(self, state: Sequence, value: object) -> tuple:
        return with_entry(state, self.place, value)

    def weights(self, term: Trial, piece: Piece) -> tuple[Weights, Weights]:
        """What the symbols are in the flows out of level m, and in the flows into it."""
        out = {w: piece(factor) for w, (factor, _) in self.factors.items()}
        return out, {w: term.flow_in(piece, *move) for w, move in self.factors.items()}

    def trials(self) -> Iterator[tuple[Trial, ...]]:
        """The terms to try together. Each s is guessed from the rates of m in one state of the projection.

        It has their ratio, up over down, or is geometric at a zero of the kernel of the moves that keep k.
        If 1 is a zero too, long queues cannot leave that state, and it gets a term of its own.
        """
        m, k, x = self.m, self.layout.n, sp.Dummy("x")
        alone, passing, lasting = list[Trial](), list[Trial](), list[Trial]()
        long = Piece(Order({}), m, sp.Integer(10**9), True)
        for b in self.balances:
            own = [s.at(k, b.first) if b.stop - b.first == 1 else s for s in b.shares]
            (out,) = [s for s in own if s.side == 1] or [replace(own[0], rate=ZERO)]
            up, down = (
                out.rate.xreplace({w: f * int(step == sign) for w, (f, step) in self.factors.items()})
                for sign in (1, -1)
            )
            alone += [Trial(up, down)] if up != 0 != down and not (up + down).has(k) else []
            if any(self.rules.whole_in(f) for f, _ in self.factors.values()):
                continue
            loops = sp.Add(*(s.rate for s in own if (s.side, s.phase, s.level) == (-1, out.phase, out.level)))
            kernel = out.rate.xreplace({w: long(f) for w, (f, _) in self.factors.items()})
            kernel -= loops.xreplace({w: long(f) / x**step for w, (f, step) in self.factors.items()})
            lines = [f for f in sp.Mul.make_args(sp.numer(tidied(kernel))) if f.is_Add and f.has(x)]
            roots = {tidied(x - f / f.diff(x)) for f in lines if not (f.diff(x).has(x) or f.has(m, k))}
            if 1 not in roots:
                passing += map(Trial, sorted(roots, key=str))
            elif b.stop - b.first == 1:
                lasting += (Trial(root, ONE, (out.phase, out.level)) for root in roots - {1})
        yield from zip(dict.fromkeys(alone))
        yield from ((term, *lasting) for term in passing if sign_of(1 - term.up) > 0)
