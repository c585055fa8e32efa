"""Lind, "Queueing systems where arrival or service times are Markov-dependent".

Run it to derive the mean wait under linear regression, and to check the paper's solution and its example.
"""

from entries import claim

import symqueue as sq

PAPER = 'Lind, "Queueing systems where arrival or service times are Markov-dependent"'
EXAMPLE = (
    "The left side is the true mean wait, and the right side follows from the paper's solution. The paper"
    " gives only the constraints on its four-point example, which `SM_M_1.four_point` reconstructs."
)

STICKY = [["3/4", "1/4"], ["1/4", "3/4"]]
GAPS = ["deterministic(1)", "deterministic(3)"]
REGRESSION = sq.M_SM_1("lambda", ["exponential(mu_0)", "exponential(mu_1)"], sq.Chain.two_state())

# The label of each refuted claim, and what is wrong with it.
ERRATA = {
    "The solution": (
        "r_k(t) = C(t)^k (1 - C(t)) a(t) fails unless C is constant. The true law is a (I - R) R^k. Here the"
        " gaps are 1 and 3, each is followed by its like with probability 3/4, and μ = 1."
    ),
    "The example": "It rests on that solution. Here λ = 1, ρ = 0.8 and r = 0.5.",
}


def claims() -> list[dict[str, object]]:
    # With exponential gaps, the sum over the services in a gap is a geometric series of matrices.
    balance = r"R = [(3 I - 2 R)^{-1} E_0 + 2 (4 I - 2 R)^{-1} E_1] P"
    matrices = {
        "R": "rate_matrix",
        "P": STICKY,
        "I": [[1, 0], [0, 1]],
        "E_0": [[1, 0], [0, 0]],
        "E_1": [[0, 0], [0, 1]],
        "a": [["1/2", "1/2"]],
        "u": [1, 1],
    }
    return [
        claim("The solution", "mean_wait = lind_mean_wait", sq.SM_M_1(GAPS, STICKY, 1)),
        claim(
            "The solution, corrected",
            f"{balance}; arrival_number_probability(2) = a (I - R) R^2 u",
            sq.SM_M_1(["exponential(1)", "exponential(2)"], STICKY, 2),
            **matrices,
        ),
        claim("The classical case", "mean_wait = lind_mean_wait", sq.SM_M_1(GAPS, [["1/2"] * 2] * 2, 1)),
        claim("The example", "mean_wait = lind_mean_wait", sq.SM_M_1.four_point(1, "5/4", "1/2")),
        claim("The example at r = 0", "mean_wait = 16/5", sq.SM_M_1.four_point(1, "5/4", 0)),
        claim("The generalised Pollaczek-Khinchine mean", "mean_wait = regression_mean_wait", REGRESSION),
    ]


def report() -> object:
    return sq.check_claims({"title": PAPER, "claims": claims()}, time_limit=30)


if __name__ == "__main__":
    wait = REGRESSION.regression_mean_wait()
    print(wait.derivation, wait, repr(report()), sep="\n\n")
