"""Signs of rational functions: factor by factor, from the conditions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symqueue.arithmetic.algebra import Polynomial, Quotient, times, variables_of
from symqueue.basics.symbols import Namer
from symqueue.basics.trees import symbols_in
from symqueue.checking.clock import Clock
from symqueue.checking.proofs.normal_form import NormalForm
from symqueue.checking.proofs.orthant import Certificate, Constraint, Orthant
from symqueue.formulas.conditions import SIGNS_ALLOWED
from symqueue.printing.lines import Line, Statement, Verbatim
from symqueue.solvers.roots import Root

_RELATION = {(1, True): ">", (1, False): ">=", (-1, True): "<", (-1, False): "<="}
_MOST_TERMS_OF_A_QUADRATIC = 60


@dataclass(frozen=True)
class Sign:
    """A proven sign, and the lines that prove it. A sign of 0 means that the value is 0 throughout."""

    sign: int
    strict: bool
    lines: tuple[Line, ...] = ()

    @property
    def relation(self) -> str:
        return _RELATION[self.sign, self.strict] if self.sign else "="

    def implies(self, relation: str) -> bool:
        return set(SIGNS_ALLOWED[self.relation]) <= set(SIGNS_ALLOWED[relation])


class Signs:
    """What is known about signs in one normal form. Facts are only ever added."""

    def __init__(self, form: NormalForm, clock: Clock) -> None:
        self.form, self.field, self.clock = form, form.field, clock
        self.constraints: list[Constraint] = []
        self.nonzero: list[Polynomial] = []
        self.blockers: list[Polynomial] = []
        self._reasons: dict[str, tuple[Line, ...]] = {}
        self._known: dict[str, Sign | None] = {}
        self._orthant: Orthant | None = None

    def branch(self) -> "Signs":
        other = Signs(self.form, self.clock)
        other.constraints, other.nonzero = [*self.constraints], [*self.nonzero]
        other._reasons = dict(self._reasons)
        return other

    def assume(
        self, value: Quotient, relation: str, reason: Sequence[Line] = (), source: Statement | None = None
    ) -> None:
        if relation == "!=":
            self.nonzero += [f for f, _ in self.field.factors(value.above)[1]]
            return
        direction, strict = (1 if relation[0] == ">" else -1), len(relation) == 1
        constant, factors = self._factors(value)
        rest = self.field.ring.constant(direction if constant > 0 else -direction)
        for factor, order in factors:
            known = self._of_factor(factor, search=len(factors) > 1 and order < 0)
            if strict or order < 0:
                self.nonzero.append(factor)
            if known and known.sign and (known.strict or strict or order < 0):
                rest *= known.sign ** abs(order)
                if strict and order > 0 and not known.strict:
                    self.constraints.append(Constraint(factor * known.sign, True))
            else:
                rest = times(rest, factor ** (abs(order) % 2 if strict or order < 0 else abs(order)))
        if not rest.is_constant() and constant != 0:
            self.constraints.append(Constraint(rest, strict))
            self._reasons[str(rest)] = tuple(reason)
            if source is not None and len(rest) > 3:
                stated = Statement(
                    self.form.shown(rest, self.field.atoms_in(rest)[0]), sp.S.Zero, _RELATION[1, strict]
                )
                self._reasons[str(rest)] = ((stated, " is the condition ", source, "."),)
        self._orthant = None
        self._known = {key: sign for key, sign in self._known.items() if sign and sign.strict}

    def _factors(self, value: Quotient) -> tuple[Any, list[tuple[Polynomial, int]]]:
        (top, above), (bottom, below) = self.field.factors(value.above), self.field.factors(value.below)
        return top / bottom, [(f, k) for f, k in (*above, *((f, -k) for f, k in below)) if not f.is_one()]

    def of(self, value: Quotient) -> Sign | None:
        """The sign wherever the value is defined."""
        if value.above.is_zero():
            return Sign(0, False)
        constant, factors = self._factors(value)
        sign, strict = (1 if constant > 0 else -1), True
        lines: list[Line] = []
        for factor, order in factors:
            is_nonzero = order < 0 or factor in self.nonzero
            known = None if order % 2 == 0 and is_nonzero else self._of_factor(factor)
            if known is None and order % 2:
                self.blockers.append(factor)
                return None
            sign *= known.sign if known and order % 2 else 1
            strict &= is_nonzero or bool(known and known.strict)
            lines += known.lines if known else ()
        return Sign(sign, strict, tuple(dict.fromkeys(lines)))

    def _of_factor(self, factor: Polynomial, search: bool = True) -> Sign | None:
        key = str(factor)
        if key not in self._known:
            found = self._as_constraint(factor)
            if not (found and found.strict) and search:
                self._orthant = self._orthant or Orthant(self.field.ring, self.constraints, self.clock)
                if definite := self._as_definite(factor, self._orthant):
                    found = definite
                elif (certificate := self._orthant.sign(factor)) and (certificate.strict or not found):
                    found = Sign(certificate.sign, certificate.strict, self._explained(factor, certificate))
            if not search:
                return found
            self._known[key] = found
        return self._known[key]

    def _as_definite(self, factor: Polynomial, orthant: Orthant) -> Sign | None:
        """A quadratic with an evidently negative discriminant has the sign of its leading coefficient."""
        if len(factor) > _MOST_TERMS_OF_A_QUADRATIC or orthant.evident(factor):
            return None
        for atom in self.field.atoms_in(factor):
            if self.field.degree(factor, atom) == 2:
                constant, middle, top = self.field.coefficients(factor, atom)
                gap, lead = orthant.evident(4 * top * constant - middle**2), orthant.evident(top)
                if gap and lead and gap.sign > 0 and gap.strict:
                    shown = self.form.shown
                    claim = Statement(shown(factor * lead.sign, atom), sp.S.Zero, ">")
                    how = (", since as a quadratic in ", shown(self.field(atom)), " it has the discriminant ")
                    line = (claim, *how, shown(middle**2 - 4 * top * constant), ", which is negative.")
                    return Sign(lead.sign, True, (line,))
        return None

    def _as_constraint(self, factor: Polynomial) -> Sign | None:
        for constraint in sorted(self.constraints, key=lambda c: not c.strict):
            polynomial = constraint.polynomial
            ratio = polynomial.leading_coefficient() / factor.leading_coefficient()
            if polynomial == factor * ratio:
                return Sign(1 if ratio > 0 else -1, constraint.strict, self._reasons.get(str(polynomial), ()))
        return None

    def _explained(self, factor: Polynomial, certificate: Certificate) -> tuple[Line, ...]:
        """The substitutions in order, each in new variables u_1, u_2, ... that are not negative."""
        atoms = [
            self.form.shown(self.field(a)) if a in self.form.atoms.originals else a for a in self.field.atoms
        ]
        namer, count = Namer(symbols_in(tuple(atoms))), 0
        names = dict(enumerate(atoms))

        def shown(polynomial: Polynomial) -> sp.Expr:
            terms = ((sp.Rational(int(c.p), int(c.q)), powers) for powers, c in polynomial.terms())
            return sp.Add(
                *(c * sp.Mul(*(names[i] ** int(k) for i, k in enumerate(powers) if k)) for c, powers in terms)
            )

        used = variables_of(factor)
        for move in certificate.moves:
            if move.index in used:
                used |= variables_of(move.above) | variables_of(move.below)
        changes = []
        for move in certificate.moves:
            is_identity = move.below.is_one() and move.above == move.above.context().gens()[move.index]
            if move.index in used and not is_identity:
                old = names[move.index]
                for index in filter(lambda i: i is not None, (move.index, move.spare)):
                    count += 1
                    names[index] = namer.fresh(f"u_{count}")  # type: ignore[index]
                changes.append(
                    Statement(old, sp.factor_terms(shown(move.above)) / sp.factor_terms(shown(move.below)))
                )
        flip = certificate.sign
        claim = Statement(
            self.field.expanded(factor * flip).xreplace(dict(zip(self.field.atoms, atoms, strict=True))),
            sp.S.Zero,
            _RELATION[1, certificate.strict],
        )
        roots = used & {i for i, atom in enumerate(self.field.atoms) if atom in self.root_names}
        bounds = (c.polynomial for c in self.constraints if roots & variables_of(c.polynomial))
        support = [line for bound in bounds for line in self._reasons.get(str(bound), ())]
        if not changes and not certificate.lift:
            return (
                *support,
                (claim, f", since no term is negative{' and not all are 0' * certificate.strict}."),
            )
        parts = [part for change in changes for part in (Verbatim(", ", r",\;"), change)][1:]
        how: Line = (" Put ", *parts, ", where the new variables are not negative.") if parts else ()
        lift = f" Multiply it {certificate.lift} times by the sum of the variables." * bool(certificate.lift)
        result: Line = (f" Then it has {len(certificate.final)} terms, none negative.",)
        if len(certificate.final) <= 6 and not certificate.lift:
            result = (" Then it is a positive multiple of ", shown(certificate.final * flip), ".")
        ending = " The strict conditions keep it above 0." * certificate.strict
        return (*support, (claim, ".", *how, lift, *result, ending))

    @property
    def root_names(self) -> set[sp.Expr]:
        return {relation.root for _, relation in self.form.roots}

    def assume_locations(self) -> None:
        for name in self.form.atoms.positive.intersection(self.field.atoms):
            self.assume(self.field(name), ">")
        for name, original in self.form.atoms.originals.items():
            if name in self.field.atoms and self._is_not_negative(original):
                self.assume(self.field(name), ">=")
        for definition, relation in self.form.roots:
            if isinstance(definition, Root):
                x, is_radical = self.field(relation.root), relation.root in self.form.atoms.originals
                for end, side in ((definition.lower, ">"), (definition.upper, "<")):
                    if not end.is_infinite:
                        self.assume(x - self.field(end), side + "=" * is_radical)

    def _is_not_negative(self, original: sp.Expr) -> bool:
        is_power = original.is_Pow and not original.exp.is_Rational and not original.has(sp.I)
        return isinstance(original, sp.Abs) or (is_power and self.form.atoms.sign(original.base) == 1)

    def is_never_zero(self, polynomial: Polynomial) -> bool:
        factors = (f for f, _ in self.field.factors(polynomial)[1] if not f.is_constant())
        return all(
            f in self.nonzero or ((known := self._of_factor(f)) is not None and known.strict) for f in factors
        )
