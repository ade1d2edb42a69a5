"""The kinds of experiment."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_count, listing, warn
from surfstat._types import Array, inner
from surfstat._wording import named
from surfstat.glm import GLMFit, fit_glm
from surfstat.glm.source import ask
from surfstat.power.checks import common_domain
from surfstat.power.models import Experiment, Sample
from surfstat.power.plan import OwnTest, Plan
from surfstat.simulate.procedure import Model, check_known, check_plannable, in_effect, spelt_out
from surfstat.simulate.visits import Visits

Sizes = int | Sequence[int]


def one_sample(sample: Sample, *, n: int, **options: Any) -> Experiment:
    """Plan a t test of one sample against its baseline. For pairs, model the differences.

    Parameters
    ----------
    sample : Sample
        The population; its signal is the true mean, less the baseline.
    n : int
        The number of observations.
    **options
        Any option of `fit_glm` or `GLMFit.contrast`, such as `robust=True`.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> noise = power.noise.gaussian(ss.Interval(50), fwhm=10)
    >>> power.one_sample(power.Sample(noise, signal=1), n=12).sizes
    (12,)
    """
    return _of_means("one-sample t test", [sample], n, np.ones((1, 1)), options)


def two_sample(first: Sample, second: Sample, *, n: Sizes, **options: Any) -> Experiment:
    """Plan a t test of the first group minus the second.

    Parameters
    ----------
    first, second : Sample
        The two populations. The effect is the difference of their signals.
    n : int or sequence of int
        The size of every group, or of each.
    **options
        Any option of `fit_glm` or `GLMFit.contrast`, such as `robust=True`.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> noise = power.noise.gaussian(ss.Interval(50), fwhm=10)
    >>> power.two_sample(power.Sample(noise, signal=1), power.Sample(noise), n=12).sizes
    (12, 12)
    """
    return _of_means("two-sample t test", [first, second], n, np.array([[1.0, -1.0]]), options)


def anova(*samples: Sample, n: Sizes, **options: Any) -> Experiment:
    """Plan a one-way F test of three or more groups.

    Parameters
    ----------
    *samples : Sample
        One for each group, on one domain.
    n : int or sequence of int
        The size of every group, or of each.
    **options
        Any option of `fit_glm` or `GLMFit.contrast`, such as `robust=True`.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> noise = power.noise.gaussian(ss.Interval(50), fwhm=10)
    >>> power.anova(*(power.Sample(noise, signal=mean) for mean in (0, 0.5, 1)), n=8).sizes
    (8, 8, 8)
    """
    if len(samples) < 3:
        raise InputError("anova takes three or more samples; for two, use two_sample.")
    return _of_means("one-way ANOVA", samples, n, np.diff(np.eye(len(samples)), axis=0), options)


def regression(sample: Sample, x: ArrayLike, **options: Any) -> Experiment:
    """Plan a t test of a slope.

    Parameters
    ----------
    sample : Sample
        The population; its signal is the true slope, in the data's unit for each unit of `x`.
    x : (n,) array_like
        Each observation's value of the predictor.
    **options
        Any option of `fit_glm` or `GLMFit.contrast`, such as `robust=True`.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> noise = power.noise.gaussian(ss.Interval(50), fwhm=10)
    >>> power.regression(power.Sample(noise, signal=-0.02), x=range(20, 80, 2)).n
    30
    """
    values = np.asarray(x)
    usable = values.ndim == 1 and values.dtype.kind in "biuf" and np.isfinite(values).all()
    if not usable or len(np.unique(values)) < 2:
        raise InputError("x must be finite numbers, one for each observation, not all the same.")
    centred, groups = values - values.mean(), np.zeros(len(values), int)
    test = _model([sample], np.column_stack([groups + 1, centred]), None, [0, 1], options)
    return Experiment(_plan("regression", (sample,), groups, centred, test, False, options))


def glm(
    sample: Sample | Sequence[Sample],
    model: Any,
    table: Any = None,
    *,
    contrast: Any = None,
    visits: Visits | None = None,
    **options: Any,
) -> Experiment:
    """A planned study with any design, analysed as `fit_glm` would.

    Parameters
    ----------
    sample : Sample, or one for each row of the table
        With one, its signal is the true value of the contrast. With a list, each row has its own
        signal and noise; an F contrast needs that.
    model, table, contrast
        As for `fit_glm` and `GLMFit.contrast`. The table is a pattern that `with_n` repeats, so
        one subject of each group, with all the planned visits, is enough for `sample_size`.
    visits : Visits, optional
        With `subject` or a mixed model: how a subject's visits are alike, and who drops out. By
        default they are as in the pilot that the noise comes from, or else independent.
    **options
        Any option of `fit_glm` or `GLMFit.contrast`. Where all rows share one noise, `weights`
        also set their variances.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> from surfstat import Interval, power, simulate
    >>> decline = power.Sample(power.noise.gaussian(Interval(50), fwhm=10), signal=-0.3)
    >>> plan = {"id": [1, 1, 1, 2, 2, 2], "years": [0, 1, 2] * 2}
    >>> visits = simulate.Visits(icc=0.8, slope_sd=0.2, dropout=0.25)
    >>> power.glm(decline, "years", plan, subject="id", visits=visits).with_n(20).sizes
    (52,)
    """
    if table is None and (model is None or isinstance(model, str)):
        raise InputError(f"The model {model!r} needs a table with one row for each observation.")
    given = sample if isinstance(sample, Sequence) else [sample]
    test = _model(given, model, table, contrast, options)
    specification, hypothesis = test.specification, test.hypothesis
    design, layout = specification.design, inner(specification.design)
    title = specification.contrast(test.contrast).info.words
    n = len(design.matrix)
    if design.dropped:
        warn(f"Dropped rows with a missing covariate: {listing(design.dropped)}.")
        test = test.redrawn(np.arange(n))
    if isinstance(sample, Sequence):
        if len(sample) != layout.n_given:
            raise InputError(
                f"{len(sample)} samples for {layout.n_given} rows; give one for each row."
            )
        rows = [sample[row] for row in layout.rows]
        number = {each: index for index, each in enumerate(dict.fromkeys(rows))}
        samples, groups, loadings = tuple(number), np.array([number[r] for r in rows]), np.ones(n)
    elif hypothesis.k == 1:
        samples, groups = (sample,), np.zeros(n, int)
        # Along the design's own columns, so that the signal lies in the model at any size.
        loadings = hypothesis.model.basis @ np.linalg.pinv(hypothesis.estimator)[:, 0]
    else:
        raise InputError(
            f"The contrast {title!r} has {hypothesis.k} rows, so one signal does not say what "
            "differs. Give a list with a sample for each row of the design."
        )
    plan = _plan(f"GLM, {title}", samples, groups, loadings, test, False, options, visits)
    return Experiment(plan.after_dropout())


def custom(
    statistic: Callable[..., ArrayLike], *samples: Sample, n: Sizes, vectorized: bool = False
) -> Experiment:
    """Plan a test with your own statistic.

    Parameters
    ----------
    statistic : callable
        Takes one (n, n_vertices) array for each sample, baseline included, and returns
        (n_vertices,).
    *samples : Sample
        One for each group, on one domain.
    n : int or sequence of int
        The size of every group, or of each.
    vectorized : bool
        The function takes many studies at once: all those arrays have a leading axis of studies.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> shifted = power.Sample(power.noise.gaussian(ss.Interval(50), fwhm=10), signal=1)
    >>> medians = power.custom(lambda y: np.median(y, axis=0), shifted, n=9)
    >>> medians.statistics(4, rng=0).shape
    (4, 50)
    """
    if not callable(statistic):
        raise InputError("custom takes the statistic's function first, and then the samples.")
    groups, test = _groups(n, len(_samples(samples))), OwnTest(statistic, vectorized)
    common_domain(*(sample.domain for sample in samples))
    return Experiment(Plan("own statistic", samples, groups, np.ones(len(groups)), test, True))


def _of_means(
    title: str, samples: Sequence[Sample], n: Sizes, weights: Array, options: dict[str, Any]
) -> Experiment:
    groups = _groups(n, len(samples))
    test = _model(samples, np.eye(len(samples))[groups], None, weights, options)
    plan = _plan(title, tuple(samples), groups, np.ones(len(groups)), test, True, options)
    if any((other.baseline != samples[0].baseline)[plan.domain.mask].any() for other in samples):
        warn(
            "The groups' baselines differ, but the test looks only for departures from each "
            "baseline. Give a difference that should be found as a signal."
        )
    return Experiment(plan)


def _model(
    samples: Sequence[Sample], model: Any, table: Any, contrast: Any, options: dict[str, Any]
) -> Model:
    check_known("An experiment", options, fit_glm, GLMFit.contrast)
    check_plannable(model, options)
    domain = common_domain(*(sample.domain for sample in dict.fromkeys(_samples(samples))))
    return Model.of(domain, model, table, None, contrast, **options)


def _plan(
    title: str,
    samples: tuple[Sample, ...],
    groups: Array,
    loadings: Array,
    test: Model,
    by_group: bool,
    options: dict[str, Any],
    visits: Visits | None = None,
) -> Plan:
    specification = test.specification
    used = {name: options[name] for name in sorted(in_effect(options, fit_glm, GLMFit.contrast))}
    plain = not used and specification.subject is None
    unit = specification.subject or ask(specification, test.contrast, False).subject_term
    if plain and unit is None:  # At another size, the matrix keeps its columns and their meaning.
        layout, weights = inner(specification.design), specification.contrast(test.contrast).weights
        bare = Model.of(specification.domain, layout.matrix, layout.table, None, weights)
        test = replace(bare, origin=test.origin)
    title += spelt_out({name: value for name, value in used.items() if name != "subject"})
    plan = Plan(title, samples, groups, loadings, test, by_group, plain, unit=unit)
    if specification.weights is not None and len({sample.noise for sample in samples}) == 1:
        plan = replace(plan, spread=test.spread)
    if visits is not None or specification.subject is not None:
        return replace(plan, visits=visits or Visits())
    _ = plan.symbol
    return plan


def _samples(samples: Sequence[Sample]) -> tuple[Sample, ...]:
    if not samples or not all(isinstance(sample, Sample) for sample in samples):
        kinds = listing(dict.fromkeys(type(sample).__name__ for sample in samples)) or "nothing"
        raise InputError(f"An experiment needs Sample(noise, signal=...) objects, but got {kinds}.")
    return tuple(samples)


def _groups(n: Any, n_samples: int) -> Array:
    sizes = [check_count("n", size) for size in (n if np.ndim(n) else [n] * n_samples)]
    if len(sizes) != n_samples:
        raise InputError(f"{named('n')} is {n!r}; give one size for all samples, or one for each.")
    return np.repeat(np.arange(n_samples), sizes)
