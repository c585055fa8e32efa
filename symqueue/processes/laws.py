"""Laws of service times. Each knows its moments, its transform and what its parameters must satisfy."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, TypeAlias

import sympy as sp

from symqueue.arithmetic.algebra import Field, Quotient
from symqueue.basics import limits
from symqueue.basics.argument_types import Entries, Entry, Name
from symqueue.basics.errors import CountError, InputError, LimitError, clip, located
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import Rows, Values, Vector, substituted
from symqueue.formulas.conditions import Comparison, Condition, Connected, Whole, not_negative, positive
from symqueue.formulas.system import require
from symqueue.printing.lines import Line, Statement, Verbatim
from symqueue.printing.sections import Displayed, Section
from symqueue.processes.rows import rate_row, read_probabilities, read_rows
from symqueue.reading.calls import read_call
from symqueue.reading.entries import read_count, read_entry
from symqueue.reading.keywords import bound, read_choice
from symqueue.reading.lists import is_list, per_state, read_vector
from symqueue.reading.pasted import comma_hint
from symqueue.reading.values import unified
from symqueue.solvers.convergence import Converges, LawAt
from symqueue.solvers.kernel import Kernel, Piece

_ORDERS_CHECKED = 4


@dataclass(frozen=True, init=False, repr=False)
class Law(Displayed):
    _word: ClassVar[str]

    def _store(self, *values: Any) -> None:
        for field, value in zip(fields(self), unified(values), strict=True):
            object.__setattr__(self, field.name, value)
        require(self._conditions(""))

    def _store_entries(self, *raw: object) -> None:
        pairs = zip(fields(self), raw, strict=True)
        self._store(*(read_entry(entry, f"{self._word}: {field.name}") for field, entry in pairs))

    def moment(self, k: int) -> sp.Expr:
        """E[X^k], as a SymPy expression.

        Args:
            k: The order of the moment.

        >>> import symqueue as sq
        >>> sq.Exponential("mu").moment(2)
        2/mu**2
        """
        order = read_count(k, "the order of a moment", 0, limits.MOMENT_ORDER + 1)
        return self._moment(order) if order else sp.S.One

    def transform(self, s: Entry = "s") -> sp.Expr:
        """E[exp(-s X)], as a SymPy expression. A number at which it is infinite is refused.

        Args:
            s: The argument: a number, or text with symbols.

        >>> import symqueue as sq
        >>> sq.Exponential("mu").transform()
        mu/(mu + s)
        """
        point, x = read_entry(s), sp.Dummy("s")
        if point.is_number:
            require([Converges((point,), (x,), laws=(law_at(sp.S.One, self, x),))])
        return continued_transform(self, point)

    def _transform(self, s: sp.Expr) -> sp.Expr:
        return sp.Add(*(piece.at(s) for piece in self._pieces()))

    def _moment(self, k: int) -> sp.Expr:
        """For a mixture of gamma laws. Every other law has its own."""
        return sp.Add(
            *(x.above[0] * sp.Mul(*(x.shape + j for j in range(k))) / x.rate**k for x in self._pieces())
        )

    def _pieces(self) -> tuple[Piece, ...]:
        raise NotImplementedError

    def _conditions(self, place: str) -> list[Condition]:
        """`place` says where the law stands in a model, as in "service[1]: "."""
        raise NotImplementedError

    def _with_values(self, values: Values) -> "Law":
        return substituted(self, values)

    def _line(self) -> Line:
        parts: list[Any] = []
        for value in (getattr(self, field.name) for field in fields(self)):
            shown = (
                value
                if not isinstance(value, tuple)
                else sp.ImmutableMatrix(value if isinstance(value[0], tuple) else [value])
            )
            parts += [Verbatim(", ", ","), shown]
        return (self._word, Verbatim("(", "("), *parts[1:], Verbatim(")", ")"))

    def _sections(self, brief: bool = False) -> list[Section]:
        return [Section((), [self._line()])]


@dataclass(frozen=True, init=False, repr=False)
class Exponential(Law):
    """The memoryless law.

    Args:
        rate: One over the mean.

    >>> import symqueue as sq
    >>> sq.Exponential("mu").moment(1)
    1/mu
    """

    _word = "exponential"
    rate: sp.Expr

    def __init__(self, rate: Entry) -> None:
        self._store_entries(rate)

    def _pieces(self) -> tuple[Piece, ...]:
        return (Piece(shape=sp.S.One, rate=self.rate),)

    def _conditions(self, place: str) -> list[Condition]:
        return [positive(self.rate, f"{place}the rate of the exponential law")]


@dataclass(frozen=True, init=False, repr=False)
class Erlang(Law):
    """The sum of k exponential stages, each with this rate.

    Args:
        k: The number of stages.
        rate: The rate of each.

    >>> import symqueue as sq
    >>> sq.Erlang(3, "mu").moment(1)
    3/mu
    """

    _word = "erlang"
    k: sp.Expr
    rate: sp.Expr

    def __init__(self, k: Entry, rate: Entry) -> None:
        self._store_entries(k, rate)

    def _pieces(self) -> tuple[Piece, ...]:
        return (Piece(shape=self.k, rate=self.rate),)

    def _conditions(self, place: str) -> list[Condition]:
        stages = f"{place}the number of stages of the Erlang law"
        return [
            positive(self.k, stages),
            Whole(self.k, stages),
            positive(self.rate, f"{place}the rate of the Erlang law"),
            _shape_limit(self.k, stages),
        ]


def _shape_limit(shape: sp.Expr, what: str) -> Condition:
    complaint = f"{what} is {{}}, past the limit of {limits.EXPONENT:,}"
    return Comparison(shape, "<=", sp.Integer(limits.EXPONENT), complaint, LimitError)


@dataclass(frozen=True, init=False, repr=False)
class Gamma(Law):
    """The Erlang law, with any positive number of stages.

    Args:
        shape: A positive number or a symbol.
        rate: The mean is shape/rate.

    >>> import symqueue as sq
    >>> sq.Gamma(0.5, "mu").moment(2)
    3/(4*mu**2)
    """

    _word = "gamma"
    shape: sp.Expr
    rate: sp.Expr

    def __init__(self, shape: Entry, rate: Entry) -> None:
        self._store_entries(shape, rate)

    def _pieces(self) -> tuple[Piece, ...]:
        return (Piece(shape=self.shape, rate=self.rate),)

    def _conditions(self, place: str) -> list[Condition]:
        shape = f"{place}the shape of the gamma law"
        return [
            positive(self.shape, shape),
            positive(self.rate, f"{place}the rate of the gamma law"),
            _shape_limit(self.shape, shape),
        ]


@dataclass(frozen=True, init=False, repr=False)
class Deterministic(Law):
    """A time that is always the same.

    Args:
        d: The time.

    >>> import symqueue as sq
    >>> sq.Deterministic("d").transform()
    exp(-d*s)
    """

    _word = "deterministic"
    d: sp.Expr

    def __init__(self, d: Entry) -> None:
        self._store_entries(d)

    def _moment(self, k: int) -> sp.Expr:
        return self.d**k

    def _pieces(self) -> tuple[Piece, ...]:
        return (Piece(delay=self.d),)

    def _conditions(self, place: str) -> list[Condition]:
        return [not_negative(self.d, f"{place}the deterministic time")]


@dataclass(frozen=True, init=False, repr=False)
class Uniform(Law):
    """A time that is spread evenly over an interval.

    Args:
        a: The least time.
        b: The greatest.

    >>> import symqueue as sq
    >>> sq.Uniform(0, "b").moment(2)
    b**2/3
    """

    _word = "uniform"
    a: sp.Expr
    b: sp.Expr

    def __init__(self, a: Entry, b: Entry) -> None:
        self._store_entries(a, b)

    def _moment(self, k: int) -> sp.Expr:
        return sp.Mul(sp.Rational(1, k + 1), sp.Add(*(self.a**j * self.b ** (k - j) for j in range(k + 1))))

    def _pieces(self) -> tuple[Piece, ...]:
        below = (sp.S.Zero, self.b - self.a)
        return Piece(delay=self.a, below=below), Piece(delay=self.b, above=(sp.S.NegativeOne,), below=below)

    def _transform(self, s: sp.Expr) -> sp.Expr:
        return (sp.exp(-self.a * s) - sp.exp(-self.b * s)) / ((self.b - self.a) * s)

    def _conditions(self, place: str) -> list[Condition]:
        return [
            not_negative(self.a, f"{place}the lower end of the uniform law"),
            positive(self.b - self.a, f"{place}the width b - a of the uniform law"),
        ]


@dataclass(frozen=True, init=False, repr=False)
class Hyperexponential(Law):
    """Exponential with `rates[i]`, chosen with `probabilities[i]`.

    >>> import symqueue as sq
    >>> sq.Hyperexponential([0.5, 0.5], [1, 2]).moment(1)
    3/4
    """

    _word = "hyperexponential"
    probabilities: Vector
    rates: Vector

    def __init__(self, probabilities: Entries, rates: Entries) -> None:
        weights = read_probabilities(probabilities, "hyperexponential: probabilities")
        speeds = read_vector(rates, "hyperexponential: rates")
        if len(weights) != len(speeds):
            raise CountError(
                f"hyperexponential: there are {len(weights)} probabilities but {len(speeds)} rates"
            )
        limits.at_most(len(speeds), limits.PHASES, "the number of phases")
        self._store(weights, speeds)

    def _pieces(self) -> tuple[Piece, ...]:
        branches = zip(self.probabilities, self.rates, strict=True)
        return tuple(Piece(shape=sp.S.One, rate=rate, above=(p,)) for p, rate in branches)

    def _conditions(self, place: str) -> list[Condition]:
        return [
            *(
                not_negative(p, f"{place}hyperexponential probability {i}")
                for i, p in enumerate(self.probabilities)
            ),
            *(positive(rate, f"{place}hyperexponential rate {i}") for i, rate in enumerate(self.rates)),
        ]


@dataclass(frozen=True, init=False, repr=False)
class PhaseType(Law):
    """The time until a chain that starts by `alpha` and moves at the rates `T` leaves its phases.

    >>> import symqueue as sq
    >>> sq.PhaseType([1, 0], [[-2, 2], [0, -1]]).moment(1)
    3/2
    """

    _word = "phase_type"
    alpha: Vector
    T: Rows

    def __init__(self, alpha: Entries, T: Entries) -> None:
        start = read_probabilities(alpha, "phase_type: alpha")
        rows, typed = read_rows(T, "phase_type: T")
        if len(start) != len(rows):
            raise InputError(f"phase_type: alpha has {len(start)} entries, but T has {len(rows)} rows")
        limits.at_most(len(rows), limits.PHASES, "the number of phases")
        with located("phase_type"):
            overfull = [sp.Add(*row).is_number and sp.Add(*row) > 0 for row in rows]
            rows = tuple(
                rate_row(row, typed[i], i, "T", "at most 0") if overfull[i] else row
                for i, row in enumerate(rows)
            )
        self._store(start, rows)

    def _resolvent(self, s: sp.Expr, column: Vector, times: int) -> tuple[Field, Quotient]:
        """alpha (s I - T)^-times · column."""
        field = Field([s, *self.alpha, *column, *(e for row in self.T for e in row)])
        left = [[field(s * int(i == j) - e) for j, e in enumerate(row)] for i, row in enumerate(self.T)]
        right = [[field(e)] for e in column]
        for _ in range(times):
            right = field.solve(left, right)
        return field, sum(
            (field(a) * x for a, (x,) in zip(self.alpha, right, strict=True)), field.rational(0, 1)
        )

    def _moment(self, k: int) -> sp.Expr:
        field, value = self._resolvent(sp.S.Zero, (sp.factorial(k),) * len(self.T), k)
        return field.factored(value)

    def _pieces(self) -> tuple[Piece, ...]:
        s = sp.Dummy("s")
        field, value = self._resolvent(s, tuple(-sp.Add(*row) for row in self.T), 1)
        above, below = (
            tuple(map(field.factored, field.coefficients(p, s))) for p in (value.above, value.below)
        )
        return (Piece(above=above, below=below),)

    def _conditions(self, place: str) -> list[Condition]:
        where, size = f"{place}phase_type", len(self.T)
        moves = tuple((*row[:i], sp.S.Zero, *row[i + 1 :], -sp.Add(*row)) for i, row in enumerate(self.T))
        names = [[f"T[{i}][{j}]" for j in range(size)] + [f"the exit rate of phase {i}"] for i in range(size)]
        return [
            *(not_negative(a, f"{where}: alpha[{i}]") for i, a in enumerate(self.alpha)),
            *(
                not_negative(e, f"{where}: {names[i][j]}")
                for i, row in enumerate(moves)
                for j, e in enumerate(row)
                if e != 0
            ),
            Connected((*moves, (sp.S.Zero,) * (size + 1)), where, target=size),
        ]


@dataclass(frozen=True, init=False, repr=False)
class General(Law):
    """A law known only by its transform h(s) and its moments h_1, h_2, ....

    Args:
        name: The letter in place of h.

    >>> import symqueue as sq
    >>> sq.General("h").moment(2)
    h_2
    """

    _word = "general"
    name: str
    _given: tuple[tuple[int, sp.Expr], ...]

    def __init__(self, name: Name = "h") -> None:
        with located("general"):
            self._store(name_of(name), ())

    def _moment(self, k: int) -> sp.Expr:
        return dict(self._given).get(k, symbol(f"{self.name}_{k}"))

    def _order_of(self, name: str) -> int | None:
        """Which moment this name stands for, if it has no value yet."""
        found = re.fullmatch(r"(.*)_([1-9]\d?\d?)((?:_star|_prime)*)", name)
        is_own = found and found[1] + found[3] == self.name
        return int(found[2]) if found and is_own and int(found[2]) not in dict(self._given) else None

    def _with_values(self, values: Values) -> Law:
        if particular := values.get(sp.Dummy(self.name, dummy_index=0)):
            return particular.law
        orders = {self._order_of(name_of(s)): value for s, value in values.items()}
        given = dict(substituted(self._given, values)) | {k: value for k, value in orders.items() if k}
        law = type(self)(self.name)
        law._store(self.name, tuple(sorted(given.items())))
        return law

    def _transform(self, s: sp.Expr) -> sp.Expr:
        return sp.Function(self.name)(s)

    def _pieces(self) -> tuple[Piece, ...]:
        return ()

    def _conditions(self, place: str) -> list[Condition]:
        """The moments of a time are positive and log-convex."""
        top = max([_ORDERS_CHECKED, *dict(self._given)])
        moments = [sp.S.One, *map(self._moment, range(1, top + 1))]
        found: list[Condition] = [
            positive(moments[k], f"{place}the moment {self.name}_{k}") for k in range(1, top + 1)
        ]
        for k in range(2, top + 1):
            least = f"{self.name}_1^2" if k == 2 else f"{self.name}_{k - 1}^2 / {self.name}_{k - 2}"
            complaint = f"{place}no law has these moments: {self.name}_{k} must be at least {least}"
            found.append(Comparison(moments[k] * moments[k - 2], ">=", moments[k - 1] ** 2, complaint))
        return found

    def _line(self) -> Line:
        given = [p for k, value in self._given for p in (", ", Statement(symbol(f"{self.name}_{k}"), value))]
        return ("general", Verbatim("(", "("), symbol(self.name), *given, Verbatim(")", ")"))


LAWS: dict[str, type[Law]] = {
    law._word: law
    for law in (Exponential, Erlang, Gamma, Deterministic, Uniform, Hyperexponential, PhaseType, General)
}


Laws: TypeAlias = Law | str | Iterable[Law | str]  # one for all states, or one for each


def read_law(raw: object, place: str) -> Law:
    if isinstance(raw, Law):
        return raw
    with located(place):
        if not isinstance(raw, str):
            raise InputError(f'expected a law such as "exponential(2)", not {clip(repr(raw))}')
        word, positional, named = read_call(raw)
        law = LAWS[read_choice(word, "law", LAWS)]
        try:
            return law(**bound(law, law._word, positional, named))
        except CountError as error:
            raise InputError(f"{error}{comma_hint(raw)}") from None


def read_laws(raw: object, key: str, states: int, chain_key: str) -> tuple[Law, ...]:
    """One law for every state, or a list with one per state."""
    with located(key):
        is_one = not is_list(raw)
    if is_one:
        return (read_law(raw, key),) * states
    return tuple(
        read_law(item, f"{key}[{i}]") for i, item in enumerate(per_state(raw, key, states, chain_key))
    )


def continued_transform(law: Law, s: sp.Expr) -> sp.Expr:
    """The formula of a law's transform, whether or not the expectation is finite there."""
    return sp.S.One if s == 0 else law._transform(s)


