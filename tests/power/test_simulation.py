import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import surfstat as ss
from surfstat import power
from surfstat.power import Sample, noise, signals
from surfstat.simulate import meshes

LINE, POINT = ss.Interval(101), ss.Interval(1)
GREATER = {"alternative": "greater", "rng": 0}


def pulse(scale=1.0, n=8):
    signal = signals.gaussian_pulse(LINE, centre=60, fwhm=30, amplitude=1.2 * scale)
    model = noise.gaussian(LINE, fwhm=15, sigma=abs(scale))
    return power.one_sample(Sample(model, signal=signal), n=n)


def on_sphere(n=8):
    sphere = meshes.sphere(2, 50)
    model = noise.gaussian(sphere, fwhm=35)
    patients = Sample(model, signal=signals.blob(sphere, vertex=3, fwhm=50, amplitude=2))
    return power.two_sample(patients, Sample(model), n=n)


def at_a_point(effect, n=12):
    return power.one_sample(Sample(noise.gaussian(POINT, fwhm=0), signal=effect), n=n)


def test_the_simulated_values_of_the_power1d_paper():
    signal = signals.gaussian_pulse(LINE, centre=60, fwhm=30, amplitude=2)
    figure_12 = power.one_sample(Sample(noise.gaussian(LINE, fwhm=0), signal=signal), n=5)
    assert power.simulate(figure_12, **GREATER).power == pytest.approx(0.918, abs=0.025)

    shifted = Sample(noise.gaussian(ss.Interval(201), fwhm=40), signal=0.8)
    result = power.simulate(power.one_sample(shifted, n=8), **GREATER)
    assert result.power == pytest.approx(0.794, abs=0.025)
    assert result.null_sf(3.7666) == pytest.approx(0.05, abs=0.007)

    year = ss.Interval(365)
    model = noise.gaussian(year, fwhm=0, sigma=0.3) + noise.gaussian(year, fwhm=70, sigma=5)
    warming = signals.gaussian_pulse(year, centre=200, fwhm=100, amplitude=6)
    result = power.simulate(power.one_sample(Sample(model, signal=warming), n=8), **GREATER)
    assert 0.55 - 0.025 < result.power < 0.59 + 0.025
    summer = result.using(within=(year.positions >= 150) & (year.positions < 250), radius=50)
    assert summer.power == pytest.approx(0.803, abs=0.025)
    assert np.nanmax(summer.centre_power) == summer.power


def test_the_inflated_variance_model_with_its_own_null():
    null, smoother = (
        power.one_sample(Sample(noise.gaussian(LINE, fwhm=fwhm)), n=20)
        for fwhm in (20, 20 * np.sqrt(5 / 4.2))
    )
    result = power.simulate(smoother, null=null, **GREATER)
    # At so low a threshold the formula's 0.485 is itself rough, so simulate by other means.
    covariance = np.exp(-2 * np.log(2) * 4.2 / 5 * ((np.c_[:101] - np.r_[:101]) / 20) ** 2)
    data = np.random.default_rng(0).multivariate_normal(np.zeros(101), covariance, (20, 3000))
    u = ss.RandomField("t", 19, (1, 5)).isf(0.05) / np.sqrt(5)
    expected = (stats.ttest_1samp(data, 0).statistic.max(axis=1) > u).mean()
    assert result.sf(u) == pytest.approx(expected, abs=0.03)


def test_the_threshold_comes_from_the_null_that_is_given():
    white = power.one_sample(Sample(noise.gaussian(LINE, fwhm=0)), n=8)
    result = power.simulate(pulse(), null=white, **GREATER)
    assert 1 - stats.t.cdf(result.critical, 7) ** 101 == pytest.approx(0.05, abs=0.007)


def test_no_effect_gives_alpha_and_the_threshold_holds_on_fresh_studies():
    experiment = power.one_sample(Sample(noise.gaussian(LINE, fwhm=15), baseline=1e6), n=8)
    result, fresh = (power.simulate(experiment, rng=seed) for seed in (0, 1))
    assert result.power == pytest.approx(0.05)
    assert result.using(alpha=0.01).power == pytest.approx(0.01)
    assert fresh.sf(result.critical) == pytest.approx(0.05, abs=3 * np.sqrt(2 * 0.05 * 0.95 / 1e4))


