"""Checking a claim as the user gave it: reading it, judging each link of its chain, and seeking a repair."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.basics.by_cases import ByCases
from symqueue.basics.errors import InputError, SymqueueError, clip, located
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import symbols_in
from symqueue.checking.binding.context import Context, Notation, Subject
from symqueue.checking.binding.name_values import Meanings, NameClash, from_sympy
from symqueue.checking.binding.resolving import Resolver
from symqueue.checking.binding.setting import Setting
from symqueue.checking.clock import Clock, OutOfTime
from symqueue.checking.findings import PROVED, REFUTED, SUPPORTED, Finding, Witness, undecided, weakest
from symqueue.checking.judging import Judge
from symqueue.checking.problem import BINDERS, Unsupported
from symqueue.checking.repairs import Editor
from symqueue.checking.search.stand_ins import testers_of
from symqueue.checking.verdict import Verdict
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.reading.grammar import parse_conditions
from symqueue.reading.names import Vocabulary
from symqueue.reading.statements import Link, read_assumption, read_claim
from symqueue.reading.usage import Usage, usage_of

Claim: TypeAlias = str | sp.Basic
_REPAIR_SECONDS = 3.0


def statement_of(relation: sp.Basic) -> Statement:
    if not getattr(relation, "is_Relational", False):
        hint = (
            " SymPy has already decided it; pass evaluate=False, or use text."
            if isinstance(relation, bool) or relation is sp.true or relation is sp.false
            else ""
        )
        raise InputError(f"a claim is an equation or an inequality, not {clip(repr(relation))}.{hint}")
    return Statement(
        from_sympy(relation.lhs), from_sympy(relation.rhs), {"==": "="}.get(relation.rel_op, relation.rel_op)
    )


class Checker:
    def __init__(
        self, subject: Subject | None, notation: Notation, assumptions: Sequence[Claim], seconds: float
    ) -> None:
        self.context, self.assumptions = Context(subject, notation), assumptions
        self.clock = Clock(seconds)

    def check(self, claim: Claim) -> Verdict:
        """A letter that always stands before a sum, as in F(1 - x), may be a factor or a function.

        It is a factor, unless the claim then holds and would not for a function.
        """
        try:
            return self._check(claim, Usage())
        except InputError as doubt:
            if "a function or a product" in str(doubt):
                heads = {head for head, _ in _usage([claim], Vocabulary()).brackets}
                with suppress(InputError):
                    verdict = self._check(claim, Usage(bare=heads))
                    if verdict.verdict not in (PROVED, SUPPORTED):
                        return verdict
                    if self._check(claim, Usage(likely_called=heads)).verdict == verdict.verdict:
                        return verdict
            raise

    def _check(self, claim: Claim, usage: Usage) -> Verdict:
        try:
            with self.clock.enforced():
                meanings, context, links = self._read(claim, usage)
        except OutOfTime:
            return Verdict(undecided("The time limit ran out while the claim was being read."))
        except Unsupported as cause:
            return Verdict(undecided(f"This cannot be checked: {cause}."))
        judge, findings = Judge(context), []
        for number, link in enumerate(links):
            findings.append(judge.finding(link, self.clock.share(1 / min(2, len(links) - number))))
            if findings[-1].verdict == REFUTED:
                break
        found, reading = weakest(findings, "step"), tuple(link.statement for link in links)
        if found.verdict != REFUTED:
            return Verdict(found, reading)
        verdict = Verdict(found, reading, len(findings))
        if isinstance(claim, str):
            with suppress(OutOfTime), (share := self.clock.share(1, _REPAIR_SECONDS)).enforced():
                meanings.setting.clock = share
                return _with_repair(verdict, found, judge, meanings, claim, links, share)
        return verdict

    def _read(self, claim: Claim, usage: Usage) -> tuple[Meanings, Context, list[Link]]:
        taken: set[str] = set()
        words = Resolver(Setting(self.context, {}, taken, self.clock)).meanings.vocabulary()
        self.context = replace(self.context, usage=usage | _usage(self.assumptions, words))
        while True:
            meanings = Resolver(Setting(self.context, {}, taken, self.clock)).meanings
            names = len(meanings.names)
            try:
                context = self._with_assumptions(meanings, claim)
                is_text = isinstance(claim, str)
                links = read_claim(claim, meanings.vocabulary()) if is_text else [Link(statement_of(claim))]
                if len(meanings.names) == names:  # or else it was read before all the names were known
                    return meanings, replace(context, mentioned=_mentioned(links, meanings)), links
            except NameClash as clash:
                taken.add(clash.args[0])
            except InputError:
                if len(meanings.names) == names:
                    raise

    def _with_assumptions(self, meanings: Meanings, claim: Claim) -> Context:
        context, vocabulary = self.context, meanings.vocabulary()
        vocabulary = replace(vocabulary, usage=_usage([claim], vocabulary))
        for assumption in self.assumptions:
            with located(f"the assumption '{clip(assumption)}'"):
                if isinstance(assumption, str):
                    context = context.assuming(*read_assumption(assumption, vocabulary))
                else:
                    context = context.assuming([statement_of(assumption)], [])
        return context


def _usage(formulas: Sequence[Claim], vocabulary: Vocabulary) -> Usage:
    usage = Usage(bare={name_of(s) for s in symbols_in(formulas)})
    for text in (formula for formula in formulas if isinstance(formula, str)):
        with suppress(InputError):  # it is reported when the text is read
            usage |= usage_of(parse_conditions(text, vocabulary).chains)
    return usage


def _mentioned(links: Sequence[Link], meanings: Meanings) -> tuple[sp.Basic, ...]:
    """The names and calls in a chain, but for those under a sum, a limit or a derivative."""
    found = []
    for side in (
        side for link in links if len(links) > 1 for side in (link.statement.left, link.statement.right)
    ):
        walk = sp.preorder_traversal(side)
        for node in walk:
            if isinstance(node, (*BINDERS, ByCases)):
                walk.skip()
            elif isinstance(node, AppliedUndef) and meanings.has_value(node.func.__name__):
                found.append(node)
                walk.skip()
            elif isinstance(node, sp.Symbol | sp.MatrixSymbol) and name_of(node) in meanings.names:
                found.append(node)
    return tuple(dict.fromkeys(found))


def _with_repair(
    verdict: Verdict,
    found: Finding,
    judge: Judge,
    meanings: Meanings,
    text: str,
    links: Sequence[Link],
    clock: Clock,
) -> Verdict:
    assert found.counterexample and verdict.step
    link, vocabulary = links[verdict.step - 1], meanings.vocabulary()
    names = {name_of(s) for side in (link.statement.left, link.statement.right) for s in side.free_symbols}
    if len(meanings.parameters) <= 8:
        names |= meanings.parameters
    seen = {link.statement}
    means = [n for n in vocabulary.names if n.startswith("mean_") and not n.endswith("_at")]
    for edit in Editor(text, link, names, means).edits():
        clock.tick()
        with suppress(SymqueueError, Unsupported, NameClash):
            edited = read_claim(edit.text, vocabulary)
            if len(edited) != len(links) or (new := edited[verdict.step - 1]).statement in seen:
                continue
            seen.add(new.statement)
            if _is_trivial(new.statement) or not _could_hold(judge, new, found.counterexample, clock):
                continue
            if (word := judge.finding(new, clock.share(0.7)).verdict) in (PROVED, SUPPORTED):
                heading = (
                    f"One edit ({edit.kind}, at character {edit.place + 1}) gives a claim that is {word}:"
                )
                repair = re.sub(r" +", " ", edit.text).strip()
                return replace(verdict, repair=repair, _repaired=((heading,), (new.statement,)))
    return verdict


def _could_hold(judge: Judge, link: Link, witness: Witness, clock: Clock) -> bool:
    """A quick test at the point where the claim failed."""
    point = {s.left: s.right for s in witness.point if s.left.is_Symbol and s.right.is_Rational}
    for _, problem in judge.problems(link, clock)[1]:
        for tester in testers_of(replace(problem, system=System(problem.system.definitions)))[:1]:
            outcome = tester.test({x: point.get(x, sp.Rational(3, 7)) for x in tester.relevant})
            if outcome and outcome.holds is False:
                return False
    return True


def _is_trivial(statement: Statement) -> bool:
    """An edit that makes both sides 0 or one name, or compares a value with itself, repairs nothing."""
    is_bare = statement.left == 0 or statement.left.is_Symbol
    return statement.left == statement.right and (is_bare or statement.relation != "=")
