"""The time limit of a check."""

import gc
import inspect
import math
import signal
import threading
import time
from types import FrameType

from symqueue.basics.progress import pulse

_RETRY_SECONDS = 0.02
_SOON = 1e-4
_PULSE_SECONDS = 0.5  # so that one long step still shows progress


class OutOfTime(BaseException):
    """Not an `Exception`, so that no library's handler swallows it."""


class Clock:
    def __init__(self, seconds: float) -> None:
        self.seconds, self._end = seconds, time.monotonic() + seconds

    @property
    def remaining(self) -> float:
        return self._end - time.monotonic()

    def tick(self) -> None:
        pulse()
        if self.remaining <= 0:
            raise OutOfTime

    def share(self, fraction: float, most: float = 1e9) -> "Clock":
        return Clock(min(most, fraction * self.remaining))

    def enforced(self) -> "Alarm":
        """Also interrupt code that never calls `tick`, where the platform has a timer that is ours to use."""
        return Alarm(self)


class Alarm:
    """Raises `OutOfTime` in a ``with`` block until the block is left.

    A process has one timer, so one that was running is kept going: its handler is called when it is due.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock, self._is_set = clock, False

    def __enter__(self) -> None:
        self._clock.tick()
        if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
            return
        self._outer = signal.getsignal(signal.SIGALRM)
        if self._outer is None or (signal.getitimer(signal.ITIMER_REAL)[0] and not callable(self._outer)):
            return  # that alarm is not Python's to deliver
        here = inspect.currentframe()
        self._owner = here.f_back if here else None
        delay, self._interval = signal.setitimer(signal.ITIMER_REAL, 0)
        self._outer_due = time.monotonic() + delay if delay else math.inf
        self._is_set = True
        signal.signal(signal.SIGALRM, self._ring)
        self._wind()

    def __exit__(self, *_: object) -> None:
        if self._is_set:
            self._is_set, self._owner = False, None
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, self._outer)
            if self._outer_due < math.inf:
                delay = max(self._outer_due - time.monotonic(), _SOON)
                signal.setitimer(signal.ITIMER_REAL, delay, self._interval)

    def _wind(self) -> None:
        """Once the time is up it rings again and again, since Python drops an exception in some places."""
        own = min(remaining, _PULSE_SECONDS) if (remaining := self._clock.remaining) > 0 else _RETRY_SECONDS
        signal.setitimer(signal.ITIMER_REAL, max(min(own, self._outer_due - time.monotonic()), _SOON))

    def _ring(self, number: int, frame: FrameType | None) -> None:
        if not self._is_set:
            return
        if self._is_delicate(frame):
            signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)
            return
        now = time.monotonic()
        if self._outer_due <= now and callable(self._outer):
            self._outer_due = math.inf
            try:
                signal.setitimer(signal.ITIMER_REAL, self._interval, self._interval)
                self._outer(number, frame)
            finally:  # the handler may have set its timer anew
                delay, self._interval = signal.setitimer(signal.ITIMER_REAL, 0)
                self._outer_due = time.monotonic() + delay if delay else math.inf
                self._wind()
        self._wind()
        self._clock.tick()

    def _is_delicate(self, frame: FrameType | None) -> bool:
        """Whether an exception here would be dropped, or cut into an import, z3, a pulse or an alarm."""
        ours = (Alarm.__enter__, Alarm.__exit__, pulse, *gc.callbacks)
        codes = [getattr(function, "__code__", None) for function in ours]
        while frame is not None and frame is not self._owner:
            code = frame.f_code
            is_foreign = code.co_filename.startswith("<frozen importlib") or code.co_filename.endswith(
                "z3.py"
            )
            if code in codes or code.co_name == "__del__" or is_foreign:
                return True
            frame = frame.f_back
        return False