def transform_of(law: Law, argument: sp.Expr) -> sp.Expr:
    """The Laplace transform of a time, or the generating function of a batch, as a formula."""
    return law._transform(argument)


def moment_of(law: Law, order: int) -> sp.Expr:
    return law._moment(order)


def is_moment_name(law: General, name: str) -> bool:
    return bool(law._order_of(name))


def with_values(law: Law, values: Values) -> Law:
    return law._with_values(values)


def law_line(law: Law) -> Line:
    return law._line()


def law_at(weight: sp.Expr, law: Law, point: sp.Expr) -> LawAt:
    return LawAt(weight, law._pieces(), point)


def law_conditions(laws: tuple[Law, ...], key: str) -> list[Condition]:
    distinct = dict.fromkeys(laws)
    places = [f"{key}: " if len(distinct) == 1 else f"{key}[{laws.index(law)}]: " for law in distinct]
    return [
        condition for law, place in zip(distinct, places, strict=True) for condition in law._conditions(place)
    ]


def kernel_of(s: sp.Dummy, generator: Rows, jumps: Rows, laws: tuple[Law, ...]) -> Kernel:
    parts = {law: (law._transform(s), law._pieces()) for law in dict.fromkeys(laws)}
    transforms, pieces = zip(*(parts[law] for law in laws), strict=True)
    return Kernel(s, generator, jumps, transforms, pieces)
