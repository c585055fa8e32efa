"""What a diagram and a printed queue say about pauses, restarts, batches, slots and real variables."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

import symqueue as sq

ARRIVAL = {"name": "arrival", "rate": "lambda", "then": "n += 1"}
SERVICE = {"name": "service", "when": "n >= 1", "after": "general(h)", "then": "n -= 1"}
FAILING = [
    {"name": "failure", "when": "s == up", "rate": "alpha", "then": "s = down"},
    {"name": "repair", "when": "s == down", "after": "uniform(a, b)", "then": "s = up"},
]
N, SERVER = {"n": "0.."}, {"s": ["up", "down"]}
PAUSED = sq.Queue(N | SERVER, [ARRIVAL, SERVICE | {"paused": "s == down"}, *FAILING])


def texts(queue):
    nodes = (
        node for node in ElementTree.fromstring(queue.diagram().svg()).iter() if node.tag.endswith("text")
    )
    return ["".join(node.itertext()) for node in nodes]


def test_an_interrupted_clock_resumes_or_starts_afresh():
    assert "and then resumes" in " ".join(str(PAUSED).split()) and "afresh" not in str(PAUSED)
    shown = texts(PAUSED)
    assert shown.count("service paused") == sum(bool(re.fullmatch(r"[1-9], down", x)) for x in shown) > 0
    repeated = sq.Queue(N | SERVER, [ARRIVAL, SERVICE | {"when": "n >= 1 and s == up"}, *FAILING])
    assert " ".join(str(repeated).split()).count("afresh") == 1


def test_a_restart_is_drawn_though_the_state_stays():
    queue = sq.Queue({"n": "0..1"}, [ARRIVAL | {"then": "n = 1", "restarts": "service"}, SERVICE])
    assert texts(queue).count("restarts service") == 1


def test_a_batch_has_an_arrow_for_each_size():
    shown = texts(sq.Queue(N, [ARRIVAL | {"then": "n += general(x)"}, SERVICE]))
    assert [shown.count(x) for x in ("if X = 1", "if X = 2", "if X ≥ 3", "X ~ general(x)")] == [2, 1, 1, 1]


def test_slots_show_the_order_of_the_turns():
    events = [
        SERVICE | {"after": "deterministic(7)"},
        {"name": "arrival", "probability": "p", "then": "n += 1"},
    ]
    queue = sq.Queue({"n": "0.."}, events, time="slots")
    assert {"(1) after 7", "(2) p"} <= set(texts(queue))
    assert re.search(r"take\s+turns.*1: .*'service'.*2: .*'arrival'", str(queue), re.DOTALL)


def test_a_real_variable_has_its_slopes_and_jumps():
    events = [ARRIVAL | {"then": "x += gamma(k, nu)"}, FAILING[0] | {"when": "s == up and x > 0"}, FAILING[1]]
    shown = texts(sq.Queue(SERVER | {"x": "real"}, events, flows={"x": "-(s == up)"}))
    assert {"up, x = 0", "down, x > 0", "x runs out", "X ~ gamma(k, ν)"} <= set(shown)
    assert [shown.count(x) for x in ("x′ = −1", "x → X + x")] == [1, 3]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_a_wide_picture_fits_the_line(tmp_path):
    picture = PAUSED.diagram(levels=9).tikz()
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{tikz}}\begin{{document}}\noindent{picture}\end{{document}}"
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, check=True
    )
    assert b"Overfull" not in run.stdout
