"""What must change no result, whichever estimator is used."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from models import MODELS

import surfstat as ss
from surfstat.simulate import meshes

pytestmark = pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
SHEET = meshes.sheet(5, 5)
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
few, SEEDS = settings(max_examples=2, phases=[Phase.generate]), st.integers(0, 2**16)
NAMES = ["id", "subject", "group", "visit", "age", "site", "family", "time", "run", "x", "item"]


def numbers(cspm, order=slice(None), skipped=""):
    result = ss.rft_test(cspm)
    maps = [cspm.stat, cspm.effect_size, result.p_corrected]
    if cspm.kind == "t":
        maps += [cspm.effect, cspm.standard_error]
    checks = result.checks["value"][result.checks["check"] != skipped]
    return np.concatenate([*(m[order] for m in maps), np.ravel(cspm.df), result.resels, checks])


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=2e-4, atol=1e-6)


@every_model
@few
@given(st.permutations(NAMES), SEEDS)
def test_the_names_of_columns_and_levels(model, names, seed):
    table, data, covariate = model.study(SHEET, seed=seed)
    # Labels that sort as a covariate runs are taken for visits, and are spared this warning.
    expected = numbers(model.cspm(SHEET, table, data, covariate), skipped="independence")
    rng = np.random.default_rng(seed)
    for column in ("id", "group", "visit"):
        codes = pd.factorize(table[column])[0]
        table[column] = [f"{column[0]}{code}" for code in rng.permutation(codes.max() + 1)[codes]]
    names = dict(zip([*table, "map"], names, strict=False))
    renamed = model.cspm(SHEET, table, data, covariate, names)
    assert_same(numbers(renamed, skipped="independence"), expected)


@every_model
@few
@given(SEEDS)
def test_the_order_of_rows_and_vertices(model, seed):
    table, data, covariate = model.study(SHEET, seed=seed)
    rng = np.random.default_rng(seed)
    rows, order = rng.permutation(len(data)), rng.permutation(SHEET.n_vertices)
    sheet = ss.Surface(SHEET.vertices[order], np.argsort(order)[SHEET.faces])
    moved = table.iloc[rows].reset_index(drop=True), data[rows][:, order], covariate[rows][:, order]
    expected = numbers(model.cspm(SHEET, table, data, covariate), order)
    assert_same(numbers(model.cspm(sheet, *moved)), expected)


@every_model
@few
@given(st.sampled_from([-45, 7.5, 2000]), SEEDS)
def test_the_origin_of_a_covariate(model, origin, seed):
    table, data, covariate = model.study(SHEET, seed=seed)
    shifted = table.assign(age=table["age"] + origin, years=table["years"] + origin)
    expected = numbers(model.cspm(SHEET, table, data, covariate))
    assert_same(numbers(model.cspm(SHEET, shifted, data, covariate + origin)), expected)


@every_model
def test_changes_to_the_callers_arrays_after_the_fit(model):
    def tested(spoil):
        table, data, covariate = (each.copy() for each in model.study(SHEET))
        fit, contrast = model.fit(SHEET, table, data, covariate)
        if spoil:
            data[:], covariate[:], table.loc[:, "age"] = data[::-1] * 3, 0, 0.0
        cspm = fit.contrast(contrast)
        return np.append(
            numbers(cspm), ss.permutation_test(cspm, n_resamples=39, rng=0).null.max_stat
        )

    np.testing.assert_array_equal(tested(True), tested(False))


def peak_memory(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["blocks", "marginal", "mixed"])
def test_memory_is_linear_in_the_rows(kind):
    """With ever more blocks, or with one subject who has a third of the rows."""

    def job(n):
        rng, line = np.random.default_rng(0), ss.Interval(4)
        who = np.arange(n) // 2
        table = {
            "x": rng.normal(size=n),
            "who": who if kind == "blocks" else np.maximum(who, n // 6),
        }
        model = "x + (1 | who)" if kind == "mixed" else "x"
        subject = "who" if kind == "marginal" else None
        cspm = ss.fit_glm(rng.normal(size=(n, 4)), line, model, table, subject=subject).contrast()
        ss.permutation_test(cspm, n_resamples=19, rng=0, blocks="who" if kind == "blocks" else None)

    job(60)
    assert peak_memory(lambda: job(2400)) < 6 * peak_memory(lambda: job(600))
