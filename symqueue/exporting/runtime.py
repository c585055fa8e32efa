"""The numerical methods that exported code carries with it, written once for all its languages.

A ball is a list [value, bound on its error]. One that is not known has an infinite or NaN bound, so each
test is written to fail on NaN. `dialects.py` translates this file, so it keeps to the Python that it knows.
"""

from typing import Any

from mpmath import mp


def evaluate(formula: Any, arguments: list) -> list:
    """The results to 17 digits, at the first precision that gives them."""
    for bits in [128, 512, 2048]:
        try:
            with mp.workprec(bits):
                found = [settled(x, 1e-17) for x in formula(*[of(x) for x in arguments])]
                return [complex(x) if x.imag else float(x) for x in found]
        except ValueError as error:
            if "rounding" not in str(refusal := error):
                break
    raise refusal


def read(number: Any) -> Any:
    """0.1 stands for 1/10."""
    return mp.mpf(str(number))


def underflow() -> Any:
    return 0


def settled(x: list, tolerance: float) -> Any:
    value, bound = x
    if abs(mp.im(value)) <= bound:
        value = mp.re(value)
    if not (bound <= tolerance * abs(value) or abs(value) + bound < 1e-310) or not abs(value) < 1e308:
        raise ValueError("no accurate value here, through rounding, an overflow or a division by zero")
    return value


def rounded(value: Any, bound: Any) -> list:
    if mp.im(value) == 0:
        value = mp.re(value)
    return [value, bound + 2 * mp.eps * abs(value) + underflow()]


def unknown() -> list:
    return [read(0), mp.inf]


def is_short(x: list) -> bool:
    """An exact number of so few bits that sums and products need no rounding."""
    return x[1] == 0 and abs(x[0]) < 65536 and mp.floor(mp.re(x[0]) * 1024) == x[0] * 1024


def is_zero(x: list) -> bool:
    return x[0] == 0 and x[1] == 0


def is_whole(x: list) -> bool:
    return x[1] == 0 and mp.floor(mp.re(x[0])) == x[0]


def of(number: Any) -> list:
    x = [read(number), 0]
    if is_short(x) or (is_whole(x) and abs(x[0]) < 1e15):
        return x
    return rounded(x[0], 0)


def minus(x: list) -> list:
    return [-x[0], x[1]]


def size(x: list) -> list:
    return rounded(abs(x[0]), x[1])


def real(x: list) -> list:
    return [mp.re(x[0]), x[1]]


def add(terms: list) -> list:
    x = terms[0]
    for y in terms[1:]:
        total = [x[0] + y[0], x[1] + y[1]]
        if not ((is_short(x) and is_short(y)) or (is_whole(x) and is_whole(y) and abs(total[0]) < 1e15)):
            total = rounded(total[0], total[1])
        x = total
    return x


def mul(factors: list) -> list:
    x = factors[0]
    for y in factors[1:]:
        total = [x[0] * y[0], abs(x[0]) * y[1] + abs(y[0]) * x[1] + x[1] * y[1]]
        if not ((is_short(x) and is_short(y)) or is_zero(x) or is_zero(y)):
            total = rounded(total[0], total[1])
        x = total
    return x


def div(x: list, y: list) -> list:
    if not abs(y[0]) > y[1]:
        return unknown()
    return mul([x, rounded(1 / y[0], y[1] / abs(y[0]) / (abs(y[0]) - y[1]))])


def exp(x: list) -> list:
    top = max(mp.re(x[0]) + x[1], read(-1e8))
    if not (top < 1e8 and x[1] < mp.inf):
        return unknown()
    if x[1] > 1 or top == -1e8:
        return rounded(read(0), mp.exp(top))
    return rounded(mp.exp(x[0]), x[1] * mp.exp(top))


def log(x: list) -> list:
    value, bound = x
    if not abs(value) > bound or (mp.re(value) < 0 and 0 < abs(mp.im(value)) <= bound):
        return unknown()
    return rounded(mp.log(value + 0 * mp.j), bound / (abs(value) - bound))


def power(x: list, y: list) -> list:
    if not is_whole(y):
        if abs(x[0]) <= x[1] < 1 and mp.im(y[0]) == 0 and mp.re(y[0]) > y[1]:
            return [read(0), 2 * read(x[1]) ** (y[0] - y[1])]
        return exp(mul([y, log(x)]))
    if y[0] < 0:
        return power(div(of(1), x), minus(y))
    total = of(1)
    count = int(y[0])
    while count > 0:
        if count % 2 == 1:
            total = mul([total, x])
        count = count // 2
        x = mul([x, x])
    return total


