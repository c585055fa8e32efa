"""Prabhu and Zhu, "Markov-modulated queueing systems".

Run it to derive the modulated M/M/1 queue and to check the paper's equations and theorems. Section 2 is
checked with symbols. The matrix equations of the later sections have no closed form, so they are checked
on examples; on the first of those η(0) is rational, which makes section 8 exact.
"""

from entries import claim

import symqueue as sq

PAPER = 'Prabhu and Zhu, "Markov-modulated queueing systems"'
EXAMPLE = (
    "The counterexamples use Q = [[-1, 1], [1, -1]], arrival rates 2 and 3, and exponential service at the"
    " rates 4 and 5, unless they say otherwise. For a matrix, the sides are those of the first entry that"
    " fails. Section 2 also calls breakdowns during service non-Markovian; they form a level process, which"
    " `Breakdowns` solves."
)

Q = [[-1, 1], [1, -1]]
LAWS = ["exponential(4)", "exponential(5)"]
MODULATED = sq.Modulated_M_M_1(
    sq.Chain.two_state("nu_01", "nu_10"), ["lambda_0", "lambda_1"], ["mu_0", "mu_1"]
)
SMALL = sq.MMPP_G_1(Q, [2, 3], LAWS)
OVERLOADED = sq.MMPP_G_1(Q, [6, 7], LAWS)
AT_START = sq.MMPP_G_1(Q, [2, 3], LAWS, service_chosen_at="start")

_WRONG_LAW = "π must be g, the stationary law of -η(0)."
# The label of each refuted claim, and what is wrong with it.
ERRATA = {
    "(36)": (
        "The offspring of r ancestors do not factor, since the chain runs through the generations in order."
        " Here t = r = 2 and z = 1/2."
    ),
    "(37)": "It holds for s = 1, but not for s = 2. Here t = 1 and z = 1/2.",
    "(42)": "It fails as (36) does. Here t = r = 2 and w = z = 1/2.",
    "(43)": "It fails as (37) does, from t = 2 on; (41) is the right recursion. Here w = z = 1/2.",
    "Theorem 14 at s = 0": (
        "With a load above 1 the solution is not unique, and the right one is the limit from s > 0. For M/M/1"
        " with λ = 2 and μ = 1, both η(0) and 0 solve (105)."
    ),
    "Distinct eigenvalues of η(s)": (
        "With three states that are all alike, (106) has a double root for every s. The left side is the"
        " discriminant of η(3/2), with switching rates 5/4, λ = 1 and μ = 2."
    ),
    "(114)": _WRONG_LAW,
    "(115), (120) and Remark 2": _WRONG_LAW,
    "(121)": _WRONG_LAW + " The limit is taken as (1 - ρ) Z_1(0), which is checked on its own.",
    "Theorem 16": _WRONG_LAW,
    "Theorem 17": _WRONG_LAW,
}

MATRICES = {
    "Q": Q,
    "I": [[1, 0], [0, 1]],
    "E_0": [[1, 0], [0, 0]],
    "E_1": [[0, 0], [0, 1]],
    "u": [1, 1],
    "u_0": [[1, 0]],
    "Lambda": [[2, 0], [0, 3]],
    "Pi": [["1/2", "1/2"], ["1/2", "1/2"]],
    "Phi(theta)": r"-Q + \Lambda - \Lambda (\frac{4}{4 + \theta} E_0 + \frac{5}{5 + \theta} E_1)",
}


def section_2() -> list[dict[str, object]]:
    names = {"K": 1, "nu_00": "-nu_01", "nu_11": "-nu_10"} | {
        f"U_{n}(z)": f"generating_function(z, state={n})" for n in (0, 1)
    }
    balance = r"(z - 1)(\mu_# - \lambda_# z) U_#(z) - z \sum_{m=0}^K U_m(z) \nu_{m#} = \mu_# (z - 1) U_#(0)"
    blocks = {
        "N": MODULATED.generator,
        "A": [["lambda_0", 0], [0, "lambda_1"]],
        "M": [["mu_0", 0], [0, "mu_1"]],
        "B": "busy_period_transform(theta)",
        "I": MATRICES["I"],
    }
    one_server = sq.Breakdowns("lambda", "mu", "alpha", "beta")
    as_modulated = sq.Modulated_M_M_1(sq.Chain.two_state("beta", "alpha"), ["lambda"] * 2, [0, "mu"])
    return [
        claim("(11)", "; ".join(balance.replace("#", n) for n in "01"), MODULATED, **names),
        claim("(12)", r"U_0(1) = \pi_0; \sum_{m=0}^K U_m(1) \nu_{m0} = 0", MODULATED, **names),
        claim(
            "(13) and (14)",
            r"\sum_{n=0}^K \pi_n \mu_n - \sum_{n=0}^K \pi_n \lambda_n = \sum_{n=0}^K \mu_n U_n(0)",
            MODULATED,
            **names,
        ),
        claim("(16)", r"A B^2 - [\theta I + A + M - N] B + M = 0", MODULATED, "theta > 0", **blocks),
        claim("(17)", "mean_number = H", one_server, H=as_modulated.mean_number()),
        claim(
            "(19), the high class",
            r"L_H = \frac{\lambda_1}{\mu_1 - \lambda_1}",
            sq.Priority(["lambda_1", "lambda_0"], ["mu_1", "mu_0"]),
        ),
    ]


