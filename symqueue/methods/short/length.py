"""How long an expression is in print, and the expressions that a formula prints."""

from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from symqueue.basics.trees import entries, expressions
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.solvers.roots import Root

LETTER = 10  # a symbol or a number; the unit leaves room to break ties
BRACKET = 6
LINE = 2 * LETTER  # a definition's name, and the trouble of looking it up


@lru_cache(maxsize=20_000)
def length(node: sp.Basic, is_stacked: bool = False) -> int:
    """Symbols and numbers count, and sums a little. A fraction within a fraction counts more."""
    if node.is_Rational:
        return max(LETTER, number_length(node.p, node.q) + (LETTER if abs(node.p) == 1 else 0))
    if not node.args:
        return LETTER
    if node.is_Mul or node.is_Pow and node.exp.is_Rational:
        number, rest = node.as_coeff_Mul(rational=True)
        factors = sp.Mul.make_args(rest)
        powers = [(f.base, f.exp.p / f.exp.q) if f.is_Pow and f.exp.is_Rational else (f, 1) for f in factors]
        is_fraction = any(k < 0 for _, k in powers)
        total = number_length(number.p, number.q) + (1 if number.p < 0 and is_fraction else 0)
        total += LETTER * sum(abs(k) not in (1, 0.5) for _, k in powers)
        total += LETTER if abs(number.p) == 1 and all(k < 0 for _, k in powers) else 0
        total += LINE * sum(k < 0 and base.is_Add and -1 in base.args for base, k in powers)  # r - 1
        total += sum(length(base, is_stacked or is_fraction) for base, _ in powers)
        return total + total // 2 if is_fraction and is_stacked else total
    own = BRACKET if node.is_Add else LETTER if node.is_Function else 0
    return own + sum(length(part, is_stacked) for part in node.args)


def number_length(above: int, below: int) -> int:
    """Of a coefficient, in which a 1 is not printed. A long number counts as several symbols."""
    return sum(LETTER * (1 + int(n).bit_length() // 8) for n in (abs(above), below) if n != 1)


def printed_length(expression: sp.Basic, definitions: Iterable[Definition]) -> int:
    parts = entries(expression)
    return sum(map(length, parts)) + sum(LINE + sum(map(length, printed_parts(d))) for d in definitions)


def printed_parts(definition: Definition) -> list[sp.Basic]:
    if isinstance(definition, Explicit):
        return [definition.value]
    return [definition.equation] if isinstance(definition, Root) else list(expressions(definition))
