"""Printers for single expressions. They leave SymPy's own printers as they are."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import flint
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.printer import Printer
from sympy.printing.str import StrPrinter

from symqueue.arithmetic.unevaluated import product_as_given
from symqueue.basics.letters import BRACKETED, GREEK, LABELLED, LETTER_COMMANDS, Name
from symqueue.basics.operation_names import operation_latex, operation_text
from symqueue.basics.progress import pulse
from symqueue.basics.symbols import canonical, name_of, natural_order

_MOST_SORTED_TERMS = 300
_MOST_REMEMBERED = 50_000
_SIGNS_IN_SCRIPTS = {"ast": "*", "infty": r"\infty"}
_COMBINING = {"bar": "\u0304", "hat": "\u0302", "tilde": "\u0303"}
_printed: dict[tuple[str, sp.Basic], str] = {}  # formulas and their steps share most of their parts


def _integrals_of_numbers(expr: sp.Basic) -> list[sp.Integral]:
    """SymPy would compute them to sort a sum, which can take minutes."""
    return [x for x in expr.atoms(sp.Integral) if x.is_number] if expr.has(sp.Integral) else []


def ordered_terms(total: sp.Expr) -> list[sp.Expr]:
    """The terms as an author orders them: a positive one first, so 1 - ρ and μ - λ."""
    is_slow = len(total.args) > _MOST_SORTED_TERMS or _integrals_of_numbers(total)
    terms = list(total.args) if is_slow else total.as_ordered_terms()
    if 2 < len(terms) <= _MOST_SORTED_TERMS and (by_power := _by_falling_powers(terms)):
        return by_power
    if terms[-1] == 1 and all(t.as_coeff_Mul()[0] < 0 for t in terms[:-1]):
        return [terms[-1], *terms[:-1]]
    first = next((i for i, term in enumerate(terms) if term.as_coeff_Mul()[0] > 0), 0)
    return [terms[first], *terms[:first], *terms[first + 1 :]]


def _by_falling_powers(terms: list[sp.Expr]) -> list[sp.Expr] | None:
    """The terms in order, if they are those of a polynomial collected in one variable."""
    factors = [term.as_powers_dict() for term in terms]
    for x in dict.fromkeys(x for own in factors for x, k in own.items() if x.is_Symbol and k != 1):
        by_power = {sp.S(own.get(x, 0)): term for own, term in zip(factors, terms, strict=True)}
        is_collected = len(by_power) == len(terms) and all(k.is_Integer and k >= 0 for k in by_power)
        if is_collected and not any((term / x**k).has(x) for k, term in by_power.items()):
            return [by_power[k] for k in sorted(by_power, reverse=True)]
    return None


def in_reading_order(product: sp.Mul) -> sp.Mul:
    """Numbers, Greek letters, Latin letters, brackets, and then functions."""

    def rank(factor: sp.Expr) -> tuple[int, Any]:
        base = factor.base if factor.is_Pow else factor
        if factor.is_commutative is False:
            return 5, 0
        if base.is_Symbol:
            return (1 if Name.of(name_of(base)).base in LETTER_COMMANDS else 2), natural_order(base)
        return (0 if factor.is_Number else 3 if base.is_Add or base.is_number else 4), len(base.args)

    return product_as_given(sorted(product.args, key=rank))


def _digits(number: int) -> str:
    return str(flint.fmpz(number))  # Python refuses to print very long integers


def latex_name(text: str, subscripts: list[str] | None = None) -> str:
    if spelling := operation_latex(text):
        return spelling
    name = Name.of(text)
    if subscripts is None:
        subscripts = [
            f"\\{s}" if s in LETTER_COMMANDS else _SIGNS_IN_SCRIPTS.get(s, s) for s in name.subscripts
        ]
    if name.base in LETTER_COMMANDS:
        body = f"\\{name.base}"
    elif len(name.base) == 1 and text != "e":  # a bare e under a power would read back as Euler's number
        body = name.base
    elif name.subscripts and all(s.isalpha() and len(s) > 2 for s in name.subscripts):
        body, subscripts = "\\mathit{" + "\\_".join([name.base, *name.subscripts]) + "}", []
    else:
        body = f"\\mathit{{{name.base}}}"
    for accent in name.accents:
        body = f"\\{accent}{{{body}}}"
    lower, upper = _scripts(subscripts)
    marks = "'" * name.marks.count("prime") + ("^{*}" if "star" in name.marks else "")
    return f"{{{body}{lower}{marks}}}{upper}" if marks and upper else body + lower + marks + upper


def _scripts(parts: list[str]) -> tuple[str, str]:
    """The subscript and the label of a name, as LaTeX."""
    cut = parts.index(LABELLED) if LABELLED in parts else len(parts)
    lower, upper = ",".join(parts[:cut]), ",".join(parts[cut + 1 :])
    if lower.startswith(f"{BRACKETED},"):
        lower = f"({lower.partition(',')[2]})"
    return lower and f"_{{{lower}}}", upper and f"^{{({upper})}}"


class _Printer(Printer):
    """What text and LaTeX share. Plain π, e and i are symbols here, so the constants are spelled out."""

    constants: dict[sp.Basic, str]
    style: str

    def doprint(self, expr: Any) -> str:
        """With one end hidden in a symbol, such an integral is no number to SymPy."""
        hidden = {}
        for whole in _integrals_of_numbers(expr) if isinstance(expr, sp.Basic) else ():
            *inner, (x, first, last) = whole.limits
            self.constants = {**self.constants, (end := sp.Dummy()): self._print(first)}
            hidden[whole] = sp.Integral(whole.function, *inner, (x, end, last))
        return super().doprint(expr.xreplace(hidden) if hidden else expr)

    def _print(self, expr: Any, **options: Any) -> str:
        pulse()
        if options or not isinstance(expr, sp.Basic) or isinstance(expr, sp.Float | sp.MatrixBase):
            return super()._print(_primed(expr), **options)  # these depend on where they stand
        if (found := self.constants.get(expr) or _printed.get((self.style, expr))) is None:
            if len(_printed) > _MOST_REMEMBERED:
                _printed.clear()
            found = _printed[self.style, expr] = super()._print(_primed(expr))
        return found

    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return ordered_terms(expr)

    def _listed(self, parts: Iterable[sp.Basic]) -> str:
        return ", ".join(map(self._print, parts))

    def _factor(self, expr: sp.Expr) -> str:
        return self.parenthesize(expr, PRECEDENCE["Mul"], strict=True)

    def _matrix_product(self, product: sp.Mul, sign: str) -> str:
        """The scalars, and then the matrices in their order, an inverse among them."""
        scalars, matrices = product.args_cnc()
        return sign.join(self._factor(x) for x in (sp.Mul(*scalars), *matrices) if x != 1)

    def _approach(self, limit: sp.Limit, arrow: str, raised: str) -> str:
        _, variable, point, side = limit.args
        mark = "" if str(side) == "+-" or point.is_infinite else f"{raised}{side}"
        return f"{self._print(variable)} {arrow} {self._print(point)}{mark}"

    def _print_Juxtaposed(self, expr: sp.Expr, exp: str | None = None) -> str:
        return "".join(map(str, expr.args))


class _Latex(_Printer, LatexPrinter):
    constants = {sp.pi: r"\mathrm{\pi}", sp.E: r"\exp(1)", sp.I: r"\mathrm{i}"}
    style = "latex"

    def _call(self, head: str, arguments: Iterable[sp.Basic], exp: str | None = None) -> str:
        call = f"{head}\\left({self._listed(arguments)}\\right)"
        return call if exp is None else f"{{{call}}}^{{{exp}}}"

    def _print_Mul(self, expr: sp.Expr) -> str:
        if not expr.is_Mul:  # SymPy sends negative powers here too
            return super()._print_Mul(expr)
        coefficient, rest = expr.as_coeff_Mul()
        if coefficient > 0 and expr.is_commutative is False:
            return self._matrix_product(expr, " ")
        if coefficient < 0:  # SymPy would put the factors back in its own order
            size = rest if coefficient == -1 else product_as_given((-coefficient, *sp.Mul.make_args(rest)))
            return "- " + self._factor(size)
        return super()._print_Mul(in_reading_order(expr))

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        is_direction = expr.name in ("+", "-", "+-")  # of a limit
        return expr.name if is_direction else latex_name(name_of(expr))

    _print_Dummy = _print_MatrixSymbol = _print_Symbol

    def _print_Pow(self, expr: sp.Pow) -> str:
        if expr.is_commutative is False:
            return f"{{{self.parenthesize(expr.base, PRECEDENCE['Pow'])}}}^{{{self._print(expr.exp)}}}"
        name = Name.of(name_of(expr.base)) if expr.base.is_Symbol else None
        marked = name and (name.marks or LABELLED in name.subscripts)
        if marked and not (expr.exp.is_Rational and (expr.exp < 0 or expr.exp.p == 1)):
            return f"{{{self._print(expr.base)}}}^{{{self._print(expr.exp)}}}"
        degree = expr.exp.q if expr.exp.is_Rational and abs(expr.exp.p) == 1 else 1
        if degree > 1 and degree % 2 and not expr.base.is_nonnegative:  # a radical would mean the real root
            return f"\\left({self._print(expr.base)}\\right)^{{{self._print(expr.exp)}}}"
        return super()._print_Pow(expr)

    def _print_Rational(self, expr: sp.Rational) -> str:
        if expr.q == 1:
            return _digits(expr.p)
        return f"{'- ' * (expr.p < 0)}\\frac{{{_digits(abs(expr.p))}}}{{{_digits(expr.q)}}}"

    def _print_RisingFactorial(self, expr: sp.Expr, exp: str | None = None) -> str:
        start, count = map(self._print, expr.args)
        return f"\\left({start}\\right)_{{{count}}}" + (f"^{{{exp}}}" if exp else "")

    def _print_hyper(self, expr: sp.hyper, exp: str | None = None) -> str:
        parts = map(self._listed, (expr.ap, expr.bq, [expr.argument]))
        call = f"{{}}_{{{len(expr.ap)}}}F_{{{len(expr.bq)}}}\\left({'; '.join(parts)}\\right)"
        return f"{call}^{{{exp}}}" if exp else call

    def _print_Function(self, expr: sp.Expr, exp: str | None = None) -> str:
        name = type(expr).__name__
        if isinstance(expr, AppliedUndef):
            head = latex_name(canonical(name))
        elif name in ("asin", "acos", "atan"):
            head = f"\\arc{name[1:]}"
        else:
            known = name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "log")
            head = f"\\{name}" if known else f"\\operatorname{{{name}}}"
        return self._call(head, getattr(expr, "pargs", expr.args), exp)

    _print_log = _print_re = _print_Heaviside = _print_DiracDelta = _print_Function

    def _print_Subscripted(self, expr: sp.Expr, exp: str | None = None) -> str:
        parts = [str(a) if isinstance(a, Str) else self._print(a) for a in expr.args[1:]]
        name = latex_name(str(expr.args[0]), parts)
        return name if exp is None else f"{{{name}}}^{{{exp}}}" if "^" in name else f"{name}^{{{exp}}}"

    def _print_SubscriptedCall(self, expr: sp.Expr, exp: str | None = None) -> str:
        return self._call(self._print(expr.args[0]), expr.args[1:], exp)

    def _print_And(self, expr: sp.And) -> str:
        """A wedge would read back as a minimum."""
        return self._print_LogOp(list(sp.ordered(expr.args)), r"\text{ and }")

    def _print_ExpBase(self, expr: sp.exp, exp: str | None = None) -> str:
        is_tall = expr.has(sp.Integral)  # as a superscript it would be too small to read
        return self._call(r"\exp", expr.args, exp) if is_tall else super()._print_ExpBase(expr, exp)

    def _print_Limit(self, expr: sp.Limit) -> str:
        approach = self._approach(expr, r"\to", "^")
        return f"\\lim_{{{approach}}} {self._factor(expr.args[0])}"

    def _print_Determinant(self, expr: sp.Expr) -> str:
        return self._call(r"\det", expr.args)


def _primed(expr: Any) -> Any:
    """A derivative of a function of one variable, as h'(x). Anything else stays as it is."""
    slope = expr.expr if isinstance(expr, sp.Subs) else expr
    is_slope = isinstance(slope, sp.Derivative) and isinstance(slope.expr, AppliedUndef)
    if not is_slope or slope.expr.args != (slope.variables[0],):
        return expr
    at = expr.point[0] if isinstance(expr, sp.Subs) else slope.variables[0]
    return sp.Function(type(slope.expr).__name__ + "_prime" * slope.derivative_count)(at)


