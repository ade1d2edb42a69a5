"""The files that options stand for."""

import os
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from surfstat._errors import InputError
from surfstat.analysis.freesurfer import template_files
from surfstat.analysis.hemispheres import HEMI, SPELLINGS, both_sides
from surfstat.analysis.options.base import Options, each_of
from surfstat.analysis.options.study import StudyOptions
from surfstat.io.contents import side_in_name
from surfstat.io.tables.matrices import matrix_model
from surfstat.io.tables.read import Reading

Kind = TypeVar("Kind", bound=Options)


def resolved(options: Kind) -> Kind:
    """With both files for each `{hemi}`, the template's files, and what files of weights mean.

    The data keep their `{hemi}`, which may be a column of the table.
    """
    files: dict[str, Any] = {
        name: both_sides(value)
        for name, (_, option) in options.declared().items()
        if "FILE" in option.metavar
        and isinstance(value := getattr(options, name), list)
        and name not in ("data", "curves", "regions", "images", "covariate_map")
    }
    options = replace(options, **files)
    if not isinstance(options, StudyOptions):
        return options
    model = options.model or ("group" if options.file_groups else None)
    files = _of_template(options, options.freesurfer) if options.freesurfer else {}
    reading = Reading((), options.encoding, options.decimal, options.sheet, lenient=True)
    files["model"], files["contrast"] = matrix_model(
        options.design, model, options.contrast or [], reading
    )
    return replace(options, **files)


def hemispheres_of(options: StudyOptions) -> list[str]:
    """Both of FreeSurfer's sides, or just the one whose --surface is given."""
    sides = [side_in_name(file) for file in options.surface or ()]
    if sides and None not in sides:
        return [f"{str(side)[0]}h" for side in sides]
    if len(sides) == 1:
        raise InputError(
            "--freesurfer cannot tell which hemisphere the one --surface is. Start its name with "
            "lh. or rh., or give both."
        )
    return ["lh", "rh"]


def _of_template(options: StudyOptions, folder: str) -> dict[str, Any]:
    template = options.template or "fsaverage"
    found = template_files(folder, template, hemispheres_of(options))
    if not options.surface and "surface" not in found:
        raise InputError(f"The template {template} has no surf/?h.white; give a --surface.")
    for name in ("out", "checkpoint"):
        path = Path(getattr(options, name) or folder).resolve()
        for home in (each for each in (path, *path.parents) if (each / "surf").is_dir()):
            if (Path(folder).expanduser() / home.name).resolve() == home:
                raise InputError(
                    f"--{name} lies in the subject's folder {home}, where nothing is ever "
                    "written. Choose another place."
                )
    wanted = options.declared().keys() - options.given().keys()
    wanted -= set() if options.out else {"inflated", "sulc"}
    return {name: files for name, files in found.items() if name in wanted}


def inputs_of(options: Options) -> list[str]:
    """The files that the options name one by one."""
    values = (each_of(value) for name, value in options.given().items() if name != "out")
    texts = [text for each in values for text in each if isinstance(text, str)]
    texts += [text.partition("=")[2] for text in getattr(options, "covariate_map", None) or ()]
    names = (text.replace(HEMI, side) for text in texts for side in chain(*SPELLINGS))
    return [name for name in dict.fromkeys(names) if os.path.isfile(name)]  # noqa: PTH113
