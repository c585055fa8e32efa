"""A particular law in place of a general one, in a model or in a formula."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from symqueue.basics.errors import InputError, SingularError, clip, located
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import Values, has_unknown_function, symbols_in
from symqueue.formulas.body import Body, Replacement, after_substitution
from symqueue.formulas.conditions import Comparison
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.system import System, require
from symqueue.processes.batches import BATCHES, Batch, GeneralBatch, Shifted
from symqueue.processes.laws import (
    LAWS,
    General,
    Law,
    is_moment_name,
    law_conditions,
    moment_of,
    read_law,
    transform_of,
)
from symqueue.reading.calls import read_call
from symqueue.reading.entries import read_entry
from symqueue.reading.keywords import spelled
from symqueue.reading.pasted import split_outside_brackets
from symqueue.reading.values import read_values, unified
from symqueue.solvers.convergence import Converges
from symqueue.solvers.roots import Root


@dataclass(frozen=True)
class Particular(Replacement):
    """It stands among the values of a substitution, under a dummy with the general law's letter."""

    general: General
    law: Law

    def put_into(self, body: Body) -> Body:
        """A formula that holds more of the law than its moments and its transform is derived again."""
        moments = {x: k for x in body.known if (k := _order(self.general, x))}
        if not moments:  # as in a part of a combined formula
            return body
        own = {_key(self.general): self}
        origin = body.origin and partial(after_substitution, body.origin, own)
        parts = body.system.definitions
        is_plain = all(isinstance(d, Explicit | Root) or d.linear_form() for d in parts)
        if not isinstance(self.law, General):  # the search for a root must know the law's singularities
            is_plain &= all(d.is_unique for d in parts if isinstance(d, Root) and has_unknown_function(d))
        has_region = any(isinstance(c, Converges) for c in body.system.conditions)
        try:
            found = self._written_in(body, moments) if is_plain and not (has_region and origin) else None
        except SingularError:
            found = None
        if found is None and origin is None:
            raise InputError(
                f"this formula cannot take that law for {self.general.name}; give it to the model"
            )
        found = found or origin({})  # type: ignore[misc]
        known = (body.known - moments.keys()) | symbols_in((self.law, law_conditions((self.law,), "")))
        return replace(found, known=known, origin=origin)

    def _written_in(self, body: Body, moments: dict[sp.Symbol, int]) -> Body:
        own = law_conditions((self.law,), f"the law {self.general.name}")
        incoming = symbols_in((self.law, own))
        body = body.renamed(moved) if (moved := body.giving_way(incoming)) else body
        general = set(map(_gist, law_conditions((self.general,), "")))
        # For a general law it was not known where a transform is finite beyond its usual range.
        kept = (c.usual_range if isinstance(c, Converges) else [c] for c in body.system.conditions)
        system = System(
            body.system.definitions, tuple(c for some in kept for c in some if _gist(c) not in general)
        )
        used = sorted(symbols_in((body.expr, system)) & moments.keys(), key=moments.__getitem__)
        values = {x: moment_of(self.law, moments[x]) for x in used}
        if has_unknown_function((body.expr, system)):
            s = sp.Dummy("z" if isinstance(self.law, Batch) else "s", dummy_index=0)
            values[transform_of(self.general, s)] = transform_of(self.law, s)
        system = replace(system, conditions=(*own, *system.conditions))
        bound = replace(
            body, system=system, known=body.known | incoming, origin=None, explain=lambda: body.proof
        )
        return bound.substituted(values)


def with_letter(body: Body, general: General, letter: str) -> Body:
    """A general law under another letter. Where that gives the same formula, the steps are made afresh."""
    own = {_key(general): Particular(general, type(general)(letter))}
    found = body.substituted(own)
    afresh = body.origin(own) if body.origin else found
    is_same = (afresh.expr, afresh.label) == (found.expr, body.label)
    return afresh if is_same else replace(found, label=body.label)


def _key(general: General) -> sp.Dummy:
    return sp.Dummy(general.name, dummy_index=0)


def _order(general: General, x: sp.Symbol) -> int:
    return int(re.findall(r"\d+", name_of(x))[-1]) if is_moment_name(general, name_of(x)) else 0


def _gist(condition: object) -> object:
    return (
        (condition.left, condition.relation, condition.right) if isinstance(condition, Comparison) else None
    )


def general_laws_in(body: Body, names: Iterable[str]) -> list[General]:
    """Those among the names. A formula keeps no laws, but it keeps the conditions on their moments."""
    known, found = set(map(name_of, body.known)), []
    for name in (name for name in names if name not in known):
        if not any(_order(General(name), x) == 4 for x in body.known):
            continue
        stated, kinds = set(map(_gist, body.system.conditions)), (GeneralBatch(name), General(name))
        if not (fitting := [law for law in kinds if stated >= set(map(_gist, law_conditions((law,), "")))]):
            raise InputError(f"{name} is no general law here, or one of its moments has a value already")
        found.append(fitting[0])
    return found


def _read_term(raw: object) -> sp.Expr | Batch:
    call = isinstance(raw, str) and re.fullmatch(r"\s*(\w+)\s*\(.*\)\s*", raw, re.DOTALL)
    if not (isinstance(raw, Law) or (call and spelled(call[1], {*LAWS, *BATCHES}))):
        return read_entry(raw)
    word, texts, named = read_call(str(raw))
    if word not in (*BATCHES, "deterministic"):
        raise InputError(f"a batch needs a law of whole numbers: {', '.join(BATCHES)} or deterministic")
    if named or len(texts) != 1 + (word == "binomial"):
        raise InputError(f"{word} takes {'two arguments' if word == 'binomial' else 'one argument'}")
    if word == "general":
        return GeneralBatch(*texts)
    return BATCHES[word](*map(read_entry, texts)) if word in BATCHES else read_entry(*texts)


def _read_batch(raw: object, place: str) -> Batch:
    """A whole number, a draw, or their sum, as in "1 + poisson(a)"."""
    with located(place):
        terms = list(map(_read_term, split_outside_brackets(raw, r"\+") if isinstance(raw, str) else [raw]))
        if len(draws := [term for term in terms if isinstance(term, Batch)]) > 1:
            raise InputError(f"'{clip(raw)}' has two draws; state such a batch in the events")
    return Shifted(sp.Add(*(term for term in terms if not isinstance(term, Batch))), *draws)


def read_with_laws(
    pairs: Mapping[str, object],
    laws: Iterable[General],
    parameter: Callable[[str], sp.Symbol],
    known: Iterable[sp.Symbol],
) -> Values:
    """Values by symbol, and a `Particular` for each general law that is named."""
    known, found = tuple(known), {}
    for general in (law for law in laws if law.name in pairs and law.name not in map(name_of, known)):
        place, raw = f"the law {general.name}", pairs[general.name]
        if general != type(general)(general.name) or any(is_moment_name(general, x) for x in pairs):
            raise InputError(f"{place}: give it a law, or values for its moments, but not both")
        law = _read_batch(raw, place) if isinstance(general, Batch) else read_law(raw, place)
        require(law_conditions((law,), place))
        found[_key(general)] = Particular(general, law)
    rest = {name: raw for name, raw in pairs.items() if name not in map(name_of, found)}
    values = read_values(rest, parameter, known)
    return values | dict(zip(found, unified(tuple(found.values()), known), strict=True))