def offspring_at(matrix: str) -> dict[str, object]:
    """Notation in which C is the paper's Q∘X for this X, by the two eigenvalues of X."""
    return MATRICES | {
        "X": matrix,
        "A(z)": r"4 E_0 (4 I - Q + (1 - z) \Lambda)^{-1} + 5 E_1 (5 I - Q + (1 - z) \Lambda)^{-1}",
        "d": r"\sqrt{(\det(I + X) - 1 - \det(X))^2 - 4 \det(X)}",
        "a": r"(\det(I + X) - 1 - \det(X) + d)/2",
        "C": r"\frac{1}{d} (A(a) (X - (a - d) I) - A(a - d) (X - a I))",
    }


def section_3() -> list[dict[str, object]]:
    def generation(t: int, w: str = "1", r: int = 1) -> str:
        return f"generation_transform({t}, 1/2, {w}, {r})"

    counts = sq.MarkovInput(sq.Chain.two_state(), ["lambda_0", "lambda_1"])
    rates = {
        "P": "input_resolvent(-log(z), s)",
        "N": counts.generator,
        "A": [["lambda_0", 0], [0, "lambda_1"]],
        "I": MATRICES["I"],
    }
    return [
        claim("Theorem 2", "P [s I - N + (1 - z) A] = I", counts, "0 < z < 1", **rates),
        claim("(27) to (29)", f"{generation(1, r=2)} = A(1/2)^2", AT_START, **offspring_at("I")),
        claim("(36)", f"{generation(2, r=2)} = {generation(2)}^2", AT_START),
        claim("(37)", f"{generation(3)} = C", AT_START, **offspring_at(generation(2))),
        claim("(37), corrected", f"{generation(2)} = C", AT_START, **offspring_at(generation(1))),
        claim("Theorem 5", "X = w C", AT_START, "w = 1/3", **offspring_at("number_served_transform(w)")),
        claim(
            "(41), for t = 1",
            rf"{generation(2, '1/2')} = \frac12 C",
            AT_START,
            **offspring_at(r"\frac12 A(1/2)"),
        ),
        claim("(42)", f"{generation(2, '1/2', 2)} = {generation(2, '1/2')}^2", AT_START),
        claim("(43)", rf"{generation(3, '1/2')} = \frac12 C", AT_START, **offspring_at(generation(2, "1/2"))),
        claim("(45) and (46)", "X = C", AT_START, **offspring_at("number_served_transform(1)")),
    ]


def sections_4_to_7() -> list[dict[str, object]]:
    general = sq.MarkovInput(
        Q, [2, 3], LAWS, ["d_0", "d_1"], [[None, "exponential(1)"], ["deterministic(1)", None]]
    )
    jumps = MATRICES | {"J": [[-1, "1/(1 + theta)"], ["exp(-theta)", -1]], "D": [["d_0", 0], [0, "d_1"]]}
    busy = MATRICES | {"H": "busy_period_exponent(s)", "B": "busy_period_transform(s)"}
    service = r"4 E_0 (4 I + H)^{-1} + 5 E_1 (5 I + H)^{-1}"
    positive = "s, theta > 0"
    return [
        claim(
            "(58) and (73)",
            r"exponent(\theta) = J - Q - \Phi(\theta) - D \theta",
            general,
            "theta > 0",
            **jumps,
        ),
        claim(
            "Theorem 7",
            r"input_resolvent(\theta, s) [s I - exponent(\theta)] = I",
            general,
            positive,
            **jumps,
        ),
        claim(
            "(69)",
            "input_transform(theta, t + s) = input_transform(theta, t) input_transform(theta, s)",
            general,
            "s, t, theta > 0",
        ),
        claim("(77)", r"-exponent(\theta) = \Phi(\theta)", SMALL.input_process(), "theta > 0", **MATRICES),
        claim("Theorem 11, (94) and (96)", r"H = s I - Q + \Lambda - \Lambda B", SMALL, "s = 1/2", **busy),
        claim("(95)", f"B = {service}", SMALL, "s = 1/2", **busy),
        claim(
            "Theorem 12, for x = 0",
            r"transient_empty_transform(s, \theta) = [\theta I + H]^{-1}",
            SMALL,
            positive,
            **busy,
        ),
        claim("Corollary 1, for x = 0", "transient_empty_transform(s) = H^{-1}", SMALL, "s > 0", **busy),
        claim(
            "(103), for x = 0",
            r"transient_transform(s, \theta) = [I - \theta H^{-1}] [s I - \theta I + \Phi(\theta)]^{-1}",
            SMALL,
            positive,
            **busy,
        ),
        claim(
            "(104), for x = 0",
            r"transient_transform(s, 0, \theta) = \{I - \theta \cdot [\theta I + H]^{-1}\} (s I - Q)^{-1}",
            SMALL,
            positive,
            **busy,
        ),
    ]


