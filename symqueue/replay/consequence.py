"""Whether some equations follow from others, by elimination in exact rational functions.

A step may divide by anything that is not identically 0, as a paper does; the formula's conditions deal with
the points where it is.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import sympy as sp
from flint import fmpq
from sympy.core.function import AppliedUndef

from symqueue.analysis.admissible import laws_in
from symqueue.arithmetic.algebra import Polynomial, times, variables_of
from symqueue.basics.errors import InputError, SingularError
from symqueue.basics.trees import expressions, is_singular, substituted, symbols_in, transformed
from symqueue.checking.clock import Clock
from symqueue.checking.proofs.normal_form import NormalForm
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.reduction import Relation, primitive, reduced
from symqueue.formulas.system import System
from symqueue.printing.notation import Transform
from symqueue.replay.instances import with_transforms
from symqueue.replay.nesting import with_inner_values
from symqueue.replay.scope import Doubt, Gap, Scope


def require_consequence(
    goals: Sequence[sp.Expr], given: Sequence[sp.Expr], scope: Scope, clock: Clock
) -> None:
    """Raise a `Gap` unless each goal is 0 wherever all that is given is 0.

    Names are written out only as far as needed, abbreviations first. That keeps many states cheap.
    """
    if is_singular(tuple(goals)):
        raise Gap("an equation divides by zero.")
    goals = [g for g in goals if g != 0]
    given = list(dict.fromkeys(g for g in with_inner_values(given) if g != 0))
    if not goals:
        return
    try:
        short = [d for d in scope.system.definitions if isinstance(d, Explicit) and not scope.solved_by(d)]
        for system in dict.fromkeys((System(), System(tuple(short)).pruned((goals, given)))):
            by_name = _Elimination(system, goals, given, scope, clock)
            if by_name.left_over() is None and all(
                _is_not_zero(d, by_name.shown, scope) for d in by_name.divisors
            ):
                return
        system, known = scope.system.pruned((goals, given)).settled()
        goals, given = ([substituted(e, known) for e in part] for part in (goals, given))
        if is_singular((goals, given)):
            raise SingularError
        opened = _Elimination(system, goals, given, scope, clock)
        rest = opened.left_over()
    except SingularError:
        raise Gap("the step divides by a quantity that is 0.") from None
    if rest is not None:
        raise Gap("this is left over: ", opened.shown(rest), certain=opened.is_complete)


def _as_functions(expression: sp.Basic) -> sp.Basic:
    """The normal form knows undefined functions, and finds their equal arguments."""
    if not expression.has(Transform, AppliedUndef):
        return expression

    def plain(call: Transform) -> sp.Expr:
        return sp.Function(call.name + "".join(f"_prime_{k}" for k in call.orders) * any(call.orders))(
            *call.point
        )

    return with_transforms(expression).replace(lambda x: isinstance(x, Transform), plain)


def _form(system: System, wanted: Iterable[sp.Expr]) -> NormalForm:
    definitions = tuple(transformed(d, _as_functions) if _has_equations(d) else d for d in system.definitions)
    return NormalForm(System(definitions), [_as_functions(e) for e in wanted], lambda _: None)


def _has_equations(definition: Definition) -> bool:
    return isinstance(definition, Explicit) or bool(definition.linear_form() or definition.relations())


def _is_not_zero(divisor: Polynomial, shown: Callable[[Polynomial], sp.Expr], scope: Scope) -> bool:
    """Where no root is involved, one point at which the divisor is not 0 proves it, and costs little."""
    atoms = {k: shown(divisor.context().gen(k)) for k in variables_of(divisor)}
    system, point = scope.system.pruned(held := tuple(atoms.values())), dict[sp.Symbol, sp.Expr]()
    if not system.definitions:
        return True
    # Given numbers, SymPy would compute an integral to learn its sign.
    has_integral = any(part.has(sp.Integral) for part in expressions((held, system.definitions)))
    if not (has_integral or any(d.relations() for d in system.definitions)):
        system = System(tuple(filter(_has_equations, system.definitions)))  # the others are free variables
        names = sorted(system.parameters(held), key=str)
        point = {x: sp.Rational(sp.prime(k + 3), sp.prime(2 * k + 9)) for k, x in enumerate(names)}
        try:
            system, known = system.substituted(point).settled()
        except InputError:
            return False
        point |= known
        divisor = divisor.subs({k: fmpq(point[x].p, point[x].q) for k, x in atoms.items() if x in point})
    if is_singular((value := substituted(shown(divisor), point), system.definitions)):
        return False
    form = _form(system, [value])
    return not form.vanishes(form.value(0).above)


@dataclass(frozen=True)
class _Pivot:
    variable: int
    slope: Polynomial
    constant: Polynomial


class _Elimination:
    def __init__(
        self, system: System, goals: Sequence[sp.Expr], given: Sequence[sp.Expr], scope: Scope, clock: Clock
    ) -> None:
        self.form, self.clock = _form(system, [*goals, *given]), clock
        self.field = field = self.form.field
        values = [self.form.value(k) for k in range(len(goals) + len(given))]
        self.goals, self.given = values[: len(goals)], values[len(goals) :]
        self.pivots: list[_Pivot] = []
        self.others: list[Polynomial] = []
        self._divisors: list[Polynomial] = [value.below for value in values]
        self._originals = [self.form.atoms.originals.get(atom, atom) for atom in field.atoms]
        self.relations = [self._as_algebraic(relation) for relation in self.form.relations]
        roots = {relation.root for relation in self.relations if relation.algebraic}
        age = {name: k for k, d in enumerate(scope.system.definitions) for name in d.symbols}
        laws = laws_in(system.definitions)  # a named quantity holds no unknown function
        self.ranks: dict[int, int] = {}  # the variables that may be eliminated; the highest goes first
        for k, (atom, original) in enumerate(zip(field.atoms, self._originals, strict=True)):
            if atom in roots and (atom != original or not scope.is_unknown(atom)):
                continue
            if atom in age:
                self.ranks[k] = age[atom]
            elif isinstance(original, AppliedUndef) and original.name.partition("_prime")[0] in laws:
                self.ranks[k] = -1
            elif scope.is_unknown(original):
                self.ranks[k] = len(age)
            elif symbols_in(original) & age.keys():
                self.ranks[k] = -1

    def _as_algebraic(self, relation: Relation) -> Relation:
        """The equation of a transcendental root is still a polynomial in a function's value there."""
        originals = self.form.atoms.originals
        atoms = self.field.atoms_in(relation.polynomial)
        values = [a for a in atoms if a in originals and originals[a].has(relation.root)]
        if relation.algebraic or not values:
            return relation
        return Relation(values[-1], primitive(self.field, relation.polynomial, values[-1]))

    @property
    def divisors(self) -> list[Polynomial]:
        """The factors of all that was divided by."""
        factors = {
            str(f): f for d in self._divisors if not d.is_constant() for f, _ in self.field.factors(d)[1]
        }
        return list(factors.values())

    @property
    def is_complete(self) -> bool:
        """Whether a remainder shows a fault: no function hides a relation between the atoms."""
        if len(self.relations) > 1:  # two roots of one polynomial satisfy more than its equation
            return False
        return not self.others and all(
            x.is_Symbol or x.is_Function and x.func not in _SPECIAL for x in self._originals
        )

    def shown(self, polynomial: Polynomial) -> sp.Expr:
        return self.form.shown(polynomial)

    def _reduced(self, polynomial: Polynomial) -> Polynomial:
        polynomial = reduced(self.field, polynomial, self.relations)
        degrees = polynomial.degrees()
        for pivot in self.pivots:
            if degrees[pivot.variable] > 0:
                self.clock.tick()
                result, scale = polynomial * 0, polynomial**0
                for coefficient in reversed(
                    self.field.coefficients(polynomial, self.field.atoms[pivot.variable])
                ):
                    common = result.gcd(pivot.slope)  # often the whole slope, which spares long products
                    scale = times(scale, pivot.slope / common)
                    result = times(coefficient, scale) - times(result / common, pivot.constant)
                polynomial = reduced(self.field, _without(result, pivot.slope), self.relations)
                degrees = polynomial.degrees()
        return polynomial

    def _assume(self, polynomial: Polynomial) -> bool:
        """False if the equation puts a constraint on the parameters alone."""
        if polynomial.is_zero():
            return True
        degrees = polynomial.degrees()
        options = []
        for k in (k for k in self.ranks if degrees[k] == 1):
            slope = polynomial.derivative(k)
            if not self.form.vanishes(slope):
                holds_unknown = any(self.ranks.get(j, -2) >= self.ranks[k] for j in variables_of(slope))
                options.append(((-self.ranks[k], holds_unknown, len(slope)), k, slope))
        if not options:
            self.others.append(polynomial)
            return any(degrees[k] > 0 for k in self.ranks)
        _, k, slope = min(options, key=lambda option: option[:2])
        constant = polynomial.subs({k: 0})
        common = slope.gcd(constant)
        common *= (slope / common).leading_coefficient()  # or the numbers would double with each pivot
        self._divisors.append(slope)
        self.pivots.append(_Pivot(k, slope / common, constant / common))
        return True

    def left_over(self) -> Polynomial | None:
        """What remains of a goal, or of equations that contradict each other. None if the goals follow."""
        if any(self.form.vanishes(value.below) for value in self.goals):
            raise SingularError
        stated = {_monic(value.above) for value in self.given}
        goals = [value.above for value in self.goals if _monic(value.above) not in stated]
        if not goals and len(self.given) <= len(self.goals):
            return None
        known = len(self._divisors)
        for size in (lambda x: len(x.above), lambda x: (x.above.total_degree(), len(x.above))):
            self.pivots, self.others, self._divisors = [], [], self._divisors[:known]
            for value in sorted(self.given, key=size):
                if not self._assume(rest := _without(self._reduced(value.above), value.below)):
                    self.others.pop()
                    return rest
            # If a later equation makes a divisor 0, anything would follow. Then the linear ones go first.
            if not any(self._reduced(slope).is_zero() for slope in self._divisors[known:]):
                break
        else:
            raise Doubt("the elimination divides by a quantity that the equations make 0.")
        others = [other for other in map(self._reduced, self.others) if not other.is_zero()]
        for goal in goals:
            rest = self._reduced(goal)
            if not rest.is_zero() and not any(divmod(rest, other)[1].is_zero() for other in others):
                return rest
        return None


_SPECIAL = (
    sp.exp,
    sp.log,
    sp.factorial,
    sp.gamma,
    sp.binomial,
    sp.hyper,
    sp.Abs,
    sp.sin,
    sp.cos,
    sp.acos,
    sp.re,
)


def _monic(polynomial: Polynomial) -> str:
    return "0" if polynomial.is_zero() else str(polynomial / polynomial.leading_coefficient())


def _without(polynomial: Polynomial, slope: Polynomial) -> Polynomial:
    """Without the factors that the elimination has multiplied in."""
    while not polynomial.is_zero() and not (common := polynomial.gcd(slope)).is_constant():
        polynomial /= common
    return polynomial
