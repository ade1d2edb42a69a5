"""Small domains and data sets that several test modules share."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.ndimage import gaussian_filter1d

import surfstat as ss
from surfstat.simulate import meshes

DOMAINS = {"interval": lambda: ss.Interval(60), "sheet": lambda: meshes.sheet(14, 14)}


def planted(domain, n=12, effect=1.6, seed=0, fwhm=4):
    """Smooth noise with a bump of each sign."""
    data = ss.random_fields(domain, n, fwhm, seed)
    for vertex, sign in ((domain.n_vertices // 4, 1), (3 * domain.n_vertices // 4, -1)):
        data += sign * effect * np.exp(-((domain.distances(vertex) / 3) ** 2))
    return data


def people(n, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "subject": [f"s{i:02d}" for i in range(n)],
            "group": np.resize(["a", "b"], n),
            "site": np.resize(["x", "x", "y", "y", "z", "z"], n),
            "age": rng.uniform(20, 70, n),
        }
    )


def rft(cspm, **options):
    return ss.rft_test(cspm, **options)


def shuffled(cspm, **options):
    return ss.permutation_test(cspm, **{"n_resamples": 199, "rng": 0, **options})


def consistent(count, total, rate):
    """Whether a count is what a true rate gives in 999 runs of 1,000."""
    return stats.binomtest(int(count), total, rate).pvalue > 0.001


@cache
def thickness(folder):
    def both(pattern):
        return [folder / pattern.format(side) for side in ("lh", "rh")]

    surface = ss.read_surface(*both("fsaverage5/{}.white"))
    return SimpleNamespace(
        surface=surface,
        cortex=surface.subset(ss.read_mask(*both("fsaverage5/{}.cortex.label"), domain=surface)),
        data=ss.read_data(*both("thickness/{}.thickness.mgz")),
        table=ss.read_table(folder / "thickness/participants.csv"),
        atlas=ss.read_atlas(*both("fsaverage5/{}.aparc.annot")),
    )


def weather(folder):
    """Two regions' temperatures, smoothed as for the rft1d paper's section 5."""
    curves = ss.read_curves(folder / "weather/temperature.csv")
    keep = curves.table["region"].isin(["Atlantic", "Continental"]).to_numpy()
    return gaussian_filter1d(curves.data[keep], 8, axis=1, mode="wrap"), curves.table[keep]


def visits(n, domain, *, dropout=0.3, fwhm=4, seed=0, noise_seed=1):
    """Up to four uneven visits a person, with an intercept and a slope for each, and no effect."""
    rng = np.random.default_rng(seed)
    who, visit = np.divmod(np.arange(4 * n), 4)
    table = pd.DataFrame({"id": who, "group": np.where(who % 2, "b", "a")})
    table["years"] = visit + rng.uniform(0, 0.5, 4 * n)
    table = table[(rng.random(4 * n) > dropout) | (visit == 0)].reset_index(drop=True)
    fields = ss.random_fields(domain, 2 * n + len(table), fwhm, noise_seed)
    slopes = 0.5 * fields[n + table["id"]] * table[["years"]].to_numpy()
    return table, fields[table["id"]] + slopes + 0.5 * fields[2 * n :]
