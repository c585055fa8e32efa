"""Tasks in processes of their own, so that none can hang or crash an audit.

The processes are started as programs, not forked, so the same code serves every platform, a notebook, a
script with no main guard, and an executor's own workers. Pickles pass only between us and our children.
"""

import faulthandler
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

from symqueue.basics.errors import clip
from symqueue.basics.parallel import run_tasks

DIED = "its worker process died"
_MOST_BYTES = 4 * 2**30
_TASKS_FOR_A_WORKER = 8  # starting one costs about as much as these
_TASKS_IN_A_PARCEL = 100


class Task(NamedTuple):
    """After `seconds` the process is ended, whatever it is doing."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    seconds: float


class Failure(NamedTuple):
    """`is_fault` is false where the task only met a limit."""

    reason: str
    is_fault: bool = False


class Worker:
    """One process, which is replaced when it dies."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115

    def _started(self) -> subprocess.Popen[bytes]:
        # -P keeps the working folder, which holds a stranger's files, off the path.
        folders = [folder for folder in sys.path if folder not in ("", os.getcwd())]
        if (own := str(Path(__file__).parents[2])) not in folders:
            folders.insert(0, own)
        settings = {"PYTHONPATH": os.pathsep.join(folders), "SYMQUEUE_PROGRESS": "0", "PYTHONHASHSEED": "0"}
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env={**os.environ, **settings, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )

    def result(self, task: Task) -> Any:
        try:
            message = pickle.dumps(tuple(task))
        except RecursionError:
            return Failure("it is nested too deeply")
        if self._is_closed:
            return Failure("the audit was stopped")
        process = self._process = self._process or self._started()
        assert process.stdin and process.stdout
        start, written = time.monotonic(), self._errors.seek(0, os.SEEK_END)
        try:
            pickle.dump(message, process.stdin)
            process.stdin.flush()
            outcome, failure = pickle.load(process.stdout)
            return Failure(failure, is_fault=True) if failure else outcome
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._end()
            if self._is_closed or time.monotonic() - start >= task.seconds:
                return Failure("the time limit ran out")
            self._errors.seek(written)
            last_words = self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
            cause = clip(last_words, 300) or f"exit status {process.returncode}"
            return Failure(f"{DIED} ({cause})", is_fault=True)

    def _end(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError, ValueError), process:  # closes the pipes and waits
                pass

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed = True
        self._end()
        self._errors.close()


def _parcel_results(tasks: Sequence[Task]) -> list[Any]:
    with Worker() as worker:
        return [worker.result(task) for task in tasks]


def results_of(tasks: Sequence[Task], executor: Executor | None = None) -> list[Any]:
    """In order, with a `Failure` for each task that gave none. With no executor all the cores are used."""
    found: dict[int, Any] = {}
    if executor is not None:
        starts = range(0, len(tasks), _TASKS_IN_A_PARCEL)
        parcels = [(tasks[k : k + _TASKS_IN_A_PARCEL],) for k in starts]
        run_tasks(executor, "auditing", _parcel_results, parcels, found.__setitem__)
        return [result for k in range(len(parcels)) for result in found[k]]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = min(cores, 1 + len(tasks) // _TASKS_FOR_A_WORKER)
    idle: SimpleQueue[Worker] = SimpleQueue()

    def by_an_idle_worker(task: Task) -> Any:
        worker = idle.get()
        try:
            return worker.result(task)
        finally:
            idle.put(worker)

    # The workers end first, so that Ctrl-C does not wait for the threads that listen to them.
    with ThreadPoolExecutor(count) as threads, ExitStack() as workers:
        for _ in range(count):
            idle.put(workers.enter_context(Worker()))
        run_tasks(threads, "auditing", by_an_idle_worker, [(task,) for task in tasks], found.__setitem__)
    return [found[k] for k in range(len(tasks))]


def _serve() -> None:
    replies, sys.stdout = os.fdopen(os.dup(1), "wb"), sys.stderr
    os.dup2(2, 1)  # nothing that a library prints may enter the replies
    warnings.simplefilter("ignore")
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MOST_BYTES, _MOST_BYTES))
    while True:
        try:
            message = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            function, arguments, seconds = pickle.loads(message)
            faulthandler.dump_traceback_later(seconds, exit=True)  # needs no help from the interpreter
            reply = pickle.dumps((function(*arguments), ""))
        except Exception as error:
            reply = pickle.dumps((None, f"the work on it failed ({type(error).__name__}: {clip(error)})"))
        faulthandler.cancel_dump_traceback_later()
        replies.write(reply)
        replies.flush()


if __name__ == "__main__":
    _serve()
