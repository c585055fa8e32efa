"""Equations that the user states, or that a queue writes, with the steps that solve them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import sympy as sp

from symqueue.arithmetic.balls import precision
from symqueue.basics import limits
from symqueue.basics.argument_types import Entry
from symqueue.basics.errors import InputError, clip, located, unknown
from symqueue.basics.progress import working
from symqueue.basics.symbols import Namer, name_of, symbol
from symqueue.basics.trees import Values, substituted
from symqueue.events.premises import Inquiry
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import Condition
from symqueue.formulas.derivation import proof_sections
from symqueue.formulas.derived import body_of
from symqueue.formulas.facts import Fact
from symqueue.formulas.proofs import Proof, proof_of_fact
from symqueue.formulas.system import System
from symqueue.measures.event_queue import EventQueue, rules_of
from symqueue.measures.inquiries import answering
from symqueue.measures.model import formula_in
from symqueue.methods.equations.answers import answer, answer_for_queue, of_queue, worked
from symqueue.methods.equations.generating import Transformed
from symqueue.methods.equations.given_equations import Given, read_given
from symqueue.methods.equations.working import Working
from symqueue.methods.queues.transform_route import TransformRoute
from symqueue.methods.transforms.sample_point import BITS
from symqueue.printing.lines import Statement
from symqueue.printing.sections import Displayed, Section, sections_math
from symqueue.reading.entries import read_count, read_entry
from symqueue.reading.values import unified
from symqueue.results.formula import Formula, formula_of

ZERO = sp.S.Zero
Texts = str | Iterable[str]


@contextmanager
def _deriving() -> Iterator[None]:
    try:
        with working("deriving"), precision(BITS):
            yield
    except NoClosedForm as cause:
        raise InputError(str(cause)) from None


def _listed(raw: Texts, key: str) -> list[str]:
    found = list(raw) if isinstance(raw, Iterable) and not isinstance(raw, str) else [raw]
    if not all(isinstance(text, str) for text in found):
        raise InputError(f"{key}: expected a list of texts, not {clip(repr(raw))}")
    return found


def _answered(given: Given, names: Sequence[str], question: sp.Expr) -> Body:
    with _deriving():
        book, name, result = answer(given, names, question)
    body = body_of(formula_in(book, name, result, (), given.parameters((given.equations, question))))
    return replace(body, origin=partial(_answered_again, given, names, question))


def _answered_again(given: Given, names: Sequence[str], question: sp.Expr, values: Values) -> Body:
    """Laws and their moments go into the new formula, and the other values into the equations."""
    of_laws = re.compile("|".join(rf"{law.name}(_\d+)?" for law in given.laws))
    later = {x: value for x, value in values.items() if of_laws.fullmatch(x.name)}
    now = {x: value for x, value in values.items() if x not in later}
    equations, conditions, question = substituted((given.equations, given.conditions, question), now)
    body = _answered(replace(given, equations=equations, conditions=conditions), names, question)
    return replace(body, origin=None).substituted(later) if later else body


class Equations(Displayed):
    r"""Your own equations, in LaTeX or plain text. They are linear in numbers, sequences and functions.

    `ask` derives a formula. The other methods each take one step, and give the equations after it.
    A notebook shows that step, and `print` shows all so far.

    Args:
        equations: A recurrence ends in its range, as in ``, k >= 1``.
        unknowns: Such as ``"p"``, ``"q_k"`` and ``"G(z)"``.
        laws: The letters of general laws. h(s) is then a transform, with the moments h_1, h_2, ....
        assume: Inequalities between the parameters.
        finite: ``"|z| <= 1"`` or ``"Re s >= 0"``: the region in which the zeros of the kernel must cancel.

    >>> takacs = Equations(["f(s) (s - a + a h(s)) = s p", "f(0) = 1"], unknowns=["f(s)", "p"], laws=["h"])
    >>> takacs.ask("p").expr
    -a*h_1 + 1
    """

    def __init__(
        self,
        equations: Texts,
        unknowns: Texts,
        laws: Texts = (),
        assume: Texts = (),
        finite: str | None = None,
    ) -> None:
        texts = {"equations": equations, "unknowns": unknowns, "laws": laws, "assume": assume}
        self._given = read_given({key: _listed(raw, key) for key, raw in texts.items()}, finite)
        self._names: Sequence[str] = ()
        self._system = Transformed(self._given)
        self._facts: tuple[Fact, ...] = (self._system.premise,)
        self._old = 0  # the number of steps before the last

    @cached_property
    def _working(self) -> Working:
        return worked(self._system)

    def _with(self, facts: Sequence[Fact], **changes: object) -> "Equations":
        new = copy(self)
        vars(new).update(_facts=tuple(facts), _old=len(self._proof().facts), **changes)
        return new

    def _then(self, step: Callable[[Working], Working]) -> "Equations":
        with _deriving():
            found = step(self._working)
        return self._with(found.facts, _working=found)

    def _unknowns(self, texts: Iterable[str]) -> list[sp.Expr]:
        given = self._working.given
        variables = {symbol(x.name): x for x in self._working.method.arguments}
        found = [substituted(given.expression(text), variables) for text in texts]
        if not found or not all(map(given.is_unknown, found)):
            raise InputError("name one or more unknowns, such as p, q_0, G(z) or G'(1)")
        return found

    def ask(self, question: str) -> Formula:
        r"""The value of a linear expression in the unknowns, with the conditions that it needs.

        Args:
            question: Such as ``"q_0"``, ``"q_k"``, ``"\sum_{k=0}^\infty k q_k"`` or ``"-\phi'(0)"``.

        >>> geometric = Equations(["q_{k+1} = r q_k, k >= 0", r"\sum_{k=0}^\infty q_k = 1"], "q_k")
        >>> geometric.ask("q_2").expr
        r**2*(1 - r)
        """
        with located("the question"):
            value = (self._system.given if self._names else self._given).expression(question)
        return formula_of(_answered(self._given, self._names, value))

    def sum(self, *names: str) -> "Equations":
        r"""Sum each recurrence into an equation for a generating function.

        Args:
            names: One for each sequence, in alphabetical order. By default q_k gives Q(z).

        >>> geometric = Equations(["q_{k+1} = r q_k, k >= 0", r"\sum_{k=0}^\infty q_k = 1"], "q_k")
        >>> geometric.sum("G").ask("G'(1)").expr
        r/(1 - r)
        """
        if len(self._facts) > 1 or not self._given.stems or not self._system.series:
            raise InputError("there is no sequence left to sum")
        system = Transformed(self._given, list(map(name_of, names)))
        new = self._with(system.facts, _system=system, _names=[f.name for f in system.series.values()])
        vars(new).pop("_working", None)
        return new

    def differentiate(self, at: Entry, times: int = 1, variable: str | None = None) -> "Equations":
        """Differentiate the equations of the functions, and take them at a point.

        Args:
            at: The point.
            times: How often. With 0 the equations are only taken at the point.
            variable: Its name, if there are several.

        >>> takacs = Equations(["f(s) (s - a + a h(s)) = s p", "f(0) = 1"], ["f(s)", "p"], laws="h")
        >>> takacs.differentiate(at=0)
        Take (1) at s = 0, differentiated once as needed. That gives
        (2) (1 - a·h_1)·f(0) = p
        provided that a·h_1 < 1
        """
        point, order = read_entry(at, "at"), read_count(times, "times", 0, limits.NUMBER_ORDER)
        return self._then(
            lambda own: own.differentiated(own.variable(variable and name_of(variable)), point, order)
        )

    def cancel_roots(self, variable: str | None = None) -> "Equations":
        """Take the equations at each zero of their kernel where the functions are finite, but the origin.

        Args:
            variable: Its name, if there are several.

        >>> Equations("(s - 2) f(s) = s^2 - p", ["f(s)", "p"], finite="Re s >= 0").cancel_roots()
        Take (1) at s = 2. The functions drop out, which leaves
        (2) p = 4
        """
        return self._then(lambda own: own.cancelled(own.variable(variable and name_of(variable))))

    def substitute(self, *unknowns: str) -> "Equations":
        """Take each of these unknowns from its simplest equation, and put it into the others.

        Args:
            unknowns: Such as ``"q_1"`` or ``"G(1)"``.

        >>> Equations(["y = 2x", "x + y = a"], ["x", "y"]).substitute("y")
        Take (1). Without y,
        (2) 3·x = a
        """
        return self._then(lambda own: own.substituted(self._unknowns(unknowns)))

    def solve(self, *unknowns: str) -> "Equations":
        """Solve the equations so far for these unknowns, by algebra alone.

        Args:
            unknowns: Such as ``"p"`` or ``"G(z)"``. Others may stay on the right side.

        >>> Equations(["y = 2x", "x + y = a"], ["x", "y"]).solve("x")
        Take (1). Solving gives
        (2) x = a/3
        """
        return self._then(lambda own: own.solved(self._unknowns(unknowns)))

    def latex(self) -> str:
        r"""All the steps so far, as an ``aligned`` block for math mode.

        >>> Equations("2x = a", "x").latex().startswith(r"\begin{aligned}")
        True
        """
        return sections_math(self._sections())

    @property
    def _behind(self) -> System:
        """The named quantities and the conditions, once a step has needed them."""
        if "_working" not in vars(self):
            return System()
        return self._working.ring.letters.book.system(conditions=self._working.conditions)

    def _proof(self) -> Proof:
        end = Fact((), (Statement(ZERO, ZERO),), after=self._facts)
        return Proof(proof_of_fact(end, ZERO, self._behind, {}).facts[:-1], self._behind.conditions)

    def _sections(self, brief: bool = False) -> list[Section]:
        sections = proof_sections(self._proof())
        start = [section.tag for section in sections].index(str(self._old + 1)) if brief else 0
        return sections[start:] + Body(ZERO, symbol("X"), self._behind.settled()[0]).sections(digits=None)[1:]


class QueueEquations(Equations):
    """Those of a queue's steady state. `ask` also takes the queue's own queries, such as "E[n]"."""

    def __init__(
        self, queue: EventQueue, route: Callable[[], TransformRoute], steady: Iterable[Condition]
    ) -> None:
        with _deriving():
            self._start = self._working = of_queue(route(), steady)
        self._queue, self._given, self._facts, self._old = queue, self._start.given, self._start.facts, 0

    def ask(self, question: str) -> Formula:
        queue, book = self._queue, self._start.ring.letters.book
        if question in queue.measures() or re.match(r"\s*(E|P|Var|rate|pdf)\s*\[", str(question)):
            return queue.ask(question)
        with located("the question"):
            value = unified(self._given.expression(question), queue.parameters)
            known = {*queue.parameters, *(symbol(x.name) for x in self._start.method.arguments)}
            if strange := self._given.parameters(value) - known:
                raise unknown("symbol", min(strange, key=str), map(str, self._given.unknowns))
        name = value if value in self._given.unknowns and value.is_Symbol else Namer(known)("X")
        with _deriving():
            result = answer_for_queue(self._start, value, name)
        body = body_of(
            formula_in(book, name, result, (), (*queue.parameters, *self._given.parameters(value)))
        )
        return formula_of(answering(body, lambda: Inquiry(rules_of(queue), "steady")))
