import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from studies import planted

import surfstat as ss
from surfstat.simulate import meshes, validate

SHEET = meshes.sheet(50, 50)
RUN = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.path.insert(0, sys.argv[1])
from studies import planted, meshes, ss
sheet = meshes.sheet(50, 50)
cspm = ss.fit_glm(planted(sheet, 24), sheet).contrast()
ss.permutation_test(cspm, n_resamples=int(sys.argv[3]), tfce=True, checkpoint=sys.argv[2])
"""


def started(folder, n_resamples):
    """A run in another process that has finished a few blocks."""
    arguments = [str(Path(__file__).parents[1]), str(folder), str(n_resamples)]
    process = subprocess.Popen([sys.executable, "-c", RUN, *arguments], stderr=subprocess.DEVNULL)
    deadline = time.monotonic() + 240
    while (
        len(list(folder.glob("*/block-*.npz"))) < 2
        and process.poll() is None
        and time.monotonic() < deadline
    ):
        time.sleep(0.005)
    return process


def test_a_killed_and_resumed_run_equals_an_unbroken_one(tmp_path):
    process = started(tmp_path, 12_000)
    process.kill()
    process.wait()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/block-*.npz")}
    cspm = ss.fit_glm(planted(SHEET, 24), SHEET).contrast()
    resumed = ss.permutation_test(cspm, n_resamples=12_000, tfce=True, checkpoint=tmp_path)
    assert 2 <= len(kept) < len(list(tmp_path.glob("*/block-*.npz")))
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    unbroken = ss.permutation_test(cspm, n_resamples=12_000, tfce=True, rng=resumed.null.seed)
    assert resumed.clusters.equals(unbroken.clusters)
    assert np.array_equal(resumed.null.max_tfce, unbroken.null.max_tfce)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_long_run(tmp_path):
    process = started(tmp_path, 5_000_000)
    process.send_signal(signal.SIGINT)
    try:
        assert process.wait(20) == -signal.SIGINT
    finally:
        process.kill()


@pytest.mark.parametrize(
    ("seed", "options", "differs"),
    [
        (1, {}, "data"),
        (0, {"threshold": 2}, "thresholds"),
        (0, {"n_resamples": 300}, "number of"),
        (0, {"rng": 6}, "seed"),
    ],
)
def test_another_run_is_refused(tmp_path, seed, options, differs):
    def run(seed, **options):
        cspm = ss.fit_glm(planted(SHEET, 14, seed=seed), SHEET).contrast()
        ss.permutation_test(cspm, checkpoint=tmp_path, **{"n_resamples": 200, "rng": 5, **options})

    run(0)
    with pytest.raises(ss.InputError, match=f"another run.*{differs}"):
        run(seed, **options)


def test_validation_resumes(tmp_path):
    options = {"n": 8, "fwhm": 5, "n_simulations": 35, "checkpoint": tmp_path}
    first = validate(ss.Interval(30), **options)
    (tmp_path / "block-000002.npz").unlink()
    assert validate(ss.Interval(30), **options).table.equals(first.table)
    with pytest.raises(ss.InputError, match="another run"):
        validate(ss.Interval(30), **options | {"fwhm": 6})
