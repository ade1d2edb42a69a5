"""A user's analysis, held so that simulated studies can be put through it.

Options are sorted by the signatures of the functions that take them, so a new one needs no
change here.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._errors import InputError, check_choice, suggestion
from surfstat._types import Array, inner
from surfstat._wording import option
from surfstat.design.contrast import Request
from surfstat.design.linear import Hypothesis
from surfstat.design.matrix import Layout
from surfstat.design.random import random_facts
from surfstat.domain import Domain
from surfstat.glm import CSPM, GLMFit, fit_glm
from surfstat.glm.rules import refuse
from surfstat.glm.specification import Specification, specify
from surfstat.inference import Result, permutation_test, rft_test
from surfstat.rft.smoothness import METHODS

#: The options of a test that may have a value for each row of the table.
_PER_ROW = ("blocks", "variance_groups")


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


def check_plannable(model: Any, options: Mapping[str, Any]) -> None:
    refuse({**random_facts(model if isinstance(model, str) else ""), "simulated": True})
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


@dataclass(frozen=True, eq=False)
class Model:
    """From data to a statistic map. `options` are those of `GLMFit.contrast`."""

    specification: Specification
    contrast: Any
    options: dict[str, Any]
    #: If it was redrawn: the user's design, and the row of it that each of its own stands for.
    origin: tuple[Layout, Array] | None = None

    @staticmethod
    def of(
        domain: Domain, model: Any, table: Any, n: int | None, contrast: Any, **options: Any
    ) -> Model:
        fitting = options_for(options, fit_glm) | {"progress": False}
        specification = specify(domain, model, table, n, **fitting)
        contrast = Request.of(contrast, options.pop("at", None))
        weights = specification.contrast(contrast).weights
        named = specification.design.formula is not None or not isinstance(contrast, str)
        return Model(
            specification, contrast if named else weights, options_for(options, GLMFit.contrast)
        )

    def __call__(self, data: Array) -> CSPM:
        return GLMFit(self.specification, data).contrast(self.contrast, **self.options)

    def redrawn(self, rows: Array, columns: Mapping[str, Any] = {}) -> Model:
        """The same analysis of these rows of the design, with some `columns` replaced."""
        table = inner(self.specification.design).table
        if table is not None:
            table = table.iloc[rows].reset_index(drop=True)
            for name, values in columns.items():
                table[name] = values
        layout, before = self.origin or (inner(self.specification.design), None)
        origin = layout, rows if before is None else before[rows]
        return replace(self, specification=self.specification.redrawn(table, rows), origin=origin)

    def per_row(self, value: Any, name: str) -> Any:
        """An option with a value for each row of the user's table, for this design's rows."""
        if self.origin is None or np.shape(value)[:1] != (self.origin[0].n_given,):
            return value
        import pandas as pd

        layout, rows = self.origin
        numbers = pd.Series(range(len(value)), value.index if hasattr(value, "iloc") else None)
        return np.asarray(value)[layout.per_row(numbers, name)[rows]]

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

    def __call__(self, model: Model, cspm: CSPM, seed: int, **more: Any) -> Result:
        if self.method != "permutation":
            return rft_test(cspm, method=self.method, **self.options, **more)
        options: dict[str, Any] = {"n_resamples": 199, "progress": False} | self.options
        options |= {name: model.per_row(options.get(name), name) for name in _PER_ROW}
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
                f"{option('method', 'calibrated')}."
            )
    return [
        Test(name, options_for(options, permutation_test if name == "permutation" else rft_test))
        for name in methods
    ]
