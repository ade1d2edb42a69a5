"""Tables with a column for each region: ENIGMA's, FreeSurfer's, CIFTI's, or any other."""

import os
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, plural
from surfstat._types import Array
from surfstat._wording import in_python
from surfstat.design.ids import id_columns, is_id
from surfstat.design.joins import file_table
from surfstat.domain import Regions
from surfstat.domain.names import MEASURES, is_anatomical, parse_name
from surfstat.io.curves.nodes import select_nodes
from surfstat.io.curves.read import files_matching
from surfstat.io.detect import check_exist, is_path
from surfstat.io.tables.read import Reading, design_table
from surfstat.io.tables.table import check_names

#: The heading of the first column of aparcstats2table and asegstats2table, which holds the ids.
_CORNER = re.compile(r"Measure[:.]\w+|[lr]h\.[\w.-]+\.(" + "|".join(MEASURES) + ")")
# Both are matched against a name in lower case, without its punctuation.
_WHOLE_BRAIN = re.compile(
    r"(e?icv|[es]?tiv|tbv).{0,3}|.*intracranial.*|[lr](thickness|surfarea)|average(fa|md|ad|rd)"
    r"|.*(mean|average|total|global|wholebrain)(cortical|surface)?(thick|area|surfarea).*"
    r"|.*whitesurfarea.*|brainsegvol.*|(total|whole)brain.*|supratentorialvol.*|maskvol.*"
    r"|([lr]h)?(cortexvol|(cerebral|cortical)whitemattervol|surfaceholes)|(subcort|total)grayvol"
)
_DESCRIPTIVE = re.compile(
    r"age(2|sq|c|at.*|years|months)?|sex|gender|dx|diagnosis|group|site|scanner|cohort|hand(edness)?"
    r"|edu(cation)?|f?s?iq|bmi|height|weight|(body)?mass|session|visit|trial|run|wave|timepoint"
    r"|unnamed\d*|index|"
)
_MEASURED = re.compile(r"_(thickavg|surfavg)$|^[lr]h_.+_(" + "|".join(MEASURES) + ")$")


@dataclass(frozen=True, eq=False)
class RegionTable:
    """What `read_regions` returns.

    Attributes
    ----------
    data : (n_observations, n_regions) ndarray
        NaN where a value is missing.
    domain : Regions
        The regions' names, in the order of the columns.
    table : DataFrame
        The other columns: ids, covariates and whole-brain measures.
    notes : tuple of str
        Which columns of numbers were not taken for regions, and why.

    Examples
    --------
    >>> import pandas as pd
    >>> import surfstat as ss
    >>> ss.read_regions(pd.DataFrame({"Lthal": [7.1, 6.8], "ICV": [1.5, 1.4]})).notes
    ('Whole-brain measures, which are not regions but can be covariates: ICV.',)
    """

    data: Array
    domain: Regions
    table: pd.DataFrame
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        beside = f", with {listing(self.table.columns, 6)}" * bool(self.table.shape[1])
        size = f"{plural(len(self.data), 'row')} of {plural(self.domain.n_vertices, 'region')}"
        return f"<RegionTable: {size}{beside}>"


