"""A statistic map, with what inference needs to know about it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError
from surfstat._types import Array, frozen, inner
from surfstat.design.matrix import Design
from surfstat.domain import Domain
from surfstat.domain.base import flattened, point, points
from surfstat.glm.diagnostics import Diagnostics
from surfstat.glm.effects import Effects
from surfstat.glm.estimators.base import Estimator
from surfstat.glm.info import Method, ModelInfo
from surfstat.glm.source import Source
from surfstat.glm.summaries import Alignment, GroupMean, curve_residuals, group_means
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import SYMBOLS, DegreesOfFreedom, Statistic


@dataclass(frozen=True, eq=False)
class Origin:
    """How a map came about. A saved map has no `estimator`, one made elsewhere no `roughness`."""

    statistic: Statistic
    roughness: Roughness | None = None
    info: ModelInfo = field(default_factory=ModelInfo)
    estimator: Estimator | None = None
    nominal: Statistic | None = None  # as in `Estimate`
    cautions: tuple[str, ...] = ()
    conjoined: tuple[CSPM, ...] | None = None  # empty for a conjunction that was saved
    # Those of a conjunction's maps, any of which may be the one without an effect.
    null_fields: tuple[tuple[Statistic, Roughness | None], ...] = ()
    alignment: Alignment | None = None  # of registered curves
    saved_groups: tuple[GroupMean, ...] = ()
    # Those of the whole map, then of any smaller region that was tested before it was saved.
    saved_diagnostics: tuple[tuple[Array, tuple[Diagnostics, ...]], ...] = ()
    adjusted: tuple[Array, Array] | None = None  # as in `Estimate`
    # The data behind some sets of vertices, once worked out: one entry for each contrast.
    effects: dict[str, tuple[Effects, ...]] = field(default_factory=dict, compare=False)
    effects_of: Callable[[Any], list[Effects]] | None = None  # as `fit_effects`, without a source
    saved_residuals: Array | None = None

    @property
    def source(self) -> Source | None:
        return None if self.estimator is None else self.estimator.source

    @property
    def peaks_only(self) -> bool:
        return self.info.method.peaks_only

    @property
    def own_df(self) -> bool:
        """Whether each vertex's statistic is at its own df, so that only shuffles can test it."""
        return self.info.method.df == "own"

    @property
    def common(self) -> Statistic | None:
        """That to which the maps of a conjunction were converted, if their df are unequal."""
        return replace(self.statistic, n_fields=1) if self.info.facts.get("converted") else None

    @cached_property
    def groups(self) -> tuple[GroupMean, ...]:
        """Mean curves of the groups that the contrast compares, for plots of 1D data."""
        source = self.source
        if source is None or source.solution.region.dimension != 1:
            return self.saved_groups
        return group_means(source.observations, source.plan.design, source.contrast, source.people)

    @cached_property
    def residuals(self) -> Array | None:
        """(observations, nodes, variates) of up to 200 curves, for plots."""
        if self.estimator is None or self.estimator.source.solution.region.dimension != 1:
            return self.saved_residuals
        return curve_residuals(self.estimator.source.observations, self.estimator.source.whole())

    def diagnostics(self, region: Domain) -> tuple[tuple[ModelInfo, Diagnostics], ...]:
        """What the residuals in `region` say of the assumptions, for each fitted map."""
        if self.estimator is not None:
            return ((self.info, self.estimator.diagnostics(region)),)
        if self.conjoined:
            return tuple(x for part in self.conjoined for x in inner(part).diagnostics(region))
        saved = [each for mask, each in self.saved_diagnostics if np.array_equal(mask, region.mask)]
        found = next(iter(saved + [each for _, each in self.saved_diagnostics]), ())
        fitted = [each for each in self.info.fits if each.n_rows] or self.info.fits
        return tuple(zip(fitted, found, strict=False))


