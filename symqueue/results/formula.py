"""`Formula`: a short expression, its named quantities, its conditions and its derivation."""

import operator
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, SupportsFloat, TypeAlias

import sympy as sp
from sympy.core.symbol import Str

from symqueue.analysis.provisos import with_provisos
from symqueue.analysis.varying import read_question
from symqueue.basics import limits
from symqueue.basics.argument_types import Assumptions, ByName, Entry, Name
from symqueue.basics.errors import InputError, unknown
from symqueue.basics.parallel import read_executor
from symqueue.basics.progress import working
from symqueue.basics.symbols import name_of, natural_order, symbol
from symqueue.basics.trees import expressions, is_condition, substituted
from symqueue.exporting.saving import save
from symqueue.formulas.body import Body
from symqueue.formulas.combining import calculated, combined
from symqueue.formulas.derivation import Derivation
from symqueue.formulas.derivatives import differentiated
from symqueue.formulas.derived import Derived, body_of
from symqueue.formulas.functions import MpmathFunction, NumpyFunction
from symqueue.formulas.parts import entry, named_part
from symqueue.formulas.reduction import shortest_product
from symqueue.formulas.terms import in_terms_of
from symqueue.formulas.where import Where, definition_lines
from symqueue.printing.expressions import latex, listed
from symqueue.printing.notation import Transform
from symqueue.printing.sections import Displayed, Section, sections_math, sections_of
from symqueue.processes.laws import Law
from symqueue.processes.particular_laws import general_laws_in, read_with_laws, with_letter
from symqueue.reading.entries import read_count
from symqueue.reading.keywords import read_choice
from symqueue.reading.values import by_name
from symqueue.results.deferred import Deferred, body_in

_MOST_TERMS = 20


class _Expression:
    """The field `expr`. Until it is asked for, no time is spent on making it short."""

    def __get__(self, formula: "Formula | None", owner: type) -> sp.Basic:
        if formula is None:
            raise AttributeError("expr")  # so the field has no default
        return formula._shown.expr

    def __set__(self, formula: "Formula", value: sp.Basic | None) -> None:
        object.__setattr__(formula, "_given", value)


