"""What the names in a claim stand for: measures and quantities of the model, and the user's notation."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from symqueue.basics.errors import InputError, clip, located, unknown
from symqueue.basics.letters import LETTER_COMMANDS, Name
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import symbols_in
from symqueue.checking.binding.absorbing import absorbed
from symqueue.checking.binding.context import Unanswered
from symqueue.checking.binding.indices import put
from symqueue.checking.binding.matrix_values import MatrixCall
from symqueue.checking.binding.setting import Setting
from symqueue.checking.problem import Unsupported
from symqueue.formulas.definitions import explicit
from symqueue.formulas.derived import Derived, body_of
from symqueue.printing.expressions import text
from symqueue.reading.entries import read_entry, within_limits
from symqueue.reading.grammar import read_expression
from symqueue.reading.names import Vocabulary
from symqueue.reading.operations import MATRICES, scalar
from symqueue.reading.unknowns import Opaque, Probability, Random

Resolve = Callable[[sp.Basic], sp.Basic]


class NameClash(Exception):
    """A free symbol of the notation has a name that one of our quantities took first; start again."""


class Meanings:
    """`resolve` works out an expression that a name stands for."""

    def __init__(self, setting: Setting, resolve: Resolve) -> None:
        self.setting, self.resolve = setting, resolve
        self.subject = subject = setting.context.subject
        self.notation = notation = setting.context.notation
        self._formulas = [value for value in notation.meanings if isinstance(value, Derived)]
        known = (s for f in self._formulas for s in body_of(f).known)
        self.parameters = {name_of(s) for s in (*(subject.parameters if subject else ()), *known)}
        self.names = {*notation.names, *notation.quantities, *(subject.names() if subject else ())} - (
            self.parameters - notation.names.keys()
        )
        setting.namer.taken |= self.parameters
        self._pending: list[str] = []

    def look_up(self, name: str) -> None:
        """A name that has no other meaning may be a quantity of one of the formulas that are spoken of."""
        if name not in self.names and name not in self.parameters:
            quantities = self.notation.quantities
            formulas = [*self._formulas, *(self.subject.spoken_of if self.subject else ())]
            quantities |= {name_of(s): f for f in reversed(formulas) for s in f.where}
            self.names |= quantities.keys() - self.parameters

    def vocabulary(self, own: Collection[str] = ()) -> Vocabulary:
        """`own` names the variables of a function that is being defined."""
        measures = [name for name in self.names if self.subject and self.subject.takes_arguments(name)]
        functions = {n: self._caller(n) for n in (*measures, *self.notation.functions, *self.setting.laws)}
        return Vocabulary(
            {*self.names, *self.parameters, *own},
            functions,
            lambda name: None if name in own else self._placeholder(name),
            splits_words=True,
            indices=own,
            keywords=self.names.intersection(self.subject.measures if self.subject else ()),
            usage=self.setting.context.usage,
        )

    def _caller(self, name: str) -> Callable[..., sp.Basic]:
        def call(*positional: sp.Basic, **named: sp.Basic) -> sp.Basic:
            definition, is_law = self.notation.functions.get(name), name in self.setting.laws
            if name in self.notation.functions or is_law:
                wanted = len(definition[0]) if definition else 1 if is_law else len(positional)
                if named or not positional or len(positional) != wanted:
                    raise InputError(f"{name} takes {wanted or 'some'} argument(s)")
            keywords = [sp.Eq(symbol(key), scalar(value), evaluate=False) for key, value in named.items()]
            arguments = (*map(scalar, positional), *keywords)
            sample = self._body(name) if definition else self._sample(name, arguments)
            if isinstance(sample, MATRICES) and sample.shape != (1, 1):
                return MatrixCall(sp.Function(name)(*arguments), *map(sp.Integer, sample.shape))
            return sp.Function(name)(*arguments)

        return call

    def _sample(self, name: str, arguments: tuple[sp.Basic, ...]) -> sp.Basic | None:
        """A call's value, for its shape. Its arguments may be indices, so its conditions are not kept."""
        earlier = self.setting.branch()
        value = self.called(name, arguments)
        self.setting.return_to(earlier)
        self.setting.namer.taken = earlier.namer.taken
        return value

    def _placeholder(self, name: str) -> sp.Basic | None:
        setting = self.setting
        self.look_up(name)
        if name in self.names:
            value = self.meaning(name)
            return sp.MatrixSymbol(name, *value.shape) if isinstance(value, MATRICES) else None
        ours = setting.system.defined.keys() - setting.fixed.keys() - setting.context.system.defined.keys()
        if name in map(name_of, ours):
            raise NameClash(name)
        setting.namer.taken.add(name)
        base = Name.of(name).base
        if self.names and name not in self.parameters and len(base) > 2 and base not in LETTER_COMMANDS:
            raise unknown("name", name, sorted(self.names | self.parameters, key=lambda n: (len(n) < 4, n)))
        return None

    def _remembered(self, key: object, name: str, compute: Callable[[], sp.Basic]) -> sp.Basic:
        setting = self.setting
        if key not in setting.known:
            if name in self._pending:
                raise InputError(f"{name} is defined in terms of itself")
            self._pending.append(name)
            try:
                value = compute()
            finally:
                self._pending.pop()
            setting.known = {**setting.known, key: value}
        return setting.known[key]

    def meaning(self, name: str) -> sp.Basic:
        def compute() -> sp.Basic:
            if name in self.notation.names:
                with located(f"the notation '{name}'"):
                    return self._read(self.notation.names[name])
            if self.subject and name in self.subject.names():
                return absorbed(self.setting, self.subject.formula(name, (), {}))
            return absorbed(self.setting, self.notation.quantities[name][name])

        # A paper may use one of our names for something else, and define it by that name of ours.
        if name in self._pending and (subject := self.subject) and name in subject.names():
            return self._remembered(
                (name, "ours"), f"our {name}", lambda: absorbed(self.setting, subject.formula(name, (), {}))
            )
        return self._remembered(name, name, compute)

    def _body(self, name: str) -> sp.Basic:
        """A defined function's value at its own variables, with the names in it not yet resolved."""
        variables, raw = self.notation.functions[name] or ((), None)

        def parsed(entry: Any) -> sp.Basic:
            if isinstance(entry, Unanswered):
                raise Unsupported(entry.reason)
            if isinstance(entry, Derived):
                return body_of(entry).shown.expr
            if isinstance(entry, str):
                return read_expression(entry, self.vocabulary(variables))
            return from_sympy(read_entry(entry))

        def compute() -> sp.Basic:
            with located(f"the notation '{name}'"):
                return _matrix_of(raw, parsed) if isinstance(raw, list | tuple) else parsed(raw)

        return self._remembered((name, "body"), f"{name}(...)", compute)

    def has_value(self, function: str) -> bool:
        """Whether a function is a measure or is defined, and not unknown."""
        if function in self.notation.functions:
            return self.notation.functions[function] is not None
        return bool(self.subject and self.subject.takes_arguments(function))

    def called(self, name: str, arguments: tuple[sp.Basic, ...]) -> sp.Basic | None:
        """The value of a measure or a defined function; None for an unknown function."""
        if not self.has_value(name):
            return None
        variables, raw = self.notation.functions.get(name) or ((), None)
        if isinstance(raw, Derived):
            return self._formula_at(
                name, arguments, lambda values, _: raw.subs(dict(zip(variables, values, strict=True)))
            )
        if variables:
            body = put(self._body(name), dict(zip(map(symbol, variables), arguments, strict=True)))
            return self._remembered((name, arguments), f"{name}{arguments}", lambda: self.resolve(body))
        assert self.subject
        return self._formula_at(name, arguments, partial(self.subject.formula, name))

    def _formula_at(
        self, name: str, arguments: tuple[sp.Basic, ...], derive: Callable[[Any, Any], Derived]
    ) -> sp.Basic:
        setting = self.setting

        def compute() -> sp.Basic:
            values = [
                (a.lhs.name, self.resolve(a.rhs)) if isinstance(a, sp.Eq) else (None, self.resolve(a))
                for a in arguments
            ]
            # An argument may hold our own named quantities, so it goes in after the formula is merged.
            stand_ins = {
                v: setting.namer.fresh("u_argument")
                for _, v in values
                if symbols_in(v) & setting.system.defined.keys()
            }
            given = [(key, stand_ins.get(v, v)) for key, v in values]
            formula = derive([v for key, v in given if not key], {key: v for key, v in given if key})
            setting.define(*(explicit(s, v) for v, s in stand_ins.items()))
            return absorbed(setting, formula, symbols_in([v for _, v in given]))

        return self._remembered((name, arguments), f"{name}{arguments}", compute)

    def chance(self, node: sp.Expr) -> sp.Basic | None:
        """A mean or a probability by the notation, as a query or by its definition; None if it stays."""
        chances = self.notation.chances
        if node in chances:
            return self._remembered(node, text(node), lambda: self._read(chances[node]))
        if isinstance(node, Probability):
            event, *rest = node.args
            if event.is_Relational and (opposite := Probability(event.negated, *rest)) in chances:
                return 1 - self.resolve(opposite)
            if (value := node.by_definition()) != node:
                return self.resolve(value)
        random, subject = {str(x.args[0]) for x in node.atoms(Random)}, self.subject
        variables = set(subject.variables if subject else ())
        if subject and random and random <= variables and not node.free_symbols:
            query = text(node)
            return self._remembered(node, query, lambda: absorbed(self.setting, subject.ask(query)))
        spoken_of = {*self.names, *variables, *(str(x.args[0]) for key in chances for x in key.atoms(Random))}
        if spoken_of.isdisjoint(random):
            return None
        return Opaque(Str(text(node)), *map(self.resolve, sp.ordered(node.free_symbols)))

    def _read(self, raw: Any) -> sp.Basic:
        if isinstance(raw, Unanswered):
            raise Unsupported(raw.reason)
        if isinstance(raw, Derived):
            return absorbed(self.setting, raw)
        if isinstance(raw, list | tuple):
            return _matrix_of(raw, self._read)
        if isinstance(raw, str):
            return self.resolve(read_expression(raw, self.vocabulary()))
        return self.resolve(from_sympy(raw) if isinstance(raw, sp.Basic | sp.MatrixBase) else read_entry(raw))


def _matrix_of(raw: Sequence[Any], read: Callable[[Any], sp.Basic]) -> sp.ImmutableMatrix:
    """A list of rows; a flat list is a column."""
    rows = [row if isinstance(row, list | tuple) else [row] for row in raw]
    if not rows or len({len(row) for row in rows}) != 1:
        raise InputError("the rows of this matrix differ in length")
    return sp.ImmutableMatrix([[scalar(read(entry)) for entry in row] for row in rows])


def from_sympy(expression: sp.Basic) -> sp.Basic:
    if isinstance(expression, sp.MatrixBase):
        expression = sp.ImmutableMatrix(expression)
    within_limits(expression)
    if expression.has(sp.nan, sp.zoo):
        raise InputError(f"{clip(expression)} has no value")
    for call in expression.atoms(AppliedUndef):
        name_of(call.func.__name__)
    exact = {f: read_entry(f) for f in expression.atoms(sp.Float)}
    return expression.xreplace(
        exact | {s: symbol(s.name) for s in expression.atoms(sp.Symbol) if not s.is_Dummy}
    )
