"""A value by cases."""

from typing import Any

import sympy as sp


class ByCases(sp.Function):
    """Its arguments are a value and its test, and so on. The first test that holds decides.

    SymPy's own `Piecewise` will not do: a nested sum or integral moves its tests outside the inner index.
    """

    is_commutative = True

    @classmethod
    def eval(cls, *parts: sp.Basic) -> sp.Basic | None:
        kept: list[sp.Basic] = []
        for value, test in zip(parts[::2], parts[1::2], strict=True):
            kept += [] if test is sp.false else [value, test]
            if test is sp.true:
                break
        if not kept or kept[1] is sp.true:
            return kept[0] if kept else sp.nan
        return cls(*kept) if len(kept) < len(parts) else None

    @classmethod
    def indicator(cls, test: sp.Basic) -> sp.Expr:
        return cls(sp.S.One, test, sp.S.Zero, sp.true)

    @property
    def cases(self) -> list[tuple[sp.Expr, sp.Basic]]:
        return list(zip(self.args[::2], self.args[1::2], strict=True))

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr | None:
        if any(test.has(x) for _, test in self.cases):
            return None  # it may jump
        return ByCases(*(part for value, test in self.cases for part in (value.diff(x), test)))

    def _eval_evalf(self, precision: int) -> None:
        return None

    def _sympystr(self, printer: Any) -> str:
        return printer.doprint(sp.Piecewise(*self.cases, evaluate=False))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        cases = rf"\left({self._sympystr(printer)}\right)"
        return cases if exp is None else f"{cases}^{{{exp}}}"
