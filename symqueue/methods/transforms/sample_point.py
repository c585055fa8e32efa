"""One point in the space of the parameters and the laws. It shows what is 0, and where the roots lie."""

import random
from collections.abc import Callable, Collection, Iterator, Mapping, Set
from functools import lru_cache

import sympy as sp
from flint import arb, fmpq

from symqueue.arithmetic.balls import Ball, Balls, inexact
from symqueue.basics.errors import InputError
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.definitions import Explicit
from symqueue.methods.transforms.law_letters import LawLetters
from symqueue.printing.notation import Transform
from symqueue.processes.batches import Batch
from symqueue.processes.laws import General

BITS = 640
_TRIES = 600


@lru_cache(maxsize=1024)
def _draw(seed: str, spread: int) -> fmpq:
    """Below 1 at first, since it may be a probability. Later seeds try wider ranges."""
    draws = random.Random(seed)
    size = fmpq(draws.randint(30_000, 970_000), 1_000_003)
    return size * fmpq(2) ** draws.choice([0, draws.randint(-spread, spread)])


class Sample(Balls):
    """Symbols get random values as they are met. A law's letter stands for a mixture of two gamma laws.

    No identity holds there by accident, and the number of roots in a region is that of any stable queue.
    """

    def __init__(
        self,
        letters: LawLetters,
        whole: Set[sp.Symbol],
        seed: int,
        values: Mapping[sp.Basic, Ball] | None = None,
        parameters: Collection[sp.Symbol] | None = None,
    ) -> None:
        """A symbol that is none of the `parameters` may be a transform's argument, and stays below 1."""
        super().__init__(values)
        self.letters, self.whole, self.seed, self.parameters = letters, whole, seed, parameters

    def with_values(self, values: Mapping[sp.Basic, Ball]) -> "Sample":
        return Sample(self.letters, self.whole, self.seed, values, self.parameters)

    def _drawn(self, name: str, is_spread: bool = True) -> fmpq:
        return _draw(f"{self.seed} {name}", self.seed // (30 if self.seed < _TRIES // 2 else 10) * is_spread)

    def _transform(self, letter: str, point: Ball, order: int) -> Ball:
        share, *shapes = (arb(self._drawn(f"{letter} {k}", False)) for k in range(3))
        is_batch, total = isinstance(self.letters.laws[letter], Batch), arb(0)
        for k, (weight, shape) in enumerate(zip((share, 1 - share), shapes, strict=True)):
            scale = arb(self._drawn(letter) * self._drawn(f"{letter} scale {k}", False))
            if is_batch:  # 1 more than a Poisson number
                total += (
                    weight * scale**order * (inexact(point) + order / scale) * (scale * (point - 1)).exp()
                )
            else:
                total += (
                    weight
                    * (1 + shape).rising(order)
                    * (-scale) ** order
                    * (1 + scale * point) ** -(1 + shape + order)
                )
        return total

    def _compute(self, node: sp.Basic) -> Ball:
        letters = self.letters
        if isinstance(node, Transform):
            law = letters.laws[node.name]
            if isinstance(law, Batch) and not isinstance(law, General):
                return self(letters.written(node))
            return self._transform(node.name, self(node.point[0]), node.orders[0])
        if isinstance(node, sp.Integral):  # no relation holds it, so any value will do
            return self._drawn(str(node), False)
        if not node.is_Symbol:
            return super()._compute(node)
        if own := letters.roots.get(node):
            self.values.update(zip(own.symbols, own.enclose(self), strict=True))
            return self.values[node]
        if node in letters.in_letters:
            return self(letters.in_letters[node])
        if node in letters.meanings:
            return self(letters.meanings[node])
        if isinstance(definition := letters.book.definition(node), Explicit):
            return self(definition.value)
        if node in self.whole:
            return fmpq(random.Random(f"{self.seed} {node.name}").randint(5, 12 + self.seed // 10))
        is_spread = not node.is_Dummy if self.parameters is None else node in self.parameters
        return self._drawn(node.name + "'" * node.is_Dummy, is_spread)


def samples(
    letters: LawLetters,
    whole: Set[sp.Symbol],
    is_fit: Callable[[Sample], bool],
    parameters: Collection[sp.Symbol] | None = None,
) -> Iterator[Sample]:
    """Those that are fit, in the same order on every run. Asking for one too many raises `NoClosedForm`."""
    for seed in range(_TRIES):
        try:
            if is_fit(sample := Sample(letters, whole, seed, parameters=parameters)):
                yield sample
        except InputError:
            continue
    raise NoClosedForm("no values were found for which it is stable")
