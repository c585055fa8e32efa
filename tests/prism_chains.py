"""Chains of the PRISM benchmark suite, stated as events, with results that QComp's benchmark set lists.

The time-bounded results are Storm's, to ten digits. The others are exact. Run this file to compare them all.
"""

import time

import symqueue as sq


def queue(state, moves, **keys):
    """A move is a name, a guard, and its outcomes with their rates or probabilities."""
    weight = "probability" if keys.get("time") else "rate"
    events = [
        {"name": name if len(outcomes) == 1 else f"{name} {k}", "when": when, "then": then, weight: rate}
        for name, when, outcomes in moves
        for k, (then, rate) in enumerate(outcomes.items())
    ]
    return sq.Queue(state, events, **keys)


def tandem(room, build=queue):
    """A station with two phases of service, which is blocked while a second station is full."""
    moves = [
        ("arrival", f"a < {room}", {"a += 1": 4 * room}),
        ("quick", f"a > 0 and phase == 1 and b < {room}", {"a -= 1, b += 1": "1.8"}),
        ("delay", "a > 0 and phase == 1", {"phase = 2": "0.2"}),
        ("slow", f"a > 0 and phase == 2 and b < {room}", {"a -= 1, b += 1, phase = 1": 2}),
        ("departure", "b > 0", {"b -= 1": 4}),
    ]
    return build({"a": f"0..{room}", "phase": "1..2", "b": f"0..{room}"}, moves)


def polling(size, build=queue):
    """One server visits stations with one place each, in turn."""
    moves = []
    for i in range(1, size + 1):
        here, onward = f"place == {i} and busy ==", f"place = {i % size + 1}"
        moves += [
            (f"skip{i}", f"{here} 0 and x{i} == 0", {onward: 200}),
            (f"begin{i}", f"{here} 0 and x{i} == 1", {"busy = 1": 200}),
            (f"serve{i}", f"{here} 1", {f"{onward}, busy = 0, x{i} = 0": 1}),
            (f"arrive{i}", f"x{i} == 0", {f"x{i} = 1": f"1/{size}"}),
        ]
    return build({"place": f"1..{size}", "busy": "0..1"} | {f"x{i + 1}": "0..1" for i in range(size)}, moves)


def cluster(size, build=queue):
    """Two groups of workstations, two switches and a backbone, which share one repairer."""
    parts = {"L": (size, 500, 2), "R": (size, 500, 2), "B": (1, 5000, "1/8")}
    parts |= dict.fromkeys("UV", (1, 4000, "1/4"))
    moves = []
    for i, (x, (most, life, repair)) in enumerate(parts.items(), 1):
        moves += [
            (f"fail{x}", f"{x} > 0", {f"{x} -= 1": f"{x}/{life}"}),
            (f"inspect{x}", f"job == 0 and {x} < {most}", {f"job = {i}": 10}),
            (f"repair{x}", f"job == {i}", {f"job = 0, {x} += 1": repair}),
        ]
    start = {x: most for x, (most, _, _) in parts.items()}
    return build({x: f"0..{most}" for x, most in start.items()} | {"job": "0..5"}, moves, start=start)


def kanban(cards, build=queue):
    """Four cells with so many cards each. A part is worked on (x), reworked (y) or done (z)."""

    def enters(i):
        return f"w{i} += 1, x{i} += 1"

    def leaves(i):
        return f"w{i} -= 1, z{i} -= 1"

    fork, join = f"{leaves(1)}, {enters(2)}, {enters(3)}", f"{leaves(2)}, {leaves(3)}, {enters(4)}"
    moves = [
        ("in", f"w1 < {cards}", {enters(1): 1}),
        ("fork", f"z1 > 0 and w2 < {cards} and w3 < {cards}", {fork: "0.4"}),
        ("join", f"z2 > 0 and z3 > 0 and w4 < {cards}", {join: "0.5"}),
        ("out", "z4 > 0", {leaves(4): "0.9"}),
    ]
    for i, speed in enumerate(("1.2", "1.4", "1.3", "1.1"), 1):
        work = {f"x{i} -= 1, y{i} += 1": f"0.3*{speed}", f"x{i} -= 1, z{i} += 1": f"0.7*{speed}"}
        moves += [
            (f"work{i}", f"x{i} > 0", work),
            (f"back{i}", f"y{i} > 0", {f"y{i} -= 1, x{i} += 1": "0.3"}),
        ]
    return build({f"{v}{i}": f"0..{cards}" for i in range(1, 5) for v in "wxyz"}, moves)


def too_few(least):
    return f"not (L*U >= {least} or R*V >= {least} or (L + R)*U*V*B >= {least})"


def retransmission(chunks, retries):
    """A frame is lost with the probability 0.02, and its acknowledgement with 0.01."""
    outcomes = {"sent += 1, tries = 0": "0.98*0.99", "tries += 1": "1 - 0.98*0.99"}
    moves = [("frame", f"sent < {chunks} and tries <= {retries}", outcomes)]
    return queue({"sent": f"0..{chunks}", "tries": f"0..{retries + 1}"}, moves, time="discrete")


