"""Times the work that users wait for. Run `make benchmark`; words on the command line pick rows by name.

Each row runs in a fresh process, three times, and reports the best time and the peak memory.
Importing the package is not timed.
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable

from cases import CAP_SECONDS, CASES


def _child(name: str, results: multiprocessing.Queue) -> None:
    work: Callable[[], object] = CASES[name][0]()
    start = time.perf_counter()
    work()
    seconds = time.perf_counter() - start
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    results.put((seconds, kilobytes / 1024))


def _once(name: str) -> tuple[float, float] | None:
    context = multiprocessing.get_context("spawn")
    results = context.Queue()
    process = context.Process(target=_child, args=(name, results))
    process.start()
    process.join(CAP_SECONDS)
    if process.is_alive():
        process.kill()
        return None
    if process.exitcode:
        raise SystemExit(f"{name} failed")
    return results.get()


def main() -> None:
    print("| Work | Time | Target | Peak memory |\n|---|---|---|---|")
    for name, (_, target) in CASES.items():
        if all(word in name for word in sys.argv[1:]):
            if (first := _once(name)) is None:
                print(f"| {name} | stopped after {CAP_SECONDS} s | {target} | |", flush=True)
                continue
            seconds, megabytes = min([first, *filter(None, (_once(name) for _ in range(2)))])
            print(f"| {name} | {seconds:.3f} s | {target} | {megabytes:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
