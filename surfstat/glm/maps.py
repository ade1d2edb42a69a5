"""Covariates with a value at every vertex, as they were given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array, inner
from surfstat.design.columns import check_same_order
from surfstat.design.maps import MapColumns
from surfstat.domain import Domain
from surfstat.glm.rows import as_observations


@dataclass(frozen=True, eq=False)
class Maps:
    """Each of `values` is (observations, vertices), with the rows that the design was given."""

    columns: MapColumns
    values: tuple[Any, ...]

    @staticmethod
    def of(
        domain: Domain, model: Any, table: Any, n: int | None, options: Mapping[str, Any]
    ) -> Maps:
        """`options` are those of `fit_glm`."""
        given, values = options["maps"], []
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise InputError(
                f"maps is a {type(given).__name__}; give each covariate map under its name in the "
                'formula, as in maps={"thickness": array}.'
            )
        for name, each in given.items():
            check_same_order(each, table)
            try:
                values.append(as_observations(each, domain))
            except InputError as error:
                raise InputError(f"The covariate map {name!r} cannot be used. {error}") from None
            n = values[0].shape[0] if n is None else n
            if tuple(values[-1].shape) != (n, domain.n_vertices):
                raise InputError(
                    f"The covariate map {name!r} has shape {tuple(values[-1].shape)}; it needs one "
                    f"value for each observation and point, {(n, domain.n_vertices)}."
                )
        assert n is not None
        columns = MapColumns.of(list(given), model, table, n, options.get("subject"))
        return Maps(columns, tuple(values))

    @property
    def named(self) -> dict[str, Any]:
        return dict(zip(self.columns.names, self.values, strict=True))

    def redrawn(self, table: Any) -> tuple[Any, dict[str, Array]]:
        """A table of the design's rows without its stand-ins, and the maps that they stand for."""
        names, rows, maps = self.columns.names, inner(self.columns.design).rows, {}
        for name, values, known in zip(names, self.values, self.columns.stand_ins.T, strict=True):
            order = np.argsort(known)
            own = order[np.searchsorted(known[order], table[name].to_numpy())]
            maps[name] = np.asarray(values[:])[rows[own]]
        return table.drop(columns=list(names)), maps
