"""The geometry of a diagram: arrows that clear the states, and labels that clear everything."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from symqueue.printing.lines import Line, as_text

Place = tuple[float, float]  # in centimetres, downwards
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
    place: Place
    half_width: float
    half_height: float

    def is_near(self, point: Place, across: float = 0.0, down: float = 0.0) -> bool:
        x, y = self.place
        return abs(point[0] - x) < self.half_width + across and abs(point[1] - y) < self.half_height + down

    def meets(self, other: "Box") -> bool:
        return self.is_near(other.place, other.half_width, other.half_height)

    def rim(self, towards: Place) -> Place:
        dx, dy = towards[0] - self.place[0], towards[1] - self.place[1]
        share = 1 / max(abs(dx) / (self.half_width + 0.04), abs(dy) / (self.half_height + 0.04))
        return self.place[0] + share * dx, self.place[1] + share * dy


def label_width(label: Label) -> float:
    return (
        LETTER * max(sum(0.5 if x == " " else x not in "·_^" for x in as_text(line)) for line in label) + 0.12
    )


def point_on(curve: Curve, share: float) -> Place:
    weights = [math.comb(3, k) * share**k * (1 - share) ** (3 - k) for k in range(4)]
    across, down = (sum(w * point[i] for w, point in zip(weights, curve, strict=True)) for i in (0, 1))
    return across, down


def _points(curve: Curve) -> list[Place]:
    count = 4 + min(int(5 * math.dist(curve[0], curve[3])), 60)
    return [point_on(curve, k / count) for k in range(1, count)]


def _bent(source: Box, target: Box, bend: float) -> Curve:
    """To the left, so that opposite arrows part."""
    (x, y), (u, v) = source.place, target.place
    first, second = ((x + t * (u - x) + bend * (v - y), y + t * (v - y) - bend * (u - x)) for t in (0.3, 0.7))
    return source.rim(first), first, second, target.rim(second)


def curves_between(boxes: Mapping[int, Box], pairs: Sequence[Pair]) -> dict[Pair, Curve]:
    """Each is as straight as it can be without touching a state or its opposite."""
    rows = {k: box.place[1] for k, box in boxes.items()}
    two_way = {(a, b) for a, b in pairs if a != b} & {(b, a) for a, b in pairs}
    arched = {rows[a] for a, b in two_way if rows[a] == rows[b]}
    found = {}
    for a, b in pairs:
        source, target = boxes[a], boxes[b]
        if a == b:
            x, y = source.place
            column = {box.place[1] > y for box in boxes.values() if box.place[0] == x and box is not source}
            top = y + (0.7 + 2 * source.half_height) * (
                1 if column == {False} else -1
            )  # away from the others
            pulls = (x - 0.6, top), (x + 0.6, top)
            found[a, b] = source.rim(pulls[0]), *pulls, source.rim(pulls[1])
            continue
        is_level, length = rows[a] == rows[b], math.dist(source.place, target.place)
        may_turn_right = not is_level and (a, b) not in two_way
        bends = [min(0.18, 0.5 / length), 0.26, *([-0.26] if may_turn_right else []), 0.4]
        bends = bends if (a, b) in two_way or (is_level and rows[a] in arched) else [0, *bends]
        others = [box for k, box in boxes.items() if k not in (a, b)] if len(pairs) <= _MOST_FITTED else []
        options = [_bent(source, target, bend) for bend in bends]
        clear = (c for c in options if not any(x.is_near(p, 0.2, 0.3) for p in _points(c) for x in others))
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
        half = label_width(labels[pair]) / 2
        is_upright = abs(curve[0][0] - curve[3][0]) < abs(curve[0][1] - curve[3][1]) / 4
        shifts = (0, 0.2 - half, half - 0.2) if is_upright else (0,)  # a wide label may stick out to one side
        spots = (point_on(curve, share) for share in _SHARES)
        options = [
            Box((x + shift, y), half, LINE_HEIGHT * len(labels[pair]) / 2)
            for x, y in spots
            for shift in shifts
        ]
        if pair[0] == pair[1]:  # it would hide its own loop
            (x, y), height = point_on(curve, 0.5), options[0].half_height
            y += math.copysign(height + 0.04, y - curve[0][1])
            options = [Box((x + side * half, y), half, height) for side in (0, 0.8, -0.8)]
        hidden = [
            50 * sum(map(x.meets, taken)) + sum(x.is_near(p, 0.05, 0.05) for p in others) for x in options
        ]
        found[pair] = options[hidden.index(min(hidden))]
    return found
