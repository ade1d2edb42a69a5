import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from studies import people, planted, shuffled, thickness

import surfstat as ss
from surfstat.inference.discoveries import CHANCES, discoveries, simes_costs

LINE = ss.Interval(60)
ATLAS = ss.Atlas(np.repeat([0, 1, -1, 2, 3], 12), list("abcd"))


def bound(p, members, alpha=0.05):
    owner = np.where(np.isin(np.arange(len(p)), members), 0, -1)
    return discoveries(simes_costs(np.array(p), alpha), owner, 1)[0]


def subsets(items):
    return [set(s) for k in range(len(items) + 1) for s in itertools.combinations(items, k)]


def closed_testing(p, alpha):
    """Every set's size, less its largest overlap with a set that Simes' test does not reject."""
    sets = subsets(range(len(p)))
    kept = [
        s
        for s in sets
        if all(len(s) * x > j * alpha for j, x in enumerate(sorted(p[i] for i in s), 1))
    ]
    return [(sorted(s), len(s) - max(len(s & null) for null in kept)) for s in sets]


def test_worked_example():
    p = [0.001, 0.004, 0.008, 0.012, 0.018, 0.024, 0.035, 0.2, 0.5, 0.9]
    assert [bound(p, members) for members in (range(10), range(3), range(2, 7))] == [3, 2, 1]


# Multiples of a power of two make ties with the critical values exact.
@given(st.lists(st.integers(0, 40) | st.integers(0, 256), min_size=1, max_size=7))
def test_it_is_closed_testing(numerators):
    p = [k / 256 for k in numerators]
    for members, truth in closed_testing(p, 1 / 8):
        assert bound(p, members, 1 / 8) == truth


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_tested_side_region_and_family_decide(alternative):
    z, within = np.array([3.1, 2.6, 2.3, -2.9, -2.4, 2.2, 0.3, 9, 9]), np.arange(9) < 7
    options = {"alternative": alternative, "within": within, "family_size": 2, "alpha": 0.1}
    result = ss.rft_test(ss.CSPM.from_map(z, ss.Interval(9), "z"), fwhm=2, **options)
    p = {"two-sided": 2 * stats.norm.sf(abs(z)), "greater": stats.norm.sf(z)}
    truths = closed_testing(p.get(alternative, stats.norm.cdf(z))[:7], 0.05)
    assert truths[-1][1] > 0
    for members, truth in truths:
        assert result.true_discoveries(np.isin(range(9), [*members, 8])) == truth


def test_shuffles_set_the_bound_as_a_full_enumeration_does():
    data = planted(LINE, 8, 3.5)
    result = shuffled(ss.fit_glm(data, LINE).contrast(), n_resamples=256, alpha=0.1)
    signs = np.array(list(itertools.product((1, -1), repeat=8)))
    p = stats.ttest_1samp(signs[:, :, None] * data, 0, axis=1).pvalue / 2
    excess = ((p[..., None] < CHANCES).sum(axis=1) / CHANCES).max(axis=1)
    inactive = np.floor(np.sort(excess)[-26] * CHANCES + 1e-9)
    for mask in (LINE.mask, np.arange(60) < 30, np.arange(60) % 2 == 0):
        truth = ((p[0, mask, None] < CHANCES).sum(axis=0) - inactive).max()
        assert result.true_discoveries(mask) == truth > 0


def test_too_few_shuffles_show_nothing():
    with pytest.warns(ss.SurfstatWarning, match="smallest possible p"):
        result = shuffled(ss.fit_glm(planted(LINE, 12, 9), LINE).contrast(), n_resamples=9)
    assert result.true_discoveries(LINE.mask) == 0


@pytest.mark.parametrize("term", ["mean", "site"])
def test_tables_hold_each_rows_bound(term):
    table = people(18)
    data = planted(LINE, 18, 2) + 3 * np.outer(table["site"] == "x", LINE.disc(15, 5))
    cspm = ss.fit_glm(data, LINE, "site", table).contrast(term)
    options = {"atlas": ATLAS, "forming_p": 0.001}
    result = ss.rft_test(cspm, **options).with_permutation(shuffled(cspm, **options))
    for test, name in ((result, ""), (result.permutation, "_permutation")):
        clusters, regions = result.clusters, result.regions()
        own = [test.true_discoveries(result.cluster_map == c) for c in clusters["cluster"]]
        assert list(clusters["true_discoveries" + name]) == own and max(own) > 0
        own = [test.true_discoveries(region) for region in regions["region"]]
        assert list(regions["true_discoveries" + name]) == own and max(own) > 0
    assert "active≥" in str(result)
    with pytest.raises(ss.InputError, match="one True or False for each vertex"):
        result.true_discoveries([3, 4])


def test_thinning_with_age_is_as_in_nilearn(data_dir):
    study = thickness(data_dir)
    cspm = ss.fit_glm(study.data, study.cortex, "age + group", study.table).contrast("age")
    clusters = ss.rft_test(cspm).clusters[:2]
    assert list(clusters["n_vertices"]) == [8297, 8079]
    assert list(clusters["true_discoveries"]) == [8208, 7991]
