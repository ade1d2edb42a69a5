"""The design matrices and contrast files of FSL, PALM and FreeSurfer, as formula and contrasts."""

import json
import os
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from surfstat._errors import InputError, SurfstatWarning, listing, plural, warn
from surfstat._types import Array
from surfstat.design.contrast import typed_weights
from surfstat.io.detect import check_exist
from surfstat.io.formats import fsgd, vest
from surfstat.io.formats.base import recognise
from surfstat.io.formats.grid import Grid, text_of, words
from surfstat.io.formats.vest import Vest
from surfstat.io.stream import File, naming
from surfstat.io.tables.read import Reading, bare_matrix, load

_ONE_TEST = (".mtx", ".mat")  # To FreeSurfer, all the rows of a file are one F test.
_EACH_ROW = (".con", ".csv", ".fts")
_ENDINGS = (*_ONE_TEST, *_EACH_ROW, ".txt", ".tsv", ".dat")


def matrix_model(
    design: str | None, model: str | None, contrasts: Sequence[str], reading: Reading
) -> tuple[str | None, list[str]]:
    """The formula that a design stands for, and the contrasts with files' weights typed out."""
    files = {spec: found for spec in contrasts if (found := _weights(spec))}
    weighted = files or any(names_matrix_columns(x) or typed_weights(x) for x in contrasts)
    matrix = _matrix(design, reading if weighted else None) if design else None
    plain = " + ".join(["0", *matrix.columns]) if matrix else ""
    added = False
    if matrix and model is None:
        added = _needs_intercept(matrix.matrix, str(design), plain)
        model = " + ".join(matrix.columns) if added else plain
    elif matrix and files and re.sub(r"\s", "", str(model)) != plain.replace(" ", ""):
        raise InputError(
            f"The weights in {listing(files)} are for the columns of the design matrix. Leave out "
            "--model, or name the contrast, as in 'EV2 - EV1'."
        )
    elif files and not matrix:
        model = _model_of_table(design, model, files)
    elif model is None and (given := next(filter(None, map(typed_weights, contrasts)), None)):
        first = given[1][0] if given[1] and isinstance(given[1][0], list) else given[1]
        model = _fsgd_formulas(design).get(len(first))

    def typed(title: str | None, weights: Array) -> str:
        padded = np.insert(weights, 0, 0, axis=-1) if added else weights
        return f"{title}: " * bool(title) + json.dumps(padded.tolist())

    specs: list[str] = []
    last = None
    for spec in contrasts:
        if (found := files.get(spec)) is None:
            own = typed_weights(spec) if added else None
            even = own and len(set(map(np.shape, own[1]))) == 1
            specs.append(typed(own[0], np.array(own[1])) if own and even else spec)
        elif _holds_f_tests(spec, found, last):
            last = last or _matrix(spec.removesuffix("fts") + "con", Reading())
            specs += [typed(*each) for each in _f_tests(found, last, spec)]
        else:
            last = found
            tests = _tests(
                found, spec, alone=len(set(files) - {x for x in files if x.endswith(".fts")}) == 1
            )
            specs += [typed(*each) for each in tests]
    return model, specs


def names_matrix_columns(text: str) -> bool:
    return bool(re.search(r"\bEV\d+\b", text))


def is_contrast_file(path: Path) -> bool:
    """A name such as `age` is a term, even if a file has it."""
    bare = path.suffix.lower() in _ENDINGS and os.path.isfile(path)  # noqa: PTH113
    return bare or _matrix(str(path), None) is not None


def _weights(spec: str) -> Vest | None:
    named = spec.lower().endswith(_ENDINGS)
    found = _matrix(spec, Reading() if named else None)
    meant = spec.endswith((*_ONE_TEST, *_EACH_ROW)) and " " not in spec
    if found is None and (meant or is_contrast_file(Path(spec))):
        check_exist([spec])
        raise InputError(
            f"--contrast {spec} is not a file in FSL's VEST format, nor one of bare weights with "
            "a row for each contrast and no header."
        )
    if found and not np.isfinite(found.matrix).all():
        raise InputError(f"--contrast {spec} lacks a weight. Write 0 for a column that has none.")
    return found


def _matrix(name: str, bare: Reading | None) -> Vest | None:
    """A VEST file's matrix; with `bare`, also that of a file of nothing but numbers."""
    path = os.path.expanduser(name)  # noqa: PTH111
    if not os.path.isfile(path):  # noqa: PTH113 (Path raises for text too long to be a name)
        return None
    with naming(name), File(Path(path)) as file:
        if recognise(file, [vest.FORMAT]):
            return vest.read(file)
        if bare and file.suffix == ".mtx":  # FreeSurfer takes any blanks between the weights.
            with suppress(ValueError):
                if (rows := np.array([row.cells for row in words(text_of(file))], float)).size:
                    return Vest(rows, [""] * len(rows))
    with warnings.catch_warnings():  # A table is read again, and warns then.
        warnings.simplefilter("ignore", SurfstatWarning)
        found = load(name, bare) if bare else None
    return bare_matrix(found, bare.decimal) if bare and isinstance(found, Grid) else None


