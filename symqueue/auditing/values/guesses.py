"""What a paper's symbols mean by custom. A guess counts only if some equation of the paper bears it out."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import count
from operator import or_, xor

import sympy as sp
from sympy.core.symbol import Str

from symqueue.auditing.calculator import Coefficient, Entry, Original
from symqueue.auditing.context.cues import SENTENCE_END
from symqueue.auditing.context.quantities import Named, base_of, key_of
from symqueue.auditing.source.passages import Passage
from symqueue.auditing.values.equalities import Equality
from symqueue.auditing.values.one_form import (
    INDICES,
    Speller,
    in_general,
    indices_of,
    quantities_in,
    slots_of,
)
from symqueue.auditing.values.sources import GUESSED, Source
from symqueue.auditing.values.stand_in_laws import StandIn
from symqueue.basics.letters import LABELLED, Name
from symqueue.basics.symbols import symbol

_N, _M, _X, _Y = _VARIABLES = [sp.Dummy(name, real=True) for name in "nmxy"]
_LAW = re.compile(r"Laplace|\bLST\b|L\.S\.T|(?P<batch>batch|group|bulk)", re.IGNORECASE)
_DETERMINED = re.compile(r"\b(?:roots?|zeros?|solutions?|optim\w+|m(?:in|ax)imi\w+|eigenvalues?)\b")
Sentence = tuple[int, str, list[sp.Expr]]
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
    if subscripts[:-1] == (Str(LABELLED),) and not others and arguments == given == (_X,):
        yield sp.Piecewise(*((other.diff(_X, k), sp.Eq(_N, k)) for k in (1, 2, 3)))
    if subscripts == (_M, _N) and not arguments and other.is_Symbol and other_name.base.isupper():
        entries = ((i, j) for i in range(3) for j in range(3))
        yield sp.Piecewise(*((Entry(other, i, j), sp.Eq(_M, i + 1) & sp.Eq(_N, j + 1)) for i, j in entries))


def standard(
    used: Collection[sp.Expr], taken: Collection[object], words: str, has_matrices: bool
) -> Iterator[Source]:
    """The identity matrix, Kronecker's δ and Bessel's I, which need no support."""
    meanings = {Named(Str("delta"), (_M, _N), (), 0): sp.Piecewise((1, sp.Eq(_M, _N)), (0, True))}
    if "Bessel" in words:
        meanings[Named(Str("I"), (_N,), (_X,), 0)] = sp.besseli(_N, _X, evaluate=False)
    meanings |= dict.fromkeys(map(symbol, ("I", "I_mathbf")), sp.S.One) if has_matrices else {}
    keys = set(map(key_of, used)) - set(taken)
    return (Source(x, meanings[x], variables=frozenset(_VARIABLES)) for x in meanings if key_of(x) in keys)


def _moment(letter: str, k: int) -> sp.Expr:
    return Named(Str(f"E[{letter}^{k}]" if k > 1 else f"E[{letter}]"), (), (), 0)


def _transforms(used: Collection[sp.Expr]) -> Iterator[tuple[Named, str]]:
    """Each function such as S*(s) or N̂(z), with its letter, if the paper also has the mean E[S] or E[N]."""
    calls = [q for q in sp.ordered(used) if isinstance(q, Named) and len(q.args[2]) == 1 and not q.args[1]]
    for stem in dict.fromkeys(q.args[0] for q in calls):
        name, z = Name.of(stem.name), Named(stem, (), (symbol("z"),), 0)
        if {*name.marks, *name.accents} & {"star", "ast", "tilde", "hat"} and _moment(name.base, 1) in used:
            yield z if z in used else Named(stem, (), (symbol("s"),), 0), name.base


def by_custom(
    used: Collection[sp.Expr],
    taken: Collection[object],
    laws: Sequence[list[Pair]],
    related: Collection[frozenset[object]],
) -> Iterator[Source]:
    """For the quantities in use whose keys are not `taken`, and for each of the `laws`.

    No guess is made between two keys that the paper has `related` itself.
    """
    heads = list(sp.ordered({_general(q) for q in used if max(len(indices_of(q)), len(_parts(q)[2])) < 3}))
    stand_ins = {law[0][0].args[0] for law in laws}
    heads += [h for law in laws for h, _ in law if h not in heads]
    groups = [*laws]
    for transform, letter in (pair for pair in _transforms(used) if pair[0].args[0] not in stand_ins):
        t = sp.exp(_Y) if _argument(transform) == "z" else -_Y
        slopes = (
            sp.Subs(sp.Derivative(Named(*transform.args[:2], (t,), 0), (_Y, k)), _Y, 0) for k in (1, 2, 3)
        )
        groups.append([(_moment(letter, k), slope) for k, slope in enumerate(slopes, 1)])
    for head in (h for h in heads if key_of(h) not in taken and re.fullmatch(r"\w+", str(_parts(h)[0]))):
        alike = [x for x in heads if x != head and base_of(x).lower() == base_of(head).lower()]
        others = (x for x in alike if frozenset(map(key_of, (x, head))) not in related)
        groups += [[(head, 1 - symbol("p"))]] if head == symbol("q") and symbol("p") in used else []
        groups += [[(head, body)] for x in others for body in _between(head, x)]
    for number, group in zip(count(-1, -1), groups, strict=False):
        for head, body in group:
            yield Source(head, body, GUESSED, frozenset([number]), variables=frozenset(head.atoms(sp.Dummy)))


def mentions(passages: Sequence[Passage], spell: Speller) -> Iterator[Sentence]:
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
        if SENTENCE_END.search(passage.after) or passage.environment != "inline" or passage is passages[-1]:
            yield start, words, found
            start, words, found = number + 1, "", []


def laws_in(
    sentences: Sequence[Sentence], used: Collection[sp.Expr], defined: Collection[object]
) -> Iterator[list[Pair]]:
    """A stand-in for each transform that a sentence brings in, with the names of its moments there.

    A transform such as S*(s) needs no sentence beside E[S].
    """
    seen, unsaid = set(defined), [(0, "LST", [own, symbol(letter)]) for own, letter in _transforms(used)]
    for _, words, named in (*sentences, *unsaid):
        transforms = [q for q in named if _argument(q) in ("s", "z", "theta")]
        if len(transforms) != 1 or key_of(own := transforms[0]) in seen or len(own.slots) > 1:
            continue
        is_batch, kinds = _argument(own) == "z", _LAW.finditer(words + " LST" * bool(_parts(own)[0].marks))
        if not any(bool(found["batch"]) == is_batch for found in kinds):
            continue
        seen.add(key_of(own))
        law = StandIn(f"law{len(seen)}", is_batch)
        pairs = [(_general(own), law.transform(_X))]
        for q in named:
            if _argument(q) in ("x", "t") and base_of(q).isupper():
                pairs.append((_general(q), law.cdf(_X)))
            elif q.is_Symbol and q.name.isupper():
                pairs += [(_moment(q.name, k), law.moment(k)) for k in (1, 2, 3)]
            elif q.is_Pow and q.base.is_Symbol and q.exp == -1:
                pairs.append((q.base, 1 / law.moment(1)))
            elif not is_batch and not _argument(q) and [k.is_Integer for k in slots_of(q)] == [True]:
                pairs.append((q, law.moment(int(q.slots[0]))))
        yield pairs


def _argument(quantity: sp.Expr) -> str:
    return ",".join(map(str, quantity.args[2])) if isinstance(quantity, Named) else ""


def _untied(lines: Sequence[Equality]) -> set[sp.Expr]:
    """The letters that stand only in formulas, and in all those of one quantity or in none.

    A cost is such a letter. The W of L = λW is not, once L has a formula without it.
    """
    behind, tied = dict[object, frozenset[sp.Expr]](), set[sp.Expr]()

    def letters(side: sp.Basic) -> frozenset[sp.Expr]:
        return frozenset().union(*(behind.get(key_of(q), {q}) for q in quantities_in(side)))

    for line in (x for x in lines if x.left is not None and not x.is_local):
        if key_of(line.left) not in (None, *behind):
            behind[key_of(line.left)] = letters(line.right)
        else:
            tied |= (or_ if key_of(line.lefts[-1]) is None else xor)(letters(line.left), letters(line.right))
    return {q for own in behind.values() for q in own - tied if key_of(q) not in behind and not slots_of(q)}


def free_letters(
    lines: Sequence[Equality],
    sentences: Sequence[Sentence],
    used: Collection[sp.Expr],
    wholes: Collection[str],
) -> Iterator[sp.Expr]:
    """The parameters of a paper with no model. They lack a formula, and nothing says that they are roots.

    Small letters and moments are parameters if they come early, and others if no equation ties them.
    """
    first = next((x for x in lines if not x.is_inline and x.sides.has(Named)), None)
    end = max((x.passage for x in lines if first and x.section == first.section), default=-1)
    named = [(words, x) for start, words, own in sentences if start <= end for x in own]
    early = {q for x in lines if x.passage <= end for q in quantities_in(x.sides)}
    early |= {q for words, x in named for q in quantities_in(x) if not _DETERMINED.search(words)}
    lefts = {
        x.sides[0]
        for x in lines
        if x.left is not None and not (x.right.is_number or x.right.is_Symbol or x.is_aside)
    }
    fixed = lefts | {q for x in lefts if x.is_Add for q in x.atoms(Named) if q.args[0].name.startswith("E[")}
    fixed -= {x for _, x in named if str(x) in ("lambda", "mu")}
    fixed |= {x for words, x in named if _DETERMINED.search(words)}
    fixed |= {*map(symbol, {*INDICES, "e", "pi", "I", *"q" * (symbol("p") in early)})}
    untied, families = _untied(lines), {key_of(q) for q in used if any(i.free_symbols for i in indices_of(q))}
    for q in sp.ordered(set(used) - fixed):
        name = q.args[0].name if q.args else q.name
        if moment := re.fullmatch(r"E\[(\w+)\W*\d?\]", name):
            is_early = symbol(moment[1]) in early and not q.slots
        elif re.search(r"\W|_bar|mathbf", name) or key_of(q) in families or 0 in slots_of(q) or _argument(q):
            continue
        else:
            is_early = q in early and (name in wholes or (base_of(q).islower() and base_of(q) != "pi"))
        if is_early or q in untied:
            yield q