def crowds(runs, size):
    """A message is passed on at random. A corrupt member notes from whom it came."""
    ends = "done += 1, holder = 0"
    onward = {f"holder = {k}": f"0.909*0.8*{share}/{size}" for k, share in enumerate((1, size - 1))}
    outcomes = {f"{ends}, seen += 1 - holder": "0.091", ends: "0.909*0.2", **onward}
    state = {"done": f"0..{runs}", "seen": f"0..{runs}", "holder": "0..1"}
    return queue(state, [("hop", f"done < {runs}", outcomes)], time="discrete")


def herman(size):
    """Each token on a ring stays or moves on, and two that meet vanish. These are the gaps of three."""
    outcomes = {f"x += {d}, y += {e}": "1/8" for d in (-1, 0, 1) for e in (-1, 0, 1) if abs(d + e) < 2}
    outcomes["x += 0, y += 0"] = "1/4"
    moves = [("step", f"x*y*({size} - x - y) > 0", outcomes)]
    start = {"x": size // 3, "y": (size + 1) // 3}
    return queue(dict.fromkeys("xy", f"0..{size}"), moves, time="discrete", start=start)


def multiplexing(size, stages):
    """A bundle of wires passes through rows of faulty NAND gates, which pair its wires at random."""
    first, later = f"row == 0 and gate < {size}", f"row > 0 and gate < {size}"
    share = f"y/max(1, {size} - gate)"
    moves = [
        (
            "input",
            first,
            {"gate += 1, z += 1": "0.19*0.98 + 0.81*0.02", "gate += 1": "0.19*0.02 + 0.81*0.98"},
        ),
        (
            "next row",
            f"gate == {size} and row < {2 * stages}",
            {"row += 1, gate = 0, x = z, y = z, z = 0": 1},
        ),
    ]
    for name, chance, drawn in (("on", share, ", y -= 1"), ("off", f"(1 - {share})", "")):
        high = "(0.98 - 0.96*min(x, 1))" if drawn else "0.98"
        then = f"gate += 1, x = max(x - 1, 0){drawn}"
        moves.append((name, later, {f"{then}, z += 1": f"{chance}*{high}", then: f"{chance}*(1 - {high})"}))
    return queue(
        {"row": f"0..{2 * stages}"} | dict.fromkeys(("gate", *"xyz"), f"0..{size}"), moves, time="discrete"
    )


REPAIRS = " + ".join(f"count[repair{x}]" for x in "LRBUV")
FIRST_SERVED = "P[place == 1 at first busy == 1 and place <= 2]"

# name: the chain, its arguments, the query and the published result
SMALL = {
    "tandem, customers_T": (tandem, [5], "E[a + b at time 0.2]", "3.576667592"),
    "tandem, first_queue": (tandem, [5], "P[time <= 0.2 at first a == 5]", "0.3352605619"),
    "tandem, network": (tandem, [5], "P[time <= 1000 at first a + b == 10 and phase == 2]", "0.8437906963"),
    "polling, served": (polling, [3], "E[count[serve1] at time 16]", "3.276710645"),
    "cluster, operational": (cluster, [2], "E[25*(L + R) at time 20]", "99.87643558"),
    "cluster, qos2": (cluster, [2], f"P[{too_few(1)} at time 20]", "2.201599927e-06"),
    "polling, s1_before_s2": (polling, [5], FIRST_SERVED, "0.5357405856065404"),
    "brp, p1": (retransmission, [16, 2], "P[tries == 3 at first tries == 3]", "0.0004233334437734179"),
    "brp, p2": (retransmission, [16, 2], "P[sent == 15 at first tries == 3]", "2.6453089120221642e-05"),
    "crowds, positive": (crowds, [5, 5], "P[seen == 2 at first seen == 2]", "0.14580523773601864"),
    "herman, steps": (herman, [7], "E[time at first x*y*(7 - x - y) == 0]", "6.857142857142857"),
}
LARGE = {
    "tandem, customers_T": (tandem, [255], "E[a + b at time 0.2]", "203.8965572"),
    "tandem, first_queue": (tandem, [255], "P[time <= 0.2 at first a == 255]", "0.0002961150069"),
    "polling, served": (polling, [12], "E[count[serve1] at time 16]", "0.9394469361"),
    "cluster, qos1": (cluster, [2], f"P[time <= 2000 at first {too_few(1)}]", "0.001158395575"),
    "cluster, repairs": (cluster, [2], f"E[{REPAIRS} at time 2000]", "17.36977828"),
    "cluster, qos2": (cluster, [16], f"P[{too_few(12)} at time 20]", "1.991721308e-06"),
    "polling, s1_before_s2": (polling, [9], FIRST_SERVED, "0.5409174089353829"),
    "nand, reliable": (
        multiplexing,
        [20, 1],
        "P[z < 2 at first row == 2 and gate == 20]",
        "0.28641904638485044",
    ),
}

if __name__ == "__main__":
    for name, (build, arguments, query, published) in (*SMALL.items(), *LARGE.items()):
        start, found = time.process_time(), build(*arguments).ask(query).evalf(10)
        print(
            f"| {name} {arguments} | {published} | {found} | {time.process_time() - start:.2g} s |",
            flush=True,
        )
