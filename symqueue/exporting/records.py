"""Frozen records and SymPy expressions as JSON values, and back. Reading builds data and runs nothing.

A value is a JSON scalar, or ``[k]`` for node k of a table. A node is ``[kind, ...]``, and names only
earlier nodes, so that a shared part is stored once.
"""

import dataclasses
import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.functions.special.hyper import TupleArg

from symqueue.basics.errors import InputError, SymqueueError, clip
from symqueue.printing.lines import Verbatim

_CONSTANTS = {
    "oo": sp.oo, "-oo": -sp.oo, "E": sp.E, "pi": sp.pi, "I": sp.I, "true": sp.true, "false": sp.false,
}  # fmt: skip
_UNEVALUATED = [
    sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.sinh,
    sp.cosh, sp.tanh, sp.gamma, sp.factorial, sp.binomial, sp.RisingFactorial, sp.FallingFactorial, sp.Abs,
    sp.sign, sp.re, sp.besseli,
    sp.im, sp.Max, sp.Min, sp.floor, sp.ceiling, sp.Mod, sp.Heaviside, sp.DiracDelta, sp.LambertW, sp.hyper,
    sp.lowergamma, sp.uppergamma, sp.Piecewise, sp.Derivative, sp.Equality, sp.Unequality, sp.StrictLessThan,
    sp.StrictGreaterThan, sp.LessThan, sp.GreaterThan,
]  # fmt: skip
_PLAIN = [
    sp.Tuple, TupleArg, ExprCondPair, sp.Sum, sp.Product, sp.Integral, sp.Subs, sp.Limit, sp.Lambda,
    sp.UnevaluatedExpr, sp.And, sp.Or, sp.Not, sp.KroneckerDelta,
]  # fmt: skip
_OF_SYMPY = {kind.__name__: kind for kind in (*_UNEVALUATED, *_PLAIN)}
# Our own LaTeX uses no command that reads a file, defines a macro or changes a character's meaning.
_UNSAFE_LATEX = re.compile(
    r"\^\^|\\(input|include\w*|open(in|out)|read\w*|write\w*|immediate|[egx]?def|let|\w*command|csname|catcode"
    r"|makeatletter|special|usepackage|href|url|html\w*|directlua|expandafter|scantokens|verb\w*)(?![A-Za-z])"
)


class Writer:
    def __init__(self) -> None:
        self.nodes: list[list[Any]] = []
        self._places: dict[tuple[type, Any], int] = {}

    def value(self, thing: Any) -> Any:
        if thing is None or isinstance(thing, bool | int | str):
            return thing
        # A tuple is found by its parts' places, since 1 and SymPy's 1 are equal and must both come back.
        key = (type(thing), thing) if isinstance(thing, sp.Basic) else None
        if key not in self._places:
            node = self._node(thing)
            key = key or (list, repr(node))
            if key not in self._places:
                self._places[key] = len(self.nodes)
                self.nodes.append(node)
        return [self._places[key]]

    def _node(self, thing: Any) -> list[Any]:
        if isinstance(thing, tuple):
            return ["tuple", *map(self.value, thing)]
        if isinstance(thing, type) and issubclass(thing, SymqueueError):
            return ["error", thing.__name__]
        if isinstance(thing, sp.Basic):
            return self._expression(thing)
        if dataclasses.is_dataclass(thing):
            fields = {f.name: self.value(getattr(thing, f.name)) for f in dataclasses.fields(thing)}
            return ["record", type(thing).__name__, fields]
        raise InputError(f"this formula holds a {type(thing).__name__}, which cannot be saved")

    def _expression(self, node: sp.Basic) -> list[Any]:
        if names := [name for name, constant in _CONSTANTS.items() if node is constant]:
            return ["constant", names[0]]
        if node.is_Rational:
            return ["rational", f"{node.p:x}", f"{node.q:x}"]
        if node.is_Symbol:
            kept = {k: v for k, v in sorted(node._assumptions_orig.items()) if k != "commutative"}
            if not node.is_Dummy:
                return ["symbol", node.name, kept]
            # Those with the index 0 are known by name throughout the package, and must come back the same.
            return ["dummy", node.name, kept, len(self.nodes) if node.dummy_index else None]
        if isinstance(node, Str):
            return ["name", node.name]
        if isinstance(node, sp.MatrixBase):
            return ["matrix", node.rows, node.cols, *map(self.value, node)]
        if isinstance(node, AppliedUndef):
            return ["call", node.name, *map(self.value, node.args)]
        if type(node) not in (*_UNEVALUATED, *_PLAIN) and not type(node).__module__.startswith("symqueue."):
            raise InputError(f"this formula holds {clip(node)}, which cannot be saved")
        return ["expression", type(node).__name__, *map(self.value, node.args)]


