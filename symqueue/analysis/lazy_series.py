"""Laurent series in ε whose coefficients are worked out only when they are asked for."""

from collections.abc import Callable, Iterable, Sequence
from math import inf

from symqueue.arithmetic.algebra import Quotient
from symqueue.arithmetic.growing_field import GrowingField
from symqueue.basics.progress import pulse

# A series that opens with this many zeros is given up on; it may be 0, or smaller than any power.
DEPTH = 14


class Series:
    """The coefficient of ε^n is `term(n)` from `first` to `last`, and 0 elsewhere."""

    def __init__(
        self, field: GrowingField, first: int, term: Callable[[int], Quotient], last: float = inf
    ) -> None:
        self.field, self.first, self.last, self._term = field, first, last, term
        self._known: dict[int, Quotient] = {}

    @classmethod
    def of(cls, field: GrowingField, terms: Sequence[Quotient], first: int = 0) -> "Series":
        terms = () if all(t.above.is_zero() for t in terms) else tuple(terms)
        return cls(field, first, lambda n: terms[n - first], first + len(terms) - 1)

    @property
    def is_nothing(self) -> bool:
        return self.last < self.first

    @property
    def reach(self) -> int:
        """The highest power that has been asked for."""
        return max(self._known, default=self.first)

    def __getitem__(self, n: int) -> Quotient:
        if not self.first <= n <= self.last:
            return self.field.zero
        if n not in self._known:
            pulse()
            value = self._term(n)
            self._known[n] = self.field.zero if self.field.is_zero(value) else value
        return self._known[n]

    def order(self, below: float = inf) -> int | None:
        """The lowest power that is present, if one is found under `below`."""
        powers = range(self.first, int(min(self.first + DEPTH, self.last + 1, below)))
        return next((n for n in powers if not self[n].above.is_zero()), None)

    def __add__(self, other: "Series") -> "Series":
        return self.plus([other])

    def plus(self, others: Iterable["Series"]) -> "Series":
        """In one step, since a coefficient of a long chain of sums would recurse through all of it."""
        parts = [x for x in (self, *others) if not x.is_nothing]
        if len(parts) < 2:
            return parts[0] if parts else self
        first, last = min(x.first for x in parts), max(x.last for x in parts)
        return Series(self.field, first, lambda n: sum((x[n] for x in parts), self.field.zero), last)

    def __sub__(self, other: "Series") -> "Series":
        return self + other.scaled(-self.field.one)

    def __mul__(self, other: "Series") -> "Series":
        if self.is_nothing or other.is_nothing:
            return self if self.is_nothing else other

        def term(n: int) -> Quotient:
            total = self.field.zero
            for k in range(int(max(self.first, n - other.last)), int(min(self.last, n - other.first)) + 1):
                # The earlier coefficient is the cheaper one, and spares the other if it is 0.
                (a, i), (b, j) = sorted(((self, k), (other, n - k)), key=lambda p: p[1] - p[0].first)
                if not a[i].above.is_zero():
                    total += a[i] * b[j]
            return total

        return Series(self.field, self.first + other.first, term, self.last + other.last)

    def scaled(self, factor: Quotient, shift: int = 0) -> "Series":
        """Times factor · ε^shift."""
        return Series(self.field, self.first + shift, lambda n: self[n - shift] * factor, self.last + shift)

    def tail(self, first: int) -> "Series":
        return Series(self.field, first, self.__getitem__, self.last)

    def unit_power(self, order: int, exponent: Quotient) -> "Series":
        """The series over its leading term, which has this order, to a power; by Miller's recurrence."""
        field = self.field

        def term(n: int) -> Quotient:
            total = field.zero
            for k in range(1, int(min(n, self.last - order)) + 1):
                weight = (exponent + field.one) * field.rational(k, n) - field.one
                total += weight * self[order + k] * result[n - k]
            return total / self[order] if n else field.one

        result = Series(field, 0, term, 0 if self.last == order else inf)
        return result

    def composed(self, taylor: Callable[[int], Quotient]) -> "Series":
        """The sum of taylor(k) times the k-th power of this series, which has positive powers only."""
        field = self.field
        powers = [Series.of(field, [field.one])]

        def term(n: int) -> Quotient:
            total = field.zero
            for k in range(n + 1):
                if k == len(powers):
                    powers.append(powers[-1] * self)
                if not powers[k][n].above.is_zero():
                    total += taylor(k) * powers[k][n]
            return total

        return Series(field, 0, term, 0 if self.is_nothing else inf)
