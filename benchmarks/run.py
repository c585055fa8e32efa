"""Prints the tables of docs/benchmarks.md.

The exit status is 1 if two answers disagree. A missed target is marked in its row.
"""

import argparse
import math
import statistics
import sys
from collections.abc import Callable, Iterable
from decimal import Decimal, localcontext
from functools import partial
from typing import Any

import chains
import events
import numpy as np
import peers
import queues
import races
from budgets import BUDGETS, MEASURES, command_races
from growth import GROWTHS
from timing import SetUp, Timing, in_checkout, timed

_RACES = {
    "command": command_races,
    "chains": chains.chain_races,
    "fractions": events.fraction_races,
    "proven": races.proven_races,
    "doubles": lambda: (*races.double_races(), *events.tandem_races()),
    "events": events.event_races,
    "formulas": races.formula_races,
    "digits": races.digit_races,
}
_USUAL = ("command", "chains", "fractions", "proven", "doubles", "classical")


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


def is_picked(name: str, words: list[str]) -> bool:
    return all(word in name for word in words)


def times(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,g}×" if ratio >= 0.75 else f"1/{float(f'{1 / ratio:.2g}'):,g}"


def run_races(listed: Callable[[], Iterable[races.Race]], words: list[str]) -> bool:
    heading("Work", "symqueue", "Peers", "Speed-up", "Target", "Digits that agree")
    agree, known, shares = True, dict[SetUp, Timing](), []
    for race in (race for race in listed() if is_picked(race.name, words)):
        fresh = [set_up for set_up in race.rivals.values() if set_up not in known]
        ours, *others = timed(race.ours, *fresh)
        known |= zip(fresh, others, strict=True)
        rivals = {name: known[set_up] for name, set_up in race.rivals.items()}
        answers = [t.answer for t in rivals.values() if t.answer is not None] + (
            [race.referee()] if race.referee else []
        )
        digits = 0 if ours.is_capped else min((agreed_digits(ours.answer, a) for a in answers), default=0)
        fastest = min(rivals.values(), key=lambda timing: timing.seconds)
        ratio, agree = fastest.seconds / ours.seconds, agree and digits >= race.digits
        shares.append(1 / ratio)
        row(
            race.name,
            f"{ours.time}, {ours.memory}",
            "; ".join(f"{name} {t.time}{f', {t.memory}' * bool(t.memory)}" for name, t in rivals.items()),
            "over " * fastest.is_capped + times(ratio),
            times(race.target) + ", **missed**" * (ratio < race.target) if race.target else "none",
            f"{digits if race.digits else 'none'}" + ", **too few**" * (digits < race.digits),
        )
    if shares:
        least, mean, most = min(shares), statistics.geometric_mean(shares), max(shares)
        print(f"\nOur time over the peer's: {least:.2g} to {most:.2g}, and {mean:.2g} in the geometric mean.")
    return agree


def run_saturation(words: list[str]) -> bool:
    heading("Mean number at load 1 − 10⁻¹²", "Correct digits")
    exact = peers.closed_form_mean_number(queues.NEARLY_SATURATING_RATE)
    found = {
        name: "refuses the queue as unstable"
        if isinstance(answer, ValueError)
        else agreed_digits(answer, exact)
        for name, answer in races.near_saturation()
    }
    for name, digits in found.items():
        row(name, digits)
    return next(iter(found.values())) == 50


def run_budgets(words: list[str]) -> None:
    heading("Work", "Time", "Target", "Peak memory")
    for name, (set_up, target) in (BUDGETS | events.BUDGETS | chains.BUDGETS).items():
        if is_picked(name, words):
            (timing,) = timed(set_up)
            row(name, timing.time, f"{target} s" + ", **missed**" * (timing.seconds > target), timing.memory)


def run_growths(words: list[str]) -> None:
    heading("What grows", "Size", "Time", "Growth", "The algorithm's growth", "Peak memory")
    for growth in (growth for growth in GROWTHS if is_picked(growth.name, words)):
        small, large = timed(*(partial(growth.set_up, growth.usual * k) for k in (1, 10)))
        row(
            growth.name,
            f"{growth.usual:,} to {10 * growth.usual:,}",
            f"{small.time} to {large.time}",
            "over " * large.is_capped + times(large.seconds / small.seconds),
            f"{growth.expected:,}× ({growth.reason})",
            f"{small.memory} to {large.memory}",
        )


def _is_slow(deriving: Timing, seconds: float) -> bool:
    return seconds > max(1, 5 * deriving.seconds)


def run_classical(words: list[str]) -> None:
    heading("Queue", "Deriving", "Showing", "Replaying", "Peak memory")
    found = {}
    for name in (name for name in events.CLASSICAL if is_picked(name, words)):
        (found[name],) = timed(partial(events.classical, name), turns=1)
        later = (Timing(x).time + ", **missed**" * _is_slow(found[name], x) for x in found[name].answer or ())
        row(name, found[name].time, *later, found[name].memory)
    if found:
        seconds, memory = [t.seconds for t in found.values()], max(t.megabytes or 0 for t in found.values())
        heading(f"{len(found)} classical queues", "Measured", "Target")
        for what, value, target, unit in (
            ("Median time", statistics.median(seconds), 0.5, "s"),
            ("Longest time", max(seconds), 10, "s"),
            ("Peak memory", memory, 500, "MB"),
        ):
            row(what, f"{value:.3g} {unit}", f"{target} {unit}" + ", **missed**" * (value > target))


def run_against(checkout: str, words: list[str]) -> None:
    heading("Work", "This code", "The other", "Speed-up")
    ours = {race.name: race.ours for listed in _RACES.values() for race in listed()}
    for name, set_up in (ours | {name: item[0] for name, item in BUDGETS.items()} | MEASURES).items():
        if is_picked(name, words):
            try:
                new, old = timed(set_up, partial(in_checkout, checkout, set_up))
            except SystemExit:
                row(name, "", "fails", "")
            else:
                row(name, new.time, old.time, times(old.seconds / new.seconds))


def main() -> int:
    tables = {name: partial(run_races, listed) for name, listed in _RACES.items()} | {
        "classical": run_classical, "saturation": run_saturation,
        "budgets": run_budgets, "growth": run_growths,
    }  # fmt: skip
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables", nargs="*", help=f"any of {', '.join(tables)}; by default {', '.join(_USUAL)}"
    )
    parser.add_argument(
        "--rows", nargs="+", default=[], metavar="WORD", help="only rows with all these words"
    )
    parser.add_argument(
        "--against", metavar="FOLDER", help="compare our times with those of another checkout"
    )
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"there is no table {min(unknown)}")
    if options.against:
        run_against(options.against, options.rows)
        return 0
    return int(False in [tables[name](options.rows) for name in options.tables or _USUAL])


if __name__ == "__main__":
    sys.exit(main())
