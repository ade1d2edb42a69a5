"""Robust, repeated and mixed models by their flags, and advice in the command's own words."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import surfstat as ss
from surfstat.cli import main

AXIS, N = ss.Interval(20), 36


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    """12 people at 3 visits; the smaller group is the noisier."""
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(
        {
            "id": np.repeat([f"p{i}" for i in range(12)], 3),
            "visit": ["v0", "v1", "v2"] * 12,
            "years": [0, 1, 2] * 12,
            "group": np.repeat(["a", "b"], [9, 27]),
        }
    )
    data = ss.random_fields(AXIS, N, 6, 0) + np.repeat(ss.random_fields(AXIS, 12, 6, 1), 3, axis=0)
    data[:9] *= 4
    table.join(pd.DataFrame(data).add_prefix("t")).to_csv("curves.csv", index=False)
    return data, table


@pytest.mark.filterwarnings(
    "ignore:.*but the model treats all",
    "ignore:The repeated measures lack sphericity",
    "ignore:The residuals are skewed",
)
@pytest.mark.parametrize(
    ("model", "fitting", "contrasting", "options"),
    [
        ("group", {"robust": True}, {}, {"robust": True}),
        ("visit", {"subject": "id"}, {"sphericity": True}, {"assume_sphericity": True}),
        ("visit", {"subject": "id"}, {"kind": "t2"}, {"kind": "t2"}),
        ("years + (1 | id)", {}, {}, {}),
    ],
)
def test_each_flag_reaches_the_fit(study, model, fitting, contrasting, options):
    data, table = study
    expected = ss.rft_test(ss.fit_glm(data, AXIS, model, table, **fitting).contrast(**contrasting))
    (found,) = ss.Analysis(curves="curves.csv", model=model, **fitting | options).run().values()
    np.testing.assert_allclose(found.p_corrected, expected.p_corrected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The residuals are skewed")
def test_pairs_stay_t_tests_after_a_multivariate_term():
    options = {"model": "visit", "subject": "id", "posthoc": "visit", "kind": "t2"}
    found = ss.Analysis(curves="curves.csv", **options).run()
    assert [each.cspm.kind for each in found.values()] == ["t2", "t", "t", "t"]


@pytest.mark.filterwarnings("ignore:The residuals are skewed")
def test_a_mixed_model_writes_its_variances():
    (found,) = ss.Analysis(curves="curves.csv", model="years + (1 | id)", out="out").run().values()
    written = pd.read_csv("out/nodes.tsv", sep="\t")
    for name in ("intercept_variance", "residual_variance"):
        np.testing.assert_allclose(written[name], found.cspm.variance_components[name], rtol=1e-5)


def test_a_failed_check_names_a_flag_that_mends_it(capsys):
    line = shlex.split("glm --curves curves.csv --model group --out out")
    assert main(line) == 0
    checks = {
        each["check"]: each for each in json.loads(Path("out/summary.json").read_text())["checks"]
    }
    assert not checks["equal variances"]["passed"]
    assert "--robust" in checks["equal variances"]["remedy"]
    saved = ss.load_analysis("out/analysis.surfstat")
    texts = [*capsys.readouterr(), *saved.checks["remedy"], *saved.warnings]
    texts += [Path("out", name).read_text() for name in ("report.html", "summary.json")]
    assert not any(re.search("robust=True|subject=", text) for text in texts)
    assert main([*line[:-2], "--robust"]) == 0
    assert "variances are unequal" not in capsys.readouterr().err


def test_the_table_fits_the_terminal(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "70")
    assert (
        main(shlex.split("glm --curves curves.csv --model 1 --reference 9 --permutations 99")) == 0
    )
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 70


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrast": ["group", "visit"], "conjunction": True}, "not t and F. --kind f"),
        ({"forming_p": 0.01, "threshold": "3"}, "not both"),
        ({"forming_p": 2}, "--forming-p is 2"),
        ({"alpha": 5}, "--alpha is 5"),
        ({"permutations": 0}, "--permutations is 0"),
    ],
)
def test_a_refusal_does_not_wait_for_the_fit(monkeypatch, options, message):
    monkeypatch.delattr("surfstat.analysis.contrasts.checked_fit")
    options = {"model": "group + visit", "subject": "id", "contrast": "group"} | options
    with pytest.raises(ss.InputError, match=message):
        ss.Analysis(curves="curves.csv", **options).run()
