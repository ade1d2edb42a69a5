"""A checkpoint serves the run that made it, in any process, and no other."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import surfstat as ss
from surfstat import power
from surfstat._digest import digest
from surfstat.simulate import Visits, validate

LINE = ss.Interval(25)
DATA = ss.random_fields(LINE, 24, 7, rng=3)
TABLE = pd.DataFrame(
    {
        "who": np.repeat(list("abcdefgh"), 3),
        "arm": np.repeat(["drug", "sham"], 12),
        "time": np.random.default_rng(1).uniform(0, 2, 24) + [0, 2, 4] * 8,
        "ward": list("nsew") * 6,
    }
)
FITS = [
    ("time", {}),
    ("time", {"robust": True}),
    ("time + arm", {"subject": "who"}),
    ("time + (1 | who)", {}),
    ("time + depth", {"maps": {"depth": DATA[::-1] ** 2}}),
]


def heavy(df):
    return lambda n, rng: rng.standard_t(df, (n, 25))


class Source:
    def __init__(self, rate):
        self.rate = rate

    def __call__(self, n, rng):
        return rng.normal(size=(n, 25)) + (rng.random((n, 1)) < self.rate)


def variety():
    levels = pd.Series(["a", "b"], dtype="category")
    return [
        *(None, 1, 1.5, "1", True, (1, 2), ((1,), 2), {"a": 1}, {"a": 2}, {"a", "b"}, {"a"}),
        *(
            np.zeros(4),
            np.zeros((2, 2)),
            np.zeros(4, int),
            np.ma.masked_all(4),
            np.array(["a", 1], "O"),
        ),
        *(np.arange(5000) == at for at in (2000, 2001)),
        *(pd.Series(np.arange(500) == at) for at in (200, 201)),
        *(levels, levels.cat.reorder_categories(["b", "a"]), levels.set_axis([1, 0])),
        *(TABLE, TABLE.rename(columns={"arm": "leg"}), TABLE.assign(ward="n")),
        *(sparse.eye_array(3, k=k) for k in (0, 1)),
        *(heavy(3), heavy(4), lambda x: x + 1, lambda x: x + 2, np.mean, np.median, np.sin, np.cos),
        *(partial(np.quantile, q=0.1), partial(np.quantile, q=0.2), Source(1e-3), Source(2e-3)),
        *(stats.t(3).rvs, stats.t(4).rvs, LINE, LINE.subset(LINE.positions > 3)),
    ]


def test_values_differ_exactly_if_their_contents_do():
    first, again = (list(map(digest, variety())) for _ in range(2))
    assert first == again
    assert len(set(first)) == len(first)


def test_an_array_on_disk_counts_by_its_values(tmp_path):
    np.save(tmp_path / "data.npy", DATA)
    assert digest(np.load(tmp_path / "data.npy", mmap_mode="r")) == digest(np.asfortranarray(DATA))


def every_kind_of_run(folder, **more):
    options = {"n_resamples": 39, "rng": 0, **more}
    for number, (model, fitting) in enumerate(FITS):
        cspm = ss.fit_glm(DATA, LINE, model, TABLE, **fitting).contrast("time")
        for _ in range(2):  # The first test fills the map's caches.
            str(ss.permutation_test(cspm, checkpoint=folder / f"test{number}", **options))
        where = {"checkpoint": folder / f"null{number}", "n_simulations": 2, "rng": 0, **more}
        validate(LINE, model, TABLE, contrast="time", data=DATA, **fitting, **where)
    sample = power.Sample(power.noise.gaussian(LINE, fwhm=7), signal=1)
    plan = power.glm(sample, "time", TABLE, subject="who", visits=Visits())
    power.simulate(plan, n_simulations=100, rng=0, checkpoint=folder / "power", **more)
    validate(LINE, n=8, noise=heavy(5), n_simulations=2, rng=0, checkpoint=folder / "own", **more)


@pytest.mark.filterwarnings("ignore:Most fits are singular")
@pytest.mark.filterwarnings("ignore:.*(subjects|repeats|assum)")
def test_another_process_resumes_every_kind_of_run(tmp_path):
    every_kind_of_run(tmp_path)
    written = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}
    code = "import test_digest as t; t.every_kind_of_run(t.Path(t.sys.argv[1]), progress=False)"
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    settings = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": paths}
    subprocess.run([sys.executable, "-W", "ignore", "-c", code, tmp_path], env=settings, check=True)
    assert written == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}


@pytest.mark.filterwarnings("ignore:Most fits are singular")
@pytest.mark.parametrize(("model", "fitting"), FITS)
def test_the_other_tail_is_refused(tmp_path, model, fitting):
    table = TABLE if "who" in f"{model}{fitting}" else TABLE.drop(columns="who")
    cspm = ss.fit_glm(DATA, LINE, model, table, **fitting).contrast("time")
    run = partial(ss.permutation_test, cspm, n_resamples=39, rng=0, checkpoint=tmp_path)
    run(alternative="greater")
    with pytest.raises(ss.InputError, match=r"another run.*tail"):
        run(alternative="less")


def test_simulations_know_a_column_that_only_the_test_reads(tmp_path):
    sample = power.Sample(power.noise.gaussian(LINE, fwhm=7), signal=1)
    options = {"method": "permutation", "blocks": "ward", "n_resamples": 19, "rng": 0}

    def null(table):
        validate(LINE, "time", table, fwhm=7, n_simulations=2, checkpoint=tmp_path / "a", **options)

    def planned(table):
        study = power.glm(sample, "time", table)
        power.simulate(study, n_simulations=10, alpha=0.5, checkpoint=tmp_path / "b", **options)

    table = TABLE[["time", "ward"]]
    for run in (null, planned):
        run(table)
        with pytest.raises(ss.InputError, match="another run"):
            run(table.assign(ward=sorted(table["ward"])))


def test_a_parameter_that_seldom_shows_is_known(tmp_path):
    run = partial(validate, LINE, n=8, n_simulations=2, rng=0, checkpoint=tmp_path)
    run(noise=Source(1e-4))
    with pytest.raises(ss.InputError, match="another run"):
        run(noise=Source(2e-4))
