"""A study from a FreeSurfer subjects folder: each row's maps, resampled to a template."""

from __future__ import annotations

import atexit
import hashlib
import os
import re
import secrets
import shutil
import tempfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from surfstat import io
from surfstat._blocks import count_workers, thread_map
from surfstat._errors import InputError, listing, plural, suggestion, warn
from surfstat._progress import progress_bar, say
from surfstat._types import Array
from surfstat._version import __version__
from surfstat.analysis.cache import cache_folder, cache_limit, trim
from surfstat.analysis.resampling import is_amount
from surfstat.analysis.resampling.spheres import Mesh, check_register
from surfstat.analysis.subjects import find_subjects
from surfstat.design.columns import as_text
from surfstat.design.columns import column as column_of
from surfstat.design.joins import example
from surfstat.domain.resampling import Resampler
from surfstat.io.contents import PathLike

_BOTH = ("lh", "rh")
_TEMPLATE_FILES = {
    "surface": "surf/{}.white",
    "mask": "label/{}.cortex.label",
    "atlas": "label/{}.aparc.annot",
    "inflated": "surf/{}.inflated",
    "sulc": "surf/{}.sulc",
}
_MOST_THREADS = 16  # Each holds one subject's meshes, some 150 MB.
_IN_USE = 2 * 86_400  # seconds for which a run may still be reading its maps from the cache


@dataclass(frozen=True)
class SubjectMaps:
    """`files` has a list for each hemisphere, with a row's map in each file and NaN for missing.

    `found_by` says how rows named their folders, and `reused` counts the maps from the cache.
    `through` names the registration for the heading, where it is not the usual one.
    """

    files: list[list[str]]
    found_by: str
    reused: int
    through: str = ""


def template_files(
    folder: PathLike, template: str = "fsaverage", hemispheres: Sequence[str] = _BOTH
) -> dict[str, list[str]]:
    """For each of the options that the template has files for, one for each hemisphere."""
    home = _template(Path(folder).expanduser(), template)
    files = {
        name: [home / pattern.format(side) for side in hemispheres]
        for name, pattern in _TEMPLATE_FILES.items()
    }
    return {
        name: [str(path) for path in paths]
        for name, paths in files.items()
        if all(path.is_file() for path in paths)
    }


def subject_maps(
    folder: PathLike,
    table: Any,
    measure: str = "thickness",
    template: str = "fsaverage",
    *,
    hemispheres: Sequence[str] = _BOTH,
    column: str | None = None,
    n_jobs: int | None = None,
) -> SubjectMaps:
    """Each row's `measure` on the template, made now or kept in the user's cache from before."""
    root = Path(folder).expanduser()
    home = _template(root, template)
    # long_mris_slopes keeps each person's rates in the folder of the base.
    column, names = find_subjects(root, table, column, of_bases=measure.startswith("long."))
    found_by = column + example(as_text(column_of(table, column, "")), names)
    targets = [_Files.of(home, side, measure) for side in hemispheres]
    jobs = [[_Files.of(root / name, side, measure) for name in names] for side in hemispheres]
    if _is_resampled(measure, home.name):
        _check_present(root, column, names, jobs, spheres=False)
        ready = [[str(each.values) for each in side] for side in jobs]
        return SubjectMaps(ready, found_by, 0, " by FreeSurfer")
    # sphere.reg is in register with fsaverage. For another template, surfreg writes its own.
    own = f"{home.name}.sphere.reg"
    theirs = [[each.registered(own, home) for each in side] for side in jobs]
    special = home.name.endswith("_sym") or any(
        each.sphere.name.endswith(own) and each.sphere.is_file() for each in chain(*theirs)
    )
    special &= not re.fullmatch(r"fsaverage\d?", home.name)
    jobs = theirs if special else jobs
    _check_present(root, column, names, jobs)
    cache, reused, threads = _cache_folder(), 0, min(count_workers(n_jobs), _MOST_THREADS)
    files: list[list[str]] = []
    with progress_bar("Resampling", len(names) * len(jobs)) as advance:
        for target, subjects in zip(targets, jobs, strict=True):
            side = _Side(target, measure, cache)
            files.append([])
            for path, cached in thread_map(side.cached, subjects, threads):
                files[-1].append(str(path))
                reused += cached
                advance(1)
    if reused < len(names) * len(jobs):
        trim(cache, cache_limit(), _IN_USE)
    say(
        f"{measure} of {plural(len(names), 'subject')} (column {column!r}) is on {home.name}: "
        f"{len(names) * len(jobs) - reused} maps resampled, {reused} reused from {cache}."
    )
    return SubjectMaps(files, found_by, reused, f" through ?h.{own}" * special)