def test_scale_and_sign_change_nothing():
    expected = power.simulate(pulse(), n_simulations=2000, **GREATER)
    for scale in (1e-12, 1e9):
        found = power.simulate(pulse(scale), n_simulations=2000, **GREATER)
        np.testing.assert_allclose(found.point_power, expected.point_power, atol=1e-3)
    low, high = power.simulate(pulse(-1), alternative="less", rng=1).interval
    assert low < expected.interval[1] and expected.interval[0] < high


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_a_region_of_one_point_is_the_noncentral_t(alternative):
    for experiment, vertex, n, effect in [(pulse(), 45, 8, 0.6), (on_sphere(4), 3, (4, 4), 2)]:
        one = np.arange(experiment.domain.n_vertices) == vertex
        result = power.simulate(
            experiment, within=one, alternative=alternative, n_simulations=6000, rng=0
        )
        exact = power.single_point(n=n, effect=effect, alternative=alternative)
        assert result.power == pytest.approx(exact, abs=0.8 * np.ptp(result.interval))
        assert result.point_power[vertex] == result.power


def test_the_interval_covers_the_true_power():
    exact, experiment = power.single_point(n=12, effect=0.6), at_a_point(0.6)
    results = [power.simulate(experiment, n_simulations=500, rng=s, n_jobs=1) for s in range(300)]
    covered = sum(low <= exact <= high for low, high in (result.interval for result in results))
    assert stats.binomtest(covered, 300, 0.95, alternative="less").pvalue > 1e-3
    width = np.mean([np.ptp(result.interval) for result in results])
    assert width < 1.3 * 2 * 1.96 * np.std([result.power for result in results])


def test_surface_power_is_how_often_a_permutation_test_finds_the_effect():
    experiment = on_sphere()
    design, n_studies = np.repeat(np.eye(2), 8, axis=0), 250
    found = 0
    for seed in range(n_studies):
        cspm = ss.fit_glm(experiment.draw(seed), experiment.domain, design).contrast([1, -1])
        found += ss.permutation_test(cspm, n_resamples=399, rng=seed, n_jobs=1).p_max <= 0.05
    predicted = power.simulate(experiment, n_simulations=10_000, rng=0).power
    assert 0.3 < predicted < 0.9
    assert stats.binomtest(found, n_studies, predicted).pvalue > 0.01


def tree():
    return power.one_sample(
        Sample(noise.gaussian(ss.Graph(nx.balanced_tree(2, 3)), fwhm=2), signal=1), n=6
    )


@pytest.mark.parametrize(("make", "radius"), [(pulse, 7), (on_sphere, 28), (tree, 2)])
def test_centre_power_counts_rejections_in_a_disc(make, radius):
    result = power.simulate(make(), n_simulations=200, radius=radius, rng=0)
    for vertex in (0, 9, 14):
        disc = result.using(within=result.domain.disc(vertex, radius))
        assert result.centre_power[vertex] == disc.sf(result.critical)
    np.testing.assert_array_equal(result.using(radius=0).centre_power, result.point_power)


@pytest.mark.parametrize("make", [pulse, on_sphere])
def test_threads_and_memory_do_not_change_the_result(make):
    experiment = make()
    settings = {"alpha": 0.1, "within": np.arange(experiment.domain.n_vertices) < 70, "radius": 20}
    run = {"n_simulations": 700, "rng": 3}
    expected = power.simulate(experiment, **run, n_jobs=1).using(**settings)
    counted = power.simulate(
        pickle.loads(pickle.dumps(experiment)), **run, **settings, n_jobs=3, memory="20kB"
    )
    for name in ("maxima", "null_maxima", "point_power", "centre_power", "interval"):
        np.testing.assert_array_equal(getattr(counted, name), getattr(expected, name))
    with pytest.raises(ss.InputError, match="not kept"):
        counted.using(alpha=0.05)


