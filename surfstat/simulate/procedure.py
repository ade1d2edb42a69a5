"""A user's analysis, held so that simulated studies can be put through it.

Options are sorted by the signatures of the functions that take them, so a new one needs no
change here.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from surfstat._errors import InputError, SurfstatWarning, check_choice, suggestion, warn
from surfstat._types import Array, inner
from surfstat.design.linear import Hypothesis
from surfstat.domain import Domain
from surfstat.glm import CSPM, GLMFit, fit_glm
from surfstat.glm.specification import Specification, specify
from surfstat.inference import Result, permutation_test, rft_test
from surfstat.rft.smoothness import METHODS

Outcome = TypeVar("Outcome")


def keywords(*functions: Callable[..., Any]) -> dict[str, Any]:
    """The keyword-only arguments of the functions, with their defaults."""
    every = (each for f in functions for each in inspect.signature(f).parameters.values())
    return {each.name: each.default for each in every if each.kind is each.KEYWORD_ONLY}


def options_for(options: Mapping[str, Any], *functions: Callable[..., Any]) -> dict[str, Any]:
    known = keywords(*functions)
    return {name: value for name, value in options.items() if name in known}


def in_effect(options: Mapping[str, Any], *functions: Callable[..., Any]) -> set[str]:
    """The functions' options that are given, and not as their defaults."""
    return {
        name
        for name, default in keywords(*functions).items()
        if (value := options.get(name, default)) is not default
        and not (isinstance(value, str | float | int) and value == default)
    }


def check_known(caller: str, options: Mapping[str, Any], *functions: Callable[..., Any]) -> None:
    known = keywords(*functions)
    for name in sorted(options.keys() - known):
        raise InputError(
            f"{caller} has no option {name}.{suggestion(name, known)} It passes options on to "
            f"{' and '.join(function.__qualname__ for function in functions)}."
        )


def check_no_maps(options: Mapping[str, Any]) -> None:
    if options.get("maps") is not None:
        raise InputError(
            "Power cannot be found with covariate maps, which are unknown for new subjects. Plan "
            "with an ordinary covariate in each map's place, such as its mean in a region."
        )


def spelt_out(options: Mapping[str, Any]) -> str:
    """Such as " (robust, kind t2)", for a title."""
    words = [
        name if value is True else f"{name} {value}"
        for name, value in options.items()
        if isinstance(value, str | int | float) and value is not False
    ]
    return f" ({', '.join(words)})" if words else ""


def rehearse(study: Callable[[int], Outcome]) -> Outcome:
    """`study(0)`, which shows any mistake before the long work.

    What several studies warn of in the same words is owed to the design, and is said once.
    """
    said = []
    for number in (2, 1, 0):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SurfstatWarning)
            outcome = study(number)
        said.append([str(each.message) for each in caught if each.category is SurfstatWarning])
    for message in dict.fromkeys(said[-1]):
        if all(message in messages for messages in said):
            warn(message)
    return outcome


@contextmanager
def quietly() -> Iterator[None]:
    """What one simulated study warns of is chance, and says nothing about the user's own."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurfstatWarning)
        yield


@dataclass(frozen=True, eq=False)
class Model:
    """From data to a statistic map. `options` are those of `GLMFit.contrast`."""

    specification: Specification
    contrast: Any
    options: dict[str, Any]

    @staticmethod
    def of(
        domain: Domain, model: Any, table: Any, n: int | None, contrast: Any, **options: Any
    ) -> Model:
        fitting = options_for(options, fit_glm) | {"progress": False}
        specification = specify(domain, model, table, n, **fitting)
        weights = specification.contrast(contrast).weights
        named = specification.design.formula is not None or not isinstance(contrast, str)
        return Model(
            specification, contrast if named else weights, options_for(options, GLMFit.contrast)
        )

    def __call__(self, data: Array) -> CSPM:
        return self.specification.fit(data).contrast(self.contrast, **self.options)

    def redrawn(self, rows: Array, columns: Mapping[str, Any] = {}) -> Model:
        """The same analysis of these rows of the design, with some `columns` replaced."""
        table = inner(self.specification.design).table
        if table is not None:
            table = table.iloc[rows].reset_index(drop=True)
            for name, values in columns.items():
                table[name] = values
        return replace(self, specification=self.specification.redrawn(table, rows))

    @cached_property
    def hypothesis(self) -> Hypothesis:
        """The contrast by least squares."""
        weights = self.specification.contrast(self.contrast).weights
        return Hypothesis(inner(self.specification.design).model, weights)

    @property
    def spread(self) -> Array:
        """(rows,) the standard deviations that the weights state; 1 at the mean weight."""
        weights, n = self.specification.weights, len(self.specification.design.matrix)
        return np.ones(n) if weights is None else np.sqrt(weights.mean() / weights)


@dataclass(frozen=True, eq=False)
class Test:
    """`rft_test` by one of its methods, or `permutation_test`."""

    method: str
    options: dict[str, Any]

    def __call__(self, cspm: CSPM, seed: int, **more: Any) -> Result:
        if self.method != "permutation":
            return rft_test(cspm, method=self.method, **self.options, **more)
        options: dict[str, Any] = {"n_resamples": 199, "progress": False} | self.options
        return permutation_test(cspm, rng=seed, **options, **more)


def choose_tests(methods: Sequence[str], options: Mapping[str, Any]) -> list[Test]:
    """An option that only the permutation test has adds that test."""
    for method in methods:
        check_choice("method", method, (*METHODS, "permutation"))
    shuffling = in_effect(options, permutation_test) - keywords(rft_test, fit_glm).keys()
    if shuffling and "permutation" not in methods:
        methods = [*methods, "permutation"]
    if set(methods) <= {"permutation"}:
        for name in sorted(in_effect(options, rft_test) - keywords(permutation_test).keys()):
            raise InputError(
                f"{name} applies only to random field theory. Leave it out, or use "
                'method="calibrated".'
            )
    return [
        Test(name, options_for(options, permutation_test if name == "permutation" else rft_test))
        for name in methods
    ]