def _is_resampled(measure: str, template: str) -> bool:
    """recon-all -qcache names its maps for their template, as thickness.fwhm10.fsaverage.mgh."""
    found = re.fullmatch(rf"(.+?)\.(fsaverage\w*|{re.escape(template)})(\.mg[hz])?", measure)
    if found and found[2] != template:
        raise InputError(
            f"By name, {measure} is on {found[2]} already, and the template is {template}. Give "
            f"--template {found[2]}, or the subjects' own maps, as in --measure thickness."
        )
    return bool(found)


@dataclass(frozen=True)
class _Files:
    """One hemisphere of a subject. The last two are None where it lacks them."""

    folder: Path
    side: str
    values: Path
    sphere: Path
    label: Path | None
    white: Path | None

    @staticmethod
    def of(folder: Path, side: str, measure: str) -> _Files:
        def first(*names: str) -> Path | None:
            paths = (folder / name.replace("?h", side, 1) for name in names)
            return next((path for path in paths if path.is_file()), None)

        values = f"surf/{side}.{measure}"
        return _Files(
            folder,
            side,
            first(values, f"{values}.mgh", f"{values}.mgz") or folder / values,
            folder / f"surf/{side}.sphere.reg",
            first("label/?h.cortex.label"),
            first("surf/?h.white"),
        )

    def registered(self, name: str, template: Path) -> _Files:
        """With that registration, unless this is the template itself."""
        sphere = self.sphere.with_name(f"{self.side}.{name}")
        return self if self.folder == template else replace(self, sphere=sphere)

    @property
    def read(self) -> list[Path]:
        return [path for path in (self.values, self.sphere, self.label, self.white) if path]


class _Side:
    """Brings subjects' maps to one hemisphere of the template."""

    def __init__(self, template: _Files, measure: str, cache: Path) -> None:
        sphere = template.sphere
        sphere = sphere if sphere.is_file() else sphere.with_suffix("")
        if not sphere.is_file():
            raise InputError(
                f"{template.sphere} does not exist, and resampling to this template needs it."
            )
        self.cache, self.total, self.mesh = cache, is_amount(measure), Mesh.of(sphere, "target")
        # An amount is shared out by the areas on the sphere, where the subject's vertices lie.
        white = None if self.total else template.white
        self.areas = _areas(self.mesh, white)
        self.own = [path for path in (sphere, white) if path]

    def cached(self, subject: _Files) -> tuple[Path, bool]:
        """The map's file, and whether it was there already.

        It is named for its sources, for their sizes and times, and for its own checksum.
        """
        inputs = [*subject.read, *self.own]
        stamps = [
            (str(path), path.stat().st_size, path.stat().st_mtime_ns)
            for path in map(Path.resolve, inputs)
        ]
        # A subject's own links are not followed here: two of them may lead to one file.
        place = subject.folder.parent.resolve() / subject.folder.name / subject.values.name
        home = self.cache / _digest(str(place), str(self.own[0].resolve()))
        name = re.sub(r"[^\w.-]", "_", subject.folder.name)[:80]
        stem = f"{subject.side}.{name}.{_digest(__version__, stamps)}"

        def named(path: Path) -> Path:
            return home / f"{stem}.{zlib.crc32(path.read_bytes()):08x}.mgh"

        for path in home.glob("?h.*.mgh"):
            if path == named(path):
                os.utime(path)
                return path, True
            path.unlink(missing_ok=True)
        new = home / f"{secrets.token_hex(6)}.mgh"  # Another run may be making the same map.
        values = self._resampled(subject)
        try:
            io.write_maps(new, values, self.mesh.surface)
        except OSError as error:
            raise InputError(
                f"The resampled maps cannot be written to {self.cache} ({error.strerror}). Make "
                "room there, or set XDG_CACHE_HOME to another folder."
            ) from None
        return new.replace(named(new)), False

    def _resampled(self, subject: _Files) -> Array:
        mesh, values = Mesh.of(subject.sphere, "source"), io.read_data(subject.values)
        check_register(mesh, self.mesh)
        if values.shape != (1, mesh.surface.n_vertices):
            raise InputError(
                f"{subject.values} holds {plural(len(values), 'map')} of {values.shape[1]:,} "
                f"values, but one for each of the {mesh.surface.n_vertices:,} vertices of "
                f"{subject.sphere} is needed. They may come from different runs of recon-all."
            )
        label = subject.label
        resampler = Resampler(
            mesh.spheres,
            self.mesh.spheres,
            total=self.total,
            source_areas=None if self.total else _areas(mesh, subject.white),
            target_areas=self.areas,
            mask=io.read_mask(label, domain=mesh.surface) if label else values[0] != 0,
        )
        result = resampler.maps(values)[0]
        if np.isnan(result).all():
            raise InputError(
                f"{subject.values} has no value in the cortex. Mend the file, or leave the subject "
                "out of the design."
            )
        # At the cortex's rim, an amount stands for the whole of its vertex as elsewhere.
        return np.asarray(
            result / (resampler.coverage(np.isfinite(values[0])) if self.total else 1)
        )


