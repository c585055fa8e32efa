"""What a step may rely on: the unknowns and the definitions of the steps that it rests on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.basics.symbols import Subscripted, symbol
from symqueue.basics.trees import Values, entries, substituted, symbols_in
from symqueue.checking.clock import Clock
from symqueue.checking.problem import Problem
from symqueue.checking.proofs.proving import Prover
from symqueue.formulas.conditions import Condition
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import Fact
from symqueue.formulas.system import System
from symqueue.printing.expressions import listed
from symqueue.printing.lines import Line, Statement
from symqueue.printing.notation import Transform


class Gap(Exception):
    """A step does not follow. If that is not `certain`, the replay may only lack a method."""

    def __init__(self, *line: object, certain: bool = True) -> None:
        super().__init__(*line)
        self.line: Line = line
        self.certain = certain


class Doubt(Gap):
    """The replay lacks a method for a step."""

    def __init__(self, *line: object) -> None:
        super().__init__(*line, certain=False)


@dataclass(frozen=True)
class Scope:
    """`definitions` holds abbreviations and solved unknowns. `seen` is every symbol so far."""

    definitions: Mapping[sp.Symbol, Definition] = field(default_factory=dict)
    unknowns: frozenset[sp.Symbol] = frozenset()
    stems: frozenset[str] = frozenset()
    members: Values = field(default_factory=dict)
    seen: frozenset[sp.Symbol] = frozenset()
    conditions: tuple[Condition, ...] = ()

    def joined(self, other: "Scope") -> "Scope":
        return Scope(
            self.defining(other.definitions.values()).definitions,
            self.unknowns | other.unknowns,
            self.stems | other.stems,
            {**self.members, **other.members},
            self.seen | other.seen,
            self.conditions,
        )

    def defining(self, definitions: Iterable[Definition]) -> "Scope":
        found = dict(self.definitions)
        for definition in {id(d): d for d in definitions}.values():
            known = {id(old := found.setdefault(x, definition)): old for x in definition.symbols}
            if any(old is not definition and old != definition for old in known.values()):
                raise Gap(definition.symbols[0], " is defined in two ways.")
        return replace(self, definitions=found)

    def entering(self, fact: Fact) -> "Scope":
        """With the fact's unknowns and abbreviations. What it solves is added once that is checked."""
        declared = frozenset((*(x for x in fact.unknowns if x.is_Symbol), *(x for _, x in fact.members)))
        scope = replace(
            self,
            unknowns=self.unknowns | declared,
            stems=self.stems | {x.args[0].name for x in fact.unknowns if isinstance(x, Subscripted)},
            members={**self.members, **{symbol(name.name): x for name, x in fact.members}},
            seen=self.seen | symbols_in((fact.equations, fact.definitions)),
        )
        abbreviations = [d for d in fact.definitions if not scope.solved_by(d)]
        new = {x for d in abbreviations for x in d.symbols} - self.definitions.keys()
        if used := (new | declared - self.unknowns) & self.seen:
            raise Gap(f"{listed(used)} gets a meaning here, but an earlier step has used it.")
        return scope.defining(abbreviations)

    def solved_by(self, definition: Definition) -> bool:
        return not self.unknowns.isdisjoint(definition.symbols)

    def is_unknown(self, atom: sp.Basic) -> bool:
        if not atom.is_Symbol:
            return isinstance(atom, Transform | AppliedUndef | Subscripted) or any(
                map(self.is_unknown, atom.args)
            )
        return atom in self.unknowns or any(atom.name.startswith(f"{stem}_") for stem in self.stems)

    @cached_property
    def system(self) -> System:
        owners = {d.symbols[0]: d for d in self.definitions.values()}
        needs = {
            name: sorted(
                {self.definitions[x].symbols[0] for x in d.inputs & self.definitions.keys()}, key=str
            )
            for name, d in owners.items()
        }
        try:
            return System(tuple(owners[name] for name in TopologicalSorter(needs).static_order()))
        except CycleError as cycle:
            raise Gap(f"the definitions of {listed(set(cycle.args[1]))} go round in a circle.") from None

    def proves(self, value: sp.Expr, relation: str, clock: Clock, *more: Condition) -> bool:
        """Whether the conditions give a value that relation to 0."""
        system = System(self.system.definitions, (*self.conditions, *more))
        return bool(Prover(Problem(value, sp.S.Zero, relation, system), clock).proof())

    def sign(self, value: sp.Expr, clock: Clock) -> int:
        for sign, relation in ((1, ">="), (-1, "<=")):
            if self.proves(value, relation, clock):
                return sign
        raise Doubt("no proof was found of the sign of ", value, ".")

    def closed(self, result: Statement, values: Values | None = None) -> tuple["Scope", Statement]:
        """Only what a finished result needs, with these values and its rational quantities put in."""
        is_equation = result.relation == "="
        value = result.right if is_equation else (result.left, result.right)
        if open_ := [x for x in self.system.parameters(value) if self.is_unknown(x)]:
            raise Gap(f"the result holds {listed(open_)}, which no step has solved.")
        system, known = self.system.pruned(value).substituted(values or {}).settled()
        left, right = substituted((result.left, result.right), values or {})
        names = [x for x in entries(result.left) if x.is_Symbol or symbols_in(x) & self.unknowns]
        own = frozenset(symbols_in(tuple(names)) & (self.unknowns | self.definitions.keys()))
        found = Statement(
            left if is_equation else substituted(left, known), substituted(right, known), result.relation
        )
        system = system.pruned(found.right if is_equation else found)
        unknowns = own - system.defined.keys() if is_equation else frozenset()
        return Scope(system.defined, unknowns, conditions=self.conditions), found
