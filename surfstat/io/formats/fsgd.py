"""FreeSurfer's group descriptor, as the columns subject, group and its variables."""

import re

from surfstat._errors import InputError, listing, plural
from surfstat.io.formats.base import Format
from surfstat.io.formats.grid import Grid, Row, start_of, text_of, words
from surfstat.io.stream import File

_START = re.compile(r"(?:\s|#.*\n)*GroupDescriptorFile\b", re.IGNORECASE)


def read(file: File) -> Grid:
    tagged: dict[str, list[Row]] = {"class": [], "variables": [], "input": []}
    tagged["variable"] = tagged["variables"]
    for line, (tag, *rest) in words(text_of(file)):
        tagged.get(tag.lower(), []).append(Row(line, rest))
    classes = list(dict.fromkeys(word for row in tagged["class"] for word in row.cells[:1]))
    variables = [word for row in tagged["variables"] for word in row.cells]
    names = ["subject", "class" if "group" in variables else "group", *variables]
    for line, cells in tagged["input"]:
        if len(cells) != len(names):
            raise InputError(
                f"line {line}: Input is followed by {plural(len(cells), 'word')}; it "
                f"needs {len(names)}: {listing(['subject', 'class', *variables])}."
            )
        if cells[1] not in classes:
            raise InputError(
                f"line {line}: the class {cells[1]!r} has no Class line. The classes "
                f"are {listing(classes) or 'not given'}; correct the name or add the line."
            )
    header = Row(tagged["variables"][0].line if variables else 1, names)
    return Grid(str(file.path), [header, *tagged["input"]], levels={names[1]: classes})


def formulas(file: File) -> dict[int, str]:
    """mri_glmfit's models by their widths: with common slopes (DOSS), or each class's (DODS)."""
    grid = read(file)
    _, group, *variables = (x if x.isidentifier() else f"`{x}`" for x in grid.rows[0].cells)
    if re.search(r"(?im)^\s*DeMeanFlag\s+1", text_of(file)):
        variables = [f"center({name})" for name in variables]
    (classes,) = map(len, grid.levels.values())
    if classes == 1:
        return {1 + len(variables): " + ".join(["1", *variables])}
    return {
        classes + len(variables): " + ".join(["0", group, *variables]),
        classes * (1 + len(variables)): " + ".join(
            ["0", group, *(f"{group}:{x}" for x in variables)]
        ),
    }


FORMAT = Format(
    "FreeSurfer group descriptor", read, lambda file: _START.match(start_of(file)), gives="table"
)
