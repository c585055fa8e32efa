"""What a named quantity is: the protocol, and the explicit case. `solvers` holds the others."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import sympy as sp
from flint import arb, fmpq

from symqueue.arithmetic.algebra import Field
from symqueue.arithmetic.balls import Ball, Balls, dyadic, inexact, working_bits
from symqueue.arithmetic.doubles import Doubles, NotVectorised, Rough
from symqueue.basics.progress import pulse
from symqueue.basics.trees import Values, Vector, expressions, substituted, symbols_in
from symqueue.printing.expressions import latex, text
from symqueue.printing.lines import Line, Statement, Verbatim, sequence
from symqueue.printing.sections import Displayed, Section

Slopes = Callable[[sp.Expr], sp.Expr]


@dataclass(frozen=True, repr=False)
class Definition(Displayed):
    """Fixes the values of `symbols` from those of other symbols.

    A subclass is a frozen record of SymPy expressions and tuples of them, so that substitution,
    renaming and pickling need no code in it. A variable that it binds is a `Dummy`.
    """

    # Such a quantity is "the mean wait in this queue": an algorithm finds it, and no theorem says more.
    restates_the_question: ClassVar[bool] = False
    symbols: tuple[sp.Symbol, ...]

    @cached_property
    def inputs(self) -> frozenset[sp.Symbol]:
        return frozenset(symbols_in(self) - set(self.symbols))

    def lines(self) -> list[Line]:
        """The entry in a "where" list."""
        raise NotImplementedError

    def background(self) -> tuple[Line, ...]:
        """Further lines, which a list shows once for all the entries that share them."""
        return ()

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        """The values of `symbols` at the working precision."""
        raise NotImplementedError

    def approximate(self, scope: Doubles) -> Sequence[Rough]:
        """The values over whole arrays of doubles."""
        raise NotVectorised

    @property
    def footprint(self) -> int:
        """About how many doubles one point takes in `approximate`."""
        return len(self.symbols) ** 2

    def exactly(self) -> Vector | None:
        """Once every input is a number: the values, if they are rational."""
        return None

    def proviso(self) -> Line:
        """What a formula that uses these values takes for granted, beyond its conditions."""
        return ()

    @property
    def is_degenerate(self) -> bool:
        """Whether the proviso fails, whatever values the inputs take."""
        return False

    @property
    def solving_ends(self) -> Vector:
        """The ends of a root's interval that solve its equation, whatever values the inputs take."""
        return ()

    def linear_form(self) -> tuple[Sequence[Vector], Vector] | None:
        """(A, b), if the symbols are the solution of A x = b."""
        return None

    def written_out(self) -> Vector | None:
        """The values as expressions in the inputs, if they are explicit or solve linear equations."""
        if (form := self.linear_form()) is None:
            return None
        field = Field(expressions(form))
        return tuple(
            field.factored(x) for (x,) in field.solve(field.rows(form[0]), [[field(b)] for b in form[1]])
        )

    @property
    def has_equations(self) -> bool:
        """Whether finitely many equations give the values, and not only an algorithm."""
        return isinstance(self, Explicit) or bool(self.relations() or self.linear_form())

    def relations(self) -> Vector:
        """Expressions that are exactly 0 for these values, for proofs. The i-th one holds the i-th symbol."""
        return ()

    def closed_form(self) -> Vector | None:
        """The values as expressions in the inputs, for proofs. They may be too long to show."""
        return None

    def joint_relations(self) -> Vector:
        """Polynomials in the symbols that are 0, for proofs. The values must be continuous in the inputs."""
        return ()

    def ranks(self) -> tuple[int | None, ...]:
        """For roots of one polynomial: equal labels mean the same root, and a label k ≥ 0 the k-th real one.

        Negative labels tell the roots of this definition apart, and say nothing about others.
        """
        return (None,) * len(self.symbols)

    def differentiated(
        self, slope_of: Slopes, names: tuple[sp.Symbol, ...], by: sp.Symbol
    ) -> list["Definition"]:
        """Define `names` as the derivatives of `symbols`; `slope_of` differentiates through the inputs."""
        step = sp.Dummy("epsilon")
        moved = {x: x + step * slope_of(x) for x in self.inputs}
        hidden = {s: sp.Dummy(s.name) for s in self.symbols}
        caption = tuple(derivative_caption(s, by) for s in self.symbols)
        return [DifferenceQuotient(names, substituted(self, moved | hidden), step, caption, by)]

    def values_in(self, scope: Balls) -> Sequence[Ball]:
        """Like `enclose`, but a definition without inputs remembers its most precise result."""
        if self.inputs or self.has_outer_variable:
            return self.enclose(scope)
        bits, values, is_estimate = self.__dict__.get("_remembered", (0, (), False))
        if bits < working_bits():
            before = scope.estimates
            values = self.enclose(scope)
            self.__dict__["_remembered"] = working_bits(), values, scope.estimates > before
        elif is_estimate:
            scope.note_estimate()
        return values

    @cached_property
    def has_outer_variable(self) -> bool:
        return any(s.is_Dummy for s in self.symbols)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_remembered"}

    def _sections(self, brief: bool = False) -> list[Section]:
        return [Section((), [*self.lines(), *self.background()])]


