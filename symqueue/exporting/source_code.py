"""A formula as the source of a function that bounds its own error, with one line for each named quantity.

The function is written in Python over the balls of `runtime.py`, and then translated.
"""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations

import sympy as sp

from symqueue.basics.by_cases import ByCases
from symqueue.basics.errors import InputError, clip
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import entries, expressions, has_unknown_function, outermost
from symqueue.checking.problem import facts_of
from symqueue.exporting import runtime
from symqueue.exporting.dialects import DIALECTS, PYTHON, Dialect
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import SIGNS_ALLOWED, Comparison, Condition, Whole
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.system import System
from symqueue.printing.expressions import listed
from symqueue.printing.lines import Line, Statement, as_text
from symqueue.reading.keywords import read_choice
from symqueue.solvers.roots import Root, RootsIn

_REGIONS = {"plane": 0, "anywhere": 0, "left": 1, "outside": 2}
_CALLS = {sp.exp: "exp", sp.log: "log", sp.floor: "floor", sp.gamma: "gamma", sp.RisingFactorial: "rising"}
_THROUGH = {
    sp.exp: (sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh),
    sp.log: (sp.asin, sp.acos, sp.atan),
    sp.Piecewise: (sp.sign, sp.Heaviside),
}


def source_of(body: Body, parameters: Sequence[sp.Symbol], language: object, name: object) -> str:
    dialect = DIALECTS[read_choice(language, "language", DIALECTS)]
    is_name = isinstance(name, str) and re.fullmatch(r"(?!ball_)[A-Za-z][A-Za-z0-9_]{0,62}", name)
    if not is_name or name in dialect.reserved:
        raise InputError(f"{clip(repr(name))} cannot be the name of a function in {language}")
    if has_unknown_function((body.expr, body.system.behind(body.expr))):
        raise InputError("this formula needs the whole transform of a general law; use a particular law")
    inner, taken = f"ball_for_{name}"[:63], {*dialect.reserved, str(name)} - {"gamma"}
    rows, columns = body.expr.shape if body.is_matrix else (0, 0)
    value = (dialect.scalar, dialect.row, dialect.matrix)[min(rows, 2)]
    entry = dialect.entry.format(
        name=name,
        inner=inner,
        arguments=", ".join(_variable(p, taken) for p in parameters),
        imports="import numpy\n" if rows else "",
        comment=re.sub(r"[^A-Za-z0-9]+", " ", body.measure or "the formula").strip().capitalize() + ".",
        value=value.format(rows=rows, columns=columns),
    )
    code = [entry, dialect.function(_Writer(body, parameters, dialect).function(inner))]
    pending = _helpers() | dialect.own
    for part in code:  # which grows by the helpers that each part calls
        for helper in re.findall(r"\bball_\w+", part):
            if source := pending.pop(helper, ""):
                code.append(
                    textwrap.dedent(source).strip() if helper in dialect.own else dialect.function(source)
                )
    return "\n\n\n".join(code) + "\n"


@cache
def _helpers() -> dict[str, str]:
    """The functions of the runtime, with a prefix that keeps them apart from the user's names."""
    functions = dict(inspect.getmembers(runtime, inspect.isfunction))
    call = re.compile(rf"(?<![\w.])(?=({'|'.join(functions)})\()")
    return {f"ball_{name}": call.sub("ball_", inspect.getsource(f)).strip() for name, f in functions.items()}


def _variable(symbol: sp.Symbol, taken: set[str]) -> str:
    name = re.sub(r"^(?=ball_)", "x_", re.sub(r"\W", "_", name_of(symbol), flags=re.ASCII))
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _as_comparisons(conditions: Sequence[Condition]) -> Iterator[Statement]:
    for condition in conditions:
        if isinstance(condition, Comparison):
            yield Statement(condition.left, condition.right, condition.relation)
        elif isinstance(condition, Whole):
            yield Statement(sp.floor(condition.value), condition.value)
        elif condition.usual_range:
            yield from _as_comparisons(condition.usual_range)
        else:
            yield from (Statement(x, sp.S.Zero, sign) for x, sign in facts_of(System((), (condition,))))


def _words(line: Line, most: int) -> str:
    return re.sub(r"[^\w <>=!+*/^().,;-]", "", clip(as_text(line, True, False), most), flags=re.ASCII)


