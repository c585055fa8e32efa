"""A `Proof`: facts in order, each with the definitions that it brings in."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp
from sympy.core.symbol import Str

from symqueue.basics.symbols import Subscripted, symbol
from symqueue.basics.trees import Values, entries, is_condition, substituted, symbols_in
from symqueue.formulas.conditions import Condition
from symqueue.formulas.definitions import Definition, explicit
from symqueue.formulas.facts import Fact, Reference, Rule, Substitution, Use, Words
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement, settings

Solvers = Mapping[sp.Symbol, Callable[[], Fact]]


@dataclass(frozen=True)
class Restatement(Rule):
    """The result that is used, in another form. Its quantities may be defined anew, with the same values.

    `conditions` are the formula's own, if a root's new equation rests on them.
    """

    conditions: tuple[Condition, ...] = ()


@dataclass(frozen=True)
class Proof:
    """Its facts name each other by `Reference`. `conditions` are those of the result."""

    facts: tuple[Fact, ...]
    conditions: tuple[Condition, ...] = ()

    @property
    def last(self) -> Reference:
        return Reference(len(self.facts) - 1)

    @property
    def result(self) -> Statement:
        return self.facts[-1].result

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        return frozenset(symbols_in(self.facts))

    def renamed(self, changes: Values) -> "Proof":
        proof = substituted(self, changes)
        facts = (
            replace(
                x, rule=x.rule.with_moments(changes), answers=x.answers and x.answers.with_moments(changes)
            )
            for x in proof.facts
        )
        return replace(proof, facts=tuple(facts))

    def then(self, step: Fact, system: System) -> "Proof":
        """One more fact, which starts from the result. `system` is that of the next result."""
        step = replace(step, uses=(Use(self.last, as_result=True), *step.uses))
        return Proof((*self.facts, step), system.conditions)

    def rewritten(
        self, reason: Words, value: sp.Basic, system: System, new: Iterable[Definition] = ()
    ) -> "Proof":
        """The result in another form, which may use `new` abbreviations."""
        step = Fact(reason, (restated(self.result, value),), definitions=tuple(new))
        return self if value == self.facts[-1].value and not step.definitions else self.then(step, system)

    def with_values(self, values: Values, value: sp.Basic, system: System) -> "Proof":
        if not values:
            return self.rewritten(("With the numbers, ", self.last, " is"), value, system)
        given = settings(values.items())
        result = restated(substituted(self.result, values), value)
        reason = ("With ", *given, ", ", self.last, " becomes")
        return self.then(
            Fact(reason, (result,), Substitution(tuple(values.items()), self.conditions)), system
        )

    def followed_by(self, other: "Proof") -> tuple["Proof", list[Reference]]:
        """Both, and the place of each of the other's facts. One that is already here is not repeated."""
        places = {fact: Reference(k) for k, fact in enumerate(self.facts)}
        facts, moved = list(self.facts), list[Reference]()
        for fact in other.facts:
            fact = _relinked(fact, lambda reference: moved[reference.place])
            if fact not in places:
                places[fact] = Reference(len(facts))
                facts.append(fact)
            moved.append(places[fact])
        return Proof(tuple(facts), tuple(dict.fromkeys((*self.conditions, *other.conditions)))), moved


def names_for(value: sp.Basic, label: sp.Symbol) -> sp.Basic:
    """A left side for a value: the label, or for a matrix the label with the index of each entry."""
    if not isinstance(value, sp.MatrixBase):
        return label
    return sp.ImmutableMatrix(*value.shape, [symbol(f"{label.name}_{k}") for k in range(len(value))])


def restated(result: Statement, value: sp.Basic) -> Statement:
    """The statement of a result whose value has another form. An inequality may have become true or false."""
    if not is_condition(value):
        return Statement(result.left, value)
    return Statement(value.lhs, value.rhs, value.rel_op) if value.is_Relational else Statement(value, value)


def _relinked(fact: Fact, link: Callable[[Any], Reference]) -> Fact:
    return replace(
        fact,
        uses=tuple(replace(use, source=link(use.source)) for use in fact.uses),
        after=tuple(map(link, fact.after)),
        reason=tuple(link(part) if isinstance(part, Fact | Reference) else part for part in fact.reason),
    )


@dataclass(frozen=True)
class _Known:
    """The symbols that a fact and those before it have brought in."""

    unknowns: frozenset[sp.Symbol] = frozenset()
    stems: frozenset[str] = frozenset()
    defined: frozenset[sp.Symbol] = frozenset()

    def __or__(self, other: "_Known") -> "_Known":
        return _Known(self.unknowns | other.unknowns, self.stems | other.stems, self.defined | other.defined)

    def is_unknown(self, name: sp.Symbol) -> bool:
        return name in self.unknowns or any(name.name.startswith(f"{stem}_") for stem in self.stems)


