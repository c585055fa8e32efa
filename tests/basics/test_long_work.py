"""Executors, progress, and Ctrl-C."""

import multiprocessing
import signal
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import symqueue as sq
from symqueue.auditing.source.paper import read_paper
from symqueue.basics.progress import working

QUEUE = sq.M_G_1(1, "exponential(2)")


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        from distributed import Client, LocalCluster

        options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
        with LocalCluster(**options) as cluster, Client(cluster) as client:
            with pytest.raises(sq.InputError, match="get_executor"):
                sq.simulate(QUEUE, executor=client)
            yield client.get_executor()
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        with ThreadPoolExecutor(3) as pool:
            yield pool


def test_sweeps_and_replications_on_an_executor(executor):
    # Three equal states are M/M/1/4, but each point takes the slow route through the level solver.
    loads = np.array([[0.25, 0.5, -1], [2, 3, 0.75]])
    row = sq.M_MMPP_1("x", [1] * 3, sq.Chain.cyclic(3, 0.5), capacity=4).state_probabilities(4)
    with pytest.warns(sq.SymqueueWarning, match="1 of 6 points"):
        found = row.lambdify(executor=executor)(loads)
    expected = np.where(loads > 0, (1 - loads) * loads**4 / (1 - loads**5), np.nan)
    assert found.shape == (2, 3, 3) and found.sum(axis=2) == pytest.approx(expected, nan_ok=True)

    rates = np.linspace(0.1, 1.9, 1001)
    number = sq.M_G_1("x", "exponential(2)").mean_number()
    assert sq.plot(number, x=rates, executor=executor).lines[0].get_ydata() == pytest.approx(
        rates / (2 - rates)
    )

    runs = {"customers": 6000, "replications": 4, "seed": 3}
    assert sq.simulate(QUEUE, "mean_wait", executor=executor, **runs) == sq.simulate(
        QUEUE, "mean_wait", **runs
    )

    with pytest.raises(sq.LimitError, match="limit"):
        sq.M_MMPP_1(1, [2], [[1]], 5).wait_cdf().lambdify(executor=executor)([1, 1e12])


def test_replications_are_independent_and_narrow_the_interval():
    one, many = (
        sq.simulate(QUEUE, "mean_wait", customers=9000, replications=k)["mean_wait"] for k in (1, 16)
    )
    assert many.estimate != one.estimate and abs(many.estimate - 0.5) < many.half_width
    assert 2.5 < one.half_width / many.half_width < 7


class Interrupted(Executor):
    """Never starts a task, and is hit by Ctrl-C at the fifth."""

    def __init__(self):
        self.futures = []

    def submit(self, *_):
        if len(self.futures) == 4:
            raise KeyboardInterrupt
        self.futures.append(Future())
        return self.futures[-1]


def test_ctrl_c_cancels_the_waiting_tasks():
    with pytest.raises(KeyboardInterrupt):
        sq.simulate(QUEUE, replications=9, executor=(executor := Interrupted()))
    assert [future.cancelled() for future in executor.futures] == [True] * 4


class Inline(Executor):
    """Runs each task with the caller's context, as a forked worker does."""

    def submit(self, function, *arguments):
        (future := Future()).set_result(function(*arguments))
        return future


def test_workers_show_no_progress_of_their_own(monkeypatch, capsys):
    monkeypatch.setenv("SYMQUEUE_PROGRESS", "1")
    monkeypatch.setattr("symqueue.basics.progress._QUIET_SECONDS", 0)
    sq.simulate(QUEUE, "mean_wait", customers=3000, replications=2, executor=Inline())
    lines = [line for line in capsys.readouterr().err.splitlines() if line.startswith("simulating")]
    assert [line.split()[1] for line in lines] == ["100%", "done"]


def test_what_is_no_executor_is_refused():
    with pytest.raises(sq.InputError, match="concurrent.futures"):
        QUEUE.mean_wait().lambdify(executor=4)
    with pytest.raises(sq.InputError, match="numpy"):
        QUEUE.mean_wait().lambdify("mpmath", executor=Interrupted())


LONG_WORK = {
    "simulating": lambda: sq.simulate(QUEUE, customers=3000),
    "sweeping": lambda: sq.M_G_1("x", "exponential(2)").mean_wait().lambdify()([0.5, 1]),
    "evaluating": lambda: sq.M_G_1(0.5, "deterministic(1)").wait_cdf(2).evalf(),
    "checking": lambda: sq.check_claims({"claims": ["x + x = 2x"]}),
    "writing": lambda: sq.document(QUEUE, QUEUE.mean_wait()),
}


@pytest.mark.parametrize("label", LONG_WORK)
def test_progress_is_shown_once_work_is_long(label, monkeypatch, capsys):
    monkeypatch.delenv("SYMQUEUE_PROGRESS", raising=False)
    for seconds, setting, is_shown in ((1e9, "1", False), (0, "1", True), (0, "0", False)):
        monkeypatch.setattr("symqueue.basics.progress._QUIET_SECONDS", seconds)
        monkeypatch.setenv("SYMQUEUE_PROGRESS", setting)
        LONG_WORK[label]()
        output = capsys.readouterr()
        assert (f"{label}: done in" in output.err) == is_shown and not output.out


@pytest.mark.parametrize("paper", ["examples/paper/setup.tex", "docs/notes/m_g_1_retrials.pdf"])
def test_reading_a_paper_shows_progress(paper, repository, monkeypatch, capsys):
    monkeypatch.setenv("SYMQUEUE_PROGRESS", "1")
    monkeypatch.setattr("symqueue.basics.progress._QUIET_SECONDS", 0)
    with working("reading"):
        read_paper(repository / paper)
    assert "reading: so far" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_the_command_stops_cleanly(repository, monkeypatch):
    monkeypatch.delenv("SYMQUEUE_PROGRESS", raising=False)
    words = ["solve", repository / "examples" / "breakdowns.toml", "--simulate", "--customers", "1e10"]
    with subprocess.Popen(
        [sys.executable, "-m", "symqueue", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        (guard := threading.Timer(90, process.kill)).start()
        while "simulating" not in (line := process.stderr.readline()):
            assert line
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate()
        guard.cancel()
    assert (process.returncode, output) == (130, "")
    assert errors.endswith("symqueue: interrupted\n") and "Traceback" not in errors
