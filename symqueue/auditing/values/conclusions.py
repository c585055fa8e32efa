"""What the trials show of each step. A line that fails is blamed only if it has no innocent reading."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, takewhile

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.auditing.calculator import Parameter, Rows
from symqueue.auditing.context.quantities import Named, key_of, shown
from symqueue.auditing.values.blaming import Inquest
from symqueue.auditing.values.equalities import Equality
from symqueue.auditing.values.one_form import quantities_in, slots_of
from symqueue.auditing.values.sources import GUESSED, MODEL, STATED, is_quantity
from symqueue.auditing.values.stand_in_laws import STAND_IN
from symqueue.auditing.values.trials import FAILS, HOLDS, OPEN, Trial

_LEAST_AGREEING = 3


@dataclass(frozen=True)
class Finding:
    """`using` and `carries` are numbers of steps. It `is_modelled` if the given model is behind it.

    A step that fails in general may hold in a `case`.
    """

    holds: bool
    is_modelled: bool
    using: tuple[int, ...] = ()
    example: str = ""
    carries: int | None = None
    case: str = ""


def findings_of(inquest: Inquest) -> dict[int, Finding]:
    lines, found = inquest.world.by_number, dict(false_bounds(inquest))
    for number, trial in inquest.trials.items():
        line, using = lines[number], tuple(sorted(k for k in trial.lines if k >= 0))
        finding = Finding(trial.verdict == HOLDS, trial.is_modelled, using, trial.example)
        if trial.verdict == HOLDS and not trial.skips:
            later = (s for s in trial.used if max(s.lines, default=0) > number)  # they may carry its slip
            if all(s.kind == STATED and (trial.is_modelled or lines[max(s.lines)].is_naming) for s in later):
                found[number] = finding
        elif trial.verdict == FAILS and number in inquest.false.keys() - inquest.unclear:
            if _is_no_claim(inquest, line) or _has_moved_on(inquest, line):
                continue
            if _is_borne_out(inquest, line) or inquest.repair(number):
                if case := _case_at_an_extreme(inquest, line):
                    found[number] = replace(finding, case=case)
                elif not _is_in_a_case(inquest, line):
                    found[number] = replace(finding, carries=inquest.false[number])
    return {k: x for k, x in found.items() if x.carries is None or x.carries in found}


def false_bounds(inquest: Inquest) -> Iterator[tuple[int, Finding]]:
    """The inequalities of theorems that the model breaks. One point is enough for that, but supports none."""
    world = inquest.world
    for line in world.claimed:
        supposed = [x for x in world.lines if x.theorem == line.theorem and x.is_supposed]
        is_open = line.is_loose or world.is_cased(line) or line.has_a_law or line.left is None
        if is_open or line.relation == "!=" or not all(x.is_naming for x in supposed):
            continue
        outer = (sp.Max if "<" in line.relation else sp.Min)(line.left, line.right, evaluate=False)
        for point in world.points:
            trial = inquest.at_points(
                replace(line, lefts=(outer,)), world.plan(line, inquest.banned), points=[point]
            )
            if trial.verdict == FAILS and trial.is_modelled and all(s.kind != GUESSED for s in trial.used):
                yield line.number, Finding(False, True, tuple(sorted(trial.lines)), trial.example)


def against_their_proofs(lines: Sequence[Equality], in_proofs: Collection[int]) -> dict[int, Finding]:
    """A theorem's fraction, where its proof ends at another one in the same letters.

    `in_proofs` are the numbers of passages. No other equation may tie those letters to each other.
    """
    found = {}
    plain = [x for x in lines if x.relation == "=" and x.number >= 0]
    for k, stated in enumerate(plain):
        if not stated.in_theorem or not isinstance(stated.left, sp.Symbol):
            continue
        later = dropwhile(lambda x: x.in_theorem, plain[k:])
        proof = list(takewhile(lambda x: x.passage in in_proofs, later))
        own = [stated, *(x for x in proof if x.lefts[-1] == stated.left)]
        letters, last = stated.right.free_symbols, own[-1]
        is_tied = any(x not in own and set() < x.sides.free_symbols <= letters for x in plain)
        is_plain = all(
            not (x.is_supposed or x.is_loose or x.is_worded or x.conditions or x.right.atoms(sp.Function))
            and x.right.free_symbols == letters
            and x.right.is_rational_function()
            for x in (stated, last)
        )
        is_one_chain = sum(len(x.lefts) == 1 for x in own) == 2
        is_comparable = letters and is_plain and is_one_chain and not is_tied
        if is_comparable and all(tidied(stated.right - x.right) != 0 for x in own[1:]):
            found[stated.number] = Finding(False, False, (last.number,))
    return found


def _is_no_claim(inquest: Inquest, line: Equality) -> bool:
    """Whether it may be a supposition, a number of an example, or about a name's new meaning."""
    world, used = inquest.world, inquest.trials[line.number].used
    is_known = not line.is_inline and any(
        s.kind == MODEL and key_of(s.head) == key_of(line.left) for s in used
    )
    if line.is_loose or (line.is_supposed and not is_known) or line.left in world.parameters:
        return True
    is_data = line.is_inline or line.right.func is Rows or not any(map(slots_of, quantities_in(line.sides)))
    if is_data and not all(side.atoms(sp.Symbol, Named) for side in line.sides):
        return True
    false = [world.by_number[k] for k in inquest.false if k <= line.number]
    renamed = {x.left for x in false if x.is_naming}
    return any(s.kind == STATED and s.head in renamed for s in used)