def _declared(fact: Fact) -> _Known:
    return _Known(
        frozenset(x for x in fact.unknowns if x.is_Symbol),
        frozenset(x.args[0].name for x in fact.unknowns if isinstance(x, Subscripted)),
    )


class _Writer:
    """Puts each fact after those that it rests on."""

    def __init__(self, system: System, solvers: Solvers) -> None:
        self.system, self.solvers = system, solvers
        self.places: dict[Fact, Reference] = {}
        self.known: list[_Known] = []
        self._visited: dict[int, tuple[Fact, Reference]] = {}  # holds the fact, so that its id stays its own

    def _behind(self, names: Iterable[sp.Symbol], stops: Callable[[sp.Symbol], bool]) -> list[sp.Symbol]:
        seen = sorted(names, key=str)
        for name in seen:
            if name in self.system.defined and not stops(name):
                seen += sorted(self.system.defined[name].inputs.difference(seen), key=str)
        return seen

    def write(self, fact: Fact, value: sp.Basic | None = None) -> Reference:
        """`value` is given for the last fact, before which every unknown in that value is solved."""
        if value is None and id(fact) in self._visited:
            return self._visited[id(fact)][1]
        flat = _relinked(fact, self.write)
        known, own = _declared(fact), set(fact.solves)
        for source in flat.sources:
            known |= self.known[source.place]  # type: ignore[union-attr]

        def is_open(name: sp.Symbol) -> bool:
            return name not in own and (known.is_unknown(name) or name in self.solvers)

        mentioned = self._behind(symbols_in(flat), is_open)
        wanted = [x for x in mentioned if is_open(x) and not known.is_unknown(x)]
        if value is not None:
            wanted += filter(is_open, self._behind(symbols_in(value), lambda _: False))
        for name in wanted:
            if name in self.solvers and name not in known.defined:
                source = self.write(self.solvers[name]())
                flat, known = replace(flat, after=(*flat.after, source)), known | self.known[source.place]
        new = {x for x in mentioned if not is_open(x) and x not in known.defined}
        definitions = tuple(d for d in self.system.definitions if not new.isdisjoint(d.symbols))
        flat = replace(flat, definitions=(*definitions, *flat.definitions))
        if flat not in self.places:
            self.places[flat] = Reference(len(self.known))
            self.known.append(
                known | _Known(defined=frozenset(s for d in flat.definitions for s in d.symbols))
            )
        self._visited.setdefault(id(fact), (fact, self.places[flat]))
        return self.places[flat]

    def facts(self) -> tuple[Fact, ...]:
        """A family lists its members that are symbols, so that it still knows them after a renaming."""
        names = sorted(symbols_in(tuple(self.places)), key=str)
        families = [_Known(stems=_declared(fact).stems) for fact in self.places]
        return tuple(
            replace(fact, members=tuple((Str(x.name), x) for x in names if family.is_unknown(x)))
            if family.stems
            else fact
            for fact, family in zip(self.places, families, strict=True)
        )


def proof_of_fact(last: Fact, value: sp.Basic, system: System, solvers: Solvers) -> Proof:
    """The facts that lead to `last`, and on to `value`, a form of its result.

    `system` defines the named quantities, and `solvers` gives the fact that solves each unknown among them.
    """
    if last.value != value == last.result.left and value.is_Symbol:
        last = Fact(("The result is ", value, " in ", last, "."), (), solves=(value,))
    writer = _Writer(system, solvers)
    writer.write(last, last.value)
    proof = Proof(writer.facts(), system.conditions)
    opening = "Written out, " if symbols_in(value) else "With the numbers, "
    return proof.rewritten((opening, proof.last, " gives"), value, system)


def by_definition(label: sp.Symbol, value: sp.Basic, system: System, solvers: Solvers) -> Proof:
    """The proof of a formula that only says what `label` is."""
    if label in solvers:
        solver = solvers[label]()
        is_enough = solver.result.left == label
        last = solver if is_enough else Fact((label, " is given by ", solver, "."), (), solves=(label,))
    elif label in system.defined:
        last = Fact(("By definition,",), (), solves=(label,))
    else:
        names = names_for(value, label)
        own = tuple(map(explicit, entries(names), entries(value)))
        last = Fact(("By definition,",), (Statement(names, value),), definitions=own)
    return proof_of_fact(last, value, system, solvers)
