"""Sums and products written with dots. A general term is accepted only if it gives back those listed."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import sympy as sp

from symqueue.basics.errors import InputError
from symqueue.basics.letters import Name
from symqueue.basics.symbols import Subscripted, symbol
from symqueue.basics.trees import larger_than, substituted
from symqueue.reading import operations, syntax
from symqueue.reading.binding_scope import Scope
from symqueue.reading.syntax import Letter, Node, Number, is_dots, letters_in, rewritten, walk
from symqueue.reading.usage import pieces_of

_MOST_PLACES = 5
_LARGEST_TERM = 80
_MOST_LISTED = 12
_OPERATORS = (syntax.Iterated, syntax.OverSet, syntax.Limit, syntax.Derivative, syntax.Evaluated)
Place = tuple[Node, str]


@dataclass(frozen=True)
class _Fit:
    """The term runs from `start` to `end` by `step`. It explains so many listed values before and after."""

    term: sp.Expr
    start: sp.Expr
    end: sp.Expr
    step: int
    before: int
    after: int


def _places(term: Node) -> list[Place]:
    """Where an index may stand: each number, letter, and piece of a subscript, with what stands there."""
    found: list[Place] = []
    heads = [part.head for part in walk(term) if isinstance(part, syntax.Juxtaposition)]
    for part in walk(term):
        if isinstance(part, Number) and part.text.isdigit():
            found.append((part, part.text))
        elif isinstance(part, Letter) and (part.name.subscripts or part not in heads):
            pieces = [piece for s in part.name.subscripts for piece in pieces_of(s)]
            short = [piece for piece in pieces if len(piece) == 1 or piece.isdigit()]
            found += [(part, piece) for piece in dict.fromkeys(short if pieces else [str(part.name)])]
    return found


def _with_index(term: Node, places: Sequence[Place], index: str, origin: int | None) -> Node:
    """The term with the index at those places. A number n there becomes index + n - origin."""

    def change(node: Node) -> Node | None:
        old = next((text for place, text in places if place is node), None)
        if old is None:
            return None
        shift = 0 if origin is None else int(old) - origin
        if isinstance(node, Letter) and node.name.subscripts:
            new, pattern = f"{index}{shift:+}" if shift else index, rf"(?<![A-Za-z]){old}(?![A-Za-z\d])"
            subscripts = tuple(re.sub(pattern, new, s) for s in node.name.subscripts)
            return replace(node, name=replace(node.name, subscripts=subscripts))
        offset = syntax.Signed(node.span, "+", Number(node.span, str(shift)))
        return syntax.Terms(node.span, (Letter(node.span, Name(index)), offset))

    return rewritten(term, change)


def _general_terms(scope: Scope, model: Node, index: Letter) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Each term in the index that gives the model at some value of it, with that value."""
    inside = list(walk(model))
    if len(inside) > _LARGEST_TERM or any(isinstance(part, _OPERATORS) for part in inside):
        return
    groups: dict[str, list[Place]] = {}
    for place in _places(model):
        groups.setdefault("" if place[1].isdigit() else place[1], []).append(place)
    for letter, group in groups.items():
        for chosen in (
            c for size in range(_MOST_PLACES) for c in combinations(group[:_MOST_PLACES], size + 1)
        ):
            origin = None if letter else min(int(text) for _, text in chosen)
            with suppress(InputError):
                with scope.anywhere(), scope.binding(index):
                    term = scope.scalar(_with_index(model, chosen, str(index.name), origin))
                at = scope.scalar(Letter(model.span, Name.of(letter))) if letter else sp.Integer(origin)
                yield term, at


def _run(term: sp.Expr, k: sp.Symbol, end: sp.Expr, step: int, listed: list[sp.Expr]) -> int:
    """How many of the listed values, counted back from the last, the term gives up to k = end."""
    for count, value in enumerate(reversed(listed)):
        try:
            gap = substituted(term, {k: end - step * count}) - value
        except InputError:
            return count
        if gap != 0 and (gap.is_number or larger_than(gap, _LARGEST_TERM) or sp.expand_mul(gap) != 0):
            return count
    return len(listed)


def _indices_near(value: sp.Expr) -> set[sp.Expr]:
    """What the index may be in a listed value."""
    parts = [p for p in sp.preorder_traversal(value) if isinstance(p, sp.Expr) and not larger_than(p, 6)]
    numbers = [
        sp.Integer(n) for part in parts for n in re.findall(r"_(\d{1,2})\b", str(getattr(part, "name", "")))
    ]
    near = {
        sp.S.One,
        *numbers,
        *(p for p in parts if p.is_Integer and abs(p) < 100 or p.is_Add or p.is_Symbol),
    }
    return {index + offset for index in near for offset in (-1, 0, 1, 2)}


