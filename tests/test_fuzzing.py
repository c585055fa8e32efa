"""Seeded damage to good input: the only outcomes are a result or our own error."""

import os
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import symqueue as sq

EXAMPLES = sorted((Path(__file__).parent.parent / "examples").glob("*.*"))
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
SCRAPS = [
    *"\"'[]{}(),;=:#\\\n\t -+*/^_.!|&%$0159enx\0λ−½²“”\ufeff\u0304٣",
    "1e400", "1e-400", "nan", "inf", "true", "null", "[]", "{}", '""', "[[1]]", "[1 2; 3 4]", "1/0",
    "oo", "-1", "\\frac", "\\sum_{n=0}^", "exponential(", "general(h)", "1979-05-27", "{a = 1}",
    "n >= 3", "sqrt(2)", '"""',
]  # fmt: skip
VALUES = [
    None, True, 0, -1, 2, 0.5, 1j, float("nan"), "", "x", "[", "[]", "[1 2]", "[[1] 2]", b"1", [],
    [[]], [None], [[1, 2], [3]], [[[1]]], {}, {1: 2}, {1}, (1, "a"), range(2), object(), int,
    np.array(1.0), np.zeros(0), np.ones((2, 2, 2)), np.array(["a", "b"]), sp.eye(2), sp.zeros(0, 0),
    sp.oo, sp.I, sp.true, sp.Symbol("a b"),
    sp.Function("f")(1), sp.MatrixSymbol("A", 2, 2), sq.Exponential(1), sq.Chain.dense(3), "geometric(2)",
]  # fmt: skip


def damaged(text, draw):
    pieces = re.findall(r"\w+|.", text, re.DOTALL)
    for _ in range(draw.choice([1, 1, 1, 2, 3])):
        at = draw.randrange(len(pieces))
        pieces[at : at + draw.choice([0, 1, 1, 3])] = draw.choices(
            draw.choice([SCRAPS, pieces]), k=draw.choice([0, 1, 1, 2])
        )
        pieces = pieces or [""]
    return "".join(pieces)


def outcome(work, case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sq.SymqueueWarning)
        try:
            repr(work())
        except sq.SymqueueError:
            return "error"
        except Exception as error:
            raise AssertionError(f"{error!r} for {case!r}") from error
    return "result"


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_damaged_files(example, tmp_path):
    draw, path, seen = random.Random(example.name), tmp_path / example.name, set()
    text = re.sub(r"(?m)^#.*\n", "", example.read_text(encoding="utf-8"))
    is_claims = "claims" in example.name
    for _ in range(ROUNDS // 3 if is_claims else ROUNDS):
        data = damaged(text, draw).encode(draw.choice(["utf-8", "utf-8", "utf-16"]))
        path.write_bytes(data[: draw.randrange(len(data))] if draw.random() < 0.05 else data)
        read = (lambda: sq.check_claims(path, 0.5)) if is_claims else (lambda: sq.load(path).load())
        seen.add(outcome(read, path.read_bytes()))
    assert seen == {"result", "error"}


@pytest.mark.parametrize(
    "text",
    [
        "[-a a; 1/2 -.5]",
        "[[-1, 1],\n [2, -2]]",
        r"\begin{pmatrix} -1 & 1 \\ b & -b \end{pmatrix}",
        "-1\t1\n2\t-2",
    ],
)
def test_damaged_matrices(text):
    draw = random.Random(text)
    cases = [damaged(text, draw) for _ in range(3 * ROUNDS)]
    seen = {outcome(lambda case=case: sq.MMPP_G_1(case, [1, 2], "exponential(9)"), case) for case in cases}
    assert seen == {"result", "error"}


def test_damaged_measures(command, repository):
    draw, path = random.Random(0), repository / "examples" / "general_service.toml"
    requests = [damaged("wait_moment(k=2, state=0)", draw) for _ in range(ROUNDS)]
    assert {command("solve", path, f" {request}")[0] for request in requests} == {0, 2}


Q, P, LAW = [[-1, 1], [2, -2]], [[0.5, 0.5], [0.25, 0.75]], "exponential(9)"
CALLS = [
    (sq.M_G_1, 1, LAW), (sq.MMPP_G_1, Q, [1, 2], LAW, "start"), (sq.M_MMPP_1, 1, [2, 3], P, 3, "arrival"),
    (sq.Modulated_M_M_1, Q, [1, 2], [3, 4]), (sq.Breakdowns, 1, 3, 1, 2, 2, "up"),
    (sq.Priority, [1, 1], [4, 4]),
    (sq.BMAP_G_1, [[[-1]], [[1]]], LAW, 0.5, [0, 1]), (sq.SM_M_1, LAW, P, 20), (sq.M_SM_1, 1, LAW, P),
    (sq.LevelQueue, ["on"], [("*", "*", 1, 1), ("on", "on", -1, 2)], 1, 1, 1),
    (sq.MarkovInput, Q, [1, 2], LAW, [0, 1], [[None, LAW], [None, None]]),
    (sq.PhaseType, [1, 0], [[-2, 1], [0, -1]]), (sq.Hyperexponential, P[0], [1, 2]), (sq.General, "h"),
    (sq.Chain.birth_death, 3, 1, [1, 2]), (sq.root, "x - 2", "x", (0, 3), 0), (sq.load, EXAMPLES[0]),
    (sq.check_claims, {"claims": ["1 = 1"]}), (sq.check, "x = x", None, "x > 0"),
]  # fmt: skip


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call[0].__name__)
def test_every_argument_of_a_wrong_kind(call):
    function, *good = call
    assert outcome(lambda: function(*good), good) == "result"
    cases = [[*good[:k], value, *good[k + 1 :]] for k in range(len(good)) for value in VALUES]
    assert "error" in {outcome(lambda case=case: function(*case), case) for case in cases}
