"""`surfstat power`: the sample size for an effect, or the power of given sizes."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from surfstat._errors import InputError, check_count, check_positive
from surfstat.cli._options import StudyOptions, Texts, command
from surfstat.cli._shared import CheckpointFolder, Jobs, Scheduler, Seed, dask_client, option, say

if TYPE_CHECKING:
    from surfstat.analysis.study import Study
    from surfstat.domain import Domain
    from surfstat.power import Experiment, PowerCurve
    from surfstat.power.noise import Noise
    from surfstat.power.signals import Signal

Number = float | None


@dataclass
class PowerOptions(StudyOptions):
    """The data, design and model are those of a pilot study."""

    contrast: Annotated[Texts, option("SPEC", "Take the effect's map from the pilot.")] = None
    atlas: Annotated[Texts, option("FILE", "For each surface, regions to name.")] = None
    nodes: Annotated[int | None, option("N", "Without pilot data: a curve of N nodes.")] = None
    sigma: Annotated[Number, option("SD", "Without pilot data: the noise's SD.")] = None
    fwhm: Annotated[Number, option("FWHM", "Without pilot data: the noise's smoothness.")] = None
    effect: Annotated[
        Number, option("SIZE", "The effect in the data's unit, or a factor on an effect's map.")
    ] = None
    centre: Annotated[
        Number, option("PLACE", "Position or vertex of a Gaussian effect. [default: everywhere]")
    ] = None
    width: Annotated[Number, option("FWHM", "Width of the effect at --centre.")] = None
    region: Annotated[Texts, option("REGION", "Where the effect is; given like --within.")] = None
    effect_map: Annotated[Texts, option("FILE", "For each surface, a map of the effect.")] = None
    groups: Annotated[
        int, option("1|2", "One sample (or paired differences), or two. [default: 2]")
    ] = 2
    ratio: Annotated[Number, option("R", "Second group's size over the first's. [default: 1]")] = (
        None
    )
    n: Annotated[
        list[int] | None,
        option(
            "N", "Give the power at this group size, and do not search; may be repeated.", "--n"
        ),
    ] = None
    target: Annotated[float, option("P", "The power to reach. [default: 0.8]")] = 0.8
    max_n: Annotated[int, option("N", "Where the search gives up. [default: 1000]")] = 1000
    alternative: Annotated[str, option("two-sided|greater|less", "[default: two-sided]")] = (
        "two-sided"
    )
    alpha: Annotated[float, option("P", "Family-wise error rate. [default: 0.05]")] = 0.05
    within: Annotated[
        Texts,
        option(
            "REGION", "Search only an atlas region, a mask, 'disc:VERTEX:RADIUS' or 'START:END'."
        ),
    ] = None
    simulations: Annotated[
        int | None, option("N", "Studies at each size. [default: 10000; on surfaces 1000]")
    ] = None
    seed: Seed = None
    jobs: Jobs = None
    scheduler: Scheduler = None
    checkpoint: CheckpointFolder = None
    out: Annotated[Path | None, option("DIR", "Folder for the table, figures and maps.")] = None


@command(PowerOptions, without=("subject", "weights", "variates", "sampling"))
def power(options: PowerOptions, arguments: list[str]) -> None:
    """Find how many subjects a t test needs to detect an effect, by simulation.

    \b
    surfstat power --nodes 101 --sigma 5 --fwhm 20 --effect 4 --centre 70 --width 25
    surfstat power --curves pilot.csv --model group --effect 4 --region 60:80
    surfstat power --surface lh.white --sigma 0.2 --fwhm 15 --effect 0.3 --centre 5000 --width 30

    The noise comes from --sigma and --fwhm, or from the residuals of pilot data (--data or
    --curves, with the pilot's --design and --model). For a paired study, give each subject's
    difference as the pilot data, with --groups 1.
    """
    from surfstat.analysis.folder import check_writable
    from surfstat.analysis.regions import search_region
    from surfstat.analysis.study import load_study
    from surfstat.power import power_curve, sample_size

    if options.out is not None:
        check_writable(options.out)
    _check(options)
    study = load_study(options, math.inf, nodes=options.nodes)
    experiment = _experiment(options, study)
    with dask_client(options.scheduler) as client:
        settings: dict[str, Any] = {
            "n_simulations": options.simulations,
            "alternative": options.alternative,
            "alpha": options.alpha,
            "within": search_region(options.within, study.domain, study.atlas),
            "n_jobs": options.jobs,
            "client": client,
        }
        run: dict[str, Any] = settings | {"target": options.target, "rng": options.seed}
        if options.n:
            curve = power_curve(experiment, options.n, checkpoint=options.checkpoint, **run)
        else:
            start = experiment.with_n(20)
            curve = sample_size(start, max_n=options.max_n, checkpoint=options.checkpoint, **run)
        print(curve, flush=True)
        if options.out is not None:
            _write(options.out, options, arguments, study, experiment, curve, settings)


def _check(options: PowerOptions) -> None:
    pilot = bool(options.data or options.curves)
    shapes = [options.centre is not None, options.region, options.effect_map, options.contrast]
    problems = {
        "Give the domain as one of --surface, --curves and --nodes.": (
            sum(map(bool, (options.surface, options.curves, options.nodes))) != 1
        ),
        "Give the noise either as --sigma and --fwhm, or as pilot data with --data or --curves.": (
            [options.sigma, options.fwhm].count(None) != 2 * pilot
        ),
        "--design, --model, --contrast and --smooth describe pilot data, but there are none.": (
            not pilot and (options.design or options.model or options.contrast or options.smooth)
        ),
        "Shape the effect with at most one of --centre, --region, --effect-map and --contrast.": (
            sum(map(bool, shapes)) > 1 or len(options.contrast or ()) > 1
        ),
        "--centre and --width go together.": (options.centre is None) != (options.width is None),
        "Give --effect, the size of the effect in the data's unit.": (
            options.effect is None and not (options.effect_map or options.contrast)
        ),
        "--groups is 1 or 2, and --ratio needs 2. Other designs are in surfstat.power.": (
            options.groups not in ((1, 2) if options.ratio is None else (2,))
        ),
    }
    for message, applies in problems.items():
        if applies:
            raise InputError(message)


def _experiment(options: PowerOptions, study: "Study") -> "Experiment":
    from fractions import Fraction

    from surfstat.power import Sample, one_sample, two_sample

    noise, measured = _noise(options, study)
    shape = _shape(options, study, noise.domain) if measured is None else measured
    sample = Sample(noise, signal=shape * (1.0 if options.effect is None else options.effect))
    if options.groups == 1:
        return one_sample(sample, n=20)
    given = 1 if options.ratio is None else check_positive("--ratio", options.ratio)
    ratio = Fraction(given).limit_denominator(20)
    sizes = (2 * ratio.denominator, check_count("The second group", 2 * ratio.numerator))
    return two_sample(sample, Sample(noise), n=sizes)


def _noise(options: PowerOptions, study: "Study") -> "tuple[Noise, Signal | None]":
    """The noise and, with --contrast, the pilot's effect."""
    import numpy as np

    from surfstat.glm import fit_glm
    from surfstat.power import noise, signals
    from surfstat.rft import estimate_smoothness

    if options.sigma is not None and options.fwhm is not None:
        return noise.gaussian(study.domain, sigma=options.sigma, fwhm=options.fwhm), None
    data = np.where(study.data == 0, np.nan, study.data) if options.zeros_missing else study.data
    pilot = (data, study.domain, options.model, study.table)
    fit = fit_glm(*pilot, min_coverage=options.min_coverage)
    fitted = noise.from_pilot(*pilot, min_coverage=options.min_coverage)
    low, high = np.sqrt(np.nanpercentile(fit.residual_variance, [5, 95]))
    say(
        f"Pilot noise ({fit.df} df): SD mostly {low:.3g} to {high:.3g}, FWHM "
        f"{estimate_smoothness(fit).fwhm:.3g}."
    )
    if not options.contrast:
        return fitted, None
    cspm = fit.contrast(options.contrast[0])
    if cspm.kind != "t" or cspm.effect is None:
        raise InputError(f"--contrast {cspm.title!r} is an F test; name a difference: 'B - A'.")
    say("A pilot's own effect includes its noise, which overstates power; --effect can shrink it.")
    return fitted, signals.from_array(fit.domain, cspm.effect)


def _shape(options: PowerOptions, study: "Study", domain: "Domain") -> "Signal":
    from surfstat.analysis.regions import axis_ends, search_region
    from surfstat.domain import Interval
    from surfstat.io import read_data
    from surfstat.power import signals

    if options.effect_map:
        return signals.from_array(domain, read_data(*options.effect_map, domain=domain))
    if (region := search_region(options.region, study.domain, study.atlas, "--region")) is not None:
        return signals.from_array(domain, region)
    if options.centre is None or options.width is None:
        return signals.constant(domain)
    check_positive("--width", options.width)
    if isinstance(domain, Interval):
        first, last = axis_ends(domain)
        if not first <= options.centre <= last:
            raise InputError(
                f"--centre {options.centre:g} is off the axis, which runs from {first:g} to "
                f"{last:g}."
            )
        return signals.gaussian_pulse(domain, centre=options.centre, fwhm=options.width)
    if not options.centre.is_integer():
        raise InputError(f"--centre is {options.centre}; on a surface it is a vertex's number.")
    return signals.blob(domain, vertex=int(options.centre), fwhm=options.width)


def _write(
    out: Path,
    options: PowerOptions,
    arguments: list[str],
    study: "Study",
    experiment: "Experiment",
    curve: "PowerCurve",
    settings: dict[str, Any],
) -> None:
    """The curve, and where the effect is found at the chosen size (or else the largest)."""
    import shlex

    import pandas as pd

    from surfstat._provenance import Provenance
    from surfstat.analysis.folder import staged
    from surfstat.domain import Interval
    from surfstat.io import write_maps, write_table
    from surfstat.power import simulate

    n = curve.n or int(curve.table["n"].max())
    folder = options.checkpoint and options.checkpoint / f"maps-{n}"
    result = simulate(experiment.with_n(n), rng=curve.seed, checkpoint=folder, **settings)
    maps = {"point_power": result.point_power, "centre_power": result.centre_power}
    facts = {name: getattr(curve, name) for name in ("n", "target", "alpha", "alternative", "seed")}
    facts["maps"] = {
        "sizes": result.experiment.sizes,
        "power": result.power,
        "radius": result.radius,
    }
    about = asdict(Provenance.now(shlex.join(["surfstat", *arguments]), options.smooth))
    with staged(out, facts | about) as stage:
        write_table(stage / "power.tsv", curve.table)
        curve.plot().savefig(stage / "power.png", dpi=150)
        result.plot().savefig(stage / "local_power.png", dpi=150)
        if isinstance(result.domain, Interval):
            local = pd.DataFrame({"position": result.domain.positions, **maps})
            write_table(stage / "local_power.tsv", local)
        else:
            for name, values in maps.items():
                write_maps(stage / name, values, result.domain, like=study.like)
    say(f"The table and figures are in {out}.")
