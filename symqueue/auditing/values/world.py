"""A paper with a source for each symbol that can have one, and the points at which it is tried."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
import sympy as sp

from symqueue.auditing.calculator import REFUSALS, Coefficient, Ordered, Parameter, Rows
from symqueue.auditing.chains_read import ReadChain
from symqueue.auditing.context.assertions import relation_of
from symqueue.auditing.context.quantities import Named, base_of, key_of, shown
from symqueue.auditing.source.passages import Passage
from symqueue.auditing.values.equalities import Equality, equalities_of, speller_of
from symqueue.auditing.values.guesses import by_custom, free_letters, laws_in, mentions, standard
from symqueue.auditing.values.light_loads import light_points
from symqueue.auditing.values.model_sources import Modelled
from symqueue.auditing.values.one_form import INDICES, indices_of, quantities_in, slots_of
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

_EARLIER, _LATER = {STATED: 1, SOLVED: 2, ROOT: 2.7}, {STATED: 3, SOLVED: 3, ROOT: 4}  # ranks in a plan
_ARGUMENTS = frozenset([*"stuvwxyz", "theta", "tau", "omega"])


class World:
    """`own` are the sources that the paper does not state. `balance` are its equations of states.

    `claimed` are the inequalities that its theorems assert.
    """

    def __init__(
        self,
        passages: Sequence[Passage],
        chains: Sequence[ReadChain],
        usage: Usage,
        queue: EventQueue | None,
        notation: Mapping[str, str],
        assumptions: Sequence[Statement],
    ) -> None:
        self.spell = speller_of(passages, chains, usage, queue)
        lines = equalities_of(passages, chains, self.spell)
        self.claimed = [line for line in lines if line.relation != "=" and not line.is_inline]
        self.lines = [line for line in lines if line not in self.claimed]
        self.equations = [line for line in self.lines if line.relation == "="]
        self.by_number = {line.number: line for line in self.equations}
        self.model = Modelled(queue, notation, self.spell) if queue else None
        self.used = frozenset().union(*(quantities_in(line.sides) for line in self.equations))
        arguments = {x for q in self.used if isinstance(q, Named) for x in q.args[2] if str(x) in _ARGUMENTS}
        counts = {
            *map(symbol, INDICES),
            *(x for q in self.used for i in indices_of(q) for x in i.free_symbols),
        }
        if self.model:
            own, laws, arrivals = list(self.model.sources), [], self.model.arrivals
        else:
            sentences = list(mentions(passages, self.spell))
            laws = list(
                laws_in(sentences, self.used, [key_of(x.left) for x in self.equations if not x.is_local])
            )
            tied = arguments | {head for law in laws for head, _ in law}
            free = free_letters(self.equations, sentences, self.used - tied, self.spell.wholes)
            own = [Source(x, parameter(shown(x) if x.args else x.name)) for x in free]
            arrivals = {str(s.body.args[0]) for s in own if base_of(s.head) == "lambda"}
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
        self.setup = Setup(self.variables, wholes, arrivals, self.model)
        self.own, self.parameters = own, {s.head for s in own if s.body.func is Parameter}
        self._restated: set[Source] = set()
        self._settings = [line for line in self.lines if self.is_setting(line)]
        self.is_cased = cache(self._is_cased)  # each plan asks it of every source
        transforms = (
            x for x in self.equations if is_quantity(x.left, ()) and x.right.has(sp.Sum, sp.Integral)
        )
        related = {frozenset(map(key_of, (x.left, q))) for x in transforms for q in x.right.atoms(Named)}
        guesses = by_custom(self.used - self.variables, {key_of(head) for head in heads}, laws, related)
        self.planner = Planner([*own, *self._offered(), *guesses], self.variables)
        bounds = [relation_of(self.spell(s.left), self.spell(s.right), s.relation) for s in assumptions]
        self.points = light_points(
            self.setup, self.plan(), self.planner.sources, self.spell.wholes, self.lines, bounds
        )
        self.balance, *self.later_balances = [
            *state_equations(self.equations, self.variables, {key_of(s.head) for s in own if s.kind == GIVEN})
        ] or [[]]
        self.is_conserved = not self.model and bool(self.points) and self._solve_balance()

    def is_setting(self, line: Equality) -> bool:
        """Whether it gives a parameter a value, or lets the load ρ tend to one."""
        if line.number < 0 and isinstance(line.left, sp.Symbol) and base_of(line.left) == "rho":
            return True
        is_local = line.is_supposed or line.is_local or line.right.is_number
        return line.relation == "=" and line.left in self.parameters and is_local

    def _offered(self) -> Iterator[Source]:
        """What is only supposed is a source if it brings in a name."""
        factors = {q for x in self.equations for p in x.sides.atoms(Ordered) for q in p.args}
        matrices = {key_of(x.left) for x in self.equations if x.right.func is Rows}
        matrices |= {key_of(q) for q in factors if "mathbf" in str(q)}
        given = {key_of(s.head) for s in self.own if s.kind == GIVEN and not slots_of(s.head)}
        fixed, seen = {source.head for source in self.own}, set()
        for line in self.equations:
            if line.number < 0 or line.is_loose or self.is_question(line) or self.is_setting(line):
                continue
            is_first = line.left not in seen and is_quantity(line.left, self.variables)
            is_first &= not line.right.is_number or (line.right == 0 and bool(indices_of(line.left)))
            seen.add(line.left if is_first or not line.is_supposed else None)
            for source in offered(line, self.variables, lambda q: key_of(q) in matrices):
                is_open = (source.kind == STATED or source.head not in fixed) and key_of(
                    source.head
                ) not in given
                if is_open and source.is_sound and source.head not in self.parameters:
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
            known.discard(None)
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
        number = line.number if line else 10**9
        replaced, left_out = {key_of(s.head) for s in first if not indices_of(s.head)}, {number, *banned}

        def priority(source: Source) -> tuple[float, int] | None:
            if source in first:
                return -1, first.index(source)
            is_replaced = key_of(source.head) in replaced
            if not source.lines:
                return 9 * is_replaced, 0
            if is_replaced or source in self._restated or not source.lines.isdisjoint(left_out):
                return None
            if source.kind == GUESSED:
                return 2.5, -max(source.lines)
            own = self.by_number[last := max(source.lines)]
            if len(source.lines) > 2 and source.body.func in self.setup.tables:
                return 0.5, 0
            is_just_before = line and own.paragraph == line.paragraph and last < number
            if self.is_cased(own) and not is_just_before:
                is_name = own.is_inline and source.head.is_Symbol and not self.settings(own)
                return (7, last) if is_name else None
            is_later = last > number and not (own.is_naming and source.kind == STATED)
            return (_LATER if is_later else _EARLIER)[source.kind], last

        return self.planner.plan(priority)

    def _is_cased(self, line: Equality) -> bool:
        return (
            line.is_aside or line.is_worded or any(x.paragraph == line.paragraph for x in self.settings(line))
        )

    def settings(self, line: Equality) -> list[Equality]:
        """Those before it in its section, unless it still holds all their letters. A limit has lost them."""
        letters = quantities_in(line.sides)
        before = (x for x in self._settings if x.section == line.section and x.passage < line.passage)
        kept = quantities_in(line.right)
        return [x for x in before if not quantities_in(x.sides) <= (kept if x.number < 0 else letters)]

    def _solve_balance(self) -> bool:
        if not self.balance:
            return False
        keys = {key_of(q) for line in self.balance for q in line.sides.atoms(Named) if indices_of(q)}
        for s in self.planner.sources:
            is_coefficient = s.kind == GUESSED and s.body.has(Coefficient) and base_of(s.head) not in "pqPQ"
            keys -= {key_of(s.head)} if s.kind == GIVEN or is_coefficient else set()
        zeros = (
            x for x in self.equations if x.is_inline and x.right == 0 and not (x.is_aside or x.is_worded)
        )
        empty = [x for x in zeros if key_of(x.left) in keys and not x.sides[0].args[2]]
        later = {x.number for x in self.equations if not (x.is_naming or self.is_first_naming(x))}
        later -= set(range(self.balance[0].number))
        plan = {key: own for key, own in self.plan(banned=later).items() if key not in keys}
        balance = Balance([*self.balance, *empty], self.setup, plan)
        with suppress(*REFUSALS), np.errstate(all="ignore"):
            self.planner = Planner([*self.planner.sources, *balance.sources(self.points[0])], self.variables)
            return True
        return False
