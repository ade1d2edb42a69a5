"""`surfstat validate`: error rates on the user's own mesh, design or data."""

from dataclasses import asdict, dataclass
from typing import Annotated

from surfstat._errors import InputError
from surfstat.cli._options import TestOptions, Texts, as_threshold, command
from surfstat.cli._shared import dask_client, option, say


@dataclass
class ValidateOptions(TestOptions):
    atlas: Annotated[Texts, option("FILE", "For each surface, regions for --within.")] = None
    nodes: Annotated[
        int | None, option("N", "Instead of a surface or curves: an interval with this many nodes.")
    ] = None
    fwhm: Annotated[
        float | None, option("FWHM", "Simulate Gaussian fields this smooth, instead of using data.")
    ] = None
    n: Annotated[
        int | None,
        option("N", "Observations in a one-sample study, or in a subsample of the data.", "--n"),
    ] = None
    simulations: Annotated[int, option("N", "Null studies to analyse. [default: 1000]")] = 1000
    method: Annotated[
        Texts,
        option(
            "NAME",
            "calibrated, caret, rft1d or permutation; repeat to compare. [default: calibrated]",
        ),
    ] = None
    forming_p: Annotated[
        list[float] | None, option("P", "Form clusters at this uncorrected p; may be repeated.")
    ] = None
    threshold: Annotated[
        Texts, option("VALUE|critical", "Form clusters at this value; may be repeated.")
    ] = None


@command(ValidateOptions, without=("unit",))
def validate(options: ValidateOptions, arguments: list[str]) -> None:
    """Measure false-positive rates on simulated noise, or on real data relabelled at random.

    \b
    surfstat validate --surface lh.white --mask lh.cortex.label --n 20 --fwhm 10
    surfstat validate --nodes 101 --n 10 --fwhm 15 --method calibrated --method rft1d
    surfstat validate --curves gait.csv --model group --out check
    """
    import math
    import shlex

    from surfstat._provenance import Provenance
    from surfstat.analysis.folder import check_writable, staged
    from surfstat.analysis.regions import search_region
    from surfstat.analysis.study import load_study
    from surfstat.io import write_table
    from surfstat.simulate import validate

    if options.out is not None:
        check_writable(options.out)
    if len(options.contrast or ()) > 1:
        raise InputError("validate takes one --contrast at a time.")
    if (options.fwhm is None) == (not options.data and not options.curves):
        raise InputError(
            "Give either --fwhm to simulate noise, or real data with --data or --curves."
        )
    if options.smooth and options.fwhm is not None:
        raise InputError(
            "--smooth applies to real data; simulated noise has the smoothness --fwhm."
        )
    study = load_study(options, math.inf, nodes=options.nodes)
    methods = options.method or ([] if options.variance_groups else ["calibrated"])
    if options.shuffling and "permutation" not in methods:
        methods.append("permutation")
    with dask_client(options.scheduler) as client:
        result = validate(
            study.domain,
            options.model,
            study.table,
            contrast=options.contrast[0] if options.contrast else None,
            n=options.n,
            fwhm=options.fwhm,
            data=study.data,
            n_variates=options.variates,
            n_simulations=options.simulations,
            method=methods,
            forming_p=options.forming_p,
            threshold=[as_threshold(text) for text in options.threshold or ()],
            rng=options.seed,
            n_jobs=options.jobs,
            client=client,
            checkpoint=options.checkpoint,
            alternative=options.alternative,
            alpha=options.alpha,
            min_size=options.min_size,
            within=search_region(options.within, study.domain, study.atlas),
            cluster_size=options.cluster_size,
            **options.fitting,
            **options.shuffling,
        )
    print(result)
    if options.out is not None:
        about = asdict(Provenance.now(shlex.join(["surfstat", *arguments]), options.smooth))
        facts = {
            name: getattr(result, name)
            for name in ("description", "n_simulations", "seed", "alpha")
        }
        with staged(options.out, facts | about) as stage:
            write_table(stage / "validation.tsv", result.table)
            result.plot().savefig(stage / "validation.png", dpi=150)
        say(f"The table and figure are in {options.out}.")