def _needs_intercept(matrix: Array, name: str, plain: str) -> bool:
    """A design of centred columns is for randomise -D or PALM's -demean, which centre the data."""
    matrix = matrix[np.isfinite(matrix).all(axis=1)]
    ones = np.ones(len(matrix))
    if np.allclose(matrix @ np.linalg.lstsq(matrix, ones, rcond=1e-4)[0], ones, atol=1e-3):
        return False
    centred = bool((np.abs(matrix.mean(axis=0)) <= 0.02 * matrix.std(axis=0)).all())
    warn(
        f"All columns of {name} are centred, so an intercept is added to take the data's mean, as "
        f"randomise -D does. To fit without one, give --model '{plain}'."
        if centred
        else f"{name} has no intercept, nor columns that add up to one, so the data's mean counts "
        f"as effect or as noise. Add a column of ones; or give --model '{plain}' if that is meant."
    )
    return centred


def _fsgd_formulas(design: str | None) -> dict[int, str]:
    if not design or not os.path.isfile(path := os.path.expanduser(design)):  # noqa: PTH111, PTH113
        return {}
    with naming(design), File(Path(path)) as file:
        return fsgd.formulas(file) if recognise(file, [fsgd.FORMAT]) else {}


def _model_of_table(design: str | None, model: str | None, files: dict[str, Vest]) -> str | None:
    """Weights count the columns of the formula, which for an FSGD file is mri_glmfit's."""
    known = _fsgd_formulas(design)
    for spec in files:
        if _matrix(spec, None) or (design and not known and model is None):
            raise InputError(
                f"The weights in {spec} are for the columns of FSL's design matrix, or of PALM's "
                "or FreeSurfer's. Give that as --design, without --model; or name the contrast, "
                "as in 'B - A'."
            )
    widths = {found.matrix.shape[1] for found in files.values()}
    theirs = known.get(min(widths)) if len(widths) == 1 else None
    if known and model is None and theirs is None:
        models = " or ".join(f"{count} ('{formula}')" for count, formula in known.items())
        raise InputError(
            f"{listing(files)} has {listing(sorted(widths))} weights in a row, but the columns of "
            f"{design} are {models}. Give each contrast that many."
        )
    if model and design and re.sub(r"\s", "", model) != re.sub(r"\s", "", theirs or ""):
        warn(
            f"The weights in {listing(files)} are applied to the columns of --model, in order. "
            + (
                f"FreeSurfer's are those of '{theirs}'; leave out --model for that."
                if theirs
                else "Check the hypothesis in the heading, or name the contrast, as in 'B - A'."
            )
        )
    return model or theirs


def _tests(found: Vest, name: str, alone: bool) -> list[tuple[str, Array]]:
    """Each test's title and weights."""
    path, rows = Path(name), found.matrix
    if _matrix(name, None) is None:
        if len(rows) == 1 or path.suffix.lower() in _ONE_TEST:
            return [(path.stem, rows[0] if len(rows) == 1 else rows)]
        if path.suffix.lower() not in _EACH_ROW:
            raise InputError(
                f"{name} has {len(rows)} rows of weights. End its name in .mtx if they are one F "
                "test, as for FreeSurfer, or in .csv if each is a t test, as for PALM."
            )
    titles = [
        x
        if x and found.titles.count(x) == 1
        else f"{path.stem} " * (not alone) + f"C{row} {x}".strip()
        for row, x in enumerate(found.titles, 1)
    ]
    return list(zip(titles, rows, strict=True))


def _holds_f_tests(name: str, found: Vest, last: Vest | None) -> bool:
    """PALM's -f file has a 0 or 1 for each row of the -t file before it."""
    if last is None or not name.lower().endswith(".csv"):
        return name.lower().endswith(".fts")
    fits = found.matrix.shape[1] == len(last.matrix) > 1 and np.isin(found.matrix, (0, 1)).all()
    if fits and last.matrix.shape[0] == last.matrix.shape[1]:
        raise InputError(
            f"{name} could hold weights, or choose contrasts for F tests. End its name in .con for "
            "the one, or in .fts for the other."
        )
    return bool(fits)


def _f_tests(tests: Vest, contrasts: Vest | None, name: str) -> list[tuple[str, Array]]:
    if contrasts is None or tests.matrix.shape[1] != len(contrasts.matrix):
        raise InputError(
            f"{name} chooses among {plural(tests.matrix.shape[1], 'contrast')}. Give their .con "
            "file as --contrast before it."
        )
    return [(f"F{row}", contrasts.matrix[x != 0]) for row, x in enumerate(tests.matrix, 1)]
