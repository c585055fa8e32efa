"""What a stretch of a run has seen. Stretches are short, so memory does not grow with the run."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field


@dataclass
class Record:
    """`time_in` is by (customers by class, customers in service by class, phase)."""

    time_in: dict[tuple[tuple[int, ...], tuple[float, ...], int], float] = field(
        default_factory=lambda: defaultdict(float)
    )
    found: Counter[int] = field(default_factory=Counter)  # by the number that an arrival finds
    admitted: Counter[int] = field(default_factory=Counter)  # by class
    waits: list[float] = field(default_factory=list)
    sojourns: list[float] = field(default_factory=list)
    workloads: list[tuple[float, float]] = field(default_factory=list)  # a workload, and how long it drains
    busy_periods: list[float] = field(default_factory=list)
    served: list[int] = field(default_factory=list)
