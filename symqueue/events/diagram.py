"""The transition diagram of a queue, as SVG for a notebook and as TikZ for a paper."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from symqueue.basics.errors import InputError, clip
from symqueue.events.compiled import Point
from symqueue.events.drawing import (
    HALF_HEIGHT,
    LETTER,
    LINE_HEIGHT,
    Box,
    Curve,
    Label,
    Place,
    curves_between,
    label_width,
    labels_on,
    point_on,
)
from symqueue.events.rules import Rules, Variable
from symqueue.events.sketch import Sketch
from symqueue.printing.expressions import listed
from symqueue.printing.lines import Line, as_text, inline_latex

_PIXELS = 46  # to a centimetre
_ROW = 2.4
_PAGE = 17  # a wider picture shows fewer levels, so that it stays legible when it shrinks
_SCRIPT = re.compile(r"([_^])(\w+(?:,\w+)*)")


@dataclass(frozen=True)
class _Node:
    box: Box
    label: Label
    is_beyond: bool  # it stands for all the states further on


@dataclass(frozen=True)
class _Arrow:
    curve: Curve
    box: Box
    label: Label
    has_clock: bool


def _typeset(label: Line) -> str:
    """A rate as SVG text, with its subscripts lowered and its powers raised."""

    def script(found: re.Match[str]) -> str:
        shift = 3 if found[1] == "_" else -5
        return f'<tspan dy="{shift}" font-size="9">{found[2]}</tspan><tspan dy="{-shift}">&#8203;</tspan>'

    words = escape(clip(" ".join(as_text(label).split()), 200)).replace("-", "−")
    return re.sub(r"·(?!\d)", "&#8201;", _SCRIPT.sub(script, words))


@dataclass(frozen=True, repr=False)
class Diagram:
    """States and moves. A dashed arrow is the end of a clock, and dots stand for the states further on."""

    _nodes: tuple[_Node, ...]
    _arrows: tuple[_Arrow, ...]
    _caption: str
    _legend: tuple[Line, ...] = ()

    def __repr__(self) -> str:
        return f"<a diagram of {len(self._nodes)} states ({self._caption}); see svg() and tikz()>"

    @property
    def _frame(self) -> tuple[float, float, float, float]:
        """The left, the top, the width and the height, with room for the legend."""
        boxes = [node.box for node in self._nodes] + [arrow.box for arrow in self._arrows]
        places = [
            (x.place[0] + k * x.half_width, x.place[1] + k * x.half_height) for x in boxes for k in (-1, 1)
        ]
        across, down = zip(*places, *(point_on(arrow.curve, 0.5) for arrow in self._arrows), strict=True)
        width = max(max(across) - min(across), label_width([(self._caption,), *self._legend])) + 0.6
        height = max(down) - min(down) + 0.6 + LINE_HEIGHT * len(self._legend)
        return (min(across) + max(across) - width) / 2, min(down) - 0.3, width, height

    def svg(self) -> str:
        """The picture as the text of an SVG file."""

        def at(place: Place) -> str:
            return f"{place[0] * _PIXELS:.1f} {place[1] * _PIXELS:.1f}"

        def written(place: Place, markup: list[str], style: str = "") -> list[str]:
            rows = (
                (place[0], place[1] + LINE_HEIGHT * (k - (len(markup) - 1) / 2)) for k in range(len(markup))
            )
            pairs = zip(rows, markup, strict=True)
            return [
                f'<text transform="translate({at(row)})" dy="4"{style}>{text}</text>' for row, text in pairs
            ]

        def framed(box: Box, style: str) -> str:
            corner = at((box.place[0] - box.half_width, box.place[1] - box.half_height))
            size = f'width="{2 * box.half_width * _PIXELS:.1f}" height="{2 * box.half_height * _PIXELS:.1f}"'
            return f'<rect transform="translate({corner})" {size} {style}/>'

        left, top, width, height = self._frame
        height += 0.5
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{at((left, top))} {at((width, height))}"'
            f' width="{width * _PIXELS:.0f}" font-family="serif" font-size="13" text-anchor="middle"'
            ' style="background:white;max-width:100%">',
            '<marker id="tip" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="8" markerHeight="8"'
            ' orient="auto"><path d="M0 1L8 4L0 7z"/></marker>',
        ]
        for arrow in self._arrows:
            path = "M{}C{} {} {}".format(*map(at, arrow.curve))
            dashes = ' stroke-dasharray="4 3"' if arrow.has_clock else ""
            parts.append(f'<path d="{path}" fill="none" stroke="#444" marker-end="url(#tip)"{dashes}/>')
        for node in self._nodes:
            parts += [] if node.is_beyond else [framed(node.box, 'rx="9" fill="#eef3fa" stroke="black"')]
            parts += written(
                node.box.place,
                [escape(x[0]) if len(x) == 1 and isinstance(x[0], str) else _typeset(x) for x in node.label],
            )
        for arrow in self._arrows:
            parts += [
                framed(arrow.box, 'fill="white"'),
                *written(arrow.box.place, [*map(_typeset, arrow.label)]),
            ]
        below = [escape(clip(self._caption, 200)), *map(_typeset, self._legend)]
        parts += written(
            (left + width / 2, top + height - 0.15 - LINE_HEIGHT * len(below) / 2), below, ' fill="#555"'
        )
        return "\n".join([*parts, "</svg>"])

    _repr_svg_ = svg

    def tikz(self) -> str:
        """A ``tikzpicture``, which needs only the package tikz. It shrinks to fit the page."""

        def at(place: Place) -> str:
            return f"({place[0]:.2f},{0 - place[1]:.2f})"

        def written(place: Place, label: Label, style: str) -> str:
            rows = r" \\ ".join(f"{{{inline_latex(line)}}}" for line in label)
            return rf"  \node[align=center, {style}] at {at(place)} {{{rows}}};"

        left, top, width, height = self._frame
        scale = rf"scale={{min(1, \linewidth / 28.6 / {width:.2f}, \textheight / 50 / {height:.2f})}}"
        parts = [
            rf"\begin{{tikzpicture}}[>=stealth, font=\footnotesize, {scale}, transform shape]",
            rf"  \useasboundingbox {at((left, top))} rectangle {at((left + width, top + height))};",
        ]
        for arrow in self._arrows:
            path = "{} .. controls {} and {} .. {}".format(*map(at, arrow.curve))
            parts.append(rf"  \draw[->{', dashed' if arrow.has_clock else ''}] {path};")
        for node in self._nodes:
            across, down = 2 * node.box.half_width, 2 * node.box.half_height
            size = f"minimum width={across:.2f}cm, minimum height={down:.2f}cm"
            frame = "" if node.is_beyond else f", draw, fill=white, rounded corners, {size}"
            parts.append(written(node.box.place, node.label, f"inner sep=1pt{frame}"))
        parts += [
            written(arrow.box.place, arrow.label, "fill=white, inner sep=1pt") for arrow in self._arrows
        ]
        if self._legend:
            parts.append(written((left + width / 2, top + height), self._legend, "above, inner sep=1pt"))
        return "\n".join([*parts, r"\end{tikzpicture}"])


def diagram_of(rules: Rules, cap: int | None = None) -> Diagram:
    """Unbounded variables are shown below `cap`."""
    if rules.shape_parameters:
        raise InputError(f"a diagram needs a number for {listed(rules.shape_parameters)}; give it with subs")
    sketch = Sketch(rules, cap)
    found = _drawn(sketch)
    if cap is None and found._frame[2] > _PAGE and sketch.levels > 3:
        return _drawn(Sketch(rules, sketch.cap - 2))
    return found


def _drawn(sketch: Sketch) -> Diagram:
    labels, timed = sketch.arrows()
    shown = list(dict.fromkeys([0, *sorted(end for pair in labels for end in pair)]))
    states = {s: sketch.states[s] for s in shown}
    names = {s: sketch.name(state) for s, state in states.items()}
    columns = _places(sketch.variables, states, 1, 1)
    # A label on an upright arrow needs no more room than the step itself.
    spans = [(label_width(label), columns[a][0] != columns[b][0]) for (a, b), label in labels.items()]
    longest, rows = (
        max([0.0, *(width for width, is_across in spans if is_across)]),
        max(map(len, names.values())),
    )
    widths = {
        s: max(0.12 + LETTER * len(as_text(x[0])) / 2, 0.06 + label_width(x) / 2) for s, x in names.items()
    }
    step = max(2.2, 1.06 + 2 * max(widths.values()) + min(longest, 3), *(min(x, 3) + 1.6 for x, _ in spans))
    loops = max([0, *(len(label) + 1 for (a, b), label in labels.items() if a == b and len(label) > 1)])
    places = _places(sketch.variables, states, step, _ROW + LINE_HEIGHT * (2 * rows - 2 + loops))
    boxes = {
        s: Box(places[s], max(HALF_HEIGHT, widths[s]), HALF_HEIGHT + LINE_HEIGHT * (len(names[s]) - 1) / 2)
        for s in shown
    }
    nodes = tuple(_Node(boxes[s], names[s], sketch.is_beyond(states[s])) for s in shown)
    curves = curves_between(boxes, list(labels))
    spots = labels_on(curves, labels, list(boxes.values()))
    arrows = tuple(_Arrow(curves[pair], spots[pair], label, pair in timed) for pair, label in labels.items())
    return Diagram(nodes, arrows, ", ".join(variable.name for variable in sketch.variables), sketch.legend)


def _places(
    variables: Sequence[Variable], states: dict[int, Point], step: float, row: float
) -> dict[int, Place]:
    """One count runs across, and the rest down. With two counts, each phase has its own lattice."""
    counts = [i for i, variable in enumerate(variables) if not variable.labels]
    unbounded = [i for i in counts if variables[i].is_unbounded]
    across = [*unbounded, *counts, *range(len(variables))][:1]
    others = [i for i in range(len(variables)) if i not in across]
    down = unbounded[1:2] or others

    def ranks(places: list[int]) -> dict[int, int]:
        keys = {s: tuple(state[i] for i in places) for s, state in states.items()}
        order = sorted(set(keys.values()))
        return {s: order.index(key) for s, key in keys.items()}

    columns, rows, lattices = ranks(across), ranks(down), ranks([i for i in others if i not in down])
    count = max(lattices.values()) + 1
    scale = (count + 1) / 2
    return {
        s: (scale * step * (columns[s] + lattices[s] / count), scale * row * (rows[s] + lattices[s] / count))
        for s in states
    }
