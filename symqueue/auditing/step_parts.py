"""Judging an `Unfolded` step by its parts, each of which is one relation between numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import sympy as sp

from symqueue.auditing.context.assertions import Assertion
from symqueue.auditing.context.attempts import Attempt, Search
from symqueue.auditing.context.certifying import certified
from symqueue.auditing.context.either_sign import POSITIVE
from symqueue.auditing.context.quantities import COUNTERS, QUANTITIES, base_of, keys_in, quantities_in
from symqueue.auditing.context.rewriting import Rule, solved
from symqueue.auditing.context.screening import (
    FAILS,
    HOLDS,
    UNKNOWN,
    sample_at,
    samples,
    screened,
    whole_symbols_of,
)
from symqueue.auditing.jobs import Job, Kind, Unfolded
from symqueue.auditing.mending import mended
from symqueue.auditing.outcomes import CONFIRMED, SUPPORTED, SUSPECT, AuditedStep
from symqueue.auditing.suspicion import Suspicion, concluded
from symqueue.checking import findings
from symqueue.checking.binding.matrix_values import entry_by_entry, matrix_value
from symqueue.checking.clock import Clock
from symqueue.printing.expressions import text
from symqueue.printing.lines import Statement

Prover = Callable[[Job, Attempt, Clock], AuditedStep]
_POINTS = 8
_FAULTS = {
    Kind.ENTRIES: "The two sides differ{}.",
    Kind.JACOBIAN: "It differs from the derivative of the vector field{}.",
    Kind.ORDERS: "It fails for a derivative of low order.",
    Kind.IDENTITY: "Both sides can be worked out, and they differ.",
    Kind.BIG_O: "The sides differ by more than the stated order{}.",
    Kind.LITTLE_O: "The difference of the sides is not negligible{}.",
}


def _explicit(node: sp.Basic) -> sp.Basic:
    if isinstance(node, sp.MatrixBase) or not node.has(sp.MatrixExpr):
        return node
    parts = [_explicit(part) for part in node.args]
    return (
        matrix_value(node, parts) if isinstance(node, sp.MatrixExpr | sp.Determinant) else node.func(*parts)
    )


def _parts(unfolded: Unfolded) -> Iterator[tuple[str, Assertion]]:
    """Each with the words that say which it is."""
    for said in unfolded.steps:
        if unfolded.approach:
            yield " as {} → {}".format(*(text(x, True) for x in unfolded.approach[:2])), said
            continue
        left, right = _explicit(said.left), _explicit(said.right)
        for k, (place, entry) in enumerate(entry_by_entry(Statement(left, right))):
            row, column = divmod(k, getattr(left, "cols", 1))
            part = replace(said, left=entry.left, right=entry.right)
            yield place and f" in row {row + 1}, column {column + 1}", part


def _claim(said: Assertion, unfolded: Unfolded) -> Assertion:
    """An asymptotic relation as one about a limit. Any other stays as it is.

    With r for the difference in units of the remainder, r²/(1 + r²) has a limit even if r has no bound.
    """
    if not unfolded.approach:
        return said
    square = ((said.left - said.right) / unfolded.approach[2]) ** 2
    conditions = tuple(c for c in said.conditions if not (c.left - c.right).has(unfolded.approach[0]))
    if unfolded.kind == Kind.BIG_O:
        return Assertion(_limit(1 / (1 + square), unfolded), sp.S.Zero, ">", conditions)
    return Assertion(_limit(square / (1 + square), unfolded), sp.S.Zero, "=", conditions)


def _limit(body: sp.Expr, unfolded: Unfolded) -> sp.Expr:
    assert unfolded.approach is not None
    x, point, _ = unfolded.approach
    return sp.Limit(body, x, point, "+" if point == 0 else "-")


def _keeping(x: sp.Symbol, rule: Rule) -> Rule:
    """As ρ = λ/μ tends to 1, it is λ = ρμ that moves."""
    letters = sp.ordered(rule.value.free_symbols) if rule.head == x else ()
    found = ((y, solved(Assertion(x, rule.value), y)) for y in letters)
    return next((replace(rule, head=y, value=value) for y, value in found if value is not None), rule)


class _Parts:
    def __init__(self, job: Job, unfolded: Unfolded, prove: Prover, clock: Clock) -> None:
        self.job, self.unfolded, self.prove, self.clock = job, unfolded, prove, clock
        self.places, parts = zip(*_parts(unfolded), strict=True)
        self.whole = Assertion(*(sp.Tuple(*(part.parts[j] for part in parts)) for j in (0, 1)))
        # Beside an integral or a gamma function, or as the value of a series of numbers, π is the number.
        is_circle = self.whole.left.has(sp.Integral, sp.factorial, sp.gamma) or not keys_in(self.whole.left)
        is_circle &= "pi" not in job.usage.parameters and unfolded.kind != Kind.ENTRIES
        circle = {x: sp.pi for x in self.whole.keys if str(x) == "pi" and is_circle}
        self.whole, *self.parts = (s.changed(lambda x: x.xreplace(circle)) for s in (self.whole, *parts))
        self.search = Search(self.whole, unfolded.premises)
        if unfolded.approach:
            self.search.rules = [_keeping(unfolded.approach[0], rule) for rule in self.search.rules]

    def outcome(self) -> AuditedStep | None:
        search, start = self.search, Attempt(self.whole)
        full = search.expanded(start, search.rules)
        # A limit must know of every letter whether it moves with the variable.
        ways = [full] if self.unfolded.approach else [start, full, search.expanded(full, search.values)]
        for way in dict.fromkeys(ways):
            attempts = self._attempts(way)
            if attempts and all(self._holds(attempt.assertion) for attempt in attempts):
                return None if self.unfolded.kind == Kind.IDENTITY else self._confirmed(attempts)
        attempts = self._attempts(full)
        return self._blamed(full, attempts) if attempts and self.unfolded.may_fail else None

    def _holds(self, said: Assertion) -> bool:
        return screened(said)[0] == HOLDS or self._exactly(said) == findings.PROVED

    def _attempts(self, way: Attempt) -> list[Attempt]:
        """None if something unknown is left, or if the variable of a limit is not free."""
        said, approach = way.assertion, self.unfolded.approach
        if said.sides.has(*QUANTITIES) or (approach and not self._is_free(approach[0], said)):
            return []
        keys = said.keys - set(approach[:1] if approach else ())
        bounds = tuple(b for b in self.search.bounds if b.assertion.keys <= keys and not b.doubtful)
        found = [replace(way, bounds=bounds).on(_claim(part, self.unfolded)) for part in self.parts]
        has_values = [a for a in found if screened(a.assertion)[0] != UNKNOWN]
        return has_values if self.unfolded.kind == Kind.ORDERS else found

    def _is_free(self, x: sp.Symbol, said: Assertion) -> bool:
        """Whether it stands on the left, and no other letter is known to move with it."""
        ties = (p.assertion for p in self.unfolded.premises if p.head in (x, None))
        is_tied = any(t.relation == "=" and {x} < t.keys <= said.keys for t in ties)
        is_load = x.name in ("rho", "lambda", "mu") and {"rho", "lambda", "mu"} <= set(map(str, said.keys))
        return said.left.has(x) and not is_tied and not is_load

    def _job(self, part: Assertion) -> Job:
        return replace(self.job, step=part, premises=self.unfolded.premises, earlier=())

    def _confirmed(self, attempts: Sequence[Attempt]) -> AuditedStep | None:
        used = [*self.unfolded.rests_on, *(premise for attempt in attempts for premise in attempt.premises)]
        if any(premise.doubtful for premise in used):
            return None
        if self.unfolded.kind == Kind.ORDERS and len(self.parts) > 1:
            return concluded(self.job, SUPPORTED, "It held for the derivatives of low order.", used)
        found = [self.prove(self._job(a.assertion), a, self.clock) for a in attempts]
        worst = min(found, key=lambda step: (step.outcome == CONFIRMED, step.outcome == SUPPORTED))
        return concluded(self.job, worst.outcome, worst.reason, used)

    def _blamed(self, full: Attempt, attempts: Sequence[Attempt]) -> AuditedStep | None:
        if not self._is_closed(full) or self._is_transposed(full):
            return None
        is_whole = self.unfolded.kind == Kind.IDENTITY and screened(attempts[0].assertion)[0] == FAILS
        repair = mended(self.job, attempts, self.clock) if is_whole and self.job.step else None
        for place, part, attempt in zip(self.places, self.parts, attempts, strict=False):
            said, reason = attempt.assertion, _FAULTS[self.unfolded.kind].format(place)
            found = concluded(self.job, SUSPECT, reason, (*self.unfolded.rests_on, *attempt.premises))
            if self._exactly(said) == findings.REFUTED:
                return replace(found, counterexample="the limit was worked out exactly")
            if screened(said)[0] != FAILS or not (
                repair or self.unfolded.approach or self._is_no_equation(said)
            ):
                continue
            if shown := Suspicion(self._job(said), self.search, (), self.clock).counterexample_to(attempt):
                shown = (
                    shown.partition("the left side")[0] + self._gap(part, attempt)
                    if self.unfolded.approach
                    else shown
                )
                return replace(found, counterexample=shown, repair=repair and repair[0])
        return None

    def _exactly(self, said: Assertion) -> str:
        """The checker's verdict on a limit of a sum, which has too many terms for an estimate."""
        is_needed = self.unfolded.approach and not said.keys and screened(said)[0] == UNKNOWN
        return certified(said, self.clock.share(0.3))[0].verdict if is_needed else findings.UNDECIDED

    def _gap(self, part: Assertion, attempt: Attempt) -> str:
        assert self.unfolded.approach is not None
        size = self.unfolded.approach[2]
        said = attempt.on(Assertion(_limit((part.left - part.right) / size, self.unfolded), sp.S.One))
        sample = sample_at(said.assertion, screened(attempt.assertion)[1][0].point)
        unit = "" if size == 1 else f", divided by the {'right side' if size == part.right else 'order'},"
        return f"the difference{unit} " + (f"tends to {sample.left:.7g}" if sample else "has no bound")

    def _is_closed(self, full: Attempt) -> bool:
        """Whether the left side alone fixes the right, and no letter may have a meaning that was not read."""
        said, is_jacobian = full.assertion, self.unfolded.kind == Kind.JACOBIAN
        if any(p.doubtful or p.overruled_by or not p.near for p in full.premises):
            return False
        if {"e", "I", "i", "j"} & set(map(str, said.keys - whole_symbols_of(said))) and not is_jacobian:
            return False
        if self.unfolded.approach:  # another count may grow with it, unless the result speaks of that count
            gone = keys_in(said.left) - keys_in(said.right) - keys_in(sp.Tuple(*self.unfolded.approach))
            if COUNTERS & set(map(str, gone)):
                return False
        known = keys_in(said.left).union(*(p.assertion.keys for p in self.unfolded.rests_on))
        return keys_in(said.right) <= known

    def _is_transposed(self, full: Attempt) -> bool:
        """Authors differ on whether the rows of a Jacobian belong to the functions or the variables."""
        if self.unfolded.kind != Kind.JACOBIAN:
            return False
        (said,) = self.unfolded.steps
        pairs = zip(said.left.T, said.right, strict=True)
        return all(screened(full.on(Assertion(a, b)).assertion)[0] == HOLDS for a, b in pairs)

    def _is_no_equation(self, said: Assertion) -> bool:
        """One that is to be solved for its letters has a root, or sets a formula to a number or a letter."""
        if self.unfolded.kind in (Kind.JACOBIAN, Kind.ORDERS) or not said.keys:
            return True
        if self.unfolded.kind == Kind.IDENTITY and keys_in(said.left) != keys_in(said.right):
            return False  # words may have fixed the letter that has gone
        found = list(islice(samples(said), _POINTS))
        is_constant = all(abs(s.left - found[0].left) < 1e-9 for s in found)
        if (said.right.is_number or said.right.is_Symbol) and not is_constant:
            return False
        is_matrix = len(self.parts) > 3 or bool(self.unfolded.rests_on) and len(self.parts) == 1
        return self.unfolded.is_asserted or is_matrix or len({s.left > s.right for s in found}) == 1


