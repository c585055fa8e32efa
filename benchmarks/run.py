"""Prints the tables of docs/benchmarks.md. Words on the command line pick rows by name.

The exit status is 1 if two answers disagree. A missed target is marked in its row.
"""

import math
import sys
from decimal import Decimal, localcontext
from functools import partial
from typing import Any

import numpy as np
import peers
import queues
from budgets import BUDGETS
from growth import GROWTHS
from races import near_saturation, races
from timing import SetUp, Timing, timed


def agreed_digits(found: Any, expected: Any) -> int:
    """The fewest digits to which two answers agree; an answer is a number, its text, or a list of numbers."""
    with localcontext(prec=120):
        pairs = zip(np.ravel(found).tolist(), np.ravel(expected).tolist(), strict=True)
        errors = [abs(Decimal(a) / Decimal(b) - 1) for a, b in pairs]
        if any(error.is_nan() for error in errors):
            return 0
        most = len(Decimal(found).as_tuple().digits) if isinstance(found, str) else 16
        return max(0, min(most, math.floor(-(2 * max(errors) / 10).log10()) if any(errors) else most))


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def is_picked(name: str) -> bool:
    return all(word in name for word in sys.argv[1:])


def times(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,g}×" if ratio >= 0.1 else f"1/{float(f'{1 / ratio:.2g}'):,g}"


def run_races() -> bool:
    heading("Work", "symqueue", "Peers", "Speed-up", "Target", "Digits that agree")
    agree, slow = True, dict[SetUp, Timing]()
    for race in (race for race in races() if is_picked(race.name)):
        fresh = [set_up for set_up in race.rivals.values() if set_up not in slow]
        ours, *others = timed(race.ours, *fresh)
        known = slow | dict(zip(fresh, others, strict=True))
        slow = {set_up: timing for set_up, timing in known.items() if timing.seconds > 5}
        rivals = {name: known[set_up] for name, set_up in race.rivals.items()}
        answers = [t.answer for t in rivals.values() if not t.is_capped] + (
            [race.referee()] if race.referee else []
        )
        digits = 0 if ours.is_capped else min((agreed_digits(ours.answer, a) for a in answers), default=0)
        fastest = min(rivals.values(), key=lambda timing: timing.seconds)
        ratio, agree = fastest.seconds / ours.seconds, agree and digits >= race.digits
        row(
            race.name,
            f"{ours.time}, {ours.memory}",
            "; ".join(f"{name} {t.time}{f', {t.memory}' * bool(t.memory)}" for name, t in rivals.items()),
            "over " * fastest.is_capped + times(ratio),
            f"{race.target:,}×" + ", **missed**" * (ratio < race.target) if race.target else "none",
            f"{digits}" + ", **too few**" * (digits < race.digits),
        )
    return agree


def run_saturation() -> bool:
    heading("Mean number at load 1 − 10⁻¹²", "Correct digits")
    exact = peers.closed_form_mean_number(queues.NEARLY_SATURATING_RATE)
    found = {
        name: "refuses the queue as unstable"
        if isinstance(answer, ValueError)
        else agreed_digits(answer, exact)
        for name, answer in near_saturation()
    }
    for name, digits in found.items():
        row(name, digits)
    return next(iter(found.values())) == 50


def run_budgets() -> None:
    heading("Work", "Time", "Target", "Peak memory")
    for name, (set_up, target) in BUDGETS.items():
        if is_picked(name):
            (timing,) = timed(set_up)
            row(name, timing.time, f"{target} s" + ", **missed**" * (timing.seconds > target), timing.memory)


def run_growths() -> None:
    heading("What grows", "Size", "Time", "Growth", "The algorithm's growth", "Peak memory")
    for growth in (growth for growth in GROWTHS if is_picked(growth.name)):
        small, large = timed(*(partial(growth.set_up, growth.usual * k) for k in (1, 10)))
        row(
            growth.name,
            f"{growth.usual:,} to {10 * growth.usual:,}",
            f"{small.time} to {large.time}",
            "over " * large.is_capped + times(large.seconds / small.seconds),
            f"{growth.expected:,}× ({growth.reason})",
            f"{small.memory} to {large.memory}",
        )


def main() -> int:
    agree = run_races()
    agree &= run_saturation() if is_picked("Mean number at load 1") else True
    run_budgets()
    run_growths()
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
