"""FSL's design and contrast files as a formula and contrasts."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from surfstat._errors import InputError, plural
from surfstat.io.formats import vest
from surfstat.io.formats.base import recognise
from surfstat.io.stream import File, naming


def fsl_model(
    design: str | None, model: str | None, contrasts: Sequence[str]
) -> tuple[str | None, list[str]]:
    """A VEST design is used as it is, and each row of a .con or .fts file is a contrast."""
    matrix = _vest(design) if design else None
    if matrix is not None and model is None:
        model = " + ".join(["0", *matrix.columns])
    specs: list[str] = []
    last = None
    for spec in contrasts:
        found = _vest(spec)
        if found is None and spec.endswith((".con", ".fts")) and " " not in spec:
            raise InputError(f"--contrast {spec} is not a file in FSL's VEST format.")
        if found is None:
            specs.append(spec)
        elif spec.endswith(".fts"):
            specs += _f_tests(found, last or _vest(spec.removesuffix("fts") + "con"), spec)
        elif matrix is None or model != " + ".join(["0", *matrix.columns]):
            raise InputError(
                f"The weights in {spec} are for the columns of FSL's design matrix. Give that as "
                "--design, without --model; or name the contrast, as in 'B - A'."
            )
        else:
            last = found
            for row, (title, weights) in enumerate(zip(found.titles, found.matrix, strict=True)):
                unique = title and found.titles.count(title) == 1
                name = title if unique else f"C{row + 1} {title}".strip()
                specs.append(f"{name}: {json.dumps(weights.tolist())}")
    return model, specs


def is_contrast_file(path: Path) -> bool:
    return _vest(str(path)) is not None


def _f_tests(tests: vest.Vest, contrasts: vest.Vest | None, name: str) -> list[str]:
    if contrasts is None or tests.matrix.shape[1] != len(contrasts.matrix):
        raise InputError(
            f"{name} chooses among {plural(tests.matrix.shape[1], 'contrast')}. Give their .con "
            "file as --contrast before it."
        )
    return [
        f"F{row + 1}: {json.dumps(contrasts.matrix[chosen != 0].tolist())}"
        for row, chosen in enumerate(tests.matrix)
    ]


def _vest(name: str) -> vest.Vest | None:
    if not os.path.isfile(name):  # noqa: PTH113 (Path raises for text too long to be a name)
        return None
    with naming(str(name)), File(Path(name)) as file:
        return vest.read(file) if recognise(file, [vest.FORMAT]) else None
