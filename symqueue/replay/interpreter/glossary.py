"""What the symbols of a derivation stand for: means of functions of the state, sums of those, and laws."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from symqueue.basics.symbols import Subscripted
from symqueue.basics.trees import Vector
from symqueue.events.premises import Meaning
from symqueue.events.rules import Rules
from symqueue.printing.notation import Transform
from symqueue.processes.batches import Batch
from symqueue.processes.laws import General, Law, moment_of
from symqueue.replay.scope import Gap


class Power(sp.Function):
    """A power whose derivative is n zⁿ⁻¹, and so has a value at z = 0."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1) if argindex == 1 else self * sp.log(base)


@lru_cache(maxsize=1024)
def derivative(value: sp.Expr, by: tuple[sp.Symbol, ...]) -> sp.Expr:
    powers = (x for x in value.atoms(sp.Pow) if not x.exp.is_Integer and x.base.has(*by))
    return value.xreplace({x: Power(*x.args) for x in powers}).diff(*by) if by else value


def at_origin(law: Law, order: int) -> sp.Expr:
    """A derivative of the generating function of a batch at 1, or of the transform of a time at 0."""
    if not order:
        return sp.S.One
    return law.falling_moment(order) if isinstance(law, Batch) else (-1) ** order * moment_of(law, order)


@dataclass(frozen=True)
class Entry:
    """An unknown is the mean of `value` by its `meaning`. Without one it is `value`, made of other means."""

    point: Vector
    value: sp.Expr
    meaning: Meaning | None = None


class Glossary:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.laws: dict[str, Law] = {law.name: law for law in rules.laws if isinstance(law, General)}
        self.members: dict[sp.Expr, tuple[str, Vector]] = {}  # p_0_1 is the member (0, 1) of the family p
        self.is_product = False  # whether the variables are known to be independent
        # By the unknown's name, the places of its arguments that are not variables, and their values.
        self._entries: dict[object, dict[tuple[int, ...], dict[Vector, Entry]]] = {}

    def call(self, node: sp.Expr) -> tuple[object, Vector]:
        """The name of an unknown, and its arguments."""
        if isinstance(node, Transform):
            return (node.name, len(node.point)), node.point
        if isinstance(node, Subscripted):
            return (node.args[0].name, -len(node.args[1:])), node.args[1:]
        if node in self.members:
            stem, point = self.members[node]
            return (stem, -len(point)), point
        return node, ()

    def add(self, unknown: sp.Expr, value: sp.Expr, meaning: Meaning | None = None) -> None:
        name, point = self.call(unknown)
        entry, own = Entry(point, value, meaning), self._entries.setdefault(name, {})
        free = [x for x in point if x.is_Symbol and x not in self.rules.symbols and point.count(x) == 1]
        places = tuple(k for k, x in enumerate(point) if x not in free)
        if own.get(places, {}).get(key := tuple(point[k] for k in places), entry) != entry or any(
            all(point[k] == other.point[k] for k in {*places} & {*fixed})
            for fixed, entries in own.items()
            for other in (entries.values() if fixed != places else ())
        ):
            raise Gap(unknown, " is given two meanings.")
        if unknown in self.rules.parameters or any(getattr(unknown, "orders", ())):
            raise Gap(unknown, " cannot be given a meaning of its own.")
        own.setdefault(places, {})[key] = entry

    def entry(self, node: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> tuple[Entry, Vector] | None:
        """Also the arguments, with these values in them."""
        name, point = self.call(node)
        for places, entries in self._entries.get(name, {}).items():
            if found := entries.get(tuple(point[k] for k in places)):
                return found, tuple(x if k in places else x.xreplace(values) for k, x in enumerate(point))
        return None

    def unknowns_in(self, node: sp.Basic) -> Iterator[sp.Expr]:
        """The symbols and calls, apart from those inside a call."""
        if node.is_Symbol or isinstance(node, Transform | Subscripted):
            yield node
        else:
            for part in node.args:
                yield from self.unknowns_in(part)

    def _variables_in(self, node: sp.Basic) -> set[sp.Symbol]:
        inner = (
            self._variables_in(found[0].value) for x in self.unknowns_in(node) if (found := self.entry(x, {}))
        )
        return (node.free_symbols & {*self.rules.symbols}).union(*inner)

    def degree(self, node: sp.Basic) -> int:
        """0 for a constant, 1 for what is linear in the means, and more for anything else."""
        if found := self.entry(node, {}):
            entry, point = found
            return 2 if any(map(self.degree, point)) else 1 if entry.meaning else self.degree(entry.value)
        degrees = [self.degree(part) for part in node.args]
        if node.is_Mul and self.is_product:
            own = [x for part in node.args for x in self._variables_in(part)]
            return max(degrees) if len(own) == len({*own}) else sum(degrees)
        if not any(degrees) or node.is_Mul:
            return sum(degrees)
        if isinstance(node, sp.Piecewise):
            return max(self.degree(part.expr) + 2 * self.degree(part.cond) for part in node.args)
        is_linear = node.is_Add or (isinstance(node, sp.Sum) and not any(degrees[1:]))
        return max(degrees) if is_linear else 2
