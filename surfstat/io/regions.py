"""Masks and atlases, from label files or from any map."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from surfstat._errors import InputError, warn
from surfstat._types import Array
from surfstat._wording import either
from surfstat.domain import Atlas, Domain, Part
from surfstat.domain.base import check_domain
from surfstat.io.contents import Column, Contents
from surfstat.io.detect import check_exist, is_path, load
from surfstat.io.layout import Slot, arrange, check_names, check_vertices, spread

_UNLABELLED = ("", "???", "unknown", "unassigned")
_CHOOSE_ATLAS = "Choose the atlas with %s."
_WALL = re.compile(r"background|(background.)?(freesurfer.defined.)?medial.?wall", re.IGNORECASE)


def read_mask(*sources: Any, domain: Domain, column: Column | None = None) -> Array:
    """A region from label files, atlases or maps.

    Parameters
    ----------
    *sources : path, array or image
        One for each hemisphere. A single one that says which side it is leaves the other False.
    domain : Domain
        Gives the number of vertices, and the order of the hemispheres.
    column : int or str, optional
        One of several maps, by name or by number from 0.

    Returns
    -------
    (n_vertices,) ndarray of bool
        True for the vertices of a label, in any region of an atlas, or where a map is neither 0
        nor NaN.

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.read_mask([0, 2.5, float("nan")], domain=ss.Interval(3))
    array([False,  True, False])
    """
    return mask_from(
        sources, domain, column, f"Choose the mask with {either('--mask-column', '`column`')}."
    )


def mask_from(sources: Sequence[Any], domain: Domain, column: Column | None, advice: str) -> Array:
    """`advice` says how to choose among a file's maps."""
    check_domain(domain)
    mask = np.zeros(domain.n_vertices, bool)
    for part, values, table, _ in _pieces(sources, domain, column, advice):
        nameless = [0] if table is None else _unlabelled(table)
        mask[part.start : part.stop] = ~np.isnan(values) & ~np.isin(values, nameless)
    return mask


def read_atlas(*sources: Any, domain: Domain | None = None, column: Column | None = None) -> Atlas:
    """Named regions from annot, label, GIFTI label, dlabel or paint files, or whole-number maps.

    Parameters
    ----------
    *sources, domain, column
        As for `read_mask`. Only FreeSurfer labels need `domain`, but it has the sides checked.

    Returns
    -------
    Atlas
        Vertices called `unknown`, `unassigned` or `???`, and the background, get the label -1, as
        do 0, -1 and NaN in a plain map.

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.read_atlas([0, 7, 7, 2]).names
    ('2', '7')
    """
    pieces = _pieces(sources, domain, column, _CHOOSE_ATLAS)
    labels = np.full(pieces[-1][0].stop if domain is None else domain.n_vertices, -1)
    names: list[str] = []
    sides: list[str | None] = []
    for part, values, table, title in pieces:
        keys, regions = regions_of(values, table, title)
        labels[part.start : part.stop] = np.where(keys < 0, -1, keys + len(names))
        names += regions
        sides += [part.hemisphere] * len(regions)
    return Atlas(labels, names, hemispheres=sides)


def regions_of(
    values: Array, table: Mapping[int, str] | None, title: str
) -> tuple[Array, list[str]]:
    """Each vertex's position among the regions that occur, or -1; and their names."""
    labelled = ~np.isnan(values) & ~np.isin(values, _unlabelled(table or {}))
    keys, positions = np.unique(values[labelled], return_inverse=True)
    if not np.isfinite(keys).all() or (keys % 1 != 0).any():
        raise InputError(
            f"{title} holds fractions, so it is a map and not an atlas. Regions are whole numbers."
        )
    labels = np.full(len(values), -1)
    labels[labelled] = positions
    return labels, [(table or {}).get(int(key), str(int(key))) for key in keys]


def _unlabelled(table: Mapping[int, str]) -> list[int]:
    """The keys that mean no region. Schaefer's and Yeo's atlases call theirs the medial wall."""
    keys = [key for key in {0, -1, *table} if table.get(key, "").lower() in _UNLABELLED]
    return keys + [
        key
        for key, name in table.items()
        if _WALL.fullmatch(name) and ("defined" in name.lower() or key == min(table) < max(table))
    ]


