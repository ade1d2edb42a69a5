"""Every estimator recovers a planted effect size."""

from dataclasses import replace

import numpy as np
import pytest
from models import MODELS

import surfstat as ss

pytestmark = pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
LINE = ss.Interval(120)
UNIVARIATE = {name: model for name, model in MODELS.items() if model.variates == 1}


def planted(model, effect):
    """`effect` has a value for each row, in units of the noise that the model leaves."""
    table, data, covariate = model.study(LINE, 300)
    # Each person's intercept is part of that noise, unless the model has a term for it.
    sd = 2**0.5 if model.visits > 1 and not model.formula.startswith("{id}") else 1
    return table, data + sd * effect(table, covariate), covariate


@pytest.mark.parametrize("name", [n for n, m in UNIVARIATE.items() if m.contrast[1] in "aym"])
def test_partial_r(name):
    model, r = MODELS[name], 0.3

    def effect(table, covariate):
        x = covariate if model.mapped else table[[model.contrast[1:-1]]].to_numpy()
        within = model.formula.startswith("{id}")  # so only a person's own variation counts
        sd = np.sqrt(table.groupby("id")["years"].var().mean()) if within else x.std()
        return r / np.sqrt(1 - r * r) * x / sd

    cspm = model.cspm(LINE, *planted(model, effect))
    if name == "between subjects":  # of the means of three visits, whose noise has variance 4/3
        r = np.sqrt(1 / (1 + (1 - r * r) / r**2 * (4 / 3) / 2))
    assert cspm.effect_size_name == "partial r"
    assert cspm.effect_size.mean() == pytest.approx(r, abs=0.035)


@pytest.mark.parametrize("name", [n for n, m in UNIVARIATE.items() if "{group}" in m.formula])
def test_cohens_d_and_eta_squared_of_groups(name):
    model = MODELS[name]
    study = planted(model, lambda table, _: 0.8 * (table[["group"]].to_numpy() == "b"))
    # With every subject in every condition, subjects are compared by their means.
    d = 0.8 * (np.sqrt(2 / (4 / 3)) if name == "within subjects" else 1)
    for contrast in ("b - a", "2*b - a - c"):
        cspm = replace(model, contrast=contrast).cspm(LINE, *study)
        assert cspm.effect_size_name == "Cohen's d"
        assert cspm.effect_size.mean() == pytest.approx(d, abs=0.1)
    cspm, explained = replace(model, contrast="group").cspm(LINE, *study), d * d * 2 / 9
    assert cspm.effect_size_name == "partial eta squared"
    assert cspm.effect_size.mean() == pytest.approx(explained / (1 + explained), abs=0.03)


def test_variates_give_the_share_of_their_best_combination():
    model = MODELS["variates"]
    table, data, covariate = model.study(LINE, 600)
    data = data + 0.5 * (table["age"] / table["age"].std()).to_numpy()[:, None, None]
    size = model.cspm(LINE, table, data, covariate).effect_size
    assert size.mean() == pytest.approx(0.5 / 1.5, abs=0.03)
