"""The measures of the wait, the sojourn time and the workload, for any model with a `View` of them."""

from typing import Protocol

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.argument_types import Entry
from symqueue.basics.errors import InputError, SingularError
from symqueue.basics.trees import Vector
from symqueue.formulas.derived import body_of
from symqueue.formulas.facts import NOTATION
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result
from symqueue.measures.model import measure, read_state
from symqueue.measures.steady_state import SteadyQueue
from symqueue.methods.engine.citing import asserted
from symqueue.methods.engine.solving import concluded
from symqueue.methods.engine.theorems import CONDITIONING, INDEPENDENCE, LITTLE, NORMALISATION
from symqueue.methods.workload.views import View, quantile_conditions
from symqueue.printing.lines import Line
from symqueue.reading.entries import read_count
from symqueue.results.formula import Formula, formula_of


class Times(Protocol):
    def moment(self, view: View, order: int) -> Result: ...
    def transform(self, view: View, s: sp.Expr) -> Result: ...
    def cdf(self, view: View, time: sp.Expr) -> Result: ...
    def quantile(self, view: View, level: sp.Expr) -> Result: ...
    def decay_rate(self, view: View) -> Result: ...


def view_by_type(letter: str, state: object, shares: Vector) -> View:
    """For Poisson arrivals of jobs that have types. `state` is a job's own type."""
    index, with_service = read_state(state, len(shares)), letter == "T"
    reason: Line = ("The customer's own service is added.",) if with_service else ()
    if index is None:
        theorem = INDEPENDENCE if with_service else NOTATION
        return View(letter, (sp.S.One,) * len(shares), with_service, None, reason, theorem=theorem)
    if letter == "V":
        raise InputError("this model's workload has no version by state; the wait has one, by the job's type")
    weights = tuple(1 / pi if i == index else sp.S.Zero for i, pi in enumerate(shares))
    reason = (f"Condition on a job of type {index}. ", *reason)
    return View(letter, weights, with_service, index, reason, theorem=CONDITIONING)


