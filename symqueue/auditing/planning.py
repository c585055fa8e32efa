"""From a paper to one job for each step. Nothing is proved here, so the time grows only with the length."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symqueue.auditing.calculator import REFUSALS
from symqueue.auditing.chains_read import ReadChain, chains_of
from symqueue.auditing.context.assertions import Assertion, Premise
from symqueue.auditing.context.cues import ANNOUNCES, DENIES, FOLLOWS, GIVES
from symqueue.auditing.context.memory import (
    LINES,
    PAPER,
    SECTION,
    Memory,
    Position,
    is_recursive,
    variables_of,
)
from symqueue.auditing.context.quantities import (
    COUNTERS,
    OPERATORS,
    Named,
    head_of,
    is_of_an_event,
    is_quantity,
    key_of,
    keys_in,
    uniform,
)
from symqueue.auditing.given import Given
from symqueue.auditing.jobs import Job
from symqueue.auditing.model_check import mentions_model
from symqueue.auditing.outcomes import CONFIRMED, DEFINITION, UNCHECKED, unchecked_at
from symqueue.auditing.source.passages import Paper
from symqueue.auditing.unfolding import Unfolder
from symqueue.printing.lines import Statement, as_text, statement_latex
from symqueue.reading.side_conditions import COMPARISONS
from symqueue.reading.usage import Usage

_SIDES_REMEMBERED = 6


def plan(paper: Paper, given: Given | None = None) -> list[Job]:
    """The jobs in the paper's order."""
    chains, usage = chains_of(paper.passages, given.functions if given else set())
    planner = _Planner(paper, usage, given)
    jobs = [job for chain in _in_order_of_use(chains) for job in planner.jobs(chain)]
    return sorted(jobs, key=lambda job: job.number)


def _in_order_of_use(chains: Sequence[ReadChain]) -> list[ReadChain]:
    """What "where" defines comes before the formula that it explains."""
    found: list[ReadChain] = []
    for chain in chains:
        host = found[-1] if found else None
        is_meaning = (
            chain.explaining
            and (side := chain.sides[0].value) is not None
            and is_quantity(side)
            and host is not None
            and any(s.value is not None and key_of(side) in keys_in(s.value) for s in host.sides[1:])
        )
        if (
            host
            and is_meaning
            and not host.explaining
            and chain.position.passage - host.position.passage <= 4
        ):
            found.insert(-1, chain)
        else:
            found.append(chain)
    return found