def _pieces(
    sources: Sequence[Any], domain: Domain | None, column: Column | None, advice: str
) -> list[tuple[Part, Array, Mapping[int, str] | None, str]]:
    """For each stretch of the domain: its values, their names, and the source's title."""
    if len(sources) == 1 and isinstance(sources[0], list | tuple) and any(map(is_path, sources[0])):
        sources = sources[0]
    if not sources:
        raise InputError("No file was given; give one for each hemisphere.")
    check_exist(sources)
    files = [_one_map(load(source), column, advice) for source in sources]
    files, slots = _placed(files, domain)
    pieces, places = [], []
    for file, slot in zip(files, slots, strict=True):
        file, spans = slot.fitted(file)
        if file.path and not file.hemisphere and not file.parts:
            places.append((slot.hemisphere, [file.path]))
        values = np.concatenate([file.maps[0, span] for span in spans]).astype(float)
        for part in _sides(file, slot, domain):
            within = values[part.start - slot.start : part.stop - slot.start]
            pieces.append((part, within, file.tables[0] if file.tables else None, file.title))
    check_names(places, domain)
    return pieces


def _one_map(contents: Contents, column: Column | None, advice: str) -> Contents:
    if contents.members is not None:
        return contents
    for note in contents.notes:
        warn(f"{contents.title}: {note}")
    rows = contents.rows(column)
    if contents.maps.shape[1:] == (1,) and contents.listed is None:  # a column vector
        return replace(contents, maps=contents.chosen(None).maps.T, names=(), either_way=False)
    if len(contents.maps.shape) > 2:
        raise InputError(f"{contents.title} has shape {contents.maps.shape}; one map is needed.")
    if len(rows) > 1:
        message = f"{contents.title} holds {contents.describe_columns()}."
        atlas = advice is _CHOOSE_ATLAS
        advice = advice % either("--atlas-column", "`column`") if atlas else advice
        if not (atlas and contents.tables):
            raise InputError(f"{message} {advice}")
        warn(f"{message} The first is used. {advice}")
    return contents.chosen(rows[:1])


def _placed(files: list[Contents], domain: Domain | None) -> tuple[list[Contents], list[Slot]]:
    """Vertex lists turned into maps, and a slot for each file."""
    if domain is not None:
        check_domain(domain)
    parts = () if domain is None else domain.parts
    if len(files) == len(parts):
        files = list(map(_dense, files, parts))
    elif len(files) == 1 and files[0].side:
        file = files[0]
        own = [part for part in parts if part.hemisphere == file.side]
        sparse = file.maps is None or file.listed is not None
        if len(own) == 1 and (sparse or file.maps.shape[1] == own[0].stop - own[0].start):
            warn(f"{file.title} covers only the {file.side} hemisphere; the rest is left out.")
            return [_dense(file, own[0])], [Slot(own[0].start, own[0].stop, file.side)]
    for file in files:
        if file.maps is None:
            raise InputError(
                f"{file.title} lists vertices of one hemisphere. Give the domain, and one label "
                "for each of its hemispheres in the same order."
            )
    return files, arrange(files, domain)


def _dense(contents: Contents, part: Part) -> Contents:
    size = part.stop - part.start
    if contents.members is None:
        return spread(contents, size)
    check_vertices(contents, contents.members, size)
    maps = np.zeros((1, size), np.int32)
    maps[0, contents.members] = 1
    return replace(contents, maps=maps, tables=({1: label_name(contents)},))


def label_name(label: Contents) -> str:
    """The region that a FreeSurfer label's file is named for."""
    name = re.sub(r"^[lr]h\.|(\.label)?(\.gz)?$", "", label.path.name if label.path else "")
    return "label" if name.lower() in _UNLABELLED else name


def _sides(file: Contents, slot: Slot, domain: Domain | None) -> list[Part]:
    """The slot cut into hemispheres, according to the domain or else to the file."""
    inside = [p for p in (domain.parts if domain else ()) if slot.start <= p.start < slot.stop]
    covers = inside and (inside[0].start, inside[-1].stop) == (slot.start, slot.stop)
    if covers and any(part.hemisphere for part in inside):
        return inside
    return [Part(slot.start + p.start, slot.start + p.stop, p.hemisphere) for p in file.spans]
