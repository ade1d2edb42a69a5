"""Roy's root against statsmodels, nipy, dense algebra and simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from studies import DOMAINS, consistent, people

import surfstat as ss
from surfstat import power
from surfstat.cli import main
from surfstat.glm.kernels import largest_roots
from surfstat.rft.statistic import L, Statistic
from surfstat.simulate import validate

LINE = ss.Interval(8)


def study(domain=LINE, n=24, q=3, effect=0.0):
    """Three sites, of which one differs in the second variate around the middle vertex."""
    table, data = people(n), ss.random_fields(domain, n, 4, 0, covariance=np.eye(q))
    bump = np.exp(-((domain.distances(domain.n_vertices // 2) / 3) ** 2))
    data[table["site"] == "y", :, 1] += effect * bump
    return data, table


def visits(n=15, q=2):
    """Three sites at three times: (subjects, times, vertices, variates) and its long table."""
    table = people(n).loc[np.repeat(range(n), 3)].assign(time=["t0", "t1", "t2"] * n)
    cube = np.random.default_rng(1).standard_normal((n, 3, 8, q)).cumsum(axis=1)
    return cube, table.reset_index(drop=True)


def root(y, full, null):
    error, total = (y.T @ (y - x @ np.linalg.lstsq(x, y)[0]) for x in (full, null))
    return linalg.eigvalsh(total - error, error)[-1]


def test_reference_densities_and_thresholds():
    found = Statistic.parse("roy", (2, 27, 3)).densities(12, 2)
    assert found[0] == pytest.approx(4.315531e-3, rel=1e-4)  # The series lacks P(two roots > u).
    assert found[1:] == pytest.approx([1.217532e-2, 3.126868e-2], rel=1e-6)
    for resels, height in [((1, 5), 12.6046), ((2, 12.69467, 152.46196), 27.3187)]:
        field = ss.RandomField("roy", (2, 27, 3), resels)
        assert field.isf(0.05) == pytest.approx(height, abs=1e-4)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("df", [(2, 27, 3), (3, 15, 2), (4, 40, 5), (2, 30, 6)])
def test_nipy_counts_each_combination_twice(df):
    rft = pytest.importorskip("nipy.algorithms.statistics.rft")
    statistic, theirs = Statistic.parse("roy", df), rft.Roy(dfn=df[0], dfd=df[1], k=df[2])
    u = statistic.isf([1e-6, 1e-9])
    for d, ours in enumerate(statistic.densities(u, 2)):
        np.testing.assert_allclose(2 * ours, theirs.density(u, d) * L ** (d / 2), rtol=1e-5)


def test_the_densities_become_those_of_f_and_t2():
    u = np.array([3.0, 12, 80])
    for ours, known in [
        (Statistic("roy", 3, 20, q=1), Statistic("f", 3, 20)),
        (Statistic("roy", 1, 20, q=4), Statistic("t2", 4, 20)),
    ]:
        np.testing.assert_allclose([ours._density(u, d) for d in (1, 2)], known.densities(u, 2)[1:])


@pytest.mark.parametrize(("k", "v", "q"), [(2, 27, 3), (2, 2, 2), (5, 12, 3), (6, 900, 9)])
def test_the_law_at_one_point_holds_outside_the_tail_too(k, v, q):
    rng, n = np.random.default_rng(0), 5000
    scores, errors = rng.standard_normal((n, k, q)), stats.wishart(v, np.eye(q)).rvs(n, rng)
    u = np.linalg.eigvalsh(scores @ np.linalg.solve(errors, scores.swapaxes(1, 2)))[:, -1] * v / k
    statistic = Statistic.parse("roy", (k, v, q))
    assert stats.kstest(statistic.sf(u), "uniform").pvalue > 0.001
    p = np.array([1 - 1e-9, 0.5, 1e-3, 1e-7, 1e-40])
    np.testing.assert_allclose(statistic.sf(statistic.isf(p)), p, rtol=1e-7)
    z = statistic.z(np.append(0, np.geomspace(1e-9, 1e100, 3000)))
    assert np.isfinite(z).all()
    assert (np.diff(z) > 0).all()


@given(st.integers(1, 6), st.integers(1, 6), st.integers(0, 99))
def test_the_compiled_root_in_any_units(k, q, seed):
    rng, found = np.random.default_rng(seed), np.empty((1, 1))
    scores, noise = rng.standard_normal((k, q)), rng.standard_normal((q + 3, q))
    true = linalg.eigvalsh(scores.T @ scores, noise.T @ noise)[-1]
    units = 10.0 ** rng.integers(-9, 9, q)
    errors = (noise * units).T @ (noise * units)
    largest_roots((scores * units)[None, :, None].copy(), k, errors[None], found)
    assert found.item() == pytest.approx(true, rel=1e-9)


def test_against_statsmodels():
    manova = pytest.importorskip("statsmodels.multivariate.manova")
    data, table = study()
    cspm = ss.fit_glm(data, LINE, "site + age", table).contrast("site")
    assert (cspm.kind, cspm.df, cspm.effect.shape) == ("roy", (2, 20, 3), (2, 8, 3))
    frame = table.join(pd.DataFrame(data[:, 5]).add_prefix("y"))
    tests = manova.MANOVA.from_formula("y0 + y1 + y2 ~ site + age", frame).mv_test()
    theirs = tests["site"]["stat"].loc["Roy's greatest root", "Value"]
    assert cspm.stat[5] == pytest.approx(theirs * 20 / 2)
    assert cspm.effect_size[5] == pytest.approx(theirs / (1 + theirs))


@pytest.mark.filterwarnings(
    "ignore:The residuals do not change", "ignore:The variances are unequal across"
)
def test_plantar_arch(data_dir):
    table = pd.read_csv(data_dir / "plantar_arch_angle.csv")
    data = np.tile(table[["t000", "t050", "t100"]].to_numpy()[:, None], (1, 8, 1))
    result = ss.rft_test(ss.fit_glm(data, LINE, "C(block)", table[["block"]]).contrast())
    assert result.stat[0] == pytest.approx(28.20226, rel=1e-6)
    assert result.p_uncorrected[0] == pytest.approx(1.3252e-5, rel=1e-4)


def test_every_permutation_is_freedman_and_lanes():
    data, table = study(n=6, q=2)
    cspm = ss.fit_glm(data, LINE, "site + age", table).contrast("site")
    null = np.column_stack([np.ones(6), table["age"]])
    full = np.column_stack([null, table["site"] == "y", table["site"] == "z"])
    left = np.einsum("ij,jvq->viq", np.eye(6) - null @ np.linalg.pinv(null), data)
    maxima = [
        max(root(y[list(order)], full, null) for y in left[:3])
        for order in itertools.permutations(range(6))
    ]
    found = ss.permutation_test(cspm, within=np.arange(8) < 3).null.max_stat
    np.testing.assert_allclose(np.sort(found), np.sort(maxima), rtol=1e-5)


def test_gaps_keep_their_own_p_and_band():
    data, table = study()
    data[:4, 2:5] = np.nan
    cspm = ss.fit_glm(data, LINE, "site", table, min_coverage=0.5).contrast()
    ours = ss.rft_test(cspm)
    rest = ss.rft_test(ss.fit_glm(data[4:], LINE, "site", table[4:]).contrast())
    np.testing.assert_allclose(ours.p_uncorrected[2:5], rest.p_uncorrected[2:5], rtol=1e-7)
    widths = (ours.confidence_band()[1] - cspm.effect) / cspm.standard_error
    own = Statistic.parse("roy", rest.cspm.df).sf(widths[:, 3] ** 2 / 2)
    np.testing.assert_allclose(own, ours.forming_p, rtol=1e-6)


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize(
    ("term", "between", "kind"), [("time", "mean", "t2"), ("site:time", "site", "roy")]
)
def test_repeated_measures_are_each_subjects_differences(term, between, kind, q):
    cube, table = visits(q=q)
    fit = ss.fit_glm(cube.reshape(-1, 8, q), LINE, "site * time", table, subject="subject")
    ours = fit.contrast(term, kind="t2" if q == 1 else None)
    differences = (cube[:, 1:] - cube[:, :1]).swapaxes(1, 2).reshape(15, 8, -1)
    direct = ss.fit_glm(differences, LINE, "site", people(15)).contrast(between)
    assert (ours.kind, ours.df) == (kind, direct.df)
    for name in ("stat", "effect", "standard_error"):
        np.testing.assert_allclose(getattr(ours, name), getattr(direct, name), rtol=1e-6)
    first, second = (ss.permutation_test(each, n_resamples=99, rng=0) for each in (ours, direct))
    np.testing.assert_allclose(first.null.max_stat, second.null.max_stat, rtol=1e-6)
    if q > 1:
        one = ss.fit_glm(differences[..., 1::2], LINE, "site", people(15)).contrast(between)
        np.testing.assert_allclose(ours.variate_shares["alone_2"], one.stat / ours.stat)


def test_rows_that_are_not_products_test_the_same():
    cube, table = visits()
    fit = ss.fit_glm(cube.reshape(-1, 8, 2), LINE, "site * time", table, subject="subject")
    rows = np.eye(9)[[":" in name for name in fit.design.columns]]
    mixed = fit.contrast(np.random.default_rng(0).standard_normal((4, 4)) @ rows)
    np.testing.assert_allclose(mixed.stat, fit.contrast("site:time").stat)


@pytest.mark.parametrize("name", DOMAINS)
def test_theory_gives_peaks_and_permutation_clusters(name, tmp_path):
    domain = DOMAINS[name]()
    data, table = study(domain, effect=4)
    cspm = ss.fit_glm(data, domain, "site", table).contrast()
    theory = ss.rft_test(cspm, forming_p=0.01, min_size=1)
    top = theory.clusters.iloc[0]
    assert top["p_peak"] < 0.01
    assert top["alone_2"] > 0.6 > 0.3 > max(top["alone_1"], top["alone_3"], top["without_2"])
    rest = ss.fit_glm(data[..., ::2], domain, "site", table).contrast()
    np.testing.assert_allclose(cspm.variate_shares["without_2"], rest.stat / cspm.stat)
    ss.save_analysis(tmp_path / "a.surfstat", theory)
    for result in (
        theory,
        ss.rft_test(cspm, method="caret"),
        ss.rft_test(ss.load_analysis(tmp_path / "a.surfstat").cspm),
        ss.rft_test(ss.conjunction(cspm, cspm)),
        ss.rft_test(ss.CSPM.from_map(cspm.stat, domain, "roy", cspm.df), fwhm=4),
    ):
        assert np.isnan([*result.clusters.loc[0, ["p_cluster", "q_cluster"]], result.p_set]).all()
        assert "use a permutation test" in " ".join(str(result).split())
        assert "nan" not in str(result)
    shuffled = ss.permutation_test(cspm, forming_p=0.01, n_resamples=99, tfce=True, rng=0)
    assert shuffled.clusters.loc[0, ["p_peak", "p_cluster", "p_mass"]].max() <= 0.05
    assert shuffled.cluster_map[np.nanargmax(shuffled.tfce)] == 1


def test_validate_counts_no_clusters_by_theory():
    options = {"fwhm": 3, "n_variates": 3, "n_simulations": 200, "rng": 0, "n_jobs": 1}
    row = validate(LINE, "site", people(18), **options).table.iloc[0]
    assert consistent(round(200 * row["peak"]), 200, 0.05)
    assert not {"cluster", "set"} & set(row.index)


def test_power_of_an_interaction():
    table, noise = visits()[1], power.noise.gaussian(LINE, fwhm=3)
    changed = (table["site"] == "y") & (table["time"] == "t2")
    rows = [power.Sample(noise, signal=8.0 * each) for each in changed]
    plan = power.glm(rows, "site * time", table, contrast="site:time", subject="subject", kind="t2")
    options = {"n_simulations": 20, "alpha": 0.25, "rng": 0, "n_jobs": 1}
    assert "Roy" in str(power.simulate(plan, **options))
    assert power.simulate(plan, method="calibrated", **options).power == 1


def test_the_command_and_its_toml(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data, table = study(effect=4)
    for j in range(3):
        table.join(pd.DataFrame(data[..., j]).add_prefix("t")).to_csv(f"{j}.csv", index=False)
    command = "glm --curves 0.csv --curves 1.csv --curves 2.csv --model site"
    assert main(f"{command} --significance cluster".split()) != 0
    assert "no validated law" in " ".join(capsys.readouterr().err.split())
    assert main(f"{command} --out out".split()) == 0
    nodes, page = (
        pd.read_csv("out/nodes.tsv", sep="\t"),
        (tmp_path / "out/report.html").read_text("utf-8"),
    )
    cspm = ss.fit_glm(data, LINE, "site", table).contrast()
    np.testing.assert_allclose(nodes["effect_1_2"], cspm.effect[0, :, 1], rtol=1e-4)
    assert "without_3" in pd.read_csv("out/peaks.tsv", sep="\t")
    for words in ("largest root (MANOVA)", "not used for clusters", "height (peak p)", "alone 2"):
        assert words in page
    again = ss.Analysis.from_toml("out/analysis.toml", out=None).run()["site"]
    np.testing.assert_allclose(again.stat, cspm.stat, rtol=1e-4)


def test_refusals():
    (data, table), (cube, long) = study(), visits()
    cspm, rows = ss.fit_glm(data, LINE, "site", table).contrast(), cube.reshape(-1, 8, 2)

    def repeated(some=slice(None), data=rows, **options):
        return ss.fit_glm(data[some], LINE, "site * time", long[some], subject="subject", **options)

    for call, words in [
        (lambda: ss.rft_test(cspm, cluster_size="resels"), "resels.*permutation"),
        (lambda: ss.rft_test(cspm, method="rft1d"), "rft1d.*Roy"),
        (lambda: ss.rft_test(cspm, alternative="less"), "no direction"),
        (lambda: ss.RandomField("roy", (2, 9, 3), (1, 5)).p_cluster(1, 9), "permutation"),
        (lambda: ss.RandomField("roy", (2, 2, 3), (1, 5)), "no more variates"),
        (lambda: repeated().contrast("time", sphericity=True), "sphericity=True.*one variate"),
        (lambda: repeated(slice(1, None)).contrast("time"), "every condition"),
        (lambda: repeated(slice(18)).contrast("site:time"), "4 variates"),
        (
            lambda: repeated(data=rows[..., 0], robust=True).contrast("site:time", kind="t2"),
            "robust",
        ),
    ]:
        with pytest.raises(ss.InputError, match=words):
            call()