class CustomerTimes(SteadyQueue):
    """With `state`, each measure is conditional on that state of the chain."""

    @property
    def _times(self) -> Times:
        raise NotImplementedError

    def _view(self, letter: str, state: object) -> View:
        """V is the workload, W the wait and T the sojourn time."""
        raise NotImplementedError

    def _mean_time(self, letter: str) -> Result:
        """That of all customers. A model that derives its mean numbers first has it by Little's law."""
        return self._times.moment(self._view(letter, None), 1)

    def _by_little(self, name: str, letter: str, served: sp.Expr = sp.S.Zero, unfold: bool = False) -> Result:
        """A mean number, for a model that turns nobody away and derives its times first.

        `served` is added for those in service. With `unfold`, the time's formula stands in for its name.
        """
        time, rate = self._mean_time(letter), self._throughput
        reason = f"By Little's law, the mean number {'present' if name == 'L' else 'waiting'} is"
        value = rate * time.expression + served
        in_full = rate * self._book.unfolded(time.expression) + served if unfold else None
        return concluded(self._book, name, value, LITTLE, reason, time, worked_out=in_full)

    def _number(self) -> Result:
        return self._by_little("L", "W", self._load)

    def _waiting(self) -> Result:
        return self._by_little("L_q", "W")

    def _certain(self, view: View, label: str) -> Formula:
        """The moment of order 0, or the transform at 0."""
        reason = f"The {view.noun} has a law, whose total is"
        total = asserted(NORMALISATION, reason, self._book.name(label), sp.S.One)
        return self._formula(label, total, *self._steady, *view.conditions)

    def _moment(self, letter: str, order: object, state: object) -> Formula:
        k = read_count(order, "the order of a moment", 0, limits.MOMENT_ORDER)
        view = self._view(letter, state)
        if k == 0:
            return self._certain(view, view.moment_name(0))
        is_plain_mean = k == 1 and view.state is None and letter != "V"
        found = self._mean_time(letter) if is_plain_mean else self._times.moment(view, k)
        return self._formula(view.moment_name(k), found, *self._steady)

    def _transform(self, letter: str, s: sp.Expr, state: object) -> Formula:
        view = self._view(letter, state)
        if s == 0:
            return self._certain(view, f"Phi_{view.stem}")
        try:
            return self._formula(f"Phi_{view.stem}", self._times.transform(view, s), *self._steady)
        except SingularError:
            if not s.is_number:
                raise
            variable = self._book.name("s")  # at a root of the determinant, cancel before substituting
            cancelled = body_of(self._transform(letter, variable, state).expand())
            return formula_of(cancelled.substituted({variable: s}))

    def _cdf(self, letter: str, t: sp.Expr, state: object) -> Formula:
        view = self._view(letter, state)
        return self._formula(f"F_{view.stem}", self._times.cdf(view, t), *self._steady)

    def _quantile(self, letter: str, q: sp.Expr, state: object) -> Formula:
        view = self._view(letter, state)
        require(quantile_conditions(q))  # a formula cannot even be written for some levels
        return self._formula(f"t_{view.stem}", self._times.quantile(view, q), *self._steady)

    def _decay_rate(self, letter: str) -> Formula:
        view = self._view(letter, None)
        return self._formula("eta", self._times.decay_rate(view), *self._steady)

    def _empty_row(self) -> Result:
        raise NotImplementedError

    @measure
    def empty_probabilities(self) -> Formula:
        """P(no customer, state i), as a row.

        Where jobs have types, the state is the type of the next job. In SM/M/1 it is that of the running gap.

        >>> import symqueue as sq
        >>> queue = sq.MMPP_G_1("[-1 1; 1 -1]", [2, 3], ["exponential(4)", "exponential(5)"])
        >>> queue.empty_probabilities().expr
        Matrix([[6/25, 21/100]])
        >>> sq.M_MMPP_1(1, [2, 4], sq.Chain.two_state(0.25, 0.25)).empty_probabilities().evalf(6)
        Matrix([[0.293704, 0.331296]])
        """
        return self._formula("p", self._empty_row(), *self._steady)

    @measure
    def mean_wait(self, state: int | None = None) -> Formula:
        """The mean time that an admitted customer waits before service.

        Args:
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").mean_wait().expr
        1/2
        """
        return self._moment("W", 1, state)

    @measure
    def wait_moment(self, k: int, state: int | None = None) -> Formula:
        """E[W^k], for the wait W before service.

        Args:
            k: The order of the moment.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").wait_moment(2).expr
        1
        """
        return self._moment("W", k, state)

    @measure
    def wait_transform(self, s: Entry = None, state: int | None = None) -> Formula:
        """E[exp(-s W)], for the wait W before service.

        Args:
            s: The transform's argument; by default a symbol.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").wait_transform(1).expr
        3/4
        """
        return self._transform("W", s, state)

    @measure
    def wait_cdf(self, t: Entry = None, state: int | None = None) -> Formula:
        """P(W ≤ t), for the wait W before service.

        Args:
            t: The time; by default a symbol.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").wait_cdf(1).evalf(6)
        0.816060
        """
        return self._cdf("W", t, state)

    @measure
    def wait_quantile(self, q: Entry = None, state: int | None = None) -> Formula:
        """The least t with P(W ≤ t) ≥ q, for the wait W before service.

        Args:
            q: The level, between 0 and 1; by default a symbol.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").wait_quantile(0.9).evalf(6)
        1.60944
        """
        return self._quantile("W", q, state)

    @measure
    def wait_decay_rate(self) -> Formula:
        """The η for which P(W > t) falls off like exp(-η t), for the wait W before service.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").wait_decay_rate().evalf(6)
        1.00000
        """
        return self._decay_rate("W")

    @measure
    def mean_sojourn(self, state: int | None = None) -> Formula:
        """The mean time that an admitted customer spends in the system, service included.

        Args:
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").mean_sojourn().expr
        1
        """
        return self._moment("T", 1, state)

    @measure
    def sojourn_moment(self, k: int, state: int | None = None) -> Formula:
        """E[T^k], for the time T in the system.

        Args:
            k: The order of the moment.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").sojourn_moment(2).expr
        2
        """
        return self._moment("T", k, state)

    @measure
    def sojourn_transform(self, s: Entry = None, state: int | None = None) -> Formula:
        """E[exp(-s T)], for the time T in the system.

        Args:
            s: The transform's argument; by default a symbol.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").sojourn_transform(1).expr
        1/2
        """
        return self._transform("T", s, state)

    @measure
    def sojourn_cdf(self, t: Entry = None, state: int | None = None) -> Formula:
        """P(T ≤ t), for the time T in the system.

        Args:
            t: The time; by default a symbol.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").sojourn_cdf(1).evalf(6)
        0.632121
        """
        return self._cdf("T", t, state)

    @measure
    def sojourn_quantile(self, q: Entry = None, state: int | None = None) -> Formula:
        """The least t with P(T ≤ t) ≥ q, for the time T in the system.

        Args:
            q: The level, between 0 and 1; by default a symbol.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").sojourn_quantile(0.9).evalf(6)
        2.30259
        """
        return self._quantile("T", q, state)

    @measure
    def sojourn_decay_rate(self) -> Formula:
        """The η for which P(T > t) falls off like exp(-η t), for the time T in the system.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").sojourn_decay_rate().evalf(6)
        1.00000
        """
        return self._decay_rate("T")

    @measure
    def mean_workload(self, state: int | None = None) -> Formula:
        """The mean virtual waiting time.

        Args:
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").mean_workload().expr
        1/2
        """
        return self._moment("V", 1, state)

    @measure
    def workload_moment(self, k: int, state: int | None = None) -> Formula:
        """E[V^k], for the work V in the system.

        Args:
            k: The order of the moment.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").workload_moment(2).expr
        1
        """
        return self._moment("V", k, state)

    @measure
    def workload_transform(self, s: Entry = None, state: int | None = None) -> Formula:
        """E[exp(-s V)], for the work V in the system.

        Args:
            s: The transform's argument; by default a symbol.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").workload_transform(1).expr
        3/4
        """
        return self._transform("V", s, state)

    @measure
    def workload_cdf(self, t: Entry = None, state: int | None = None) -> Formula:
        """P(V ≤ t), for the work V in the system.

        Args:
            t: The time; by default a symbol.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").workload_cdf(1).evalf(6)
        0.816060
        """
        return self._cdf("V", t, state)

    @measure
    def workload_quantile(self, q: Entry = None, state: int | None = None) -> Formula:
        """The least t with P(V ≤ t) ≥ q, for the work V in the system.

        Args:
            q: The level, between 0 and 1; by default a symbol.
            state: A state to condition on.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").workload_quantile(0.9).evalf(6)
        1.60944
        """
        return self._quantile("V", q, state)

    @measure
    def workload_decay_rate(self) -> Formula:
        """The η for which P(V > t) falls off like exp(-η t), for the work V in the system.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").workload_decay_rate().evalf(6)
        1.00000
        """
        return self._decay_rate("V")