def larger(x: list, y: list) -> list:
    if mp.re(x[0]) < mp.re(y[0]):
        return larger(y, x)
    if mp.re(x[0] - y[0]) > x[1] + y[1]:
        return x
    return [x[0], x[1] + y[1]]


def side(x: list, y: list) -> int:
    """The sign of x - y: 0 if they agree in nearly all their digits, and 2 if rounding hides it."""
    gap = x[0] - y[0]
    bound = x[1] + y[1]
    if abs(gap) > bound:
        return 1 - 2 * int(mp.re(gap) < 0)
    return 2 - 2 * int(bound < mp.eps**0.8 * (abs(x[0]) + abs(y[0])) or bound < 1e-310)


def holds(x: list, signs: list, y: list) -> bool:
    if side(x, y) == 2:
        raise ValueError("no accurate value here: rounding hides which case holds")
    return side(x, y) in signs


def require(x: list, signs: list, y: list, condition: str) -> None:
    if side(x, y) not in signs:
        if abs(x[0] - y[0]) > x[1] + y[1] or x[1] + y[1] == 0:
            raise ValueError(f"the formula needs {condition}")
        raise ValueError(f"the formula needs {condition}, by more than rounding can hide")


def choose(test: bool, value: Any, other: Any) -> list:
    if test:
        return value()
    return other()


def floor(x: list) -> list:
    nearest = [mp.floor(mp.re(x[0]) + 0.5), 0]
    if not x[1] < 0.25:
        return unknown()
    return [nearest[0] - int(holds(x, [-1], nearest)), 0]


def gamma(x: list) -> list:
    value = mp.re(x[0])
    if not (abs(mp.im(x[0])) <= x[1] and abs(value) + x[1] < 1e8 and value > -1000):
        return unknown()
    if value < 1:
        return div(gamma(add([x, of(1)])), x)
    slope = mp.log(value) + 1  # above that of log gamma
    return mul([rounded(mp.gamma(value), 0), exp([read(0), slope * (2 * x[1] + 2 * mp.eps * value)])])


def rising(x: list, count: list) -> list:
    if is_whole(count) and count[0] > 0 and (count[0] < 100 or mp.re(x[0]) <= 0):
        return mul([add([x, of(k)]) for k in range(int(count[0]))])
    if is_zero(count):
        return of(1)
    return div(gamma(add([x, count])), gamma(x))


def series(term: Any, first: list, last: list) -> list:
    count = add([floor(last), minus(floor(first)), of(1)])
    if not is_whole(count):
        return unknown()
    if count[0] < 0:
        return minus(series(term, add([last, of(1)]), add([first, of(-1)])))
    total = of(0)
    for k in range(int(count[0])):
        total = add([total, term(add([floor(first), of(k)]))])
    return total


def hyper(above: list, below: list, x: list) -> list:
    """The hypergeometric series, once Kummer's or Pfaff's transformation has made its argument positive."""
    if mp.re(x[0]) < 0 and len(below) == 1 and len(above) in [1, 2]:
        other = add([below[0], minus(above[0])])
        if len(above) == 1:
            return mul([exp(x), hyper([other], below, minus(x))])
        gap = add([of(1), minus(x)])
        return div(hyper([other, above[1]], below, div(minus(x), gap)), power(gap, above[1]))
    below.append(of(1))
    term = of(1)
    total = term
    for k in range(100000):
        ratio = abs(x[0]) + x[1]  # bounds all later ratios, so a geometric series bounds the rest
        for i in range(max(len(above), len(below))):
            if i < len(above):
                term = mul([term, add([above[i], of(k)])])
            if i < len(below):
                term = div(term, add([below[i], of(k)]))
            if i >= len(below) or not mp.re(below[i][0]) - below[i][1] + k > 0:
                ratio = mp.inf
            elif i < len(above):
                ratio *= max(1, (abs(above[i][0]) + above[i][1] + k) / (mp.re(below[i][0]) - below[i][1] + k))
            else:
                ratio /= mp.re(below[i][0]) - below[i][1] + k
        term = mul([term, x])
        total = add([total, term])
        last = abs(term[0]) + term[1]
        if last == 0 or not last < mp.inf:
            return total
        if k > 2000 and len(above) >= len(below) and (1 - abs(x[0])) * 100000 < mp.prec:
            break
        if ratio < 1 and last * ratio / (1 - ratio) <= total[1]:
            return [total[0], 2 * total[1]]
    return unknown()


