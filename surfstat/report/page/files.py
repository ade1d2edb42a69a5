"""The pages of one or several results, filled in and written."""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import jinja2

from surfstat._atomic import atomic_path
from surfstat.inference.sets import recorded_sets
from surfstat.report.findings import find
from surfstat.report.page.contents import contents
from surfstat.report.page.images import ALIGNMENT, Images
from surfstat.report.people import by_chance

if TYPE_CHECKING:
    import pandas as pd

    from surfstat.inference import Result


def write_pages(
    path: Path,
    pages: Mapping[str, Result],
    *,
    surface: Any = None,
    atlas: Any = None,
    sulc: Any = None,
    significance: str | None = None,
    figure: str | None = None,
    means: Mapping[Result, pd.DataFrame] | None = None,
    overview: Path | None = None,
) -> None:
    """One result goes to `path`. Several go to their own files, named from its folder.

    `figure` names a PNG to put beside each result's page. `means` holds the cluster means of saved
    results, and `overview` is a page of all contrasts that exists already.
    """
    judged = {name: find(result, significance) for name, result in pages.items()}
    several, images, entries = len(pages) > 1, None, []
    overview = path if several else overview
    for name, findings in judged.items():
        target = path.parent / name if several else path
        if images is None or not images.suits(findings.result.cspm.domain):
            images = Images(findings.result, surface, atlas, sulc)
        if figure is not None:
            with atomic_path(target.with_name(figure)) as temporary:
                temporary.write_bytes(images.titled(findings))
            for sets in recorded_sets(findings.result):
                with atomic_path(target.with_name(f"{sets.question}.png")) as temporary:
                    temporary.write_bytes(images.of_sets(sets, titled=True))
            for comparison in findings.result.comparisons:
                with atomic_path(target.with_name("comparison.png")) as temporary:
                    temporary.write_bytes(images.of_comparison(comparison, titled=True))
        parts = contents(findings, images, (means or {}).get(findings.result))
        top = overview and quote(Path(os.path.relpath(overview, target.parent)).as_posix())
        _write(target, "report.html", top=top, **parts)
        entries.append(_entry(parts) | {"link": quote(name)})
    if several:
        apart = all(result.family_size == 1 for result in pages.values())
        people = all(x.method == "rank" for x in pages.values()) and by_chance([*pages.values()])
        _write(
            path, "overview.html", entries=entries, apart=apart, people=people, **_shared(entries)
        )


def _entry(parts: dict[str, Any]) -> dict[str, Any]:
    kept = ("title", "finding", "summary", "timing", "least_p", "warnings", "notes", "model")
    image = next(iter(parts["figures"].values()))
    return {name: parts[name] for name in kept} | {
        "image": image,
        "alignment": parts["figures"].get(ALIGNMENT),
        "commands": [parts["provenance"].command],
        "rules": [parts["rule"]],
    }


def _shared(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """Each remark once, with the contrasts that it is about unless that is all of them."""
    shared: dict[str, Any] = {}
    for kind in ("warnings", "notes", "rules", "model", "commands"):
        about: dict[str, list[str]] = {}
        for entry in entries:
            for line in filter(None, dict.fromkeys(entry[kind])):
                about.setdefault(line, []).append(entry["title"])
        shared[kind] = [
            line if len(titles) == len(entries) else f"{line} ({'; '.join(titles)})"
            for line, titles in about.items()
        ]
    return shared


def _write(path: Path, template: str, **parts: Any) -> None:
    page = _environment().get_template(template).render(**parts)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


@cache
def _environment() -> jinja2.Environment:
    def read(*names: str) -> str:
        return "\n".join((files(__package__) / "assets" / n).read_text("utf-8") for n in names)

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    script = read("renderer.js", "viewer.js", "tables.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment.globals |= {"style": read("report.css"), "script": script, "script_hash": digest}
    return environment
