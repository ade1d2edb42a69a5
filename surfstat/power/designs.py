"""The kinds of experiment."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_count, listing, warn
from surfstat._types import Array, inner
from surfstat.design.contrast import parse_contrast
from surfstat.design.matrix import build_design
from surfstat.power.models import Experiment, LinearTest, OwnTest, Sample

Sizes = int | Sequence[int]


def one_sample(sample: Sample, *, n: int) -> Experiment:
    """A t test of the sample against its baseline. For a paired design, model the differences."""
    return _of_means("one-sample t test", [sample], n, np.ones((1, 1)))


def two_sample(first: Sample, second: Sample, *, n: Sizes) -> Experiment:
    """A t test of first minus second, with pooled variance. `n` is each group's size, or a pair."""
    return _of_means("two-sample t test", [first, second], n, np.array([[1.0, -1.0]]))


def anova(*samples: Sample, n: Sizes) -> Experiment:
    """A one-way F test of three or more groups. `n` is each group's size, or one for each."""
    if len(samples) < 3:
        raise InputError("anova takes three or more samples; for two, use two_sample.")
    return _of_means("one-way ANOVA", samples, n, np.diff(np.eye(len(samples)), axis=0))


def regression(sample: Sample, x: ArrayLike) -> Experiment:
    """A t test of the slope on the (n,) values `x`. The signal is that slope, per unit of x."""
    values = np.asarray(x)
    usable = values.ndim == 1 and values.dtype.kind in "biuf" and np.isfinite(values).all()
    if not usable or len(np.unique(values)) < 2:
        raise InputError("x must be finite numbers, one for each observation, not all the same.")
    centred = values - values.mean()
    test = LinearTest(np.column_stack([np.ones(len(values)), centred]), np.array([[0.0, 1.0]]))
    groups = np.zeros(len(values), int)
    return Experiment("regression", _samples([sample]), groups, centred, test, False)._checked()


def glm(
    sample: Sample | Sequence[Sample], model: Any, table: Any = None, *, contrast: Any = None
) -> Experiment:
    """Any `model` and `table` of `fit_glm`, with any contrast of `GLMFit.contrast`.

    With one `sample`, its signal is the true value of the contrast. With a list, each row of the
    design has its own sample, and so its own signal and noise; an F contrast needs that.
    """
    if table is None and (model is None or isinstance(model, str)):
        raise InputError(f"The model {model!r} needs a table with one row for each observation.")
    design = build_design(model, table, None)
    if design.dropped:
        warn(f"Dropped rows with a missing covariate: {listing(design.dropped)}.")
    tested = parse_contrast(design, contrast)
    test = LinearTest(design.matrix, tested.weights)
    hypothesis, n = test.hypothesis, len(design.matrix)
    if isinstance(sample, Sequence):
        given = n + len(design.dropped)
        if len(sample) != given:
            raise InputError(f"{len(sample)} samples for {given} rows; give one for each row.")
        _samples(sample)
        rows = [sample[row] for row in inner(design).rows]
        number = {each: index for index, each in enumerate(dict.fromkeys(rows))}
        samples, groups, loadings = tuple(number), np.array([number[r] for r in rows]), np.ones(n)
    elif hypothesis.k == 1:
        samples, groups = _samples([sample]), np.zeros(n, int)
        # Along the design's own columns, so that the signal lies in the model at any size.
        loadings = hypothesis.model.basis @ np.linalg.pinv(hypothesis.estimator)[:, 0]
    else:
        raise InputError(
            f"The contrast {tested.title!r} has {hypothesis.k} rows, so one signal does not say "
            "what differs. Give a list with a sample for each row of the design."
        )
    return Experiment(f"GLM, {tested.title}", samples, groups, loadings, test, False)._checked()


def custom(
    statistic: Callable[..., ArrayLike], *samples: Sample, n: Sizes, vectorized: bool = False
) -> Experiment:
    """Your own test: `statistic` takes one (n, n_vertices) array for each sample, baseline
    included, and returns (n_vertices,). If `vectorized`, all have a leading axis of studies.
    """
    if not callable(statistic):
        raise InputError("custom takes the statistic's function first, and then the samples.")
    groups, test = _groups(n, len(_samples(samples))), OwnTest(statistic, vectorized)
    return Experiment("own statistic", samples, groups, np.ones(len(groups)), test, True)._checked()


def _of_means(title: str, samples: Sequence[Sample], n: Sizes, weights: Array) -> Experiment:
    groups = _groups(n, len(samples))
    test = LinearTest(np.eye(len(samples))[groups], weights)
    first, *others = (sample.baseline for sample in _samples(samples))
    experiment = Experiment(title, tuple(samples), groups, np.ones(len(groups)), test, True)
    inside = experiment._checked().domain.mask
    if any((other != first)[inside].any() for other in others):
        warn(
            "The groups' baselines differ, but the test looks only for departures from each "
            "baseline. Give a difference that should be found as a signal."
        )
    return experiment


def _samples(samples: Sequence[Sample]) -> tuple[Sample, ...]:
    if not samples or not all(isinstance(sample, Sample) for sample in samples):
        kinds = listing(dict.fromkeys(type(sample).__name__ for sample in samples)) or "nothing"
        raise InputError(f"An experiment needs Sample(noise, signal=...) objects, but got {kinds}.")
    return tuple(samples)


def _groups(n: Any, n_samples: int) -> Array:
    sizes = [check_count("n", size) for size in (n if np.ndim(n) else [n] * n_samples)]
    if len(sizes) != n_samples:
        raise InputError(f"n is {n!r}; give one size for all samples, or one for each.")
    return np.repeat(np.arange(n_samples), sizes)
