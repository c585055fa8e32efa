"""Gaussian elimination that knows which rows each result needs.

Each entry is held exactly and as a number at the sample point. The number says whether it is 0, which the
exact form cannot once it holds roots. A pass with numbers alone is cheap, and shows which rows to keep.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from heapq import nsmallest
from operator import itemgetter
from typing import TypeAlias

from flint import arb

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics.progress import pulse
from symqueue.methods.engine.linear_forms import ONE, Form, terms_in
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.methods.transforms.relations import Row

Cost: TypeAlias = tuple[object, ...]
Entry: TypeAlias = tuple[Quotient | None, arb]
Line: TypeAlias = dict[Hashable, Entry]  # by unknown, and by `Row` for the multiples of rows in it


class Echelon:
    """`solved` gives each eliminated unknown in the others. `tidy` sees every new exact entry.

    With a `rank`, unknowns go in its order, and each is given in those that were left at its turn.
    """

    def __init__(
        self,
        ring: AnalyticField,
        tidy: Callable[[Quotient], Quotient] | None = None,
        rank: Callable[[Hashable], tuple[int, ...]] | None = None,
    ) -> None:
        self.ring, self.tidy, self.rank = ring, tidy, rank
        self.solved: dict[Hashable, Line] = {}

    def line(self, row: Row) -> Line:
        found: Line = {}
        for unknown, c in row.form.items():
            if not (shadow := self.ring.shadow(c)).contains(0):
                found[unknown] = (self.tidy(c) if self.tidy else None, shadow)
        return found | {row: (None, arb(1))}

    def _added(self, line: Line, factor: Entry, other: Line) -> None:
        for key, (exact, shadow) in other.items():
            old, total = line.get(key), factor[1] * shadow
            if old is not None and (total := total + old[1]).contains(0):
                del line[key]
            elif exact is None or factor[0] is None or self.tidy is None:
                line[key] = None, total
            else:
                term = factor[0] * exact
                line[key] = self.tidy(term if old is None or old[0] is None else term + old[0]), total

    def reduced(self, line: Line) -> Line:
        """Without the unknowns that are eliminated."""
        pulse()
        line = dict(line)
        for unknown in [key for key in line if key in self.solved]:
            self._added(line, line.pop(unknown), self.solved[unknown])
        return line

    def eliminate(
        self, lines: Iterable[Line], may_go: Callable[[Hashable], bool] = lambda _: True
    ) -> list[Line]:
        """Solve for as many unknowns as may go, the simplest first. Returns the lines that are left over."""
        pending, known = list(map(self.reduced, lines)), dict[int, list[tuple[Cost, Hashable]]]()

        def best_pivots() -> Iterator[tuple[Cost, int, Hashable]]:
            held = Counter(key for line in pending if self.rank for key in line)
            for k, line in enumerate(pending if self.tidy else pending[:1]):
                if self.rank or id(line) not in known:
                    known[id(line)] = nsmallest(1, self._costs(line, may_go, held), key=itemgetter(0))
                yield from ((cost, k, key) for cost, key in known[id(line)])

        while best := min(best_pivots(), key=itemgetter(0, 1), default=None):
            _, k, unknown = best
            line = pending.pop(k)
            exact, shadow = line.pop(unknown)
            value: Line = {}
            self._added(value, (exact and -(exact**-1), -1 / shadow), line)
            for other in pending if self.rank else (*pending, *self.solved.values()):
                if unknown in other:
                    self._added(other, other.pop(unknown), value)
                    known.pop(id(other), None)
            self.solved[unknown] = value
            pulse()
        return pending

    def pass_on_loose(self) -> None:
        """Put each unknown that the rows do not fix into the lines that hold it, where it cancels."""
        fixed, loose = set[Hashable](), dict[Hashable, Line]()
        for unknown, line in reversed(self.solved.items()):
            for other in [key for key in line if key in loose]:
                self._added(line, line.pop(other), loose[other])
            if fixed.issuperset(unknowns_in(line)):
                fixed.add(unknown)
            else:
                loose[unknown] = line

    def lightened(self, line: Line, identities: Iterable[Line], weight: Callable[[Row], int]) -> Line:
        """An equal line on lighter rows. Each of the `identities` is a combination of rows that is 0."""
        line = dict(line)
        for identity in identities:
            ratios = {row: line[row][1] / identity[row][1] for row in rows_in(identity) if row in line}
            savings = Counter[float]()
            for row, ratio in ratios.items():
                savings[float(ratio.mid())] += weight(row)
            for best, saved in savings.most_common(1):
                if saved > sum(weight(row) for row in rows_in(identity) if row not in line):
                    self._added(
                        line, (None, -next(x for x in ratios.values() if float(x.mid()) == best)), identity
                    )
        return line

    def _costs(
        self, line: Line, may_go: Callable[[Hashable], bool], held: Counter[Hashable]
    ) -> Iterator[tuple[Cost, Hashable]]:
        """With a rank it is Markowitz's count of the entries that may fill in, by their size."""
        unknowns, size = unknowns_in(line), sum(map(terms_in, exact_form(line).values())) if self.rank else 0
        for key in filter(may_go, unknowns):
            if (exact := line[key][0]) is None:
                yield (), key
            elif self.rank is None:
                yield (len(unknowns) * terms_in(exact), len(line)), key
            else:
                yield (self.rank(key), (held[key] - 1) * size * terms_in(exact), size), key


def unknowns_in(line: Line) -> list[Hashable]:
    return [key for key in line if key is not ONE and not isinstance(key, Row)]


def rows_in(line: Line) -> tuple[Row, ...]:
    return tuple(key for key in line if isinstance(key, Row))


def exact_form(line: Line) -> Form:
    return {key: exact for key, (exact, _) in line.items() if exact is not None}
