"""The steps of `surfstat glm`, and `Analysis`, which takes them from Python."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from surfstat._blocks import resolve_seed
from surfstat._checkpoint import Checkpoint
from surfstat._errors import InputError, check_count, check_positive, check_probability, warn
from surfstat._provenance import Provenance
from surfstat._types import inner
from surfstat.analysis.bounds import answerable, questions
from surfstat.analysis.comparing import compared_map, with_comparison
from surfstat.analysis.contrasts import Planned
from surfstat.analysis.family import about, members, planned_tests
from surfstat.analysis.options.base import as_threshold
from surfstat.analysis.options.glm import GlmOptions
from surfstat.analysis.regions import search_region
from surfstat.analysis.registration import with_alignment
from surfstat.analysis.results import with_warnings, write_results
from surfstat.analysis.running import Run, running
from surfstat.analysis.study import Study
from surfstat.analysis.surfaces import backdrop, other_shape
from surfstat.analysis.toml import read_toml
from surfstat.domain import Regions, Surface
from surfstat.domain.atlas import match_atlas
from surfstat.glm import CSPM
from surfstat.glm.rows import parse_memory
from surfstat.inference import Result, permutation_test, rft_test
from surfstat.inference.decision import check_significance
from surfstat.inference.fdr import cluster_warnings, tabulated
from surfstat.inference.result import with_provenance, with_region_names
from surfstat.inference.search import check_forming
from surfstat.inference.sets import foreseen_obstacle
from surfstat.io.maps import choose_format

_PARCELLATED = (
    "The data were averaged within each region of the atlas, with vertices weighted by area."
)


class Analysis:
    """A whole analysis from files, as `surfstat glm` runs it.

    Parameters
    ----------
    **options
        The flags of ``surfstat glm --help``, with ``_`` for ``-``. A switch takes True or False,
        a file is text or a path, and a flag that can be repeated takes one value or a list.
        The commonest are `surface` and `data`, `freesurfer`, or `curves`; `design`, `model` and
        `contrast` or `posthoc`; `smooth` (FWHM in mm or the curve's unit), `permutations`,
        `seed`; and `out`, the folder to write.

    Examples
    --------
    >>> import surfstat as ss
    >>> import pandas as pd
    >>> curves = pd.DataFrame(ss.random_fields(ss.Interval(30), 12, 10, rng=0)).add_prefix("t")
    >>> ss.write_table("gait.csv", curves.assign(group=["A", "B"] * 6))
    >>> results = ss.Analysis(curves="gait.csv", model="group", contrast="B - A").run()
    >>> results["B - A"].stat.shape
    (30,)
    """

    def __init__(self, **options: Any) -> None:
        self._options = GlmOptions.of(options)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], **changes: Any) -> Analysis:
        """The analysis in a TOML file, such as the analysis.toml of an output folder.

        Parameters
        ----------
        path : str or path
            A file whose keys are the options. Its relative paths start from its own folder.
        **changes
            Options that replace the file's. ``out=None`` writes nothing.

        Returns
        -------
        Analysis
        """
        return cls(**read_toml(Path(path), {"glm": GlmOptions}).given() | changes)

    def run(self) -> dict[str, Result]:
        """Read the files, fit, test each contrast, and write the folder `out` if it is given.

        Returns
        -------
        dict of str to Result
            Each contrast as it was written; without one, the model's only term, or "mean". Pairs
            from `posthoc` are like "B - A", and the conjunction is "conjunction". With `by`, the
            level comes first, as in "knee: B - A".
        """
        return analyse(self._options)

    def __repr__(self) -> str:
        return f"Analysis({', '.join(f'{k}={v!r}' for k, v in self._options.given().items())})"


Analysis.__doc__ = inspect.cleandoc(Analysis.__doc__ or "").replace(
    "\n\nExamples", f"\n{GlmOptions.documented()}\n\nExamples"
)


def analyse(
    options: GlmOptions,
    arguments: Sequence[str] = (),
    show: Callable[[Result], None] = lambda _: None,
) -> dict[str, Result]:
    """`show` gets each result as soon as it is known, before anything is drawn or written."""
    with running(options, arguments) as run:
        options, asked = run.options, questions(run.options)
        _check_significance(options)
        run.provenance = provenance_of(run)
        family = members(options, parse_memory(options.memory))
        study = family[0].study
        drawn_on = study_backdrop(options, study)
        searches, seed = {x.name: search_options(options, x.study) for x in family}, _seed(options)
        references = {x.name: compared_map(options, x.study) for x in family}
        tests = planned_tests(options, family, run.client)
        shared, results = list(run.warnings), {}
        for member, planned in tests:
            start = len(run.warnings)
            with about(member.name):
                cspm = with_alignment(planned.cspm(), member.study)
                reason = foreseen_obstacle(cspm, bool(options.variance_groups))
                bounds = answerable(cspm, reason, asked, alone=len(tests) == len(family))
                result = _test(run, planned, cspm, searches[member.name], seed)
                result = result.with_bounds(**bounds)
                result = with_comparison(options, result, cspm, references[member.name], seed)
            result = with_warnings(result, [*shared, *run.warnings[start:]])
            result = with_provenance(result, replace(run.provenance, member=member.name))
            results[planned] = tabulated(with_region_names(result, options.within))
            show(results[planned])
        if options.out is not None:
            results = write_results(run, results, seed, study.like, drawn_on)
    return {planned.name: result for planned, result in results.items()}


def provenance_of(run: Run[Any]) -> Provenance:
    provenance = replace(run.provenance, significance=run.options.significance)
    return replace(provenance, reduction=_PARCELLATED) if run.options.parcellate else provenance


def study_backdrop(options: GlmOptions, study: Study) -> dict[str, Any]:
    """What to draw on. A study that could not be tested or written is refused now."""
    if study.data is None:
        raise InputError("--data is missing: give one stack or pattern for each --surface.")
    if options.out is not None and type(study.domain) is Surface:
        choose_format(study.domain, options.format, study.like)
    shape = study.parcelled or study.domain
    look = backdrop(shape, options.inflated, options.inflated_topo, options.sulc)
    if isinstance(study.domain, Regions) and study.atlas is not None and not options.images:
        if remark := match_atlas(study.domain, study.atlas, shape)[1]:
            warn(remark)
        return {"surface": shape} | look
    return look


def _check_significance(options: GlmOptions, sized: bool = True) -> None:
    if options.significance is not None:
        tests = (not options.only_shuffles, options.shuffles, options.tfce)
        check_significance(options.significance, *tests, sized)


def search_options(options: GlmOptions, study: Study) -> dict[str, Any]:
    """The arguments that both tests take. A mistake in them must not wait for the fit."""
    check_probability("alpha", options.alpha)
    check_positive("min_size", options.min_size, zero=True)
    check_forming(options.forming_p, options.threshold)
    if options.permutations is not None:
        check_count("n_resamples", options.permutations)
    search = {name: getattr(options, name) for name in ("alternative", "alpha", "min_size")}
    search["forming_p"], search["atlas"] = options.forming_p, study.atlas
    search["threshold"] = None if options.threshold is None else as_threshold(options.threshold)
    search["within"] = search_region(options.within, study.domain, study.atlas)
    if options.coordinates:
        search["coordinates"] = other_shape("--coordinates", options.coordinates, study.domain)
    return search


def _seed(options: GlmOptions) -> int | None:
    if not (options.shuffles or options.compare):
        return options.seed
    seed = resolve_seed(options.seed, options.checkpoint)
    if options.checkpoint is not None:
        Checkpoint(options.checkpoint, seed, {})
    return seed


def _test(
    run: Run[GlmOptions], planned: Planned, cspm: CSPM, search: dict[str, Any], seed: int | None
) -> Result:
    options, search = run.options, search | {"family_size": planned.family_size}
    if options.alternative != "two-sided" and not inner(cspm).statistic.signed:
        warn(f"--alternative has no effect on {planned.name!r}: its statistic has no direction.")
    _check_significance(options, sized=not inner(cspm).peaks_only)
    shuffling: dict[str, Any] = options.shuffling | {
        "rng": seed,
        "n_jobs": options.jobs,
        "memory": options.memory,
        "client": run.client,
        "checkpoint": options.checkpoint and options.checkpoint / planned.folder,
    }
    if options.only_shuffles:
        own = options.significance == "fdr"  # Otherwise q would owe nothing to the shuffles.
        return permutation_test(cspm, **search, **shuffling, uncorrected=own)
    method = options.method or "calibrated"
    with warnings.catch_warnings(record=True) as heard:
        result = rft_test(
            cspm, **search, fwhm=options.fwhm, method=method, cluster_size=options.cluster_size
        )
    for each in heard:
        if options.significance != "fdr" or str(each.message) not in cluster_warnings(result):
            warnings.warn(each.message, stacklevel=1)
    if not options.shuffles:
        return result
    search |= {"forming_p": None, "threshold": min(result.threshold, 1e100)}
    return result.with_permutation(permutation_test(cspm, **search, **shuffling))