class _Writer:
    def __init__(self, body: Body, parameters: Sequence[sp.Symbol], dialect: Dialect) -> None:
        self.body, self.parameters, self.dialect = body, parameters, dialect
        self.conditions = list(dict.fromkeys(_as_comparisons(body.system.testable(parameters))))
        whole = (body.expr, tuple(self.conditions))
        self.definitions = body.system.behind(whole)
        symbols = [*parameters, *(s for d in self.definitions for s in d.symbols)]
        every = {x for e in expressions((whole, self.definitions)) for x in e.atoms(sp.Symbol)}
        taken = {*PYTHON.reserved, *dialect.reserved, "solution"} - {"gamma"}
        self.names = {s: _variable(s, taken) for s in dict.fromkeys((*symbols, *sorted(every, key=str)))}

    def function(self, name: str) -> str:
        lines, unknown = [], {s for d in self.definitions for s in d.symbols}
        pending = list(self.conditions)
        for definition in (None, *self.definitions):
            if definition:
                lines += [f"# {_words(line, 200)}" for line in definition.lines()[:1]]
                lines += self._lines(definition)
                unknown -= set(definition.symbols)
            ready = [c for c in pending if not unknown & (c.left.free_symbols | c.right.free_symbols)]
            lines += [self._requirement(c, _words((c,), 80)) for c in ready]
            pending = [c for c in pending if c not in ready]
        if not self.body.is_matrix:
            lines.append(f"# {_words((self.body.expr,), 200)}")
        lines.append(f"return {self._text(entries(self.body.expr))}")
        arguments = ", ".join(map(self._text, self.parameters))
        return f"def {name}({arguments}):\n" + textwrap.indent("\n".join(lines), "    ")

    def _requirement(self, condition: Statement, words: str) -> str:
        return self._call(
            "require", *self._sides(condition.left - condition.right, condition.relation), f'"{words}"'
        )

    def _sides(self, gap: sp.Expr, relation: str) -> tuple[sp.Expr, str, sp.Expr]:
        """With no negative term on either side, their sizes show how near counts as equal."""
        right = sp.Add(*(-x for x in sp.Add.make_args(gap) if x.could_extract_minus_sign()))
        return gap + right, str(list(SIGNS_ALLOWED[relation.replace("==", "=")])), right

    def _lines(self, definition: Definition) -> Iterator[str]:
        first, count = self._text(definition.symbols[0]), len(definition.symbols)
        if isinstance(definition, Explicit):
            yield f"{first} = {self._text(definition.value)}"
        elif isinstance(definition, Root):
            yield f"{first} = {self._root(definition)}"
        elif isinstance(definition, RootsIn):
            region = str(_REGIONS[definition.region])
            yield f"solution = {self._call('roots_in', definition.coefficients, region)}"
            for k, symbol in enumerate(definition.symbols):
                yield f"{self._text(symbol)} = ball_ranked(solution, {k}, {count})"
            gaps = [a - b for a, b in combinations(definition.symbols, 2)]
            gaps += [definition.other_poles.xreplace({definition.variable: z}) for z in definition.symbols]
            for gap in (x for x in gaps if x != 1 and definition.proviso()):
                yield self._requirement(Statement(gap, sp.S.Zero, "!="), "distinct poles")
        elif form := definition.linear_form():
            yield f"solution = {self._call('solve', [(*row, x) for row, x in zip(*form, strict=True)])}"
            yield from (f"{self._text(s)} = solution[{k}]" for k, s in enumerate(definition.symbols))
        else:
            raise InputError(
                f"{listed(definition.symbols)} has no closed form, so it cannot be written as code"
            )

    def _root(self, root: Root) -> str:
        if root.coefficients and (root.index is not None or not root.is_unique):
            found = self._call("real_roots", root.coefficients, root.lower, root.upper)
            return self._call("ranked", found, str(root.index or 0), str(int(root.index is None)))
        equation = self._lambda(root.equation, root.symbols[0])
        return self._call("crossing", equation, root.lower, root.upper, "20" if root.is_unique else "600")

    def _call(self, helper: str, *arguments: sp.Basic | Iterable | str) -> str:
        return f"ball_{helper}({', '.join(map(self._text, arguments))})"

    def _lambda(self, value: sp.Basic | str, *variables: sp.Symbol) -> str:
        return f"lambda {', '.join(map(self._text, variables))}: {self._text(value)}"

    def _number(self, number: sp.Rational) -> str:
        bits = max(abs(number.p), number.q).bit_length()
        if bits > (10_000 if self.dialect.is_wide else 1000):  # too long for a literal, and rounded anyway
            shift = (
                abs(number.p).bit_length() - number.q.bit_length() - (9000 if self.dialect.is_wide else 64)
            )
            scale = self._call("power", sp.Integer(2), sp.Integer(shift))
            return self._call("mul", [sp.floor(number / sp.Integer(2) ** shift), scale])
        return f"ball_of({number.p})" if number.q == 1 else self._call("div", *number.as_numer_denom())

    def _test(self, test: sp.Basic) -> str:
        if isinstance(test, sp.And | sp.Or):
            return f"({f' {type(test).__name__.lower()} '.join(map(self._test, test.args))})"
        if not test.is_Relational:
            raise InputError(f"{clip(test)} cannot be written as code")
        return self._call("holds", *self._sides(test.lhs - test.rhs, test.rel_op))

    def _text(self, node: sp.Basic | Iterable | str) -> str:
        call, text = self._call, self._text
        match node:
            case str():
                return node
            case list() | tuple() | sp.Tuple():
                return f"[{', '.join(map(text, node))}]"
            case sp.Symbol():
                return self.names[node]
            case sp.Rational() | sp.Float():
                return self._number(sp.Rational(node))
            case sp.S.Infinity | sp.S.NegativeInfinity:
                return "[mp.inf, 0]" if node == sp.oo else "[-mp.inf, 0]"
            case sp.S.NaN | sp.S.ComplexInfinity:
                return call("unknown")
            case sp.I:
                return "[ball_read(1) * mp.j, 0]"
            case sp.E:
                return call("exp", sp.S.One)
            case sp.pi:
                return call("mul", [-sp.I, call("log", -sp.S.One)])
            case sp.Add(args=terms):
                return call("add", terms)
            case sp.Mul(args=(first, *rest)) if first.is_Number and first < 0:
                return call("minus", rest[0] if first == -1 and len(rest) == 1 else -node)
            case sp.Mul(args=factors):
                return call("mul", factors)
            case sp.Pow(args=(base, exponent)):
                return call("div", sp.S.One, base) if exponent == -1 else call("power", base, exponent)
            case sp.UnevaluatedExpr(args=(x,)):
                return text(x)
            case sp.factorial(args=(x,)):
                return call("gamma", x + 1)
            case sp.binomial(args=(x, k)):
                return call("div", call("rising", x - k + 1, k), call("gamma", k + 1))
            case sp.ceiling(args=(x,)):
                return call("minus", call("floor", -x))
            case sp.Abs(args=(x,)) | sp.re(args=(x,)):
                return call("size" if isinstance(node, sp.Abs) else "real", x)
            case sp.Max(args=(x, *rest)):
                return call("larger", x, sp.Max(*rest))
            case sp.Min(args=(x, *rest)):
                return call("minus", call("larger", -x, -sp.Min(*rest)))
            case sp.besseli(args=(k, x)):
                return text((x / 2) ** k * sp.hyper([], [k + 1], x**2 / 4) / sp.factorial(k))
            case sp.hyper():
                return call("hyper", node.ap, node.bq, node.argument)
            case sp.Sum() | sp.Integral():
                body, x, first, last = outermost(node)
                if isinstance(node, sp.Sum) and last.is_infinite:
                    raise InputError("an infinite sum cannot be written as code")
                term = self._lambda(body, x)
                return call("series" if isinstance(node, sp.Sum) else "integral", term, first, last)
            case ByCases(cases=cases) | sp.Piecewise(args=cases):
                found = call("unknown")
                for value, test in reversed(cases):
                    branches = self._lambda(value), self._lambda(found)
                    found = text(value) if test is sp.true else call("choose", self._test(test), *branches)
                return found
            case sp.Rel():
                return text(ByCases.indicator(node))
            case sp.Function(func=kind, args=arguments) if kind in _CALLS:
                return call(_CALLS[kind], *arguments)
        for target, kinds in _THROUGH.items():
            if isinstance(node, kinds) and not isinstance(plain := node.rewrite(target, deep=False), kinds):
                return text(plain)
        raise InputError(f"{clip(node)} cannot be written as code")
