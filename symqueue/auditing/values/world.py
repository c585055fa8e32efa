"""A paper with a source for each symbol that can have one, and the points at which it is tried."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from symqueue.auditing.calculator import Coefficient, Ordered, Parameter, Rows
from symqueue.auditing.chains_read import ReadChain
from symqueue.auditing.context.assertions import relation_of
from symqueue.auditing.context.quantities import Named, base_of, shown
from symqueue.auditing.source.passages import Passage
from symqueue.auditing.values.equalities import Equality, equalities_of, speller_of
from symqueue.auditing.values.guesses import by_custom, laws_in, mentions, standard
from symqueue.auditing.values.light_loads import Sampler
from symqueue.auditing.values.model_means import REFUSALS
from symqueue.auditing.values.model_sources import Modelled
from symqueue.auditing.values.one_form import INDICES, indices_of, key_of, quantities_in, slots_of
from symqueue.auditing.values.sources import (
    GIVEN,
    GUESSED,
    MODEL,
    ROOT,
    SOLVED,
    STATED,
    Plan,
    Planner,
    Source,
    is_quantity,
    offered,
)
from symqueue.auditing.values.stand_in_laws import parameter
from symqueue.auditing.values.state_equations import Balance, state_equations
from symqueue.auditing.values.trials import Setup
from symqueue.basics.symbols import symbol
from symqueue.measures.event_queue import EventQueue
from symqueue.printing.lines import Statement
from symqueue.reading.usage import Usage

_ARGUMENTS = frozenset([*"stuvwxyz", "theta", "tau", "omega"])
_DETERMINED = re.compile(r"\b(?:roots?|zeros?|solutions?|optim\w+|m(?:in|ax)imi\w+|eigenvalues?)\b")


class World:
    """`own` are the sources that the paper does not state. `balance` are its equations of states."""

    def __init__(
        self,
        passages: Sequence[Passage],
        chains: Sequence[ReadChain],
        usage: Usage,
        queue: EventQueue | None,
        notation: Mapping[str, str],
        assumptions: Sequence[Statement],
    ) -> None:
        self.spell = speller_of(chains, usage, queue)
        self.lines = equalities_of(passages, chains, self.spell)
        self.equations = [line for line in self.lines if line.relation == "="]
        self.by_number = {line.number: line for line in self.equations}
        self.model = Modelled(queue, notation, self.spell) if queue else None
        self.used = frozenset().union(*(quantities_in(line.sides) for line in self.equations))
        own = list(self.model.sources) if self.model else []
        arguments = {x for q in self.used if isinstance(q, Named) for x in q.args[2] if str(x) in _ARGUMENTS}
        counts = {x for q in self.used for i in indices_of(q) for x in i.free_symbols} | set(
            map(symbol, INDICES)
        )
        laws = []
        if not self.model:
            sentences = list(mentions(passages, self.spell))
            laws = list(
                laws_in(
                    sentences, self.spell, [key_of(x.left) for x in self.equations if not self._is_local(x)]
                )
            )
            tied = {head for law in laws for head, _ in law}
            own = [
                Source(x, parameter(shown(x) if x.args else x.name))
                for x in self._free(sentences, arguments | tied)
            ]
        words = " ".join(passage.before + passage.after for passage in passages)
        taken = {key_of(x) for x in (*(s.head for s in own), *(line.left for line in self.equations))}
        own += standard(self.used, taken, words, any(line.right.has(Rows) for line in self.equations))
        heads = {source.head for source in own}
        wholes = frozenset(
            x for x in counts - heads if str(x) in INDICES or (self.model and str(x).islower())
        )
        self.variables = (
            frozenset((arguments | {x for s in own for x in s.variables if not x.is_Dummy}) - heads) | wholes
        )
        self.setup = Setup(self.variables, wholes, self.model)
        self.own, self.parameters = own, {s.head for s in own if s.body.func is Parameter}
        self._restated: set[Source] = set()
        self._settings = [line for line in self.lines if self.is_setting(line)]
        transforms = (
            x for x in self.equations if is_quantity(x.left, ()) and x.right.has(sp.Sum, sp.Integral)
        )
        related = {frozenset(map(key_of, (x.left, q))) for x in transforms for q in x.right.atoms(Named)}
        guesses = by_custom(self.used - self.variables, {key_of(head) for head in heads}, laws, related)
        self.planner = Planner([*own, *self._offered(), *guesses], self.variables)
        bounds = [relation_of(self.spell(s.left), self.spell(s.right), s.relation) for s in assumptions]
        self.arrivals = (
            self.model.arrivals
            if self.model
            else {
                str(x.body.args[0]) for x in own if x.head in self.parameters and base_of(x.head) == "lambda"
            }
        )
        sampler = Sampler(self.setup, self.plan(), self.arrivals, self.spell.wholes)
        self.points = sampler.points(self.planner.sources, self.lines, bounds)
        self.balance, *self.later_balances = [
            *state_equations(self.equations, self.variables, {key_of(s.head) for s in own if s.kind == GIVEN})
        ] or [[]]
        self.is_conserved = not self.model and bool(self.points) and self._solve_balance()

    def _is_local(self, line: Equality) -> bool:
        """Whether it may be said of one case only."""
        return line.is_aside or line.is_worded or bool(line.right.is_number and line.is_supposed)

    def _free(
        self, sentences: Sequence[tuple[int, str, list[sp.Expr]]], taken: Collection[sp.Expr]
    ) -> Iterator[sp.Expr]:
        """With no model, the small letters and moments that come early and lack a formula are free."""
        first = next((x for x in self.equations if not x.is_inline and x.sides.has(Named)), None)
        end = max((x.passage for x in self.lines if first and x.section == first.section), default=-1)
        early = [x for x in self.equations if x.passage <= end]
        named = [(words, x) for start, words, own in sentences if start <= end for x in own]
        found = {q for x in early for q in quantities_in(x.sides)}
        found |= {q for words, x in named for q in quantities_in(x) if not _DETERMINED.search(words)}
        found -= {x for words, x in named if _DETERMINED.search(words)}
        defined = {
            x.left for x in self.equations if not (x.right.is_number or x.right.is_Symbol or x.is_aside)
        }
        defined |= {
            q
            for x in defined
            if x is not None and x.is_Add
            for q in x.atoms(Named)
            if key_of(q).startswith("E[")
        }
        defined -= {x for _, x in named if str(x) in ("lambda", "mu")}
        defined |= {
            q for q in self.used if "_bar" in key_of(q) or (str(q) == "q" and symbol("p") in found)
        }  # 1 − p
        families = {key_of(q) for q in self.used if any(i.free_symbols for i in indices_of(q))}
        for q in sp.ordered(self.used - defined - set(taken)):
            if isinstance(q, Named) and (moment := re.fullmatch(r"E\[(\w+)\W*\d?\]", q.args[0].name)):
                if symbol(moment[1]) in found and not q.slots:
                    yield q
            elif (
                q in found
                and str(q) not in {*INDICES, "e"}
                and key_of(q) not in families
                and 0 not in slots_of(q)
            ):
                is_small = (
                    base_of(q).islower() and base_of(q) != "pi" and not (isinstance(q, Named) and q.args[2])
                )
                if (is_small or str(q) in self.spell.wholes) and "mathbf" not in str(q):
                    yield q

    def is_setting(self, line: Equality) -> bool:
        return (
            line.relation == "="
            and line.left in self.parameters
            and (line.is_supposed or self._is_local(line) or line.right.is_number)
        )

    def _offered(self) -> Iterator[Source]:
        """What is only supposed is a source if it brings in a name."""
        matrices = {key_of(x.left) for x in self.equations if x.right.func is Rows}
        matrices |= {
            key_of(q)
            for x in self.equations
            for p in x.sides.atoms(Ordered)
            for q in p.args
            if "mathbf" in str(q)
        }
        given, seen = (
            {
                key_of(source.head)
                for source in self.own
                if source.kind == GIVEN and not slots_of(source.head)
            },
            set(),
        )
        fixed = {source.head for source in self.own}
        for line in self.equations:
            is_first = line.left not in seen and is_quantity(line.left, self.variables)
            is_first &= not line.right.is_number or (line.right == 0 and bool(indices_of(line.left)))
            if (
                line.number >= 0
                and not self.is_question(line)
                and not line.is_loose
                and not self.is_setting(line)
            ):
                seen.add(line.left if is_first or not line.is_supposed else None)
                for source in offered(line, self.variables, lambda q: key_of(q) in matrices):
                    is_open = source.kind == STATED or source.head not in fixed
                    if (
                        source.is_sound
                        and is_open
                        and source.head not in self.parameters
                        and key_of(source.head) not in given
                    ):
                        self._restated |= {source} if line.is_supposed and not is_first else set()
                        yield source

    def is_first_naming(self, line: Equality) -> bool:
        """Whether it brings in its left side, so that only later lines could speak against it."""
        key, earlier = key_of(line.left), (x for x in self.equations if 0 <= x.number < line.number)
        is_new = all(key != key_of(s.head) for s in self.own) and all(key != key_of(x.left) for x in earlier)
        return is_new and is_quantity(line.left, self.variables) and (line.is_naming or line.is_inline)

    def results(self) -> frozenset[int]:
        """The displays that give a formula for a quantity of the model, or of an earlier equation."""
        known, found = {key_of(s.head) for s in self.own if s.kind == MODEL}, set()
        stated = [x for run in (self.balance, *self.later_balances) for x in run]
        for line in self.equations:
            if key_of(line.left) in known and not (line.is_naming or line.is_supposed or line in stated):
                found.add(line.number)
            known.update(map(key_of, quantities_in(line.sides) if line in stated else [line.left]))
            known.discard("")
        return frozenset(found)

    def is_question(self, line: Equality) -> bool:
        """Whether it may be an equation to solve, as D(z) = 0 and ρ = 1 are."""
        members = [q for q in line.sides.atoms(Named) if indices_of(q) or q.order]
        is_plain = len(members) < 2 and not line.sides.has(sp.Sum, sp.Integral, sp.Derivative, Ordered)
        is_open = any(x in self.variables - self.setup.wholes for x in line.sides.free_symbols)
        lone = any(side.as_base_exp()[0] in self.variables for side in line.sides if not side.is_Add)
        return lone or (
            is_plain and is_open and any(side.is_number for side in line.sides) and not indices_of(line.left)
        )

    def plan(
        self, line: Equality | None = None, banned: Collection[int] = (), first: Sequence[Source] = ()
    ) -> Plan:
        """For a test of that line: the model first, then earlier lines, then later ones."""
        number, replaced = (
            line.number if line else 10**9,
            {key_of(s.head) for s in first if s.head.is_Symbol or not indices_of(s.head)},
        )

        def priority(source: Source) -> tuple[float, int] | None:
            if source in first:
                return -1, first.index(source)
            is_replaced = key_of(source.head) in replaced
            if not source.lines:
                return 9 * is_replaced, 0
            if (
                is_replaced
                or source in self._restated
                or number in source.lines
                or not source.lines.isdisjoint(banned)
            ):
                return None
            if source.kind == GUESSED:
                return 2.5, -max(source.lines)
            own = self.by_number[last := max(source.lines)]
            if (
                len(source.lines) > 2
                and source.kind == SOLVED
                and not source.conditions
                and source.body.func in self.setup.tables
            ):
                return 0.5, 0
            if self.is_cased(own) and not (
                line and (own.paragraph, own.section) == (line.paragraph, line.section) and last < number
            ):
                return (
                    (7, last) if own.is_inline and source.head.is_Symbol and not self.settings(own) else None
                )
            is_later = last > number and not (own.is_naming and source.kind == STATED)
            return ({STATED: 3, SOLVED: 3, ROOT: 4} if is_later else {STATED: 1, SOLVED: 2, ROOT: 2.7})[
                source.kind
            ], last

        return self.planner.plan(priority)

    def is_cased(self, line: Equality) -> bool:
        return (
            line.is_aside or line.is_worded or any(x.paragraph == line.paragraph for x in self.settings(line))
        )

    def settings(self, line: Equality) -> list[Equality]:
        """Those before it in its section, unless it still holds all their letters."""
        letters = quantities_in(line.sides)
        before = (x for x in self._settings if x.section == line.section and x.passage < line.passage)
        return [x for x in before if not quantities_in(x.sides) <= letters]

    def _solve_balance(self) -> bool:
        if not self.balance:
            return False
        keys = {key_of(q) for line in self.balance for q in line.sides.atoms(Named) if indices_of(q)}
        keys -= {
            key_of(s.head)
            for s in self.planner.sources
            if s.kind == GIVEN
            or s.body.has(Coefficient)
            and s.kind == GUESSED
            and base_of(s.head) not in "pqPQ"
        }
        empty = [
            x
            for x in self.equations
            if x.is_inline
            and x.right == 0
            and key_of(x.left) in keys
            and not self._is_local(replace(x, is_supposed=False))
        ]
        later = {x.number for x in self.equations if not x.is_naming and x.number >= self.balance[0].number}
        plan = {key: own for key, own in self.plan(banned=later).items() if key not in keys}
        balance = Balance(
            [*self.balance, *(x for x in empty if key_of(x.left).endswith("0"))], self.setup, plan
        )
        with suppress(*REFUSALS), np.errstate(all="ignore"):
            self.planner = Planner([*self.planner.sources, *balance.sources(self.points[0])], self.variables)
            return True
        return False
