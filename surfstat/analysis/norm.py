"""The steps of `surfstat norm`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, warn
from surfstat._progress import progress_bar
from surfstat._types import Array, inner
from surfstat.analysis.contrasts import Planned, words
from surfstat.analysis.glm import provenance_of, search_options, study_backdrop
from surfstat.analysis.options.norm import NormOptions
from surfstat.analysis.results import with_warnings, write_results
from surfstat.analysis.running import Run, facts_of, running
from surfstat.analysis.study import Prepared, Study, load_study
from surfstat.design.columns import parse_select, rows_where
from surfstat.design.matrix import build_design
from surfstat.glm.rows import parse_memory
from surfstat.glm.rules import refuse
from surfstat.glm.specification import specify
from surfstat.inference import Result
from surfstat.inference.decision import check_significance
from surfstat.inference.result import with_provenance, with_region_names
from surfstat.norm import Norm
from surfstat.report.people import people_table


def compare_people(
    options: NormOptions,
    arguments: Sequence[str] = (),
    show: Callable[[pd.DataFrame, list[Result]], None] = lambda *_: None,
) -> pd.DataFrame:
    """The table of everyone. `show` gets it with the results, before anything is drawn."""
    with running(options, arguments) as run:
        options = run.options
        if not options.controls:
            raise InputError("--controls is missing: say who they are, as in group=control.")
        refuse({**facts_of(options), "norm": True})
        if options.significance is not None:
            check_significance(options.significance, False, True, options.tfce)
        run.provenance = provenance_of(run)
        with_model = replace(options, model=options.model or "1")
        study = load_study(with_model, parse_memory(options.memory))
        drawn_on = study_backdrop(options, study)
        controls, people = _split(options, study)
        results = _tested(run, study, _fitted(options, study, controls), people)
        table = people_table(results, {name: len(rows) for name, rows in people.items()})
        show(table, list(results.values()))
        if options.out is not None:
            pages = {
                Planned(name, f"{number}_{words(name)}", partial(replace, result.cspm), ()): result
                for number, (name, result) in enumerate(results.items(), 1)
            }
            write_results(run, pages, None, study.like, drawn_on, {"people.tsv": table})
    return table


def _split(options: NormOptions, study: Study) -> tuple[Array, dict[str, Array]]:
    """The controls' rows, and those of each other person."""
    try:
        chosen = rows_where(study.table, parse_select(options.controls))
    except InputError as error:
        raise InputError(str(error).replace("--select", "--controls")) from None
    if chosen.all():
        raise InputError("Every row meets --controls, so no one is left to test.")
    design = build_design(None, study.table, len(chosen), subject=options.subject)
    names, others = np.array(design.observations), np.flatnonzero(~chosen)
    if options.subject is None:
        twice = pd.Series(names).duplicated(keep=False).to_numpy()
        if twice[others].any():
            warn(
                f"The table repeats {listing(dict.fromkeys(names[others[twice[others]]]), 5)}, but "
                "each row is tested as a person. To average a person's trials, give --subject."
            )
        people = {f"{names[i]} (row {i + 1})" if twice[i] else str(names[i]): [i] for i in others}
        return np.flatnonzero(chosen), {name: np.array(rows) for name, rows in people.items()}
    inner(design).per_row(options.subject, "--subject")  # No row may lack one.
    if both := sorted({*names[chosen]} & {*names[others]}):
        raise InputError(
            f"{listing(both, 5)} would be both a control and tested. If the numbers start again in "
            f"each group, name its column too: --subject 'group:{options.subject}'."
        )
    tested = dict.fromkeys(names[others].tolist())
    return np.flatnonzero(chosen), {name: np.flatnonzero(names == name) for name in tested}


def _fitted(options: NormOptions, study: Study, rows: Array) -> Norm:
    fitting = {name: getattr(options, name) for name in ("subject", "zeros_missing", "memory")}
    fitting["zeros_missing"] &= not options.parcellate  # The study has marked them.
    fitting["label"] = study.labels
    plan = specify(study.domain, options.model, study.table.iloc[rows], len(rows), **fitting)
    controls = f"Controls: {' and '.join(options.controls or ())}."
    design = replace(plan.design, coding=(*plan.design.coding, *study.notes, controls))
    plan = replace(plan, design=design, selection=tuple(options.select or ()))
    held = isinstance(study.data, np.ndarray)
    return Norm(plan, study.data[rows] if held else Prepared([study.data], rows))


def _tested(
    run: Run[NormOptions], study: Study, norm: Norm, people: dict[str, Array]
) -> dict[str, Result]:
    """One person's missing covariate or data must not cost the others their results."""
    search: dict[str, Any] = search_options(run.options, study) | {"tfce": run.options.tfce}
    shared, results, failures = list(run.warnings), {}, {}
    with progress_bar("Testing", len(people), None) as advance:
        for name, rows in people.items():
            start = len(run.warnings)
            try:
                result = norm.test(study.data[rows], study.table.iloc[rows], name=name, **search)
            except InputError as error:
                failures[name] = error
            else:
                result = with_warnings(result, [*shared, *run.warnings[start:]])
                result = with_region_names(result, run.options.within)
                results[name] = with_provenance(result, run.provenance)
            advance(1)
    if not results:
        raise next(iter(failures.values()))
    untested = tuple(f"{name} was not tested. {error}" for name, error in failures.items())
    for message in untested:
        warn(message)
    return {name: replace(r, warnings=(*r.warnings, *untested)) for name, r in results.items()}
