"""Nested blocks against a search of all orders and signs for those that keep the covariance."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import surfstat as ss
from surfstat import power
from surfstat._types import inner
from surfstat.cli import main
from surfstat.permutation.schemes import choose_scheme

LINE, NAMES = ss.Interval(24), ["family", "zygosity"]
PALM = np.column_stack(
    [
        [-1] * 9,
        [1, 1, 1, 1, 2, 2, 2, 3, 3],
        [-1, -1, -2, -2, -3, -3, -3, -4, -5],
        [1, 1, 1, 1, 1, 1, 2, 1, 1],
        [1, 2, 1, 2, 1, 2, 1, 1, 1],
    ]
)


def relatives(*families):
    """From one text a family, with a letter a member: M and D for twins, s for a sibling."""
    words = {"M": "MZ", "D": "DZ", "s": "NotTwin"}
    rows = [(f"f{i}", words[x]) for i, family in enumerate(families) for x in family]
    table = pd.DataFrame(rows, columns=NAMES)
    return table.assign(x=np.sin(1.0 + np.arange(len(table)) ** 2))


def covariance(table):
    family, zygosity = (table[name].to_numpy(str) for name in NAMES)
    twins = (zygosity[:, None] == zygosity) * (0.4 * (zygosity == "MZ") + 0.1 * (zygosity == "DZ"))
    return np.where(np.eye(len(table)), 1, (family[:, None] == family) * (0.4 + twins))


def orders_keeping(matrix):
    orders = np.array([*itertools.permutations(range(len(matrix)))])
    return orders[(matrix[orders[:, :, None], orders[:, None]] == matrix).all(axis=(1, 2))]


def signs_keeping(matrix):
    signs = np.array([*itertools.product([1.0, -1.0], repeat=len(matrix))])
    return signs[(signs[:, :, None] * signs[:, None] * matrix == matrix).all(axis=(1, 2))]


def fitted(table, model="x", contrast="x", **options):
    data = ss.random_fields(LINE, len(table), 5, rng=0)
    return ss.fit_glm(data, LINE, model, table, **options).contrast(contrast)


def scheme(table, blocks=NAMES, shuffle=None, **options):
    question = inner(fitted(table, **options)).source
    return choose_scheme(question, blocks=blocks, shuffle=shuffle).scheme


def count(*arguments, **options):
    return round(math.exp(scheme(*arguments, **options).log_count))


def as_set(rows):
    return set(map(tuple, np.asarray(rows).tolist()))


@pytest.mark.parametrize("blocks", [NAMES, PALM, pd.DataFrame(PALM)], ids=type)
def test_the_counts_of_palm(blocks):
    table = relatives("MM", "MM", "DDs", "s", "s")
    assert count(table, blocks) == count(table, blocks, "flip") == 32
    assert count(table.assign(x=[0, 1, 0, 1, 0, 1, 1, 0, 1]), blocks) == 16


FAMILIES = st.lists(
    st.sampled_from(["s", "M", "D", "MM", "DD", "ss", "Ms", "MD", "MMs", "DDs", "Dss", "MMDD"]),
    min_size=2,
    max_size=4,
).filter(lambda families: 4 <= len("".join(families)) <= 7 and max(map(len, families)) > 1)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(FAMILIES, st.integers(0, 2**16), st.sampled_from([2, 3, 99]))
def test_the_arrangements_are_those_that_keep_the_covariance(families, seed, n_values):
    rng, table = np.random.default_rng(seed), relatives(*families)
    table = table.iloc[rng.permutation(len(table))]
    table["x"] = x = rng.permutation(len(table)) % n_values
    matrix, ones = covariance(table), np.ones((len(table), 1))
    flips = scheme(table, shuffle="flip")
    assert as_set(flips.apply(flips.enumerate(), ones)[:, 0]) == as_set(signs_keeping(matrix))
    allowed = orders_keeping(matrix)
    if len(as_set(x[allowed])) == 1:
        with pytest.raises(ss.InputError, match="leave the tested effect unchanged"):
            scheme(table)
        return
    tree = scheme(table)
    listed = tree.enumerate()
    assert as_set(x[listed]) == as_set(x[allowed])
    assert len(listed) == len(as_set(x[allowed])) == round(math.exp(tree.log_count))
    assert listed[0].tolist() == [*range(len(x))]
    assert as_set(listed) | as_set(tree.random(rng, 200)) <= as_set(allowed)
    np.testing.assert_allclose(tree.unmoved(x[:, None])[:, 0], x[allowed].mean(axis=0))


def test_draws_are_uniform():
    table = relatives("MMs", "DD", "sMM", "s", "DD", "D")
    counts = np.unique(scheme(table).draw(0, 1, 12_801), axis=0, return_counts=True)[1]
    assert len(counts) == count(table) == 128
    assert stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ({"NotTwin": " "}, 4608),
        ({"NotTwin": None}, 4608),
        ({"DZ": "NotMZ", "NotTwin": "sibling"}, 4608),
        ({"DZ": ""}, 4608),  # Beside a word for siblings, two blanks may be twins.
        ({"MZ": 1, "DZ": 2, "NotTwin": 3}, 128),  # Numbers do not say who lacks a co-twin.
    ],
)
def test_spellings_of_zygosity(words, expected):
    table = relatives("MM", "MM", "DD", "ss", "Ms", "Dss", "M", "s", "s")
    table["zygosity"] = [words.get(x, x) for x in table["zygosity"]]
    assert count(table) == expected


def test_one_pair_of_each_kind_never_swaps():
    assert count(relatives("MM", "DD", "ss")) == 8


def test_labels_that_do_not_recur_name_blocks_and_not_kinds():
    table = relatives(*["ss"] * 4).assign(site=np.repeat(["a", "b"], 4), number=[1, 1, 2, 2] * 2)
    assert count(table, ["site", "family"]) == count(table, ["site", "site:number"]) == 2**7
    assert count(table, ["site", "number"]) == 2**5


@pytest.mark.filterwarnings("ignore:A family has more than")
def test_two_pairs_in_a_family():
    table = relatives("MMMM", "MM", "MM", "s")
    assert "MZ1 and MZ2" in " ".join(ss.permutation_test(fitted(table), blocks=NAMES).warnings)
    table.loc[:3, "zygosity"] = ["MZ1", "MZ2", "MZ1", "MZ2"]
    assert count(table) == 64
    assert "MZ1" not in " ".join(ss.permutation_test(fitted(table), blocks=NAMES).warnings)


def test_the_forms_of_a_palm_matrix():
    table, block, row = relatives(*"s" * 6), np.repeat([1, 2, 3], 2), np.arange(1, 7)

    def counts(root, *levels):
        matrix = np.column_stack([[root] * 6, *levels])
        return count(table, matrix), count(table, matrix, "flip")

    assert counts(1, -block, row) == counts(1, block) == (6, 8)
    assert counts(1, block, row) == (48, 8)
    assert counts(1, row) == (720, 64)
    assert counts(1, block * [1, 1, 1, 1, -1, -1], row) == (8, 8)
    assert counts(1, [1, 1, 2, 2, 3, 4], row) == (16, 16)
    within = np.column_stack([[-1] * 6, block, row])
    for same in (within, block[:, None], pd.DataFrame(block)):
        np.testing.assert_array_equal(
            scheme(table, same).draw(0, 0, 20), scheme(table, block).draw(0, 0, 20)
        )
    with pytest.raises(ss.InputError, match="blocks cannot confine"):
        scheme(table, within, "flip")
    fixed = np.column_stack([[-1] * 6, -block, row])
    assert count(table, fixed, "flip") == 8
    with pytest.raises(ss.InputError, match="unchanged"):
        scheme(table, fixed)


def test_a_list_of_one_name_or_of_labels_keeps_its_meaning():
    table = relatives("sss", "ss", "sss")
    for blocks in (["family"], list(table["family"])):
        np.testing.assert_array_equal(
            scheme(table, blocks).draw(0, 0, 20), scheme(table, "family").draw(0, 0, 20)
        )


@pytest.mark.filterwarnings("ignore:.*rows with a missing covariate")
def test_rows_that_are_dropped_leave_no_unlike_pairs_to_swap():
    table = relatives("MMDD", "MMDD", "MMDD")
    table.loc[[0, 1, 6, 7], "x"] = np.nan
    family, pair = np.repeat([1, 2, 3], 4), np.repeat(np.arange(1, 7), 2)
    matrix = pd.DataFrame(np.column_stack([[1] * 12, -family, pair, np.arange(1, 13)]))
    assert count(table) == count(table, matrix) == count(table, matrix.to_numpy()) == 16


def test_a_data_frame_of_blocks_follows_its_index():
    table = relatives("MM", "MM", "DDs", "s", "s")
    mixed = pd.DataFrame(PALM).iloc[[3, 8, 0, 5, 1, 7, 2, 6, 4]]
    assert as_set(scheme(table, mixed).enumerate()) == as_set(scheme(table).enumerate())


def visits_of(table):
    table = table.assign(id=np.arange(len(table)))
    return pd.concat([table.assign(time=time) for time in "abc"], ignore_index=True)


@pytest.mark.parametrize("contrast", ["x", "x:time", "time"])
def test_subjects_move_with_all_their_visits(contrast):
    table = visits_of(relatives("MM", "MM", "DDs", "s", "s"))
    for blocks in (NAMES, np.tile(PALM, (3, 1))):
        assert count(table, blocks, model="x * time", contrast=contrast, subject="id") == 32


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("zygosity", {}, "unchanged.*flip"),
        ("zygosity + x", {}, "unchanged.*flip"),
        ("x", {"whole_blocks": True}, "whole_blocks=True does not apply"),
        ("1", {"shuffle": "bootstrap"}, "bootstrap.*blocks"),
        ("x", {"blocks": NAMES[::-1]}, "outermost blocks first"),
        ("x", {"blocks": ["family", "zygocity"]}, "Did you mean 'zygosity'"),
        ("x", {"blocks": ["gap", "zygosity"]}, "no value for observation 3"),
        ("x", {"blocks": PALM[:, 1:]}, "first column that is all 1 or all -1"),
        ("x", {"blocks": PALM / 2}, "whole numbers"),
        ("x", {"blocks": PALM - 1}, "other than 0"),
        ("x", {"blocks": [["a", "b"]] * 9}, "name them in turn"),
        ("x", {"blocks": PALM[1:]}, "each of the 9 observations"),
    ],
)
def test_refusals_give_the_reason(model, options, message):
    table = relatives("MM", "MM", "DDs", "s", "s")
    table["gap"] = table["family"].mask(table.index == 2)
    cspm = fitted(table, model, model.split()[0] if model != "1" else None)
    with pytest.raises(ss.InputError, match=message):
        ss.permutation_test(cspm, **{"blocks": NAMES} | options)


def test_refusals_with_repeated_measures():
    table = visits_of(relatives("MM", "MM", "DDs", "s", "s"))
    with pytest.raises(ss.InputError, match='give subject="id"'):
        scheme(table, model="id + time", contrast="time")
    table.loc[0, "zygosity"] = "DZ"
    for rows in (table, table[:-1]):
        with pytest.raises(ss.InputError, match="same in all of a subject's rows"):
            scheme(rows, model="x + time", subject="id")


@pytest.mark.parametrize("blocks", [NAMES, PALM], ids=type)
def test_power_has_no_relatives_to_simulate(blocks):
    sample = power.Sample(power.noise.gaussian(LINE, fwhm=5), signal=1)
    experiment = power.glm(sample, "x", relatives("MM", "MM", "DDs", "s", "s"), contrast="x")
    with pytest.raises(ss.InputError, match="Power cannot take nested blocks"):
        power.simulate(experiment, blocks=blocks)


@pytest.mark.parametrize("weights", [None, "w"])
def test_covariates_and_weights_do_not_hide_an_effect_between_plain_blocks(weights):
    table = relatives("sss", "sss", "sss").assign(w=np.arange(1, 10))
    with pytest.raises(ss.InputError, match="only between blocks"):
        scheme(table, "family", model="family + x", contrast="family", weights=weights)


@pytest.fixture(scope="module")
def study():
    table = relatives(*["MM", "DDs", "MMs", "ss", "s"] * 6)
    family = pd.factorize(table["family"])[0]
    table = table.assign(mother=family + 100, site=family // 5)
    data = np.linalg.cholesky(covariance(table)) @ ss.random_fields(LINE, len(table), 3, rng=1)
    kind = pd.factorize(table["zygosity"])[0]
    rows = np.arange(1, len(table) + 1)
    return (
        table,
        data,
        np.column_stack([-np.sign(rows), family % 5 + 1, -family - 1, kind + 1, rows]),
    )


@pytest.mark.filterwarnings("ignore:Rows that share a value")
def test_only_relations_outside_the_tree_fail_the_check(study):
    table, data, matrix = study

    def warned(data, **options):
        cspm = ss.fit_glm(data, LINE, "x", table).contrast("x")
        said = ss.permutation_test(cspm, n_resamples=19, rng=0, **options).warnings
        return " ".join(text for text in said if "independent" in text)

    assert "'family'" in warned(data)
    assert not warned(data, blocks=NAMES) + warned(data, blocks=matrix)
    sites = 2 * ss.random_fields(LINE, 6, 3, rng=2)[table["site"]]
    assert "'site'" in warned(data + sites, blocks=NAMES)


def test_footer_methods_and_checkpoint(study, tmp_path):
    table, data, _ = study
    cspm = ss.fit_glm(data, LINE, "x", table).contrast("x")
    options = {"n_resamples": 99, "rng": 0, "checkpoint": tmp_path / "kept"}
    result = ss.permutation_test(cspm, blocks=NAMES, **options)
    said = " ".join(str(result).split())
    assert "permutations of observations in nested blocks by family and zygosity" in said
    assert f"{math.factorial(6) ** 5 * 2**24:.1e} arrangements exist" in said
    ss.write_report(tmp_path / "report.html", result)
    assert "Winkler" in (tmp_path / "report.html").read_text("utf-8")
    assert str(ss.permutation_test(cspm, blocks=NAMES, n_jobs=2, **options)) == str(result)
    other = ss.fit_glm(data, LINE, "x", table.assign(zygosity="sib")).contrast("x")
    with pytest.raises(ss.InputError, match="differ: shuffling"):
        ss.permutation_test(other, blocks=NAMES, **options)


def test_flags_toml_and_a_palm_file(study, tmp_path, monkeypatch, capsys):
    table, data, matrix = study
    monkeypatch.chdir(tmp_path)
    table = table.assign(subject=[f"s{i}" for i in table.index], keep=table.index != 3)
    table.to_csv("people.csv", index=False)
    curves = pd.DataFrame(data).assign(subject=table["subject"]).set_index("subject")
    curves[::-1].to_csv("curves.csv")
    np.savetxt("eb.csv", matrix, "%d", delimiter=",")
    np.savetxt("short.csv", matrix[1:], "%d", delimiter=",")
    command = "glm --curves curves.csv --design people.csv --model x --select keep=True --seed 0"
    command += " --method permutation --permutations 99 --blocks"
    assert main([*command.split(), "family", "--blocks", "zygosity", "--out", "out"]) == 0
    (named,) = ss.Analysis.from_toml("out/analysis.toml").run().values()
    kept = table[table["keep"]][::-1]
    cspm = ss.fit_glm(data[kept.index], LINE, "x", kept).contrast("x")
    own = ss.permutation_test(cspm, blocks=NAMES, n_resamples=99, rng=0)
    assert named.null.log10_possible == pytest.approx(own.null.log10_possible)
    assert named.null.scheme == own.null.scheme
    capsys.readouterr()
    assert main([*command.split(), "eb.csv"]) == 0
    possible = math.factorial(6) ** 4 * math.factorial(5) * 2**23
    assert f"{possible:.1e} arrangements" in " ".join(capsys.readouterr().out.split())
    assert main([*command.split(), "short.csv"]) != 0
    assert "one row for each of the 66" in " ".join(capsys.readouterr().err.split())