def point(lower: list, upper: list, odds: list) -> list:
    """A point of an interval, near its lower end for small odds, and its derivative by log(odds)."""
    inverse = div(of(1), odds)
    if lower[0] == -mp.inf and upper[0] == mp.inf:
        return [add([odds, minus(inverse)]), add([odds, inverse])]
    if lower[0] == -mp.inf:
        return [add([upper, minus(inverse)]), inverse]
    if upper[0] == mp.inf:
        return [add([lower, odds]), odds]
    step = div(add([upper, minus(lower)]), add([of(1), inverse]))
    return [add([lower, step]), div(step, add([of(1), odds]))]


def integral(f: Any, lower: list, upper: list) -> list:
    """The tanh-sinh rule. Its error is an estimate: the change as the step is halved, and the last terms."""
    if is_zero(add([upper, minus(lower)])):
        return of(0)
    total = unknown()
    for level in range(3, 10 * int(mp.prec < 600)):
        before = total
        total = of(0)
        step = div(of(1), of(2**level))
        for way in [-1, 1]:
            edge = mp.inf
            for k in range(int(way < 0), 6 * 2**level):
                growth = exp(mul([of(way * k), step]))
                place = point(lower, upper, exp(add([growth, div(of(-1), growth)])))
                term = mul([f(place[0]), place[1], add([growth, div(of(1), growth)])])
                if edge < 1e-6 * abs(total[0]) and not term[1] < edge + total[1]:
                    break
                total = add([total, mul([term, step])])
                edge = abs(term[0])
            total = [total[0], total[1] + edge]
        change = abs(total[0] - before[0]) + before[1]
        if not total[1] < mp.inf or change <= 4 * total[1] + mp.eps**0.6 * abs(total[0]):
            return [total[0], total[1] + change]
    return unknown()


def sign_at(f: Any, x: Any) -> int:
    """0 unless the sign is certain."""
    y = f(rounded(x, 0))
    return int(mp.re(y[0]) > y[1]) - int(-mp.re(y[0]) > y[1])


def crossing(f: Any, lower: list, upper: list, density: int) -> list:
    """The one root that a grid shows, between two points where the signs are certain and differ."""
    brackets: list = []
    last = [0, 0]
    for k in range(-density, density + 1):
        reach = mp.sinh(read(8 * k) / density) / mp.sinh(read(8)) * 10 * mp.prec
        place = point(lower, upper, [mp.exp(reach), 0])
        here = [mp.re(place[0][0]), 0]
        if lower[0] + lower[1] < here[0] < upper[0] - upper[1]:
            here = [here[0], sign_at(f, here[0])]
        if here[1] * last[1] < 0:
            brackets.append([last[0], here[0], here[1]])
        if here[1] != 0:
            last = here
    roots = [narrowed(f, bracket) for bracket in brackets]
    return ranked([x for x in roots if x[1] < mp.inf], 0, 1)


def narrowed(f: Any, bracket: list) -> list:
    """Secant steps and bisection, until rounding hides the sign. A pole is no root."""
    low, high, top = bracket
    x = high
    y = f(rounded(x, 0))
    guess = low
    for k in range(8 * mp.prec):
        before = [x, mp.re(y[0])]
        x = guess
        if k % 6 == 5 or not low < x < high:
            x = (low + high) / 2
            if low > 0 or high < 0:
                x = abs(low) ** 0.5 * abs(high) ** 0.5 * x / abs(x)
        y = f(rounded(x, 0))
        if not (abs(mp.re(y[0])) > y[1] and low < x < high):
            break
        if mp.re(y[0]) * top > 0:
            high = x
        else:
            low = x
        if mp.re(y[0]) != before[1]:
            guess = x - (x - before[0]) * (mp.re(y[0]) / (mp.re(y[0]) - before[1]))
    gap = mp.eps * (abs(x) + mp.eps * (high - low)) + underflow()
    while gap < high - low and not (
        sign_at(f, max(x - gap, low)) == -top and sign_at(f, min(x + gap, high)) == top
    ):
        gap *= 4
    y = f(rounded(x, gap))
    if not y[1] < mp.inf:
        return unknown()
    return rounded(x, gap)


