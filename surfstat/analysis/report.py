"""The page or figure of a saved analysis, as it was or tested anew."""

import json
import shlex
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._atomic import atomic_path
from surfstat._errors import InputError, warn
from surfstat._provenance import Provenance
from surfstat._types import inner
from surfstat.analysis.bounds import answerable, questions
from surfstat.analysis.hemispheres import both_sides
from surfstat.analysis.options.base import as_threshold, flag
from surfstat.analysis.options.report import ReportOptions
from surfstat.analysis.regions import search_region
from surfstat.analysis.surfaces import backdrop, recorded_backdrop
from surfstat.domain import Interval, Surface
from surfstat.inference import Result, rft_test
from surfstat.inference.decision import decide
from surfstat.inference.fdr import as_tested, tabulated
from surfstat.inference.result import with_provenance, with_region_names
from surfstat.inference.sets import obstacle
from surfstat.io import read_data, read_surface
from surfstat.io.saved import load_analysis
from surfstat.report import plot_bounds, plot_result
from surfstat.report.measure import relabelled
from surfstat.report.page import write_beside, write_folder

_SAVED, _PAGE = "analysis.surfstat", "report.html"
_NA = ("", "n/a", "nan", "NaN")


def report(options: ReportOptions, arguments: list[str]) -> tuple[list[Result], list[Path]]:
    """Write what the options ask for, and return any new results and the files."""
    files = _saved_files(options.analysis)
    home = options.analysis if options.analysis.is_dir() else options.analysis.parent
    target = _target(options, home)
    results = {name: load_analysis(file) for name, file in files.items()}
    look, originals = _backdrop(options, next(iter(results.values())), home), dict(results)
    tested, asked = [], questions(options)
    for name, saved in results.items() if options.revises else ():
        revised = _revised(saved, options, arguments)
        given = inner(saved).questions | asked
        given = answerable(revised.cspm, obstacle(revised), given, alone=len(results) == 1)
        tested.append(revised.with_bounds(**given))
        results[name] = _with_remarks(tested[-1], saved) if options.changes else tested[-1]
    if asked and not any(inner(result).questions for result in results.values()):
        raise InputError(f"{flag(next(iter(asked)))} applies to no contrast of {options.analysis}.")
    written = [target]
    if options.draws:
        if len(results) > 1:
            results = {name: r for name, r in results.items() if not asked or inner(r).questions}
            written = [target.with_stem(f"{target.stem}_{name}") for name in results]
        for path, result in zip(written, results.values(), strict=True):
            _draw(path, result, options, look, asked)
        return tested, written
    results = {
        name: relabelled(result, options.label, len(files) == 1) for name, result in results.items()
    }
    if not options.changes:
        same = (x for x in files if inner(results[x]).labels is inner(originals[x]).labels)
        look["means"] = {results[name]: _means(files[name], results[name]) for name in same}
    if target.resolve() == (home / _PAGE).resolve():
        run = home.resolve().parent
        linked = home.resolve().name in _contrasts(run) and (run / _PAGE).exists()
        write_folder(home, results, figure=None, overview=run / _PAGE if linked else None, **look)
    else:
        write_beside(target, results, **look)
    return tested, written


def _saved_files(path: Path) -> dict[str, Path]:
    """Each contrast's file, by the name of its folder."""
    if not path.is_dir() or (path / _SAVED).exists():
        return {"": path / _SAVED if path.is_dir() else path}
    names = _contrasts(path)
    found = {file.parent.name: file for file in sorted(path.glob(f"*/{_SAVED}"))}
    if not found:
        raise InputError(
            f"{path} holds no {_SAVED}; name a folder that `surfstat glm --out` wrote."
        )
    if len(found) == 1 or not set(names) & set(found):
        name = next(iter(found))
        raise InputError(f"{path} is not the folder of one run; name one such as {path / name}.")
    return {name: found[name] for name in names if name in found}


def _means(file: Path, saved: Result) -> Any:
    """The cluster means that the run wrote beside the file, if they are still this result's."""
    import pandas as pd

    table, design = file.with_name("cluster_means.tsv"), saved.cspm.design
    if file.name != _SAVED or design is None or not table.is_file():
        return None
    try:
        means = pd.read_csv(
            table, sep="\t", converters={0: str}, keep_default_na=False, na_values=_NA
        )
    except ValueError:
        return None
    last = f"cluster_{len(inner(saved).clusters['cluster'])}"
    ends = last == "cluster_0" or means.columns[-1].startswith(last)
    fits = tuple(means.iloc[:, 0]) == design.observations and ends
    return means if fits else None


def _contrasts(folder: Path) -> list[str]:
    try:
        return list(json.loads((folder / "summary.json").read_text("utf-8"))["contrasts"])
    except (OSError, ValueError, LookupError, TypeError):
        return []


def _target(options: ReportOptions, home: Path) -> Path:
    target = options.out or home
    target = target / _PAGE if target.is_dir() else target
    if not options.draws and target.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--out is {target}; name a file that ends in .html, .pdf, .svg or .png, or an "
            "existing folder."
        )
    originals = [(home / name).resolve() for name in (_PAGE, "figure.png")]
    if options.revises and target.resolve() in originals:
        raise InputError(
            f"A new test, level or choice of p must not replace the original, {target}. Name "
            "another with --out."
        )
    return target


