"""Four families of the PRISM benchmark suite. Storm gets the same events, translated to PRISM's language."""

import re
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from events import with_scipy
from races import Race, itself
from timing import SetUp, Work

sys.path.append(str(Path(__file__).parent.parent / "tests"))

# By family: the sizes, and a mean or a probability in the long run.
FAMILIES = {
    "tandem": ((31, 63, 127), "E", lambda size: "a + b"),
    "polling": ((8, 10, 12), "P", lambda size: "x1 == 1 and (place != 1 or busy == 0)"),
    "kanban": ((2, 3, 4), "E", lambda size: "w1"),
    "cluster": (
        (8, 16, 32, 64),
        "P",
        lambda size: f"L*U >= {size} or R*V >= {size} or (L + R)*U*V*B >= {size}",
    ),
}


def _family(name: str) -> Any:
    import prism_chains  # it imports symqueue, which `--against` must be free to choose

    return getattr(prism_chains, name)


def ours(family: str, size: int) -> Work:
    _, kind, value = FAMILIES[family]
    build, _ = _family(family), with_scipy()
    return Work(lambda: float(build(size).ask(f"{kind}[{value(size)}]")), itself)


def _in_prism(text: str) -> str:
    return text.replace("==", "=").replace(" and ", " & ").replace(" or ", " | ")


def _module(state: dict[str, str], moves: list[Any], start: dict[str, int] | None = None) -> str:
    lines = [f"{x} : [{span}] init {(start or {}).get(x, span[0])};" for x, span in state.items()]
    for _, guard, outcomes in moves:
        for then, rate in outcomes.items():
            changes = (re.sub(r"(\w+) ([-+])=", r"\1 = \1 \2", change) for change in then.split(", "))
            update = " & ".join("(" + change.replace(" =", "' =") + ")" for change in changes)
            lines.append(f"[] {_in_prism(guard)} -> {rate} : {update};")
    return "\n".join(["ctmc", "module queue", *lines, "endmodule"])


def storm(family: str, size: int) -> Work:
    """With its default solver and its default precision, 10⁻⁶."""
    import stormpy

    _, kind, value = FAMILIES[family]
    reward = f"true : {value(size)}" if kind == "E" else f"{_in_prism(value(size))} : 1"
    text = f"{_family(family)(size, _module)}\nrewards {reward}; endrewards\n"

    def run() -> float:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "queue.sm")).write_text(text)
            program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
        (wanted,) = stormpy.parse_properties("R=? [S]", program)
        model = stormpy.build_model(program, [wanted])
        return stormpy.model_checking(model, wanted, only_initial_states=True).get_value(
            model.initial_states[0]
        )

    return Work(run, itself)


def chain_races() -> Iterator[Race]:
    for family, (sizes, *_) in FAMILIES.items():
        for size in sizes:
            rival = {"Storm": partial(storm, family, size)}
            yield Race(f"{family}({size})", partial(ours, family, size), rival, 1 / 2, digits=4)


BUDGETS: dict[str, tuple[SetUp, float]] = {
    "`Queue`, tandem(1023), 2,096,128 states, proven digits": (partial(ours, "tandem", 1023), 30)
}