def _is_in_a_case(inquest: Inquest, line: Equality) -> bool:
    """Whether it may be for a case that the points were not put in."""
    world = inquest.world
    case = [x for x in inquest.latest(world.settings(line)) if x.paragraph == line.paragraph]
    since = (x for x in world.equations if case and case[-1].passage < x.passage < line.passage)
    has_case = line.sides.has(sp.Limit) or (
        case and not (line.is_worded and any(not x.is_inline for x in since))
    )
    has_laws = any(STAND_IN in name for name, _ in world.points[0])
    if ((line.is_aside or line.is_worded) and not has_case) or (line.has_a_law and has_laws):
        return True

    def is_unmet(other: Equality) -> bool:
        if other.left in world.variables:
            return other.left in line.sides.free_symbols and line.passage - other.passage < 3
        verdict = inquest.trials.get(other.number, Trial()).verdict
        is_asked = (
            line.is_aside or other.number < 0 or (other.in_theorem and not world.is_first_naming(other))
        )
        return verdict == FAILS or (verdict == OPEN and is_asked and not other.is_naming)

    return any(
        is_unmet(x) for x in inquest.supposed_for(line) if x.relation == "=" and not world.is_setting(x)
    )


def _case_at_an_extreme(inquest: Inquest, line: Equality) -> str:
    """A formula without α may be for the case α = 0, which only words announce."""
    world, point = inquest.world, dict(inquest.world.points[0])
    plan, settings = world.plan(line, inquest.banned), inquest.latest(world.settings(line))
    right = inquest.at_points(replace(line, lefts=(line.right,)), plan)
    is_closed = right.verdict == HOLDS and not right.is_modelled and all(len(s.lines) < 3 for s in right.used)
    if line.in_theorem or line.left is None or not is_quantity(line.left, ()) or not is_closed:
        return ""
    light = tuple((name, x / 8 if name in world.setup.arrivals else x) for name, x in point.items())
    held = {s.head for s in right.used} | {x.left for x in settings if x.paragraph == line.paragraph}
    for source in (s for s in world.own if s.body.func is Parameter and s.head not in held):
        for value in (1, 40) if point[source.body.args[0].name].is_Integer else (0, 1, sp.oo):
            case = [
                *(x for x in settings if x.left in held),
                replace(line, lefts=(source.head,), right=sp.S(value)),
            ]
            if inquest.at_points(line, plan, case, points=[light]).verdict == HOLDS:
                return f"{shown(source.head)} = {shown(sp.S(value))}"
    return ""


def _displays(inquest: Inquest) -> tuple[list[Equality], list[Equality]]:
    """Those that hold, and the slips."""
    lines = [x for x in inquest.world.equations if not x.is_inline]
    agreeing = [x for x in lines if inquest.trials.get(x.number, Trial()).verdict == HOLDS]
    return agreeing, [x for x in lines if inquest.false.get(x.number, 0) is None]


def _has_moved_on(inquest: Inquest, line: Equality) -> bool:
    """Whether a paper with no model may have gone on to another queue."""
    world, (agreeing, slips) = inquest.world, _displays(inquest)
    if world.model:
        return False
    if any(run[0].number <= line.number and set(run) & set(slips) for run in world.later_balances):
        return True
    if line.is_aside or any(x.section == line.section for x in agreeing):
        return False
    own = {key_of(x.left) for x in slips if x.section == line.section and x.number <= line.number} - {None}
    return any(key_of(x.left) in own and x.section < line.section for x in world.equations)


def _is_borne_out(inquest: Inquest, line: Equality) -> bool:
    """Whether the values against it are right. With no model, much of the paper must agree with them."""
    trials, (agreeing, slips) = inquest.trials, _displays(inquest)
    # A letter that seems free may be a moment of a law, which only a line that holds can rule out.
    free = {s for x in agreeing if trials[x.number].opens for s in trials[x.number].used}
    letters = {s for s in trials[line.number].used if s.body.func is Parameter}
    is_free = letters <= free or not trials[line.number].opens
    is_agreed = is_free and len(agreeing) >= max(_LEAST_AGREEING, 0.6 * len(slips))
    return inquest.is_shown(line.number, trials) and (is_agreed or bool(inquest.world.model))


def missing_in(inquest: Inquest) -> list[str]:
    """The symbols with no meaning, by the number of displays that wait for them."""
    world, counts, names = inquest.world, Counter[object](), dict[object, str]()
    sound = (s for trial in inquest.trials.values() if trial.verdict == HOLDS for s in trial.used)
    known = {key_of(s.head) for s in (*world.own, *sound)}
    stated = (s for s in world.planner.sources[::-1] if s.kind == STATED)
    formulas = {key_of(s.head): s for s in stated if world.by_number[max(s.lines)].is_naming}
    waiting = (world.by_number[k] for k, trial in inquest.trials.items() if trial.verdict == OPEN)
    for line in (line for line in waiting if not line.is_inline):
        pending, seen = list(sp.ordered(quantities_in(line.sides) - world.variables)), set(known)
        for quantity in (q for q in pending if key_of(q) not in seen):
            seen.add(key := key_of(quantity))
            if key in formulas:
                pending += sp.ordered(world.planner.needs[formulas[key]])
            else:
                counts[key] += 1
                names.setdefault(
                    key, shown(quantity.of_order(0) if isinstance(quantity, Named) else quantity)
                )
    return [names[key] for key, _ in counts.most_common()]
