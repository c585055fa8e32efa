"""Modulating chains: builders for the usual shapes, and the checks on a typed matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from symqueue.arithmetic.long_sums import added
from symqueue.basics import limits
from symqueue.basics.argument_types import Entries, Entry
from symqueue.basics.errors import InputError
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import Rows, Vector, with_entry
from symqueue.formulas.conditions import Condition, Connected, not_negative
from symqueue.formulas.system import require
from symqueue.printing.lines import Line
from symqueue.printing.sections import Displayed, Section
from symqueue.processes.rows import probability_row, rate_row, read_rows
from symqueue.reading.entries import read_count, read_entry
from symqueue.reading.lists import is_list, read_vector
from symqueue.reading.values import unified


@dataclass(frozen=True, repr=False)
class Chain(Displayed):
    """The moves between the states 0, 1, ... of a chain; build one with a class method.

    A model reads them as rates where it takes a `generator`, and as probabilities where it takes
    `switching`, and fills in the diagonal.

    >>> import symqueue as sq
    >>> sq.Chain.two_state("a", "b").generator.tolist()
    [[-a, a], [b, -b]]
    """

    _moves: Rows

    @classmethod
    def _of(cls, states: int, move: Callable[[int, int], sp.Expr | int]) -> "Chain":
        moves = unified(
            tuple(tuple(sp.S(0 if i == j else move(i, j)) for j in range(states)) for i in range(states))
        )
        require(generator_conditions(moves, "the chain"))
        return cls(moves)

    @classmethod
    def two_state(cls, forward: Entry = "a", back: Entry = "b") -> "Chain":
        """From state 0 to 1, and from 1 to 0.

        Args:
            forward: The move from 0 to 1.
            back: The move from 1 to 0.

        >>> import symqueue as sq
        >>> sq.Chain.two_state(1, "b").generator.tolist()
        [[-1, 1], [b, -b]]
        """
        return cls.birth_death(2, [forward], [back])

    @classmethod
    def birth_death(cls, states: int, up: Entries | None = None, down: Entries | None = None) -> "Chain":
        """`up[i]` leads from i to i + 1 and `down[i]` back; by default they are a_i and b_i.

        A single value serves for every i.

        Args:
            states: The number of states.

        >>> import symqueue as sq
        >>> sq.Chain.birth_death(3, "a", "b").generator.tolist()
        [[-a, a, 0], [b, -a - b, a], [0, b, -b]]
        """
        size = _size(states)
        ups, downs = _values(up, size - 1, "up", "a"), _values(down, size - 1, "down", "b")
        return cls._of(size, lambda i, j: ups[i] if j == i + 1 else downs[j] if j == i - 1 else 0)

    @classmethod
    def cyclic(cls, states: int, onward: Entries | None = None) -> "Chain":
        """`onward[i]` leads from i to the next state, and from the last to 0. The default is a_i.

        Args:
            states: The number of states.

        >>> import symqueue as sq
        >>> sq.Chain.cyclic(3, 1).switching.tolist()
        [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
        """
        size = _size(states)
        moves = _values(onward, size, "onward", "a")
        return cls._of(size, lambda i, j: moves[i] if j == (i + 1) % size else 0)

    @classmethod
    def learning(cls, states: int, learn: Entries | None = None, turnover: Entries | None = None) -> "Chain":
        """Skill levels of a server: `learn[i]` leads from i to i + 1, and `turnover[i]` from i + 1 back to 0.

        By default they are l_i and u_i. A single value serves for every i.

        Args:
            states: The number of states.

        >>> import symqueue as sq
        >>> sq.Chain.learning(2).switching.tolist()
        [[1 - l_0, l_0], [u_0, 1 - u_0]]
        """
        size = _size(states)
        gains, losses = _values(learn, size - 1, "learn", "l"), _values(turnover, size - 1, "turnover", "u")
        return cls._of(size, lambda i, j: gains[i] if j == i + 1 else losses[i - 1] if j == 0 else 0)

    @classmethod
    def dense(cls, states: int, letter: str = "q") -> "Chain":
        """Every move has its own symbol: q_01, or q_0_1 from 11 states on.

        Args:
            states: The number of states.
            letter: The letter of the symbols.

        >>> import symqueue as sq
        >>> sq.Chain.dense(2).generator.tolist()
        [[-q_01, q_01], [q_10, -q_10]]
        """
        size, stem = _size(states), name_of(letter)
        return cls._of(size, lambda i, j: symbol(f"{stem}_{i}{'_' * (size > 10)}{j}"))

    @property
    def generator(self) -> sp.ImmutableMatrix:
        """The moves as rates, with rows that sum to 0.

        >>> import symqueue as sq
        >>> sq.Chain.two_state(1, 2).generator.tolist()
        [[-1, 1], [2, -2]]
        """
        return sp.ImmutableMatrix(self._filled(0))

    @property
    def switching(self) -> sp.ImmutableMatrix:
        """The moves as probabilities, with rows that sum to 1.

        >>> import symqueue as sq
        >>> sq.Chain.two_state("p", "q").switching.tolist()
        [[1 - p, p], [q, 1 - q]]
        """
        return sp.ImmutableMatrix(self._filled(1))

    def _filled(self, total: int) -> Rows:
        return tuple(with_entry(row, i, total - added(row)) for i, row in enumerate(self._moves))

    def _sections(self, brief: bool = False) -> list[Section]:
        lines: list[Line] = [(sp.ImmutableMatrix(self._moves),)]
        return [Section((f"A chain of {len(self._moves)} states with the moves",), lines)]


def _size(states: object) -> int:
    return read_count(states, "the number of states", 1, limits.STATES)


def _values(raw: object, count: int, key: str, letter: str) -> Vector:
    if raw is None:
        return tuple(symbol(f"{letter}_{i}") for i in range(count))
    if not is_list(raw):
        return (read_entry(raw, key),) * count
    values = read_vector(raw, key)
    if len(values) != count:
        raise InputError(f"{key} has {len(values)} entries, but this chain needs {count}")
    return values


def generator_conditions(rows: Rows, key: str = "generator", with_diagonal: bool = False) -> list[Condition]:
    signs: list[Condition] = [
        not_negative(entry, f"{key}[{i}][{j}]")
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
        if (with_diagonal or i != j) and not (entry.is_Rational and entry.p >= 0)
    ]
    moves = tuple(with_entry(row, i, sp.S.Zero) for i, row in enumerate(rows))
    return [*signs, Connected(moves, key)]


def read_generator(raw: object, key: str = "generator") -> Rows:
    if isinstance(raw, Chain):
        return raw._filled(0)
    rows, typed = read_rows(raw, key)
    return tuple(rate_row(row, typed[i], i, key) for i, row in enumerate(rows))


def read_switching(raw: object, key: str = "switching") -> Rows:
    if isinstance(raw, Chain):
        return raw._filled(1)
    rows, typed = read_rows(raw, key)
    return tuple(probability_row(row, typed[i], f"{key}: row {i}") for i, row in enumerate(rows))


def switching_conditions(rows: Rows) -> list[Condition]:
    return generator_conditions(rows, "switching", with_diagonal=True)
