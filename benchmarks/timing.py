"""Timing one piece of work in a process of its own."""

import multiprocessing
import os
import re
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

CAP_SECONDS = 120


@dataclass(frozen=True)
class Work:
    """`answer` turns the outcome of `run` into numbers, and is not timed. The time is divided by `points`.

    Work that `repeats` keeps nothing between calls, so it may run many times in one process. For work that
    `is_external`, the memory is that of the program which it starts.
    """

    run: Callable[[], Any]
    answer: Callable[[Any], Any] = lambda outcome: None
    points: int = 1
    repeats: bool = False
    is_external: bool = False


SetUp = Callable[[], Work]


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float | None = None
    answer: Any = None
    is_capped: bool = False

    @property
    def time(self) -> str:
        scale, unit = next(
            pair
            for pair in ((1, "s"), (1e3, "ms"), (1e6, "µs"))
            if self.seconds * pair[0] >= 1 or pair[0] == 1e6
        )
        return f"{'over ' * self.is_capped}{self.seconds * scale:.3g} {unit}"

    @property
    def memory(self) -> str:
        return f"{self.megabytes:.0f} MB" if self.megabytes else ""


def _peak_megabytes(is_external: bool) -> float:
    if (
        not is_external and (status := Path("/proc/self/status")).exists()
    ):  # unlike ru_maxrss, this leaves out the parent's
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) / 1024
    who = resource.RUSAGE_CHILDREN if is_external else resource.RUSAGE_SELF
    return resource.getrusage(who).ru_maxrss / 1024 ** (1 + (sys.platform == "darwin"))


def _child(set_up: SetUp, pipe: Connection) -> None:
    os.environ["SYMQUEUE_PROGRESS"] = "0"
    work, times = set_up(), []
    pipe.send("ready")
    while not times or (work.repeats and (len(times) < 3 or sum(times) < 1)):
        outcome, start = None, time.perf_counter()
        outcome = work.run()
        times.append(time.perf_counter() - start)
    pipe.send((min(times) / work.points, _peak_megabytes(work.is_external)))
    pipe.send(work.answer(outcome))


def _once(set_up: SetUp) -> Timing:
    context = multiprocessing.get_context("spawn")
    mine, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(set_up, theirs))
    process.start()
    theirs.close()
    try:
        mine.recv()
        if not mine.poll(CAP_SECONDS):
            return Timing(CAP_SECONDS, is_capped=True)
        seconds, megabytes = mine.recv()
        return Timing(seconds, megabytes, mine.recv())
    except EOFError:
        raise SystemExit(f"{set_up} failed") from None
    finally:
        process.kill()
        process.join()


def timed(*set_ups: SetUp) -> list[Timing]:
    """The best of three turns for each, taken in rotation so that a slow spell hits all alike.

    Work of more than 10 s gets one turn.
    """
    best = list(map(_once, set_ups))
    for _ in range(2):
        for k, set_up in enumerate(set_ups):
            if best[k].seconds < 10:
                best[k] = min(best[k], _once(set_up), key=lambda timing: timing.seconds)
    return best


def symqueue() -> Any:
    """The package, with all its imports done."""
    import sympy

    import symqueue

    for name in symqueue.__all__:
        getattr(symqueue, name)
    sympy.Symbol("x") + 1  # SymPy finishes its own imports at its first sum
    return symqueue
