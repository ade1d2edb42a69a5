"""The two ends of a resampling, and the known ways in which they are not in register."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from surfstat import io
from surfstat._errors import InputError, plural, warn
from surfstat._types import Array
from surfstat.analysis.options.base import each_of
from surfstat.domain import Surface
from surfstat.domain.sphere import Sphere
from surfstat.io.detect import is_path, load

_UNREGISTERED = re.compile(r"([lr]h\.sphere)((?:\.surf)?\.gii|\.asc)?")
_ON_FSAVERAGE = re.compile(r"sphere\.reg(?!\.reg_LR|.*fs_?LR)|deformed_to-fsaverage")


@dataclass(frozen=True, eq=False)
class Mesh:
    """The `role` is "source" or "target". `paths` has each sphere's file, where that is known."""

    role: str
    surface: Surface
    spheres: list[Sphere]
    paths: list[Path | None]

    @staticmethod
    def of(given: Any, role: str) -> Mesh:
        surface = given if isinstance(given, Surface) else io.read_surface(given)
        paths: list[Path | None] = [Path(each) for each in each_of(given) if is_path(each)]
        if len(paths) != len(surface.parts):
            paths = [None] * len(surface.parts)
        spheres = [
            Sphere(surface, part, str(path or f"the {role}"))
            for part, path in zip(surface.parts, paths, strict=True)
        ]
        return Mesh(role, surface, spheres, paths)

    def areas(self, given: Any) -> Array | None:
        """(n_vertices,) from numbers, an anatomical surface, or files of either."""
        if given is None:
            return None
        if all(map(is_path, files := each_of(given))):
            shaped = load(files[0]).vertices is not None
            given = io.read_surface(files) if shaped else io.read_data(*files, domain=self.surface)
        if isinstance(given, Surface):
            given = given.vertex_sizes
        values, n = np.squeeze(np.asarray(given)), self.surface.n_vertices
        if values.shape != (n,) or values.dtype.kind not in "iuf":
            raise InputError(
                f"`{self.role}_areas` has shape {values.shape} and type {values.dtype}; it needs "
                f"a number for each of the {self.role} sphere's {n:,} vertices."
            )
        if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
            raise InputError(
                f"`{self.role}_areas` runs from {values.min():g} to {values.max():g}. Areas must "
                "be finite and not negative, and some must be above 0."
            )
        return values.astype(float)


def check_register(old: Mesh, new: Mesh) -> None:
    if len(old.spheres) != len(new.spheres):
        raise InputError(
            f"The source has {plural(len(old.spheres), 'sphere')} and the target has "
            f"{len(new.spheres)}. Give both the same hemispheres, in the same order."
        )
    for ends in zip(old.spheres, old.paths, new.spheres, new.paths, strict=True):
        source, _, target, _ = ends
        if {source.hemisphere, target.hemisphere} == {"left", "right"}:
            raise InputError(
                f"The source is a {source.hemisphere} hemisphere ({source.title}) and the target "
                f"a {target.hemisphere} one ({target.title}). Give both the same hemispheres, in "
                "the same order."
            )
        _check_one(*ends)
        _check_one(*ends[2:], *ends[:2])


def _check_one(sphere: Sphere, path: Path | None, other: Sphere, other_path: Path | None) -> None:
    # An atlas's own sphere is its registered one, whatever its name.
    if path and (found := _UNREGISTERED.fullmatch(path.name)) and sphere.atlas is None:
        registered = path.with_name(f"{found[1]}.reg{found[2] or ''}")
        message = (
            f"By name, {path} is a subject's sphere before registration, on which the same place "
            f"is other anatomy than on {other.title}. Use {registered.name}."
        )
        if not registered.is_file():
            warn(message)
        elif not np.array_equal(load(path).vertices, load(registered).vertices):  # type: ignore[arg-type]
            raise InputError(message)
    named = other.atlas is None and other_path and _ON_FSAVERAGE.search(other_path.name)
    if sphere.atlas == "fs_LR" and (other.atlas == "fsaverage" or named):
        warn(
            f"The spheres are not in register: {sphere.title} is the plain fs_LR sphere, which is "
            f"turned by 20° to 40° against fsaverage and so against {other.title}. Values will "
            "land on the wrong anatomy. Use the sphere fs_LR-deformed_to-fsaverage in its place."
        )
