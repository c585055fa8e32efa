"""Steps that are more than one relation between numbers: matrices, n-th derivatives and asymptotics."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from symqueue.auditing.calculator import REFUSALS
from symqueue.auditing.chains_read import ReadChain
from symqueue.auditing.commuting import Order, looks_like_a_matrix
from symqueue.auditing.context.assertions import Assertion, Premise
from symqueue.auditing.context.cues import DENIES, FOLLOWS, GIVES, SENTENCE_END, sentence_before
from symqueue.auditing.context.memory import Memory, Position
from symqueue.auditing.context.quantities import (
    COUNTERS,
    OPERATORS,
    QUANTITIES,
    Named,
    lone_side,
    read_side,
    uniform,
)
from symqueue.auditing.jobs import Job, Kind, Unfolded
from symqueue.auditing.outcomes import DEFINITION
from symqueue.auditing.source.passages import Passage, text_after
from symqueue.basics.symbols import symbol
from symqueue.reading import syntax
from symqueue.reading.names import Vocabulary
from symqueue.reading.operations import MATRICES
from symqueue.reading.usage import Usage

_ORDERS = (2, 3, 4)
_SMALL = ("h", "epsilon", "varepsilon", "delta", "Delta_t")
_MOST_PUT_IN = 6
_WORKED_OUT = (*OPERATORS, sp.factorial, sp.gamma, sp.binomial, sp.Determinant)
_LETTER = r"(?:\\[A-Za-z]+|(?<![A-Za-z\\])[A-Za-z])"
_COUNT = r"(?P<count>[a-z\d])\s*(?P<shift>[-+]\s*\d)?"
_LEIBNIZ = re.compile(
    r"(?P<head>(?:(?<![A-Za-z\\])d\}?|\\partial)\s*(?:\\[A-Za-z]+|[A-Za-z])?\s*\^)"
    r"\s*(?P<brace>\{)?\s*(?=[a-z])(?P<count>[a-z])(?(brace)\s*(?P<shift>[-+]\s*\d)?\s*\})"
)
_LAGRANGE = re.compile(rf"\^\s*\{{\(\s*{_COUNT}\)\}}(?=\s*(?:\\left)?\()")
_BIG_O = re.compile(
    r"(?:\{?\\(?:mathcal|cal|mathrm)\s*\{?\s*|(?<![A-Za-z\\]))([oO])\}*\s*(?=(?:\\\w+\s*)?\()"
)
_TENDS = re.compile(
    rf"(?:\$|\bas\b[\s}}]*|quad|[,(\[]|arrow(?:\[\])?\{{)\s*(?P<x>{_LETTER}(?:_\w)?|\\Delta t)\s*"
    rf"\\(?:to|(?:long)?rightarrow|uparrow|downarrow)\s*\+?(?P<point>\d+|{_LETTER})(?=\s*(?:[$.,)\]}}^]|\\end|\Z))"
    rf"|\b(?P<size>large|small)[\s~]+\$(?P<y>{_LETTER})\$"
)
_RESTATES = re.compile(
    r"equivalent|i\.e\.|that is|only if|\biff\b|rearrang|\bor,?\s*$"
    r"|\b(?:thus|hence|so|therefore)\b.*\bcondition\b|condition (?:becomes|reads|reduces)",
    re.IGNORECASE,
)
_SUFFICES = re.compile(r"enough|suffic|will do|guarantee|ensur")
_ASSERTS = re.compile(r"\b(?:for (?:all|any|every)|identity|recall|known)\b", re.IGNORECASE)
_MARK = r"\mathit{remainder}"


class _Kept(NamedTuple):
    """What an earlier step gave, and where."""

    source: str
    premise: Premise
    position: Position

    def holds_at(self, here: Position) -> bool:
        is_over = self.premise.until is not None and here.passage > self.premise.until
        return self.position.section == here.section and self.position.is_open_at(here) and not is_over


def _tree(source: str) -> syntax.Node:
    return syntax.unbraced(lone_side(source)[1])


def _letters(node: syntax.Node) -> list[syntax.Letter]:
    return [x for x in syntax.walk(node) if isinstance(x, syntax.Letter)]


def _with_order(source: str, n: int, has_labels: bool) -> str:
    """The source with n as the count in each derivative's order."""

    def order(found: re.Match[str]) -> int:
        count = int(found["count"]) if found["count"].isdigit() else n
        return count + int((found["shift"] or "0").replace(" ", ""))

    source = _LEIBNIZ.sub(lambda found: f"{found['head']}{{{order(found)}}}", source)
    return _LAGRANGE.sub(lambda found: "'" * order(found), source) if has_labels else source


