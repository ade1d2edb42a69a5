"""Null studies that break an assumption, each with the analyses that `error_rates.py` runs on it.

A study's `draw(fields, rng)` turns `fields(n)`, which gives n independent maps of noise with a
mean of 0, into data. Its first analysis is the default; the others are what its warnings name.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import stats

#: Options of the fit, of the contrast, and of a permutation test (None for theory).
ANALYSES = {
    "theory": ({}, {}, None),
    "permutation": ({}, {}, {}),
    "robust": ({"robust": True}, {}, None),
    "robust, wild bootstrap": ({"robust": True}, {}, {}),
    "bootstrap": ({}, {}, {"shuffle": "bootstrap"}),
    "theory with sphericity": ({}, {"sphericity": True}, None),
    "T²": ({}, {"kind": "t2"}, None),
    "subject": ({"subject": "code"}, {}, None),
    "term": ({"model": "group + code"}, {}, None),
}
ROBUST = ("theory", "robust", "robust, wild bootstrap")
CURVE, SIMULATED = ("curve",), ("curve", "fsaverage5")
REAL, ALL = ("curve", "thickness"), (*SIMULATED, "thickness")


@dataclass
class Study:
    name: str
    table: pd.DataFrame
    draw: Callable
    analyses: tuple[str, ...] = ("theory",)
    contrast: str | None = None
    options: dict = field(default_factory=dict)
    effect: np.ndarray | None = None  # on each row, for the power of a study that breaks nothing
    grounds: tuple[str, ...] = CURVE

    def on(self, grounds):
        return replace(self, grounds=grounds)


def plain(n, sd=1.0):
    return lambda fields, rng: fields(n) * np.reshape(sd, (-1, 1))


def lognormal(n, sigma):
    return lambda fields, rng: np.exp(sigma * fields(n)) - np.exp(sigma**2 / 2)


def heavy(n):
    """Student's t with 3 df at each vertex."""
    grid = np.linspace(-6, 6, 2001)
    values = stats.t.ppf(stats.norm.cdf(grid), 3)
    return lambda fields, rng: np.interp(fields(n), grid, values)


def outliers(n):
    """One observation in ten is four times as variable."""
    return lambda fields, rng: fields(n) * np.where(rng.random((n, 1)) < 0.1, 4, 1)


def with_bystanders(study):
    """Adds columns that have nothing to do with the data, for the check of independence to pass."""
    rng = np.random.default_rng(len(study.table))
    columns = {f"other{k}": rng.integers(k, size=len(study.table)) for k in (2, 5, 12)}
    return replace(study, table=study.table.assign(**columns))


def mean(name, n, draw, analyses=("theory", "bootstrap"), **more):
    return Study(f"mean of {n}, {name}", pd.DataFrame(index=range(n)), draw(n), analyses, **more)


def groups(name, sizes, draw=None, analyses=ROBUST, sd=1.0, **more):
    codes = np.repeat(np.arange(len(sizes)), sizes)
    table = pd.DataFrame({"group": np.array(list("pqrstu"))[codes]})
    noise = draw(len(codes)) if draw else plain(len(codes), np.where(codes == 0, sd, 1))
    title = f"{' v '.join(map(str, sizes))}, {name}"
    return Study(title, table, noise, analyses, "group", {"model": "group"}, **more)


def slope(name, x, draw, analyses=ROBUST, **more):
    table = pd.DataFrame({"x": x, "sex": np.resize(["f", "m"], len(x))})
    return Study(
        f"slope in {len(x)}, {name}", table, draw, analyses, "x", {"model": "x + sex"}, **more
    )


