"""Limit states with known failure probabilities, as black boxes.

Each takes x of shape (d, n). The references are closed forms or one-dimensional quadratures.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import sfem
from sfem import Gumbel, LogNormal, Normal, Uniform


class Problem(NamedTuple):
    name: str
    inputs: int | list  # a number of standard normals, or the variables
    g: Callable
    pf: float

    def response(self):
        x = self.inputs
        x = [Normal(0, std=1) for _ in range(x)] if isinstance(x, int) else x
        return sfem.function(lambda *x: self.g(np.array(x)), *x, vectorized=True)


def mean(f, law=stats.norm):
    low, high = law.ppf(1e-17), law.isf(1e-17)
    x = np.linspace(low, high, 200_001)
    return integrate.trapezoid(f(x) * law.pdf(x), x)


def turned(d, k, seed):
    """Return k orthonormal rows of length d, so that no problem lies along the axes."""
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((d, k)))[0].T


def either(*p):
    return -np.expm1(np.sum(np.log1p(-np.array(p))))


def least(*g):
    return np.min(np.broadcast_arrays(*g), axis=0)


def most(*g):
    return np.max(np.broadcast_arrays(*g), axis=0)


def ball(distance, radius, d):
    return stats.ncx2.cdf(radius**2, d, distance**2)


def product_above(c):
    return mean(lambda v: ndtr(-c / np.maximum(abs(v), 1e-9)))


def public():
    """The twelve of the TNO black-box challenge, with recomputed probabilities."""
    r2, r3 = 2**0.5, 3**0.5
    yield Problem(
        "RP8",
        [LogNormal(120, 12) for _ in range(4)] + [LogNormal(50, 10), LogNormal(40, 8)],
        lambda x: np.array([1, 2, 2, 1, -5, -5]) @ x,
        7.8979e-4,
    )
    yield Problem(
        "RP14",
        [Uniform(70, 80), Normal(39, 0.1), Gumbel(1500, 350), Normal(400, 0.1), Normal(25e4, 35e3)],
        lambda x: x[0] - 32 / (np.pi * x[1] ** 3) * np.hypot(x[2] * x[3] / 4, x[4]),
        7.728e-4,
    )
    yield Problem("RP22", 2, lambda x: 2.5 - x.sum(0) / r2 + 0.1 * (x[0] - x[1]) ** 2, 4.20731e-3)
    yield Problem(
        "RP25", 2, lambda x: most(x[0] ** 2 - 8 * x[1] + 16, -16 * x[0] + x[1] + 32), 4.14857e-5
    )
    yield Problem(
        "RP28",
        [Normal(78064, 11710), Normal(0.0104, 0.00156)],
        lambda x: x[0] * x[1] - 146.14,
        1.45329e-7,
    )
    yield Problem("RP33", 3, lambda x: least(3 * r3 - x.sum(0), 3 - x[2]), 2.57560e-3)
    yield Problem(
        "RP53",
        [Normal(1.5, 1), Normal(2.5, 1)],
        lambda x: np.sin(2.5 * x[0]) + 2 - (x[0] ** 2 + 4) * (x[1] - 1) / 20,
        3.13205e-2,
    )
    yield Problem(
        "RP57",
        2,
        lambda x: least(
            most(3 - x[0] ** 2 + x[1] ** 3, 2 - x[0] - 8 * x[1]), ((x + 3) ** 2).sum(0) - 4
        ),
        2.8238e-2,
    )
    yield Problem("RP63", 100, lambda x: 0.1 * (x[1:] ** 2).sum(0) - 4.5 - x[0], 3.76944e-4)
    yield Problem(
        "RP77",
        [Normal(10, 0.5), Normal(0, 1), Normal(4, 1)],
        lambda x: np.where(x[2] <= 5, x[0] - x[1] - x[2], x[2] - x[1]),
        2.69084e-7,
    )
    yield Problem("RP89", 2, lambda x: least(8 - x[0] ** 2, 6 - x[0] / 5) - x[1], 5.47128e-3)
    yield Problem("RP107", 10, lambda x: 5 * 10**0.5 - x.sum(0), ndtr(-5))


def own():
    """Problems of the same kinds and worse, on which the default was developed."""
    A, B, C = turned(6, 3, 1), turned(30, 3, 2), turned(12, 5, 3)
    yield Problem(
        "needle", 2, lambda x: 2 - x[1] + 256 * x[0] ** 4, mean(lambda v: ndtr(-2 - 256 * v**4))
    )
    yield Problem("four lobes", 2, lambda x: 12.5 - abs(x[0] * x[1]), 2 * product_above(12.5))
    yield Problem("level at the mean", 6, lambda x: 5 - (A[0] @ x) * (A[1] @ x), product_above(5))
    yield Problem(
        "concave, 30",
        30,
        lambda x: 4 - B[0] @ x - 0.11 * (B[1] @ x) ** 2,
        mean(lambda v: ndtr(0.11 * v**2 - 4)),
    )
    yield Problem(
        "mildly concave",
        2,
        lambda x: 3.5 - x[0] - 0.06 * x[1] ** 2,
        mean(lambda v: ndtr(0.06 * v**2 - 3.5)),
    )
    yield Problem(
        "bowl, 40",
        40,
        lambda x: 7 - x[0] - 0.06 * (x[1:] ** 2).sum(0),
        mean(lambda c: ndtr(0.06 * c - 7), stats.chi2(39)),
    )
    yield Problem("outside a sphere, 5", 5, lambda x: 28 - (x**2).sum(0), stats.chi2.sf(28, 5))
    yield Problem("outside a sphere, 30", 30, lambda x: 68 - (x**2).sum(0), stats.chi2.sf(68, 30))
    yield Problem(
        "sum of exponentials",
        20,
        lambda x: -np.log(ndtr(x)).sum(0) - 8.951,
        stats.gamma.cdf(8.951, 20),
    )
    yield Problem("weakest of 20", 20, lambda x: 4 - x.max(0), either(*[ndtr(-4)] * 20))
    yield Problem("parallel of 5", 12, lambda x: (1.3 - C @ x).max(0), ndtr(-1.3) ** 5)
    yield Problem(
        "steep hidden mode, 30",
        30,
        lambda x: least(4.2 - B[0] @ x, 50 * (4 - B[1] @ x)),
        either(ndtr(-4.2), ndtr(-4)),
    )
    yield Problem(
        "misleading slopes",
        2,
        lambda x: least(
            np.where(x[0] > 3.5, 4 - x[0], 0.85 - 0.1 * x[0]),
            np.where(x[1] > 2, 0.5 - 0.1 * x[1], 2.3 - x[1]),
        ),
        either(ndtr(-4), ndtr(-5)),
    )
    yield Problem(
        "island",
        2,
        lambda x: least(4 - x[0], 3 * (np.hypot(x[0] + 2.1, x[1] - 2.8) - 0.5)),
        ndtr(-4) + ball(3.5, 0.5, 2),
    )
    yield Problem("ball, 6", 6, lambda x: ((x.T - 4 * A[0]) ** 2).sum(1) - 2.25, ball(4, 1.5, 6))
    yield Problem("band", 6, lambda x: abs(A[0] @ x - 3.2) - 0.2, ndtr(-3) - ndtr(-3.4))
    yield Problem(
        "rare weakness",
        6,
        lambda x: 4 - A[0] @ x - 2 * (A[1] @ x > 2.5),
        ndtr(2.5) * ndtr(-4) + ndtr(-2.5) * ndtr(-2),
    )
    yield Problem(
        "ripple",
        3,
        lambda x: 3.8 - x[0] + 0.5 * np.sin(6 * x[1]),
        mean(lambda v: ndtr(-3.8 - 0.5 * np.sin(6 * v))),
    )
    yield Problem(
        "yes or no, 6",
        6,
        lambda x: 1.0 * ((A[0] @ x < 3.7) & (A[1] @ x < 3.9)),
        either(ndtr(-3.7), ndtr(-3.9)),
    )
    yield Problem("yes or no, 30", 30, lambda x: 1.0 * (B[0] @ x < 3.5), ndtr(-3.5))
    yield Problem("staircase", 6, lambda x: 4 - np.floor(A[0] @ x), ndtr(-4))
    k = np.arange(40)
    yield Problem(
        "discrete load",
        [sfem.Variable(stats.poisson(2)), Normal(11, 1)],
        lambda x: x[1] - x[0],
        stats.poisson.pmf(k, 2) @ ndtr(k - 11.0),
    )
    yield Problem(
        "rare defect",
        [sfem.Variable(stats.bernoulli(1e-3)), Normal(0, 1), Normal(0, 1)],
        lambda x: 4 - x[1] - 2.5 * x[0],
        0.999 * ndtr(-4) + 1e-3 * ndtr(-1.5),
    )
    yield Problem("nearly sure", 6, lambda x: abs(A[0] @ x) - 3.5, 1 - 2 * ndtr(-3.5))
    yield Problem("common", 3, lambda x: 0.8 - abs(x[0]), 2 * ndtr(-0.8))
    yield Problem("far tail", 6, lambda x: np.exp(4) - np.exp(A[0] @ x / 2), ndtr(-8))


def unseen():
    """Problems that were written last, and first run when the default was finished."""
    A, B, C = turned(8, 4, 11), turned(60, 3, 12), turned(15, 3, 13)
    v, w = np.array([1, 1]) / 2**0.5, np.array([1, -1]) / 2**0.5
    yield Problem(
        "four branches",
        2,
        lambda x: least(3 + 0.1 * 2 * (w @ x) ** 2 - abs(v @ x), 7 / 2**0.5 - 2**0.5 * abs(w @ x)),
        2 * ndtr(-3.5) + mean(lambda t: 2 * ndtr(-3 - 0.2 * t**2) * (abs(t) < 3.5)),
    )
    yield Problem(
        "quartic valley",
        [Normal(10, 3), Normal(10, 3)],
        lambda x: 2.5 - (x[0] - x[1]) / 18**0.5 + 0.00463 * (x[0] + x[1] - 20) ** 4,
        mean(lambda t: ndtr(-2.5 - 0.00463 * 18**2 * t**4)),
    )
    zeta = np.sqrt(np.log1p(0.2**2))
    yield Problem(
        "product of lognormals",
        [LogNormal(1, 0.2) for _ in range(12)],
        lambda x: x.prod(0) - 0.04,
        ndtr((np.log(0.04) + 6 * zeta**2) / (zeta * 12**0.5)),
    )
    load, strength = stats.gumbel_r(10, 2), stats.weibull_min(8, scale=50)
    yield Problem(
        "Weibull against Gumbel",
        [sfem.Variable(strength), sfem.Variable(load)],
        lambda x: x[0] / x[1] - 0.8,
        mean(lambda s: strength.cdf(0.8 * s), load),
    )
    yield Problem(
        "corner of uniforms",
        [Uniform(0, 1) for _ in range(4)],
        lambda x: x.sum(0) - 0.2,
        0.2**4 / 24,
    )
    yield Problem(
        "two of four",
        8,
        lambda x: np.sort(2.6 - A @ x, axis=0)[1],
        stats.binom.sf(1, 4, ndtr(-2.6)),
    )
    yield Problem(
        "three unequal modes, 60",
        60,
        lambda x: least(0.01 * (4.6 - B[0] @ x), np.exp(4.4) - np.exp(B[1] @ x), 4.5 - B[2] @ x),
        either(ndtr(-4.6), ndtr(-4.4), ndtr(-4.5)),
    )
    yield Problem(
        "failing mean, 50",
        50,
        lambda x: 0.2 * (x[1:] ** 2).sum(0) - 3.5 + x[0],
        mean(lambda c: ndtr(3.5 - 0.2 * c), stats.chi2(49)),
    )
    yield Problem(
        "cubic",
        15,
        lambda x: 4.5 - C[0] @ x + 0.06 * (C[1] @ x) ** 3,
        mean(lambda t: ndtr(-4.5 - 0.06 * t**3)),
    )
    yield Problem(
        "ring",
        8,
        lambda x: abs(np.hypot(A[0] @ x, A[1] @ x) - 4.3) - 0.2,
        np.exp(-(4.1**2) / 2) - np.exp(-(4.5**2) / 2),
    )
    yield Problem(
        "switch",
        15,
        lambda x: np.where(C[1] @ x < -2, 2.8 + C[0] @ x, 4.2 - C[0] @ x),
        ndtr(-2) * ndtr(-2.8) + ndtr(2) * ndtr(-4.2),
    )
    yield Problem(
        "saturated",
        8,
        lambda x: np.clip(4 - A[0] @ x + 0.2 * (A[1] @ x) ** 2, -0.2, 0.5),
        mean(lambda t: ndtr(-4 - 0.2 * t**2)),
    )
    yield Problem("yes or no, corner", 8, lambda x: 1.0 * (A[:3] @ x < 1.8).any(0), ndtr(-1.8) ** 3)
    yield Problem(
        "noisy",
        8,
        lambda x: 3.7 - A[0] @ x + 0.1 * np.sin(1e6 * A[1] @ x),
        mean(lambda t: ndtr(-3.7 - 0.1 * np.sin(t)), stats.uniform(0, 2 * np.pi)),
    )
    yield Problem(
        "resonance",
        [Normal(1, 0.1), LogNormal(1, 0.2)],
        lambda x: 6 - x[1] / np.hypot(1 - (x[0] / 1.4) ** 2, 0.05),
        mean(
            lambda t: ndtr(-np.log(6 * np.hypot(1 - (t / 1.4) ** 2, 0.05)) / zeta - zeta / 2),
            stats.norm(1, 0.1),
        ),
    )
    for seed in range(1000, 1007):
        yield drawn(seed)


def drawn(seed):
    """A series system of one to three modes of random kinds, slopes and directions.

    It acts on three directions among d, so Sobol points integrate it to about 1 %.
    """
    rng = np.random.default_rng(seed)
    d, beta = rng.choice([3, 3, 5, 10, 40]), rng.uniform(2.5, 5)
    modes, kinds = [], rng.choice(list(_MODES), rng.integers(1, 4))
    for kind in kinds:
        shape, axes = _MODES[kind], turned(3, 3, rng.integers(2**30))
        b, a, scale = beta + rng.uniform(0, 0.6), rng.random(), 10 ** rng.uniform(-1, 1)
        bend = rng.uniform(-0.4, 0.4)
        modes.append((shape, axes, b, a, scale, bend))

    def g(y):
        with np.errstate(over="ignore"):
            return least(*(s * np.expm1(e * f(*Q @ y, b, a)) / e for f, Q, b, a, s, e in modes))

    y = 2.5 * ndtri(qmc.Sobol(3, rng=0).random(2**18).T.clip(1e-12))
    y = y[:, g(y) <= 0]
    pf = 2.5**3 * np.exp(-(1 - 2.5**-2) * (y**2).sum(0) / 2).sum() / 2**18
    A = turned(d, 3, seed)
    return Problem(f"{' + '.join(kinds)}, {d}", int(d), lambda x: g(A @ x), pf)


_MODES = {
    "plane": lambda x, y, z, b, a: b - x,
    "convex": lambda x, y, z, b, a: b - 0.3 - x + a * y**2 + 0.2 * a * z**2,
    "concave": lambda x, y, z, b, a: b + 0.3 - x - 0.25 * a * y**2,
    "corner": lambda x, y, z, b, a: most(b - 0.4 - x + 2 * a * y, 3 * (b - 0.4 - x - y)),
    "ball": lambda x, y, z, b, a: np.sqrt((x - b - 0.5 - a) ** 2 + y**2 + z**2) - 1 - a,
    "jump": lambda x, y, z, b, a: b + 0.5 - x - (0.7 + 1.5 * a) * (y > 1 + 1.5 * a),
    "ripple": lambda x, y, z, b, a: b - x + 0.5 * np.sin((2 + 4 * a) * y),
    "product": lambda x, y, z, b, a: (b**2 / 2 - x * y + a * z) / b,
}