def _goes_forward(length: sp.Expr) -> bool:
    """Dots stand for many terms, so a length such as 2 - k does not."""
    counts = {s: sp.Dummy(positive=True) + _MOST_LISTED for s in length.free_symbols}
    return not length.xreplace(counts).is_nonpositive


def _fits(
    scope: Scope, index: Letter, model: Node, listed: list[sp.Expr], ending: list[sp.Expr], is_sum: bool
) -> Iterator[_Fit]:
    """The model is the last of `ending`, the values after the dots, or with none of those the last listed."""
    k = symbol(str(index.name))
    for general, last in _general_terms(scope, model, index):
        signs = (1, (-1) ** (k + last % 2)) if is_sum and last.is_Integer else (1,)
        for term in (sign * general for sign in signs if general.has(k)):
            for step in (1, -1) if ending else (1,):
                if _run(term, k, last, step, ending) < len(ending):
                    continue
                for end in _indices_near(listed[-1]) if ending else (last,):
                    if ending and not _goes_forward(step * (last - end)):
                        continue
                    run = _run(term, k, end, step, listed)
                    if _is_convincing(listed, run, term, bool(ending)):
                        yield _Fit(
                            term, end - step * (run - 1), last if ending else sp.oo, step, run, len(ending)
                        )


def _is_convincing(listed: list[sp.Expr], run: int, term: sp.Expr, has_end: bool) -> bool:
    """Two terms fit many patterns: 1 + x + ... starts the geometric series and the exponential one."""
    if run >= 3:
        return run == len(listed) or has_end or run >= 4
    if run == 0 or not (has_end or run == 2 and term.has(Subscripted)):
        return False
    if run == len(listed):
        return run == 2 or not listed[0].is_number or term.is_Symbol or len(term.free_symbols) > 1
    stems = [{Name.of(s.name).stem for s in value.free_symbols} for value in listed[-run - 1 :]]
    return bool(stems[-1]) and stems[0].isdisjoint(stems[-1])


def _best(fits: list[_Fit], k: sp.Symbol) -> _Fit | None:
    """The fit that explains most, unless another explains as much and means something else."""
    most = max(((fit.before, fit.after) for fit in fits), default=None)
    fits = [fit for fit in fits if (fit.before, fit.after) == most]
    fits = [fit for fit in fits if fit.step == 1] or fits
    meanings = {
        (
            sp.expand(substituted(f.term, {k: f.start + f.step * k})),
            f.end if f.end == sp.oo else f.end - f.start,
        )
        for f in fits
    }
    return min(fits, key=lambda fit: (sp.count_ops(fit.term), str(fit))) if len(meanings) == 1 else None


def dotted_value(scope: Scope, node: Node, parts: Sequence[Node], is_sum: bool) -> sp.Basic:
    """`parts` are the terms or the factors, with the dots among them."""
    scope.only_in_claims(node, "a formula with dots")
    at = next(k for k, part in enumerate(parts) if is_dots(part))
    before, after = parts[:at], parts[at + 1 :]
    unclear = scope.error(parts[at], "the pattern behind these dots is not clear; write a \\sum or a \\prod")
    has_more = any(isinstance(x, syntax.Dots) for part in (*before, *after) for x in walk(part))
    if has_more or not 0 < len(before) <= _MOST_LISTED:
        raise unclear
    taken = {*letters_in(node), *scope.indices, *scope.vocabulary.names, *scope.local.bare}
    index = Letter(node.span, Name(next((c for c in "kjimlrvw" if c not in taken), "kappa")))
    listed, rest = [scope.scalar(part) for part in before], [scope.scalar(part) for part in after]
    models = [(model, rest[: used + 1]) for used, model in enumerate(after[:3])] or [(before[-1], [])]
    fits = [fit for model, ending in models for fit in _fits(scope, index, model, listed, ending, is_sum)]
    if not (fit := _best(fits, k := symbol(str(index.name)))):
        raise unclear
    ends = (fit.start, fit.end)[:: fit.step]
    whole = scope.do(node, operations.iterated, sp.Sum if is_sum else sp.Product, fit.term, k, *ends)
    values = [*listed[: len(listed) - fit.before], whole, *rest[fit.after :]]
    return scope.do(node, operations.total if is_sum else operations.product, values)
