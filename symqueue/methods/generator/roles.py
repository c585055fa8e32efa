"""A queue cut into cells: the roles of its variables, its sample point and its equations."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import islice, product

import sympy as sp

from symqueue.arithmetic.balls import inexact
from symqueue.basics.trees import symbols_in
from symqueue.events.rules import Rules, Variable, bound
from symqueue.formulas.conditions import Comparison
from symqueue.formulas.workbook import Workbook
from symqueue.methods.generator.axes import ONE, cuts_of
from symqueue.methods.generator.balance_equations import BalanceEquations, Names
from symqueue.methods.generator.cells import Partition
from symqueue.methods.generator.generator import Generator
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.methods.transforms.kernel_method import KernelMethod
from symqueue.methods.transforms.kernel_roots import Argument
from symqueue.methods.transforms.law_letters import LawLetters
from symqueue.methods.transforms.sample_point import Sample, samples
from symqueue.processes.laws import General, law_conditions

Cuts = tuple[tuple[int, frozenset[sp.Expr]], ...]
_MOST_PHASES, _SIGN_TRIES = 5000, 90


def _telling_values(rules: Rules, variable: Variable) -> list[sp.Expr]:
    """All its values or, if they cannot be listed, the lowest and those on each side of a cut."""
    if (variable.high - variable.low).is_Integer:
        return [sp.Integer(k) for k in range(variable.low, variable.high + 1)]
    cuts = sorted(cuts_of(replace(rules, events=()), rules.variables.index(variable)), key=str)
    beside = (cut - k for cut in cuts for k in (1, 0))
    return [variable.low + k for k in range(3)] + [x for x in beside if not (x - variable.low).is_negative]


def flow_signs(rules: Rules, letters: LawLetters) -> dict[tuple[int, sp.Expr], int]:
    """The case for which a formula is derived: each variable can rise, by as few flows as may be."""
    flows: list[tuple[int, sp.Expr]] = []
    for place, variable in (pair for pair in enumerate(rules.variables) if pair[1].is_real):
        used = [v for v in rules.variables if v.symbol in symbols_in(variable.flow)]
        for values in islice(product(*(_telling_values(rules, v) for v in used)), _MOST_PHASES):
            flow = sp.S(variable.flow).xreplace({v.symbol: x for v, x in zip(used, values, strict=True)})
            cases = [case.expr for case in flow.args] if flow.is_Piecewise else [flow]
            flows += ((place, case) for case in cases if case != 0)
    flows = list(dict.fromkeys(flows))
    seeds = range(_SIGN_TRIES if symbols_in(flows) else 1)
    points = (Sample(letters, rules.whole_parameters, seed) for seed in seeds)
    signs = {tuple(1 if inexact(point(flow)) > 0 else -1 for _, flow in flows) for point in points}

    def rank(case: tuple[int, ...]) -> tuple[int, int, tuple[int, ...]]:
        return (
            -len({place for (place, _), sign in zip(flows, case, strict=True) if sign > 0}),
            sum(case),
            case,
        )

    return dict(zip(flows, min(signs, key=rank), strict=True))


def cuts_for(rules: Rules, signs: Mapping[tuple[int, sp.Expr], int], *functions: sp.Basic) -> Cuts:
    falling = {place for (place, _), sign in signs.items() if sign < 0}
    axes = (i for i, v in enumerate(rules.variables) if not (v.high - v.low).is_Integer)
    return tuple((i, frozenset({ONE}) if i in falling else cuts_of(rules, i, *functions)) for i in axes)


class Setting:
    """`marks` are the places of the axes on which nothing depends, and `levels` those that can run away."""

    def __init__(
        self,
        rules: Rules,
        cuts: Cuts,
        signs: Mapping[tuple[int, sp.Expr], int],
        letters: LawLetters,
        names: Names,
    ) -> None:
        self.rules, self.letters, self._names = rules, letters, names
        self.signs = {flow: sign for (_, flow), sign in signs.items() if not flow.is_number}
        self.partition = partition = Partition(rules, dict(cuts), self.signs)
        self._moves = [(cell, move) for cell in partition.cells for move in partition.moves(cell)]
        used = sp.Tuple(
            *(sp.Tuple(m.rate, *symbols_in(m.draws)) for _, m in self._moves),
            *(v.flow or 0 for v in rules.variables),
        ).free_symbols
        marks = {
            i
            for i, own in cuts
            if not own and rules.variables[i].is_unbounded and rules.symbols[i] not in used
        }
        while copied := {
            i
            for i in marks
            for _, m in self._moves
            for j, x in enumerate(m.target)
            if j not in marks and x.has(rules.symbols[i])
        }:
            marks -= copied
        self.marks = sorted(marks)
        others = [i for i in partition.axes if i not in marks and not rules.variables[i].is_timer]
        self.levels = [i for i in others if any(cell[i][1] is sp.oo for cell in partition.cells)]

    @cached_property
    def multiplying(self) -> str:
        """Why moments could be infinite though their equations have a solution; empty if they cannot."""
        symbols = self.rules.symbols
        for cell, move in self._moves:
            for i in self.marks:
                if (
                    sp.Add(*(move.target[i].diff(symbols[j]) for j in self.marks)) not in (0, 1)
                    and not (sp.Add(*(move.target[i].diff(symbols[j]) for j in self.marks)) - 1).is_negative
                ):
                    return f"'{move.event.name}' may multiply {self.rules.variables[i].name}"
            state = self.partition.state(cell)
            gain = sp.Add(*(move.target[i] - state[i] for i in self.levels))
            own = [symbols[i] for i in self.levels]
            if any(not gain.diff(x).is_nonpositive for x in own) or (
                move.rate.has(*own) and not gain.is_nonpositive
            ):
                return f"'{move.event.name}' makes customers multiply"
        return ""

    @cached_property
    def arguments(self) -> dict[sp.Symbol, Argument]:
        """Clocks share a variable unless they are alive together. Those that interrupt come first."""
        rules, found = self.rules, dict[sp.Symbol, Argument]()
        statuses = set(map(self.partition.status, self.partition.cells))
        free = {is_whole: _letters(self.letters.book, is_whole) for is_whole in (False, True)}
        for i in sorted(self.partition.axes, key=lambda i: i in self.marks):
            variable = rules.variables[i]
            role = "mark" if i in self.marks else "clock" if variable.is_timer else "level"
            found[variable.symbol] = Argument(next(free[not variable.is_real]), not variable.is_real, role)
        shared: list[Argument] = []
        for event in sorted(
            rules.clocks,
            key=lambda e: len(
                {x for s in statuses if e in s.alive and e not in s.running for x in s.running}
            ),
        ):
            beside = {found.get(other.left) for s in statuses if event in s.alive for other in s.alive}
            if all(own in beside for own in shared):
                shared.append(Argument(next(free[False]), False, "clock"))
            found[event.left] = next(own for own in shared if own not in beside)
        return found

    def sample(self, is_fit: Callable[[Sample], bool] = lambda _: True) -> Sample:
        """A point with sound rates and laws, and with flows and levels as the cells take them."""
        state = dict.fromkeys(self.rules.symbols, ONE)
        rates = {
            move.rate.xreplace(state) for _, move in self._moves if not move.rate.has(*self.rules.symbols)
        }
        chances = {
            x for _, m in self._moves for d in m.draws for x in (getattr(d.law, "p", None),) if x is not None
        }
        laws = tuple(law for law in self.rules.laws if not isinstance(law, General))
        bounds = (c for c in law_conditions(laws, "") if isinstance(c, Comparison) and c.relation[0] in "<>")
        room = (c.gap if c.relation[0] == ">" else -c.gap for c in bounds)
        positive = {
            *(gap for gap in room if not gap.has(*self.rules.symbols)),
            *rates,
            *chances,
            *(1 - p for p in chances),
            *(sign * flow for flow, sign in self.signs.items()),
        }
        positive = {x for x in (*positive, *(gap - 1 for gap in self.partition.assumed)) if not x.is_number}

        def is_admissible(point: Sample) -> bool:
            return all(inexact(point(x)) > 0 for x in positive) and is_fit(point)

        whole = {*self.rules.whole_parameters, *symbols_in(self.partition.assumed)}
        return next(samples(self.letters, whole, is_admissible, symbols_in(self.rules)))

    def equations(self, ring: AnalyticField) -> BalanceEquations:
        generator = Generator(
            self.partition, {x: own.symbol for x, own in self.arguments.items()}, self.letters
        )
        return BalanceEquations(generator, ring, self._names, self.marks)

    def solver(
        self, sample: Sample, kind: type[KernelMethod] = KernelMethod
    ) -> tuple[BalanceEquations, KernelMethod]:
        arguments = list(dict.fromkeys(self.arguments.values()))
        equations = self.equations(AnalyticField(self.letters, (own.symbol for own in arguments), sample))
        method = kind(equations.ring, arguments, equations.functions, equations.entire)
        method.at_zero = equations.at_zero
        return equations, method


def _letters(book: Workbook, is_whole: bool) -> Iterator[sp.Dummy]:
    usual = ("z", "w") if is_whole else ("s", "u", "theta")
    names = (*usual, *(f"{usual[-1]}_{k}" for k in range(1, 99)))
    return (bound(name) for name in names if name not in book.name.taken)