class _Planner:
    def __init__(self, paper: Paper, usage: Usage, given: Given | None) -> None:
        self.usage, self.given, self.memory = usage, given, Memory()
        self.unfolder = Unfolder(paper.passages, usage, self.memory)
        self._fixed: dict[sp.Symbol, int] = {}  # the index of a hypothesis, and the paragraph in which it is
        for stated in given.context.assumptions if given else ():
            said = Assertion(uniform(stated.left, usage), uniform(stated.right, usage), stated.relation)
            head = head_of(said.left) if said.relation == "=" else None
            self.memory.add(Premise(said, "the claims file", (), head), Position((), -1, -1), False)

    def jobs(self, chain: ReadChain) -> list[Job]:
        for name in chain.renamed:
            self.memory.rename(name, chain.position)
        found, start = [], 0
        for k, sign in enumerate(chain.signs):
            order = chain.sides[k].order | chain.sides[k + 1].order
            job = replace(self._job(chain, k, start), passage=chain.position.passage, order=order)
            found.append(self.unfolder.completed(job, chain, k))
            start = start if sign.relation == "=" else k + 1
        is_announced = chain.cue == ANNOUNCES or (chain.position.in_theorem and chain.cue != GIVES)
        for premise in list(self._premises(chain)) if chain.cue != DENIES else ():
            premise = replace(premise, doubtful=chain.hedged, binding=chain.is_assumed, unit=chain.unit)
            premise = self._as_supposed(premise, chain)
            self.memory.add(premise, chain.position, is_announced, _reach(chain, premise))
        return found

    def _as_supposed(self, premise: Premise, chain: ReadChain) -> Premise:
        """To suppose a formula for S(n) says nothing of S(n + 1), unless a range says so.

        Nor does what the paragraph derives from it.
        """
        standing, head = chain.standing, premise.head
        if (
            head is not None
            and (chain.explaining or chain.signs[-1].relation != "=")
            and not self.memory.knows(head)
        ):
            return premise  # it brings in a name, as in "if ρ = λ/μ < 1"
        indices = set().union(*(q.args[1].free_symbols for q in premise.assertion.left.atoms(Named)))
        counts = any(x.name in COUNTERS or x in indices for x in premise.variables) and not chain.conditions
        is_law = standing.is_for_all and head is not None and not self.memory.knows(head)
        if standing.is_instance or (standing.is_supposed and counts and not is_law):
            self._fixed |= dict.fromkeys(premise.variables, chain.position.paragraph)
        if standing.is_instance or not (chain.conditions or is_law):
            free = (x for x in premise.variables if self._fixed.get(x) != chain.position.paragraph)
            premise = replace(premise, variables=frozenset(free))
        return replace(premise, until=standing.until)

    def _job(self, chain: ReadChain, k: int, start: int) -> Job:
        sign, (left, right) = chain.signs[k], chain.sides[k : k + 2]
        draft = unchecked_at(sign.place, f"{left.source} {sign.source} {right.source}".strip())
        is_stated = chain.position.in_theorem and not (chain.is_inline or chain.is_naming)
        draft = replace(draft, in_theorem=is_stated)
        if left.read is not None and right.read is not None and sign.relation in (*COMPARISONS, "~"):
            with suppress(*REFUSALS):
                statement = Statement(left.read, right.read, sign.relation)
                draft = replace(draft, reading=as_text((statement,)), latex=statement_latex(statement))
        step, obstacle = _step(chain, k)
        if step is None:
            is_naming = sign.relation == "=" and k == 0 and left.value is not None and is_quantity(left.value)
            outcome = DEFINITION if sign.defines or (is_naming and chain.cue == GIVES) else UNCHECKED
            return Job(replace(draft, outcome=outcome, reason=obstacle), sign.number)
        if step.left == step.right and step.relation in ("=", "<=", ">=") and not step.left.has(*OPERATORS):
            return Job(replace(draft, outcome=CONFIRMED, reason="Both sides are the same."), sign.number)
        outcome, reason = self._by_default(chain, k, step)
        job = Job(replace(draft, outcome=outcome, reason=reason), sign.number)
        if sign.defines or (outcome == DEFINITION and step.relation != "="):
            return job
        earlier = tuple(side.value for side in chain.sides[start:k])
        is_case = chain.is_case and len(chain.signs) == 1 and step.right.is_number  # as in "if ρ = 1"
        given = (
            self.given if self.given and not is_case and mentions_model(self.given, step, earlier) else None
        )
        premises = self.memory.offered(step, chain.position, given.parameters if given else ())
        copies = [p for p in premises if len(p.steps) == 1 and _is_same(p.assertion, step)]
        premises = tuple(p for p in premises if p not in copies)
        if copies and not (copies[0].doubtful or copies[0].overruled_by):
            job = replace(job, repeats=copies[0].steps[0], goes_on=k + 1 < len(chain.signs))
        known = frozenset().union(*(p.assertion.keys for p in premises))
        lone = [q for q, other in ((step.left, step.right), (step.right, step.left)) if is_quantity(q)
                and key_of(q) not in known | keys_in(other)]  # fmt: skip
        if lone and not given and str(lone[0]) != "e":
            return job
        return replace(
            job,
            step=step,
            premises=premises,
            sources=(left.source, sign.source, right.source),
            earlier=earlier if given or len(earlier) <= _SIDES_REMEMBERED else earlier[-_SIDES_REMEMBERED:],
            goes_on=k + 1 < len(chain.signs),
            cue=chain.cue,
            hedged=chain.hedged or (chain.is_rough and bool(keys_in(step.right))),
            rounding=sum(side.rounding for side in (left, right) if side.slack is None),
            usage=self.usage,
            given=given,
            ranges=chain.ranges,
        )

    def _by_default(self, chain: ReadChain, k: int, step: Assertion) -> tuple[str, str]:
        """The outcome of a step that neither follows nor clearly fails."""
        is_stated = k == 0 and chain.cue not in (FOLLOWS, ANNOUNCES, DENIES)
        if step.relation != "=":
            if _is_bound(step):
                return DEFINITION, "It is taken as an assumption."
            return UNCHECKED, "It does not follow from what was read before it."
        is_new = is_quantity(step.right) and not self.memory.knows(step.right) and not step.left.is_number
        if (
            chain.signs[k].defines
            or (is_stated and head_of(step.left) is not None)
            or (is_new and chain.cue == GIVES)
        ):
            return DEFINITION, "It names a quantity, or gives its value."
        if (
            is_stated
            and len(chain.signs) == 1
            and (chain.cue == GIVES or (step.left - step.right).has(Named))
        ):
            return DEFINITION, "It is taken as an equation of the model."
        return UNCHECKED, "It does not follow by algebra from the equations that were read before it."

    def _premises(self, chain: ReadChain) -> Iterator[Premise]:
        start = 0
        for k, sign in enumerate(chain.signs):
            said = chain.assertion(k, k + 1, "=" if sign.relation == "~" else sign.relation)
            if sign.relation == "=":
                if k + 1 == len(chain.signs) or chain.signs[k + 1].relation != "=":
                    yield from self._equations(chain, start, k + 1)
                continue
            if said and sign.relation in COMPARISONS and _is_bound(said):
                yield _premise(chain, said, k, k + 1)
            elif (
                said
                and sign.relation == "~"
                and said.slack
                and k == 0
                and is_quantity(said.left)
                and said.right
            ):
                rounding = float(said.slack / abs(said.right)) if said.right.is_number else 0.0
                yield replace(_premise(chain, said, k, k + 1, said.left), rounding=rounding)
            start = k + 1

    def _equations(self, chain: ReadChain, start: int, end: int) -> Iterator[Premise]:
        """Each quantity that a run of equal sides gives, by its last form and by its first."""
        values = {k: value for k in range(start, end + 1) if (value := chain.sides[k].value) is not None}
        heads = {k: head for k, value in values.items() if (head := head_of(value)) is not None}
        heads = {k: head for k, head in heads.items() if k == start or not self.memory.knows(head)}
        forms = [k for k in values if k not in heads] or list(values)[-1:]
        if len(forms) > 1 and chain.sides[forms[-1]].slack and values[forms[-2]].is_number:
            forms.pop()  # the value before it was rounded
        pairs = [(k, j) for k in list(heads)[:3] for j in (forms[-1], forms[0]) if j != k]
        pairs += [(forms[0], forms[-1])] if len(forms) > 1 and start not in heads else []
        for first, last in dict.fromkeys(pairs):
            said = chain.assertion(first, last)
            if said and said.left != said.right and said.keys:
                premise = _premise(chain, said, first, last, head_of(said.left) if first in heads else None)
                yield replace(premise, variables=premise.variables | self._arguments(premise, chain))

    def _arguments(self, premise: Premise, chain: ReadChain) -> frozenset[sp.Symbol]:
        """The formula that brings in a function, such as C(μ), gives it for any argument."""
        head = premise.head
        if not isinstance(head, Named) or head.order or chain.cue == FOLLOWS or self.memory.knows(head):
            return frozenset()
        if is_of_an_event(head):  # what holds for P(A) says nothing of P(B)
            return frozenset()
        return frozenset(x for x in head.args[2] if x.is_Symbol) & keys_in(premise.assertion.right)


