import numpy as np
import pytest
from studies import people, planted

import surfstat as ss
from surfstat.inference.bounds import regions
from surfstat.simulate import meshes

LINE = ss.Interval(60, positions=np.cumsum(np.linspace(0.5, 1.5, 60)))
ATLAS = ss.Atlas(np.repeat([0, 1, -1, 2, 4], 12), list("abcde"))
DATA = planted(LINE, effect=2.5)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize("significance", ["cluster", "peak"])
def test_each_row_is_what_its_mask_gives(alternative, significance):
    cspm, within = ss.fit_glm(DATA, LINE).contrast(), np.arange(60) > 4
    options = {"alternative": alternative, "forming_p": 0.01, "within": within}
    result = ss.rft_test(cspm, atlas=ATLAS, **options)
    passed = np.isin(result.cluster_map, result.clusters.query("p_cluster <= 0.05").cluster)
    passed = passed if significance == "cluster" else result.p_corrected <= 0.05
    table = regions(result, significance)
    assert list(table.region) == list("abce") and 0 < table.significant_share.max() < 1
    for row in table.itertuples():
        mask = ATLAS.mask(row.region) & within
        sizes, stat = result.domain.vertex_sizes[mask], cspm.stat[mask]
        assert (row.n_vertices, row.size) == (mask.sum(), pytest.approx(sizes.sum()))
        assert row.significant_share == pytest.approx(sizes @ passed[mask] / sizes.sum())
        assert row.mean_effect == pytest.approx(sizes @ DATA.mean(axis=0)[mask] / sizes.sum())
        extreme = stat.min() if alternative == "less" else max(stat, key=abs)
        assert row.peak_stat == extreme == cspm.stat[row.peak_vertex]
        assert row.p_peak == result.p_corrected[row.peak_vertex]


@pytest.mark.filterwarnings("ignore:The residuals are skewed")
def test_rows_and_variates_each_have_a_mean():
    by_site = ss.fit_glm(DATA, LINE, "site", people(12)).contrast("site")
    pair = ss.fit_glm(np.stack([DATA, DATA[::-1] ** 2], axis=-1), LINE).contrast()
    for cspm, second in ((by_site, by_site.effect[1]), (pair, pair.effect[:, 1])):
        table = regions(ss.rft_test(cspm, atlas=ATLAS))
        expected = np.average(second[:12], weights=LINE.vertex_sizes[:12])
        assert table.mean_effect_2[0] == pytest.approx(expected)


def test_hemispheres_stay_apart_and_an_atlas_is_needed():
    brain = meshes.cortex(2).surface
    cspm = ss.CSPM.from_map(brain.vertices[:, 0] / 50, brain, "z")
    one = ss.Atlas(np.zeros(brain.n_vertices, int), ["cortex"])
    table = regions(ss.rft_test(cspm, fwhm=30, atlas=one))
    assert list(table.hemisphere) == ["left", "right"] and "mean_effect" not in table
    assert list(np.sign(table.peak_stat)) == [-1, 1]
    assert table["size"].sum() == pytest.approx(brain.area)
    with pytest.raises(ss.InputError, match="atlas="):
        regions(ss.rft_test(cspm, fwhm=30))
