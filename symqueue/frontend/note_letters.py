"""The letters of a note. Each derivation chooses its own, and in one text each must keep one meaning."""

from collections.abc import Iterator, Sequence

import sympy as sp
from sympy.core.symbol import Str

from symqueue.basics.symbols import Namer, symbol
from symqueue.basics.trees import Values, expressions, substituted, symbols_in
from symqueue.events.premises import Balance, Meaning
from symqueue.events.rules import Rules
from symqueue.events.wording import plain
from symqueue.formulas.body import Body
from symqueue.formulas.facts import Family
from symqueue.formulas.proofs import Proof
from symqueue.frontend.theorem_words import ADDED, Typeset, added_variables, inquiries, query_symbol
from symqueue.printing.notation import Transform

_OUR_LABELS = {"E", "P", "V", "X", "L", "f"}  # any other name of a query's result is the author's


class Letters:
    def __init__(self, results: Sequence[Body]) -> None:
        parts = expressions([body.shown.proof for body in results])
        self._namer = Namer(x.name for part in parts for x in part.atoms(sp.Symbol, Transform))
        # A result in z has its transforms in another letter, which the other proofs then take too.
        widest = max(results, key=lambda body: len(body.known), default=None)
        self._arguments = _arguments(widest.shown.proof) if widest else {}
        self._names: dict[tuple[str, object], str] = {}  # by the first name and its meaning

    def lettered(self, proof: Proof, body: Body | None) -> tuple[Proof, Values]:
        """The proof in the note's letters, and the changes that its formula needs too."""
        proof, asked = self._with_shared_variables(proof), inquiries(proof, body)
        changes: dict[sp.Basic, sp.Basic] = {}
        for x, kind, event in added_variables(proof):
            changes[x] = changes[plain(x)] = symbol(self.name(ADDED[kind][0], (x.name, event)))
        for own in substituted(tuple(asked), changes):
            if own.kind == "load":
                changes[own.label] = Typeset.of(r"\mathrm{load}")
            elif own.query and "[" in own.query.text and str(own.label) in _OUR_LABELS:
                changes[own.label] = query_symbol(own.rules, own.query)
        meanings: dict[str, object] = {body.label.name: body.expr} if body else {}
        if not any(fact.members for fact in proof.facts):  # the members of a family keep its letter
            meanings |= {x[1].unknown.name: x for x in _meanings(proof) if hasattr(x[1].unknown, "name")}
        meanings |= {x.label.name: (x.rules, x.query) for x in asked if x.label}
        for old in (name for name in meanings if symbol(name) not in changes):
            if (new := self.name(old, meanings[old], old not in self._names.values())) != old:
                changes |= {Str(old): Str(new), symbol(old): symbol(new)}
        return substituted(proof, changes), changes

    def name(self, wanted: str, meaning: object, is_free: bool = False) -> str:
        """It gets an accent if the letter stands for something else."""
        if (wanted, meaning) not in self._names:
            self._names[wanted, meaning] = wanted if is_free else self._namer.fresh(wanted).name
        return self._names[wanted, meaning]

    def _with_shared_variables(self, proof: Proof) -> Proof:
        """Each derivation makes its own indices and arguments, which would keep equal steps apart."""
        spans = (x for fact in proof.facts for e in fact.equations if isinstance(e, Family) for x in e.spans)
        alike = {x.index: sp.Dummy(x.index.name, dummy_index=0, **x.index.assumptions0) for x in spans}
        new = {x: y for key, x in _arguments(proof).items() if (y := self._arguments.get(key, x)) != x}
        taken = {x.name for x in proof.symbols - new.keys()}
        is_free = not new.keys() & symbols_in(proof.result) and taken.isdisjoint(y.name for y in new.values())
        return substituted(proof, alike | new if is_free else alike)


def _meanings(proof: Proof) -> Iterator[tuple[Rules, Meaning]]:
    balances = (fact.rule for fact in proof.facts if isinstance(fact.rule, Balance))
    return ((rule.rules, meaning) for rule in balances for meaning in rule.meanings)


def _arguments(proof: Proof) -> dict[object, sp.Symbol]:
    """The variable in each place of each transform."""
    calls = ((rules, x.unknown) for rules, x in _meanings(proof) if isinstance(x.unknown, Transform))
    return {(rules, f.name, k): x for rules, f in calls for k, x in enumerate(f.point) if x.is_Symbol}
