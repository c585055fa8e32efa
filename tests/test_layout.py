"""The shape of the package: its layers, its file names, and what each file keeps to itself."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parent.parent
LAYERS = [
    "basics", "arithmetic", "printing", "reading", "formulas", "solvers", "checking", "analysis", "exporting",
    "processes", "results", "events", "replay", "simulation", "methods", "measures", "models", "auditing",
    "frontend",
]  # fmt: skip
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in sorted((ROOT / "symqueue").glob("*/**/*.py"))
}
TREES = {module: ast.parse(source) for module, source in SOURCES.items()}
# Members of SymPy and the standard library that have no public twin.
FOREIGN = {
    "_assumptions_orig",
    "_from_mpmath",
    "_getframe",
    "_new",
    "_replace",
    "_asdict",
    "_fields",
    "_mpf_",
}


def imports(module):
    """Also those inside functions, and those for type checking."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            named = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name for name in (node.module, *named) if name in SOURCES)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in SOURCES)


def layer(module):
    return LAYERS.index(module.split(".")[1])


def test_imports_point_down_the_layers():
    assert [(m, other) for m in SOURCES for other in imports(m) if layer(other) > layer(m)] == []


def test_no_imports_run_in_a_circle():
    order = TopologicalSorter({module: set(imports(module)) for module in SOURCES}).static_order()
    assert set(order) == set(SOURCES)


def test_the_architecture_page_names_the_layers_in_order():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^\| `(\w+)/` \|", page.split("\n## ")[1]) == LAYERS[::-1]


def test_each_file_name_is_used_once():
    names = Counter(module.rpartition(".")[2] for module in SOURCES)
    assert [name for name, count in names.items() if count > 1] == ["__init__"]


def private_members(tree):
    """Those that a file defines, and those that it takes from some object other than self."""
    defined, taken = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.ImportFrom):
            taken |= {f"import {alias.name}" for alias in node.names if re.match("_[^_]", alias.name)}
        elif isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                taken.add(node.attr)
            elif isinstance(node.ctx, ast.Store):
                defined.add(node.attr)
    return defined, taken


def test_no_file_reaches_into_another():
    members = {module: private_members(tree) for module, tree in TREES.items()}
    reaching = {module: taken - defined - FOREIGN for module, (defined, taken) in members.items()}
    assert {module: names for module, names in reaching.items() if names} == {
        "symqueue.arithmetic.unevaluated": {"_from_args"}
    }


def test_the_simulator_imports_no_solver():
    for module in (m for m in SOURCES if layer(m) == LAYERS.index("simulation")):
        assert [other for other in imports(module) if layer(other) == LAYERS.index("solvers")] == []


def test_text_is_never_run_as_code():
    running = re.compile(r"(?<!def )(?<![.\w])(eval|exec)\(|\b(sympify|parse_expr)\(")
    assert [module for module, source in SOURCES.items() if running.search(source)] == []