def _backdrop(options: ReportOptions, saved: Result, home: Path) -> dict[str, Any]:
    """What the flags name, and otherwise what the run was drawn on."""
    domain = saved.cspm.domain
    painted = type(domain) is Surface or (not domain.dimension and saved.atlas is not None)
    for name in ("inflated", "sulc", "view", "panel"):
        fits, kinds = (
            (isinstance(domain, Interval), "curves") if name == "panel" else (painted, "surfaces")
        )
        if getattr(options, name) and not fits:
            raise InputError(f"{flag(name)} is for {kinds}, and {options.analysis} has none.")
    look: dict[str, Any] = {}
    if domain.dimension:
        look = backdrop(domain, options.inflated, options.inflated_topo, options.sulc)
    if options.inflated and not domain.dimension:
        look["surface"] = read_surface(*both_sides(options.inflated), topo=options.inflated_topo)
    if options.sulc and not domain.dimension:
        look["sulc"] = np.hstack([read_data(file)[0] for file in both_sides(options.sulc)])
    run = home.resolve()
    run = run.parent if run.name in _contrasts(run.parent) else run
    tomls = [run / name for name in ("glm.analysis.toml", "analysis.toml") if (run / name).exists()]
    own = options.analysis.is_dir() or options.analysis.name == _SAVED
    if own and tomls and painted and len(look) < 2:
        try:
            return recorded_backdrop(tomls[0], domain) | look
        except (InputError, OSError) as error:
            warn(f"The run's own surface is not drawn on; give --inflated and --sulc. {error}")
    return look


def _draw(
    path: Path, result: Result, options: ReportOptions, look: dict[str, Any], asked: dict[str, Any]
) -> None:
    dpi = 300 if options.dpi is None else options.dpi
    look = look | {"views": options.view, "label": options.label or "", "title": options.title}
    plot = partial(plot_bounds, **asked) if asked else partial(plot_result, panels=options.panel)
    figure = plot(result, width=options.width, dpi=dpi, **look)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=dpi)


def _revised(saved: Result, options: ReportOptions, arguments: list[str]) -> Result:
    """Tested again, or judged by another p, with this command on record."""
    before = inner(saved).provenance or Provenance.now()
    commands = " && ".join(filter(None, [before.command, shlex.join(["surfstat", *arguments])]))
    chosen = options.significance or before.significance
    result = _tested_again(as_tested(saved), options.changes) if options.changes else saved
    now = Provenance.now() if options.changes else before
    result = with_provenance(
        result, replace(before, versions=now.versions, command=commands, significance=chosen)
    )
    return tabulated(result, options.significance)


def _tested_again(saved: Result, changes: dict[str, Any]) -> Result:
    if inner(saved.cspm).own_df:
        raise InputError(
            "Welch's statistic is tested by permutation alone, which needs the data. Run "
            "`surfstat glm` again with the new settings."
        )
    if inner(saved.cspm).alignment:
        raise InputError(
            "Registered curves are tested by permutation alone, which needs the data. Run "
            "`surfstat glm` again with the new settings."
        )
    kept = ("alternative", "alpha", "min_size", "family_size", "cluster_size", "atlas")
    settings: dict[str, Any] = {name: getattr(saved, name) for name in kept}
    settings["within"] = saved.domain.mask
    if saved.null is None and saved.domain.dimension:
        settings["method"] = saved.method
        settings["fwhm"] = saved.fwhm if inner(saved).fwhm_given else None
    if "forming_p" not in changes:
        # Clusters at the corrected peak threshold follow it to the new region or alpha.
        follows = saved.threshold == max(saved.critical, 0)
        settings["threshold"] = "critical" if follows else saved.threshold
    settings |= changes
    if "threshold" in changes:
        settings["threshold"] = as_threshold(changes["threshold"])
    if "within" in changes:
        settings["within"] = search_region(changes["within"], saved.cspm.domain, saved.atlas)
    names = changes.get("within") or inner(saved).within
    return with_region_names(rft_test(saved.cspm, **settings), names)


def _with_remarks(result: Result, saved: Result) -> Result:
    """With warnings of what the new test lost, and the earlier ones, which may still hold."""
    lost = []
    if saved.null is not None or saved.permutation is not None:
        lost.append(
            "The permutation results are not carried over, since shuffling needs the data. This "
            f"test is by random field theory alone, and its {decide(result).kind} p decides."
        )
    if saved.comparisons:
        lost.append("The comparison with a reference map is not carried over; it needs the data.")
    if _has_other_coordinates(saved):
        lost.append("x, y and z now come from the analysed surface; --coordinates is not saved.")
    for message in lost:
        warn(message)
    earlier = [f"In the original analysis: {w}" for w in saved.warnings if w not in result.warnings]
    return replace(result, warnings=(*result.warnings, *lost, *earlier))


def _has_other_coordinates(result: Result) -> bool:
    domain, peaks = result.domain, result.peaks
    return type(domain) is Surface and not np.allclose(
        peaks[["x", "y", "z"]].to_numpy(float), domain.vertices[peaks["peak_vertex"].to_numpy(int)]
    )
