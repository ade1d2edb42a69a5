"""A real cluster on loopback, with two worker processes."""

import json
import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
from studies import people, planted

import surfstat as ss
from surfstat import power
from surfstat.cli import main
from surfstat.simulate import meshes, validate

distributed = pytest.importorskip("distributed")
SHEET = meshes.sheet(50, 50)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connection,
    ):
        yield connection


@pytest.mark.filterwarnings(
    "ignore:.*arrangements the smallest possible p", "ignore:The sample is too small"
)
def test_a_fit_of_crossed_intercepts_is_the_same_on_a_cluster(client):
    table, sheet = {"id": np.arange(48) // 8, "item": np.arange(48) % 8}, meshes.sheet(24, 24)
    table["kind"], data, found = table["item"] % 2, ss.random_fields(sheet, 48, 5, 0), []
    for where in (client, None):
        fit = ss.fit_glm(data, sheet, "kind + (1 | id) + (1 | item)", table, client=where)
        result = ss.permutation_test(fit.contrast(), n_resamples=19, rng=0, client=where)
        found.append(np.append(result.stat, result.null.max_stat))
    np.testing.assert_array_equal(*found)


def permute(**options):
    cspm = ss.fit_glm(planted(SHEET, 24), SHEET, "age + group", people(24)).contrast("group")
    return ss.permutation_test(cspm, rng=0, tfce=True, **{"n_resamples": 1500, **options})


def assert_identical(ours, theirs):
    assert ours.clusters.equals(theirs.clusters)
    for name in ("max_stat", "max_size", "max_mass", "max_tfce"):
        assert np.array_equal(getattr(ours.null, name), getattr(theirs.null, name))


def test_permutations_with_the_data_sent_once(client, monkeypatch):
    submitted, submit = [], client.submit
    monkeypatch.setattr(client, "submit", lambda *a, **k: submitted.append(a) or submit(*a, **k))
    assert_identical(permute(client=client), permute(n_jobs=1))
    assert len(submitted) > 3
    assert all(
        isinstance(argument, distributed.Future | int)
        for each in submitted[1:]
        for argument in each[1:]
    )


def test_nested_blocks(client):
    blocks = np.column_stack([np.ones(24), np.arange(24) // 2 + 1, np.arange(24) + 1])
    options = {"blocks": blocks, "n_resamples": 99}
    assert_identical(permute(client=client, **options), permute(n_jobs=1, **options))


def test_validation(client):
    options = {
        "n": 8,
        "fwhm": 5,
        "n_simulations": 45,
        "rng": 0,
        "method": ["calibrated", "permutation"],
    }
    assert validate(ss.Interval(40), client=client, **options).table.equals(
        validate(ss.Interval(40), n_jobs=1, **options).table
    )


def test_power(client):
    line = ss.Interval(60)
    experiment = power.one_sample(
        power.Sample(
            power.noise.gaussian(line, sigma=1, fwhm=10),
            signal=power.signals.constant(line, amplitude=0.5),
        ),
        n=10,
    )
    ours, theirs = (
        power.simulate(experiment, n_simulations=3000, rng=0, **where)
        for where in ({"client": client}, {"n_jobs": 1})
    )
    assert np.array_equal(ours.maxima, theirs.maxima)
    assert ours.power == theirs.power


def test_the_command_line(client, tmp_path):
    pd.DataFrame(planted(ss.Interval(40), 16)).add_prefix("t").to_csv(
        tmp_path / "curves.csv", index=False
    )
    common = [
        "glm",
        "--curves",
        str(tmp_path / "curves.csv"),
        "--permutations",
        "3000",
        "--seed",
        "1",
        "--out",
    ]
    assert (
        main([*common, str(tmp_path / "a"), "--scheduler", client.scheduler.address])
        == main([*common, str(tmp_path / "b")])
        == 0
    )
    first, second = (
        json.loads((tmp_path / name / "summary.json").read_text())["permutation"] for name in "ab"
    )
    assert first == second


def test_a_worker_killed_midway(client, tmp_path):
    victim, finished = next(iter(client.run(os.getpid).values())), []

    def kill():
        deadline = time.monotonic() + 200
        while not list(tmp_path.glob("*/block-*.npz")) and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        finished.append(len(list(tmp_path.glob("*/block-*.npz"))))

    killer = threading.Thread(target=kill)
    killer.start()
    survived = permute(client=client, n_resamples=8000, checkpoint=tmp_path)
    killer.join()
    assert 0 < finished[0] < len(list(tmp_path.glob("*/block-*.npz")))
    assert_identical(survived, permute(n_resamples=8000))