@dataclass(frozen=True, repr=False)
class Explicit(Definition):
    value: sp.Expr

    def lines(self) -> list[Line]:
        return [(Statement(self.symbols[0], self.value),)]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        return [scope(self.value)]

    def approximate(self, scope: Doubles) -> Sequence[Rough]:
        return [scope(self.value)]

    def exactly(self) -> Vector | None:
        return (self.value,) if self.value.is_Rational else None

    def written_out(self) -> Vector:
        return (self.value,)

    def differentiated(
        self, slope_of: Slopes, names: tuple[sp.Symbol, ...], by: sp.Symbol
    ) -> list[Definition]:
        return [Explicit(names, slope_of(self.value))]


def explicit(name: sp.Symbol, value: sp.Expr) -> Explicit:
    return Explicit((name,), value)


def derivative_caption(of: sp.Symbol, by: sp.Symbol) -> Verbatim:
    return Verbatim(f"∂{text(of, True)}/∂{text(by, True)}", f"\\partial {latex(of)} / \\partial {latex(by)}")


@dataclass(frozen=True, repr=False)
class DifferenceQuotient(Definition):
    """The derivative of a quantity that has no finite equations to differentiate.

    Quotients just before and just after the point lie on either side of the derivative wherever the
    quantity is convex or concave. At a corner they stay apart. The point itself is not evaluated.
    """

    moved: Definition
    step: sp.Dummy
    captions: tuple[Verbatim, ...]
    point: sp.Expr

    def lines(self) -> list[Line]:
        if len(self.symbols) > 2:
            return [(*sequence(self.symbols), " are ", self.captions[0], " and so on")]
        equals = Verbatim(" = ", "=")
        return [(name, equals, caption) for name, caption in zip(self.symbols, self.captions, strict=True)]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        step, light = fmpq(1, 2 ** (working_bits() // 4)), scope.only(self.inputs)
        if 0 < (size := inexact(abs(scope(self.point)))) < 1:  # a small unit must not hide a feature
            step *= dyadic(size)
        samples = [self.moved.enclose(light.at(self.step, k * step)) for k in (-3, -1, 1, 3)]
        scope.note_estimate()
        found = []
        for values in zip(*samples, strict=True):
            left, middle, right = (inexact((b - a) / (2 * step)) for a, b in pairwise(values))
            found.append(middle + arb(0, (abs(left - middle) + abs(right - middle)).upper()))
        return found


@dataclass(frozen=True, repr=False)
class Scoped(Definition):
    """Values that rest on definitions of their own, which nothing else sees."""

    inner: tuple[Definition, ...]
    values: Vector

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        return list(map(enclose_all(self.inner, scope), self.values))


def scoped(inner: tuple[Definition, ...], values: Vector, moved: Values) -> Scoped:
    """The values where some parameters have moved, with the names of the `inner` definitions hidden."""
    hidden = {s: sp.Dummy(s.name) for definition in inner for s in definition.symbols}
    return substituted(Scoped((), inner, values), {**hidden, **moved})


def needed(definitions: Sequence[Definition], wanted: Iterable[sp.Symbol]) -> tuple[Definition, ...]:
    """The definitions that these symbols rest on. Each one comes after those that it uses."""
    pending, kept = set(wanted), []
    for definition in reversed(definitions):
        if not pending.isdisjoint(definition.symbols):
            kept.append(definition)
            pending |= definition.inputs
    return tuple(reversed(kept))


def parameters_of(definitions: Sequence[Definition], wanted: Iterable[sp.Symbol]) -> set[sp.Symbol]:
    """The symbols that must be given values before the wanted ones have theirs."""
    used = needed(definitions, wanted := set(wanted))
    return wanted.union(*(d.inputs for d in used)).difference(*(d.symbols for d in used))


def enclose_all(definitions: Iterable[Definition], scope: Balls) -> Balls:
    for definition in definitions:
        if definition.symbols[0] not in scope.values:
            pulse()
            scope.values.update(zip(definition.symbols, definition.values_in(scope), strict=True))
    return scope
