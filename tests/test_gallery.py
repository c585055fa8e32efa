"""The gallery shows what is derived today, and each of its formulas has the value of an independent chain."""

import re
import runpy
import tomllib
from functools import cache
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import pytest
import sympy as sp
from queue_oracle import Truncated
from segment_queues import values_of

import symqueue as sq
from symqueue.events.drawing import Box
from symqueue.formulas.derived import body_of
from symqueue.solvers.roots import Root

ROOT = Path(__file__).parent.parent
SCRIPT = runpy.run_path(ROOT / "docs" / "write_gallery.py")
PATHS = {path.stem: path for path in sorted((ROOT / "examples" / "queues").glob("*.toml"))}
VALUES = values_of(
    "lambda=1/6 mu=9/7 nu=2/3 xi=1/5 eta=7/5 theta=5/6 p=2/7 q=4/5 c=2 K=6 M=5 N=4 j=3 z=1/3"
    " lambda1=1/5 lambda2=1/7 mu1=5/2 mu2=3"
)
GAMMA_LAWS = {"h": (3, 2), "v": (2, 1)}  # the shape and the rate that stand in for each general law
SIMULATED = {  # the truncated chain knows no pauses, general batches, slots or real variables
    "m_g_1_breakdowns": {"lambda": "1/2", "alpha": 2, "h": "uniform(0, 1/2)", "r": "deterministic(1/2)"},
    "mx_g_1": {"lambda": "1/2", "x": "1 + poisson(1)", "h": "deterministic(1/4)"},
    "geo_g_1": {"p": "1/5", "h": "1 + poisson(1)"},
    "age_with_blocking": {"lambda": 1, "h": "uniform(0, 1)"},
    "on_off_fluid": {"alpha": 1, "beta": 4, "r": 2, "c": 1},
    "preemptive_resume": {"lambda1": 1, "lambda2": 1, "h": "deterministic(1/5)", "g": "uniform(0, 1/2)"},
}
entry = cache(SCRIPT["entry"])


def value_with_gamma_laws(formula):
    """The formula as it is shown, with the transforms and the moments put in by hand."""
    shown, s = body_of(formula).shown, sp.Symbol("s")
    values = {name: sp.Rational(x) for name, x in VALUES.items()}
    values |= {f"{h}_{k}": sp.rf(a, k) / b**k for h, (a, b) in GAMMA_LAWS.items() for k in (1, 2)}

    def number(value):
        for h, (a, b) in GAMMA_LAWS.items():
            value = value.replace(
                lambda x, h=h: x.func.__name__ == h, lambda x, a=a, b=b: (1 + x.args[0] / b) ** -a
            )
        return value.xreplace({x: values.get(x.name, s) for x in value.free_symbols})

    for d in shown.system.behind(shown.expr):
        is_root = isinstance(d, Root)
        values[d.symbols[0].name] = sp.nsolve(number(d.equation), s, 0) if is_root else number(d.value)
    return number(shown.expr)


@pytest.mark.parametrize("name", SIMULATED)
def test_each_formula_agrees_with_the_simulator(name):
    queue = sq.load(PATHS[name]).subs(SIMULATED[name])
    for row in sq.simulate(queue, customers=40_000, seed=1).values():
        assert row.estimate == pytest.approx(row.derived, rel=0.06)


@pytest.mark.parametrize("name", [name for name in PATHS if name not in SIMULATED])
def test_each_formula_agrees_with_the_chain(name):
    source = PATHS[name].read_text(encoding="utf-8")
    description = tomllib.loads(re.sub(r"general\((\w)\)", lambda x: f"gamma{GAMMA_LAWS[x[1]]}", source))
    chain = Truncated(description, VALUES, cap=12 if "n2" in source else 150 if "geometric" in source else 50)
    for query, formula in entry(name)[3].items():
        if "general(" in source:
            found = value_with_gamma_laws(formula)
        else:
            found = formula.subs(
                {x.name: VALUES[x.name.replace("_", "")] for x in formula.parameters}
            ).evalf()
        assert float(found) == pytest.approx(chain.ask(query), rel=1e-8)
        assert "no closed form" not in str(formula)


def test_the_page_is_up_to_date():
    files = SCRIPT["files"]({name: entry(name) for name in PATHS})
    assert sorted(PATHS) == sorted(name for names in SCRIPT["SECTIONS"].values() for name in names)
    assert set(files) == {ROOT / "docs" / "gallery.md", *(ROOT / "docs" / "gallery").iterdir()}
    stale = [path.name for path, text in files.items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run make gallery"


@pytest.mark.parametrize("name", PATHS)
def test_no_label_hides_a_state_or_another_label(name):
    boxes = []
    for node in (x for x in ElementTree.fromstring(entry(name)[2]) if x.tag.endswith("rect")):
        x, y = map(float, node.get("transform").removeprefix("translate(").removesuffix(")").split())
        across, down = float(node.get("width")) / 2, float(node.get("height")) / 2
        boxes.append(Box(complex(x + across, y + down), complex(across, down)))
    assert len(boxes) >= 4 and not any(a.meets(b) for a, b in combinations(boxes, 2))
