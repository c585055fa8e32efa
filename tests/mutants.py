"""Corruptions of a formula's derivation. A replay that proves one of them is a check that cannot fail."""

from dataclasses import replace

import sympy as sp

import symqueue as sq
from symqueue.basics.trees import symbols_in
from symqueue.events.premises import Balance
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.derived import body_of
from symqueue.formulas.facts import MODEL, Family
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Named, written_out
from symqueue.replay.report import verdicts_of
from symqueue.results.formula import formula_of
from symqueue.solvers.linear import LinearSystem
from symqueue.solvers.roots import Root

SLIP = sp.Rational(1, 7)


def slipped(side):
    if isinstance(side, sp.MatrixBase):
        return side.applyfunc(slipped)
    if side.is_commutative is False:
        return side * (1 + SLIP) + Named.of("slip", (SLIP * sp.ones(*written_out(side).shape)).tolist())
    return side * (1 + SLIP) + SLIP


def wrong_equation(equation):
    if isinstance(equation, Family):
        return replace(equation, statement=wrong_equation(equation.statement))
    if equation.left in (sp.true, sp.false):
        return Statement(~equation.left, ~equation.left)
    if equation.right == 0:
        return replace(equation, left=slipped(equation.left))
    return replace(equation, right=slipped(equation.right))


def wrong_definition(definition):
    if isinstance(definition, Explicit):
        return replace(definition, value=definition.value + SLIP)
    if isinstance(definition, LinearSystem):
        return replace(definition, right=tuple(b + SLIP for b in definition.right))
    return replace(definition, equation=definition.equation + SLIP) if isinstance(definition, Root) else None


def with_facts(body, facts, **changes):
    proof = replace(body.proof, facts=tuple(facts))
    return formula_of(replace(body, explain=lambda: proof, shortening=None, **changes))


def mutants(formula):
    """Each equation of each step, each definition wherever it stands, and the final expression."""
    body = body_of(formula).shown
    facts = body.proof.facts
    yield "the expression", replace(formula, expr=sp.Integer(42))
    for k, fact in enumerate(facts):
        for j, equation in enumerate(fact.equations):
            equations = (*fact.equations[:j], wrong_equation(equation), *fact.equations[j + 1 :])
            changed = (*facts[:k], replace(fact, equations=equations), *facts[k + 1 :])
            yield f"equation {j + 1} of step {k + 1}", with_facts(body, changed)
    for right in body.system.behind(body.expr):
        if (wrong := wrong_definition(right)) is not None:

            def swapped(definitions, right=right, wrong=wrong):
                return tuple(wrong if d == right else d for d in definitions)

            system = replace(body.system, definitions=swapped(body.system.definitions))
            changed = [replace(fact, definitions=swapped(fact.definitions)) for fact in facts]
            yield f"the definition of {right.symbols[0]}", with_facts(body, changed, system=system)


def assert_replay_is_sharp(formula):
    """The steps follow and those of no mutant do; every symbol has a meaning when it is first shown."""
    assert follows(formula), str(sq.check(formula, time_limit=120))
    assert_symbols_are_defined(formula)
    survivors = [name for name, mutant in mutants(formula) if follows(on_trust(mutant)) and follows(mutant)]
    assert not survivors, f"{survivors} in\n{formula.derivation}"


def on_trust(formula):
    """With its premises taken as given. Most mutants fail even so, which spares the interpreter."""
    body = body_of(formula).shown
    facts = (
        replace(x, answers=None, rule=MODEL if isinstance(x.rule, Balance) else x.rule)
        for x in body.proof.facts
    )
    return with_facts(body, facts)


def is_proved(formula):
    body = body_of(formula).shown
    return all(verdict for _, verdict in verdicts_of(body.proof, 120, body))


def follows(formula):
    """Whether it is proved, apart from the premises that replay cannot check."""
    body = body_of(formula).shown
    return all(
        found or (label.startswith("premise") and "this step" in found.argument[0])
        for label, found in verdicts_of(body.proof, 120, body)
    )


def assert_symbols_are_defined(formula):
    facts = body_of(formula).shown.proof.facts
    meant = [
        {*fact.unknowns, *dict(fact.members).values(), *(x for d in fact.definitions for x in d.symbols)}
        for fact in facts
    ]
    named = set().union(*meant)
    for k, fact in enumerate(facts):
        early = symbols_in((fact.reason, fact.equations)) & named - set().union(*meant[: k + 1])
        assert not early, f"step {k + 1} uses {early} before they have a meaning"
        assert all(e.left != e.right or e.left in (sp.true, sp.false) for e in fact.statements), (
            f"step {k + 1} has a tautology"
        )


def claiming(formula, with_equations=False, **asked):
    """The formula, passed off as the answer to another question, or for another queue's `rules`."""
    body, facts = body_of(formula).shown, []
    for fact in body.proof.facts:
        if with_equations and isinstance(fact.rule, Balance):
            fact = replace(fact, rule=replace(fact.rule, rules=asked["rules"]))
        facts.append(replace(fact, answers=fact.answers and replace(fact.answers, **asked)))
    return with_facts(body, facts)


def throughout(formula, change):
    """With each definition and condition changed alike, in the formula and in its steps. None drops one."""

    def changed(records):
        return tuple(filter(None, map(change, records)))

    def system(old):
        return System(changed(old.definitions), changed(old.conditions))

    body = body_of(formula).shown
    facts = (
        replace(
            fact,
            definitions=changed(fact.definitions),
            answers=fact.answers and replace(fact.answers, system=system(fact.answers.system)),
        )
        for fact in body.proof.facts
    )
    return with_facts(body, facts, system=system(body.system))
