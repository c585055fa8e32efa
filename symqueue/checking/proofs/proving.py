"""Exact proofs of a problem: identities by cancellation, and inequalities by signs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import inf

import sympy as sp

from symqueue.arithmetic.algebra import Polynomial, Quotient, is_identically_zero
from symqueue.arithmetic.long_sums import dot
from symqueue.basics.errors import SymqueueError
from symqueue.basics.trees import Vector, is_singular, larger_than, symbols_in
from symqueue.checking.clock import Clock, OutOfTime
from symqueue.checking.findings import joined
from symqueue.checking.problem import Problem, assumed, facts_of, whole_symbols
from symqueue.checking.proofs import smt
from symqueue.checking.proofs.atoms import is_real_valued
from symqueue.checking.proofs.function_bounds import bounds_on, plain_parts
from symqueue.checking.proofs.implicit_quantities import is_combination, rational_solution
from symqueue.checking.proofs.normal_form import NormalForm
from symqueue.checking.proofs.root_bounds import sign_of_any_form
from symqueue.checking.proofs.signs import Signs
from symqueue.formulas.conditions import Comparison, Condition
from symqueue.formulas.definitions import Definition, Explicit, explicit
from symqueue.formulas.reduction import reduced
from symqueue.formulas.system import System
from symqueue.printing.lines import Line, Statement, sequence

_DEEPEST_ORACLE = 2
_MOST_CORNERS = 5


class Prover:
    def __init__(self, problem: Problem, clock: Clock, depth: int = 0) -> None:
        self.problem, self.clock, self.depth = problem, clock, depth
        self.difference = problem.left - problem.right
        self.suspects: dict[sp.Symbol, sp.Rational] = {}  # a point at which z3 says that the claim fails
        self._used: list[Line] = []
        self._answers: dict[sp.Expr, int | None] = {}
        self._may_bound = depth < _DEEPEST_ORACLE

    def _oracle(self, expression: sp.Expr) -> int | None:
        if expression.is_Rational:
            return 1 if expression >= 0 else -1
        if expression not in self._answers:
            self._answers[expression] = None if self.depth >= _DEEPEST_ORACLE else self._sign_of(expression)
        return self._answers[expression]

    def _sign_of(self, expression: sp.Expr) -> int | None:
        inner = Prover(Problem(expression, sp.S.Zero, ">=", self.problem.system), self.clock, self.depth + 1)
        for sign, relation in ((1, ">="), (-1, "<=")):
            if found := inner.by_signs(relation):
                self._used += [
                    *found[1:-1],
                    (Statement(expression, sp.S.Zero, relation), " is used to simplify."),
                ]
                return sign
        return None

    @cached_property
    def _plain(self) -> NormalForm:
        return NormalForm(self.problem.system, [self.difference], self._oracle, for_identity=True)

    @cached_property
    def _facts(self) -> list[tuple[sp.Expr, str]]:
        """The conditions that can bear on the difference, those with few symbols first."""
        system = self.problem.system
        facts = [
            (e, relation, system.parameters(e))
            for e, relation in dict.fromkeys(facts_of(system))
            if not e.is_Rational
        ]
        reach = system.parameters(self.difference)
        for _ in facts:
            reach = reach.union(*(used for _, _, used in facts if used & reach))
        return [
            (e, relation) for e, relation, used in sorted(facts, key=lambda f: len(f[2])) if used <= reach
        ]

    @cached_property
    def form(self) -> NormalForm:
        """The difference, and then each fact."""
        return NormalForm(self.problem.system, [self.difference, *(e for e, _ in self._facts)], self._oracle)

    @cached_property
    def signs(self) -> Signs:
        signs = Signs(self.form, self.clock)
        signs.assume_locations()
        for k, (expression, relation) in enumerate(self._facts, 1):
            constant, rest = expression.as_coeff_Add()
            signs.assume(self.form.value(k), relation, source=Statement(rest, -constant, relation))
        return signs

    def proof(self) -> list[Line] | None:
        relation = self.problem.relation
        found = self.identity() if relation.endswith("=") and relation != "!=" else None
        if found is None and relation != "=":
            found = self.by_signs(relation)
            if not found and self.is_real:
                found, self.suspects = smt.decide(self.signs, self.form.value(0), relation)
            if not found and self._bounded:
                found = self._with_bounds(self._bounded.proof())
        if not found and relation == "=":
            found = self._by_equations()
        found = found or self._by_corners()
        return found and list(dict.fromkeys((*self.problem.notes, *self._used, *found)))

    def _under(self, difference: sp.Expr, relation: str, *more: Condition, deeper: int = 0) -> "Prover":
        system = self.problem.system.under(*more)
        return Prover(Problem(difference, sp.S.Zero, relation, system), self.clock, self.depth + deeper)

    @cached_property
    def _bounds(self) -> list[Comparison]:
        def proves(gap: sp.Expr, relation: str, *more: Condition) -> bool:
            return bool(self._under(gap, relation, *more, deeper=not more).by_signs(relation))

        if not self._may_bound or not is_real_valued(self.difference):
            return []
        return bounds_on(self.difference, proves, whole_symbols(self.problem.system))

    @cached_property
    def _bounded(self) -> "Prover | None":
        """The same problem, with what is known of its functions among the conditions."""
        if not self._bounds:
            return None
        prover = self._under(self.difference, self.problem.relation, *self._bounds)
        prover._may_bound = False
        return prover

    def _with_bounds(self, lines: list[Line] | None) -> list[Line] | None:
        known = joined([c.statement for c in self._bounds])
        return lines and [("It is known that ", *known, "."), *lines]

    def _by_equations(self) -> list[Line] | None:
        """Put in the closed forms that solvers know of their values, and use the equations of the rest."""
        system, lines = self.problem.system, list[Line]()
        equations: dict[Definition, Vector] = {}
        closed: dict[Definition, Vector] = {}
        for definition in system.behind(self.difference):
            names = sequence(definition.symbols)
            if values := definition.closed_form():
                closed[definition] = values
                lines.append((*names, " are put in closed form."))
            elif (known := definition.joint_relations()) and (values := rational_solution(definition, known)):
                closed[definition] = values
                stated = joined([Statement(*pair) for pair in zip(definition.symbols, values, strict=True)])
                lines.append((*stated, " meet their equations, which have no other solution as near."))
            elif known:
                equations[definition] = known
        if not closed and not equations:
            return None
        opened = (map(explicit, d.symbols, closed[d]) if d in closed else [d] for d in system.definitions)
        system = System(tuple(d for part in opened for d in part), system.conditions)
        if closed and (found := Prover(replace(self.problem, system=system), self.clock).identity()):
            return [*lines, *found]
        wanted = [self.difference, *(e for known in equations.values() for e in known)]
        form, unknowns = NormalForm(system, wanted, self._oracle), [x for d in equations for x in d.symbols]
        goal, *given = (form.value(k).above for k in range(len(wanted)))
        hidden = {*form.atoms.originals, *system.defined} - set(unknowns)  # no multiplier may divide by these
        if not equations or any(hidden.intersection(form.field.atoms_in(e)) for e in given):
            return None
        if not is_combination(
            form.field, reduced(form.field, goal, form.relations), given, unknowns, self.clock
        ):
            return None
        ending = ("The numerator of the difference is a sum of multiples of the equations that define ",)
        return [*lines, (*ending, *sequence(unknowns), ".")]

    def _by_corners(self) -> list[Line] | None:
        """Split where a maximum, a minimum or an absolute value changes its form."""
        parts = dict.fromkeys(plain_parts(self.difference))
        corners = [node for node in parts if isinstance(node, sp.Abs | sp.Max | sp.Min)]
        if not 0 < len(corners) <= _MOST_CORNERS or not is_real_valued(node := corners[0]):
            return None
        a, b, *others = (node.args[0], -node.args[0]) if isinstance(node, sp.Abs) else node.args
        lines: list[Line] = []
        for larger, smaller in ((a, b), (b, a)):
            chosen = smaller if isinstance(node, sp.Min) else larger
            difference = self.difference.xreplace({node: node.func(chosen, *others) if others else chosen})
            relation, order = self.problem.relation, assumed(larger, ">=", smaller)
            case = self._under(difference, relation, order)
            found = None if is_singular(difference) else case.proof()
            if not found and relation == "=":  # the case may leave no room for the sides to differ
                halves = [self._under(difference, side, order).proof() for side in ("<=", ">=")]
                found = [line for half in halves for line in half or ()] if all(halves) else None
            if not found:
                return None
            lines += [("Case ", Statement(larger, smaller, ">="), ":"), *found]
        return list(_numbered(lines))

    def _by_definition(self) -> bool:
        for definition in self.problem.system.behind(self.difference)[::-1][:4]:
            if isinstance(definition, Explicit):
                equations = [definition.symbols[0] - definition.value]
            else:
                rows, right = definition.linear_form() or ((), ())
                equations = [dot(row, definition.symbols) - b for row, b in zip(rows, right, strict=True)]
            own = symbols_in(self.difference)
            if any(symbols_in(e) == own and is_identically_zero(e - self.difference) for e in equations):
                return True
        return False

    def identity(self) -> list[Line] | None:
        if self.difference == 0:
            return [("The two sides are the same expression.",)]
        if self._by_definition():
            return [("This is the definition of one of the named quantities.",)]
        form = self._plain
        value = form.value(0)
        if value.above.is_zero():
            opening = "With the named quantities written out, both" if form.definitions else "Both"
            side = (
                form.shown(form.field(form.atoms(self.problem.right))) if self._is_convertible(form) else None
            )
            if side is None or larger_than(side, 150):
                return [(f"{opening} sides are the same rational function: their difference cancels to 0.",)]
            return [(f"{opening} sides cancel to ", side, ".")]
        if not form.vanishes(value.above) or form.vanishes(value.below):
            return None
        lines: list[Line] = [
            (Statement(sp.Pow(form.shown(form.field(name)), 2, evaluate=False), sp.S.One), ".")
            for name in sorted(form.atoms.parities.intersection(form.field.atoms), key=str)
        ]
        for k, relation in enumerate(form.relations):
            if (
                not reduced(form.field, value.above, form.relations[:k] + form.relations[k + 1 :]).is_zero()
                or len(form.relations) > 3
            ):
                lines.append(_equation_of(form, relation.polynomial, relation.root))
        size = len(value.above)
        return [
            *lines,
            (
                (
                    f"The numerator of the difference has {size} terms. Divided by"
                    f" {'these equations' if len(lines) != 1 else 'this equation'} it leaves the remainder 0."
                ),
            ),
        ]

    def _is_convertible(self, form: NormalForm) -> bool:
        """SymPy may have cancelled a term between the sides, which the field then does not know."""
        return symbols_in(form.atoms(self.problem.right)) <= form.field.values.keys()

    @property
    def is_real(self) -> bool:
        """Whether every variable is known to be real, as signs need."""
        form = self.form
        hidden = [
            *form.atoms.originals.values(),
            *(s for d in form.definitions for s in d.symbols if s not in form.atoms.originals),
        ]
        is_complex = any(s.is_real is None for s in symbols_in(hidden) & self.problem.system.defined.keys())
        return not (is_complex or form.atoms.may_be_complex) and all(
            radical.is_unique for radical in form.atoms.radicals
        )

    def by_signs(self, relation: str) -> list[Line] | None:
        value, signs = self.form.value(0), self.signs
        if not self.is_real:
            return None
        if relation == "!=" and (lines := self._by_resultant(value)):
            return lines
        found = sign_of_any_form(signs, value, relation)
        lines = list(found.lines) if found else self._by_cases(signs, value, relation, 2)
        if lines is None and self._bounded:
            return self._with_bounds(self._bounded.by_signs(relation))
        return lines

    def _by_resultant(self, value: Quotient) -> list[Line] | None:
        """Two polynomials have no common root where their resultant is not 0."""
        field = self.form.field
        for _, equation in self.form.roots:
            if (
                equation.algebraic
                and 0 < field.degree(value.above, equation.root) <= 2
                and len(value.above) <= 20
            ):
                resultant = value.above.resultant(equation.polynomial, field.index(equation.root))
                if not resultant.is_zero() and self.signs.is_never_zero(resultant):
                    root, shown = self.form.shown(field(equation.root)), self.form.shown(resultant)
                    opening = "The resultant of the difference and the equation of "
                    return [(opening, root, " is ", shown, ", which is never 0.")]
        return None

    def _by_cases(self, signs: Signs, value: Quotient, relation: str, depth: int) -> list[Line] | None:
        """Split on a short factor whose sign is open, such as μ_F - μ_S, or on a free variable."""
        field = signs.field
        blockers = sorted({str(b): b for b in signs.blockers}.values(), key=len)
        splits = [
            b
            for b in blockers
            if len(b) <= 3 and b.total_degree() == 1 and signs.root_names.isdisjoint(field.atoms_in(b))
        ]
        bounded = {a for c in signs.constraints for a in field.atoms_in(c.polynomial)}
        splits += [field(a).above for b in blockers[-1:] for a in field.atoms_in(b) if a not in bounded]
        for split in splits[: 2 if depth else 0]:
            is_a_zero = (
                relation.endswith("=") and relation != "!=" and divmod(value.above, split)[1].is_zero()
            )
            shown = signs.form.shown(split, field.atoms_in(split)[0])
            lines: list[Line] = []
            if is_a_zero:
                lines.append(("Where ", Statement(shown, sp.S.Zero), " the two sides are equal."))
            for side in "><":
                case, side = signs.branch(), side + "=" * (split not in signs.nonzero and not is_a_zero)
                case.assume(Quotient(split), side)
                direct = sign_of_any_form(case, value, relation)
                found = list(direct.lines) if direct else self._by_cases(case, value, relation, depth - 1)
                if not found:
                    break
                lines += [("Case ", Statement(shown, sp.S.Zero, side), ":"), *found]
            else:
                return list(_numbered(lines))
        return None


def follows(value: sp.Expr, relation: str, system: System, seconds: float = inf) -> bool:
    """Whether the conditions prove this relation to 0. With no time limit, size bounds the search."""
    with suppress(OutOfTime, SymqueueError):
        prover = Prover(Problem(value, sp.S.Zero, relation, system), Clock(seconds))
        return bool(prover.identity() if relation == "=" else prover.by_signs(relation))
    return False


def _equation_of(form: NormalForm, polynomial: Polynomial, root: sp.Expr) -> Line:
    name, shown = form.shown(form.field(root)), form.shown(polynomial, root)
    if shown != 0:
        return (name, " satisfies ", Statement(shown, sp.S.Zero), ".")
    # With a radical in its place, the equation would be simplified to 0 = 0.
    x, coefficients = sp.Dummy("X"), form.field.coefficients(polynomial, root)
    return (name, " is a root of ", sp.Add(*(form.shown(c) * x**k for k, c in enumerate(coefficients))), ".")


def _numbered(lines: list[Line]) -> Iterator[Line]:
    """Keep lines that two cases share from being merged into one."""
    case = 0
    for line in lines:
        case += line[0] == "Case "
        yield (*line, *("",) * case)
