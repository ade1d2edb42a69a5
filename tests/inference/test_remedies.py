"""Every remedy that a check offers can be run, and clears that check, for every estimator."""

import re

import numpy as np
import pytest
from models import MODELS

import surfstat as ss
from surfstat._types import inner

pytestmark = pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
LINE = ss.Interval(101)
FIT, CONTRAST = {"robust", "subject"}, {"sphericity"}
SHUFFLES = {"n_resamples", "shuffle", "variance_groups"}


def column(values, data):
    return np.reshape(np.asarray(values), (-1,) + (1,) * (data.ndim - 1))


def unequal_variances(table, data, rng):
    far = (table["age"] > 62) | (table["years"] > 1.9) | (table["group"] == "a")
    return data * column(np.where(far, 1 + 2 * (table["age"] > 62) + 2 * far, 1), data)


def skewness(table, data, rng):
    table["age"] = np.exp(table["age"] / 10)
    return np.exp(0.8 * data)


def drift(table, data, rng):
    return data * column(1 + 3 * (table["visit"] == "m"), data)


def sites(table, data, rng):
    table["site"] = table["age"].rank(method="dense").astype(int) // 4
    shared = ss.random_fields(LINE, table["site"].max() + 1, 4, rng)[table["site"]]
    return data + 1.5 * shared.reshape(*shared.shape, *[1] * (data.ndim - 2))


def site_slopes(table, data, rng):
    """Sites whose effects differ between visits."""
    change = sites(table, 0 * data, rng) * column(table["years"] - 1, data)
    return data + change


def two_scales(table, data, rng):
    smooth = ss.random_fields(LINE, len(data), 40, rng)
    return 0.4 * data + smooth.reshape(*smooth.shape, *[1] * (data.ndim - 2))


def run(model, study, options):
    """`options` are those of the fit, the contrast and the test, and the changes of the formula."""
    formula, fit = model.formula, {k: v for k, v in options.items() if k in FIT}
    if "random" in options:
        formula, fit["subject"] = re.sub(r" \+ \(.*\|.*\)", "", formula), fit.get("subject", "id")
    if "subject_term" in options:
        formula = formula.replace("{id} + ", "")
    if "term" in options:
        formula += " + " + options["term"]
    if "subject" in fit and "|" in formula:
        formula = formula.replace("| {id}", "| " + fit.pop("subject"))
    contrast = "b - a" if options.get("rows") is False else model.contrast
    model = type(model)(**vars(model) | {"formula": formula, "contrast": contrast})
    fitted, contrast = model.fit(LINE, *study, **fit)
    cspm = fitted.contrast(contrast, **{k: v for k, v in options.items() if k in CONTRAST})
    if "n_resamples" not in options:
        return ss.rft_test(cspm, forming_p=0.001)
    shuffles = {k: v for k, v in options.items() if k in SHUFFLES} | {"n_resamples": 39}
    return ss.permutation_test(cspm, rng=0, forming_p=0.001, **shuffles)


def failed(result):
    return {check.check: check for check in inner(result).checks if not check.passed}


@pytest.mark.parametrize("name", MODELS)
def test_each_remedy_clears_its_check(name):
    model, followed = MODELS[name], []
    for fault in (unequal_variances, skewness, drift, sites, two_scales, site_slopes):
        table, data, covariate = model.study(LINE, 48)
        study = table, fault(table, data, np.random.default_rng(1)), covariate
        for start in ({}, {"n_resamples": 39}):
            for what, check in failed(run(model, study, start)).items():
                if check.change:
                    after = failed(run(model, study, start | check.change))
                    assert what not in after, (fault.__name__, check.remedy, after[what].warning)
                    followed.append(what)
    assert followed or model.mapped
