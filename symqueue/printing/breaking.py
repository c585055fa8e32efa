"""Breaking LaTeX into lines that fit between the margins."""

import re
from functools import lru_cache

import sympy as sp

from symqueue.basics.trees import larger_than
from symqueue.printing.expressions import in_reading_order, latex, ordered_terms

LINE_WIDTH = 76  # in widths of a digit; a 10 pt line of 6.5 in holds 93
_PIECE_WIDTH = LINE_WIDTH - 12
_TOKEN = re.compile(r"\\text\{[^{}]*\}|\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|\S")
_INVISIBLE = re.compile(r"\\(left|right|[bB]ig[lr]?|math\w+|operatorname|bar|hat|tilde|limits)$")
_WORD = re.compile(r"\\(exp|log|min|max|lim|det|(arc)?(sin|cos|tan)h?)$")


@lru_cache(maxsize=4096)
def width(source: str) -> float:
    """An estimate of the typeset width, on the generous side."""
    tokens = _TOKEN.findall(source)[::-1]

    def item() -> float:
        token = tokens.pop() if tokens else "}"
        if token == "{":
            return until("}")
        if token.startswith("\\begin"):
            return until("\\end")
        if token in ("\\frac", "\\binom"):
            return max(item(), item()) + 0.6
        if token in "_^":
            return 0.75 * item()
        if token.startswith("\\text{"):
            return 0.92 * (len(token) - 7)
        if _WORD.match(token):
            return float(len(token))
        if token in "+-=<>" or token in ("\\le", "\\ge", "\\ne", "\\quad", "\\sqrt", "\\sum"):
            return 2.7
        return 0.0 if _INVISIBLE.match(token) else 1.0 if token.isdigit() else 1.6 if token.isupper() else 1.3

    def until(closer: str) -> float:
        columns, at, cell = [0.0], 0, 0.0
        while tokens and not tokens[-1].startswith(closer):
            if tokens[-1] in ("&", "\\\\"):
                at, cell = at + 1 if tokens.pop() == "&" else 0, 2.0
                columns += [0.0] * (at == len(columns))
            else:
                cell += item()
                columns[at] = max(columns[at], cell)
        del tokens[-1:]
        return sum(columns)

    return until("\0")


def has_matrices_by_name(expression: sp.Basic) -> bool:
    """Such an expression is short in print, however many entries it carries."""
    return isinstance(expression, sp.Expr) and not expression.is_Matrix and expression.is_commutative is False


@lru_cache(maxsize=4096, typed=True)
def pieces(expression: sp.Basic) -> list[str]:
    """The LaTeX of an expression, cut where a line may break. The list is shared, so never change it."""
    is_short = has_matrices_by_name(expression) or not larger_than(expression, 600)
    if is_short and width(whole := latex(expression)) <= _PIECE_WIDTH:
        return [whole]
    if isinstance(expression, sp.MatrixBase):
        rows = [_joined([pieces(e) for e in row], ",") for row in expression.tolist()]
        return _fenced(_joined(rows, ";"))
    if expression.is_Add:
        found: list[str] = []
        for term in ordered_terms(expression):
            negative = term.as_coeff_Mul()[0] < 0
            body = _factor(-term) if negative and (-term).is_Add else pieces(-term if negative else term)
            found += [("- " if negative else "+ " if found else "") + body[0], *body[1:]]
        return found
    if expression.is_Integer:
        return re.findall(r"-?\d{1,40}", latex(expression))
    if expression.is_Mul or expression.is_Rational or expression.is_Pow:
        return _quotient(expression)
    if isinstance(expression, sp.Piecewise):
        return [_cases(expression)]
    if expression.is_Function and expression.args and all(isinstance(a, sp.Expr) for a in expression.args):
        head = latex(expression.func(*sp.symbols(f"x:{len(expression.args)}")))
        head = r"\exp" if isinstance(expression, sp.exp) else head.split("\\left")[0]
        head = head or r"\operatorname{abs}"
        inside = _fenced(_joined([pieces(a) for a in expression.args], ","))
        return [head + inside[0], *inside[1:]]
    return [latex(expression)]


def _cases(expression: sp.Piecewise) -> str:
    """One column, in which each value takes the lines that it needs and is followed by its condition."""
    cases = []
    for value, test in expression.args:
        condition = r"\text{otherwise}" if test is sp.true else rf"\text{{for }} {latex(test)}"
        lines = filled([pieces(value), [rf"\quad {condition}"]], _PIECE_WIDTH)
        cases.append(r" \\ \qquad ".join(rf"\displaystyle {line}" for line in lines))
    return r"\begin{cases} " + r" \\[2ex] ".join(cases) + r" \end{cases}"


def _quotient(expression: sp.Expr) -> list[str]:
    coefficient, rest = expression.as_coeff_Mul()
    above, below = [sp.Integer(abs(coefficient.p))], [sp.Integer(coefficient.q)]
    for factor in in_reading_order(rest).args if rest.is_Mul else [rest]:
        if factor.is_Pow and factor.is_commutative is not False and factor.exp.is_Rational and factor.exp < 0:
            below.append(1 / factor)
        else:
            above.append(factor)
    above, below = [f for f in above if f != 1], [f for f in below if f != 1]
    found = [piece for factor in above for piece in _factor(factor)] or ["1"]
    if below:
        divisor = [piece for factor in below for piece in _factor(factor)]
        divisor = _fenced(divisor) if len(below) > 1 else divisor
        found += [r"\Big/ " + divisor[0], *divisor[1:]]
    return ["- " * bool(coefficient < 0) + found[0], *found[1:]]


def _factor(factor: sp.Expr) -> list[str]:
    if factor.is_Pow and (
        factor.is_commutative is not False and larger_than(factor, 600) or width(latex(factor)) > _PIECE_WIDTH
    ):
        base = _fenced(pieces(factor.base))
        return [*base[:-1], f"{base[-1]}^{{{latex(factor.exp)}}}"]
    return _fenced(pieces(factor)) if factor.is_Add else pieces(factor)


def _fenced(inside: list[str]) -> list[str]:
    found = [r"\Bigl(" + inside[0], *inside[1:]]
    return [*found[:-1], found[-1] + r"\Bigr)"]


def _joined(groups: list[list[str]], separator: str) -> list[str]:
    ended = [[*group[:-1], group[-1] + separator + r"\;"] for group in groups[:-1]]
    return [piece for group in (*ended, groups[-1]) for piece in group]


def filled(groups: list[list[str]], room: float = LINE_WIDTH) -> list[str]:
    """The pieces, gathered into lines.

    A group that would be cut starts a line, and a full stop never does.
    """
    lines, used = [""], 0.0
    for group in groups:
        sizes = list(map(width, group))
        is_formula = not group[0].startswith("\\text")
        for k, (piece, size) in enumerate(zip(group, sizes, strict=True)):
            wanted = sum(sizes) if is_formula and k == 0 and used > room / 2 else size
            if used and used + wanted > room and not re.match(r"\\text\{[.,:]", piece):
                lines.append("{}" if piece[0] in "+-=" else "")
                used = 4.0
            lines[-1] += piece + " "
            used += size
    return [line.strip() for line in lines]
