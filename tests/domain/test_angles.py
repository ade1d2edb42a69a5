import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surfstat as ss
from surfstat.domain.angles import wrapping_caution

AXIS, NAMES = ss.Interval(40), [f"c{i}" for i in range(12)]
NOISE = ss.random_fields(AXIS, 12, 10, rng=0)


def wrapped(angles, start=-180):
    return (angles - start) % 360 + start


@given(st.floats(-720, 720), st.floats(-30, 30), st.sampled_from([-180, 0]), st.booleans())
def test_unwrapping_restores_the_curves_up_to_one_shared_turn(level, slope, start, gaps):
    truth = level + slope * np.arange(40) + 10 * NOISE
    if gaps:
        truth[3, 5:30] = truth[4, :3] = truth[:, 35] = np.nan
    turns = (ss.unwrap_angles(wrapped(truth, start)) - truth)[~np.isnan(truth)] / 360
    np.testing.assert_allclose(turns, round(turns[0]), atol=1e-9)


def test_variates_radians_and_data_that_need_nothing():
    truth = np.radians(np.stack([NOISE, 200 + NOISE], axis=2))
    np.testing.assert_allclose(ss.unwrap_angles(truth % (2 * np.pi), 2 * np.pi), truth, atol=1e-12)


def test_angles_all_round_the_circle_are_refused():
    with pytest.raises(ss.InputError, match="well under half a turn"):
        ss.unwrap_angles(30 * np.arange(12)[:, None] + NOISE)


def test_only_wrapped_data_look_wrapped():
    apart = np.where(np.arange(12) < 2, 192, 168)[:, None] + NOISE
    assert "in c0, c1. " in wrapping_caution(wrapped(apart), NAMES)
    assert "radians" in wrapping_caution(np.radians(wrapped(5 * NOISE, 0)), NAMES)
    rough = np.random.default_rng(0).normal(size=(12, 40))
    for plain in (NOISE, rough, np.abs(NOISE), np.sin(np.arange(40) / 3) + 0.01 * NOISE):
        for top in (np.pi, 2 * np.pi, 180, 360):
            assert wrapping_caution(plain * top / np.abs(plain).max(), NAMES) is None


@pytest.mark.filterwarnings("ignore:Rows that share a value")
def test_the_option_unwraps_before_resampling_and_moves_the_reference(tmp_path):
    truth = 170 + np.arange(40) / 2 + np.repeat([0, 8], 6)[:, None] + NOISE
    table = pd.DataFrame(wrapped(truth)).add_prefix("t").assign(group=np.repeat(["a", "b"], 6))
    ss.write_table(file := tmp_path / "yaw.csv", table)
    with pytest.warns(ss.SurfstatWarning, match="--angles degrees"):
        ss.read_curves(file, n_nodes=79)
    for more in ({}, {"smooth": 5}):
        with pytest.warns(ss.SurfstatWarning, match="wrap round.*--angles degrees"):
            ss.Analysis(curves=file, model="group", **more).run()
    options = {"curves": file, "angles": "degrees", "normalise": 79}
    fine = np.array([np.interp(np.arange(79) / 2, range(40), curve) for curve in truth])
    effect = ss.Analysis(**options, model="group", contrast="b - a").run()["b - a"].cspm.effect
    np.testing.assert_allclose(effect, fine[6:].mean(axis=0) - fine[:6].mean(axis=0), atol=1e-4)
    effect = ss.Analysis(**options, model="1", reference="-175").run()["mean"].cspm.effect
    np.testing.assert_allclose(effect, fine.mean(axis=0) - 185, atol=1e-4)


def test_a_fit_of_wrapped_curves_warns_and_names_them():
    apart = wrapped(np.where(np.arange(12) < 2, 192, 168)[:, None] + NOISE)
    table = {"subject": NAMES, "group": ["a", "b"] * 6}
    with pytest.warns(ss.SurfstatWarning, match="wrap round.*in c0, c1"):
        result = ss.rft_test(ss.fit_glm(apart, AXIS, "group", table).contrast())
    assert any("unwrap_angles" in each for each in result.warnings)
    mended = ss.rft_test(ss.fit_glm(ss.unwrap_angles(apart), AXIS, "group", table).contrast())
    assert not any("wrap" in each for each in mended.warnings)


def test_curves_on_disk_further_variates_and_norms_warn_too(tmp_path):
    angles = wrapped(180 + 5 * NOISE)
    np.save(file := tmp_path / "yaw.npy", np.stack([NOISE, angles], axis=2))
    with pytest.warns(ss.SurfstatWarning, match="wrap round"):
        ss.fit_glm(np.load(file, mmap_mode="r"), AXIS)
    with pytest.warns(ss.SurfstatWarning, match="wrap round"):
        ss.fit_norm(angles, AXIS)
