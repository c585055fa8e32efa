"""Plain Python, as in `runtime.py`, translated to MATLAB and Julia."""

import ast
import keyword
import re
import textwrap
from dataclasses import dataclass

_OPERATORS = {
    "Add": "+", "Sub": "-", "Mult": "*", "Div": "/", "Pow": "^", "And": "&&", "Or": "||",
    "Lt": "<", "LtE": "<=", "Gt": ">", "GtE": ">=", "Eq": "==",
}  # fmt: skip
_COMMON = {name: f"({{}} {sign} {{}})" for name, sign in _OPERATORS.items()} | {
    "USub": "(-{})", "Mod": "mod({}, {})", "mp.re": "real({})", "mp.im": "imag({})", "mp.inf": "Inf",
    "len": "length({})",
}  # fmt: skip


@dataclass(frozen=True)
class Dialect:
    """Templates for `str.format`: `entry` is the user's function, and `forms` has one for each construct.

    `own` holds the functions of the runtime that depend on the language's numbers.
    """

    entry: str
    scalar: str
    row: str
    matrix: str
    reserved: frozenset[str]
    forms: dict[str, str]
    own: dict[str, str]
    is_wide: bool = True

    def function(self, source: str) -> str:
        if not self.forms:
            return source
        (tree,) = ast.parse(re.sub(r"(?m)^( +)# (.*)", r'\1"\2"', source)).body
        return self._text(tree)

    def _block(self, statements: list[ast.stmt]) -> str:
        return textwrap.indent("\n".join(map(self._text, statements)), "    ")

    def _form(self, name: str, *parts: ast.AST | list | str) -> str:
        return self.forms[name].format(*map(self._text, parts))

    def _text(self, node: ast.AST | list | str) -> str:
        form, text = self._form, self._text
        match node:
            case str():
                return node
            case list():
                return ", ".join(map(text, node))
            case ast.FunctionDef(name, ast.arguments(args=arguments), body):
                return form("def", name, [x.arg for x in arguments], self._block(body))
            case ast.If(test, body, other):
                rest = f"\nelse\n{self._block(other)}" if other else ""
                return f"if {text(test)}\n{self._block(body)}{rest}\nend"
            case ast.While(test, body):
                return f"while {text(test)}\n{self._block(body)}\nend"
            case ast.For(target, values, body):
                return form("for", target, values, self._block(body))
            case ast.Assign([ast.Tuple(targets)], value):
                return form("unpack", targets, value)
            case ast.Assign([target], value) | ast.AnnAssign(target, _, ast.expr() as value):
                return form("assign", target, value)
            case ast.AugAssign(target, operator, value):
                return form("assign", target, ast.BinOp(target, operator, value))
            case ast.Return(ast.expr() as value) | ast.Raise(ast.Call(_, [value])):
                return form(type(node).__name__, value)
            case ast.Break():
                return "break"
            case ast.Expr(ast.Constant(str(comment))):
                return form("comment", comment)
            case ast.Expr(ast.Call(ast.Attribute(values, "append"), [value])):
                return form("append", values, value)
            case ast.Expr(value):
                return form("statement", value)
            case ast.Compare(left, [ast.NotIn()], right):
                return form("Not", ast.Compare(left, [ast.In()], right))
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                return form(type(operator).__name__, left, right)
            case ast.Compare(left, [first, second], [middle, right]):
                return form(
                    "And", ast.Compare(left, [first], [middle]), ast.Compare(middle, [second], [right])
                )
            case ast.BoolOp(operator, [left, *rest]):
                right = ast.BoolOp(operator, rest) if len(rest) > 1 else rest[0]
                return form(type(operator).__name__, left, right)
            case ast.UnaryOp(operator, value):
                return form(type(operator).__name__, value)
            case ast.Lambda(ast.arguments(args=arguments), value):
                return form("lambda", [x.arg for x in arguments], value)
            case ast.List(values):
                return form("list", values)
            case ast.ListComp(value, [ast.comprehension(target, values, tests)]):
                return form("filter" if tests else "map", tests or value, target, values)
            case ast.Subscript(values, ast.Slice(ast.Constant(1), None)):
                return form("rest", values)
            case ast.Subscript(values, ast.Constant(int(index))):
                return form("item", values, str(index + 1))
            case ast.Subscript(values, index):
                return form("item", values, f"{text(index)} + 1")
            case ast.Call(ast.Name("range"), arguments):
                return form("range", arguments[0] if len(arguments) > 1 else "0", arguments[-1])
            case ast.Call(function, arguments) if (name := ast.unparse(function)) in self.forms:
                return form(name, arguments)
            case ast.Call(function, arguments):
                return f"{ast.unparse(function).removeprefix('mp.')}({text(arguments)})"
            case ast.Constant(str(words)):
                return form("text", words)
            case ast.JoinedStr(parts):
                return form("join", [x.value if isinstance(x, ast.FormattedValue) else x for x in parts])
            case ast.Constant(bool(truth)):
                return str(truth).lower()
            case ast.Name("_"):
                return "unused"
            case ast.Name() | ast.Constant():
                return ast.unparse(node)
        return form(ast.unparse(node))


_BUILT_IN = "abs max min sum"
_CALLED = f"{_BUILT_IN} exp log sinh floor gamma real imag mod length error Inf"

