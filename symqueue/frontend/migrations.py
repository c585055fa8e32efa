"""Records of saved formulas whose fields have changed, read into the records of today."""

import sympy as sp

from symqueue.basics.trees import Vector
from symqueue.events.rules import DRAW, Branch, Draw
from symqueue.processes.batches import Geometric


def branch_with_one_draw(
    guard: sp.Basic, probability: sp.Expr, target: Vector, draw: sp.Expr | None, text: str
) -> Branch:
    """`draw` was the p of the one geometric draw, whose symbol is the only whole number in the target."""
    drawn = {x: DRAW for x in sp.Tuple(*target).atoms(sp.Dummy) if x.is_integer}
    draws = () if draw is None else (Draw(DRAW, Geometric(draw)),)
    return Branch(guard, probability, tuple(x.xreplace(drawn) for x in target), draws, text)
