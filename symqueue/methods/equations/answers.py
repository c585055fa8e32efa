"""From the given equations to the case in which they have a solution, and on to the answer to a question."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

import sympy as sp

from symqueue.arithmetic.balls import inexact
from symqueue.basics import limits
from symqueue.basics.errors import InputError, UnstableError
from symqueue.basics.symbols import Namer, Subscripted, name_of, symbol
from symqueue.basics.trees import expressions, symbols_in
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import Condition, Whole
from symqueue.formulas.facts import NOTATION, Fact, Use, fact
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.members import member_of
from symqueue.methods.equations.generating import Transformed
from symqueue.methods.equations.given_equations import ONE, Given, with_region
from symqueue.methods.equations.kernel_cases import Case, Kernel
from symqueue.methods.equations.working import Solver, Working, as_stated, fact_with
from symqueue.methods.queues.transform_route import TransformRoute
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.methods.transforms.by_all_zeros import ByAllZeros
from symqueue.methods.transforms.echelon import Echelon, unknowns_in
from symqueue.methods.transforms.in_blocks import solution
from symqueue.methods.transforms.kernel_method import KernelMethod
from symqueue.methods.transforms.kernel_roots import Argument
from symqueue.methods.transforms.law_letters import LawLetters, origin_of
from symqueue.methods.transforms.relations import Row, Stated, Step, form_of, free_in, unknowns_of
from symqueue.methods.transforms.sample_point import Sample, samples
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.processes.laws import General, is_moment_name, law_conditions

_MOST_CASES = 8


class _Attempt:
    """The equations at one sample point, with a workbook of their own. `asked` are more symbols."""

    def __init__(self, system: Transformed, asked: set[sp.Symbol], seed: int) -> None:
        self.system, self.given = system, (given := system.given)
        held = symbols_in((given.equations, given.conditions)) | asked
        moments = [f"{law.name}_{k}" for law in given.laws for k in range(1, limits.MOMENT_ORDER + 2)]
        letters = LawLetters(given.laws, Workbook([*held, *given.unknowns_named, *moments]))
        for law in given.laws:
            call = letters.transform(law, system.z).at(origin_of(law))
            for x in (x for x in held if is_moment_name(law, name_of(x))):
                letters.value(call.at(*call.point, orders=[int(x.name.rpartition("_")[2])]))
        self.whole = {c.value for c in given.conditions if isinstance(c, Whole)}
        x = next((f.point[0] for f in given.functions.values()), system.z)
        argument = given.argument or Argument(x, False)
        self.ring = ring = AnalyticField(letters, [x], Sample(letters, self.whole, seed))
        self.method = Solver(ring, [argument], given.functions, set())
        self.method.has_region = self.method.cancels = given.argument is not None
        self.method.at_zero = self._at_zero
        self.stated = [as_stated(ring, given, equation) for equation in system.equations]
        self.moving = [own.row for own in self.stated if free_in(ring, own.row, [x])]
        self.kernel = Kernel(ring, self.moving if given.argument else [], argument)
        self.method.derivatives = self.kernel.derivatives

    def _at_zero(self, function: Transform) -> Iterator[Row]:
        return (as_stated(self.ring, self.given, own).row for own in self.system.at_zero(function))

    def samples(self) -> Iterator[Sample]:
        """A parameter p that stands in 1 - p is a probability, unless something is assumed of it."""
        given = self.given
        sums = (x for part in expressions(given.equations) for x in part.atoms(sp.Add))
        chances = {1 - x for x in sums} & given.parameters(given.equations) - symbols_in(given.conditions)

        def is_fit(sample: Sample) -> bool:
            for condition in given.conditions:
                condition.enforce(sample)
            return all(inexact(sample(p)) < 1 for p in chances)

        with suppress(NoClosedForm):
            found = samples(self.ring.letters, self.whole, is_fit)
            yield from islice(found, 30 if self.kernel.factors else 1)
            yield from islice(found, 0, None, 5) if self.kernel.factors else ()

    def evaluated(self, goal: Row) -> list[Transform]:
        """The values and derivatives at fixed points that the equations or the goal hold."""
        calls = {call for row in (goal, *(own.row for own in self.stated)) for call in row.calls}
        return sorted((call for call in calls if not call.atoms(sp.Dummy)), key=str)

    def rounds(self, goal: Row, name: sp.Symbol, more: Sequence[Stated], by: KernelMethod) -> list[list[Row]]:
        """Where a function is evaluated its kernel may vanish, so the goal asks for spare derivatives."""
        origin, calls = (self.kernel.argument.origin,), self.evaluated(goal)
        spare = [x.at(*x.point, orders=[x.orders[0] + 2 * (x.point != origin)]) for x in calls]
        if self.kernel.order_at_0 and self.method.cancels:
            spare += (f.at(0, orders=[self.kernel.order_at_0]) for f in self.given.functions.values())
        padded = replace(goal, form=dict.fromkeys(spare, self.ring.zero) | dict(goal.form))
        has_moments = self.method.has_region or any(x.point == origin for x in calls)
        return by.needed(padded, name, [lambda: [*self.stated, *more]], has_moments)

    def with_members(self, mentioned: object) -> list[Stated]:
        def write(stated: Sequence[Stated], _: Sequence[Use]) -> Fact:
            equations, uses = zip(*(own.note for own in stated), strict=True)
            return Fact(("At single indices, ", self.system.premise, " says"), equations, uses=uses)

        step, own = Step(write), [source.statements[i] for source, i in self.system.equations]
        return [
            Stated(step, form_of(self.ring, self.given.terms(s.left - s.right)), note=(s, use))
            for s, use in self.system.members((mentioned, own))
        ]

    def objection(self, zeros: Sequence[bool], growing: int) -> InputError | None:
        """Why there is no solution. Each zero that the solver does not find needs a free constant."""
        rows = list(chain(*self.rounds(Row(self.stated[0], {}), ONE, self.with_members(()), self.method)))
        constants = {x for row in self.moving for x in unknowns_of(row.form) if not x.atoms(sp.Dummy)}
        echelon = Echelon(self.ring)
        left = []
        for row in (*rows, *self.moving):
            left += echelon.eliminate([echelon.line(row)], lambda x: x not in constants)
        fixing = Echelon(self.ring)
        left = [line for line in left if not unknowns_in(line) or not any(r in line for r in self.moving)]
        is_refuted = any(ONE in rest for line in left for rest in fixing.eliminate([line]))
        if is_refuted and not zeros:
            return InputError(
                "the equations conflict" + ", or their moments are infinite" * bool(self.moving)
            )
        free = len(constants) - len(fixing.solved)
        if self.kernel.is_algebraic and (is_refuted or zeros.count(False) > free):
            return UnstableError(
                "the equations conflict: their kernel has a zero that cannot cancel, so they have no finite"
                " solution, as in an unstable queue"
            )
        # The constant of integration leaves a growing solution out, unless the series at 0 has used it up.
        at_0 = (x.point == (0,) if isinstance(x, Transform) else self.system.series for x in constants)
        is_growing = growing > free and (self.kernel.is_singular_at_0 or any(at_0))
        if not self.kernel.is_algebraic and (is_refuted or False in zeros or is_growing):
            return UnstableError(
                "no finite solution was found: the kernel has a zero at which it may be infinite, as in an"
                " unstable queue; if yours is stable, state it by its events"
            )
        return None


def _usual_case(system: Transformed, asked: set[sp.Symbol]) -> tuple[_Attempt, Working]:
    given, first = system.given, _Attempt(system, asked, 0)
    require(given.conditions)
    points: dict[Case, Sample] = {}
    for sample in first.samples():
        points.setdefault(first.kernel.case_at(sample), sample)
    if not points:
        raise InputError("no positive values of the parameters were found that meet the assumptions")
    zeros = {case: list(first.kernel.zeros_at(sample)) for case, sample in points.items()}
    case, *others = sorted(points, key=lambda own: (len(zeros[own]), own.growing))
    chosen = _Attempt(system, asked, points[case].seed)
    if not given.has_edge and chosen.kernel.is_zero_on_edge(points[case]):
        raise InputError("the kernel has a zero on the edge of the region; with <= or >=, that cancels too")
    if objection := chosen.objection(zeros[case], case.growing):
        raise objection
    chosen.method.cancels = given.is_declared
    rivals = [other for other in others if other.signs != case.signs]
    is_only = len(rivals) <= _MOST_CASES and all(
        _Attempt(system, asked, points[other].seed).objection(zeros[other], other.growing) for other in rivals
    )
    conditions = (
        *given.conditions,
        *law_conditions(given.laws, "laws"),
        *chosen.kernel.conditions(case, others, is_only),
    )
    return chosen, Working(given, chosen.method, tuple(chosen.stated), tuple(system.facts), conditions)


def worked(system: Transformed) -> Working:
    return _usual_case(system, set())[1]


def _result(working: Working, goal: Row, name: sp.Symbol, rounds: list[list[Row]]) -> Result:
    method = working.method
    found = solution(method.ring, rounds, name)
    domain = method.domain(goal) if method.has_region else ()
    return Result(found.value(), found.steps, conditions=(*working.conditions, *domain))


def _goal(working: Working, question: sp.Expr, name: sp.Symbol, system: Transformed | None = None) -> Row:
    """That `name` is the question. A number that is asked for keeps its own name."""
    if name == question:
        return Row(working.stated[0], {})
    source = working.facts[bool(system and system.series)]
    meaning = Fact(("Let",), (Statement(name, question),), NOTATION, unknowns=(name,), after=(source,))
    (equation,) = system.plain(meaning, [0]) if system else [(meaning, 0)]
    return as_stated(
        working.ring, replace(working.given, unknowns=(*working.given.unknowns, name)), equation
    ).row


def answer(given: Given, names: Sequence[str], question: sp.Expr) -> tuple[Workbook, sp.Symbol, Result]:
    system = Transformed(with_region(given, question), names)
    return _member(system, question) if isinstance(question, Subscripted) else _linear(system, question)


def _member(system: Transformed, member: Subscripted) -> tuple[Workbook, sp.Symbol, Result]:
    """One whose index is a letter. Its generating function is asked for at a symbol that stands for z."""
    (n,), (function, series) = member.free_symbols, system.series_of(member)
    x = Namer([n, *symbols_in(system.given.equations)]).fresh("x")
    book, name, found = _linear(system, function.at(x), n)
    value, series = book.system().inlined(found.expression, x), series.xreplace({system.z: x})

    def sources() -> list[Fact]:
        last = found.steps()
        meaning = next(own for own in _ancestors(last) if name in own.unknowns)
        equations = [Statement(function.at(x), side) for side in (series, value)]
        defined = system.definition.at({system.z: x})
        return [fact(("By ", system.definition, " and ", last, ","), equations, defined, meaning, last)]

    result = member_of(series, x, value, n, sources)
    kept = (*book.system(conditions=found.conditions).without(x).conditions, *result.conditions)
    label = symbol("_".join(map(str, member.args)))
    return book, label, replace(result, conditions=(*kept, Whole(n, n.name)))


def _ancestors(last: Fact) -> Iterator[Fact]:
    yield last
    yield from (x for source in last.sources if isinstance(source, Fact) for x in _ancestors(source))


def _linear(system: Transformed, question: sp.Expr, *more: sp.Symbol) -> tuple[Workbook, sp.Symbol, Result]:
    given = system.given
    chosen, working = _usual_case(system, {*symbols_in(question), *more})
    book = chosen.ring.letters.book
    name = question if question.is_Symbol and given.is_unknown(question) else book.name.fresh("X")
    goal = _goal(working, question, name, system)
    members, solvers = chosen.with_members((question, list(goal.form))), list[KernelMethod]([chosen.method])
    if chosen.method.cancels and chosen.kernel.is_algebraic:
        solvers.append(ByAllZeros(chosen.ring, [chosen.kernel.argument], given.functions, set()))
    for solver in solvers:
        with suppress(NoClosedForm):
            rounds = chosen.rounds(goal, name, members, solver)
            break
    else:
        raise InputError(_not_fixed(chosen))
    order = max((call.orders[0] for call in chosen.evaluated(goal)), default=0)
    working = replace(working, conditions=(*working.conditions, *chosen.kernel.for_moments(order)))
    return book, name, _result(working, goal, name, rounds)


def of_queue(route: TransformRoute, conditions: Iterable[Condition]) -> Working:
    solver, stated, own = route.stated()
    stated.sort(key=lambda x: x.age)
    premise, method = (
        fact_with(stated),
        Solver(solver.ring, [*solver.arguments.values()], solver.functions, solver.entire),
    )
    fixed = (replace(x, step=Step(lambda *_: premise), place=i) for i, x in enumerate(stated))
    laws = tuple(map(General, solver.ring.letters.laws))
    return Working(Given(premise.unknowns, laws), method, tuple(fixed), (premise,), (*conditions, *own))


def answer_for_queue(working: Working, question: sp.Expr, name: sp.Symbol) -> Result:
    goal = _goal(working, question, name)
    return _result(working, goal, name, working.method.needed(goal, name, [lambda: working.stated]))


def _not_fixed(chosen: _Attempt) -> str:
    opening = "the equations do not fix the answer"
    if not chosen.kernel.is_algebraic:
        return f"{opening}, as far as their derivatives at a point show"
    if chosen.kernel.is_zero_on_edge(chosen.ring.sample):
        return f"{opening}, apart from the kernel's complex zeros on the edge, which no method here cancels"
    if chosen.moving and not chosen.given.is_declared:
        return f'{opening}; if zeros must cancel, say where, as in finite="Re s >= 0" or "|z| <= 1"'
    return opening
