"""A check among timers, threads, forks, Ctrl-C and narrow consoles."""

import contextlib
import gc
import io
import itertools
import multiprocessing
import signal
import threading
import time

import pytest
import z3

import symqueue as sq
from symqueue.arithmetic.balls import precision
from symqueue.checking.clock import Clock, OutOfTime

needs_timer = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="the platform has no timer")


def spin_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline


@contextlib.contextmanager
def precision_held_by_another_thread():
    is_held, may_end = threading.Event(), threading.Event()

    def hold():
        with precision(80):
            is_held.set()
            may_end.wait(60)

    thread = threading.Thread(target=hold)
    thread.start()
    is_held.wait()
    try:
        yield
    finally:
        may_end.set()
        thread.join()


@pytest.mark.parametrize("ticks", [2, 40, 120])
def test_a_search_that_is_cut_short_is_undecided(ticks, monkeypatch):
    count = itertools.count()

    def tick(_):
        if next(count) >= ticks:
            raise OutOfTime

    monkeypatch.setattr(Clock, "tick", tick)
    verdict = sq.check(r"e^x + e^y > xy - x^2 - y^2 + \sin(xy)", time_limit=120)
    assert verdict.verdict == "undecided" and "time limit" in verdict.argument[0]


@needs_timer
@pytest.mark.filterwarnings("error")
def test_the_alarm_outlasts_a_collector_callback_and_a_handler_that_drops_it():
    clock = Clock(0.3)

    def callback(*_):
        spin_until(lambda: clock.remaining < -0.05)

    with pytest.raises(OutOfTime), clock.enforced():
        gc.callbacks.append(callback)
        try:
            with contextlib.suppress(OutOfTime):
                gc.collect(0)
                spin_until(lambda: False)
        finally:
            gc.callbacks.remove(callback)
        spin_until(lambda: False)


@needs_timer
def test_a_repeating_timer_rings_during_a_check_and_after_it():
    rings = []
    before = signal.signal(signal.SIGALRM, lambda *_: rings.append(1))
    timer = signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    try:
        with Clock(60).enforced(), Clock(50).enforced():
            spin_until(lambda: len(rings) >= 3)
        signal.setitimer(signal.ITIMER_REAL, 500, 700)
        assert sq.check("x^2 >= 0")
        delay, interval = signal.getitimer(signal.ITIMER_REAL)
        assert 400 < delay <= 500 and interval == 700
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, before)


def test_ctrl_c_while_z3_works_stops_the_check(monkeypatch):
    stopped = threading.Event()

    def work_until_stopped(_):
        time.sleep(0.2)
        signal.raise_signal(signal.SIGINT)
        stopped.wait(30)
        return z3.unknown

    monkeypatch.setattr(z3.Solver, "check", work_until_stopped)
    monkeypatch.setattr(z3.Context, "interrupt", lambda _: stopped.set())
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sq.check("x^4*y^2 + x^2*y^4 + 1 >= 3*x^2*y^2", time_limit=120)
    finally:
        signal.signal(signal.SIGINT, before)
    assert stopped.is_set()


@needs_timer
def test_waiting_for_another_thread_is_not_a_contradiction():
    with precision_held_by_another_thread():
        verdict = sq.check("x^2 > x", assume="x > 1", time_limit=0.4)
    assert verdict.verdict == "undecided" and "time limit" in verdict.argument[0]


def is_proved():
    raise SystemExit(0 if sq.check("x^2 > x", assume="x > 1", time_limit=20) else 1)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="the platform cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_does_not_wait_for_a_thread_of_its_parent():
    with precision_held_by_another_thread():
        worker = multiprocessing.get_context("fork").Process(target=is_proved)
        worker.start()
        worker.join()
    assert worker.exitcode == 0


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_printing_where_there_are_no_greek_letters(encoding):
    verdict = sq.check(r"mean_wait \le \bar\lambda", sq.M_G_1("lambda", "exponential(mu)"))
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)) as stream:
        print(verdict, repr(verdict), verdict.counterexample)
    assert "mean_wait <= lambda_bar" in stream.buffer.getvalue().decode(encoding)


@needs_timer
def test_a_step_that_never_ticks_shows_progress(monkeypatch):
    pulses = []
    monkeypatch.setattr("symqueue.checking.clock._PULSE_SECONDS", 0.01)
    monkeypatch.setattr("symqueue.checking.clock.pulse", lambda: pulses.append(None))
    with Clock(60).enforced():
        spin_until(lambda: len(pulses) > 3)