def _rearrangement(job: Job, unfolded: Unfolded, clock: Clock) -> AuditedStep | None:
    """Two inequalities say the same if they turn at the same place, and in the same direction."""
    (said,), (source,) = unfolded.steps, unfolded.rests_on
    earlier, edge = source.assertion, replace(said, relation="=")
    letters = sorted(quantities_in(said.left, said.right), key=lambda x: x not in (said.left, said.right))
    rules = (Rule(x, value, (source,)) for x in letters if (value := solved(earlier, x)) is not None)
    if not (rule := next(rules, None)) or not (attempt := Attempt(edge).then(rule)):
        return None
    gaps = [s.left - s.right if ">" in s.relation else s.right - s.left for s in (earlier, said)]
    alike = screened(Assertion(gaps[0] * gaps[1], sp.S.Zero, ">", said.conditions))[0]
    is_positive = all(job.ranges.get(base_of(x), POSITIVE) == POSITIVE for x in letters)
    if screened(attempt.assertion)[0] == HOLDS:
        ratio = sp.factor(gaps[0] / gaps[1]).xreplace({x: sp.Dummy(positive=True) for x in letters})
        if alike == FAILS and ratio.is_negative and is_positive and unfolded.may_fail:
            found = concluded(job, SUSPECT, "It points the other way than the inequality before.", [source])
            return replace(found, counterexample="at any positive values, just one of the two holds")
        return None
    under = said.under(earlier.statement)
    is_weaker = screened(under)[0] == HOLDS or rule.head in (earlier.left, earlier.right)
    if (
        not unfolded.may_fail
        or screened(attempt.assertion)[0] != FAILS
        or (is_weaker and not unfolded.restates)
    ):
        return None
    if not (repair := mended(replace(job, step=edge, earlier=()), [attempt], clock)):
        return None
    found = concluded(job, SUSPECT, "One small edit makes it the inequality before, rearranged.", [source])
    turn = f"{text(rule.head, True)} = {text(sp.factor(rule.value), True)}"
    return replace(found, counterexample=f"only that one has equal sides at {turn}", repair=repair[0])


def judged_by_parts(job: Job, prove: Prover, clock: Clock) -> AuditedStep | None:
    """None if the parts settle nothing."""
    assert job.unfolded is not None
    if job.unfolded.kind == Kind.REARRANGED:
        return _rearrangement(job, job.unfolded, clock)
    return _Parts(job, job.unfolded, prove, clock).outcome()
