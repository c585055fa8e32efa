"""What a formula holds, and the work on it that stays off the public class."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.arithmetic.balls import Ball, real
from symqueue.arithmetic.digits import bits_for, certain, decimal_string, to_mpmath, to_sympy
from symqueue.basics.errors import InputError, SingularError, SymqueueError, unknown
from symqueue.basics.progress import working
from symqueue.basics.symbols import Namer, name_of, natural_order
from symqueue.basics.trees import (
    Values,
    entries,
    has_unknown_function,
    is_condition,
    is_law_at_origin,
    is_singular,
    substituted,
    symbols_in,
)
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.exact_zeros import WithZeros
from symqueue.formulas.facts import Fact, Words
from symqueue.formulas.proofs import Proof, Restatement, Solvers, by_definition, restated
from symqueue.formulas.series_form import SeriesForm
from symqueue.formulas.system import System
from symqueue.formulas.where import definition_lines
from symqueue.printing.expressions import listed
from symqueue.printing.lines import Line, Statement, approximately, joined
from symqueue.printing.sections import Section
from symqueue.reading.values import by_name, read_values

# Derives a formula afresh with some parameters replaced, for points where the general one breaks down.
Origin = Callable[[Values], "Body"]
_MOST_BESIDE_A_VALUE = 60  # named quantities that are printed for a formula with numbers only


class Replacement(ABC):
    """A value of a substitution that is no expression, such as a law."""

    @abstractmethod
    def put_into(self, body: "Body") -> "Body": ...


@dataclass(frozen=True, eq=False)
class Body:
    """`known` holds every symbol that a user may set, also those that `expr` does not use.

    Numbers come from the form that was derived. `shortening` gives the form that is `shown`, on demand.
    """

    expr: sp.Basic
    label: sp.Symbol
    system: System
    known: frozenset[sp.Symbol] = frozenset()
    explain: Callable[[], Proof] | None = None
    origin: Origin | None = None
    measure: str = ""
    shortening: Callable[["Body"], "Body"] | None = None
    series: SeriesForm | None = None

    @cached_property
    def shown(self) -> "Body":
        """An equal body, as an author would print it. Where it divides by zero, it gives way to this one."""
        if self.shortening is None:
            return self
        plain = replace(self, shortening=None, explain=lambda: self.proof)
        with working("shortening"):
            short = self.shortening(plain)
        return self if short is plain else replace(short, origin=plain.substituted)

    @cached_property
    def proof(self) -> Proof:
        return self.explain() if self.explain else by_definition(self.label, self.expr, self.system, {})

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """Those that choose among the cases count too, even if this case is a constant."""
        return tuple(sorted(self.system.parameters((self.expr, self.system.cases())), key=natural_order))

    @property
    def is_matrix(self) -> bool:
        return isinstance(self.expr, sp.MatrixBase)

    @cached_property
    def caveats(self) -> list[Line]:
        provisos = (definition.proviso() for definition in self.system.behind(self.expr))
        return list(filter(None, (*(condition.caveat() for condition in self.system.conditions), *provisos)))

    @property
    def shown_definitions(self) -> tuple[Definition, ...]:
        return self.system.behind((self.expr, self.caveats))

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        return self.system.symbols | self.known | symbols_in(self.expr) | {self.label}

    def __getstate__(self) -> dict[str, Any]:
        # The recipe for the steps may be a closure, which does not pickle.
        state = {key: value for key, value in self.__dict__.items() if key != "shown"}
        return {**state, "explain": self.explain and partial(_itself, self.proof)}

    def parameter(self, name: str) -> sp.Symbol:
        known = {name_of(s): s for s in self.known}
        if name in known:
            return known[name]
        if name in map(name_of, self.system.defined):
            raise InputError(f"{name} is derived from the parameters, which are {listed(self.known)}")
        raise unknown("symbol", name, sorted(known, key=natural_order))

    def read_values(self, values: Mapping[Any, object] | None, named: Mapping[str, object]) -> Values:
        return read_values(by_name(values, named), self.parameter, self.known)

    def giving_way(
        self, incoming: Iterable[sp.Symbol], keep: Iterable[sp.Symbol] = ()
    ) -> dict[sp.Symbol, sp.Symbol]:
        """New names for those of our quantities whose names the user now takes."""
        taken = {name_of(s) for s in incoming} - {name_of(s) for s in self.known}
        if not taken:
            return {}
        everything = self.symbols | self.proof.symbols
        namer = Namer([*everything, *taken])
        ours = sorted(everything - self.known - set(keep), key=str)
        return {s: namer.fresh(s.name, like=s) for s in ours if name_of(s) in taken}

    def renamed(self, changes: Mapping[sp.Symbol, sp.Symbol]) -> "Body":
        of_parameters = {old: new for old, new in changes.items() if old in self.known}
        return Body(
            substituted(self.expr, changes),
            changes.get(self.label, self.label),
            self.system.substituted(changes),
            frozenset(changes.get(s, s) for s in self.known),
            lambda: self.proof.renamed(changes),
            self.origin and partial(after_substitution, self.origin, of_parameters),
            self.measure,
            self.shortening and _Renamed(self, tuple(changes.items())),
            substituted(self.series, changes),
        )

    def substituted(self, values: Values) -> "Body":
        if key := next((key for key, value in values.items() if isinstance(value, Replacement)), None):
            rest = {other: value for other, value in values.items() if other != key}
            return values[key].put_into(self.substituted(rest) if rest else self)
        incoming = symbols_in(tuple(values.values()))
        if moved := self.giving_way(incoming):
            return self.renamed(moved).substituted(values)
        known = (self.known - values.keys()) | incoming
        origin = self.origin and partial(after_substitution, self.origin, values)
        try:
            expression, system = substituted(self.expr, values), self.system.substituted(values)
            result = settled(expression, self.label, system)
            # A factor 0 drops a named quantity at once, though that may be about to make a divisor 0.
            if dropped := (symbols_in(self.expr) - symbols_in(expression)) & system.defined.keys():
                for power in self.expr.atoms(sp.Pow):
                    if power.exp.is_negative and power.free_symbols & dropped:
                        settled(substituted(power, values), self.label, system)
            self._refuse_laws_at_their_origin(values)
            self._refuse_roots_at_their_ends(result.system)
            if origin and any(definition.is_degenerate for definition in result.system.definitions):
                raise SingularError("two poles meet here")
        except SingularError:
            if origin is None:
                raise
            return replace(origin({}), label=self.label, known=known, origin=origin)
        return replace(
            result,
            known=known,
            explain=lambda: self.proof.with_values(values, result.expr, result.system),
            origin=origin,
            measure=self.measure,
            shortening=substituted(self.search, values),
            series=self._series_with(values, result),
        )

    def _refuse_roots_at_their_ends(self, system: System) -> None:
        """At s = 0 the root for a busy period may be 1, and then none lies in (0, 1)."""
        for new in (d for d in system.definitions if d.solving_ends):
            if len(new.solving_ends) > len(self.system.defined.get(new.symbols[0], new).solving_ends):
                raise SingularError(
                    f"the root {name_of(new.symbols[0])} may be at the end of its interval here"
                )

    def _refuse_laws_at_their_origin(self, values: Values) -> None:
        """A general law's transform stays unevaluated at 0, or a batch's at 1, and can hide a divisor 0."""
        if not has_unknown_function(behind := (self.expr, self.system.behind(self.expr))):
            return
        parts = sp.Tuple(self.expr, *(d.value for d in behind[1] if isinstance(d, Explicit)))
        calls = parts.atoms(AppliedUndef)

        def is_at_origin(x: sp.Basic) -> bool:
            return is_law_at_origin(x) and x not in calls

        if arrived := [x for x in substituted(tuple(calls), values) if is_at_origin(x)]:
            if self.origin and any(x.args == (0,) for x in arrived):
                raise SingularError("a law's transform is 1 here")
            for base in (x.base for x in parts.atoms(sp.Pow) if x.exp.is_negative):
                there = substituted(self.system.nested(base), values).replace(
                    is_at_origin, lambda _: sp.S.One
                )
                if is_singular(there) or sp.expand(there) == 0:
                    raise SingularError("the formula divides by zero here")

    def _series_with(self, values: Values, result: "Body") -> SeriesForm | None:
        if self.series is None:
            return None
        _, known = self.system.substituted(values).settled()
        series = substituted(substituted(self.series, values), known)
        return series if series.describes(result.expr) else replace(series, terms=(result.expr,))

    @property
    def search(self) -> Callable[["Body"], "Body"] | None:
        """The shortening itself, in this body's names."""
        if isinstance(renamed := self.shortening, _Renamed):
            return substituted(renamed.original.search, dict(renamed.changes))
        return self.shortening

    def rewritten(self, reason: str, value: sp.Basic, new: tuple[Definition, ...] = ()) -> "Body":
        """An equal formula, which may use `new` abbreviations. A step's number follows `reason`."""
        system = System((*self.system.definitions, *new), self.system.conditions).pruned(value)

        def explain() -> Proof:
            return self.proof.rewritten((reason, self.proof.last, " is"), value, system, new)

        return replace(self, expr=value, system=system, explain=explain, shortening=None)

    def restated(self, reason: Words, value: sp.Basic, system: System, is_regional: bool = False) -> "Body":
        """An equal formula whose `system` may define the same quantities in other ways.

        That `is_regional` if it rests on the conditions.
        """
        system, old = system.pruned(value), self.system.behind(self.expr)
        if value == self.expr and system == self.system:
            return self
        rule = Restatement(self.system.conditions if is_regional else ())
        new = tuple(d for d in system.behind((value, rule.conditions)) if d not in old)

        def explain() -> Proof:
            proof = self.proof
            namer, ours = Namer(proof.symbols | system.symbols), system.symbols - self.symbols
            clashing = sorted((s for s in proof.symbols if name_of(s) in map(name_of, ours)), key=str)
            proof = proof.renamed({s: namer.fresh(s.name, like=s) for s in clashing})
            if value == self.expr and not new:
                return Proof(proof.facts, system.conditions)
            step = Fact((*reason, proof.last, " is"), (restated(proof.result, value),), rule, definitions=new)
            return proof.then(step, system)

        return replace(self, expr=value, system=system, explain=explain, shortening=None)

    def values(self, bits: int, values: Values | None = None) -> list[Ball]:
        """The entries, each with a relative error below 2^-bits."""
        values = values or {}
        if self.expr in (sp.oo, -sp.oo):
            raise InputError("the limit is infinite here")
        if missing := set(self.parameters) - values.keys():
            if values.keys() >= set(self.shown.parameters):  # the others cancel
                return self.shown.values(bits, values)
            raise InputError(f"no value is given for {listed(missing)}")
        try:
            with working("evaluating"):
                with_zeros = WithZeros(self.system, self.expr, values)
                return certain(lambda: with_zeros(self.system.evaluate(self.expr, values)), bits)
        except SingularError:
            if self.origin is None:
                raise
            return replace(self.origin(values), origin=None).values(bits)

    def evaluated(self, digits: int) -> sp.Basic:
        if self.expr in (sp.oo, -sp.oo):
            return self.expr
        values = [to_sympy(value, digits) for value in self.values(bits_for(digits))]
        if is_condition(self.expr):
            return sp.false if values[0].is_zero else sp.true
        return sp.ImmutableMatrix(*self.expr.shape, values) if self.is_matrix else values[0]

    def doubles(self) -> Any:
        """The value as a float, or an array of them."""
        values = np.array([float(to_mpmath(real(value), 53)) for value in self.values(53)])
        return values.reshape(self.expr.shape).squeeze()[()] if self.is_matrix else float(values[0])

    def decimals(self, digits: int) -> list[str] | None:
        """The entries as decimal strings, or None while symbols or unknown transforms remain."""
        if self.parameters or has_unknown_function((self.expr, self.system.behind(self.expr))):
            return None
        if is_condition(self.expr) or self.expr in (sp.oo, -sp.oo):
            return [str(self.evaluated(digits)).lower()]
        return [decimal_string(value, digits) for value in self.values(bits_for(digits))]

    def sections(self, brief: bool = False, digits: int | None = 10) -> list[Section]:
        head: Line = (Statement(self.label, self.expr),)
        if self.series and self.series.describes(self.expr):
            head = self.series.line()
        elif self.expr in (sp.oo, -sp.oo):
            digits = None
        elif is_condition(self.expr) or self.expr == self.label:
            head, digits = (self.expr,), None if is_condition(self.expr) else digits
        try:
            decimals = self.decimals(digits) if digits else None
        except SymqueueError:
            decimals = None  # showing a formula never fails; evalf says what is wrong
        count = sum(len(d.symbols) for d in self.shown_definitions)
        if is_number := bool(decimals) and count > _MOST_BESIDE_A_VALUE:
            head = (self.label,)
        if decimals and not all(entry.is_Integer for entry in entries(self.expr)):
            head += approximately(decimals, self.is_matrix)
        sections = [Section((), [head])]
        if is_number:
            sections.append(Section((f"from {count:,} named quantities, which the derivation lists",)))
        elif where := [x for x in definition_lines(self.shown_definitions, brief) if x != head[:1]]:
            sections.append(Section(("where",), where))
        if caveats := joined(self.caveats, " and "):
            sections.append(Section(("provided that ", *caveats)))
        return sections