class Reader:
    """`readers_of` gives the only classes and migrations of ours that a name in a file may stand for."""

    def __init__(self, readers_of: Callable[[str], list[Any]]) -> None:
        self.nodes: list[Any] = []
        self._readers_of = cache(readers_of)

    def value(self, raw: Any) -> Any:
        if raw is None or isinstance(raw, bool | int | str):
            return raw
        (place,) = raw
        if place < 0:
            raise IndexError(place)
        return self.nodes[place]

    def add(self, node: list[Any]) -> None:
        self.nodes.append(self._built(node))

    def _built(self, node: list[Any]) -> Any:
        match node:
            case ["tuple", *parts]:
                return tuple(map(self.value, parts))
            case ["error", name]:
                return self._class(name, SymqueueError)
            case ["constant", name]:
                return _CONSTANTS[name]
            case ["rational", above, below]:
                return sp.Rational(int(above, 16), int(below, 16))
            case ["symbol", name, assumptions]:
                return sp.Symbol(_name(name), **assumptions)
            case ["dummy", name, assumptions, place]:
                return sp.Dummy(_name(name), dummy_index=0 if place is None else None, **assumptions)
            case ["name", name]:
                return Str(_name(name))
            case ["matrix", int(rows), int(columns), *parts]:
                return sp.ImmutableMatrix(rows, columns, self._parts(parts))
            case ["call", name, *parts]:
                return sp.Function(_name(name))(*self._parts(parts))
            case ["expression", name, *parts]:
                kind = _OF_SYMPY.get(name) or self._class(name, sp.Basic)
                is_lazy = kind in _UNEVALUATED or issubclass(kind, sp.Function)
                return kind(*self._parts(parts), evaluate=False) if is_lazy else kind(*self._parts(parts))
            case ["record", name, dict(fields)]:
                return self._record(name, fields)
        raise ValueError(f"no value has the form {clip(node)}")

    def _parts(self, raw: Iterable[Any]) -> list[sp.Basic]:
        """SymPy would parse a string, so none may reach it."""
        parts = list(map(self.value, raw))
        if not all(isinstance(part, sp.Basic) for part in parts):
            raise TypeError("a part of an expression is no expression")
        return parts

    def _class(self, name: str, base: type) -> Any:
        for kind in self._readers_of(name):
            if isinstance(kind, type) and issubclass(kind, base):
                return kind
        raise KeyError(name)

    def _record(self, name: str, fields: Mapping[str, Any]) -> Any:
        kind = next((kind for kind in self._readers_of(name) if reads(kind, fields)), None)
        if kind is None:
            raise KeyError(name)
        declared = _declared(kind)
        values = {key: default for key, (_, default) in declared.items()}  # for a file from before a field
        values |= {key: _of_its_type(self.value(raw), declared[key][0]) for key, raw in fields.items()}
        if isinstance(kind, type):
            record: Any = object.__new__(kind)
            vars(record).update(values)
        else:
            record = kind(**values)
        if isinstance(record, Verbatim) and _UNSAFE_LATEX.search(record.latex):
            raise ValueError("its LaTeX holds a command that is not mathematics")
        return record


def reads(kind: Any, fields: Collection[str]) -> bool:
    """Whether `kind` is a record's class, or a migration, that takes these fields and needs no other."""
    if not (dataclasses.is_dataclass(kind) or inspect.isfunction(kind)):
        return False
    declared = _declared(kind)
    needed = {key for key, (_, default) in declared.items() if default is dataclasses.MISSING}
    return needed <= set(fields) <= declared.keys()


def _declared(kind: Any) -> dict[str, tuple[str, Any]]:
    """The annotation and the default of each field of a class, or of each parameter of a migration."""
    if dataclasses.is_dataclass(kind):
        return {f.name: (str(f.type), f.default) for f in dataclasses.fields(kind)}
    return {
        key: (str(p.annotation), dataclasses.MISSING if p.default is p.empty else p.default)
        for key, p in inspect.signature(kind).parameters.items()
    }


def _name(raw: Any) -> str:
    if not re.fullmatch(r"[\w+#-]{1,300}", raw, re.ASCII):
        raise ValueError(f"{clip(repr(raw))} is no name")
    return str(raw)


def _of_its_type(value: Any, annotation: str) -> Any:
    """Text may stand only where a record holds words. Anywhere else SymPy might later parse it."""

    def holds_text(thing: Any) -> bool:
        return isinstance(thing, str) or (isinstance(thing, tuple) and any(map(holds_text, thing)))

    if not re.search(r"\b(str|Literal|Words|Line|Part)\b", annotation) and holds_text(value):
        raise TypeError("text stands where an expression must")
    return value