PYTHON = Dialect(
    "from typing import Any\n\n{imports}from mpmath import mp\n\n\n"
    'def {name}({arguments}):\n    """{comment}"""\n'
    "    ball_values = ball_evaluate({inner}, [{arguments}])\n    return {value}",
    "ball_values[0]",
    "numpy.array(ball_values)",
    "numpy.array(ball_values).reshape({rows}, {columns})",
    frozenset(
        f"numpy mp Any ValueError len range int float complex str list {_BUILT_IN}".split()
        + [*keyword.kwlist]
    ),
    {},
    {},
)

MATLAB = Dialect(
    "function result = {name}({arguments})\n    % {comment}\n"
    "    ball_values = ball_evaluate(@{inner}, {{{arguments}}});\n    result = {value};\nend",
    "ball_values",
    "ball_values",
    "ball_shaped(ball_values, {columns})",
    frozenset(
        "break case catch classdef continue do else elseif end for function global if otherwise parfor"
        " persistent return result spmd switch try until while"
        f" all any cell2mat cellfun double eps isreal isscalar num2cell reshape {_CALLED}".split()
    ),
    _COMMON | {
        "def": "function result = {}({})\n{}\nend", "Return": "result = {}; return", "assign": "{} = {};",
        "for": "for item = {1}\n    {0} = item{{1}};\n{2}\nend", "Raise": "error('%s', {});",
        "unpack": "[{}] = {}{{:}};", "comment": "% {}", "append": "{}{{end + 1}} = {};", "statement": "{};",
        "list": "{{{}}}", "item": "{}{{{}}}", "rest": "{}(2:end)", "range": "num2cell({}:({} - 1))",
        "map": "cellfun(@({1}) {0}, {2}, 'UniformOutput', false)", "lambda": "@({}) {}",
        "filter": "{2}(cellfun(@({1}) {0}, {2}) > 0)", "text": "'{}'", "join": "[{}]",
        "NotEq": "({} ~= {})", "Not": "(~{})", "In": "any({} == cell2mat({}))",
        "FloorDiv": "floor({} / {})", "int": "double({})", "sum": "sum(cell2mat({}))",
        "mp.eps": "eps", "mp.prec": "53", "mp.j": "1i",
    },
    {
        "ball_evaluate": """
            function result = ball_evaluate(formula, inputs)
                % The results, if doubles give 8 digits of each.
                if ~all(cellfun(@(x) isscalar(x) && isreal(x), inputs))
                    error('each argument must be one real number');
                end
                inputs = cellfun(@ball_of, inputs, 'UniformOutput', false);
                result = cellfun(@(x) ball_settled(x, 1e-8), formula(inputs{:}));
            end""",
        "ball_read": "function result = ball_read(number)\n    result = double(number);\nend",
        "ball_underflow": "function result = ball_underflow()\n    result = 2e-323;\nend",
        "ball_shaped": "function result = ball_shaped(x, width)\n    result = reshape(x, width, []).';\nend",
    },
    is_wide=False,
)  # fmt: skip

JULIA = Dialect(
    "# {comment}\nfunction {name}({arguments})\n"
    "    ball_values = ball_evaluate({inner}, Any[{arguments}])\n    return {value}\nend",
    "ball_values[1]",
    "permutedims(ball_values)",
    "permutedims(reshape(ball_values, {columns}, {rows}))",
    frozenset(
        "baremodule begin break catch const continue do else elseif end export false finally for function"
        " global if import in let local macro module quote return struct true try using while"
        " Any Int BigFloat eps filter fld im isreal map parse permutedims precision reshape string"
        f" {_CALLED}".split()
    ) - {"gamma"},
    _COMMON | {
        "def": "function {}({})\n{}\nend", "Return": "return {}", "Raise": "Base.error({})",
        "for": "for {} in {}\n{}\nend", "assign": "{} = {}", "statement": "{}", "unpack": "{} = {}",
        "comment": "# {}", "append": "push!({}, {})", "lambda": "(({}) -> {})", "list": "Any[{}]",
        "item": "{}[{}]", "rest": "{}[2:end]", "range": "({}:({} - 1))", "map": "Any[{} for {} in {}]",
        "filter": "filter({1} -> {0}, {2})", "text": '"{}"', "join": "string({})", "NotEq": "({} != {})",
        "Not": "(!{})", "In": "({} in {})", "FloorDiv": "fld({}, {})", "int": "Int({})",
        "mp.eps": "eps(BigFloat)", "mp.prec": "precision(BigFloat)", "mp.j": "im",
        "mp.gamma": "ball_mpfr_gamma({})",
    },
    {
        "ball_evaluate": """
            function ball_evaluate(formula, inputs)
                # The results to 17 digits, at the first precision that gives them.
                for bits in (128, 512, 2048)
                    try
                        found = setprecision(bits) do
                            [ball_settled(x, 1e-17) for x in formula(map(ball_of, inputs)...)]
                        end
                        return Base.all(isreal, found) ? Float64.(found) : ComplexF64.(found)
                    catch refusal
                        (bits < 2048 && occursin("rounding", sprint(showerror, refusal))) || rethrow()
                    end
                end
            end""",
        "ball_read": """
            function ball_read(x)
                return x isa Float64 ? parse(BigFloat, string(x)) : BigFloat(x)
            end""",
        "ball_mpfr_gamma": """
            function ball_mpfr_gamma(x)
                y = BigFloat()
                ccall((:mpfr_gamma, Base.MPFR.libmpfr), Cint, (Ref{BigFloat}, Ref{BigFloat}, Cint), y, x, 0)
                return y
            end""",
    },
)  # fmt: skip

DIALECTS = {"python": PYTHON, "matlab": MATLAB, "julia": JULIA}
