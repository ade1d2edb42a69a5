"""The files that options stand for."""

import os
from dataclasses import replace
from itertools import chain
from typing import Any, TypeVar

from surfstat.analysis.hemispheres import HEMI, SPELLINGS, both_sides
from surfstat.analysis.options.base import Options, each_of

Kind = TypeVar("Kind", bound=Options)


def with_files(options: Kind) -> Kind:
    """With both files for each `{hemi}`, but in the data, which may take it from a table."""
    files: dict[str, Any] = {
        name: both_sides(value)
        for name, (_, option) in options.declared().items()
        if "FILE" in option.metavar
        and isinstance(value := getattr(options, name), list)
        and name not in ("data", "curves")
    }
    return replace(options, **files)


def inputs_of(options: Options) -> list[str]:
    """The files that the options name one by one."""
    values = (each_of(value) for name, value in options.given().items() if name != "out")
    texts = [text for each in values for text in each if isinstance(text, str)]
    names = (text.replace(HEMI, side) for text in texts for side in chain(*SPELLINGS))
    return [name for name in dict.fromkeys(names) if os.path.isfile(name)]  # noqa: PTH113
