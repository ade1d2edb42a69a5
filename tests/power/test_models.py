"""Signals, noise and experiments."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import surfstat as ss
from surfstat import power
from surfstat._types import inner
from surfstat.power import Sample, noise, signals
from surfstat.simulate import meshes

LINE = ss.Interval(101)
SHORT = ss.Interval(11, spacing=0.1)
WHITE = noise.gaussian(SHORT, fwhm=0)
SPAN = {"start": 0.1, "end": 0.5}


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        (signals.null(SHORT), 0),
        (signals.constant(SHORT, amplitude=3), 3),
        (signals.linear(SHORT, low=10, high=0), np.arange(10, -1, -1)),
        (signals.exponential(SHORT, rate=10 * np.log(2), high=1023), 2 ** np.arange(11) - 1),
        (
            signals.exponential(SHORT, rate=-10 * np.log(2), high=1023),
            1024 - 2 ** (10 - np.arange(11)),
        ),
        (signals.exponential(SHORT, rate=1e4), [0] * 10 + [1]),
        (signals.exponential_saw(SHORT, cutoff=0.35, rate=0, high=10), [0, 1, 2, 3] + [0] * 7),
        (signals.square(SHORT, **SPAN, low=1, high=2), [1, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1]),
        (signals.square(SHORT, **SPAN, gap=0.2), [0, 1, 1, 1, 1, 0, 0, 1, 1, 1, 1]),
        (signals.triangle(SHORT, **SPAN, high=2), [0, 0, 1, 2, 1, 0, 0, 0, 0, 0, 0]),
        (signals.triangle(SHORT, **SPAN, gap=0.1, high=2), [0, 0, 1, 2, 1, 0, 0, 1, 2, 1, 0]),
        (signals.saw(SHORT, **SPAN, high=4), [0, 0, 1, 2, 3, 0, 0, 0, 0, 0, 0]),
        (signals.saw(SHORT, **SPAN, gap=0, high=4), [0, 0, 1, 2, 3, 0, 1, 2, 3, 0, 1]),
        (signals.sinusoid(SHORT, cycles=2.5, start=0.1), [-1, 0, 1, 0] * 2 + [-1, 0, 1]),
    ],
)
def test_shapes(signal, expected):
    np.testing.assert_allclose(signal.values, expected, atol=1e-8)


def test_widths_and_loops():
    pulse = signals.gaussian_pulse(LINE, centre=60, fwhm=20, amplitude=3.2)
    np.testing.assert_allclose(pulse.values[[50, 60, 70]], [1.6, 3.2, 1.6])
    step = signals.sigmoid(LINE, start=20, end=40)
    np.testing.assert_allclose(step.values[[20, 30, 40]], [0.01, 0.5, 0.99])
    loop = ss.Interval(100, periodic=True)
    for make in (
        lambda at: signals.gaussian_pulse(loop, centre=at, fwhm=30),
        lambda at: signals.triangle(loop, start=at, end=at + 20),
    ):
        np.testing.assert_allclose(make(95).values, np.roll(make(45).values, 50), atol=1e-12)


def test_surface_signals():
    sphere = meshes.sphere(4, 50)
    arc = 50 * np.arccos(np.clip(sphere.vertices @ sphere.vertices[7] / 2500, -1, 1))
    blob = signals.blob(sphere, vertex=7, fwhm=30)
    np.testing.assert_allclose(blob.values, 0.5 ** ((arc / 15) ** 2), atol=0.035)
    brain = meshes.cortex(3)
    region = signals.region(brain.surface.subset(brain.mask), brain.atlas, "lh.temporal")
    np.testing.assert_array_equal(region.values == 1, brain.atlas.mask("lh.temporal"))


def test_arithmetic():
    a, b = signals.linear(LINE, low=1, high=2), signals.sinusoid(LINE)
    x, y = a.values, b.values
    combined = 1 + x * (a + b) * 2 - b / a + a**b - 2**a + 1 / a + (3 - -b)
    assert isinstance(combined, signals.Signal)
    expected = 1 + x * (x + y) * 2 - y / x + x**y - 2**x + 1 / x + 3 + y
    np.testing.assert_allclose(combined.values, expected)


@pytest.mark.parametrize("fwhm", [0, 12, np.inf])
@pytest.mark.parametrize("kind", ["gaussian", "uniform", "right", "left"])
def test_noise_has_the_asked_distribution_and_smoothness(kind, fwhm):
    if kind == "gaussian":
        model, law = noise.gaussian(LINE, fwhm=fwhm, sigma=2, mean=1), stats.norm(1, 2)
    elif kind == "uniform":
        model, law = noise.uniform(LINE, fwhm=fwhm, low=2, high=5), stats.uniform(2, 3)
    else:
        shape = 5 if kind == "right" else -5
        model, unit = noise.skewed(LINE, fwhm=fwhm, shape=shape), stats.skewnorm(shape)
        law = stats.skewnorm(shape, -unit.mean() / unit.std(), 1 / unit.std())
    values = model.draw(4000, rng=0)
    assert stats.kstest(values[:, 0], law.cdf).pvalue > 1e-3
    expected = np.exp(-2 * np.log(2) / fwhm**2) if fwhm else 0
    found = np.mean(np.diff(values) ** 2) / 2 / law.var()
    assert found == pytest.approx(1 - expected, rel=0.03)


def test_compound_noise():
    ramp = signals.linear(SHORT, high=2)
    for model, variance in [
        (WHITE * 3 + noise.gaussian(SHORT, fwhm=0.4, sigma=4), 25),
        (ramp.values * WHITE, ramp.values**2),
        (noise.signal_dependent(WHITE, ramp), (1 + ramp.values) ** 2),
        (noise.signal_dependent(WHITE, ramp, lambda e, s: e * np.sqrt(s)), ramp.values),
    ]:
        np.testing.assert_allclose(model.draw(20_000, rng=0).var(axis=0), variance, rtol=0.05)
    far = noise.gaussian(SHORT, fwhm=0, mean=100)
    outlying = noise.mixture(WHITE, far, weights=[4, 1]).draw(2000, rng=0) > 50
    assert (outlying == outlying[:, :1]).all()
    assert stats.binomtest(int(outlying[:, 0].sum()), 2000, 0.2).pvalue > 1e-3


@pytest.mark.parametrize("flat", [False, True])
def test_pilot_noise_recovers_local_variance_and_smoothness(flat):
    domain = meshes.sheet(40, 20) if flat else LINE
    place = domain.vertices[:, 0] / 39 if flat else LINE.positions / 100
    true = noise.gaussian(domain, fwhm=1.5 + 8 * place, sigma=3 - 2 * place)
    group = np.repeat([0, 1], 200)
    fitted = noise.from_pilot(true.draw(400, 0) + 50 * group[:, None], domain, np.eye(2)[group])
    a, b = domain.edges.T
    for third in range(3):
        edges = np.minimum(place[a] * 3, 2.5).astype(int) == third
        found, wanted = (
            (x[:, a[edges]].std(), (x[:, a[edges]] - x[:, b[edges]]).std())
            for x in (fitted.draw(1000, 1), true.draw(1000, 2))
        )
        np.testing.assert_allclose(found, wanted, rtol=0.06)


@pytest.mark.parametrize("rough", [0.3, 0])
def test_pilot_noise_keeps_an_offset_for_each_subject(rough):
    true = noise.gaussian(LINE, fwhm=np.inf) + noise.gaussian(LINE, fwhm=0, sigma=rough)
    pilot = true.draw(60, 0)
    found = np.cov(noise.from_pilot(pilot, LINE).draw(5000, 1).T)
    np.testing.assert_allclose(found, np.cov(pilot.T), atol=0.1)


def test_a_real_pilot_predicts_the_power_of_studies_drawn_from_it(data_dir):
    folder = data_dir / "fsaverage5"
    surface = ss.read_surface(folder / "lh.white")
    atlas = ss.read_atlas(folder / "lh.aparc.annot")
    lobe = surface.subset(atlas.mask("superiortemporal", "middletemporal", "inferiortemporal"))
    data = ss.read_data(data_dir / "thickness" / "lh.thickness.mgz")
    pilot = (data, lobe, "age + group", ss.read_table(data_dir / "thickness" / "participants.csv"))
    fitted, fit = noise.from_pilot(*pilot), ss.fit_glm(*pilot)
    effect = signals.region(lobe, atlas, "superiortemporal", amplitude=0.2)
    experiment = power.two_sample(Sample(fitted, signal=effect), Sample(fitted), n=15)
    predicted = power.simulate(experiment, n_simulations=4000, rng=0).power

    residuals = (data - fit.design.matrix @ fit.betas)[:, fit.domain.mask]
    rng, maxima = np.random.default_rng(0), []
    for _ in range(4000):
        a, b = np.split(residuals[rng.choice(len(data), 30, replace=False)], 2)
        error = np.sqrt((a.var(axis=0, ddof=1) + b.var(axis=0, ddof=1)) / 15)
        shifts = np.outer([0, 1], effect.values[fit.domain.mask])
        maxima.append(np.abs((a.mean(axis=0) - b.mean(axis=0) + shifts) / error).max(axis=1))
    null, found = np.transpose(maxima)
    # Each estimate has a standard error of about 0.015, and real thickness is not quite Gaussian.
    assert predicted == pytest.approx((found > np.quantile(null, 0.95)).mean(), abs=0.1)


def samples(count):
    return [Sample(WHITE * (1 + k), signal=k / 2, baseline=7) for k in range(count)]


def test_statistics_are_scipys():
    a, b, c = samples(3)
    x = np.array([1, 2, 4, 8, 9, 12.0])
    for experiment, reference in [
        (power.one_sample(b, n=6), lambda y: stats.ttest_1samp(y, 7).statistic),
        (power.two_sample(a, b, n=(4, 7)), lambda y: stats.ttest_ind(y[:4], y[4:]).statistic),
        (power.anova(a, b, c, n=(3, 4, 5)), lambda y: stats.f_oneway(*np.split(y, [3, 7]))[0]),
        (power.regression(b, x), lambda y: [(r := stats.linregress(x, v))[0] / r[4] for v in y.T]),
    ]:
        np.testing.assert_allclose(experiment.statistics(1, 3)[0], reference(experiment.draw(3)))


PEOPLE = pd.DataFrame({"group": list("ABB") * 8, "age": np.arange(24.0) ** 1.5})


@given(st.integers(8, 90), st.sampled_from(["age", "A - B"]))
def test_a_glms_signal_is_the_value_of_its_contrast_at_any_size(n, contrast):
    sample = Sample(WHITE * 1e-6, signal=signals.linear(SHORT))
    experiment = power.glm(sample, "age + group", PEOPLE, contrast=contrast).with_n(n)
    matrix = inner(experiment).model.specification.design.matrix
    assert abs(matrix[:, 2].sum() - 2 * n / 3) <= 1
    table = pd.DataFrame({"age": matrix[:, 1], "group": np.where(matrix[:, 2], "B", "A")})
    cspm = ss.fit_glm(experiment.draw(0), SHORT, "age + group", table).contrast(contrast)
    np.testing.assert_allclose(cspm.effect, sample.signal, atol=1e-4)
    np.testing.assert_allclose(cspm.stat, experiment.statistics(1, 0)[0], rtol=1e-5)


def test_a_glm_with_a_sample_for_each_row():
    table = pd.DataFrame({"group": list("ABC") * 5, "age": [np.nan, *range(14)]})
    with pytest.warns(ss.SurfstatWarning, match="missing covariate"):
        experiment = power.glm(samples(3) * 5, "group + age", table, contrast="group")
    cspm = ss.fit_glm(experiment.draw(0), SHORT, "group + age", table[1:]).contrast("group")
    np.testing.assert_allclose(experiment.statistics(1, 0)[0], cspm.stat)


def test_a_difference_of_baselines_is_not_silently_ignored():
    with pytest.warns(ss.SurfstatWarning, match="as a signal"):
        power.two_sample(Sample(WHITE, baseline=1), Sample(WHITE), n=5)


def test_groups_keep_their_proportions():
    experiment = power.two_sample(*samples(2), n=(4, 6))
    assert experiment.with_n(3).sizes == (3, 5)
    assert experiment.with_n(3).with_n(40).sizes == (40, 60)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: noise.gaussian(LINE, fwhm=5, sigma=-1), "sigma is -1.*not negative"),
        (lambda: noise.gaussian(101, fwhm=5), r"Interval\(n\)"),
        (lambda: noise.skewed(LINE, fwhm=-5, shape=1), "fwhm is -5"),
        (lambda: noise.mixture(WHITE, weights=[1, 2]), "1 numbers"),
        (lambda: noise.from_pilot(np.ones((5, 9)), LINE), "101"),
        (lambda: WHITE + noise.gaussian(ss.Interval(11), fwhm=0), "different domains"),
        (lambda: Sample(WHITE, signal=signals.null(LINE)), "different domains"),
        (lambda: Sample(WHITE, signal=np.ones(10)), r"\(10,\).*11 vertices"),
        (lambda: Sample(signals.null(LINE)), "starts with its noise"),
        (lambda: 1 / signals.linear(LINE), "inf at vertex 0"),
        (lambda: signals.saw(LINE, start=5, end=5), "after the start"),
        (lambda: signals.linear(meshes.sphere(1)), "needs an Interval"),
        (lambda: power.one_sample(Sample(WHITE), n=1), "Too few"),
        (lambda: power.one_sample(WHITE, n=5), "Sample"),
        (lambda: power.two_sample(*samples(2), n=(3, 4, 5)), "one for each"),
        (lambda: power.regression(Sample(WHITE), [1, 1, 1]), "not all the same"),
        (lambda: power.glm(Sample(WHITE), "age + group", PEOPLE, contrast="age, A"), "each row"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ss.InputError, match=message):
        call()
