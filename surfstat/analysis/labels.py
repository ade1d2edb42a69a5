"""What the command calls the measure: --label, or what the input says."""

import re
from collections.abc import Sequence
from pathlib import Path

from surfstat.analysis.options.study import StudyOptions

_FREESURFER = {
    "thickness": "Thickness (mm)",
    "area": "Area (mm²)",
    "area.pial": "Pial area (mm²)",
    "volume": "Volume (mm³)",
    "curv": "Mean curvature (1/mm)",
    "sulc": "Sulcal depth",
    "pial_lgi": "Local gyrification index",
    "w-g.pct": "White-grey contrast (%)",
}
# A file has a measure's unit only under the names that FreeSurfer itself gives it.
_FILE = re.compile(r"(?:(?:[lr]h|\{hemi\})\.)?(.+?)(?:\.(?:fwhm\d+|fsaverage\w*|mg[hz]))*")


def labels_of(options: StudyOptions, unit: str, n_variates: int) -> tuple[str, ...]:
    """One label, or one for each variate; none where nothing is known. `unit` is the files' own."""
    if given := getattr(options, "label", None):
        return tuple(given)
    if options.freesurfer:
        measures = options.measure or ["thickness"]
        return tuple(_of_freesurfer(measure) or measure for measure in measures)
    if options.data:
        files = options.data[:: max(len(options.data) // n_variates, 1)]
        names = [_of_freesurfer(Path(file).name) for file in files]
        return tuple(names) if all(names) and len(names) == n_variates else ()
    values: Sequence[str] = [] if options.file_groups else options.value or []
    if options.component:
        axes = "XYZ" if options.component == "all" else [options.component]
        values = [f"{value} {axis}" for value in values for axis in axes]
    if len(values) != n_variates:
        several = len(options.sources) == n_variates > 1
        values = [Path(file).stem for file in options.sources] if several else [""]
    unit = unit or {"degrees": "°", "radians": "rad"}.get(options.angles or "", "")
    units = unit.split(", ")
    units = units * len(values) if len(units) == 1 else units
    if len(units) != len(values):
        units = [""] * len(values)
    names = [f"{x} ({own})".strip() if own else x for x, own in zip(values, units, strict=True)]
    return tuple(names) if all(names) and len(set(names)) == len(names) else ()


def _of_freesurfer(name: str) -> str:
    found = _FILE.fullmatch(name)
    return _FREESURFER.get(found[1], "") if found else ""
