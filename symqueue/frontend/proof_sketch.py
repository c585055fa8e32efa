"""The short form of a long proof: its argument and its main results, with the eliminations left out."""

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from symqueue.basics.trees import is_condition
from symqueue.events.premises import BackSubstitution, Balance, Eliminating
from symqueue.formulas.facts import Algebra, Fact
from symqueue.formulas.where import matrices_in
from symqueue.frontend.shared_steps import Steps, reference
from symqueue.printing.lines import Line, in_turn, settings
from symqueue.printing.sections import Section


def _is_routine(fact: Fact, results: Collection[sp.Basic]) -> bool:
    """Whether it is plain algebra. The zero of a kernel is no number, and its use is part of the argument."""
    if not (type(fact.rule) in (Algebra, Eliminating, BackSubstitution) and fact.uses and fact.equations):
        return False
    at_a_zero = any(not point.is_Number for use in fact.uses for _, point in use.at)
    says_more = fact.unknowns or is_condition(fact.value) or matrices_in(fact.equations)
    return not (at_a_zero or says_more or fact.result.left in results)


def sketched(
    steps: Steps, results: Collection[sp.Basic], is_saturated: bool
) -> tuple[list[Section], list[Section]]:
    """The sketch, and the steps that it leaves to an appendix. Those that give the `results` stay.

    Of a saturated queue only the mean rates matter, so its balance equations are left out too.
    """
    kept = {tag for tag, step in steps.items() if not _is_routine(step.fact, results)}
    kept -= {tag for tag, step in steps.items() if is_saturated and isinstance(step.fact.rule, Balance)}
    kept |= {*list(steps)[-1:]}
    quoted = {source for tag in kept for source in steps[tag].sources}
    quoted |= {tag for tag, step in steps.items() if step.sections[-1].heading == ("where",)}
    sketch, rest, run = list[Section](), list[Section](), Steps()
    for tag, step in steps.items():
        if tag not in kept:
            run[tag] = step
            rest += (replace(section, tag="") if tag in quoted else section for section in step.sections)
            continue
        if found := [x for k in run if k in quoted for x in run[k].sections if x.lines]:
            sketch.append(replace(found[0], heading=_summary(run, is_saturated)))
            sketch += (replace(x, heading=("and",)) if x.tag else x for x in found[1:])
            run = {}
        sketch += step.sections
    return sketch, rest


def _summary(run: Steps, is_saturated: bool) -> Line:
    """What the steps that are left out start from, and the points at which they take it."""
    if is_saturated:
        return ("The balance equations of that queue give",)
    uses = [use for step in run.values() for use in step.fact.uses]
    sources = sorted({tag for step in run.values() for tag in step.sources} - run.keys())
    points = dict.fromkeys(settings(use.at) for use in uses if use.at)
    words = ("Take ", *in_turn([(reference(tag),) for tag in sources]))
    words += in_turn([(" at ", *point) for point in points])
    words += (", differentiating as needed",) * any(use.by for use in uses)
    return (*words, ". Eliminating the other unknowns gives")