@dataclass(frozen=True, repr=False, eq=False)
class Formula(Displayed, Derived):
    """A derived result. Models make formulas; every method returns a new one and leaves this one as it is.

    `expr` is plain SymPy: an expression, or a matrix for a vector.

    >>> import symqueue as sq
    >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
    >>> print(wait)
    W = ρ/(μ - λ)
    where
        ρ = λ/μ
    provided that ρ < 1
    """

    expr: _Expression = _Expression()
    _held: Body | Deferred  # type: ignore[misc]

    @cached_property
    def _body(self) -> Body:
        """A given `expr` has the last word, so that what is evaluated and checked is what is shown."""
        given, held = vars(self)["_given"], body_in(self._held)
        if given is None or given is (shown := held.shown).expr:
            return held
        return replace(shown, expr=sp.S(given), explain=lambda: shown.proof, shortening=None)

    @property
    def _shown(self) -> Body:
        return self._body.shown

    @cached_property
    def _printed(self) -> Body:
        return with_provisos(self._shown)

    @property
    def where(self) -> Where:
        """The named quantities in `expr`, and those that they use in turn.

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> wait.where["rho"]
        lambda/mu
        """
        return Where(self._printed.shown_definitions, self._body.shown_definitions)

    @cached_property
    def derivation(self) -> Derivation:
        """The steps from the balance equations to this formula.

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> sq.check(wait.derivation).verdict
        'proved'
        """
        return Derivation(self._shown.proof)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols that need values before the formula has one, in the order `lambdify` takes them.

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> wait.parameters
        (lambda, mu)
        """
        return self._body.parameters

    def subs(self, values: Mapping[Any, Entry | Law] | None = None, /, **named: Entry | Law) -> "Formula":
        """Replace parameters by numbers or expressions, all at once.

        The letter of a general law takes a particular law: ``h="erlang(2, 4)"``, or ``x="1 + poisson(a)"``.

        Args:
            values: Values by name, as in ``{"lambda": 1}``.
            named: The same as keywords; ``lambda_`` means λ.

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> wait.subs({"lambda": 1}, mu=2).expr
        1/2
        """
        body, pairs = self._body, by_name(values, named)
        laws = general_laws_in(body, pairs)
        return formula_of(body.substituted(read_with_laws(pairs, laws, body.parameter, body.known)))

    def rename(self, names: Mapping[Any, Name] | None = None, /, **named: Name) -> "Formula":
        """Give parameters, named quantities, transforms or the result the symbols of your own notation.

        Args:
            names: New names by old ones, as in ``{"W": "E[W]"}``.
            named: The same as keywords.

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> wait.rename(rho="u").expr
        u/(-lambda + mu)
        """
        body, pairs = self._body, dict(by_name(names, named))
        mine = {name_of(s): s for s in body.shown.proof.symbols | body.shown.symbols | body.symbols}
        calls = {x.name for part in expressions(body.shown.proof.facts) for x in part.atoms(Transform)}
        laws = general_laws_in(body, pairs)
        letters = {old: name_of(new) for old, new in pairs.items() if old in calls - mine.keys()}
        letters |= {law.name: name_of(pairs[law.name]) for law in laws}
        for old, new in letters.items():
            taken = {*mine, *calls, *(name_of(x) for other, x in pairs.items() if other != old)} - {old}
            if {new, name_of(f"{new}_1")} & taken and new != old:
                raise InputError(f"two different symbols would both be called {new}")
        if laws:
            law, letter = laws[0], letters[laws[0].name]
            moments = {name_of(f"{law.name}_{k}"): f"{letter}_{k}" for k in range(1, _MOST_TERMS)}
            rest = {moments.get(old, old): new for old, new in pairs.items() if old != law.name}
            return formula_of(with_letter(body, law, letter)).rename(rest)
        if letters:
            shown, heads = body.shown, {Str(old): Str(new) for old, new in letters.items()}
            body = replace(shown, explain=lambda: substituted(shown.proof, heads))
        changes = {}
        for old, new in pairs.items():
            if old in letters:
                continue
            if old not in mine:
                raise unknown("name", old, sorted(mine, key=natural_order))
            changes[mine[old]] = new if isinstance(new, sp.Symbol) else symbol(name_of(new))
        final = [name_of(changes.get(s, s)) for s in mine.values() if s in changes or s in body.known]
        if repeated := {name for name in final if final.count(name) > 1}:
            raise InputError(f"two different symbols would both be called {listed(repeated)}")
        return formula_of(body.renamed(body.giving_way(changes.values(), keep=changes) | changes))

    def in_terms_of(self, quantities: ByName | None = None, /, **named: Entry) -> "Formula":
        """The formula in your own quantities, each given as an expression in the parameters.

        Each becomes a parameter, in the place of one that it holds.

        Args:
            quantities: Expressions by their new names.
            named: The same as keywords.

        >>> from symqueue import M_G_1
        >>> M_G_1("lambda", "exponential(mu)").mean_number().in_terms_of(a="lambda/mu").expr
        a/(1 - a)
        """
        return formula_of(in_terms_of(self._body, by_name(quantities, named)))

    def diff(self, parameter: Name, order: int = 1) -> "Formula":
        """The derivative by a parameter, through every named quantity and root.

        Args:
            parameter: Its name.
            order: How many times.

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> wait.diff("mu").subs(lambda_=1, mu=2).expr
        -3/4
        """
        if is_condition(self._body.expr):
            raise InputError("a condition has no derivative")
        result, by = self._body, self._body.parameter(name_of(parameter))
        for _ in range(read_count(order, "the order of a derivative", 1, 10)):
            result = differentiated(result, by)
        return formula_of(result)

    def limit(self, parameter: Name, point: Entry, *, assume: Assumptions | None = None) -> "Formula":
        """The limit as `parameter` nears `point` from inside the admissible region; it may be ±∞.

        The parameter may be a named quantity such as "rho", and the point "oo" or an expression.
        `assume` takes inequalities, which choose among the cases of a limit.

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> (wait * "1 - rho").limit("rho", 1).expr
        1/mu
        """
        return self._along(parameter, point, None, assume)

    def series(
        self, parameter: Name, point: Entry, terms: int = 3, *, assume: Assumptions | None = None
    ) -> "Formula":
        """The first `terms` terms that are not 0, as `parameter` nears `point`; `assume` is as for `limit`.

        It is shown with the order of the rest. `expr`, and any value, is the sum of the terms alone.

        >>> import symqueue as sq
        >>> print(sq.M_G_1("lambda", "exponential(1)").mean_wait().series("lambda", 0, 2))
        W = λ + λ^2 + O(λ^3)
        """
        return self._along(parameter, point, read_count(terms, "the number of terms", 1, _MOST_TERMS), assume)

    def _along(self, parameter: object, point: object, terms: int | None, assume: object) -> "Formula":
        from symqueue.analysis.asymptotics import along

        with working("expanding"):
            question = read_question(self._body, parameter, point, "the point", assume)
            return formula_of(along(question, terms, {}))

    def solve(self, parameter: Name, equals: Entry = 0, *, assume: Assumptions | None = None) -> "Formula":
        """The admissible value of `parameter` at which the formula `equals` a number or an expression.

        No solution is an error, and so are several; the inequalities in `assume` then choose one.

        >>> import symqueue as sq
        >>> sq.M_G_1(2, "exponential(mu)").mean_number().solve("mu", equals=1).expr
        4
        """
        from symqueue.analysis.targets import solved

        question = read_question(self._shown, parameter, equals, "equals", assume)
        if question.point.is_infinite:
            raise InputError("equals must be finite; for the behaviour at an end, take a limit")
        with working("solving"):
            return formula_of(solved(question, {}))

    def minimize(self, parameter: Name, *, assume: Assumptions | None = None) -> "Optimum":
        """The least value over the admissible values of `parameter`, under the inequalities in `assume`.

        >>> import symqueue as sq
        >>> cost = sq.M_G_1(1, "exponential(mu)").mean_number() + "4*mu"
        >>> cost.minimize("mu").at.expr, cost.minimize("mu").value.expr
        (3/2, 8)
        """
        return self._optimum(parameter, 1, assume)

    def maximize(self, parameter: Name, *, assume: Assumptions | None = None) -> "Optimum":
        """The greatest value over the admissible values of `parameter`, under the inequalities in `assume`.

        >>> import symqueue as sq
        >>> ("4*lambda" - sq.M_G_1("lambda", "exponential(1)").mean_number()).maximize("lambda").at.expr
        1/2
        """
        return self._optimum(parameter, -1, assume)

    def equilibrium(self, parameter: Name, *, assume: Assumptions | None = None) -> "Formula":
        """The joining probability in [0, 1] of selfish customers, if this formula is the gain from joining.

        It is 0 if the gain at 0 is not positive, 1 if that at 1 is not negative, and otherwise the root.
        `parameter` names the probability, and `assume` takes inequalities.

        >>> import symqueue as sq
        >>> gain = 1 - sq.M_G_1("4*q", "exponential(3)").mean_sojourn()
        >>> gain.equilibrium("q").expr
        1/2
        """
        from symqueue.analysis.equilibria import equilibrium

        with working("solving"):
            return formula_of(equilibrium(read_question(self._body, parameter, 0, "", assume), {}))

    def _optimum(self, parameter: object, sense: int, assume: object) -> "Optimum":
        from symqueue.analysis.optima import best

        with working("optimising"):
            found = best(read_question(self._body, parameter, 0, "", assume), sense, {})
        return Optimum(formula_of(found.at), formula_of(found.value), found.remark)

    def expand(self) -> "Formula":
        """Write out every quantity that has an explicit form, and cancel. Roots stay named.

        The result is one fraction, unless that would have too many terms; then it stays nested.

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> wait.expand().expr
        lambda/(mu*(-lambda + mu))
        """
        body = self._body
        with working("expanding"):
            expression = body.system.expanded(body.expr)
        return formula_of(body.rewritten("With the named quantities written out, ", expression))

    def factor(self) -> "Formula":
        """The shortest product found for the expanded formula, using the equations of its roots.

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> wait.factor().expr
        lambda/(mu*(-lambda + mu))
        """
        body = self._shown
        if body.is_matrix or is_condition(body.expr):
            raise InputError("factor takes a single value; pick one entry, as in formula[0]")
        value = shortest_product(body.system, body.expr)
        return formula_of(body.rewritten("Reduced by the equations of its roots and factored, ", value))

    def evalf(self, digits: int = 15) -> sp.Basic:
        """The value with this many correct digits, or a `PrecisionError`.

        Args:
            digits: Up to 10,000. Every parameter must have a value.

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> wait.subs(lambda_=1, mu=3).evalf(20)
        0.16666666666666666667
        """
        source = self._held if vars(self)["_given"] is None else self._body
        return source.evaluated(read_count(digits, "the number of digits", 1, limits.DIGITS))

    def lambdify(self, module: str = "numpy", *, executor: Executor | None = None) -> Callable[..., Any]:
        """A function of the parameters: over arrays for "numpy", at the working precision for "mpmath".

        With an `executor`, the points of an array are shared out among its workers.

        Args:
            module: "numpy" or "mpmath".

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> wait.lambdify("numpy")(lambda_=[1, 1.5], mu=2).round(6).tolist()
        [0.5, 1.5]
        """
        if read_choice(module, "module", ("numpy", "mpmath")) == "numpy":
            return NumpyFunction(self._body, read_executor(executor))
        if executor is not None:
            raise InputError('only lambdify("numpy") takes an executor, since only it takes arrays')
        return MpmathFunction(self._body)

    def latex(self, where: bool = False) -> str:
        r"""LaTeX for math mode: `expr` alone or, with `where`, a block that defines every name in it.

        >>> import symqueue as sq
        >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
        >>> print(wait.latex())
        \frac{\rho}{\mu - \lambda}
        """
        if where:
            return sections_math(self._sections())
        series = self._shown.series
        return series.latex() if series and series.describes(self.expr) else latex(self.expr)

    def to_sympy(self) -> sp.Basic:
        """One SymPy expression in the parameters alone, for SymPy's own `subs`, `diff` and `N`.

        Roots of degree 2 are written out. A quantity that has no closed form is an error.
        A formula for one case, such as K ≥ c, is a `Piecewise` that is NaN outside it.

        >>> import symqueue as sq
        >>> sq.root("x^2 - a", "x", between=(0, "oo")).to_sympy()
        sqrt(a)
        """
        from symqueue.analysis.standalone import standalone

        return standalone(self._printed)

    def code(self, language: str = "python", name: str = "f") -> str:
        """A function with this `name` that needs no symqueue, in the `language` python, matlab or julia.

        >>> import symqueue as sq
        >>> source = sq.M_G_1("lambda", "exponential(mu)").mean_number().code("matlab", name="number")
        >>> source.splitlines()[0]
        'function result = number(lambda, mu)'
        """
        from symqueue.exporting.source_code import source_of

        return source_of(self._shown, self.parameters, language, name)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Store the formula with its steps at `path`, for `load`. Only `overwrite` replaces a file.

        >>> import pathlib, tempfile, symqueue as sq
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sq.M_G_1(1, "exponential(3)").mean_number().save(pathlib.Path(folder, "number.json"))
        ...     sq.load(pathlib.Path(folder, "number.json")).expr
        1/2
        """
        save(self._shown, path, overwrite)

    def __add__(self, other: "Operand") -> "Formula":
        return _calculated(operator.add, self, other)

    def __radd__(self, other: "Operand") -> "Formula":
        return _calculated(operator.add, other, self)

    def __sub__(self, other: "Operand") -> "Formula":
        return _calculated(operator.sub, self, other)

    def __rsub__(self, other: "Operand") -> "Formula":
        return _calculated(operator.sub, other, self)

    def __mul__(self, other: "Operand") -> "Formula":
        return _calculated(operator.mul, self, other)

    def __rmul__(self, other: "Operand") -> "Formula":
        return _calculated(operator.mul, other, self)

    def __truediv__(self, other: "Operand") -> "Formula":
        return _calculated(operator.truediv, self, other)

    def __rtruediv__(self, other: "Operand") -> "Formula":
        return _calculated(operator.truediv, other, self)

    def __pow__(self, other: "Operand") -> "Formula":
        return _calculated(operator.pow, self, other)

    def __rpow__(self, other: "Operand") -> "Formula":
        return _calculated(operator.pow, other, self)

    def __neg__(self) -> "Formula":
        return self * -1

    def _sympy_(self) -> NoReturn:
        """Without this, SymPy would turn a formula on its right into a float."""
        raise sp.SympifyError("a formula; use its to_sympy()")

    def __getitem__(self, key: Any) -> "Formula":
        """An entry of a vector or matrix, by index, or a named quantity, by name."""
        if isinstance(key, str | sp.Symbol):
            for body in (self._shown, self._body):  # the short form may have written a quantity out
                named = {name_of(s): s for s in Where(body.shown_definitions)}
                if name_of(key) in named:
                    return formula_of(named_part(body, named[name_of(key)]))
            raise unknown("named quantity", key, [name_of(s) for s in self.where])
        if not self._body.is_matrix:
            raise TypeError("this formula is a single value, not a vector")
        return formula_of(entry(self._body, key))

    def __float__(self) -> float:
        if not isinstance(self._held, Deferred) and self._body.is_matrix:
            raise TypeError("this formula is a vector; take one entry, as in formula[0]")
        return float(self.evalf(17))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Formula):
            return False
        return (self._body.expr, self._body.system) == (other._body.expr, other._body.system)

    def __hash__(self) -> int:
        return hash(self._body.expr)

    def _sections(self, brief: bool = False) -> list[Section]:
        return self._printed.sections(brief)


