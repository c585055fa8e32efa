"""The geometry of a diagram: arrows that clear the states, and labels that clear everything."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from symqueue.printing.lines import Line, as_text

Place = complex  # in centimetres; the imaginary part runs downwards
Curve = tuple[Place, Place, Place, Place]  # of Bézier
Pair = tuple[int, int]
Label = Sequence[Line]  # one above the other

HALF_HEIGHT = 0.3
LINE_HEIGHT = 0.34
LETTER = 0.15  # its width
_SHARES = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74)  # of its arrow, at which a label may stand
_MOST_FITTED = 150  # past so many arrows, labels stand at the middle


@dataclass(frozen=True)
class Box:
    """`half` leads from its centre to a corner."""

    place: Place
    half: complex

    def is_near(self, point: Place, margin: complex) -> bool:
        gap, reach = point - self.place, self.half + margin
        return abs(gap.real) < reach.real and abs(gap.imag) < reach.imag

    def meets(self, other: "Box") -> bool:
        return self.is_near(other.place, other.half)

    def rim(self, towards: Place) -> Place:
        way = towards - self.place
        reach = max(abs(way.real) / (self.half.real + 0.04), abs(way.imag) / (self.half.imag + 0.04))
        return self.place + way / reach


def label_width(label: Label) -> float:
    widest = max(sum(0.5 if x == " " else x not in "·_^" for x in as_text(line)) for line in label)
    return LETTER * widest + 0.12


def point_on(curve: Curve, share: float) -> Place:
    return sum(math.comb(3, k) * share**k * (1 - share) ** (3 - k) * point for k, point in enumerate(curve))


def _points(curve: Curve) -> list[Place]:
    count = 4 + min(int(5 * abs(curve[0] - curve[3])), 60)
    return [point_on(curve, k / count) for k in range(1, count)]


def _bent(source: Box, target: Box, bend: float) -> Curve:
    """To the left, so that opposite arrows part."""
    first, second = (source.place + complex(t, -bend) * (target.place - source.place) for t in (0.3, 0.7))
    return source.rim(first), first, second, target.rim(second)


def curves_between(boxes: Mapping[int, Box], pairs: Sequence[Pair]) -> dict[Pair, Curve]:
    """Each is as straight as it can be without touching a state or its opposite."""
    rows = {k: box.place.imag for k, box in boxes.items()}
    two_way = {(a, b) for a, b in pairs if a != b} & {(b, a) for a, b in pairs}
    arched = {rows[a] for a, b in two_way if rows[a] == rows[b]}
    found = {}
    for a, b in pairs:
        source, target = boxes[a], boxes[b]
        if a == b:
            column = (k for k, box in boxes.items() if box.place.real == source.place.real and k != a)
            side = 1j if {rows[k] > rows[a] for k in column} == {False} else -1j  # away from the others
            pulls = [source.place + side * (0.7 + 2 * source.half.imag) + x for x in (-0.6, 0.6)]
            found[a, b] = source.rim(pulls[0]), pulls[0], pulls[1], source.rim(pulls[1])
            continue
        is_level, length = rows[a] == rows[b], abs(source.place - target.place)
        may_turn_right = not is_level and (a, b) not in two_way
        bends = [min(0.18, 0.5 / length), 0.26, *([-0.26] if may_turn_right else []), 0.4]
        bends = bends if (a, b) in two_way or (is_level and rows[a] in arched) else [0, *bends]
        others = [box for k, box in boxes.items() if k not in (a, b)] if len(pairs) <= _MOST_FITTED else []
        options = [_bent(source, target, bend) for bend in bends]
        clear = (c for c in options if not any(x.is_near(p, 0.2 + 0.3j) for p in _points(c) for x in others))
        found[a, b] = next(clear, options[-1]) if others or length < 5 else _bent(source, target, 0.26)
    return found


def labels_on(
    curves: Mapping[Pair, Curve], labels: Mapping[Pair, Label], boxes: Sequence[Box]
) -> dict[Pair, Box]:
    """Each in turn takes the place on its arrow at which it hides least."""
    is_fitted = len(curves) <= _MOST_FITTED
    points = {pair: _points(curve) for pair, curve in curves.items() if is_fitted}
    found: dict[Pair, Box] = {}
    for pair, curve in curves.items():
        others = [point for other, own in points.items() if other != pair for point in own]
        taken = [*boxes, *found.values()] if is_fitted else []
        half, way = (
            complex(label_width(labels[pair]), LINE_HEIGHT * len(labels[pair])) / 2,
            curve[3] - curve[0],
        )
        # On an upright arrow, a wide label may stick out to one side.
        shifts = (0, 0.2 - half.real, half.real - 0.2) if abs(way.real) < abs(way.imag) / 4 else (0,)
        spots = [point_on(curve, share) + shift for share in _SHARES for shift in shifts]
        if pair[0] == pair[1]:  # it would hide its own loop
            beyond = spots[0] + 1j * math.copysign(half.imag + 0.04, (spots[0] - curve[0]).imag)
            spots = [beyond + side * half.real for side in (0, 0.8, -0.8)]
        options = [Box(spot, half) for spot in spots]
        hidden = [
            50 * sum(map(x.meets, taken)) + sum(x.is_near(p, 0.05 + 0.05j) for p in others) for x in options
        ]
        found[pair] = options[hidden.index(min(hidden))]
    return found