@dataclass(frozen=True)
class _Renamed:
    """A shortening that keeps the form which was shown under other names."""

    original: Body
    changes: tuple[tuple[sp.Symbol, sp.Symbol], ...]

    def __call__(self, body: Body) -> Body:
        changes = dict(self.changes)
        if body.expr != substituted(self.original.expr, changes):  # it has become, say, one entry
            search = substituted(self.original.search, changes)
            return search(body) if search else body
        short = self.original.shown
        if short is self.original:
            return body
        return replace(
            short.renamed(short.giving_way(changes.values(), keep=changes) | changes), known=body.known
        )


def settled(expression: sp.Basic, label: sp.Symbol, system: System) -> Body:
    """The formula with its conditions enforced and its rational quantities replaced by their values."""
    system, known = system.pruned(expression).settled()
    expression = substituted(expression, known)
    if is_singular(expression):
        raise SingularError("the formula divides by zero here")
    parameters = (system.symbols | symbols_in(expression)) - system.defined.keys()
    return Body(expression, label, system.pruned(expression), frozenset(parameters))


def quantity(name: sp.Symbol, system: System, known: frozenset[sp.Symbol], solvers: Solvers) -> Body:
    """A named quantity as a formula of its own."""
    definition = system.defined[name]
    result = settled(definition.value if isinstance(definition, Explicit) else name, name, system)
    explain = partial(by_definition, name, result.expr, system, solvers)
    return replace(result, known=known | result.known, explain=explain)


def after_substitution(origin: Origin, earlier: Values, values: Values) -> Body:
    return origin({**values, **{key: substituted(value, values) for key, value in earlier.items()}})


def _itself(thing: Any) -> Any:
    return thing
