"""One L-shaped sheet of area 3 and perimeter 8, in the layouts that each format allows."""

import struct

import numpy as np

POINTS = np.array([[x, y, 0] for x, y in ("00", "10", "20", "01", "11", "21", "02", "12")], float)
POLYGONS = [(0, 1, 3), (1, 4, 3), (1, 2, 5, 4), (3, 4, 7, 6)]
VALUES = np.arange(8) / 4 + 1


def points(form="{} {} {}\n"):
    return "".join(form.format(*point, n=n) for n, point in enumerate(POINTS, 1))


def faces(form="{size} {}\n", first=0):
    return "".join(
        form.format(" ".join(str(corner + first) for corner in each), size=len(each))
        for each in POLYGONS
    )


def ply(encoding):
    """Faces first, with a second list, and an element that is no part of the mesh."""
    head = (
        f"ply\r\nformat {encoding} 1.0\r\ncomment end_header element vertex 99\nobj_info x\n"
        "element face 4\nproperty uint8 flag\nproperty list ushort uint vertex_index\n"
        "property list uchar float32 texcoord\nelement vertex 8\nproperty double z\n"
        "property short y\nproperty float x\nelement edge 1\nproperty int a\nend_header\n"
    ).encode()
    rows = [(f"BH{len(each)}IBf", 7, len(each), *each, 1, 0.5) for each in POLYGONS]
    rows += [("dhf", z, int(y), x) for x, y, z in POINTS] + [("i", 5)]
    if encoding == "ascii":
        return head + "".join(" ".join(map(str, row[1:])) + "\n" for row in rows).encode()
    order = ">" if "big" in encoding else "<"
    return head + b"".join(struct.pack(order + row[0], *row[1:]) for row in rows)


def stc(vertices, maps):
    head = struct.pack(f">2f{len(vertices) + 2}i", -100, 2.5, len(vertices), *vertices, len(maps))
    return head + np.asarray(maps, ">f4").tobytes()


def _encoded(files):
    return {name: raw.encode() if isinstance(raw, str) else raw for name, raw in files.items()}


VTK = "# vtk DataFile Version 4.2\n\nascii\n\ndataset "
MESHES = _encoded(
    {
        "text.ply": ply("ascii"),
        "little.ply": ply("binary_little_endian"),
        "big.ply": ply("binary_big_endian"),
        "normals.off": "# c\nSTCNOFF 8 4 0\n"
        + points("{} {} {} 0 0 1 .5 .5 .5 1 0 0 # c\n")
        + faces("{size}\t{} 255 0 0\n"),
        "joined.off": f"OFF8 4\n\n{points()}{faces()}",
        "bare.off": f"8 4 11\n{points()}{faces()}",
        "tabs.obj": "\ufeff" + points("  v\t{}\t{} {} 1\r\n") + faces("f\t{}\r\n", 1) + "l 1 2\n",
        "back.obj": points("v {} {} {}\n").replace("v 0.0 2", "f -6 -5 -4/1 -1 -2 -3\nv 0.0 2")
        + "f -5 -4 -1 -2",
        "concave.obj": points("v {} {} {}\n") + "f 3 6 5 8 7 4 1 2\n",
        "lower.vtk": f"{VTK}polydata\nfield f 2\nNULL_ARRAY\nsource 1 2 string\na%20b\n\n\n"
        f"points 8 double {points('{} {} {} ')}\nmetadata\ncomponent_names\n\ny\n\n\n"
        f"lines 1 3 2 0 1 polygons 4 18\n{faces()}point_data 8\nscalars v float\n"
        f"lookup_table default {' '.join(map(str, VALUES))}",
        "strips.vtk": f"{VTK}POLYDATA\nPOINTS 8 int\n{points()}"
        "TRIANGLE_STRIPS 2 12\n6 3 0 4 1 5 2\n4 6 3 7 4\n",
        "grid.vtk": f"{VTK}UNSTRUCTURED_GRID\nPOINTS 8 float\n{points()}"
        f"CELLS 4 18\n{faces()}CELL_TYPES 4\n5 5 9 7\n",
        "mni.obj": f"P 0 0 0 1 1 8\n{points()}{points()}4 0 1 1 1 1\n3 6 10 14\n{faces('{} ')}",
        "shape.m": "# made by hand\n"
        + "".join(reversed(points("Vertex {n} {} {} {} {{normal=(0 0 1)}}\n").splitlines(True)))
        + faces("Face  9 {} {{rgb=(1 0 0)}}\n", 1),
    }
)
VARIANTS = MESHES | _encoded(
    {
        "dense-lh.stc": stc(range(8), [VALUES, -VALUES]),
        "sparse-lh.stc": stc([1, 4, 6], [VALUES[[1, 4, 6]]]),
        "thick_17.raw": VALUES.astype("<f4").tobytes(),
        "text.stl": "SOLID\nFACET NORMAL 0 0 1\nOUTER LOOP\nVERTEX 0 0 0\nVERTEX 1 0 0\n"
        "VERTEX 0 1 0\nENDLOOP\nENDFACET\nENDSOLID\n",
    }
)
