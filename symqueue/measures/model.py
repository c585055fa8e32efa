"""What every model shares: its fields, its workbook, and the way a method becomes a measure."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar, cast

import sympy as sp
from flint import arb

from symqueue.basics import limits
from symqueue.basics.argument_types import Entry, Name
from symqueue.basics.errors import InputError, unknown
from symqueue.basics.kinds import OfKind
from symqueue.basics.progress import working
from symqueue.basics.symbols import name_of, natural_order, symbol
from symqueue.basics.trees import Values, substituted, symbols_in
from symqueue.events.premises import Inquiry
from symqueue.events.rules import Rules
from symqueue.formulas.body import Body, quantity, settled
from symqueue.formulas.conditions import Condition
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.derived import body_of
from symqueue.formulas.proofs import Proof, proof_of_fact
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result, Workbook
from symqueue.measures.inquiries import about, answering
from symqueue.methods.short.shortening import Shortening
from symqueue.printing.lines import Line, Verbatim, joined
from symqueue.printing.sections import Displayed, Section
from symqueue.processes.laws import General, Law, is_moment_name, law_line, with_values
from symqueue.processes.particular_laws import read_with_laws
from symqueue.reading.entries import read_entry
from symqueue.reading.values import by_name, unified
from symqueue.results.deferred import Deferred
from symqueue.results.formula import Formula, formula_of

Method = TypeVar("Method", bound=Callable[..., Formula])

_VARIABLES = ("t", "s", "q", "n", "z", "y", "w", "theta", "sigma", "workload")


def measure(method: Method) -> Method:
    """Mark a method as a measure.

    An argument in _VARIABLES may be a number, an expression, or None to stay a symbol. The method
    sees a SymPy number or a plain symbol of ours, so its own names cannot clash with the user's.
    """
    signature = inspect.signature(method)

    @functools.wraps(method)
    def derived(model: "Model", *positional: Any, **named: Any) -> Formula:
        bound = signature.bind(model, *positional, **named)
        bound.apply_defaults()
        arguments = dict(list(bound.arguments.items())[1:])
        if all(x is None for x in arguments.values()) and (value := model._enclosure(method.__name__)):
            return formula_of(Deferred(partial(in_full, model, arguments), value))
        return formula_of(in_full(model, arguments))

    def in_full(model: "Model", arguments: dict[str, Any]) -> Body:
        later = {}
        for name in (n for n in _VARIABLES if n in arguments):
            raw = arguments[name]
            value = None if raw is None else read_entry(raw, f"{method.__name__}: {name}")
            arguments[name] = value if value is not None and value.is_number else model._book.name(name)
            if value is not None and not value.is_number:
                later[arguments[name]] = unified(value, model.parameters)
        with working("deriving"):
            formula = body_of(method(model, **arguments))
        formula = answering(formula, partial(model._inquiry, method.__name__, *arguments.values()))
        formula = replace(
            formula,
            known=formula.known | symbols_in(tuple(arguments.values())),
            origin=formula.origin or partial(_derived_again, model, method.__name__, arguments),
            measure="" if method.__name__.startswith("_") else method.__name__,
        )
        return formula.substituted(later) if later else formula

    derived.is_measure = True  # type: ignore[attr-defined]
    return cast(Method, derived)


def _derived_again(model: "Model", name: str, arguments: dict[str, Any], values: Values) -> Body:
    changed = {key: substituted(value, values) for key, value in arguments.items()}
    return body_of(getattr(model._substituted(values), name)(**changed))


@dataclass(frozen=True, init=False, repr=False)
class Model(Displayed, OfKind):
    """A queue. Its fields are its keyword arguments, read exactly; it never changes."""

    @property
    def _usual(self) -> tuple[str, ...]:
        raise NotImplementedError

    def _store(self, **values: Any) -> None:
        self.__dict__.update(zip(values, unified(tuple(values.values())), strict=True))
        _ = self._on_entries

    @cached_property
    def _on_entries(self) -> tuple[Condition, ...]:
        """Those conditions on the entries that their symbols leave open; the others are enforced here."""
        return require(self._input_conditions())

    def _input_conditions(self) -> list[Condition]:
        raise NotImplementedError

    @property
    def _steady(self) -> tuple[Condition, ...]:
        """The conditions for a steady state."""
        return ()

    def _enclosure(self, name: str) -> Callable[[], arb | None] | None:
        """A way to the value of a measure that needs no formula, if its derivation is sure to succeed."""
        return None

    def _laws(self) -> tuple[Law, ...]:
        return ()

    @property
    def _stated(self) -> Rules | None:
        """The same queue as events, if they can state it. Replay starts from those."""
        return None

    @property
    def _twins(self) -> tuple[Rules, ...]:
        """Other statements of it, with which a user's events may be compared."""
        return ()

    def _inquiry(self, name: str, *arguments: Any) -> Inquiry | None:
        return replace(about(rules, name), twins=self._twins) if (rules := self._stated) else None

    @property
    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols in the model's entries.

        >>> import symqueue as sq
        >>> sq.M_G_1("lambda", "exponential(mu)").parameters
        (lambda, mu)
        """
        return tuple(sorted(symbols_in(self), key=natural_order))

    @classmethod
    def measures(cls) -> tuple[str, ...]:
        """The names of this model's measures.

        >>> import symqueue as sq
        >>> "wait_cdf" in sq.M_G_1.measures()
        True
        """
        return tuple(
            name for name in dir(cls) if name[0] != "_" and hasattr(getattr(cls, name), "is_measure")
        )

    def subs(self, values: Mapping[Any, Entry | Law] | None = None, /, **named: Entry | Law) -> Self:
        """The same queue with some symbols replaced. It is checked like any other input.

        The letter of a general law takes a particular law, as in ``h="erlang(2, 4)"``.

        Args:
            values: Values by name, as in ``{"lambda": 1}``.
            named: The same as keywords; ``lambda_`` means λ.

        >>> import symqueue as sq
        >>> sq.M_G_1("lambda", "exponential(mu)").subs(mu=2).parameters
        (lambda,)
        """
        pairs = by_name(values, named)
        return self._substituted(read_with_laws(pairs, self._general_laws, self._parameter, self.parameters))

    def quantity(self, name: Name) -> Formula:
        """A quantity that this model's formulas name, such as ``rho`` or ``pi_0``, as a formula.

        Args:
            name: Its name, as the formulas print it.

        >>> import symqueue as sq
        >>> sq.M_G_1("lambda", "exponential(mu)").quantity("rho").expr
        lambda/mu
        """
        if name_of(name) in self._composites:
            return self._composites[name_of(name)]()
        quantities = self._quantities
        if name_of(name) not in quantities:
            raise unknown("named quantity", name, [*self._composites, *quantities])
        system = self._book.system(
            conditions=(*self._on_entries, *self._conditions_of(quantities[name_of(name)]))
        )
        return formula_of(
            quantity(quantities[name_of(name)], system, frozenset(self.parameters), self._book.solvers)
        )

    @property
    def _composites(self) -> dict[str, Callable[[], Formula]]:
        """Named matrices and vectors."""
        return {}

    def _conditions_of(self, name: sp.Symbol) -> tuple[Condition, ...]:
        """The conditions under which a named quantity has its meaning, beyond those on the entries."""
        return ()

    def _write_usual_quantities(self) -> None:
        raise NotImplementedError

    @property
    def _quantities(self) -> dict[str, sp.Symbol]:
        self._write_usual_quantities()
        return {name_of(s): s for s in self._book.system().defined}

    @property
    def _general_laws(self) -> list[General]:
        return [law for law in dict.fromkeys(self._laws()) if isinstance(law, General)]

    def _parameter(self, name: str) -> sp.Symbol:
        known = {name_of(s): s for s in self.parameters}
        if name not in known and not any(is_moment_name(law, name) for law in self._general_laws):
            moments = [f"{law.name}_{k}" for law in self._general_laws for k in (1, 2, 3)]
            raise unknown("symbol", name, [*known, *moments])
        return known.get(name, symbol(name))

    def _substituted(self, values: Values) -> Self:
        def changed(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(changed, value))
            return with_values(value, values) if isinstance(value, Law) else substituted(value, values)

        return type(self)(**{key: changed(value) for key, value in self._fields.items()}) if values else self

    @cached_property
    def _book(self) -> Workbook:
        orders = range(1, limits.MOMENT_ORDER + 2)
        reserved = [
            name for law in self._general_laws for name in (law.name, *(f"{law.name}_{k}" for k in orders))
        ]
        return Workbook([*self.parameters, *reserved])

    def _formula(self, label: str, result: Result, *conditions: Condition) -> Formula:
        return self._formula_in(self._book, self._book.name(label), result, *conditions)

    def _formula_in(
        self, book: Workbook, label: sp.Symbol, result: Result, *conditions: Condition
    ) -> Formula:
        return formula_in(book, label, result, (*self._on_entries, *conditions), self.parameters)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or hasattr(type(self), name):
            raise AttributeError(name)
        raise AttributeError(str(unknown(f"measure of {self._kind}", name, self.measures())))

    def __getstate__(self) -> dict[str, Any]:
        return {**self._fields, "_on_entries": self._on_entries}

    def _sections(self, brief: bool = False) -> list[Section]:
        lines = [(f"{key}: ", *_shown(value)) for key, value in self._fields.items() if value is not None]
        return [Section((self._kind,), lines)]


def formula_in(
    book: Workbook,
    label: sp.Symbol,
    result: Result,
    conditions: Iterable[Condition],
    parameters: Iterable[sp.Symbol],
) -> Formula:
    every = (*conditions, *result.conditions)
    system = book.system(result.definitions, every)
    expression = result.expression
    while isinstance(definition := system.defined.get(expression), Explicit):
        expression = definition.value
    formula = settled(expression, label, system)

    def explain() -> Proof:
        last = result.steps()  # first, since the steps may name quantities that the result did not need
        return proof_of_fact(last, formula.expr, book.system(result.definitions, every), book.solvers)

    known, shortening = formula.known | set(parameters), Shortening.of(formula.label, result, system)
    return formula_of(replace(formula, known=known, explain=explain, shortening=shortening))


@dataclass(frozen=True)
class Interior:
    """What the command, the checker and the simulator need of a model, and users do not."""

    model: Model

    @property
    def usual(self) -> tuple[str, ...]:
        """The measures that are shown when none is named."""
        return self.model._usual

    @property
    def statements(self) -> tuple[Rules, ...]:
        """The ways in which events state it."""
        return (rules, *self.model._twins) if (rules := self.model._stated) else ()

    @property
    def quantities(self) -> set[str]:
        return {*self.model._composites, *self.model._quantities}

    @property
    def general_laws(self) -> list[General]:
        return self.model._general_laws

    def parameter(self, name: str) -> sp.Symbol:
        return self.model._parameter(name)

    def variable(self, name: str) -> sp.Symbol:
        """The symbol of a measure's argument that was left out."""
        return self.model._book.name(name)

    def substituted(self, values: Values) -> Model:
        return self.model._substituted(values)

    def steady_state(self) -> Formula:
        """The number 1 under the model's conditions. An unstable queue still has claims about its load."""
        model = self.model
        is_unstable = bool(model._steady) and model.stability_condition().expr is sp.false
        one = model._formula("one", Result(sp.S.One), *(() if is_unstable else model._steady))
        return formula_of(replace(body_of(one), explain=None))


def _shown(value: Any) -> Line:
    if isinstance(value, Law):
        return law_line(value)
    if hasattr(value, "in_words"):
        return value.in_words()
    if not isinstance(value, tuple):
        return (value if isinstance(value, str) else sp.S(value),)
    if isinstance(value[0], tuple) and isinstance(value[0][0], Law | tuple):
        return joined(map(_shown, value), "; ")
    if isinstance(value[0], Law):
        laws = value[:1] if len(set(value)) == 1 else value
        return joined(map(law_line, laws), Verbatim(", ", r",\;"))
    return (sp.ImmutableMatrix(value if isinstance(value[0], tuple) else [value]),)


def read_state(raw: object, states: int) -> int | None:
    if raw is None:
        return None
    state = read_entry(raw, "state")
    if not (state.is_Integer and 0 <= state < states):
        raise InputError(f"state must be one of 0 to {states - 1}, not {state}")
    return int(state)
