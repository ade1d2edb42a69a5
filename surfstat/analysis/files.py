"""The files that options stand for."""

from dataclasses import replace
from typing import Any, TypeVar

from surfstat.analysis.hemispheres import both_sides
from surfstat.analysis.options.base import Options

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
