"""FreeSurfer: surfaces (binary and ASCII), mgh and mgz, curv, annot and label.

nibabel writes them. Reading is done here, because nibabel trusts the counts in a header and
cannot take rows from a stack or a gzipped surface.
"""

import struct
from pathlib import Path

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.io.contents import Contents, label_colours
from surfstat.io.stream import Cursor, File, decode, integers

_MGH_TYPES = {0: ">u1", 1: ">i4", 3: ">f4", 4: ">i2", 10: ">u2"}
_MGH_HEADER = 284


def read_geometry(file: File) -> Contents:
    cursor = Cursor(file.whole(), 3)
    cursor.line()
    if cursor.raw[cursor.position :].startswith(b"\n"):  # Some writers leave this line out.
        cursor.line()
    n_vertices, n_faces = cursor.integer(), cursor.integer()
    vertices, faces = cursor.binary(">f4", n_vertices, 3), cursor.binary(">i4", n_faces, 3)
    return Contents("FreeSurfer surface", vertices=vertices, faces=faces)


def read_ascii_geometry(file: File) -> Contents:
    cursor = Cursor(file.whole())
    cursor.line()
    n_vertices, n_faces = map(int, cursor.line().split())
    vertices, faces = cursor.table(n_vertices, 4), cursor.table(n_faces, 4)
    cursor.finish()
    return Contents(
        "FreeSurfer ASCII surface", vertices=vertices[:, :3], faces=integers(faces[:, :3])
    )


def read_curv(file: File) -> Contents:
    cursor = Cursor(file.whole(), 3)
    n_vertices, _, per_vertex = cursor.binary(">i4", 3).tolist()
    if per_vertex != 1 or file.head[2] != 0xFF:
        raise InputError(
            "it is a FreeSurfer surface of quadrangles, or a damaged curv file. "
            "mris_convert turns the former into triangles."
        )
    return Contents("FreeSurfer curv", "curv", maps=cursor.binary(">f4", 1, n_vertices))


def read_mgh(file: File) -> Contents:
    _, *grid, n_frames, code = struct.unpack_from(">6i", file.head)
    if code not in _MGH_TYPES:
        raise InputError(f"its header gives the unknown MGH data type {code}.")
    maps = file.rows(_MGH_HEADER, _MGH_TYPES[code], (n_frames, count_vertices(grid)))
    format = "mgz" if file.zipped else "mgh"
    return Contents(f"FreeSurfer {format}", format, maps=maps)


def count_vertices(grid: list[int]) -> int:
    """Vertices in a voxel grid. FreeSurfer folds long maps, as into 27,307 × 1 × 6."""
    if min(grid) > 1:
        raise InputError(
            f"it is a volume of {' × '.join(map(str, grid))} voxels, not surface data. Project it "
            "first, with mri_vol2surf or wb_command -volume-to-surface-mapping."
        )
    return grid[0] * grid[1] * grid[2] if min(grid) > 0 else 0


def read_label(file: File) -> Contents:
    cursor = Cursor(file.whole())
    cursor.line()
    members = integers(cursor.table(int(cursor.line()), 5)[:, 0])
    cursor.finish()
    if (members < 0).any():
        raise InputError("it has negative vertex numbers, as the label of a volume does.")
    return Contents("FreeSurfer label", members=members)


def read_annot(file: File) -> Contents:
    cursor = Cursor(file.whole())
    numbers, colours = cursor.binary(">i4", cursor.integer(), 2).T
    if not np.array_equal(np.sort(numbers), np.arange(len(numbers))):
        raise InputError("it does not list each vertex once; it is damaged.")
    if cursor.remaining < 8 or not cursor.integer():
        raise InputError("it has no colour table, so its regions have no names.")
    entries = _colour_table(cursor)
    # Keys count from 1 so that 0 is free for the vertices whose colour is in no entry.
    key_of = {colour: key for key, (_, colour) in reversed(list(enumerate(entries, 1)))}
    found, back = np.unique(colours, return_inverse=True)
    keys = np.zeros((1, len(numbers)), np.int32)
    keys[0, numbers] = np.array([key_of.get(colour, 0) for colour in found.tolist()])[back]
    table = {key: name for key, (name, _) in enumerate(entries, 1)}
    return Contents("FreeSurfer annot", "mgh", maps=keys, tables=(table,))


def _colour_table(cursor: Cursor) -> list[tuple[str, int]]:
    def text() -> str:
        return decode(cursor.binary("u1", cursor.integer()).tobytes().partition(b"\0")[0])

    count = cursor.integer()
    numbered = count <= 0  # Then it is minus the version of the table.
    if numbered and count != -2:
        raise InputError(f"its colour table has the unknown version {-count}.")
    if numbered:
        cursor.integer()
    text()
    entries = []
    for _ in range(cursor.integer() if numbered else count):
        if numbered:
            cursor.integer()
        name = text()
        red, green, blue, _ = cursor.binary(">i4", 4).tolist()
        entries.append((name, red + (green << 8) + (blue << 16)))
    return entries


def write_geometry(path: Path, vertices: Array, faces: Array) -> None:
    from nibabel.freesurfer import io

    io.write_geometry(path, vertices, faces, create_stamp="created by surfstat")


def write_ascii_geometry(path: Path, vertices: Array, faces: Array) -> None:
    with path.open("wb") as file:
        file.write(f"#!ascii version of a surface\n{len(vertices)} {len(faces)}\n".encode())
        np.savetxt(file, vertices, "%.9g %.9g %.9g 0")
        np.savetxt(file, faces, "%d %d %d 0")


def write_mgh(path: Path, contents: Contents) -> None:
    from nibabel.freesurfer.mghformat import MGHImage

    MGHImage(as_volume(contents.maps), np.eye(4)).to_filename(path)


def as_volume(maps: Array) -> Array:
    """(n_vertices, 1, 1), with a fourth axis only for several maps."""
    volume = maps.T[:, None, None, :]
    return volume[..., 0] if len(maps) == 1 else volume


def write_curv(path: Path, contents: Contents) -> None:
    from nibabel.freesurfer import io

    io.write_morph_data(path, contents.maps[0])


def write_annot(path: Path, contents: Contents) -> None:
    from nibabel.freesurfer import io

    table = contents.tables[0]
    colours = np.zeros((len(table) + 1, 4), np.int32)
    colours[1:, :3] = label_colours(len(table))
    positions = np.searchsorted([0, *table], contents.maps[0])
    io.write_annot(path, positions, colours, ["unknown", *table.values()])
