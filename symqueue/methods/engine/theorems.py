"""The theorems that derivations cite. `replay/cited_theorems.py` checks their hypotheses."""

from dataclasses import replace

from symqueue.formulas.facts import Premise
from symqueue.printing.lines import Statement

NORMALISATION = Premise("the total probability is 1")
ROUCHE = Premise("Rouché's theorem")
LITTLE = Premise("Little's law")
DISTRIBUTIONAL_LITTLE = Premise("the distributional form of Little's law")
PASTA = Premise("PASTA")
DRIFT = Premise("the drift criterion for stability")
FREDHOLM = Premise("the Fredholm alternative")
INVERSION = Premise("the inversion theorem for transforms")
DOMINANT_POLE = Premise("a tail decays at the rate of its dominant pole")
INDEPENDENCE = Premise("independence")
CONDITIONING = Premise("conditional expectation")
WEIGHTED_MEAN = Premise("a weighted mean lies between its extremes")
HEAVY_TRAFFIC = Premise("the heavy-traffic limit theorem")
NEUTS = Premise("Neuts's theorem on the least solution of a matrix equation")
RAMASWAMI = Premise("Ramaswami's recursion")
BRANCHING = Premise("the fixed-point theorem for branching processes")
RATE_CONSERVATION = Premise("rate conservation")
RENEWAL_REWARD = Premise("the renewal-reward theorem")
TAKACS = Premise("Takács's relation between the workload and the sojourn time")
FIRST_PASSAGE = Premise("Prabhu and Zhu's theorem on the time to drain a workload")
PERRON = Premise("the Perron–Frobenius theorem")
LINEAR_FLOW = Premise("the solution of linear differential equations")
LAPLACE = Premise("the Laplace transform of a derivative")
ERGODIC = Premise("the ergodic theorem")
ONE_STEADY_STATE = Premise("an irreducible chain has at most one steady state")
COEFFICIENTS = Premise("a generating function determines its coefficients")
ROOTS_BY_RADICALS = Premise("the formulas for the roots of a quadratic and a cubic")
TAYLOR = Premise("Taylor's formula")
UNIQUENESS = Premise("an irreducible chain has only one stationary law")
MATRIX_GEOMETRIC = Premise("the matrix-geometric form")
TELESCOPING = Premise("a convergent series telescopes")


def citing(theorem: Premise, *needs: Statement) -> Premise:
    """The theorem with the hypotheses that the replay must confirm."""
    return replace(theorem, needs=needs)
