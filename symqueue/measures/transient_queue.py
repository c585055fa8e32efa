"""The measures of the busy period and of the queue at a time t. None of them needs a stable queue unless it
says so.

A measure with `workload` and `state` starts from that workload, and from that state or else the chain's
stationary law.
"""

from functools import cached_property

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from symqueue.basics.argument_types import Entry
from symqueue.basics.errors import SingularError
from symqueue.basics.trees import Vector
from symqueue.formulas.conditions import Comparison, Condition, RealBound, not_negative, unless_zero
from symqueue.measures.model import measure, read_state
from symqueue.measures.workload_queue import WorkloadQueue
from symqueue.methods.transients.busy_period import BusyPeriod
from symqueue.methods.transients.idle_time import IdleTime
from symqueue.processes.laws import Exponential
from symqueue.reading.entries import read_count
from symqueue.results.formula import Formula
from symqueue.solvers.convergence import before_the_branch_point


def _signs(t: sp.Expr, workload: sp.Expr) -> tuple[Condition, ...]:
    return not_negative(t, "the time"), not_negative(workload, "workload")


def _discount(s: sp.Expr) -> Condition:
    return RealBound(s, ">", sp.S.Zero, "s is {}, but it must be positive")


class TransientQueue(WorkloadQueue):
    @cached_property
    def _busy_period(self) -> BusyPeriod:
        return BusyPeriod(self._workload, self._laws())

    def _from(self, workload: sp.Expr) -> IdleTime:
        return IdleTime(self._busy_period, workload)

    def _busy_bound(self, s: sp.Expr) -> Condition:
        law = self._laws()[0]
        if self._size == 1 and isinstance(law, Exponential):
            return before_the_branch_point(s, self._rates[0], law.rate)
        return RealBound(s, ">=", sp.S.Zero, "s is {}, but it must not be negative")

    def _start(self, state: object) -> Vector:
        index = read_state(state, self._size)
        return (
            self._workload.stationary
            if index is None
            else tuple(sp.Integer(int(i == index)) for i in range(self._size))
        )

    def _busy_start(self, state: object) -> tuple[Vector, tuple[Condition, ...]]:
        """Weights for the state in which a busy period starts: `state`, or as in steady state."""
        if state is not None or self._size == 1:
            return self._start(state), ()
        starts = tuple(p * rate for p, rate in zip(self._empty, self._rates, strict=True))
        return starts, (*self._steady, *self._view("W", None).conditions)

    def _always_drains(self) -> bool:
        """Whether the load is known to be at most 1."""
        load = self.load().expr
        return bool(load.is_number and load <= 1)

    def _is_overloaded(self) -> bool:
        """Whether the load is known to be 1 or more."""
        return self.stability_condition().expr is sp.false

    def _unless_overloaded(self) -> Comparison:
        return Comparison(
            self._workload.load, "<", sp.S.One, "the queue is overloaded", SingularError, shown=True
        )

    @measure
    def busy_period_exponent(self, s: Entry = None) -> Formula:
        """η(s): draining a workload x takes a time with the transform exp(-x η(s)), by first and last
        state.

        Args:
            s: The transform's argument; by default a symbol.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").busy_period_exponent(1).evalf(6)
        Matrix([[1.41421]])
        """
        return self._formula("eta", self._busy_period.matrix("eta", s), self._busy_bound(s))

    @measure
    def busy_period_transform(self, s: Entry = None) -> Formula:
        """Γ(s) = E[exp(-s B); last state | first state], for the busy period B that one arrival starts.

        Args:
            s: The transform's argument; by default a symbol.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").busy_period_transform(1).evalf(6)
        Matrix([[0.585786]])
        """
        return self._formula("Gamma", self._busy_period.matrix("Gamma", s), self._busy_bound(s))

    @measure
    def busy_period_moment(self, k: int, state: int | None = None) -> Formula:
        """E[B^k], in a stable queue. The busy period starts in `state`, or as in steady state.

        Args:
            k: The order of the moment.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").busy_period_moment(2).evalf(6)
        4.00000
        """
        order = read_count(k, "the order of a moment", 1, 20)
        start, conditions = self._busy_start(state)
        return self._formula(f"B_{order}", self._busy_period.moment(order, start), *self._steady, *conditions)

    @measure
    def mean_busy_period(self, state: int | None = None) -> Formula:
        """E[B], in a stable queue.

        Args:
            state: The state in which the busy period starts; by default as in steady state.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").mean_busy_period().evalf(6)
        1.00000
        """
        if state is not None or self._size == 1:
            return self.busy_period_moment(1, state)
        start, conditions = self._busy_start(None)
        return self._formula("B", self._busy_period.steady_mean(start), *conditions)

    @measure
    def busy_period_cdf(self, t: Entry = None, state: int | None = None) -> Formula:
        """P(B ≤ t), for a busy period that starts in `state`, or as in steady state.

        Args:
            t: The time; by default a symbol.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").busy_period_cdf(1).evalf(6)
        0.732409
        """
        start, conditions = self._busy_start(state)
        return self._formula("F_B", self._busy_period.cdf(t, start), *conditions, not_negative(t, "the time"))

    @measure
    def extinction_probabilities(self) -> Formula:
        """P(a busy period ends), by the state in which it starts.

        They are below 1 only for a load above 1.

        >>> import symqueue as sq
        >>> sq.M_G_1(2, "exponential(1)").extinction_probabilities().evalf(6)
        Matrix([[0.5]])
        """
        if self._always_drains():
            ones = Matrix([[1] * self._size])
            return self._formula("zeta", self._busy_period.by_load("<=", "a busy period ends", "zeta", ones))
        critical = unless_zero(1 - self._workload.load, "the load is 1")
        return self._formula("zeta", self._busy_period.extinction(), critical)

    @measure
    def transient_empty_transform(self, s: Entry = None, sigma: Entry = 0, workload: Entry = 0) -> Formula:
        """∫ exp(-s t) E[exp(-σ I(t)); empty at t, last state | first state] dt, for the idle time I(t).

        Args:
            s: The transform's argument; by default a symbol.
            sigma: The argument for the idle time.
            workload: The work present at time 0.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").transient_empty_transform(1).evalf(6)
        Matrix([[0.707107]])
        """
        found = self._from(workload).empty_transform(s, sigma)
        signs = not_negative(sigma, "sigma"), not_negative(workload, "workload")
        return self._formula("I", found, _discount(s), *signs)

    @measure
    def transient_transform(
        self, s: Entry = None, theta: Entry = 0, sigma: Entry = 0, workload: Entry = 0
    ) -> Formula:
        """∫ exp(-s t) E[exp(-θ V(t) - σ I(t)); last state | first state] dt, for the workload V(t).

        Args:
            s: The transform's argument; by default a symbol.
            theta: The argument for the workload.
            sigma: The argument for the idle time.
            workload: The work present at time 0.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").transient_transform(1, theta=1).evalf(6)
        Matrix([[0.87868]])
        """
        found = self._from(workload).joint_transform(s, theta, sigma)
        signs = map(not_negative, (theta, sigma, workload), ("theta", "sigma", "workload"))
        at_zero = () if sp.S(theta).is_number else (unless_zero(theta, "a transform is 0/0 at 0"),)
        return self._formula("F", found, _discount(s), *signs, *at_zero)

    @measure
    def empty_probabilities_at(
        self, t: Entry = None, workload: Entry = 0, state: int | None = None
    ) -> Formula:
        """P(empty at time t, state j), as a row.

        Args:
            t: The time; by default a symbol.
            workload: The work present at time 0.
            state: The state at time 0; by default it is drawn from the chain's stationary law.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").empty_probabilities_at(1).evalf(6)
        Matrix([[0.633795]])
        """
        found = self._from(workload).at("P", "empty", t, self._start(state))
        return self._formula("P", found, *_signs(t, workload))

    @measure
    def mean_idle_time_at(self, t: Entry = None, workload: Entry = 0, state: int | None = None) -> Formula:
        """The mean time spent idle up to t.

        Args:
            t: The time; by default a symbol.
            workload: The work present at time 0.
            state: The state at time 0; by default it is drawn from the chain's stationary law.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").mean_idle_time_at(1).evalf(6)
        0.754062
        """
        found = self._from(workload).at("I", "idle", t, self._start(state))
        return self._formula("I", found, *_signs(t, workload))

    @measure
    def joint_transform_at(
        self,
        t: Entry = None,
        theta: Entry = 0,
        sigma: Entry = 0,
        workload: Entry = 0,
        state: int | None = None,
    ) -> Formula:
        """E[exp(-θ V(t) - σ I(t))], for the workload V(t) and the idle time I(t).

        Args:
            t: The time; by default a symbol.
            theta: The argument for the workload.
            sigma: The argument for the idle time.
            workload: The work present at time 0.
            state: The state at time 0; by default it is drawn from the chain's stationary law.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").joint_transform_at(1, theta=1).evalf(6)
        0.849198
        """
        found = self._from(workload).at("F", "joint", t, self._start(state), (theta, sigma))
        arguments = (not_negative(x, "the argument of a transform") for x in (theta, sigma))
        return self._formula("F", found, *_signs(t, workload), *arguments)

    @measure
    def mean_workload_at(self, t: Entry = None, workload: Entry = 0, state: int | None = None) -> Formula:
        """E[V(t)].

        Args:
            t: The time; by default a symbol.
            workload: The work present at time 0.
            state: The state at time 0; by default it is drawn from the chain's stationary law.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").mean_workload_at(1).evalf(6)
        0.254062
        """
        found = self._from(workload).mean_workload(t, self._start(state))
        return self._formula("V", found, *_signs(t, workload))

    @measure
    def workload_cdf_at(
        self, t: Entry = None, y: Entry = None, workload: Entry = 0, state: int | None = None
    ) -> Formula:
        """P(V(t) ≤ y), from the first `workload` and from `state`, or else the chain's stationary law.

        Args:
            t: The time; by default a symbol.
            y: The level of the workload; by default a symbol.

        >>> from symqueue import M_G_1
        >>> M_G_1(0.5, "deterministic(1)").workload_cdf_at(t=2.5, y=1).evalf(12)
        0.869213771724
        """
        found = self._from(workload).at("F_V", "cdf", t, self._start(state), (y, sp.S.Zero))
        return self._formula("F_V", found, *_signs(t, workload), not_negative(y, "the level y"))

    @measure
    def limiting_empty_probabilities(self) -> Formula:
        """The limit of P(empty at time t, state j) from any start: 0 for a load of 1 or more.

        >>> import symqueue as sq
        >>> sq.M_G_1(1, "exponential(2)").limiting_empty_probabilities().evalf(6)
        Matrix([[0.5]])
        """
        if self._is_overloaded():
            zeros = Matrix.zeros(1, self._size)
            return self._formula("p", self._busy_period.by_load(">=", "no steady state exists", "p", zeros))
        return self._formula("p", self._busy_period.limit_of_empty(), self._unless_overloaded())

    @measure
    def total_idle_cdf(self, t: Entry = None, workload: Entry = 0, state: int | None = None) -> Formula:
        """P(the server is idle for at most t in all its future). It is 0 unless the load is above 1.

        Args:
            t: The time; by default a symbol.
            workload: The work present at time 0.
            state: The state at time 0; by default it is drawn from the chain's stationary law.

        >>> import symqueue as sq
        >>> sq.M_G_1(2, "exponential(1)").total_idle_cdf(1).evalf(6)
        0.632121
        """
        if self._always_drains():
            never = self._busy_period.by_load("<=", "the idle time grows without bound", "F_I", sp.S.Zero)
            return self._formula("F_I", never, *_signs(t, workload))
        overloaded = Comparison(
            self._workload.load, ">", sp.S.One, "the idle time is unbounded", SingularError, shown=True
        )
        found = self._from(workload).total_cdf(t, self._start(state))
        return self._formula("F_I", found, *_signs(t, workload), overloaded)
