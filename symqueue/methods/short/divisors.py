"""What a short form may divide by: what the derived form divides by, and what cannot be 0."""

from collections.abc import Iterable, Sequence

import sympy as sp

from symqueue.arithmetic.algebra import Polynomial, Quotient
from symqueue.basics.errors import SingularError
from symqueue.basics.trees import Values, divisors_in, entries, substituted
from symqueue.checking.problem import facts_of
from symqueue.checking.proofs.proving import follows
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.system import System
from symqueue.methods.short.naming import Draft
from symqueue.methods.short.opening import Opening
from symqueue.methods.short.writing import Factor, Factoring
from symqueue.solvers.roots import Root

_MOST_PROVED_TERMS = 8


class Divisors:
    """`system` holds the conditions, and `definitions` are those behind the `targets`."""

    def __init__(
        self,
        field: Opening,
        factoring: Factoring,
        definitions: Sequence[Definition],
        targets: Sequence[sp.Expr],
        system: System,
    ) -> None:
        self.field, self.factoring, self._system = field, factoring, system
        # A hidden exception is derived again when it is met, but the printed form must not rely on that.
        stated = (
            c for c in system.conditions if c.caveat() or getattr(c, "error", None) is not SingularError
        )
        facts = list(facts_of(System((), tuple(stated))))
        self._proved: dict[Factor, bool] = {}
        # The arguments of a transform are bounded by its convergence, which goes without saying.
        self._rates = {e for e, _ in facts if e.is_Symbol} - system.defined.keys()
        lines = [*targets, *(d.value for d in definitions if isinstance(d, Explicit))]
        nonzero = [e for e, relation in facts if relation in ("<", ">", "!=")]
        for root in (d for d in definitions if isinstance(d, Root)):
            nonzero += [root.symbols[0] - end for end in (root.lower, root.upper) if not end.is_infinite]
        found = [field(e).above for e in nonzero if field.holds(e)]
        for e in (e for e, relation in facts if relation in ("<", ">") and field.holds(e)):
            self._proved |= dict.fromkeys(factoring.of(field(e))[1], True)
        found += [field(target).below for target in targets]
        self._factors = self._factors_of(found)
        self.polynomials = [f.polynomial for f in self._factors]
        # The derived form divides by these too. They need no proviso, but are not brought in on purpose.
        trusted = [field(e).above for line in lines for e in divisors_in(line) if field.holds(e)]
        trusted += [value.below for value in field.opened.values()]
        self._factors |= self._factors_of(trusted)
        self._signed = {e for e, relation in facts if e.is_Symbol and relation in (">", ">=")}
        lone = (a for p in self.polynomials if len(p) == 1 for a in field.atoms_in(p))
        self.positive = [a for a in lone if a in self._signed]

    def learn(self, points: Iterable[Quotient], ratios: Values, nonzero: Sequence[Polynomial]) -> None:
        """What a divisor becomes when variables are traded for these `points` is not 0 either."""
        if all(len(point.below) == 1 or self._is_safe(point.below) for point in points):
            for factor in self._sums_in(p for p in nonzero if len(p) < 60):
                written = substituted(self.field.expanded(factor.polynomial), ratios)
                self._factors |= dict.fromkeys(self._sums_in([self.field(written).above]))

    def _factors_of(self, polynomials: Iterable[Polynomial]) -> dict[Factor, None]:
        return dict.fromkeys(f for p in polynomials if len(p) for f in self.factoring.of_polynomial(p)[1])

    def _sums_in(self, polynomials: Iterable[Polynomial]) -> list[Factor]:
        return [factor for factor in self._factors_of(polynomials) if len(factor.polynomial) > 1]

    def _is_safe(self, polynomial: Polynomial) -> bool:
        factors = self.factoring.of_polynomial(polynomial)[1]
        return all(f in self._factors or self._is_positive(f) for f in factors)

    def _is_positive(self, factor: Factor) -> bool:
        """No term is negative, and one is never 0."""
        polynomial = factor.polynomial
        if min(polynomial.coeffs()) < 0 or not self._signed.issuperset(self.field.atoms_in(polynomial)):
            return False
        terms = ({a for a, k in zip(self.field.atoms, m, strict=True) if k} for m in polynomial.monoms())
        return any(term.issubset(self.positive) for term in terms)

    def doubtful(self, draft: Draft) -> list[sp.Expr]:
        """The denominators that are not known to be other than 0."""
        explicit = [d for d in draft.shown if isinstance(d, Explicit)]
        new: dict[sp.Symbol, sp.Expr] = {}
        for definition in (d for d in explicit if d.symbols[0] not in self.field.opened):
            new[definition.symbols[0]] = substituted(definition.value, new)
        lines = [*entries(draft.expression), *(d.value for d in explicit)]
        found = dict.fromkeys(e for line in lines for e in divisors_in(line))
        return [e for e in found if not self._is_safe_expression(substituted(e, new))]

    def _is_safe_expression(self, expression: sp.Expr) -> bool:
        if not self.field.holds(expression):  # a function's argument was respelled, and its value is the same
            return True
        value: Quotient = self.field(expression)
        factors = self.factoring.of_polynomial(value.above)[1]
        return self._is_safe(value.above) and not any(map(self._may_vanish, factors))

    def _may_vanish(self, factor: Factor) -> bool:
        """A difference of rates is not taken on trust, even though the derived form divides by it."""
        polynomial = factor.polynomial
        if min(polynomial.coeffs()) > 0 or not self._rates.issuperset(self.field.atoms_in(polynomial)):
            return False
        if factor not in self._proved:
            self._proved[factor] = len(polynomial) > _MOST_PROVED_TERMS or follows(
                self.field.expanded(polynomial), "!=", self._system
            )
        return not self._proved[factor]
