"""Quantities that have no value of their own: expectations, probabilities, sums over sets, and words.

Two of them are equal if they are written alike. They may be related in other ways too, as P(X > t) and
P(X <= t) are, so no counterexample may give them values at will.
"""

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.core.symbol import Str

from symqueue.basics.by_cases import ByCases
from symqueue.basics.symbols import symbol
from symqueue.basics.trees import larger_than
from symqueue.printing.lines import escaped

_LARGEST_EXPANDED = 200
_HIGHEST_EXPANDED_POWER = 8


class Unknown(sp.Function):
    is_real = True
    is_number = False

    def written(self, printer: Any, is_latex: bool) -> str:
        raise NotImplementedError

    def _sympystr(self, printer: Any) -> str:
        return self.written(printer, False)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return self.written(printer, True) if exp is None else f"{{{self.written(printer, True)}}}^{{{exp}}}"

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr | None:
        return None if x in self.free_symbols else sp.S.Zero

    def _eval_evalf(self, precision: int) -> None:
        return None


def _listed(printer: Any, parts: Any) -> str:
    return ", ".join(printer.doprint(part) for part in parts)


def _bracketed(inside: str, pair: str, is_latex: bool) -> str:
    return f"\\left{pair[0]}{inside}\\right{pair[1]}" if is_latex else pair[0] + inside + pair[1]


class Hidden(Unknown):
    """A letter that is no free symbol, so that nothing is substituted for it.

    Its arguments are its name, as a `Str` or a `Subscripted`, and then those of a call such as N(t).
    """

    @classmethod
    def eval(cls, name: sp.Basic, *arguments: sp.Basic) -> sp.Expr | None:
        return cls(Str(name.name), *arguments) if name.is_Symbol else None

    def written(self, printer: Any, is_latex: bool) -> str:
        name, *arguments = self.args
        head = _listed(printer, [symbol(name.name) if isinstance(name, Str) else name])
        return head + (_bracketed(_listed(printer, arguments), "()", is_latex) if arguments else "")


class Random(Hidden):
    """A random variable inside an expectation or a probability."""


class Running(Hidden):
    """An index inside a `SetSum`."""


class Opaque(Unknown):
    """A value known only by its text. Its arguments are that text, and the value of each letter in it."""

    def written(self, printer: Any, is_latex: bool) -> str:
        text, *values = self.args
        shown = f"\\text{{``{escaped(text.name)}''}}" if is_latex else f'"{text.name}"'
        is_as_written = all(v.is_Symbol or isinstance(v, Hidden) for v in values)
        return shown if is_as_written else shown + _bracketed(_listed(printer, values), "()", is_latex)


def is_random(part: sp.Basic) -> bool:
    if isinstance(part, Expectation | Probability):  # only a condition that is no event leaves it random
        return any(not given.is_Relational for given in part.args[1])
    return isinstance(part, Random | Opaque) or any(map(is_random, part.args))


def _multiplied_out(body: sp.Expr, varies: Callable[[sp.Basic], bool]) -> list[sp.Expr]:
    """Terms that sum to the body. Only sums that vary are opened, and only while that stays short."""
    if not varies(body) or larger_than(body, _LARGEST_EXPANDED):
        return list(sp.Add.make_args(body)) if varies(body) else [body]
    if body.is_Add:
        return [term for part in body.args for term in _multiplied_out(part, varies)]
    is_power = (
        body.is_Pow and body.exp.is_Integer and 1 < body.exp <= _HIGHEST_EXPANDED_POWER and body.base.is_Add
    )
    terms = [sp.S.One]
    for factor in [body.base] * int(body.exp) if is_power else body.args if body.is_Mul else ():
        parts = _multiplied_out(factor, varies)
        if len(terms) * len(parts) > _LARGEST_EXPANDED:
            return [body]
        terms = [a * b for a in terms for b in parts]
    return terms if is_power or body.is_Mul else [body]


def _linear(
    body: sp.Expr, varies: Callable[[sp.Basic], bool], apply: Callable[[sp.Expr], sp.Expr]
) -> sp.Expr | None:
    """A linear operator on the body, or None if the body is one term with no constant factor."""
    split = []
    for term in _multiplied_out(body, varies):
        factors = sp.sift(sp.Mul.make_args(term), varies)
        split.append((sp.Mul(*factors[False]), sp.Mul(*factors[True])))
    if len(split) == 1 and split[0][0] == 1:
        return None
    return sp.Add(*(constant * apply(rest) for constant, rest in split))


