import numpy as np
import pandas as pd
import pytest

import surfstat as ss
from surfstat.inference.titles import result_title

LINE = ss.Interval(12)
TABLE = pd.DataFrame(
    {
        "block": np.tile([0, 1], 9),
        "time": np.repeat(["pre-op", "post-op"], 9),
        "g": np.tile(["a", "b", "e4+"], 6),
        "age": np.arange(18.0) ** 1.5,
    }
)
DATA = ss.random_fields(LINE, 18, 4, rng=0)


@pytest.mark.parametrize(
    ("model", "contrast", "alternative", "title"),
    [
        ("C(block)", "block", "two-sided", "block: 1 minus 0"),
        ("C(block)", "1 - 0", "two-sided", "block: 1 minus 0"),
        ("C(block)", "block[0]-block[1]", "less", "block: 0 minus 1, below zero"),
        ("time", "post-op - pre-op", "greater", "time: post-op minus pre-op, above zero"),
        ("g", "e4+ - (a+b)/2", "two-sided", "g: e4+ minus (a plus b)/2"),
        ("g + age", "age", "two-sided", "slope of age"),
        ("g", "g", None, "g: any effect"),
        ("time * age", "time:age", "two-sided", "(pre-op minus post-op) by (slope of age)"),
    ],
)
def test_titles_are_words_and_survive_saving(tmp_path, model, contrast, alternative, title):
    sides = {"alternative": alternative} if alternative else {}
    result = ss.rft_test(ss.fit_glm(DATA, LINE, model, TABLE).contrast(contrast), **sides)
    ss.save_analysis(tmp_path / "a.surfstat", result)
    assert result_title(result) == result_title(ss.load_analysis(tmp_path / "a.surfstat")) == title


def test_a_users_own_title_is_left_alone():
    cspm = ss.CSPM.from_map(DATA[0], LINE, "z", title="Study 2 - pilot")
    assert result_title(ss.rft_test(cspm, fwhm=3)) == "Study 2 - pilot"
