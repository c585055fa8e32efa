"""The transition diagram of a queue, as SVG for a notebook and as TikZ for a paper."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

from symqueue.basics.errors import InputError, clip
from symqueue.events import drawing
from symqueue.events.compiled import Point
from symqueue.events.drawing import HALF_HEIGHT, LETTER, LINE_HEIGHT, Box, Curve, Label, Place
from symqueue.events.rules import Rules, Variable
from symqueue.events.sketch import Sketch
from symqueue.printing.expressions import listed
from symqueue.printing.lines import Line, as_text, inline_latex

_PIXELS = 46  # to a centimetre
_ROW = 2.4
_PAGE = 17  # a wider picture shows fewer levels, so that it stays legible when it shrinks
_SCRIPT = re.compile(r"([_^])(\w+(?:,\w+)*)")
# What lies behind the words on a state, on the dots for the states further on, and on an arrow.
_SVG_BOXES = {"state": 'rx="9" fill="#eef3fa" stroke="black"', "dots": "", "arrow": 'fill="white"'}
_TIKZ_BOXES = {
    "state": "draw, fill=white, rounded corners, minimum width={0.real:.2f}cm, minimum height={0.imag:.2f}cm",
    "dots": "",
    "arrow": "fill=white",
}


def _typeset(label: Line) -> str:
    """A rate as SVG text, with its subscripts lowered and its powers raised."""

    def script(found: re.Match[str]) -> str:
        shift = 3 if found[1] == "_" else -5
        return f'<tspan dy="{shift}" font-size="9">{found[2]}</tspan><tspan dy="{-shift}">&#8203;</tspan>'

    words = escape(clip(" ".join(as_text(label).split()), 200)).replace("-", "−")
    return re.sub(r"·(?!\d)", "&#8201;", _SCRIPT.sub(script, words))


def _svg_at(place: Place) -> str:
    return f"{place.real * _PIXELS:.1f} {place.imag * _PIXELS:.1f}"


def _svg_rows(centre: Place, rows: list[str], style: str = "") -> Iterator[str]:
    for k, row in enumerate(rows):
        place = centre + 1j * LINE_HEIGHT * (k - (len(rows) - 1) / 2)
        yield f'<text transform="translate({_svg_at(place)})" dy="4"{style}>{row}</text>'


def _tikz_at(place: Place) -> str:
    return f"({place.real:.2f},{0 - place.imag:.2f})"


def _tikz_node(place: Place, label: Label, style: str) -> str:
    rows = r" \\ ".join(f"{{{inline_latex(line)}}}" for line in label)
    return rf"  \node[align=center, inner sep=1pt, {style}] at {_tikz_at(place)} {{{rows}}};"


@dataclass(frozen=True, repr=False)
class Diagram:
    """States and moves. A dashed arrow is the end of a clock, and dots stand for the states further on."""

    _words: tuple[tuple[Box, Label, str], ...]  # each with the kind of its box
    _arrows: tuple[tuple[Curve, bool], ...]  # each with whether it is dashed
    _caption: str
    _legend: tuple[Line, ...]

    def __repr__(self) -> str:
        states = len(self._words) - len(self._arrows)
        return f"<a diagram of {states} states ({self._caption}); see svg() and tikz()>"

    @property
    def _frame(self) -> tuple[Place, complex]:
        """The upper left corner and the size, with room for the legend."""
        places = [box.place + side * box.half for box, _, _ in self._words for side in (-1, 1)]
        places += (drawing.point_on(curve, 0.5) for curve, _ in self._arrows)
        across, down = [x.real for x in places], [x.imag for x in places]
        width = max(max(across) - min(across), drawing.label_width([(self._caption,), *self._legend])) + 0.6
        height = max(down) - min(down) + 0.6 + LINE_HEIGHT * len(self._legend)
        return complex((min(across) + max(across) - width) / 2, min(down) - 0.3), complex(width, height)

    def svg(self) -> str:
        """The picture as the text of an SVG file."""
        corner, size = self._frame
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{_svg_at(corner)} {_svg_at(size + 0.5j)}"'
            f' width="{size.real * _PIXELS:.0f}" font-family="serif" font-size="13" text-anchor="middle"'
            ' style="background:white;max-width:100%">',
            '<marker id="tip" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="8" markerHeight="8"'
            ' orient="auto"><path d="M0 1L8 4L0 7z"/></marker>',
        ]
        for curve, is_dashed in self._arrows:
            path, dashes = "M{}C{} {} {}".format(*map(_svg_at, curve)), ' stroke-dasharray="4 3"' * is_dashed
            parts.append(f'<path d="{path}" fill="none" stroke="#444" marker-end="url(#tip)"{dashes}/>')
        for box, label, kind in self._words:
            if style := _SVG_BOXES[kind]:
                sides = 'width="{}" height="{}"'.format(*_svg_at(2 * box.half).split())
                parts.append(
                    f'<rect transform="translate({_svg_at(box.place - box.half)})" {sides} {style}/>'
                )
            rows = [escape(str(x[0])) if kind != "arrow" and len(x) == 1 else _typeset(x) for x in label]
            parts += _svg_rows(box.place, rows)
        below = [escape(clip(self._caption, 200)), *map(_typeset, self._legend)]
        centre = corner + complex(size.real / 2, size.imag + 0.35 - LINE_HEIGHT * len(below) / 2)
        return "\n".join([*parts, *_svg_rows(centre, below, ' fill="#555"'), "</svg>"])

    _repr_svg_ = svg

    def tikz(self) -> str:
        """A ``tikzpicture``, which needs only the package tikz. It shrinks to fit the page."""
        corner, size = self._frame
        scale = rf"scale={{min(1, \linewidth / 28.6 / {size.real:.2f}, \textheight / 50 / {size.imag:.2f})}}"
        parts = [
            rf"\begin{{tikzpicture}}[>=stealth, font=\footnotesize, {scale}, transform shape]",
            rf"  \useasboundingbox {_tikz_at(corner)} rectangle {_tikz_at(corner + size)};",
        ]
        for curve, is_dashed in self._arrows:
            path = "{} .. controls {} and {} .. {}".format(*map(_tikz_at, curve))
            parts.append(rf"  \draw[->{', dashed' * is_dashed}] {path};")
        for box, label, kind in self._words:
            parts.append(_tikz_node(box.place, label, _TIKZ_BOXES[kind].format(2 * box.half)))
        if self._legend:
            parts.append(_tikz_node(corner + size - size.real / 2, self._legend, "above"))
        return "\n".join([*parts, r"\end{tikzpicture}"])


def diagram_of(rules: Rules, cap: int | None = None) -> Diagram:
    """Unbounded variables are shown below `cap`."""
    if rules.shape_parameters:
        raise InputError(f"a diagram needs a number for {listed(rules.shape_parameters)}; give it with subs")
    sketch = Sketch(rules, cap)
    found = _drawn(sketch)
    if cap is None and found._frame[1].real > _PAGE and sketch.levels > 3:
        return _drawn(Sketch(rules, sketch.cap - 2))
    return found


def _drawn(sketch: Sketch) -> Diagram:
    labels, timed = sketch.arrows()
    states = {s: sketch.states[s] for s in (0, *sorted(end for pair in labels for end in pair))}
    names, grid = {s: sketch.name(state) for s, state in states.items()}, _places(sketch.variables, states)
    spans = {pair: min(drawing.label_width(label), 3) for pair, label in labels.items()}
    # A label on an upright arrow needs no more room than the step itself.
    longest = max((width for (a, b), width in spans.items() if grid[a].real != grid[b].real), default=0)
    halves = {s: _half_size(name) for s, name in names.items()}
    step = max(
        2.2, 1.06 + 2 * max(x.real for x in halves.values()) + longest, *(x + 1.6 for x in spans.values())
    )
    loops = max([0, *(len(label) + 1 for (a, b), label in labels.items() if a == b and len(label) > 1)])
    row = _ROW + LINE_HEIGHT * (2 * max(map(len, names.values())) - 2 + loops)
    boxes = {s: Box(complex(step * x.real, row * x.imag), halves[s]) for s, x in grid.items()}
    curves = drawing.curves_between(boxes, list(labels))
    spots = drawing.labels_on(curves, labels, list(boxes.values()))
    words = [(box, names[s], "dots" if sketch.is_beyond(states[s]) else "state") for s, box in boxes.items()]
    words += [(spots[pair], label, "arrow") for pair, label in labels.items()]
    arrows = tuple((curve, pair in timed) for pair, curve in curves.items())
    return Diagram(tuple(words), arrows, ", ".join(v.name for v in sketch.variables), sketch.legend)


def _half_size(name: Label) -> complex:
    width = max(HALF_HEIGHT, 0.12 + LETTER * len(as_text(name[0])) / 2, 0.06 + drawing.label_width(name) / 2)
    return complex(width, HALF_HEIGHT + LINE_HEIGHT * (len(name) - 1) / 2)


def _places(variables: Sequence[Variable], states: dict[int, Point]) -> dict[int, Place]:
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
    return {
        s: (complex(columns[s], rows[s]) + (1 + 1j) * lattices[s] / count) * (count + 1) / 2 for s in states
    }