@dataclass(frozen=True, repr=False)
class Optimum(Displayed):
    """Where a formula is best, its `value` there, and a `remark` on what has been shown of that."""

    at: Formula
    value: Formula
    remark: str

    def _sections(self, brief: bool = False) -> list[Section]:
        place, (head, *_) = printed(self.at), sections_of(self.value, brief)
        value = body_of(self.value).shown
        known = place.shown_definitions
        own = [d for d in value.shown_definitions if d not in known and place.label not in d.symbols]
        where = [Section(("where",), definition_lines(own, brief))] if own else []
        there = replace(head, heading=("and there",))
        return [*sections_of(self.at, brief), there, *where, Section((self.remark,))]


Operand: TypeAlias = Formula | sp.Expr | str | SupportsFloat


def _calculated(operation: Callable[[sp.Expr, sp.Expr], sp.Expr], *operands: Operand) -> Formula:
    parts = (body_of(x).shown if isinstance(x, Formula) else x for x in operands)
    return formula_of(calculated(operation, *parts))


def combine(expression: str, formulas: Mapping[Any, Formula] | None = None, /, **named: Formula) -> Formula:
    """A formula in other formulas, each of which keeps the name that it is given here.

    Parameters with one name are one parameter. Named quantities that differ are kept apart.

    Args:
        expression: Text in the formulas' names.
        formulas: Formulas by name.
        named: The same as keywords.

    >>> import symqueue as sq
    >>> queue = sq.M_G_1(1, "exponential(3)")
    >>> sq.combine("T - W", T=queue.mean_sojourn(), W=queue.mean_wait()).expr
    1/3
    """
    given = by_name(formulas, named)
    for name, part in given.items():
        if not isinstance(part, Formula):
            raise InputError(f"{name} must be a formula for a single value")
    return formula_of(combined(expression, {name: body_of(part).shown for name, part in given.items()}))


def printed(formula: Formula) -> Body:
    """The short form, with every proviso that it needs."""
    return formula._printed


def formula_of(body: Body | Deferred) -> Formula:
    return Formula(None, body)
