"""Studies that get the same analysis, and are corrected as one family."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass, replace
from io import StringIO
from typing import Any

from surfstat._errors import InputError, SurfstatWarning, listing, plural, warn
from surfstat.analysis.contrasts import Planned, fitted_contrasts, words
from surfstat.analysis.curves import read_design
from surfstat.analysis.options.glm import GlmOptions
from surfstat.analysis.registration import check_registrable, parted
from surfstat.analysis.study import Study, load_study
from surfstat.design.columns import as_text, column, parse_select, rows_where
from surfstat.domain.registration import elastic_library

_MOST_LEVELS = 200


@dataclass(frozen=True)
class Member:
    """`name` is empty where there is no other."""

    name: str
    study: Study


def members(options: GlmOptions, memory: float) -> list[Member]:
    """With --register, each study gives two: its amplitude and its timing."""
    if not options.register:
        return _studies(options, memory)
    elastic_library()
    studies = _studies(options, memory)
    for each in studies:
        with about(each.name):
            check_registrable(options, each.study)
    return [
        Member(", ".join(filter(None, [each.name, part])), study)
        for each in studies
        for part, study in parted(options, each.study).items()
    ]


def _studies(options: GlmOptions, memory: float) -> list[Member]:
    """One for each level of --by, with the rows of that level; without it, the whole study."""
    if options.by is None:
        return [Member("", load_study(options, memory, reference=options.reference))]
    levels, found = _levels(options, options.by), []
    for level in levels:
        spelt = '"' + level.replace('"', '""') + '"' if set(level) & set(',"=') else level
        own = replace(options, select=[*(options.select or ()), f"{options.by}={spelt}"])
        name = level if any(map(str.isalpha, level)) else f"{options.by} {level}"
        with about(name):
            study = load_study(own, memory / len(levels), reference=options.reference)
        found.append(Member(name, study))
    return found


def planned_tests(
    options: GlmOptions, family: list[Member], client: Any = None
) -> list[tuple[Member, Planned]]:
    """Every member's tests. Each is corrected with its like in the other members."""
    tests = []
    for number, member in enumerate(family, 1):
        kept = options.checkpoint and options.checkpoint / f"model-{number}"
        with about(member.name):
            planned = fitted_contrasts(options, member.study, client=client, checkpoint=kept)
        tests += [(member, each) for each in planned]
    sizes = Counter(each.family for _, each in tests)
    for index, (member, each) in enumerate(tests):
        if member.name:
            name = f"{member.name}: {each.name}"
            each = replace(each, name=name, folder=f"{index + 1}_{words(name)}")
        tests[index] = member, replace(each, family_size=sizes[each.family])
    return tests


@contextmanager
def about(name: str) -> Iterator[None]:
    """An error says which member it concerns."""
    try:
        yield
    except InputError as error:
        error.args = (f"For {name}: {error}",) if name else error.args
        raise


def _levels(options: GlmOptions, name: str) -> list[str]:
    """Those of the selected rows, in the order in which they first occur."""
    table = read_design(options)
    if table is None or name not in table:
        # The column comes with the data. Its levels' curves may differ in length.
        nodes = options.normalise or (101 if options.curves else None)
        with warnings.catch_warnings(), redirect_stderr(StringIO()):  # Each level has its own say.
            warnings.simplefilter("ignore", SurfstatWarning)
            table = load_study(replace(options, normalise=nodes, smooth=None), 1e6).table
    elif own := {k: v for k, v in parse_select(options.select).items() if k in table}:
        table = table[rows_where(table, own)]
    values = column(table, name, "--by")
    if blank := int(values.isna().sum()):
        warn(f"--by leaves out {plural(blank, 'row')} with no {name}.")
    levels = as_text(values.dropna().unique())
    if not 0 < len(levels) <= _MOST_LEVELS:
        raise InputError(
            f"--by {name} has {plural(len(levels), 'level')} ({listing(levels, 4)}); it needs 1 to "
            f"{_MOST_LEVELS}. Name a column such as tract, joint or side."
        )
    return levels