def section_8() -> list[dict[str, object]]:
    exact = MATRICES | {"g": [["8/15", "7/15"]], "Z": "u g", "H": "3 (I - Z)", "pi": [["1/2", "1/2"]]}
    spectral = MATRICES | {
        "H": "busy_period_exponent(s)",
        "b": r"\det(I + H) - 1 - \det(H)",
        "x": r"(b + \sqrt{b^2 - 4 \det(H)})/2",
    }
    alike = sq.MMPP_G_1(
        [["-5/2" if i == j else "5/4" for j in range(3)] for i in range(3)], [1] * 3, "exponential(2)"
    )
    three = {
        "I": [[int(i == j) for j in range(3)] for i in range(3)],
        "Q": alike.generator,
        "P": [["1/3"] * 3] * 3,
        "H": "2 P + 6 (I - P)",
    }
    three |= {
        "b": r"(\det(H + I) + \det(H - I))/2 - \det(H)",
        "c": r"(\det(H + I) - \det(H - I))/2 - 1",
        "d": r"\det(H)",
        "x": "s - theta + theta/(2 + theta)",
    }
    stationary = r"workload_transform(\theta) = \theta \cdot (1 - \rho) # [\theta I - \Phi(\theta)]^{-1} u"
    return [
        claim("Theorem 14 and (106)", r"\det(s I - x I + \Phi(x)) = 0", SMALL, "s = 1/2", **spectral),
        claim("Theorem 14 at s = 0", "busy_period_exponent(0) = 0", sq.M_G_1(2, "exponential(1)")),
        claim(
            "Distinct eigenvalues of η(s)",
            "b^2 c^2 - 4 c^3 - 4 b^3 d - 27 d^2 + 18 b c d != 0",
            alike,
            **three,
        ),
        claim("(106) of the three alike states", r"\det(x I - Q) = x \cdot (x + 15/4)^2", alike, **three),
        claim("η(3/2) of the three alike states", "busy_period_exponent(3/2) = H", alike, **three),
        claim("η(0) of the example", "busy_period_exponent(0) = H", SMALL, **exact),
        claim(
            "(105) at s = 0",
            r"H = -Q + \Lambda - \Lambda (4 E_0 (4 I + H)^{-1} + 5 E_1 (5 I + H)^{-1})",
            SMALL,
            **exact,
        ),
        claim("(112) and (113)", "H Z = 0; Z H = 0; Z^2 = Z; Q Z = 0", SMALL, **exact),
        claim("(114)", "Z Q = 0", SMALL, **exact),
        claim("(115), (120) and Remark 2", r"Z = \Pi", SMALL, **exact),
        claim("Theorem 15 and (117)", "H u = 0; extinction_probabilities u = 2", SMALL, **exact),
        claim("Theorem 15 under overload", "extinction_probabilities < u^T", OVERLOADED, **MATRICES),
        claim("(121)", r"(1 - \rho) Z = (1 - \rho) \Pi", SMALL, **exact),
        claim(
            "(121), corrected",
            r"\lim_{s \to 0^+} s\, u_0\, busy_period_exponent(s)^{-1} u_0^T = (1 - \rho) u_0 Z u_0^T",
            SMALL,
            **exact,
        ),
        claim("Theorem 16", r"limiting_empty_probabilities = (1 - \rho) \pi", SMALL, **exact),
        claim(
            "Theorem 16, corrected", r"limiting_empty_probabilities = (1 - \rho) g; g H = 0", SMALL, **exact
        ),
        claim("Theorem 17", stationary.replace("#", r"\pi"), SMALL, "theta > 0", **exact),
        claim("Theorem 17, corrected", stationary.replace("#", "g"), SMALL, "theta > 0", **exact),
        claim(
            "Theorem 18 and (125), for x = 0",
            r"\lim_{s \to 0^+} s\, u_0\, transient_transform(s, 0, 1) u_0^T = u_0 \{I - [I +"
            r" busy_period_exponent(0)]^{-1}\} \Pi u_0^T",
            OVERLOADED,
            **MATRICES,
        ),
    ]


def report() -> object:
    claims = section_2() + section_3() + sections_4_to_7() + section_8()
    return sq.check_claims({"title": PAPER, "claims": claims}, time_limit=30)


if __name__ == "__main__":
    number = MODULATED.mean_number()
    print(number.derivation, number, repr(report()), sep="\n\n")
