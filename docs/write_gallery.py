"""Writes gallery.md and its diagrams from the model files in examples/queues. Run `make gallery`."""

import tomllib
from pathlib import Path

import symqueue as sq

DOCS = Path(__file__).parent
QUEUES = DOCS.parent / "examples" / "queues"
SECTIONS = {
    "Births and deaths": ["m_m_1", "finite_room", "erlang_b", "erlang_c", "machine_repair"],
    "Jumps and slots": ["batch_arrivals", "bulk_service", "catastrophes", "geo_geo_1"],
    "Phases": ["unreliable_server", "n_policy", "working_vacations", "erlang_arrivals"],
    "Rates that grow with the queue": ["infinite_servers", "erlang_a", "retrials"],
    "General laws": ["m_g_1", "m_g_1_vacations", "m_g_1_feedback", "m_g_1_retrials", "gi_m_1"],
    "Pauses, batches and slots": ["m_g_1_breakdowns", "mx_g_1", "geo_g_1"],
    "Ages and fluids": ["age_with_blocking", "on_off_fluid"],
    "Two queues": ["tandem", "jackson", "preemptive_priority", "nonpreemptive_priority", "preemptive_resume"],
}
DRAWN_SIZES = {"c": 3, "K": 4, "M": 4, "N": 3}
OPENING = """# Gallery

Find the queue that is closest to yours, copy its file, and [change the events](your-own-queue.md). Every
diagram and formula here is derived from its file. To see the steps:

```sh
symqueue solve examples/queues/working_vacations.toml L --steps
```

A dashed arrow is the end of a time that is not exponential.
"""


def entry(name):
    """A queue's title, its part of the page, its diagram, and its formulas by query."""
    path = QUEUES / f"{name}.toml"
    title, about, source = (x.removeprefix("# ") for x in path.read_text(encoding="utf-8").split("\n", 2))
    queue = sq.load(path)
    sizes = {x.name: DRAWN_SIZES[x.name] for x in queue.parameters if x.name in DRAWN_SIZES}
    formulas = {query: queue.ask(query) for query in tomllib.loads(source)["queries"].values()}
    drawn = " and ".join(f"{x} = {size}" for x, size in sizes.items())
    parts = [
        f"### {title}",
        about,
        f"[{path.name}](../examples/queues/{path.name})",  # conf.py puts the file's text under this link
        f"![Transition diagram](gallery/{name}.svg)",
        *([f"The diagram has {drawn}."] if sizes else []),
        *(f"`{query}` gives\n\n```math\n{x.latex(where=True)}\n```" for query, x in formulas.items()),
    ]
    return title, "\n\n".join(parts), queue.subs(sizes).diagram().svg() + "\n", formulas


def files(entries):
    """The text of each file, by its path."""
    body = []
    for heading, names in SECTIONS.items():
        body += [f"## {heading}", *(entries[name][1] for name in names)]
    page = OPENING + "\n" + "\n\n".join(body) + "\n"
    return {DOCS / "gallery.md": page} | {
        DOCS / "gallery" / f"{name}.svg": x[2] for name, x in entries.items()
    }


if __name__ == "__main__":
    for path, text in files({name: entry(name) for names in SECTIONS.values() for name in names}).items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