def test_memory_does_not_grow_with_the_simulations():
    sample = Sample(noise.gaussian(meshes.sheet(30, 30), fwhm=0), signal=1)
    experiment, peaks = power.one_sample(sample, n=3), []
    for count in (100, 500, 5000):  # The first run only loads code.
        tracemalloc.start()
        power.simulate(experiment, n_simulations=count, memory="100kB", n_jobs=1, rng=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_own_statistic_sees_the_baseline(vectorized):
    sample = Sample(noise.gaussian(LINE, fwhm=15), signal=0.5, baseline=20)

    def t(y):
        return (y.mean(axis=-2) - 20) / y.std(axis=-2, ddof=1) * np.sqrt(8)

    own, usual = (
        power.simulate(experiment, n_simulations=300, rng=0)
        for experiment in (
            power.custom(t, sample, n=8, vectorized=vectorized),
            power.one_sample(sample, n=8),
        )
    )
    np.testing.assert_allclose(own.maxima, usual.maxima, rtol=1e-6)


def test_vertices_without_noise_leave_the_region():
    sample = Sample(noise.gaussian(LINE, fwhm=15, sigma=signals.linear(LINE)), signal=0.1)
    with pytest.warns(ss.SurfstatWarning, match="1 vertex"):
        result = power.simulate(power.one_sample(sample, n=5), n_simulations=200, rng=0)
    assert np.flatnonzero(np.isnan(result.point_power)).tolist() == [0]


@pytest.mark.parametrize("memory", [None, "20kB"])
def test_an_interrupted_run_resumes(tmp_path, memory):
    calls, limit = [0], [700]

    def mean(y):
        calls[0] += 1
        if calls[0] > limit[0]:
            raise RuntimeError("interrupted")
        return y.mean(axis=0)

    sample = Sample(noise.gaussian(LINE, fwhm=15), signal=0.5)
    experiment = power.custom(mean, sample, n=4)
    run = {"n_simulations": 1000, "n_jobs": 1, "memory": memory}
    with pytest.raises(RuntimeError, match="interrupted"):
        power.simulate(experiment, checkpoint=tmp_path, **run)
    calls[0], limit[0] = 0, np.inf
    resumed = power.simulate(experiment, checkpoint=tmp_path, **run)
    assert calls[0] < 1600
    unbroken = power.simulate(experiment, rng=resumed.seed, **run)
    np.testing.assert_array_equal(resumed.maxima, unbroken.maxima)
    np.testing.assert_array_equal(resumed.centre_power, unbroken.centre_power)
    for other in (
        experiment.with_n(5),
        power.custom(lambda y: y.sum(axis=0), sample, n=4),
        power.custom(mean, Sample(noise.gaussian(LINE, fwhm=16), signal=0.5), n=4),
    ):
        with pytest.raises(ss.InputError, match=r"another run.*model"):
            power.simulate(other, checkpoint=tmp_path, **run)


@pytest.mark.parametrize(("effect", "start"), [(0.8, 3), (0.8, 200), (0.3, 5), (30, 12)])
def test_sample_size_at_a_point_is_the_textbooks(effect, start):
    curve = power.sample_size(at_a_point(effect, start), rng=0)
    assert power.single_point(n=curve.n, effect=effect) > 0.8 - 0.025
    assert curve.n == 2 or power.single_point(n=curve.n - 1, effect=effect) < 0.8 + 0.025
    reached = curve.table["power"] >= 0.8
    assert (reached == (curve.table["n"] >= curve.n)).all()


def test_the_curve_the_search_and_the_simulation_agree(tmp_path):
    run = {"n_simulations": 1000, "rng": 0}
    found = power.sample_size(pulse(), target=0.9, checkpoint=tmp_path, **run)
    curve = power.power_curve(pulse(), [found.n, found.n - 1], target=0.9, **run)
    assert curve.n == found.n
    assert curve.table["power"].tolist()[1] == power.simulate(pulse(n=found.n), **run).power
    assert power.sample_size(pulse(), target=0.9, checkpoint=tmp_path, **run).table.equals(
        found.table
    )
    assert power.power_curve(pulse(), [3], **run).n is None


def test_the_search_passes_over_sizes_too_small_for_the_design():
    sample = Sample(noise.gaussian(POINT, fwhm=0), signal=1000)
    assert power.sample_size(power.regression(sample, range(20)), n_simulations=200, rng=0).n == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: power.sample_size(at_a_point(0)), "effect is 0"),
        (lambda: power.sample_size(at_a_point(0.01), max_n=50, rng=0), "out of reach.*n = 50"),
        (lambda: power.sample_size(at_a_point(-1), **GREATER), "points its way"),
        (lambda: power.sample_size(pulse(), target=1), "between 0 and 1"),
        (lambda: power.simulate(pulse(), n_simulations=50), "at least 100"),
        (lambda: power.simulate(pulse(), within=np.zeros(101, bool)), "empty"),
        (lambda: power.simulate(pulse(), null=pulse(n=9)), "same test and sizes"),
        (lambda: power.simulate(pulse(), null=at_a_point(0, 8)), "different domains"),
        (lambda: power.simulate(pulse(0)), "no variance"),
        (lambda: power.simulate(pulse().samples[0]), "Expected an experiment"),
        (lambda: power.simulate(power.custom(np.mean, *pulse().samples, n=3)), r"\(101,\)"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ss.InputError, match=message):
        call()
