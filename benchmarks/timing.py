"""The CPU time of one piece of work, in a process of its own."""

import gc
import multiprocessing
import os
import re
import resource
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

CAP_SECONDS = 30
_TURNS, _LONG_SECONDS, _REPEAT_SECONDS = 2, 1, 0.5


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
    runs: int = 1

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


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    # While a timer runs, Linux counts a whole process's time only in ticks. BLAS is held to this thread.
    return time.thread_time() + children.ru_utime + children.ru_stime


def _child(set_up: SetUp, pipe: Connection) -> None:
    work, times = set_up(), []
    gc.collect()  # else the imports leave a full collection due, which falls on some rows only
    signal.setitimer(signal.ITIMER_PROF, CAP_SECONDS)  # its signal ends the process
    while not times or (work.repeats and sum(times) < _REPEAT_SECONDS):
        outcome, start = None, _cpu_seconds()
        outcome = work.run()
        times.append(_cpu_seconds() - start)
    signal.setitimer(signal.ITIMER_PROF, 0)
    pipe.send(
        (min(times) / work.points, _peak_megabytes(work.is_external), work.answer(outcome), False, len(times))
    )


def _once(set_up: SetUp) -> Timing:
    os.environ.update(SYMQUEUE_PROGRESS="0", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    context = multiprocessing.get_context("spawn")
    mine, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(set_up, theirs))
    process.start()
    theirs.close()
    try:
        return Timing(*mine.recv())
    except EOFError:
        process.join()
        if process.exitcode == -signal.SIGPROF:
            return Timing(CAP_SECONDS, is_capped=True)
        raise SystemExit(f"{set_up} failed") from None
    finally:
        process.kill()
        process.join()


def timed(*set_ups: SetUp, turns: int = _TURNS) -> list[Timing]:
    """The best turn of each, taken in rotation so that a slow spell hits all alike.

    Work that is long, or that has been repeated in its process, gets one turn.
    """
    best = list(map(_once, set_ups))
    for _ in range(turns - 1):
        for k, set_up in enumerate(set_ups):
            if best[k].seconds < _LONG_SECONDS and best[k].runs == 1:
                best[k] = min(best[k], _once(set_up), key=lambda timing: timing.seconds)
    return best


def in_checkout(path: str, set_up: SetUp) -> Work:
    """The same work with the symqueue of another folder."""
    sys.path.insert(0, path)
    os.environ["PYTHONPATH"] = path
    assert "symqueue" not in sys.modules
    return set_up()


def symqueue() -> Any:
    """The package, with all its imports done."""
    import sympy

    import symqueue

    for name in symqueue.__all__:
        getattr(symqueue, name)
    sympy.Symbol("x") + 1  # SymPy finishes its own imports at its first sum
    return symqueue