def read_regions(
    *sources: Any,
    columns: str | Iterable[str] | None = None,
    covariates: Iterable[str] = (),
    text: Iterable[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> RegionTable:
    """Read a table with a row for each observation and a column for each region or outcome.

    Parameters
    ----------
    *sources : path, glob or DataFrame
        ENIGMA's tables, the output of aparcstats2table or asegstats2table, CIFTI pscalar files, or
        any table that `read_table` takes. Those with the same regions are stacked. Those with
        different ones, as for two hemispheres, are joined on their ids.
    columns : str or list of str, optional
        The regions: "FIRST:LAST", a glob such as "*_thickavg", or a list. By default every column
        of numbers but ids, whole-brain measures, and usual covariates such as age.
    covariates : list of str, optional
        More columns that are not regions.
    text, encoding, decimal, sheet : optional
        As for `read_table`.

    Returns
    -------
    RegionTable
        `data`, `domain` and `table`, as `fit_glm` takes them. FreeSurfer's ids are called `fsid`.

    Examples
    --------
    >>> import pandas as pd
    >>> import surfstat as ss
    >>> volumes = {"SubjID": ["a", "b"], "Lthal": [7.1, 6.8], "Rthal": [7, 6.9], "ICV": [1.5, 1.4]}
    >>> ss.read_regions(pd.DataFrame(volumes))
    <RegionTable: 2 rows of 2 regions, with SubjID, ICV>
    """
    named = [covariates] if isinstance(covariates, str) else list(covariates)
    frame = gather_regions(sources, Reading(text, encoding, decimal, sheet))
    return split_regions(frame, columns, check_names(named, list(frame), "The table"))


def gather_regions(sources: Sequence[Any], reading: Reading) -> pd.DataFrame:
    """Every column of the sources, in one table."""
    if len(sources) == 1 and isinstance(sources[0], list | tuple):
        sources = sources[0]
    if not len(sources):
        raise InputError("No table of regions was given.")
    sources = [
        each for given in sources for each in (is_path(given) and files_matching(given)) or [given]
    ]
    check_exist(sources)
    files = [os.fspath(x) if is_path(x) else f"table {i + 1}" for i, x in enumerate(sources)]
    if len(set(map(os.path.realpath, files))) < len(files):
        raise InputError(f"A table is given twice among {listing(files)}, and would count twice.")
    alike: dict[frozenset[str], dict[str, pd.DataFrame]] = {}
    for file, source in zip(files, sources, strict=True):
        frame = _read(source, reading)
        alike.setdefault(frozenset(frame.columns), {})[file] = frame
    (first, joined), *others = ((next(iter(each)), _stacked(each)) for each in alike.values())
    for file, frame in others:
        joined = _joined(joined, frame, f"{first} and {file}")
    return joined


def split_regions(
    frame: pd.DataFrame, columns: str | Iterable[str] | None, covariates: Collection[str]
) -> RegionTable:
    """The regions apart from the other columns."""
    if columns is None:
        names, notes = _found(frame, covariates)
    else:
        names, notes = select_nodes(columns, list(frame), "The table of regions"), []
        names = [name for name in names if name not in covariates]
    if not names:
        raise InputError(
            f"No region is among the columns {listing(frame.columns)}. {' '.join(notes)} Name the "
            f"regions with --region-columns{in_python('columns=')}."
        )
    data = np.ascontiguousarray(np.transpose([_numbers(frame[name]) for name in names]))
    return RegionTable(data, Regions(names), frame.drop(columns=names), tuple(notes))


def _read(source: Any, reading: Reading) -> pd.DataFrame:
    if is_path(source) and os.fspath(source).lower().endswith(".nii"):
        return _parcellated(os.fspath(source))
    frame = design_table(source, reading)
    if frame.empty:
        raise InputError(f"{source if is_path(source) else 'The table'} has no rows.")
    corner, first = frame.columns[0], frame.iloc[:, 0]
    downward = first.is_unique and np.mean([is_anatomical(str(x)) for x in first]) > 0.25
    if downward and not any(map(is_anatomical, frame.columns)):  # as --transpose writes it
        turned = frame.set_index(corner).T.infer_objects().rename_axis(columns=None)
        return turned.rename_axis("fsid" if _CORNER.fullmatch(corner) else "id").reset_index()
    if _CORNER.fullmatch(corner):
        ids = pd.Series([PurePosixPath(str(each)).name for each in first])
        return frame.rename(columns={corner: "fsid"}).assign(fsid=ids if ids.is_unique else first)
    return frame


def _parcellated(file: str) -> pd.DataFrame:
    import nibabel
    from nibabel.cifti2.cifti2_axes import ParcelsAxis, ScalarAxis

    try:
        image: Any = nibabel.load(os.path.expanduser(file))  # noqa: PTH111
        maps, parcels = (image.header.get_axis(axis) for axis in (0, 1))
        values = np.asarray(image.dataobj, float)
    except Exception as error:  # nibabel has many kinds, and XML adds its own.
        raise InputError(f"{file} is not a whole CIFTI-2 pscalar file ({error}).") from None
    if not isinstance(parcels, ParcelsAxis) or values.ndim != 2:
        raise InputError(
            f"{file} holds vertices, not parcels. Give it as --data, with --atlas and --parcellate."
        )
    if not isinstance(maps, ScalarAxis):
        raise InputError(f"{file} holds a series or connections; a pscalar file is needed.")
    frame = pd.DataFrame(values, columns=list(Regions(parcels.name).names))
    return frame if len(frame) == 1 else frame.assign(map=list(map(str, maps.name)))


def _stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """With a column `file` where there are several."""
    frame = pd.concat(frames.values(), ignore_index=True)
    if len(frames) == 1:
        return frame
    origin = file_table(list(frames)).drop(columns=frame.columns, errors="ignore")
    rows = origin.index.repeat([len(each) for each in frames.values()])
    return frame.join(origin.loc[rows].reset_index(drop=True))


def _joined(left: pd.DataFrame, right: pd.DataFrame, files: str) -> pd.DataFrame:
    """Other regions of the same observations. A column that both have must agree."""
    shared = [name for name in left if name in right and name != "file"]
    keys = [name for name in shared if is_id(name) or left[name].dtype.kind == "O"]
    if not keys or left.duplicated(keys).any() or right.duplicated(keys).any():
        raise InputError(
            f"{files} have different columns, so they are joined row by row, but they share no id "
            "column that tells the rows apart. Give both one, under the same name."
        )
    ours, theirs = (pd.MultiIndex.from_frame(each[keys]) for each in (left, right))
    if len(lone := ours.symmetric_difference(theirs, sort=False)):
        raise InputError(
            f"Only one of {files} has a row for {listing('/'.join(map(str, x)) for x in lone)}. "
            "Tables of different regions need the same ids, and tables of different people the "
            "same columns."
        )
    right = right.iloc[theirs.get_indexer(ours)].reset_index(drop=True)
    for name in (name for name in shared if name not in keys):
        a, b = (pd.to_numeric(each[name], errors="coerce") for each in (left, right))
        if not np.allclose(a, b, rtol=1e-5, equal_nan=True):
            raise InputError(f"{files} disagree in the column {name}. Correct or rename it.")
    return left.join(right.drop(columns=left.columns, errors="ignore"))


def _found(frame: pd.DataFrame, covariates: Collection[str]) -> tuple[list[str], list[str]]:
    """The regions, and a note on each kind of numbers that are not taken for any."""
    ids = id_columns(frame)
    numeric = [x for x in frame if x not in ids and not is_id(x) and _mostly_numbers(frame[x])]
    plain = {name: re.sub(r"[\W_]", "", name.casefold()) for name in numeric}
    whole = [name for name in numeric if _WHOLE_BRAIN.fullmatch(plain[name])]
    rest = [name for name in numeric if name not in whole and name not in covariates]
    # Beside ENIGMA's or FreeSurfer's cortical columns, what is no part of the brain is a covariate.
    if any(map(_MEASURED.search, rest)):
        names = [name for name in rest if is_anatomical(name) or parse_name(name)[0]]
    else:
        names = [name for name in rest if not _DESCRIPTIVE.fullmatch(plain[name])]
    kinds = {
        "Whole-brain measures, which are not regions but can be covariates": whole,
        "By their names, not taken for regions": [name for name in rest if name not in names],
    }
    return names, [f"{kind}: {listing(some, 30)}." for kind, some in kinds.items() if some]


def _mostly_numbers(values: pd.Series) -> bool:
    if values.dtype.kind != "O" or isinstance(values.dtype, pd.CategoricalDtype):
        return values.dtype.kind in "iuf"
    written = values.dropna().astype(str)
    numbers = written.str.fullmatch(r"[-+]?(0|[1-9]\d*)?([.,]\d*)?([eE][-+]?\d+)?")
    return bool(2 * numbers.sum() >= len(written) > 0) or is_anatomical(str(values.name))


def _numbers(values: pd.Series) -> Array:
    numeric = values if values.dtype.kind in "iuf" else pd.to_numeric(values, errors="coerce")
    numbers = numeric.to_numpy(float, na_value=np.nan)
    wrong = np.flatnonzero(~np.isfinite(numbers) & ~pd.isna(values.to_numpy()))
    for row in sorted(wrong, key=lambda row: "," in str(values.iloc[row]))[:1]:
        raise InputError(
            f"The region {values.name} holds {str(values.iloc[row])!r} in row {row + 1}, which is "
            "not a finite number. Correct it, or leave it empty for a gap. If the column is no "
            f"region, name those that are with --region-columns{in_python('columns=')}."
        )
    return np.asarray(numbers)