@dataclass(frozen=True, eq=False, repr=False)
class CSPM:
    """The statistic of one contrast at every vertex, from `GLMFit.contrast` or `CSPM.from_map`.

    Maps hold NaN outside `domain.mask`. What a map does not have is None, or empty.

    Attributes
    ----------
    stat : (n_vertices,) ndarray
        The statistic that `kind` names. Where values are missing, it is the value with the same
        uncorrected p at the full df.
    domain : Domain
        The search region.
    title, hypothesis : str
        The contrast's name, and its null hypothesis in words.
    effect, standard_error : (n_vertices,) ndarray
        In the data's unit, with a leading axis for a contrast's several rows and a trailing one for
        variates.
    effect_size : (n_vertices,) ndarray
        Without a unit.
    effect_size_name : str
        Its measure, such as Cohen's d.
    df_map : (n_vertices,) ndarray
        Each vertex's own residual df, where they differ, as with missing values. With several
        random terms, this and `standard_error` are lmerTest's; `stat` and p are Kenward-Roger's.
    design : Design
        That of the fit.
    excluded : dict of str to int
        How many vertices left the search region, by reason.
    notes : tuple of str
        What the reader of a result should know about the fit.
    variance_components : dict of str to (n_vertices,) ndarray
        A mixed model's, as in `GLMFit`.
    variate_shares : dict of str to (n_vertices,) ndarray
        Which variates carry T² or Roy's root: "alone_1" is the share of the statistic that the
        first variate gives by itself, and "without_1" the share left without it.

    Examples
    --------
    >>> import surfstat as ss
    >>> cspm = ss.fit_glm([[1, 4], [2, 6], [3, 8]], ss.Interval(2)).contrast()
    >>> cspm.kind, cspm.effect.round(2).tolist(), cspm.stat.round(2).tolist()
    ('t', [2.0, 6.0], [3.46, 5.2])
    """

    stat: Array
    domain: Domain
    title: str
    hypothesis: str = ""
    effect: Array | None = None
    standard_error: Array | None = None
    effect_size: Array | None = None
    effect_size_name: str | None = None
    df_map: Array | None = None
    design: Design | None = None
    excluded: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    variance_components: Mapping[str, Array] = field(default_factory=dict)
    variate_shares: Mapping[str, Array] = field(default_factory=dict)
    _inner: Origin = field(kw_only=True)

    @property
    def kind(self) -> str:
        """The statistic: "t", "f", "t2" or "roy"; from `from_map` also "z" or "chi2"."""
        return self._inner.statistic.kind

    @property
    def df(self) -> float | tuple[float, ...] | None:
        """The statistic's degrees of freedom, as in `RandomField`."""
        return (self._inner.nominal or self._inner.statistic).df

    @cached_property
    def z(self) -> Array:
        """The normal score with the same tail probability as `stat`; always finite."""
        statistic, stat = self._inner.statistic, self.stat
        if self._inner.own_df and self.df_map is not None:
            stat = statistic.equivalent(stat, self.df_map, statistic.v)
        return frozen(statistic.z(stat))

    @staticmethod
    def from_map(
        stat: ArrayLike,
        domain: Domain,
        kind: str,
        df: DegreesOfFreedom = None,
        *,
        title: str = "effect",
    ) -> CSPM:
        """A statistic map made elsewhere, for `rft_test` with a given `fwhm`.

        Parameters
        ----------
        stat : (n_vertices,) array_like
            The statistic. NaN is left out.
        domain : Domain
            The surface, interval or graph that it lies on.
        kind, df
            The statistic's name and degrees of freedom, as for `RandomField`: "t" and 18, say.
        title : str
            Names the contrast in tables and figures.

        Returns
        -------
        CSPM
        """
        statistic = Statistic.parse(kind, df)
        values = np.array(flattened(stat, domain), float)
        values = values[0] if values.shape == (1, domain.n_vertices) else values
        if values.shape != (domain.n_vertices,):
            raise InputError(
                f"The map has shape {values.shape}, but the domain has {domain.n_vertices} "
                f"{point(domain, several=True)}. Give one value for each, with NaN for none."
            )
        present = np.isfinite(values) & domain.mask
        if not statistic.signed and (values[present] < 0).any():
            raise InputError(f"The map has negative values, so it cannot be of kind {kind!r}.")
        region = domain.subset(present)
        excluded = {
            "missing values": int(domain.mask.sum() - present.sum()),
            "no triangle left": int(present.sum() - region.mask.sum()),
        }
        values[~region.mask] = np.nan
        return CSPM(
            frozen(values),
            region,
            title,
            _inner=Origin(
                statistic, info=ModelInfo(Method(peaks_only=not statistic.has_extent_law))
            ),
            excluded={r: n for r, n in excluded.items() if n},
        )

    def __repr__(self) -> str:
        df = "" if self.df is None else f", df {self.df}"
        count = points(self.domain, int(self.domain.mask.sum()))
        return f"<CSPM: {self.title}; {SYMBOLS[self.kind]}{df}; {count}>"


def uncertainty(cspm: CSPM) -> tuple[Array, Array | None]:
    """The standard errors and any map of df that p rests on, and so every interval must."""
    assert cspm.standard_error is not None
    return inner(cspm).adjusted or (cspm.standard_error, cspm.df_map)


def parts(cspm: CSPM, values: Array) -> dict[str, Array]:
    """The (vertices,) maps of an array shaped like `effect`, by the suffix for their names.

    That is "" for the only one, "_2" for a row or a variate, and "_2_1" for a row and a variate.
    """
    maps = np.moveaxis(values, -2, -1) if cspm.kind in ("t2", "roy") and values.ndim > 1 else values
    return {"".join(f"_{i + 1}" for i in at): maps[at] for at in np.ndindex(maps.shape[:-1])}