class _Text(_Printer, StrPrinter):
    def __init__(self, unicode: bool) -> None:
        super().__init__({"order": "none"})
        self.unicode, self.style = unicode, "unicode" if unicode else "ascii"
        self.constants = {
            sp.E: "exp(1)",
            sp.pi: "acos(-1)",
            sp.I: "sqrt(-1)",
            sp.oo: "∞" if unicode else "oo",
        }

    def _print_Mul(self, expr: sp.Mul) -> str:
        coefficient, rest = expr.as_coeff_Mul()
        if expr.is_commutative is False:
            return self._matrix_product(expr, "*") if coefficient > 0 else f"-{self._factor(-expr)}"
        if coefficient == -1:
            return f"-{self._factor(rest)}"
        size = product_as_given((-coefficient, *sp.Mul.make_args(rest))) if coefficient < 0 else expr
        return "-" * bool(coefficient < 0) + super()._print_Mul(in_reading_order(size))

    def _name(self, text: str) -> str:
        if spelling := operation_text(text, self.unicode):
            return spelling
        name = Name.of(text)
        base = GREEK.get(name.base, name.base) if self.unicode else name.base
        if self.unicode and len(base) == 1 and len(name.accents) == 1 and name.accents[0] in _COMBINING:
            base, name = base + _COMBINING[name.accents[0]], replace(name, accents=())
        scripts = ""
        if any(s in (BRACKETED, LABELLED) or not s.isalnum() for s in name.subscripts):
            scripts, name = "".join(_scripts([*name.subscripts])), replace(name, subscripts=())
        parts = [base, *name.accents, *name.subscripts, *(m for m in name.marks if m != "prime")]
        return "_".join(parts) + "'" * name.marks.count("prime") + scripts

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self._name(name_of(expr))

    _print_Dummy = _print_MatrixSymbol = _print_Symbol

    def _print_Rational(self, expr: sp.Rational) -> str:
        return _digits(expr.p) + (f"/{_digits(expr.q)}" if expr.q != 1 else "")

    _print_Integer = _print_Rational

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        if expr.is_commutative is False:
            return f"{self.parenthesize(expr.base, PRECEDENCE['Pow'])}^{self._print(expr.exp)}"
        return super()._print_Pow(expr, rational)

    def _print_UnevaluatedExpr(self, expr: sp.Expr) -> str:
        return f"({self._print(expr.args[0])})"

    def _print_Function(self, expr: sp.Expr) -> str:
        name = type(expr).__name__
        own = {"RisingFactorial": "rising", "Determinant": "det"}.get(name, name.lower())
        head = self._name(canonical(name)) if isinstance(expr, AppliedUndef) else own
        return f"{head}({self._listed(expr.args)})"

    _print_Max = _print_Min = _print_RisingFactorial = _print_Determinant = _print_Function

    def _print_hyper(self, expr: sp.hyper) -> str:
        parts = map(self._listed, (expr.ap, expr.bq, [expr.argument]))
        return f"{len(expr.ap)}F{len(expr.bq)}({'; '.join(parts)})"

    def _print_Subscripted(self, expr: sp.Expr) -> str:
        return self._name(str(expr.args[0])) + "".join(_scripts([self._print(a) for a in expr.args[1:]]))

    def _print_Subs(self, expr: sp.Subs) -> str:
        at = ", ".join(f"{self._print(x)} = {self._print(p)}" for x, p in zip(*expr.args[1:], strict=True))
        return f"at[{at}]({self._print(expr.expr)})"

    def _print_SubscriptedCall(self, expr: sp.Expr) -> str:
        return f"{self._print(expr.args[0])}({self._listed(expr.args[1:])})"

    def _print_Sum(self, expr: sp.Expr) -> str:
        ranges = "".join(
            f"{type(expr).__name__.lower()}[{self._print(n)} = {'..'.join(map(self._print, ends))}]"
            for n, *ends in reversed(expr.limits)
        )
        return f"{ranges}({self._print(expr.function)})"

    _print_Product = _print_Integral = _print_Sum

    def _print_Piecewise(self, expr: sp.Piecewise) -> str:
        cases = (
            f"{self._print(value)} {'otherwise' if test is sp.true else f'if {self._print(test)}'}"
            for value, test in expr.args
        )
        return f"({'; '.join(cases)})"

    def _print_And(self, expr: sp.And) -> str:
        return self.stringify(sp.ordered(expr.args), " and ")

    def _print_Equality(self, expr: sp.Eq | sp.Ne) -> str:
        return ("=" if expr.is_Equality else " != ").join(map(self._print, expr.args))

    _print_Unequality = _print_Equality

    def _print_MatMul(self, expr: sp.MatMul) -> str:
        return "*".join(map(self._factor, expr.args))

    def _print_Limit(self, expr: sp.Limit) -> str:
        return f"lim[{self._approach(expr, '->', '')}]({self._print(expr.args[0])})"

    def _print_MatrixBase(self, expr: sp.MatrixBase) -> str:
        rows = [f"[{self.stringify(row, ', ')}]" for row in expr.tolist()]
        return rows[0] if len(rows) == 1 else f"[{', '.join(rows)}]"


def latex(expression: sp.Basic) -> str:
    wide = isinstance(expression, sp.MatrixBase) and expression.cols > 10  # amsmath's limit for matrix
    settings = {"order": "none", "mat_delim": "(", "mat_str": "array" if wide else "matrix"}
    return _Latex(settings).doprint(expression)


def text(expression: sp.Basic, unicode: bool = False) -> str:
    printed = _Text(unicode).doprint(expression).replace("**", "^")
    return printed.replace("*", "·") if unicode else printed


def listed(symbols: Any) -> str:
    """Names for a message."""
    names = [name_of(s) for s in sorted(symbols, key=natural_order)]
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