def _event(printer: Any, event: sp.Basic, is_latex: bool) -> str:
    if isinstance(event, sp.And):
        return ", ".join(_event(printer, part, is_latex) for part in sp.ordered(event.args))
    if is_latex or not event.is_Relational:
        return _listed(printer, [event])
    return f" {event.rel_op.replace('==', '=')} ".join(_listed(printer, [side]) for side in event.args)


def _standard(event: sp.Basic) -> sp.Basic:
    """One spelling for an event: what is random stands on the left of each relation, and the rest right."""
    if isinstance(event, sp.And | sp.Tuple):
        return event.func(*sp.ordered(map(_standard, event.args)))
    if not event.is_Relational or not is_random(event) or event.has(sp.oo, -sp.oo):
        return event
    terms = sp.sift(sp.Add.make_args(event.lhs - event.rhs), is_random)
    left, right = sp.Add(*terms[True]), -sp.Add(*terms[False])
    return event.reversed.func(-left, -right) if left.could_extract_minus_sign() else event.func(left, right)


class _Conditional(Unknown):
    """Its arguments are its subject, a `Tuple` of what is given, and a `Tuple` of its subscripts."""

    letter, pair = "", ""

    @property
    def is_qualified(self) -> bool:
        return bool(self.args[1] or self.args[2])

    def written(self, printer: Any, is_latex: bool) -> str:
        subject, given, labels = self.args
        head = f"\\mathbb{{{self.letter}}}" if is_latex else self.letter
        inside = _event(printer, subject, is_latex)
        if given:
            inside += (r" \mid " if is_latex else " | ") + ", ".join(
                _event(printer, g, is_latex) for g in given
            )
        script = f"_{{{_listed(printer, labels)}}}" if labels else ""
        return head + script + _bracketed(inside, self.pair, is_latex)


class Probability(_Conditional):
    letter, pair = "P", "()"

    @classmethod
    def eval(cls, event: sp.Basic, given: sp.Tuple, labels: sp.Tuple) -> sp.Expr | None:
        if event is sp.true or event is sp.false:
            return sp.Integer(event is sp.true)
        return cls(_standard(event), _standard(given), labels, evaluate=False)

    def by_definition(self) -> sp.Expr:
        """In terms of probabilities with nothing given, and with one of each two complements."""
        event, given, labels = self.args
        if given and all(part.is_Relational for part in given):
            both, condition = (Probability(sp.And(*e), sp.Tuple(), labels) for e in ((event, *given), given))
            return both / condition if condition != 0 else self
        if event.is_Relational and event.rel_op in (">", ">=", "!="):
            return 1 - Probability(event.negated, given, labels)
        return self


class Expectation(_Conditional):
    """It is linear as it is built, so its subject is a product of random factors."""

    letter, pair = "E", "[]"

    @classmethod
    def eval(cls, body: sp.Expr, given: sp.Tuple, labels: sp.Tuple) -> sp.Expr | None:
        if not is_random(body):
            return body
        if isinstance(body, ByCases) and body == ByCases.indicator(body.args[1]):
            return Probability(body.args[1], given, labels)
        if isinstance(body, sp.Sum) and not any(is_random(x) or x.has(sp.oo) for x in body.limits):
            return sp.Sum(cls(body.function, given, labels), *body.limits)
        value = _linear(body, is_random, lambda rest: cls(rest, given, labels))
        return cls(body, _standard(given), labels, evaluate=False) if value is None else value

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr | None:
        body, given, labels = self.args
        if (
            given.has(x)
            or labels.has(x)
            or any(
                part.has(x)
                for part in body.atoms(ByCases, Unknown, sp.Max, sp.Min, sp.Abs, sp.floor, sp.ceiling)
            )
        ):
            return None
        return Expectation(body.diff(x), given, labels)


class SetSum(Unknown):
    """Its arguments are its term, its range as an `Opaque`, and a `Tuple` of its `Running` indices."""

    @classmethod
    def eval(cls, body: sp.Expr, over: sp.Expr, indices: sp.Tuple) -> sp.Expr | None:
        if body == 0:
            return body
        return _linear(body, lambda part: bool(part.has(*indices)), lambda rest: cls(rest, over, indices))

    def written(self, printer: Any, is_latex: bool) -> str:
        body, over = (_listed(printer, [part]) for part in self.args[:2])
        return (f"\\sum_{{{over}}} " if is_latex else f"sum[{over}]") + _bracketed(body, "()", is_latex)
