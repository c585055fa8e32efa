"""Sets of points with whole coordinates, given by linear inequalities."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import gcd
from typing import Any

Form = Mapping[int, Any]  # a whole or rational factor for each variable by its number; 0 has the constant


def plus(first: Form, second: Form, factor: int | Fraction = 1) -> Form:
    total = dict(first)
    for x, c in second.items():
        total[x] = total.get(x, 0) + factor * c
    return {x: c for x, c in total.items() if c}


def shifted(form: Form, by: int) -> Form:
    return plus(form, {0: by})


def negation(form: Form) -> Form:
    """The form that is at least 0 just where this one is not."""
    return plus({0: -1}, form, -1)


def is_constant(form: Form) -> bool:
    return len(form) == (0 in form)


def is_empty(forms: Iterable[Form]) -> bool:
    """Whether Fourier–Motzkin elimination, with rounding, shows that they cannot all be at least 0."""
    while True:
        tightest: dict[frozenset[tuple[int, int]], int] = {}
        for form in forms:
            if not (common := gcd(*(c for x, c in form.items() if x))):
                if form.get(0, 0) < 0:
                    return True
                continue
            key, constant = (
                frozenset((x, c // common) for x, c in form.items() if x),
                form.get(0, 0) // common,
            )
            tightest[key] = min(constant, tightest.get(key, constant))
        if not tightest:
            return False
        rows: list[Form] = [{0: constant, **dict(key)} for key, constant in tightest.items()]
        x = max(map(max, rows))
        lower, upper = [r for r in rows if r.get(x, 0) > 0], [r for r in rows if r.get(x, 0) < 0]
        forms = [r for r in rows if x not in r]
        forms += [plus(plus({}, a, -b[x]), b, a[x]) for a in lower for b in upper]


@dataclass(frozen=True)
class Polyhedron:
    """Each of `bounds` is at least 0. A variable in `pins` is that form of the others, and is in no bound.

    `signs` has the side that was taken of each comparison that is not linear.
    """

    bounds: tuple[Form, ...] = ()
    pins: Mapping[int, Form] = field(default_factory=dict)
    signs: Mapping[Hashable, int] = field(default_factory=dict)
    _decided: dict[Hashable, bool | None] = field(default_factory=dict, init=False)

    def reduced(self, form: Form) -> Form:
        for x in form.keys() & self.pins.keys():
            form = plus(form, {**self.pins[x], x: -1}, form[x])
        return form

    def _linked(self, form: Form) -> list[Form]:
        """The bounds that can bear on a form."""
        reach, size = set(form), -1
        while size < len(reach):
            size, linked = len(reach), [b for b in self.bounds if any(x and x in reach for x in b)]
            reach.update(*linked)
        return linked

    def decides(self, form: Form) -> bool | None:
        """Whether a reduced form is at least 0; None if that differs from point to point."""
        if is_constant(form):
            return bool(form.get(0, 0) >= 0)
        if (key := frozenset(form.items())) not in self._decided:
            near = self._linked(form)
            holds = is_empty([*near, negation(form)])
            self._decided[key] = holds or (False if is_empty([*near, form]) else None)
        return self._decided[key]

    def bounded(self, *forms: Form) -> "Polyhedron":
        """With more bounds, which must leave room on each side."""
        return replace(self, bounds=(*self.bounds, *forms))

    def pinned(self, x: int, value: Form) -> "Polyhedron":
        change = Polyhedron(pins={x: value})
        bounds = tuple(b for b in map(change.reduced, self.bounds) if not is_constant(b))
        pins = {y: change.reduced(form) for y, form in self.pins.items()}
        return Polyhedron(bounds, {**pins, x: value}, self.signs)

    def allows(self, x: int, value: Form) -> bool:
        return not is_empty(map(Polyhedron(pins={x: value}).reduced, self.bounds))

    def where(self, form: Form) -> "Polyhedron":
        """The part where a form is at least 0. A bound that leaves no room there pins a variable."""
        part = self.bounded(form)
        while True:
            near = part._linked(form)
            for bound in reversed(near):
                common = gcd(*(c for x, c in bound.items() if x))
                x = max((x for x, c in bound.items() if x and abs(c) == common), default=0)
                tight = {y: c // common for y, c in bound.items()}
                if x and is_empty([*near, shifted(tight, -1)]):
                    part, form = (
                        part.pinned(x, plus({x: 1}, tight, -tight[x])),
                        dict.fromkeys(set().union(*near)),
                    )
                    break
            else:
                return part