def conditions(
    name, n, levels, drift, analyses=("theory with sphericity", "theory", "permutation")
):
    def draw(fields, rng):
        steps = fields(n * levels).reshape(n, levels, -1)
        return (steps.cumsum(axis=1) if drift else steps + fields(n)[:, None]).reshape(
            n * levels, -1
        )

    table = pd.DataFrame(
        {"id": np.repeat(range(n), levels), "visit": [f"v{i}" for i in range(levels)] * n}
    )
    effect = None if drift else np.tile(np.linspace(-1, 1, levels), n) * (2 / levels) ** 0.5 * 1.3
    options = {"model": "visit", "subject": "id"}
    return Study(f"{n} × {levels} visits, {name}", table, draw, analyses, "visit", options, effect)


def shared(name, codes, group, share, remedy):
    def draw(fields, rng):
        return share**0.5 * fields(codes.max() + 1)[codes] + (1 - share) ** 0.5 * fields(len(codes))

    table = pd.DataFrame(
        {"code": [f"x{code}" for code in codes], "group": np.where(group, "p", "q")}
    )
    return Study(name, table, draw, ("theory", remedy), "group", {"model": "group"})


def two_scales(n):
    def draw(fields, rng):
        return 0.45 * fields(n, scale=1 / 3) + 0.9 * fields(n, scale=3)

    return draw


def longitudinal(n, contrast, *, share=0.5, sd=1.0, model="group * years", analyses=None):
    """Five uneven visits with random slopes and AR(1) errors; 30% drop out, and 10% are missed."""
    rng = np.random.default_rng(n)
    who, visit = np.divmod(np.arange(5 * n), 5)
    last = np.where(rng.permutation(n) < 0.3 * n, rng.integers(4, size=n), 4)
    kept = (visit <= last[who]) & ((rng.random(5 * n) > 0.1) | (visit == 0))
    years, first = visit + rng.uniform(-0.2, 0.2, 5 * n) * (visit > 0), who < share * n
    names = np.array(list("pqr"))[who % 3] if contrast == "arm:years" else np.where(first, "p", "q")
    table = pd.DataFrame({"id": who, "group": names, "arm": names, "years": years})
    table["score"] = np.exp(0.5 * normal(n))[who]
    table["visit"] = [f"v{number}" for number in visit]

    def draw(fields, rng):
        errors = fields(5 * n).reshape(n, 5, -1)
        for step in range(1, 5):
            errors[:, step] = 0.6 * errors[:, step - 1] + 0.8 * errors[:, step]
        data = fields(n)[who] + 0.5 * (years[:, None] * fields(n)[who] + errors.reshape(5 * n, -1))
        return (data * np.where(first, sd, 1)[:, None])[kept]

    name = f"{n} subjects, {contrast}" + f", {share:.0%} at SD {sd:g}:1" * (sd != 1)
    options = {"model": model, "subject": "id"}
    return Study(name, table[kept], draw, analyses or ("theory", "permutation"), contrast, options)


def normal(n):
    return stats.norm.ppf((np.arange(n) + 0.5) / n)


def sound():
    def halves(*sizes):
        return np.repeat([1, -1], sizes) * (sum(sizes) ** 2 / np.prod(sizes)) ** 0.5 / 2

    spherical = ("theory with sphericity", "theory", "permutation", "T²")
    studies = [
        *(mean("Gaussian", n, plain, effect=np.ones(n)) for n in (10, 100)),
        mean("Gaussian", 20, plain, effect=np.ones(20)).on(SIMULATED),
        groups("equal SD", (10, 30), effect=halves(10, 30)).on(ALL),
        *(groups("equal SD", sizes, effect=halves(*sizes)) for sizes in [(6, 6), (30, 70)]),
        slope("equal SD", normal(20), plain(20), effect=normal(20)),
        conditions("spherical", 15, 5, False, spherical),
    ]
    return map(with_bystanders, studies)


