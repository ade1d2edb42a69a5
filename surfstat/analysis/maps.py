"""From --data to lazy maps, each with its row of the table."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from surfstat import io
from surfstat._errors import InputError, listing, plural
from surfstat.analysis.hemispheres import matching
from surfstat.analysis.options.study import StudyOptions, as_columns
from surfstat.analysis.patterns import fields_of, files_of
from surfstat.design.columns import parse_select, rows_where
from surfstat.design.joins import Pairing, pair, pair_files
from surfstat.domain import Domain


def load_maps(options: StudyOptions, domain: Domain, design: Any) -> tuple[list[Any], Pairing]:
    """Each measure's maps, and the table in their order. Only files that are needed must exist."""
    patterns = options.data or []
    if options.variates < 1 or len(patterns) % options.variates:
        raise InputError(
            f"--data is given {plural(len(patterns), 'time')}, which does not divide among "
            f"{options.variates} variates."
        )
    pairing, fields = None, fields_of(*patterns)
    if fields and design is not None:
        if options.join:
            raise InputError("--join does not apply to a pattern, which names each row's file.")
        design = design[rows_where(design, parse_select(options.select))]
        pairing = Pairing(design)
    globs = [] if fields else [p for p in patterns if "*" in p and not Path(p).exists()]
    found = _globbed(globs)
    if found:
        pairing = _paired(found[globs[0]], design, options.join)
    sources = [
        list(found[pattern].values()) if pattern in found else files_of("--data", pattern, design)
        for pattern in patterns
    ]
    columns, each = as_columns(options.columns), max(len(sources) // options.variates, 1)
    measures = [
        io.open_data(*sources[start : start + each], columns=columns or None, domain=domain)
        for start in range(0, len(sources), each)
    ]
    if not measures:
        return measures, Pairing(design)
    return measures, pairing or pair(None, len(measures[0]), design, options.join)


def _paired(files: dict[str, str], design: Any, join: str | None) -> Pairing:
    """By the files' names, or failing that by just what the wildcards stand for."""
    try:
        return pair_files(list(files.values()), design, join)
    except InputError:
        with suppress(InputError):
            return pair_files(list(files), design, join)
        raise


def _globbed(patterns: list[str]) -> dict[str, dict[str, str]]:
    """Each pattern's files, under and in the order of what their wildcards stand for."""
    found: dict[str, dict[str, str]] = {}
    for pattern in patterns:
        shape = re.compile("(.*)".join(map(re.escape, Path(pattern).as_posix().split("*"))), re.I)
        matches = (shape.fullmatch(Path(file).as_posix()) for file in matching(pattern))
        found[pattern] = {"/".join(match.groups()): match[0] for match in matches if match}
        if not found[pattern]:
            raise InputError(f"No file matches --data {pattern!r}. {_by_column(pattern)}")
        if odd := sorted(found[pattern].keys() ^ found[patterns[0]].keys()):
            raise InputError(
                f"--data {patterns[0]!r} and {pattern!r} match different observations: only one of "
                f"them has {listing(odd, 5)}. {_by_column(pattern)}"
            )
    return {pattern: dict(sorted(files.items())) for pattern, files in found.items()}


def _by_column(pattern: str) -> str:
    return (
        f"A column of --design can name the files too, as in {pattern.replace('*', '{subject}')!r}."
    )
