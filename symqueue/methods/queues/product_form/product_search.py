"""The flows through the stations, and the weights of the phases, with which a product solves the balance."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from math import prod

import sympy as sp

from symqueue.arithmetic.algebra import Field, Polynomial, Quotient, at_point
from symqueue.basics.trees import Vector
from symqueue.events.regions import NoClosedForm
from symqueue.methods.queues.product_form.network import Network
from symqueue.methods.queues.product_form.projection import Trial
from symqueue.methods.queues.recurrences.flows import layout_of
from symqueue.methods.queues.recurrences.ordering import Order, pieces

_MOST_FACES, _LONGEST = 5000, 3000
_NONE = "no product form solves its balance equations"


class ProductSearch:
    """The trial is w(phase)·∏ p_i(n_i), where p_i is the law of station i if it is fed at the rate x_i."""

    def __init__(self, network: Network) -> None:
        self.network, counts = network, network.counts
        self.inflows = [sp.Dummy(f"x_{i}", real=True) for i in range(len(counts))]
        self.weights = {p: sp.Dummy(f"w_{k}") if k else sp.S.One for k, p in enumerate(network.phases)}
        alone = (layout_of(network.station(i, sp.S.One)).order for i in range(len(counts)))
        self.order = Order({x: k for own in alone for x, k in own.sample.items()})
        self.faces = [dict(self._faces(i)) for i in range(len(counts))]  # each by its first level
        if prod(map(len, self.faces)) * len(network.phases) > _MOST_FACES:
            raise NoClosedForm(f"a product form would have to be tested on over {_MOST_FACES:,} faces")

    def _faces(self, i: int) -> Iterator[tuple[sp.Expr, list[sp.Expr]]]:
        """On each face of count i, its factor in the flow out by each transfer, and then in the flow in."""
        n, trial = self.network.counts[i], Trial(self.inflows[i], self.network.falling_rate(i))
        moves = [(x.factors[i], x.steps[i]) for x in self.network.transfers]
        for piece in pieces(self.order, n, sp.S.Zero, sp.oo):
            flows = [
                *(piece(factor) for factor, _ in moves),
                *(trial.flow_in(piece, *move) for move in moves),
            ]
            level = piece.first if piece.stop(sp.oo) - piece.first == 1 else n
            yield piece.first, [x.xreplace({n: level}) for x in flows]

    def solved(self) -> tuple[Vector, Vector]:
        """The x_i, and the weights, which add up to 1."""
        network, transfers = self.network, self.network.transfers
        tables = [list(own.values()) for own in self.faces]
        rates = [sign * x.rate * self.weights[x.source] for sign in (1, -1) for x in transfers]
        owners = [*(x.source for x in transfers), *(x.target for x in transfers)]
        unknowns = [*self.inflows, *(w for w in self.weights.values() if w != 1)]
        field = Field([*unknowns, *network.counts, *rates, *(x for t in tables for face in t for x in face)])

        def equations(faces: Iterable[Sequence[list[sp.Expr]]]) -> Iterator[Polynomial]:
            for face, phase in product(faces, network.phases):
                flows = (row for owner, *row in zip(owners, rates, *face, strict=True) if owner == phase)
                terms = (prod(map(field, row[1:]), start=field(row[0])) for row in flows if 0 not in row)
                parts = [sum(terms, field(sp.S.Zero)).above]
                for n in network.counts:
                    parts = [c for part in parts for c in field.coefficients(part, n)]
                yield from parts

        values = _roots(field, list(equations(product(*tables))), unknowns)
        weights = [values.get(w, field(sp.S.One)) for w in self.weights.values()]
        total = sum(weights[1:], weights[0])
        if total.above.is_zero():
            raise NoClosedForm(_NONE)
        return tuple(field.factored(values[x]) for x in self.inflows), tuple(
            field.factored(w / total) for w in weights
        )


def _roots(field: Field, equations: list[Polynomial], unknowns: list[sp.Symbol]) -> dict[sp.Symbol, Quotient]:
    """A positive solution of all the equations, if each unknown in turn is linear in some factor of one."""
    values: dict[sp.Symbol, Quotient] = {}
    while equations := sorted({str(e): e for e in equations if not e.is_zero()}.values(), key=len):
        options = []
        for equation in equations[: 8 * len(unknowns)]:
            if len(equation) > _LONGEST:
                break
            factors = [f for f, _ in field.factors(equation)[1] if len({c > 0 for c in f.coeffs()}) == 2]
            if not (factors := [f for f in factors if any(field.degree(f, x) > 0 for x in unknowns)]):
                raise NoClosedForm(_NONE)
            places = [field.index(x) for x in unknowns]
            options += [
                ((len(factors), max(sum(m[k] for k in places) for m in f.monoms()), len(f)), f, x)
                for f in factors
                for x in unknowns
                if field.degree(f, x) == 1
            ]
        if not options:
            raise NoClosedForm("no product form with rational ratios was found")
        _, factor, x = min(options, key=lambda option: option[0])
        value, place = field.solved_for(x, factor), field.index(x)
        assert value is not None
        sides = {y: [at_point(side, place, value) for side in (q.above, q.below)] for y, q in values.items()}
        if any(side.above.is_zero() for pair in sides.values() for side in pair):
            raise NoClosedForm(_NONE)
        values = {y: above / below for y, (above, below) in sides.items()} | {x: value}
        equations = [at_point(e, place, value).above for e in equations]
    if len(values) < len(unknowns):
        raise NoClosedForm("its balance equations do not fix a product form")
    return values
