"""Exact arithmetic in the arguments of transforms and in the laws' transforms, with derivatives."""

from collections.abc import Iterable, Mapping
from functools import cache

import sympy as sp
from flint import arb, fmpq

from symqueue.arithmetic.algebra import Polynomial, Quotient, moved
from symqueue.arithmetic.balls import dyadic, inexact, real
from symqueue.arithmetic.growing_field import GrowingField
from symqueue.events.regions import NoClosedForm
from symqueue.methods.engine.linear_forms import terms_in
from symqueue.methods.transforms.gathering import gathered
from symqueue.methods.transforms.law_letters import LawLetters, origin_of
from symqueue.methods.transforms.sample_point import BITS, Sample
from symqueue.printing.notation import Transform

_ROOM = 128


class AnalyticField(GrowingField):
    """A call that holds one of the `variables` is an atom, and any other has its named value.

    A transform whose argument holds another one is that of an effective time, such as a service with its
    repairs. Its derivatives get names of their own, and `blocks` has the value of each such name.
    """

    def __init__(self, letters: LawLetters, variables: Iterable[sp.Symbol], sample: Sample) -> None:
        super().__init__(_ROOM)
        self.letters, self.variables, self.sample = letters, frozenset(variables), sample
        self.blocks: dict[sp.Symbol, Quotient] = {}
        self._derivatives: dict[sp.Expr, tuple[Transform, tuple[sp.Symbol, ...]]] = {}
        self._places: dict[sp.Expr, int] = {}
        self._holding: dict[sp.Symbol, list[int]] = {x: [] for x in self.variables}
        self._shadows: list[fmpq] = []
        self._bases = [arb(1)]
        self._slope_of, self._image = cache(self._atom_slope), cache(self._atom_at)

    def _atom(self, node: sp.Expr) -> Quotient:
        if node not in self._places:
            self._places[node] = len(self.atoms)
            super()._atom(node)
            for x in node.free_symbols & self.variables:
                self._holding[x].append(self._places[node])
        return Quotient(self.ring.gen(self._places[node]))

    def index(self, atom: sp.Expr) -> int:
        return self._places[atom]

    def canonical(self, value: sp.Expr) -> sp.Expr:
        return value if value.is_Atom else self.factored(self(value))

    def _compute(self, node: sp.Basic) -> Quotient:
        if isinstance(node, sp.Abs):  # of a square root, whose two signs serve alike
            return self(node.args[0] if self.sample(node.args[0]) > 0 else -node.args[0])
        if not (isinstance(node, Transform) and node.name in self.letters.laws):
            return super()._compute(node)
        call = node.at(self.canonical(node.point[0]))
        return self._atom(call) if call.free_symbols & self.variables else self(self.letters.value(call))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Quotient:
        return super()._power(gathered(self, self(base)) if base.is_Add else base, exponent)

    def moving(self, value: Quotient, variables: Iterable[sp.Symbol]) -> list[int]:
        """The places of its atoms that hold any of these variables."""
        places = {k for x in variables for k in self._holding[x]}
        if not places or (value.above.is_constant() and value.below.is_one()):
            return []
        above, below = value.above.degrees(), value.below.degrees()
        return [k for k in sorted(places) if above[k] > 0 or below[k] > 0]

    def _is_effective(self, atom: sp.Expr) -> bool:
        inner = (
            atom.point[0].atoms(Transform)
            if isinstance(atom, Transform) and atom.name in self.letters.laws
            else ()
        )
        return any(
            origin_of(self.letters.laws[x.name]) == 0 for x in inner if x.free_symbols & self.variables
        )

    def _atom_slope(self, place: int, x: sp.Symbol) -> Quotient:
        atom = self.atoms[place]
        if atom in self._derivatives or self._is_effective(atom):
            call, by = self._derivatives.get(atom, (atom, ()))
            by = tuple(sorted((*by, x), key=str))
            own = sp.Function("slope")(call, sp.Tuple(*by))
            self._derivatives[own] = call, by
            return self._atom(own)
        return self._by_chain_rule(atom, x) if isinstance(atom, Transform) else self(atom.diff(x))

    def _by_chain_rule(self, call: Transform, x: sp.Symbol) -> Quotient:
        return self(call.at(*call.point, orders=[call.orders[0] + 1])) * self.slope(self(call.point[0]), x)

    def _written_out(self, atom: sp.Expr) -> Quotient:
        call, (first, *later) = self._derivatives[atom]
        value = self._by_chain_rule(call, first)
        for x in later:
            value = self.slope(value, x)
            for own in self.atoms_in(value.above):
                if own in self._derivatives and self._derivatives[own][0].point == call.point:
                    value = moved(value, self.index(own), self._by_chain_rule(self._derivatives[own][0], x))
        return value

    def slope(self, value: Quotient, x: sp.Symbol) -> Quotient:
        above, below, total = value.above, value.below, self.zero
        for k in self.moving(value, [x]):
            own = Quotient(above.derivative(k) * below - above * below.derivative(k), below**2)
            total += own * self._slope_of(k, x)
        return total

    def _atom_at(self, place: int, point: tuple[tuple[sp.Symbol, sp.Expr], ...]) -> Quotient:
        atom, values = self.atoms[place], dict(point)
        if atom in values:
            return self(values[atom])
        if atom in self._derivatives:
            value = self.taken_at(self._written_out(atom), values)
            if self.moving(value, self.variables) or terms_in(value) <= 2:
                return value
            sign = 1 if self.shadow(value) > 0 else -1
            name = self.letters.abbreviation(gathered(self, value * self.rational(sign, 1)))
            self.blocks[name] = value * self.rational(sign, 1)
            return self(sign * name)
        if isinstance(atom, Transform):
            return self(atom.at(self.factored(self.taken_at(self(atom.point[0]), values))))
        return self(atom.func(*(self.factored(self.taken_at(self(part), values)) for part in atom.args)))

    def taken_at(self, value: Quotient, point: Mapping[sp.Symbol, sp.Expr]) -> Quotient:
        """The new values must not hold the variables that they replace."""
        for k in self.moving(value, point):
            value = moved(value, k, self._image(k, tuple(point.items())))
        return value

    def shadow(self, value: Quotient) -> arb:
        """Its value at the sample point. A value that is 0 for every point gives a ball around 0."""
        for atom in {*self.atoms_in(value.above)} & self._derivatives.keys() if self._derivatives else ():
            value = moved(value, self.index(atom), self._written_out(atom))
        for atom in self.atoms[len(self._shadows) :]:
            self._refuse_parity(atom)
            self._shadows.append(fmpq(0) if atom in self._derivatives else dyadic(real(self.sample(atom))))
        return self._evaluated(value.above) / self._evaluated(value.below)

    def _refuse_parity(self, atom: sp.Expr) -> None:
        """With both rᴺ and (-r)ᴺ, what is 0 at the sample's N may not be 0 at N + 1."""
        if atom.is_Pow and not atom.exp.is_number:
            self._bases.append(base := inexact(self.sample(atom.base)))
            if any((base + other).contains(0) for other in self._bases):
                raise NoClosedForm(f"its law may depend on whether {atom.exp} is even")

    def _evaluated(self, polynomial: Polynomial) -> arb:
        if polynomial.is_constant():
            return arb(polynomial.leading_coefficient())
        value = polynomial(*self._shadows, *[0] * (_ROOM - len(self._shadows)))
        return arb(value) + arb(0, fmpq(1, 2 ** (3 * BITS // 4)))
