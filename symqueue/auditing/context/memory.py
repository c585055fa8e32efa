"""The equations and bounds met so far, and which of them a step may use."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symqueue.auditing.context.assertions import Assertion, Premise
from symqueue.auditing.context.hypotheses import is_theorem
from symqueue.auditing.context.quantities import (
    QUANTITIES,
    Named,
    is_quantity,
    key_of,
    keys_in,
    shape_of,
    size_of,
)
from symqueue.auditing.source.passages import Block
from symqueue.basics.letters import Name

PAPER, SECTION, LINES = "paper", "section", "lines"  # how far an equation reaches
_HEADINGS = ("chapter", "section")
_EXAMPLES = ("example", "eg", "exmp")
_ASIDES = (*_EXAMPLES, "exercise", "problem", "question", "remark", "solution", "hint", "extra", "answer")
_ARGUMENTS = ("proof", "solution", "hint", "answer")
_VARIABLES = frozenset([*"ijklmnqrstuvwxyz", "theta", "omega", "tau", "xi", "zeta"])
_KEPT = 12
_SMALL = 10
_CHAINS_OFFERED = 3
_EQUATIONS_OFFERED = 4
_MOST_OFFERED = 48
_FRESH_PASSAGES = 10


@dataclass(frozen=True)
class Position:
    """Where a chain stands. `passage`, `chain` and `paragraph` count from the paper's start.

    `labels` are those of its display, and `cites` those to which the sentence before it refers.
    """

    blocks: tuple[Block, ...]
    passage: int
    chain: int
    labels: frozenset[str] = frozenset()
    cites: frozenset[str] = frozenset()
    paragraph: int = 0

    @cached_property
    def section(self) -> tuple[Block, ...]:
        return tuple(block for block in self.blocks if block.kind in _HEADINGS)

    @cached_property
    def subsection(self) -> tuple[Block, ...]:
        return tuple(block for block in self.blocks if block.kind == "subsection")

    @cached_property
    def asides(self) -> frozenset[Block]:
        return frozenset(block for block in self.blocks if block.kind.lower().startswith(_ASIDES))

    @property
    def in_theorem(self) -> bool:
        return any(is_theorem(block.kind) for block in self.blocks)

    def is_open_at(self, later: "Position") -> bool:
        """What an example or an exercise says ends with it."""
        return self.asides <= later.asides


@dataclass(frozen=True, eq=False)
class _Entry:
    premise: Premise
    position: Position
    is_announced: bool
    topic: Hashable
    reach: str

    def is_over_at(self, here: Position) -> bool:
        return self.premise.until is not None and here.passage > self.premise.until


def variables_of(said: Assertion, head: sp.Expr | None) -> frozenset[sp.Symbol]:
    """The n of p_n and the z of P(z). The K of p_K and the λ of B(λ) are parameters."""
    quantities = [head] if head is not None else said.sides.atoms(*QUANTITIES)
    slots = [slot for q in quantities if not q.is_Symbol for slot in shape_of(q)[1]]
    bounded = {c.left for c in said.conditions}
    letters = {x for slot in slots for x in slot.free_symbols} & (said.left - said.right).free_symbols
    return frozenset(x for x in letters if x.name in _VARIABLES or (x in bounded and x.name.islower()))


def is_recursive(said: Assertion, head: sp.Expr, variables: frozenset[sp.Symbol]) -> bool:
    """Whether the value holds the head, or another member that moves with it as p_{n-1} does with p_n."""
    if head.is_Symbol:
        return head in said.right.free_symbols
    kin = [q for q in said.right.atoms(type(head)) if key_of(q) == key_of(head)]
    fixed = said.right.free_symbols - variables
    return any(q == head or not q.free_symbols <= fixed for q in kin)


def _topic(premise: Premise) -> Hashable:
    """What two premises about one key share if the later one takes the place of the earlier."""
    head = premise.head
    about = (head.order if isinstance(head, Named) else 0) if premise.variables else head
    return premise.is_value, premise.assertion.conditions, about


def _spelling(name: Name) -> str:
    """The members of a family share one."""
    return name.stem + "_" if name.subscripts and name.subscripts[0] in _VARIABLES else str(name)


def _letter_of(head: sp.Expr | None) -> str:
    if isinstance(head, Named):
        return f"{head.args[0]}{'_' if head.args[1] else ''}"
    return _spelling(Name.of(head.name)) if isinstance(head, sp.Symbol) else ""


class Memory:
    def __init__(self) -> None:
        self._rules: dict[Hashable, deque[_Entry]] = defaultdict(lambda: deque(maxlen=2 * _KEPT))
        self._values: dict[Hashable, deque[_Entry]] = defaultdict(lambda: deque(maxlen=_CHAINS_OFFERED))
        self._equations: dict[Hashable, deque[_Entry]] = defaultdict(lambda: deque(maxlen=_KEPT))

        self._bounds: dict[Hashable, deque[_Entry]] = defaultdict(lambda: deque(maxlen=_KEPT))
        self._unequal: dict[frozenset[sp.Expr], int] = {}  # the last chain that sets two sides apart
        self._renamed: dict[str, int] = {}
        self._latest: deque[Hashable] = deque(maxlen=2)
        self._at_issue: tuple[Block, ...] = ()  # where the last result was announced
        self._users: dict[Hashable, deque[Hashable]] = defaultdict(lambda: deque(maxlen=_CHAINS_OFFERED))

    def rename(self, name: Name, position: Position) -> None:
        """The formulas given for this letter so far may be those of another quantity."""
        self._renamed[_spelling(name)] = position.chain

    def knows(self, quantity: sp.Expr) -> bool:
        return bool(self._rules.get(key_of(quantity)) or self._values.get(key_of(quantity)))

    def add(self, premise: Premise, position: Position, is_announced: bool, reach: str = PAPER) -> None:
        """An announced result is one that the paper is about to prove."""
        self._at_issue = position.blocks if is_announced else self._at_issue
        entry = _Entry(premise, position, is_announced, _topic(premise), reach)
        if premise.head is not None:
            self._latest.append(key_of(premise.head))
            (self._values if premise.is_value else self._rules)[key_of(premise.head)].append(entry)
            for key in keys_in(premise.assertion.right) if size_of(premise.assertion.right) <= _SMALL else ():
                if (name := key_of(premise.head)) not in self._users[key]:
                    self._users[key].append(name)
        elif premise.assertion.relation == "=":
            for key in premise.assertion.keys:
                self._equations[key].append(entry)
        else:
            if premise.assertion.relation in ("<", ">", "!="):
                self._unequal[frozenset(premise.assertion.parts[:2])] = position.chain
            for key in premise.assertion.keys:
                self._bounds[key].append(entry)

    def offered(self, step: Assertion, here: Position, more: Iterable[Hashable] = ()) -> tuple[Premise, ...]:
        """The premises that bear on a step, those with most right first. There are never many."""
        found: dict[_Entry, Premise] = {}
        keys = sorted(frozenset(more).union(*map(keys_in, step.parts)), key=str)
        if is_quantity(step.left) and keys_in(step.right):  # it may be solved for
            names = (*self._users.get(key_of(step.left), ()), *self._latest)
            keys += [name for name in dict.fromkeys(names) if name not in keys]
        self._follow(keys, found, step, here)
        shared = {entry for key in keys for entry in self._equations.get(key, ())}
        equations = sorted(shared, key=lambda entry: entry.premise.steps, reverse=True)
        apart = [e for e in equations if not e.premise.assertion.keys <= set(keys)]
        within = [e for e in equations if e not in apart]
        for entry in [*within[:_EQUATIONS_OFFERED], *apart[:3], *self._bounds_on(keys, here)]:
            found[entry] = self._seen_from(entry, step, here)
            self._follow(sorted(entry.premise.assertion.keys - set(keys), key=str), found, step, here)
        return tuple(found[entry] for entry in sorted(found, key=lambda entry: self._rank(entry, here)))

    def _bounds_on(self, keys: list[Hashable], here: Position) -> Iterator[_Entry]:
        """The last word on each of these quantities, and on short names such as ρ that are made of them."""
        about = {*keys, *(name for key in keys for name in self._users.get(key, ()))}
        entries = {entry for key in about for entry in self._bounds.get(key, ())}
        last: dict[Hashable, int] = {}
        for entry in sorted(entries, key=lambda entry: entry.premise.steps, reverse=True):
            own, chain = entry.premise.assertion.keys, entry.position.chain
            topic = own, entry.is_over_at(here)
            if own <= about and entry.position.is_open_at(here) and last.setdefault(topic, chain) == chain:
                yield entry

    def _follow(
        self, keys: list[Hashable], found: dict[_Entry, Premise], step: Assertion, here: Position
    ) -> None:
        """The definitions of these keys, and of all that they hold. The list grows meanwhile."""
        for key in keys:
            for entry, premise in self._definitions(key, step, here):
                if len(found) < _MOST_OFFERED:
                    found[entry] = premise
                    keys += sorted(premise.assertion.keys - set(keys), key=str)

    def _definitions(
        self, key: Hashable, step: Assertion, here: Position
    ) -> Iterator[tuple[_Entry, Premise]]:
        entries = [*self._rules.get(key, ()), *self._values.get(key, ())]
        topics: dict[Hashable, list[_Entry]] = defaultdict(list)
        for entry in sorted(entries, key=lambda entry: self._rank(entry, here)):
            before, chain = topics[entry.topic], entry.position.chain
            rivals = {e.position.chain: e.premise.steps[:1] for e in before if e.position.chain != chain}
            if len(rivals) < _CHAINS_OFFERED and all(
                e.premise.assertion != entry.premise.assertion for e in before
            ):
                before.append(entry)
                yield entry, self._seen_from(entry, step, here, sum(rivals.values(), ()))

    @staticmethod
    def _rank(entry: _Entry, here: Position) -> tuple[bool, bool, int, bool, int]:
        there = entry.position
        return (
            there.labels.isdisjoint(here.cites),
            not there.is_open_at(here) or entry.is_over_at(here),
            -there.chain,
            is_quantity(entry.premise.assertion.right),  # in f = 1 - x = r, the formula says more
            -len(entry.premise.steps),
        )

    def _seen_from(
        self, entry: _Entry, step: Assertion, here: Position, rivals: tuple[int, ...] = ()
    ) -> Premise:
        there, premise = entry.position, entry.premise
        is_near, is_open = there.section == here.section, there.is_open_at(here)
        is_argued = any(
            block.kind.lower() in _ARGUMENTS and block not in there.blocks for block in here.blocks
        )
        is_fresh = here.passage - there.passage <= _FRESH_PASSAGES
        is_at_issue = entry.is_announced and is_argued and there.blocks == self._at_issue
        is_renamed = self._renamed.get(_letter_of(premise.head), -1) > there.chain and bool(premise.steps)
        doubtful = premise.doubtful or is_at_issue or is_renamed or entry.is_over_at(here)
        if premise.assertion.relation == "=":
            doubtful |= self._unequal.get(frozenset(premise.assertion.parts[:2]), -1) > there.chain
        is_left = any(block.kind.lower().startswith(_EXAMPLES) for block in there.asides - here.asides)
        doubtful |= is_left and not is_fresh
        if entry.reach != PAPER and not premise.is_value:
            doubtful |= not is_near or (entry.reach == LINES and not (is_fresh and is_open))
        if premise.is_value and premise.steps:
            # A special case lasts for a few lines, and an example for as long as it works with numbers.
            is_numeric = not (keys_in(step.left) and keys_in(step.right))
            is_kept = premise.head in keys_in(step.left) & keys_in(step.right)
            doubtful |= not is_near or is_kept or not (is_numeric or is_fresh and is_open)
            is_near &= there.paragraph == here.paragraph  # the next example may give its data in words
        if premise.variables and premise.head is not None and not is_fresh:
            is_near &= there.subsection == here.subsection  # each problem has an f(x) of its own
        binding = premise.binding or here.passage - there.passage <= 1
        return replace(
            premise, near=is_near and is_open, doubtful=doubtful, overruled_by=rivals, binding=binding
        )