def _customary_point(x: sp.Symbol, main: sp.Expr, size: sp.Expr) -> sp.Expr | None:
    """Where x tends if no words say so: a count to ∞, and the variable of a power series to 0."""
    order = size.as_coeff_exponent(x)[1]
    if x.name in COUNTERS or order.is_negative:
        return sp.oo
    is_series = main.has(x) and main.is_polynomial(x) and (order - sp.degree(main, x)).is_nonnegative
    return sp.S.Zero if size != 0 and (is_series or x.name in _SMALL) else None


class Unfolder:
    """It must see the steps in the paper's order, since it keeps the matrices that they name."""

    def __init__(self, passages: Sequence[Passage], usage: Usage, memory: Memory) -> None:
        self.passages, self.usage, self.memory = passages, usage, memory
        self._doubts = {passage.doubt for passage in passages} - {""}
        self._matrices: dict[str, _Kept] = {}
        self._field: _Kept | None = None
        self._inequality: _Kept | None = None

    def completed(self, job: Job, chain: ReadChain, k: int) -> Job:
        """The job of the link k, with its parts if it has any."""
        self.chain, self.k, self.passage = chain, k, self.passages[chain.position.passage]
        self.sources = left, right = [side.source for side in chain.sides[k : k + 2]]
        for name in map(str, chain.renamed if k == 0 else ()):
            self._matrices.pop(name, None)
        if any(side.trouble in self._doubts for side in chain.sides) or chain.cue == DENIES:
            return job
        found = None
        with suppress(*REFUSALS):
            if self._names_a_matrix() and k == 0:
                return replace(job, draft=replace(job.draft, outcome=DEFINITION, reason="It names a matrix."))
        for way in (
            self._asymptotic,
            self._jacobian,
            self._entries,
            self._orders,
            self._closed,
            self._rearranged,
        ):
            with suppress(*REFUSALS):
                found = found or way()
        if not found or chain.signs[k].defines or job.repeats is not None:
            return job
        is_stated = chain.position.in_theorem
        is_asserted = k > 0 or (is_stated and not chain.is_assumed and not chain.standing.is_supposed)
        is_asserted |= chain.cue != GIVES and bool(_ASSERTS.search(sentence_before(self.passage.before)))
        is_hedged = chain.hedged and not (found.approach and _TENDS.search(f" {self.passage.text}$"))
        may_fail = not is_hedged and (is_asserted or chain.cue != GIVES or found.kind == Kind.REARRANGED)
        whole = self._said(*(sp.Tuple(*(said.parts[j] for said in found.steps)) for j in (0, 1)))
        premises = self.memory.offered(whole, chain.position)
        if found.kind in (Kind.ENTRIES, Kind.JACOBIAN):  # as letters for numbers, it was misread
            job = replace(job, order=Order(), draft=replace(job.draft, reading="", latex=""))
        return replace(
            job,
            unfolded=replace(found, premises=premises, may_fail=may_fail, is_asserted=is_asserted),
            sources=(left, chain.signs[k].source, right),
            usage=self.usage,
            ranges=chain.ranges,
        )

    def _value(self, source: str) -> sp.Basic:
        return uniform(read_side(source, Vocabulary(usage=self.usage)), self.usage)

    def _said(self, left: sp.Basic, right: sp.Basic) -> Assertion:
        return Assertion(left, right, "=", self.chain.conditions, self.chain.whole)

    def _kept(self, source: str, said: Assertion, first: int = 0) -> _Kept:
        signs = self.chain.signs[first : self.k + 1]
        place, steps = str(signs[-1].place), tuple(sign.number for sign in signs)
        premise = Premise(said, place, steps, until=self.chain.standing.until)
        return _Kept(source, premise, self.chain.position)

    def _written_out(self, source: str, size: int = 0) -> tuple[str, list[Premise]]:
        """With the entries in place of each named matrix, and of I if its size is given."""
        used = []
        for letter in sorted(_letters(_tree(source)), key=lambda x: x.span, reverse=True):
            if (kept := self._matrices.get(str(letter.name))) and kept.holds_at(self.chain.position):
                entries = kept.source
                used.append(kept.premise)
            elif size and letter.name.base == "I":
                entries = sp.latex(sp.eye(size), mat_str="pmatrix", mat_delim="")
            else:
                continue
            source = f"{source[: letter.span[0]]}{{{entries}}}{source[letter.span[1] :]}"
        if len(used) > _MOST_PUT_IN:
            raise ValueError("too many matrices")
        return source, used

    def _names_a_matrix(self) -> bool:
        """Keep the entries of A = ..., and the vector field F(u, v) = ..."""
        first, signs = self.chain.sides[0], self.chain.signs[: self.k + 1]
        read = self.chain.sides[self.k + 1].read
        if any(sign.relation != "=" for sign in signs) or not (self._matrices or isinstance(read, MATRICES)):
            return False
        if isinstance(first.value, Named) and isinstance(read, sp.MatrixBase) and 1 in read.shape:
            self._field = self._kept(first.source, Assertion(first.value, uniform(read, self.usage)))
            return True
        if not isinstance(letter := _tree(first.source), syntax.Letter):
            return False
        self._matrices.pop(str(letter.name), None)
        if not isinstance(read, MATRICES) or self._is_a_jacobian():
            return False
        self._matrices[str(letter.name)] = self._kept(self.sources[1], Assertion(sp.S.Zero, read))
        return True

    def _entries(self) -> Unfolded | None:
        sides = self.chain.sides[self.k : self.k + 2]
        has_matrix = self._matrices or any(isinstance(side.read, MATRICES) for side in sides)
        if self.chain.signs[self.k].relation != "=" or not has_matrix:
            return None
        used = [premise for source in self.sources for premise in self._written_out(source)[1]]
        known = [*(premise.assertion.right for premise in used), *(side.read for side in sides)]
        if not (sizes := [matrix.rows for matrix in known if isinstance(matrix, MATRICES)]):
            return None
        sources = [self._written_out(source, sizes[0])[0] for source in self.sources]
        nodes = [node for source in sources for node in syntax.walk(_tree(source))]
        inside = {x.name for node in nodes if isinstance(node, syntax.Matrix) for x in _letters(node)}
        names = {node.name for node in nodes if isinstance(node, syntax.Letter)}
        if any(looks_like_a_matrix(name) and str(name) != "T" for name in names - inside):
            return None
        return Unfolded(Kind.ENTRIES, (self._said(*map(self._value, sources)),), tuple(used))

    def _is_a_jacobian(self) -> bool:
        return self.k == 0 and "Jacobi" in sentence_before(self.passage.before)

    def _jacobian(self) -> Unfolded | None:
        if not (self._is_a_jacobian() and self._field and self._field.holds_at(self.chain.position)):
            return None
        call, field = self._field.premise.assertion.parts
        head, _, rest = self.sources[0].replace(r"\left", "").replace(r"\right", "").partition("(")
        own = re.sub(r"\\(?:nabla|math\w+)|[DJ_'\s{}]", "", self._field.source.partition("(")[0])
        if re.sub(r"\\(?:nabla|math\w+)|[DJ_'\s{}]", "", head) not in ("", own):
            return None
        variables = call.args[2]
        at = self._value(f"F({rest}") if rest else call
        if not isinstance(at, Named):  # as in D(F)(x)
            return None
        point = at.args[2]
        slopes = field.jacobian(variables).xreplace(dict(zip(variables, point, strict=True)))
        stated = self._value(self.sources[1])
        # Letters that are new or have gone speak of an equilibrium, whose equations may have been used.
        is_gone = not rest and not slopes.free_symbols & set(variables) <= stated.free_symbols
        if is_gone or not point.free_symbols <= field.free_symbols:
            return None
        return Unfolded(Kind.JACOBIAN, (self._said(slopes, stated),), (self._field.premise,))

    def _orders(self) -> Unfolded | None:
        """An n-th derivative, for a few n. Only words show that f^{(n)} is one."""
        both, has_labels = " ".join(self.sources), False
        counts = {found["count"] for found in _LEIBNIZ.finditer(both)} if r"\frac" in both else set()
        if re.search("derivative|ifferentiat", sentence_before(self.passage.before)):
            has_labels, counts = True, counts | {found["count"] for found in _LAGRANGE.finditer(both)}
        letters = [symbol(count) for count in counts if count.isalpha()]
        if not counts or len(letters) > 1 or self.chain.signs[self.k].relation != "=":
            return None

        def instance(n: int) -> Assertion:
            said = self._said(*(self._value(_with_order(source, n, has_labels)) for source in self.sources))
            return said.changed(lambda side: side.xreplace(dict.fromkeys(letters, sp.Integer(n))))

        return Unfolded(Kind.ORDERS, tuple(map(instance, _ORDERS if letters else _ORDERS[:1])))

    def _approaches(self) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
        """Each "as x → a" of the formula and its sentence."""
        before, after = (
            SENTENCE_END.split(self.passage.before)[-1],
            SENTENCE_END.split(text_after(self.passages, self.chain.position.passage))[0],
        )
        is_closed = self.passage.text.rstrip().endswith(".")
        for found in _TENDS.finditer(f"{before} {self.passage.text}$ {'' if is_closed else after}"):
            point = found["point"] or (r"\infty" if found["size"] == "large" else "0")
            yield self._value(found["x"] or found["y"]), self._value(point)

    def _asymptotic(self) -> Unfolded | None:
        sign, (left, right) = self.chain.signs[self.k], self.sources
        orders = _BIG_O.findall(right) if sign.relation == "=" else []
        if not (len(orders) == 1 or sign.source == r"\sim" or sign.relation == "to"):
            return None
        mark = self._value(_MARK)
        sides = (self._value(_BIG_O.sub(lambda _: rf" {_MARK} \cdot ", source)) for source in (left, right))
        said, approaches = self._said(*sides), set(self._approaches())
        size = said.right.diff(mark)
        if not approaches and len(letters := (size or said.right).free_symbols) == 1:
            (x,) = letters
            point = _customary_point(x, said.right.xreplace({mark: 0}), size)
            approaches = set() if point is None else {(x, point)}
        ((x, point),) = approaches
        if size.has(mark) or said.left.diff(mark).has(mark) or not x.is_Symbol or said.left == x:
            return None
        kind = Kind.BIG_O if orders == ["O"] else Kind.LITTLE_O
        size = size if orders else sp.S.One if sign.relation == "to" else said.right  # f ~ g is f = g + o(g)
        if said.left.has(mark) and (kind != Kind.BIG_O or len(_BIG_O.findall(left)) > 1):
            return None
        # A remainder on the left is tried as absent and at its full size.
        steps = (
            replace(said, left=said.left.xreplace({mark: share}), right=said.right.xreplace({mark: 0}))
            for share in ((0, 1) if said.left.has(mark) else (0,))
        )
        return Unfolded(kind, tuple(steps), approach=(x, point, size))

    def _closed(self) -> Unfolded | None:
        said = self.chain.assertion(self.k, self.k + 1) if self.chain.signs[self.k].relation == "=" else None
        sides = self.chain.sides[self.k : self.k + 2]
        if not said or self.chain.is_rough or any(side.rounding or side.slack for side in sides):
            return None
        if not said.left.has(*_WORKED_OUT):
            said = replace(said, left=said.right, right=said.left)
        is_closed = said.left.has(*_WORKED_OUT) and not said.right.is_Symbol
        is_closed &= not said.sides.has(*QUANTITIES)
        return Unfolded(Kind.IDENTITY, (said,)) if is_closed else None

    def _rearranged(self) -> Unfolded | None:
        """An inequality in the letters of the one just before it, from which the words derive it."""
        chain, relation = self.chain, self.chain.signs[self.k].relation
        said = chain.assertion(0, 1, relation) if relation[0] in "<>" and len(chain.signs) == 1 else None
        if not said:
            return None
        last, self._inequality = self._inequality, self._kept("", said)
        words = self.passage.text if last and last.position.passage == chain.position.passage else ""
        restates = bool(_RESTATES.search(words or sentence_before(self.passage.before)))
        restates |= bool(re.search(r"\\(?:iff|L\w*ftrightarrow)", self.passage.text))
        if not last or chain.position.passage - last.position.passage > 1:
            return None
        earlier = last.premise.assertion
        is_alike = earlier.keys == said.keys and len(earlier.relation) == len(relation) and len(said.keys) > 1
        is_derived = chain.cue == FOLLOWS and not _SUFFICES.search(
            self.passage.before + self.passage.after[:40]
        )
        if not is_alike or not (restates or is_derived):
            return None
        return Unfolded(Kind.REARRANGED, (said,), (last.premise,), restates=restates)