def _step(chain: ReadChain, k: int) -> tuple[Assertion | None, str]:
    """The assertion of one link, or why there is none."""
    relation = chain.signs[k].relation
    if relation not in (*COMPARISONS, "~"):
        return None, "Only equations and inequalities are checked."
    for name, side in zip(("left", "right"), chain.sides[k : k + 2], strict=True):
        if side.value is None:
            return None, f"The {name} side was not read: {side.trouble}."
    step = chain.assertion(k, k + 1, "=" if relation == "~" else relation)
    if step and relation == "~" and step.slack is None and step.left != step.right:
        return None, "Only a decimal says how near an approximation must be."
    return step, "It has no value under its own condition."


def _premise(
    chain: ReadChain, said: Assertion, first: int, last: int, head: sp.Expr | None = None
) -> Premise:
    signs = chain.signs[min(first, last) : max(first, last)]
    if head is not None and is_recursive(said, head, variables_of(said, head)):
        head = None
    return Premise(
        replace(said, slack=None),
        str(signs[-1].place),
        tuple(sign.number for sign in signs),
        head,
        variables_of(said, head),
        chain.sides[last].rounding,
        order=chain.sides[first].order | chain.sides[last].order,
    )


def _reach(chain: ReadChain, premise: Premise) -> str:
    """How long it holds. An inline i = j or X_n = 0 is seldom a law of the whole paper."""
    left, right = premise.assertion.left, premise.assertion.right
    is_short = premise.head is not None and (right.is_Symbol or right.is_number)
    if not (chain.is_inline and is_short and len(chain.signs) == 1):
        return PAPER
    is_index = left.is_Symbol and right.is_Symbol and (left.name in COUNTERS or right.name in COUNTERS)
    return LINES if chain.is_case or is_index else SECTION if premise.variables else PAPER


def _is_bound(said: Assertion) -> bool:
    """Whether an inequality reads as an assumption: it is short, and no letter stands on both sides."""
    is_short = sp.count_ops(said.left) + sp.count_ops(said.right) <= 4
    return bool(said.keys) and is_short and keys_in(said.left).isdisjoint(keys_in(said.right))


def _is_same(first: Assertion, second: Assertion) -> bool:
    return first.relation == second.relation and {first.left, first.right} == {second.left, second.right}
