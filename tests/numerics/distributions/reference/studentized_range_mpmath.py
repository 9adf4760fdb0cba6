"""Write studentized_range_mpmath.csv: python studentized_range_mpmath.py (a few minutes).

The package averages tails of the range over the error's density. This takes the other route: the
density of the range against the error's chi-square tail, in 20-digit arithmetic.
"""

from functools import cache
from pathlib import Path

import mpmath as mp

INF = float("inf")
# k, df, and the values of q in the upper tail and in the lower.
CASES = [
    (3, 0.5, [1e3, 1e24], [0.01]),
    (3, 1, [30, 1e12], [1e-4]),
    (3, 12, [4, 45, 1e4], [0.5]),
    (3, INF, [3, 10.3, 40], [0.001]),
    (20, 2.5, [12, 2e5], [0.5]),
    (20, 57, [5, 14.5, 60], [1.5]),
    (20, 100_000, [4, 11], [3]),
    (1000, 1, [100, 1e12], [0.7]),
    (1000, 6.41, [15, 700], [1.5]),
    (1000, 2997, [7, 12.3, 30], [3.7]),
    (1000, 100_000, [6.5, 12], [6]),
    (5000, 0.7, [50, 1e17], [0.4]),
    (5000, 30, [9, 35], [2.4]),
    (5000, 14997, [8, 12.7], [3.8, 2.5]),
    (5000, INF, [7.5, 12.7], [3.9, 1]),
]


def gauss(f, edges):
    nodes = legendre()
    return mp.fsum(
        (b - a) / 2 * weight * f((a + b) / 2 + (b - a) / 2 * x)
        for a, b in zip(edges[:-1], edges[1:], strict=True)
        for x, weight in nodes
    )


@cache
def legendre():
    return mp.calculus.quadrature.GaussLegendre(mp.mp).calc_nodes(3, 80)


@cache
def range_density(w, k):
    def between(c):
        return (mp.erf((c + w / 2) / mp.sqrt(2)) - mp.erf((c - w / 2) / mp.sqrt(2))) / 2

    step = 0.25 / mp.sqrt(2 + (k - 2) * w * mp.npdf(w / 2) / between(0))
    step = min(step, 0.08)
    total, c = 0, step / 2
    while True:
        term = mp.exp(-c * c) * between(c) ** (k - 2)
        total, c = total + term, c + step
        if term < 1e-15 * total:
            return k * (k - 1) / mp.pi * mp.exp(-w * w / 4) * total * step


def error_tail(s, df, below):
    """P(S < s) or P(S > s)."""
    if df == INF:
        return mp.mpf((s > 1) == below)
    a, x = mp.mpf(df) / 2, df * s * s / 2
    front = mp.exp(a * mp.log(x) - x - mp.loggamma(a))
    if x < a + 1:
        lower = front / a * mp.hyp1f1(1, a + 1, x, maxterms=10**6)
        return lower if below else 1 - lower
    fraction = mp.mpf(0)
    for n in range(600, 0, -1):
        fraction = n * (a - n) / (x - a + 2 * n + 1 + fraction)
    upper = front / (x - a + 1 + fraction)
    return 1 - upper if below else upper


def tail(q, k, df, upper):
    def integrand(w):
        weight = error_tail(w / q, df, below=upper)
        return weight and weight * range_density(w, k)

    def refine(a, b, whole):
        halves = gauss(integrand, [a, (a + b) / 2]), gauss(integrand, [(a + b) / 2, b])
        if abs(sum(halves) - whole) < 1e-12 * rough:
            return sum(halves)
        return refine(a, (a + b) / 2, halves[0]) + refine((a + b) / 2, b, halves[1])

    edges = [0, 0.25, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 28, 44]
    near_q = [q * ratio for ratio in (0.97, 0.995, 1, 1.005, 1.03, 3, 10) if q * ratio < 44]
    edges = sorted({mp.mpf(edge) for edge in edges + near_q})
    panels = list(zip(edges[:-1], edges[1:], strict=True))
    parts = [gauss(integrand, panel) for panel in panels]
    rough = sum(parts)
    return sum(
        refine(*panel, part) if part > 1e-18 * rough else part
        for panel, part in zip(panels, parts, strict=True)
    )


if __name__ == "__main__":
    mp.mp.dps = 20
    with Path(__file__).with_suffix(".csv").open("w") as out:
        print("q,k,df,tail,log_p", file=out)
        for k, df, uppers, lowers in CASES:
            for name, values in (("upper", uppers), ("lower", lowers)):
                for q in values:
                    log_p = mp.log(tail(mp.mpf(q), k, df, name == "upper"))
                    print(q, k, df, name, mp.nstr(log_p, 15), sep=",", file=out, flush=True)
