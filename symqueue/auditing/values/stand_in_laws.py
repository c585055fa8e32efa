"""A law in place of a general one: two phases for a time, or 1 to 4 members for a batch."""

import sympy as sp
from sympy.core.symbol import Str

from symqueue.auditing.calculator import Parameter
from symqueue.basics.symbols import name_of
from symqueue.processes.batches import Batch, Binomial, Shifted
from symqueue.processes.laws import Law, PhaseType, moment_of, transform_of

STAND_IN = "standin"  # in the name of each parameter of such a law


def parameter(name: str) -> sp.Expr:
    return Parameter(Str(name))


class StandIn:
    """Its parameters may be anything in (0, 1)."""

    def __init__(self, name: str, is_batch: bool) -> None:
        a, b, q = own = [sp.Symbol(f"{name}_{STAND_IN}_{k}", positive=True) for k in range(3)]
        a, b = a + sp.Rational(7, 5), b + sp.Rational(13, 5)
        self._names = {x: parameter(name_of(x)) for x in own}
        self._a, self._b, self._q = (x.xreplace(self._names) for x in (a, b, q))
        self.law: Law = (
            Shifted(sp.S.One, Binomial(sp.S(3), q)) if is_batch else PhaseType([1, 0], [[-a, a * q], [0, -b]])
        )

    def transform(self, s: sp.Expr) -> sp.Expr:
        if isinstance(self.law, Batch):
            return transform_of(self.law, s).xreplace(self._names)
        return self._a / (self._a + s) * (1 - self._q * s / (self._b + s))

    def moment(self, k: int) -> sp.Expr:
        return moment_of(self.law, k).xreplace(self._names)

    def cdf(self, x: sp.Expr) -> sp.Expr:
        a, b, q = self._a, self._b, self._q
        second = q * a * (sp.exp(-a * x) - sp.exp(-b * x)) / (b - a)
        return sp.nan if isinstance(self.law, Batch) else 1 - sp.exp(-a * x) - second
