"""What a paper's symbols mean by custom. A guess counts only if some equation of the paper bears it out."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import count

import sympy as sp
from sympy.core.symbol import Str

from symqueue.auditing.calculator import Coefficient, Entry, Original
from symqueue.auditing.context.cues import SENTENCE_END
from symqueue.auditing.context.quantities import Named, base_of
from symqueue.auditing.source.passages import Passage
from symqueue.auditing.values.one_form import Speller, in_general, indices_of, key_of
from symqueue.auditing.values.sources import GUESSED, Source
from symqueue.auditing.values.stand_in_laws import StandIn
from symqueue.basics.letters import LABELLED, Name
from symqueue.basics.symbols import symbol

_N, _M, _X, _Y = _VARIABLES = [sp.Dummy(name, real=True) for name in "nmxy"]
_LAW = re.compile(r"Laplace|\bLST\b|L\.S\.T|(?P<batch>batch|group|bulk)", re.IGNORECASE)
Pair = tuple[sp.Expr, sp.Expr]


def _general(quantity: sp.Expr) -> sp.Expr:
    return in_general(quantity, (_M, _N), (_Y, _X))


def _parts(quantity: sp.Expr) -> tuple[Name, tuple[sp.Basic, ...], tuple[sp.Expr, ...]]:
    if isinstance(quantity, Named):
        return Name.of(quantity.args[0].name), tuple(quantity.args[1]), tuple(quantity.args[2])
    return Name.of(quantity.name), (), ()


def _between(head: sp.Expr, other: sp.Expr) -> Iterator[sp.Expr]:
    """Formulas for one quantity in another with the same letter."""
    (name, subscripts, arguments), (other_name, others, given) = _parts(head), _parts(other)
    t, is_alike = sp.Dummy("t", real=True), (subscripts, arguments) == (others, given)
    at = other.xreplace({_X: t})

    def is_marked(first: Name, second: Name) -> bool:
        return first.base.lower() == second.base.lower() and bool(
            {*first.marks, *first.accents} - {*second.marks, *second.accents} - {"mathbf"}
        )

    if is_alike and "bar" in name.accents and other_name == replace(name, accents=()):
        yield 1 - other
    if is_alike and arguments and is_marked(name, other_name):
        for density in (at, at.diff(t)):
            yield sp.Integral(sp.exp(-_X * t) * density, (t, 0, sp.oo))
    if is_alike and arguments and is_marked(other_name, name):
        yield from (Original(at / t, t, _X), Original(at, t, _X))
    if is_alike and arguments and name.stem == other_name.stem.lower() != other_name.stem:
        yield other.diff(_X)
    if name.stem.lower() != other_name.stem.lower():
        return
    if subscripts == (_N,) and not arguments and not others and given == (_X,):
        yield Coefficient(at, t, _N)
    if others == (_N,) and not given and not subscripts and arguments == (_X,):
        yield sp.Sum(other * _X**_N, (_N, 0, sp.oo))
    if (
        subscripts[-2:-1] == (Str(LABELLED),)
        and len(subscripts) == 2
        and not others
        and arguments == given == (_X,)
    ):
        yield sp.Piecewise(*((other.diff(_X, k), sp.Eq(_N, k)) for k in (1, 2, 3)))
    if subscripts == (_M, _N) and not arguments and other.is_Symbol and other_name.base.isupper():
        entries = ((i, j) for i in range(3) for j in range(3))
        yield sp.Piecewise(*((Entry(other, i, j), sp.Eq(_M, i + 1) & sp.Eq(_N, j + 1)) for i, j in entries))


def standard(
    used: Collection[sp.Expr], taken: Collection[object], words: str, has_matrices: bool
) -> Iterator[Source]:
    """The identity matrix, Kronecker's δ and Bessel's I, which need no support."""
    meanings = {Named(Str("delta"), (_M, _N), (), 0): sp.Piecewise((1, sp.Eq(_M, _N)), (0, True))}
    meanings |= (
        {Named(Str("I"), (_N,), (_X,), 0): sp.besseli(_N, _X, evaluate=False)} if "Bessel" in words else {}
    )
    meanings |= dict.fromkeys(map(symbol, ("I", "I_mathbf")), sp.S.One) if has_matrices else {}
    keys = set(map(key_of, used)) - set(taken)
    return (
        Source(head, body, variables=frozenset(_VARIABLES))
        for head, body in meanings.items()
        if key_of(head) in keys
    )


def _alone(head: sp.Expr, known: Collection[sp.Expr]) -> Iterator[sp.Expr]:
    if head == symbol("q") and symbol("p") in known:
        yield 1 - symbol("p")


def by_custom(
    used: Collection[sp.Expr],
    taken: Collection[object],
    laws: Sequence[list[Pair]],
    related: Collection[frozenset[str]],
) -> Iterator[Source]:
    """For the quantities in use whose keys are not `taken`, and for each of the `laws`.

    No guess is made between two keys that the paper has `related` itself.
    """
    numbers, heads = (
        count(-1, -1),
        list(sp.ordered({_general(q) for q in used if max(len(indices_of(q)), len(_parts(q)[2])) < 3})),
    )
    heads += [h for law in laws for h, _ in law if h not in heads]
    groups = [*laws]
    for head in (h for h in heads if key_of(h) not in taken and re.fullmatch(r"\w+", str(_parts(h)[0]))):
        alike = (
            x
            for x in heads
            if x != head
            and frozenset(map(key_of, (x, head))) not in related
            and base_of(x).lower() == base_of(head).lower()
        )
        groups += [
            [(head, body)] for body in (*_alone(head, used), *(b for x in alike for b in _between(head, x)))
        ]
    for group, number in zip(groups, numbers, strict=False):
        for head, body in group:
            yield Source(head, body, GUESSED, frozenset([number]), variables=frozenset(head.atoms(sp.Dummy)))


def mentions(passages: Sequence[Passage], spell: Speller) -> Iterator[tuple[int, str, list[sp.Expr]]]:
    """Each sentence with the lone symbols that it names, after the number of its first passage."""
    start, words, found = 0, "", list[sp.Expr]()
    for number, passage in enumerate(passages):
        words = words or SENTENCE_END.split(passage.before)[-1]
        if passage.environment == "inline" and len(passage.text) < 40:
            own = (
                spell.read(part) for part in re.split(r",(?![^{}]*\})(?![^()]*\))|\\ge\w*|[<>]", passage.text)
            )
            found += [x for x in own if isinstance(x, sp.Expr)]
        words += " " + SENTENCE_END.split(passage.after)[0]
        if (
            SENTENCE_END.search(passage.after)
            or passage.environment != "inline"
            or number + 1 == len(passages)
        ):
            yield start, words, found
            start, words, found = number + 1, "", []


def laws_in(
    sentences: Sequence[tuple[int, str, list[sp.Expr]]], spell: Speller, defined: Collection[object]
) -> Iterator[list[Pair]]:
    """A stand-in for each transform that a sentence brings in, with the names of its moments there."""
    seen = set(defined)
    for _, words, named in sentences:
        transforms = [
            q
            for q in named
            if isinstance(q, Named) and list(map(str, q.args[2])) in (["s"], ["z"], ["theta"])
        ]
        if len(transforms) != 1 or key_of(own := transforms[0]) in seen or len(own.slots) > 1:
            continue
        is_batch = str(own.args[2][0]) == "z"
        if not any(
            bool(found["batch"]) == is_batch
            for found in _LAW.finditer(words + " LST" * bool(_parts(own)[0].marks))
        ):
            continue
        seen.add(key_of(own))
        law = StandIn(f"law{len(seen)}", is_batch)
        pairs = [(_general(own), law.transform(_X))]
        for q in named:
            if isinstance(q, Named) and list(map(str, q.args[2])) in (["x"], ["t"]) and base_of(q).isupper():
                pairs.append((_general(q), law.cdf(_X)))
            elif q.is_Symbol and q.name.isupper():
                pairs += [(spell.read(f"E[{q.name}^{k}]"), law.moment(k)) for k in (1, 2, 3)]
            elif q.is_Pow and q.base.is_Symbol and q.exp == -1:
                pairs.append((q.base, 1 / law.moment(1)))
            elif (
                isinstance(q, Named)
                and not is_batch
                and not q.args[2]
                and [s.is_Integer for s in q.slots] == [True]
            ):
                pairs.append((q, law.moment(int(q.slots[0]))))
        yield pairs
