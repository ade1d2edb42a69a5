"""Maps and labels out, in the format that the user's viewer opens."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError
from surfstat.domain import Atlas, Domain
from surfstat.domain.base import check_domain
from surfstat.io.contents import Contents, PathLike
from surfstat.io.formats.registry import LABEL_WRITERS, MAP_WRITERS
from surfstat.io.kinds import ending_of, format_for, map_jobs, plan_maps, template_of
from surfstat.io.memory import unmasked
from surfstat.io.outputs import write_all

MAP_FORMATS = tuple(MAP_WRITERS)


def write_maps(
    path: PathLike,
    maps: ArrayLike | Mapping[str, ArrayLike],
    domain: Domain,
    *,
    format: str | None = None,
    like: Any = None,
) -> list[Path]:
    """Write maps in the format that a viewer opens.

    Parameters
    ----------
    path : path
        All formats but CIFTI and npy get a file for each side: `lh.stat.mgh`, `stat.L.func.gii`.
    maps : (n_vertices,) or (n_maps, n_vertices) array, or dict of these
        The keys of a dict are the maps' names.
    domain : Domain
        Gives the hemispheres.
    format : str, optional
        "gifti", "cifti", "mgh", "mgz", "curv", "caret", "nifti", "text" or "npy". By default it is
        that of the extension of `path`, else that of `like`, else GIFTI.
    like : path, list of paths or LazyData, optional
        The data files, whose format and CIFTI vertex lists are followed.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> import surfstat as ss
    >>> brain = ss.simulate.meshes.cortex(2)
    >>> [file.name for file in ss.write_maps("depth.mgh", brain.sulcal_depth, brain.surface)]
    ['lh.depth.mgh', 'rh.depth.mgh']
    """
    return write_all(plan_maps(path, as_maps(maps, domain), format=format, like=like))


def write_labels(
    path: PathLike,
    labels: ArrayLike | Atlas,
    domain: Domain,
    *,
    names: Mapping[int, str] | None = None,
    format: str | None = None,
    like: Any = None,
) -> list[Path]:
    """Write coloured regions, as label.gii, dlabel.nii, annot or paint files.

    Parameters
    ----------
    path, domain, format, like
        As for `write_maps`.
    labels : Atlas or (n_vertices,) array
        Whole numbers, such as a cluster map. 0 and NaN mean no region.
    names : dict, optional
        From number to name; by default "cluster 1" and so on.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> import surfstat as ss
    >>> brain = ss.simulate.meshes.cortex(2)
    >>> [file.name for file in ss.write_labels("lobes.annot", brain.atlas, brain.surface)]
    ['lh.lobes.annot', 'rh.lobes.annot']
    """
    return write_all(plan_maps(path, _as_labels(labels, domain, names), format=format, like=like))


def write_cspm(path: PathLike, data: ArrayLike, fit: Any, *cspms: Any) -> list[Path]:
    """Write an analysis with the columns of the Caret toolbox's `caret_savecSPM`.

    Parameters
    ----------
    path : path
        A Caret metric for each hemisphere, or GIFTI or CIFTI by its extension.
    data : (n_observations, n_vertices) array
        Written as data_01 and so on.
    fit : the result of `fit_glm`
        Gives beta_01 and so on, ResVar and N.
    *cspms : CSPM
        Their statistics are Z_1 and so on (t, despite the name).

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> import surfstat as ss
    >>> sheet = ss.simulate.meshes.sheet(5, 5)
    >>> data = ss.random_fields(sheet, 10, fwhm=3, rng=0)
    >>> fit = ss.fit_glm(data, sheet)
    >>> [file.name for file in ss.write_cspm("study.metric", data, fit, fit.contrast())]
    ['study.metric']
    """
    format = ending_of(Path(path))[0] or "caret"
    if not MAP_WRITERS[format].named:
        raise InputError(
            f"{path} cannot keep column names; use .metric, .func.gii or .dscalar.nii."
        )
    columns = {
        f"{name}_{number:02d}": values
        for name, stack in (("data", data), ("beta", fit.betas))
        for number, values in enumerate(np.atleast_2d(np.asarray(stack)), 1)
    }
    columns |= {"ResVar": fit.residual_variance, "N": fit.n_present}
    columns |= {f"Z_{number}": cspm.stat for number, cspm in enumerate(cspms, 1)}
    return write_maps(path, columns, fit.domain, format=format)


def choose_format(domain: Domain, format: str | None = None, like: Any = None) -> str:
    """The format that `write_result_maps` will use; raises now what would stop it later."""
    blank = as_maps(np.zeros(domain.n_vertices), domain)
    template = template_of(like)
    format = format_for(blank, format, template)
    if fit := MAP_WRITERS[format].like:
        fit(blank, template)
    return format


def write_result_maps(
    folder: PathLike,
    maps: Mapping[str, ArrayLike],
    clusters: ArrayLike | None,
    domain: Domain,
    *,
    format: str | None = None,
    like: Any = None,
) -> list[Path]:
    """Write named maps and cluster labels into a folder, all of them or none.

    Formats with map names get `maps.L.func.gii` and the like, the others `lh.NAME.mgh` for each
    map. The labels go to `clusters.L.label.gii`, `lh.clusters.annot` and so on.
    """
    everything, template = as_maps(maps, domain), template_of(like)
    format = format_for(everything, format, template)
    files = {"maps": everything}
    if not MAP_WRITERS[format].named:
        files = {name: as_maps({name: values}, domain) for name, values in maps.items()}
    if clusters is not None:
        files["clusters"] = replace(_as_labels(clusters, domain, None), names=("clusters",))
    jobs = []
    for name, contents in files.items():
        kind = (LABEL_WRITERS if contents.tables else MAP_WRITERS)[format]
        path = Path(folder) / (name + kind.endings[0])
        jobs += map_jobs(path, kind.endings[0], kind, contents, template, always=True)
    return write_all(jobs)


def as_maps(maps: ArrayLike | Mapping[str, ArrayLike], domain: Domain) -> Contents:
    check_domain(domain)
    stacks, names = [], []
    for name, given in maps.items() if isinstance(maps, Mapping) else [("", maps)]:
        values = np.atleast_2d(unmasked(given))
        if values.shape[1:] != (domain.n_vertices,) or values.dtype.kind not in "biuf":
            raise InputError(
                f"The map{f' {name!r}' if name else ''} has shape {np.shape(given)} and type "
                f"{values.dtype}; the domain needs numbers shaped ({domain.n_vertices},) or "
                f"(n_maps, {domain.n_vertices})."
            )
        stacks.append(values)
        numbered = [f"{name}_{number:02d}" for number in range(1, len(values) + 1)]
        names += numbered if name and len(values) > 1 else [str(name)] * len(values)
    if not names:
        raise InputError("There are no maps to write.")
    default = "gifti" if domain.dimension == 2 else "text"
    return Contents(
        "maps", default, maps=np.concatenate(stacks), names=tuple(names), parts=domain.parts
    )


def _as_labels(
    labels: ArrayLike | Atlas, domain: Domain, names: Mapping[int, str] | None
) -> Contents:
    if isinstance(labels, Atlas):
        names = names or dict(enumerate(labels.names, 1))
        labels = labels.labels + 1
    contents = as_maps(labels, domain)
    keys = np.where(np.isnan(contents.maps), 0, contents.maps)
    if not ((keys >= 0) & (keys < 2**24)).all() or (keys % 1 != 0).any():
        raise InputError(
            f"The labels run from {keys.min()} to {keys.max()}. They must be whole numbers from 1 "
            "to 16,777,215, with 0 or NaN for no region."
        )
    keys = keys.astype(np.int32)
    used = np.unique(keys[keys > 0]).tolist()
    table = {key: str((names or {}).get(key, f"cluster {key}")) for key in used}
    return replace(contents, maps=keys, tables=(table,) * len(keys))
