"""The kernel method, and moments by differentiation (see Banderier and Flajolet, "Basic analytic
combinatorics of directed lattice paths", for the name).

An equation holds wherever its unknown transforms are finite. At a zero of the kernel the unknown functions
drop out, which leaves a condition on the rest. At the origin, the derivatives of the equations tie moments
together. Both are one operation, taking an equation at a point, followed by linear elimination.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from functools import cache
from itertools import chain, combinations_with_replacement

import sympy as sp
from flint import arb, fmpq

from symqueue.arithmetic.algebra import Polynomial, Quotient
from symqueue.arithmetic.balls import inexact
from symqueue.basics.errors import LimitError, SingularError
from symqueue.basics.trees import symbols_in
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import Comparison, Condition
from symqueue.formulas.facts import Pairs
from symqueue.methods.engine.linear_forms import ONE, as_equation, bounded, common_factor, terms_in
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.methods.transforms.echelon import Echelon, Line, exact_form, rows_in, unknowns_in
from symqueue.methods.transforms.in_blocks import Solution, solution
from symqueue.methods.transforms.kernel_roots import (
    Argument,
    blocks,
    explicit_roots,
    free_calls,
    kernel_factors,
    named_roots,
)
from symqueue.methods.transforms.relations import Row, Stated, differentiated_at, free_in
from symqueue.methods.transforms.sample_point import Sample
from symqueue.methods.transforms.variation_of_constants import differential_equation, integrated
from symqueue.methods.transforms.wording_of_steps import by_elimination, of_a_root
from symqueue.printing.notation import Transform

_MOST_POINTS, _MOST_ROWS, _SPARE_ORDERS, _MOST_WORK = 60, 1500, 2, 120_000
_MOST_HALVINGS = 60
Place = tuple[Pairs, tuple[sp.Symbol, ...]]  # a point, and the variables by which to differentiate first


class Contradiction(NoClosedForm):
    pass


class KernelMethod:
    """`functions` has each unknown function at its own arguments. Those in `entire` are polynomials."""

    def __init__(
        self,
        ring: AnalyticField,
        arguments: Sequence[Argument],
        functions: dict[str, Transform],
        entire: Set[str],
    ) -> None:
        self.ring, self.functions, self.entire = ring, functions, entire
        self.arguments = {argument.symbol: argument for argument in arguments}
        self.at_zero: Callable[[Transform], Iterable[Row]] = lambda _: ()  # what is known of a function there
        self._at, self._eliminated = cache(self._taken), cache(self._without)
        self._root, self._work = cache(self._equation_of), 0
        self._steps = {
            a.symbol: by_elimination(
                ring,
                lambda own: as_equation(ring, own.form, self.sign),
                "Where the kernel vanishes the transforms drop out, which leaves",
            )
            for a in arguments
        }

    def _counted(self, value: Quotient) -> Quotient:
        """An elimination that swells is given up, since its formula would be too long anyway."""
        self._work += terms_in(value)
        if self._work > _MOST_WORK:
            raise LimitError("its equations swell when they are solved")
        return bounded(value)

    def sign(self, coefficient: Polynomial) -> int:
        return 1 if self.ring.shadow(Quotient(coefficient)) > 0 else -1

    def of_role(self, role: str) -> list[sp.Dummy]:
        return [x for x, argument in self.arguments.items() if argument.role == role]

    def _taken(
        self, row: Row, point: Pairs, by: tuple[sp.Symbol, ...] = (), also: tuple[Stated, ...] = ()
    ) -> Row:
        return differentiated_at(self.ring, row, dict(point), by, also) if point else row

    def place(self, call: Transform, variables: Sequence[sp.Symbol]) -> Place:
        """Where a call has those of these variables that are not free in it."""
        own = zip(self.functions[call.name].point, call.point, call.orders, strict=True)
        fixed = [(x, value, order) for x, value, order in own if x in variables and value != x]
        return tuple((x, value) for x, value, _ in fixed), tuple(
            x for x, _, order in fixed for _ in range(order)
        )

    def _require_inside(self, point: Pairs) -> None:
        for x, value in point:
            if not self.arguments[x].holds(inexact(self.ring.sample(value))):
                raise NoClosedForm(f"a transform is asked for at {value}, where it may not be finite")

    def sample_inside(self, goal: Row) -> Sample | None:
        """If the goal is asked outside the region, a point with its own symbols so small that it is inside.

        So 1 - s/λ lies in the unit disc, however small λ is.
        """
        points = [pair for call in goal.calls for pair in self.place(call, list(self.arguments))[0]]
        sample = self.ring.sample
        own = symbols_in(points) - {*(sample.parameters or ()), *sample.letters.book.system().defined}
        for k in range(0, _MOST_HALVINGS if own else 0, 2):
            smaller = sample.with_values({x: sample(x) / 2**k for x in own - sample.whole})
            if all(self.arguments[x].holds(inexact(smaller(value))) for x, value in points):
                return smaller if k else None
        return None

    def at_marks(self, given: Sequence[Stated | Row], goal: Row) -> list[Row]:
        """The equations at each value of the marks' arguments that the goal leads to."""
        marks = self.of_role("mark")
        rows = [own.row if isinstance(own, Stated) else own for own in given]
        general = [row for row in rows if free_in(self.ring, row, marks)]
        found = [row for row in rows if row not in general]
        places = list(dict.fromkeys(self.place(call, marks) for row in (goal, *found) for call in row.calls))
        for point, by in places if marks else ():
            if len(places) > _MOST_POINTS or any(value.has(*self.arguments) for _, value in point):
                raise NoClosedForm("its transforms are needed at ever more points")
            self._require_inside(point)
            found += (new := [self._at(row, point, by) for row in general])
            places += dict.fromkeys(
                x for row in new for call in row.calls if (x := self.place(call, marks)) not in places
            )
        return found

    def _without_clock(self, rows: list[Row], x: sp.Dummy, goal: Row) -> list[Row]:
        """The rows that are left when the functions of one variable are eliminated, as far as they can be."""
        levels = self.of_role("level")
        pinned = {(call.name, self.place(call, levels)) for call in free_calls(rows, x)}
        for block in blocks(rows, x):
            names = {call.name for call in free_calls(block, x) if not self.place(call, levels)[0]}
            places = sorted({place for name, place in pinned if name in names and place[0]}, key=str)
            rows = rows + [self._at(row, *place) for place in places for row in block]
        groups = blocks(rows, x)
        found = [row for row in rows if not any(row in block for block in groups)]
        asked = {self.place(call, [x]) for row in (goal, *rows) for call in row.calls}
        wanted: dict[Pairs, int] = {((x, self.arguments[x].origin),): 0}
        for point, by in sorted((place for place in asked if place[0]), key=str):
            self._require_inside(point)
            wanted[point] = max(wanted.get(point, 0), len(by))
        for block in groups:
            found += self._eliminated(tuple(block), x, tuple(wanted.items()))
        return found

    def _without(
        self, block: tuple[Row, ...], x: sp.Dummy, wanted: tuple[tuple[Pairs, int], ...]
    ) -> list[Row]:
        ring, argument = self.ring, self.arguments[x]
        if (factors := kernel_factors(ring, block, x)) is None:
            return list(block)
        most, counts = dict(wanted), Counter[Pairs](dict.fromkeys(dict(wanted), 0))
        for factor, k in factors:
            roots = explicit_roots(ring, factor, x, most=2)
            if not roots or not all(self._is_always_inside(argument, root) for root in roots):
                return list(block)
            for root in (root for root in roots if root != 0 or not argument.is_whole):
                counts[(x, root),] += k
        orders = {at: most.get(at, -1) + 1 + self._pole_order(block, at, k) for at, k in counts.items()}

        @cache
        def is_auxiliary(unknown: object) -> bool:
            if not isinstance(unknown, Transform) or x not in self.functions[unknown.name].point:
                return False
            point, by = self.place(unknown, [x])
            return len(by) > most.get(point, -1)

        self._work, echelon, found = 0, Echelon(ring, self._counted), []
        rows = [
            self._at(row, point, (x,) * j) for point, k in orders.items() for j in range(k) for row in block
        ]
        for line in echelon.eliminate(map(echelon.line, rows), is_auxiliary):
            if form := exact_form(line):
                factor = common_factor(ring, form)
                found.append(
                    Stated(self._steps[x], {y: c / factor for y, c in form.items()}, rows_in(line)).row
                )
        return found

    def _pole_order(self, block: Sequence[Row], point: Pairs, multiplicity: int) -> int:
        """That of the inverse of the kernel. Fewer derivatives do not give all the conditions of a zero."""
        ((x, _),), rank = point, Echelon(self.ring)
        names = {call.name for call in free_calls(block, x)}
        for j in range(multiplicity - 1 if multiplicity > 2 else 0):
            for row in (self._at(row, point, (x,) * j) for row in block):
                rank.eliminate([rank.line(row)], lambda y: isinstance(y, Transform) and y.name in names)
            if (j + 1) * len(free_calls(block, x)) - len(rank.solved) >= multiplicity:
                return j + 1
        return multiplicity

    def _is_always_inside(self, argument: Argument, root: sp.Expr) -> bool:
        """Whether it stays in its region as the other variables go from the sample point far into theirs."""
        far = {x: fmpq(1, 10**6) if own.is_whole else fmpq(10**6) for x, own in self.arguments.items()}
        return all(
            argument.holds(inexact(at(root))) for at in (self.ring.sample, self.ring.sample.with_values(far))
        )

    def _at_origin(self, rows: Sequence[Row], degree: int) -> list[Row]:
        """The derivatives that hold moments of this degree, the marks' included."""
        found = []
        for row in rows:
            free = free_in(self.ring, row, self.arguments)
            own = max((len(self.place(call, self.of_role("mark"))[1]) for call in row.calls), default=0)
            point = tuple((x, self.arguments[x].origin) for x in free)
            for by in combinations_with_replacement(free, degree - own) if degree >= own else ():
                found.append(self._at(row, point, by))
        if len(found) > _MOST_ROWS:
            raise NoClosedForm("its moment equations are too many")
        return found

    def _at_roots(self, rows: Sequence[Row], x: sp.Dummy, with_edge: bool = True) -> Iterator[list[Row]]:
        """Unknowns that may be infinite at the origin may be so on the whole edge of the region."""
        ring, argument = self.ring, self.arguments[x]
        finite = [row for row in rows if all(call.name in self.entire for call in free_calls([row], x))]
        for block, is_entire in (
            *((b, True) for b in blocks(finite, x)),
            *((b, False) for b in blocks(rows, x)),
        ):
            for factor, k in kernel_factors(ring, block, x) or ():
                explicit = explicit_roots(ring, factor, x)
                for root in explicit or named_roots(ring, factor, argument, is_entire):
                    is_inside = is_entire or argument.holds(inexact(ring.sample(root)), with_edge)
                    if is_inside and root not in (0, argument.origin):
                        also = () if explicit else (self._root(x, root, ring.expanded(factor)),)
                        yield [self._at(row, ((x, root),), (x,) * j, also) for j in range(k) for row in block]

    def zeros(self, rows: list[Row], x: sp.Dummy, letter: str) -> list[sp.Expr]:
        """Those of the kernel of homogeneous equations, strictly inside the region."""
        ring, argument, found = self.ring, self.arguments[x], dict[sp.Expr, None]()
        for clock in self.of_role("clock"):
            rows = self._without_clock(rows, clock, rows[0])
        for factor, _ in (pair for block in blocks(rows, x) for pair in kernel_factors(ring, block, x) or ()):
            explicit = explicit_roots(ring, factor, x)
            for root in explicit or named_roots(ring, factor, argument, False, letter):
                if root != 0 and argument.holds(inexact(ring.sample(root)), with_edge=False):
                    found[root] = None
                    _ = explicit or self._root(x, root, ring.expanded(factor))
        return list(found)

    def _by_integrals(
        self, moving: list[Row], known: list[Row], x: sp.Dummy, points: list[sp.Expr]
    ) -> list[Row]:
        equation = differential_equation(self.ring, moving, [*known, *self._at_origin(moving, 0)], x)
        if equation is None:
            return []
        return [
            *self.at_zero(equation.note),
            *integrated(self.ring, equation, dict.fromkeys([sp.S.Zero, *points])),
        ]

    def _equation_of(self, x: sp.Dummy, root: sp.Symbol, equation: sp.Expr) -> Stated:
        """That of a named root. It gives the value of a law's transform there."""
        ring, factor = self.ring, self.ring(equation).above
        calls = [atom for atom in ring.atoms_in(factor) if isinstance(atom, Transform) and atom.has(x)]
        outer = [
            a for a in calls if ring.degree(factor, a) == 1 and not any(b.point[0].has(a) for b in calls)
        ]
        for call in outer[-1:]:
            constant, slope = ring.coefficients(factor, call)
            point, value = (
                ring.factored(ring.taken_at(y, {x: root}))
                for y in (ring(call.point[0]), Quotient(-constant, slope))
            )
            ring.letters.values.setdefault(call.at(point), value)
        return Stated(of_a_root(root, ring.letters.written(equation.xreplace({x: root}))), {})

    def needed(
        self,
        goal: Row,
        name: sp.Symbol,
        tiers: Sequence[Callable[[], Sequence[Stated | Row]]],
        has_moments: bool = True,
        tests: Sequence[Row] = (),
    ) -> list[list[Row]]:
        """The rows that give `name`, in rounds. Each of `tiers` has more equations than the one before.

        Without `has_moments` the unknowns may be infinite at the origin, and only the zeros are used. A guess
        comes with `tests`, which no row may contradict, though fewer rows give `name`.
        """
        for tier in tiers:
            rows = self.at_marks(tier(), goal)
            for x in self.of_role("clock"):
                rows = self._without_clock(rows, x, goal)
            moving = [row for row in rows if free_in(self.ring, row, self.arguments)]
            constant = [row for row in rows if row not in moving]
            places = self._elsewhere([goal, *rows])
            last = [
                self._at(row, point, by[:k])
                for point, by in places
                for k in range(len(by) + 1)
                for row in moving
            ]
            degree = max((sum(call.orders) for call in goal.calls), default=0) + _SPARE_ORDERS
            moments = (self._at_origin(moving, d) for d in range(degree + 1) if has_moments)
            points = [value for point, _ in places for _, value in point]
            closing = self._closing(moving, constant, points, has_moments) if tier is tiers[-1] else ()
            rounds: Iterable[list[Row]] = chain([constant], moments, closing)
            if tests:
                self._support(list(tests), sp.Dummy(), rounds := list(rounds))
            if (found := self._support([goal, *last], name, rounds)) is not None:
                return found
        raise NoClosedForm("its equations do not close, and the zeros of their kernel do not fix the rest")

    def _elsewhere(self, rows: Sequence[Row]) -> list[Place]:
        """The points other than the origin at which these rows take their functions."""
        places = dict.fromkeys(self.place(call, self.of_role("level")) for row in rows for call in row.calls)
        found = [place for place in places if any(value != self.arguments[x].origin for x, value in place[0])]
        for point, _ in found if self.functions.keys() - self.entire else ():
            self._require_inside(point)
        return found

    def _closing(
        self, moving: list[Row], constant: list[Row], points: list[sp.Expr], has_moments: bool
    ) -> Iterator[list[Row]]:
        """What else is known of the functions of one variable."""
        free = {x for row in moving for x in free_in(self.ring, row, self.arguments)}
        for x in sorted(free, key=str):
            own = [row for row in moving if free_in(self.ring, row, self.arguments) == [x]]
            yield from self._at_roots(own, x, with_edge=has_moments)
            if has_moments and self.arguments[x].is_whole and len(free) == 1:
                yield self._by_integrals(moving, constant, x, points)

    def _support(
        self, last: list[Row], name: sp.Symbol, rounds: Iterable[list[Row]]
    ) -> list[list[Row]] | None:
        """Those of the rows that give `name`, as elimination in numbers shows; None if they do not."""
        echelon, seen, identities = Echelon(self.ring), list[list[Row]](), list[Line]()
        for rows in chain([last], rounds):
            seen.append(rows)
            identities += (line for row in rows for line in echelon.eliminate([echelon.line(row)]))
            if any(ONE in line for line in identities):
                raise Contradiction("its equations have no solution with finite moments")
            if name in echelon.solved and not unknowns_in(echelon.solved[name]):
                used = set(rows_in(echelon.lightened(echelon.solved[name], identities, cache(self._weight))))
                return [[row for row in dict.fromkeys(own) if row in used] for own in (*seen[1:], last)]
        return None

    def solution(self, rounds: Sequence[Sequence[Row]], name: sp.Symbol) -> Solution:
        return solution(self.ring, rounds, name)

    def _weight(self, row: Row) -> int:
        """A law's value away from the origin lengthens a formula most."""
        atoms = {atom for c in row.form.values() for atom in self.ring.atoms_in(c.above)}
        calls = (
            call for atom in atoms for call in self.ring.letters.meanings.get(atom, ONE).atoms(Transform)
        )
        return len(row.form) + 20 * sum(call.point[0] not in (0, 1) for call in calls)

    def domain(self, goal: Row) -> list[Condition]:
        """That the points of the goal lie where the transforms are finite."""
        points = (
            pair
            for call in goal.calls
            if call.name not in self.entire or self.of_role("mark")
            for pair in self.place(call, list(self.arguments))[0]
        )
        complaint = "the mean is derived only where the transforms are sure to be finite"
        return [
            Comparison(
                *(
                    (sp.Abs(value, evaluate=value.is_Atom), "<=", ONE)
                    if self.arguments[x].is_whole
                    else (value, ">=", sp.S.Zero)
                ),
                complaint,
                SingularError,
                True,
            )
            for x, value in dict.fromkeys(points)
            if not value.is_number
        ]

    def multiples(
        self, goal: Row, name: sp.Symbol, stated: Sequence[Stated], degree: int
    ) -> tuple[Quotient, dict[Row, Quotient]] | None:
        """The value of `name` by derivatives at the origin alone, and the multiple of each in it."""
        rows = self.at_marks(stated, goal)
        found = self._support([goal], name, (self._at_origin(rows, d) for d in range(degree + 1)))
        if found is None:
            return None
        echelon = Echelon(self.ring, bounded)
        for own in found:
            echelon.eliminate(echelon.line(row) | {row: (self.ring.one, arb(1))} for row in own)
        line = exact_form(echelon.solved[name])
        return line.get(ONE, self.ring.zero), {row: line[row] for row in rows_in(echelon.solved[name])}