def ranked(roots: list, index: int, count: int) -> list:
    """Root number `index`. A `count` above 0 is how many there must be."""
    if 0 < count < len(roots):
        raise ValueError("the formula needs fewer roots than its equation has here")
    if len(roots) < max(index + 1, count):
        raise ValueError("the formula needs a root that is missing here, or that rounding hides")
    return roots[index]


def zeros(powers: list) -> list:
    """All roots of a polynomial, from its constant term up, by Weierstrass' iteration with Smith's discs."""
    n = len(powers) - 1
    if n < 1:
        return []
    if is_zero(powers[n]):
        return zeros([powers[k] for k in range(n)])
    if is_zero(powers[0]):
        roots = zeros(powers[1:])
        roots.append(of(0))
        return roots
    monic = [div(c, powers[n]) for c in powers]
    radius = read(0)
    for k in range(n):
        radius = max(radius, (abs(monic[k][0]) + monic[k][1]) ** (read(1) / (n - k)))
    roots = [[radius * mp.exp(mp.j * (0.4 + 6.283 * k / n)), 0] for k in range(n)]
    steps = [of(0) for k in range(n)]
    for _ in range(300):
        roots = [[roots[k][0] - steps[k][0], 0] for k in range(n)]
        steps = [correction(monic, roots, k) for k in range(n)]
        if sum([int(abs(step[0]) > step[1]) for step in steps]) == 0:
            break
    discs = [[roots[k][0], n * (abs(steps[k][0]) + steps[k][1])] for k in range(n)]
    return [isolated(z, discs) for z in discs]


def correction(monic: list, roots: list, k: int) -> list:
    value = of(1)
    slope = of(1)
    for i in range(len(roots)):
        value = add([mul([value, roots[k]]), monic[len(roots) - 1 - i]])
        if i != k:
            slope = mul([slope, add([roots[k], minus(roots[i])])])
    return div(value, slope)


def isolated(z: list, discs: list) -> list:
    """Discs that overlap may hold each other's roots, so they count only as a tight cluster."""
    value, bound = z
    if sum([int(not abs(value - y[0]) > bound + y[1]) for y in discs]) > 1:
        bound = 2 * sum([y[1] for y in discs])
        if not bound < (mp.eps**0.2 + 1e-25) * abs(value):
            return unknown()
    if abs(mp.im(value)) <= bound:
        return [mp.re(value), 2 * bound]
    return [value, bound]


def in_order(roots: list, way: int) -> list:
    """By real part, rising or falling, and then by imaginary part."""
    for i in range(len(roots)):
        for k in range(i):
            z = roots[i]
            gap = z[0] - roots[k][0]
            if way * mp.re(gap) + mp.eps**0.6 * mp.im(gap) < 0:
                roots[i] = roots[k]
                roots[k] = z
    return roots


def real_roots(powers: list, lower: list, upper: list) -> list:
    found = zeros(powers)
    return in_order(
        [z for z in found if mp.im(z[0]) == 0 and holds(z, [1], lower) and holds(z, [-1], upper)], 1
    )


def roots_in(powers: list, region: int) -> list:
    """The regions 0, 1 and 2 are the plane, its left half, and the outside of the unit circle."""
    found = zeros(powers)
    if region == 1:
        return in_order([z for z in found if -mp.re(z[0]) > z[1]], -1)
    return in_order([z for z in found if region == 0 or abs(z[0]) - z[1] > 1], 1)


def solve(rows: list) -> list:
    """Gauss-Jordan elimination. Each row ends in its right side."""
    n = len(rows)
    for k in range(n):
        for i in range(k + 1, n):
            if abs(rows[i][k][0]) > abs(rows[k][k][0]):
                row = rows[i]
                rows[i] = rows[k]
                rows[k] = row
        for i in range(n):
            if i != k and not is_zero(rows[i][k]):
                factor = minus(div(rows[i][k], rows[k][k]))
                for j in range(k + 1, n + 1):
                    rows[i][j] = add([rows[i][j], mul([factor, rows[k][j]])])
    return [div(rows[k][n], rows[k][k]) for k in range(n)]
