"""`surfstat validate`: from its options to the error rates and their files."""

import math
from pathlib import Path
from typing import Any

from surfstat._errors import InputError
from surfstat._progress import say
from surfstat.analysis.options.base import as_threshold, flag
from surfstat.analysis.options.validate import SimulatingOptions, ValidateOptions
from surfstat.analysis.regions import search_region
from surfstat.analysis.running import Run
from surfstat.analysis.study import load_study
from surfstat.io import write_table
from surfstat.simulate import Validation, Visits, validate


def measure(run: Run[ValidateOptions]) -> Validation:
    options = run.options
    if len(options.contrast or ()) > 1:
        raise InputError("validate takes one --contrast at a time.")
    if options.fwhm is None and not options.has_data:
        raise InputError(
            "Give either --fwhm to simulate noise, or real data with --data or --curves."
        )
    for name in options.visiting if options.has_data else ():
        raise InputError(f"{flag(name)} describes simulated subjects; real data bring their own.")
    study = load_study(options, math.inf, nodes=options.nodes)
    for note in study.notes:
        say(note)
    return validate(
        study.domain,
        options.model,
        study.table,
        contrast=options.contrast[0] if options.contrast else None,
        n=options.n,
        fwhm=options.fwhm,
        data=study.data,
        maps=study.maps,
        n_variates=1 if options.has_data else options.variates,
        visits=Visits(**options.visiting) if options.visiting else None,
        n_simulations=options.simulations,
        method=options.methods,
        forming_p=options.forming_p,
        threshold=[as_threshold(text) for text in options.threshold or ()],
        rng=options.seed,
        n_jobs=options.jobs,
        client=run.client,
        checkpoint=options.checkpoint,
        alternative=options.alternative,
        alpha=options.alpha,
        min_size=options.min_size,
        within=search_region(options.within, study.domain, study.atlas),
        cluster_size=options.cluster_size,
        **options.fitting | options.contrasting | options.shuffling,
    )


def write_validation(result: Validation, run: Run[ValidateOptions]) -> None:
    names = ("description", "n_simulations", "seed", "alpha")
    with run.folder({name: getattr(result, name) for name in names}, result.seed) as stage:
        write_table(stage / "validation.tsv", result.table)
        save_figure(stage / "validation", result, run.options)
    say(f"The table and figure are in {run.options.out}.")


def save_figure(stem: Path, subject: Any, options: SimulatingOptions) -> None:
    figure = subject.plot(width=options.figure_width)
    for suffix in (".png", ".pdf") if options.figure_width else (".png",):
        figure.savefig(stem.with_suffix(suffix), dpi=300 if options.figure_width else 150)