def broken():
    shuffled, by_theory = ("theory", "permutation"), ROBUST[:2]
    yield groups("SD 3:1", (3, 3), sd=3)
    yield groups("SD 2:1", (6, 14), sd=2).on(SIMULATED)
    yield groups("SD 3:1", (10, 10), sd=3).on(SIMULATED)
    yield groups("SD 1.3:1", (10, 30), sd=1.3, analyses=by_theory).on(ALL)
    yield groups("SD 1.6:1", (10, 30), sd=1.6, analyses=(*shuffled, *ROBUST[1:])).on(REAL)
    yield groups("SD 3:1", (10, 30), sd=3).on(SIMULATED)
    yield groups("SD 2:1", (30, 70), sd=2)
    yield groups("SD 2:1:1", (10, 15, 20), sd=2).on(SIMULATED)
    yield slope("SD grows with it", normal(20), plain(20, np.exp(0.4 * normal(20))))
    yield slope("SD grows with it", normal(60), plain(60, np.exp(0.4 * normal(60)))).on(ALL)
    for n, sigma in [(6, 0.6), (20, 0.25), (20, 0.6), (100, 0.6)]:
        study = mean(f"lognormal σ {sigma}", n, lambda n, s=sigma: lognormal(n, s))
        yield study.on(SIMULATED if n == 20 else CURVE)
    yield mean("as measured", 20, plain).on(("thickness",))
    yield groups("lognormal σ 0.6", (10, 30), lambda n: lognormal(n, 0.6), shuffled)
    yield slope("both lognormal", np.exp(0.8 * normal(30)), lognormal(30, 0.6), shuffled).on(
        SIMULATED
    )
    yield mean("heavy tails", 20, heavy, ("theory",))
    yield slope("lognormal, heavy tails", np.exp(0.8 * normal(30)), heavy(30), shuffled)
    yield groups("outliers", (10, 30), outliers, (*shuffled, "robust"))
    yield conditions("drift", 15, 5, True).on(ALL)
    yield conditions("drift", 8, 10, True)
    codes = np.repeat(range(14), 3)
    yield shared("14 people × 3 trials, unmodelled", codes, codes < 7, 0.3, "subject").on(REAL)
    codes = np.repeat(range(4), 10)
    yield shared("4 sites, unmodelled", codes, np.arange(40) % 10 < 2 + 2 * codes, 0.3, "term")
    yield mean("two scales", 20, two_scales, shuffled).on(SIMULATED)


def robust():
    """Slopes and F by robust theory. The planted effect is for `--effect`."""
    only = ("robust",)
    for n, growth in [(20, 0.4), (30, 0), (30, 0.4), (60, 0.4)]:
        x, name = normal(n), "SD grows with it" if growth else "equal SD"
        yield slope(name, x, plain(n, np.exp(growth * x)), only, effect=x).on(ALL)
    x = np.exp(0.5 * normal(40))
    yield slope("lognormal, SD grows with it", x, plain(40, x**0.5), only, effect=x / x.std()).on(
        ALL
    )
    curve = slope("as ns(x, 3)", normal(40), plain(40, np.exp(0.4 * normal(40))), only)
    yield replace(curve, options={"model": "ns(x, 3)"}, effect=normal(40)).on(ALL)
    for sizes, sd in [((6, 6, 6), 2), ((10, 10, 10), 1), ((10, 10, 10), 3), ((5, 10, 15), 2),
                      ((10, 15, 20), 2), ((8, 8, 8, 8, 8, 8), 2)]:  # fmt: skip
        last = 3 * (np.arange(sum(sizes)) >= sum(sizes[:-1]))
        yield groups(f"first SD {sd}", sizes, analyses=only, sd=sd, effect=last).on(ALL)


def visits():
    yield longitudinal(20, "group:years").on(SIMULATED)
    yield longitudinal(20, "group")
    yield longitudinal(20, "years")
    yield longitudinal(40, "group:years")
    yield longitudinal(30, "arm:years", model="arm * years").on(SIMULATED)
    yield longitudinal(30, "score", model="score + years").on(SIMULATED)
    yield longitudinal(20, "group:visit", model="group * visit").on(SIMULATED)
    yield longitudinal(20, "group:years", share=0.3, sd=2)