def _areas(mesh: Mesh, white: Path | None) -> Array | None:
    if white is None:
        return None
    areas = io.read_surface(white).vertex_sizes
    if len(areas) != mesh.surface.n_vertices:
        raise InputError(
            f"{white} has {len(areas):,} vertices, but {mesh.paths[0]} has "
            f"{mesh.surface.n_vertices:,}. They may come from different runs of recon-all."
        )
    return areas


def _template(root: Path, template: str) -> Path:
    """By name among the subjects or FreeSurfer's own, or else as a path."""
    if not root.is_dir():
        raise InputError(f"--freesurfer {root} is not a folder; give the one with the subjects.")
    installed = [Path(home, "subjects") for home in [os.environ.get("FREESURFER_HOME")] if home]
    for place in (root, *installed, Path()):
        if ((home := place / Path(template).expanduser()) / "surf").is_dir():
            return home
    others = sorted(path.parent.name for path in root.glob("fsaverage*/surf"))
    raise InputError(
        f"The template {template} is not in {root}"
        + (f" or in {installed[0]}" if installed else "")
        + (": its link there leads nowhere" if (root / template).is_symlink() else "")
        + ". Give its folder as --template"
        + (f"; {listing(others)} would do." if others else "; it comes with FreeSurfer.")
    )


def _check_present(
    root: Path, column: str, names: list[str], jobs: list[list[_Files]], spheres: bool = True
) -> None:
    """One message for all that is missing."""
    absent = [name for name in names if not (root / name).is_dir()]
    lacking: dict[str, list[str]] = {}
    for name, *sides in zip(names, *jobs, strict=True):
        for path in (each for side in sides for each in (side.values, side.sphere)[: 1 + spheres]):
            if (root / name).is_dir() and not path.is_file():
                lacking.setdefault(path.name, []).append(name)
    lines = [f"no folder: {', '.join(absent)}"] * bool(absent)
    for file, who in lacking.items():
        if len(who) > 1 and len(who) + len(absent) == len(names):
            known = (path.name for path in (root / who[0] / "surf").glob(f"{file[:3]}*"))
            hint = "" if file.endswith("sphere.reg") else suggestion(file, known)
            lines.append(f"no surf/{file}: every subject.{hint}")
        else:
            lines.append(f"no surf/{file}: {', '.join(who)}")
    if lines:
        unregistered = any(file[3:] == "sphere.reg" for file in lacking)
        special = any(file[3:].endswith(".sphere.reg") for file in lacking)
        raise InputError(
            f"Subjects that the column {column!r} names are missing or incomplete in {root}:\n  "
            + "\n  ".join(lines)
            + "\nFinish recon-all for them, or leave their rows out of the design."
            + " ?h.sphere cannot stand in for ?h.sphere.reg: it is not registered." * unregistered
            + special
            * (
                " This template needs its own registration, which `surfreg --s SUBJECT --t "
                "TEMPLATE` makes. To analyse one side, give its --surface alone."
            )
        )


def _cache_folder() -> Path:
    try:
        if cache_limit():
            return cache_folder("resampled")
    except OSError as error:
        warn(
            f"The cache cannot be written ({error}), so the resampled maps are not kept for "
            "another run. Set XDG_CACHE_HOME to a folder that can."
        )
    folder = Path(tempfile.mkdtemp(prefix="surfstat-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _digest(*things: object) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:16]
