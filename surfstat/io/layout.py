"""Where the vertices of each file belong in a domain, and whether left and right agree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from surfstat._errors import InputError, listing, plural, warn
from surfstat._types import Array
from surfstat._wording import either
from surfstat.domain import Domain, Part
from surfstat.domain.base import check_domain
from surfstat.io.contents import Contents, PathLike, side_in_name

BY_PATTERN = "use a pattern such as 'subjects/{subject}_lh.mgh'"


@dataclass(frozen=True)
class Slot:
    """The vertices `start:stop` that one source fills."""

    start: int
    stop: int
    hemisphere: str | None = None  # what the domain says of them
    picks: tuple[str, ...] = ()  # the sides to take, in order, from a file that holds both

    def fitted(self, contents: Contents) -> tuple[Contents, list[slice]]:
        """The contents turned the right way, and which of their vertices fill this slot."""
        width = self.stop - self.start
        contents = oriented(spread(contents, width), [width])
        by_side = {part.hemisphere: slice(part.start, part.stop) for part in contents.parts}
        spans = [slice(0, contents.maps.shape[1])]
        if self.picks and by_side:
            spans = [by_side[side] for side in self.picks]
        elif len(self.picks) > 1:
            raise InputError(
                f"{contents.title} does not hold two named hemispheres, as the first file does."
            )
        if (found := sum(span.stop - span.start for span in spans)) != width:
            raise InputError(
                f"{contents.title} has {found:,} vertices where {width:,} are needed. "
                "All files must be resampled to the same surface."
            )
        self.check_stated_side(contents)
        return contents, spans

    def check_stated_side(self, contents: Contents) -> None:
        if self.hemisphere and contents.hemisphere not in (None, self.hemisphere):
            raise InputError(
                f"{contents.title} says that it is a {contents.hemisphere} hemisphere, but stands "
                f"in the place of the surface's {self.hemisphere} one. Give the files in the "
                "order of the surfaces."
            )


def oriented(contents: Contents, widths: Sequence[int]) -> Contents:
    """Bare text, transposed if only that gives one of the expected numbers of vertices."""
    if contents.either_way:
        rows, width = contents.maps.shape
        if rows == width > 1:
            raise InputError(
                f"{contents.title} is a square table, so either side could be the vertices. "
                "Save it as .npy, shaped (observations, vertices)."
            )
        if width not in widths and rows in widths:
            return contents.transposed()
    return contents


def spread(contents: Contents, size: int | None) -> Contents:
    """Maps on listed vertices as maps on all `size` of them, with NaN between."""
    if contents.listed is None:
        return contents
    if size is None:
        raise InputError(
            f"{contents.title} has values at only some vertices, and does not say how many there "
            "are. Give the surface as `domain`, and one source for each of its hemispheres."
        )
    check_vertices(contents, contents.listed, size)
    count, _, *variates = contents.maps.shape
    maps = np.full((count, size, *variates), np.nan, np.result_type(contents.maps, np.float32))
    maps[:, contents.listed] = contents.maps
    return replace(contents, maps=maps, listed=None)


def check_vertices(contents: Contents, vertices: Array, size: int) -> None:
    if (last := vertices.max(initial=0)) >= size:
        raise InputError(
            f"{contents.title} names vertex {last:,}, but the surface has {size:,} vertices. "
            "Use the surface on which it was made."
        )


def arrange(sources: Sequence[Contents], domain: Domain | None) -> list[Slot]:
    """A slot for each source. Without a domain they simply follow one another."""
    if domain is not None:
        check_domain(domain)
    parts = with_both_sides(domain.parts if domain else ())
    sizes = [part.stop - part.start for part in parts]
    sources = list(map(spread, sources, sizes if len(sizes) == len(sources) else repeat(None)))
    if domain is not None:
        sources = [oriented(source, [domain.n_vertices, *sizes]) for source in sources]
        if len(sources) == 1 and sources[0].parts and (slot := _both_sides(sources[0], domain)):
            return [slot]
        _check_sizes(sources, domain)
    sides = {(part.start, part.stop): part.hemisphere for part in parts}
    slots, start = [], 0
    for source in sources:
        stop = start + source.maps.shape[1]
        slots.append(Slot(start, stop, sides.get((start, stop))))
        start = stop
    if not any(slot.hemisphere for slot in slots):
        check_order(sources)
    return slots


def check_order(sources: Sequence[Contents]) -> None:
    """Warn where two files are not left and then right."""
    if len(sources) == 2 and None not in (sides := [source.side for source in sources]):
        first, second = (source.title for source in sources)
        if sides == ["right", "left"]:
            warn(
                f"The right hemisphere ({first}) comes before the left ({second}). Surfaces, data "
                "and masks must all be in the same order."
            )
        elif sides[0] == sides[1]:
            warn(f"{first} and {second} are joined, but both seem to be {sides[0]} hemispheres.")


def check_names(
    places: Sequence[tuple[str | None, Sequence[PathLike]]], domain: Domain | None
) -> None:
    """Compare the names of files with the side that their place needs.

    On a domain with both sides, a file in the wrong place is an error. It is a warning
    with one side, on which mirrored data may be meant, or if `left` may be a task's word.
    """
    wrong: dict[str, list[PathLike]] = {}
    any_right = False
    for expected, paths in places:
        sides = list(map(side_in_name, paths))
        if expected := expected or next(filter(None, sides), None):
            others = [p for p, s in zip(paths, sides, strict=True) if s not in (None, expected)]
            wrong[expected] = wrong.get(expected, []) + others
            any_right |= expected in sides
    order = [str(part.hemisphere) for part in with_both_sides(domain.parts if domain else ())]
    both = {"left", "right"} <= set(order)
    crossed = len(wrong) == 2 and all(wrong.values()) and not any_right
    for expected, others in wrong.items():
        found = (
            f"A {expected} hemisphere is expected, but by name the other one is in "
            f"{listing(others, 5)}."
        )
        if both and (crossed or any(side_in_name(path, sure=True) for path in others)):
            raise InputError(
                f"{found} Left and right seem swapped: give the files in the order of the "
                f"surfaces ({', then '.join(order)}), or rename them if their names mislead."
            )
        if others:
            warn(f"{found} Check that left and right are not swapped or mixed.")


def with_both_sides(parts: Sequence[Part]) -> Sequence[Part]:
    """Of two parts, one known side tells the other."""
    sides = [part.hemisphere for part in parts]
    if len(parts) != 2 or sides.count(None) != 1:
        return parts
    other = "right" if "left" in sides else "left"
    return [replace(part, hemisphere=part.hemisphere or other) for part in parts]


def _both_sides(source: Contents, domain: Domain) -> Slot | None:
    """The slot of a CIFTI file or nilearn image, if the domain says which sides it has."""
    sizes = {part.hemisphere: part.stop - part.start for part in source.parts}
    picks = [part.hemisphere for part in with_both_sides(domain.parts)]
    if None in picks:
        if len(picks) == 1 and domain.n_vertices in sizes.values():
            raise InputError(
                f"{source.title} holds both hemispheres, and the surface does not say which one "
                'it is. Read it with hemisphere="left" or "right", or put lh or rh in its name.'
            )
        if len(picks) != 2:
            return None
        picks = list(sizes)
    for side, part in zip(picks, domain.parts, strict=True):
        if sizes[side] != part.stop - part.start:
            raise InputError(
                f"The {side} hemisphere has {sizes[side]:,} vertices in {source.title}, but "
                f"{part.stop - part.start:,} in the surface. Use the surface that the data were "
                "resampled to."
            )
    only = picks[0] if len(picks) == 1 else None
    return Slot(0, domain.n_vertices, only, tuple(map(str, picks)))


def _check_sizes(sources: Sequence[Contents], domain: Domain) -> None:
    widths = [source.maps.shape[1] for source in sources]
    if len(sources) == len(domain.parts):
        for source, part in zip(sources, domain.parts, strict=True):
            if source.maps.shape[1] != part.stop - part.start:
                raise _mismatch([source], [part])
    elif sum(widths) != domain.n_vertices:
        raise _mismatch(sources, domain.parts)


def _mismatch(sources: Sequence[Contents], parts: Sequence[Part]) -> InputError:
    widths = [source.maps.shape[1] for source in sources]
    sizes = [part.stop - part.start for part in parts]
    if sources[0].maps.shape[0] in (*sizes, sum(sizes)):
        hint = "The data seem transposed: rows must be observations, and columns vertices."
    elif len(sources) < len(parts) and widths[0] in sizes:
        hint = either(
            "Repeat the option for each hemisphere, left first.",
            "Give one source for each hemisphere, as separate arguments: a list stacks them.",
        )
    elif len(sources) > len(parts) and widths[0] == sizes[0]:
        hint = either(
            f"Repeats are joined as hemispheres; for one file a subject, {BY_PATTERN}.",
            "Separate arguments are joined as hemispheres; put observations in one list.",
        )
    elif sources[0].either_way and sources[0].names == () and widths[0] - 1 in sizes:
        hint = "If the first column holds ids, add a header that calls it id."
    elif sum(widths) == 2 * sum(sizes):
        hint = "The data seem to hold both hemispheres; give both surfaces."
    else:
        hint = "Use the surface that the data were resampled to."
    found = listing(
        (f"{s.title} has {plural(s.maps.shape[1], 'vertex', 'vertices')}" for s in sources), 4
    )
    return InputError(
        f"{found}, but the domain has {' + '.join(f'{size:,}' for size in sizes)}. {hint}"
    )
