"""The method of generating functions (Wilf, "generatingfunctionology"), for polynomial coefficients."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import factorial

import sympy as sp

from symqueue.arithmetic.algebra import Field
from symqueue.basics import limits
from symqueue.basics.errors import InputError
from symqueue.basics.symbols import Namer, Subscripted
from symqueue.basics.trees import substituted, symbols_in
from symqueue.events.rules import bound
from symqueue.formulas.facts import NOTATION, Fact, Family, GivenEquations, Summation, Use, Words
from symqueue.methods.equations.given_equations import MOST_EQUATIONS, ONE, Given
from symqueue.printing.lines import Statement, as_text
from symqueue.printing.notation import Transform

Numbered = tuple[Fact, int]  # an equation, by its fact and its place there
_K, _HIGHEST_POWER = bound("k"), 12


def _shifted(member: sp.Expr, k: sp.Symbol) -> tuple[sp.Expr, int]:
    """The sequence of which this is the member k + d, and d."""
    running = [x for x in member.args if x.free_symbols] if isinstance(member, Subscripted) else []
    if len(running) != 1 or not (running[0] - k).is_Integer:
        raise InputError(f"{as_text((member,))} needs one running subscript, such as {k.name} + 1")
    limits.at_most(abs(running[0] - k), MOST_EQUATIONS, "the shift of an index")
    return member.xreplace({running[0]: _K}), int(running[0] - k)


def _cleared(terms: dict[sp.Expr, sp.Expr], variables: Iterable[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
    """The same terms, unless a denominator holds one of the variables."""
    field = Field(terms.values())
    values = list(map(field, terms.values()))
    if not any(atom.has(*variables) for value in values for atom in field.atoms_in(value.below)):
        return terms
    return dict(zip(terms, map(field.factored, field.cleared(values)), strict=True))


def _as_equation(terms: dict[sp.Expr, sp.Expr]) -> Statement:
    """That their sum is 0, with the functions on the left."""
    sides = sp.sift(terms, lambda x: isinstance(x, Transform) and bool(x.atoms(sp.Dummy)))
    if not sides[True]:
        sides = sp.sift(terms, lambda x: x != ONE)
    return Statement(*(sp.Add(*(sign * terms[x] * x for x in sides[sign > 0])) for sign in (1, -1)))


class Transformed:
    """The equations with a function in place of each sequence, and with no variable in a denominator.

    `facts` lead from the premise to them. `names` are those of the functions, in the order of the sequences.
    """

    def __init__(self, given: Given, names: Sequence[str] = (), taken: Iterable[object] = ()) -> None:
        region = "" if given.argument is None else "count" if given.argument.is_whole else "time"
        rule = GivenEquations("the given equations", region=region)
        self.premise = Fact(("Given that",), given.equations, rule, unknowns=given.unknowns)
        self.given, self.facts = given, [self.premise]
        self.families = {i: e for i, e in enumerate(given.equations) if isinstance(e, Family)}
        self.firsts = self._first_indices()
        if names and len(names) != len(self.firsts):
            raise InputError(f"give one name for each of the {len(self.firsts)} sequences")
        namer = Namer([*taken, *symbols_in(given.equations), *given.vocabulary.functions])
        if clashing := [x for x in names if x in namer.taken or names.count(x) > 1]:
            raise InputError(f"the name {clashing[0]} is taken")
        self.z = given.argument.symbol if given.argument else bound("z")
        names = names or [namer.fresh(self._capital(x)).name for x in self.firsts]
        self.series = {x: Transform.of(name, self.z) for x, name in zip(self.firsts, names, strict=True)}
        self.given = replace(given, unknowns=(*given.unknowns, *self.series.values()))
        self.equations = list(self._summed())
        self.equations += self.plain(self.premise, set(range(len(given.equations))) - self.families.keys())

    @staticmethod
    def _capital(sequence: sp.Expr) -> str:
        stem, *subscripts = (str(x) for x in sequence.args if x != _K)
        return "_".join([stem.capitalize() if stem.islower() else "G", *subscripts])

    def _first_indices(self) -> dict[sp.Expr, int]:
        """The sequences, each with the index of the first member that the equations hold."""
        sides = sp.Tuple(*(x for s in self.premise.statements for x in (s.left, s.right)))
        ranges = [(x.function, x.limits) for x in sides.atoms(sp.Sum)] + [
            (sp.Tuple(f.statement.left, f.statement.right), [(s.index, s.first) for s in f.spans])
            for f in self.families.values()
        ]
        found: dict[sp.Expr, int] = {}
        for body, ((k, first, *_), *more) in ranges:
            if more:
                raise InputError("only one index may run to infinity; state such a queue by events")
            for sequence, d in (_shifted(x, k) for x in body.atoms(Subscripted)):
                if first + d < 0:
                    raise InputError(f"{k.name} = {first} gives a negative subscript; state that case apart")
                earlier = (j for j in range(first + d) if sides.has(sequence.subs(_K, j)))
                found[sequence] = min(found.get(sequence, sp.oo), next(earlier, int(first + d)))
        return dict(sorted(found.items(), key=str))

    def _tail(self, terms: dict[sp.Expr, sp.Expr], k: sp.Symbol, first: int, x: sp.Expr = ONE) -> sp.Expr:
        """Σ x^k (the terms) from `first` on. With Newton's differences, k(k - 1)... gives a derivative."""
        total = sp.S.Zero
        for member, c in ((member, c) for member, c in terms.items() if c != 0):
            parts = sp.Mul.make_args(sp.factor_terms(c))
            ratio = sp.Mul(*(b ** e.diff(k) for b, e in (y.as_base_exp() for y in parts) if e.has(k)))
            weight, point = sp.powsimp(sp.expand_power_exp(c / ratio**k)), x * ratio
            if member == ONE or not weight.is_polynomial(k) or point.has(k) or (x != ONE and ratio != ONE):
                raise InputError(f"{as_text((c * member,))} is no member of a sequence times a polynomial")
            limits.at_most(degree := sp.degree(weight, k), _HIGHEST_POWER, "the power of an index")
            sequence, d = _shifted(member, k)
            if sequence not in self.series:
                raise InputError(f"no equation holds all the members of {as_text((sequence,))}")
            own, weight = self.firsts[sequence], weight.subs(k, k - d)
            for m in range(min(own, first + d), max(own, first + d)):
                total += (1 if m < own else -1) * weight.subs(k, m) * point ** (m - d) * sequence.subs(_K, m)
            for j in range(degree + 1):
                call = self.series[sequence].at(point, orders=[j])
                total += weight.subs(k, 0) / factorial(j) * point ** (j - d) * call
                weight = sp.expand(weight.subs(k, k + 1) - weight)
        return total

    def _add(self, reason: Words, equations: Iterable[Statement], *uses: Use, **more: object) -> Fact:
        self.facts.append(Fact(reason, tuple(equations), uses=uses, **more))  # type: ignore[arg-type]
        return self.facts[-1]

    def _summed(self) -> Iterator[Numbered]:
        if not self.series:
            return
        sums = (Statement(*self.series_of(x)) for x in self.series)
        self.definition = self._add(
            ("Define",), sums, Use(self.premise, only=()), rule=NOTATION, unknowns=tuple(self.series.values())
        )
        equations = []
        for family in self.families.values():
            (span,), statement = family.spans, family.statement
            terms = _cleared(self.given.terms(statement.right - statement.left), [span.index])
            if statement.left.has(self.z) or statement.right.has(self.z):
                raise InputError(f"a recurrence cannot hold {self.z.name}, the variable of the functions")
            total = self.given.terms(self._tail(terms, span.index, span.first, self.z))
            divisor = sp.denom(sp.together(statement.right - statement.left))
            if poles := [
                k for k in sp.Poly(divisor, span.index).ground_roots() if k.is_Integer and k >= span.first
            ]:
                raise InputError(f"a recurrence divides by zero at {span.index.name} = {poles[0]}")
            power = max(_shifted(x, span.index)[1] for x in terms if x != ONE)
            equations.append(_as_equation({x: sp.factor(c * self.z**power) for x, c in total.items()}))
        if equations:
            reason = ("Multiply each recurrence in ", self.premise, " by powers of ", self.z, ", and sum:")
            uses = Use(self.premise, only=tuple(self.families)), Use(self.definition)
            summed = self._add(reason, equations, *uses, rule=Summation((self.z,)))
            yield from ((summed, i) for i in range(len(equations)))

    def plain(self, fact: Fact, places: Iterable[int]) -> list[Numbered]:
        """Those equations of a fact, with functions in place of their sums, and with no such denominators."""
        kept, changed, sums = list[Numbered](), dict[int, Statement](), dict[sp.Expr, sp.Expr]()
        variables = [x for f in self.given.functions.values() for x in f.point]
        for i in sorted(places):
            value = fact.statements[i].left - fact.statements[i].right
            for total in sorted(value.atoms(sp.Sum), key=str):
                if len(total.limits) > 1:
                    raise InputError("only one index may run to infinity; state such a queue by events")
                sums[total] = self._tail(self.given.terms(total.function), *total.limits[0][:2])
            terms = self.given.terms(value.xreplace(sums))
            if (whole := _cleared(terms, variables)) is not terms:
                changed[i] = _as_equation(whole)
            elif value.has(sp.Sum):
                changed[i] = substituted(fact.statements[i], sums)
            else:
                kept.append((fact, i))
        uses, reason = [Use(fact, only=tuple(changed))], ("Without fractions, ", fact, " says")
        if sums:
            words, rule = ("Term by term, ", self.definition, " gives"), Summation((self.z,))
            uses.append(
                Use(self._add(words, map(Statement, sums, sums.values()), Use(self.definition), rule=rule))
            )
            reason = ("So ", fact, " says")
        new = self._add(reason, changed.values(), *uses) if changed else fact
        return kept + [(new, i) for i in range(len(changed))]

    def series_of(self, member: Subscripted) -> tuple[Transform, sp.Sum]:
        """The generating function of the sequence that it belongs to, and the sum that defines it."""
        if (sequence := member.xreplace(dict.fromkeys(member.free_symbols, _K))) not in self.series:
            raise InputError(f"no equation holds all the members of {as_text((member,))}")
        return self.series[sequence], sp.Sum(sequence * self.z**_K, (_K, self.firsts[sequence], sp.oo))

    def at_zero(self, function: Transform) -> Iterator[Numbered]:
        """The constant term of a generating function."""
        for sequence in (x for x, own in self.series.items() if own == function):
            equation = Statement(function.at(0), sequence.subs(_K, 0) * int(self.firsts[sequence] == 0))
            yield (
                Fact(
                    ("By ", self.definition, ","), (equation,), Summation((self.z,)), (Use(self.definition),)
                ),
                0,
            )

    def _gaps(self, family: Family) -> Iterator[int]:
        """The indices at which a recurrence does not give its last member, and so binds the earlier ones."""
        k = family.spans[0].index
        terms = self.given.terms(family.statement.right - family.statement.left)
        last = max((x for x in terms if x != ONE), key=lambda x: _shifted(x, k)[1])
        yield from (
            int(j) for j in sp.Poly(sp.numer(sp.together(terms[last])), k).ground_roots() if j.is_Integer
        )

    def members(self, mentioned: object) -> Iterator[tuple[Statement, Use]]:
        """The recurrences at each index up to the last member that is mentioned, or that drops out."""
        held = {x for x in symbols_in(mentioned) if self.given.is_unknown(x)}
        last = max((int(j) for x in held for j in x.name.split("_")[1:] if j.isdigit()), default=0)
        last = max([last, *(k for family in self.families.values() for k in self._gaps(family))])
        limits.at_most(last * bool(self.families), MOST_EQUATIONS, "the index of a member")
        for i, family in self.families.items():
            (span,) = family.spans
            for point in ({span.index: sp.Integer(j)} for j in range(span.first, last + 1)):
                yield substituted(family.statement, point), Use(self.premise, tuple(point.items()), only=(i,))
