"""The table of the people who were compared with a norm."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import plural
from surfstat._types import inner
from surfstat.inference import Result
from surfstat.inference.decision import decide
from surfstat.inference.tables import location
from surfstat.report.findings import heights, verdict
from surfstat.report.text import format_number, format_p, model_lines, printed_columns, remarks


def people_table(results: Mapping[str, Result], n_trials: Mapping[str, int]) -> pd.DataFrame:
    """A row for each person of `n_trials`, which is empty for one who has no result."""
    rows = [
        {"person": name, "n_trials": n, **(_row(results[name]) if name in results else {})}
        for name, n in n_trials.items()
    ]
    return pd.DataFrame(rows, dtype=object)  # Whole numbers stay whole beside an empty row.


def _row(result: Result) -> dict[str, Any]:
    cspm, domain, peak = result.cspm, result.domain, int(np.nanargmax(heights(result)))
    assert cspm.effect is not None
    p = np.nan_to_num(decide(result).p, nan=1)
    row = {  # With too few controls, no one is cleared.
        "deviates": bool(p.min() <= result.alpha) if math.isfinite(result.critical) else None,
        "p": p.min(),
        "significant_size": domain.vertex_sizes[p <= result.alpha].sum(),
        "peak_z": float(inner(cspm).statistic.z(cspm.stat[peak])),
        "p_peak": result.p_max,
        "effect": cspm.effect[peak],
    }
    place = location(domain, np.array([peak]), inner(result).coordinates)
    row |= {"peak_vertex": peak} | {name: each[0] for name, each in place.items() if each[0] != ""}
    if result.atlas is not None and domain.dimension:
        row["label"] = result.atlas.names_at(np.array([peak]))[0]
    return row


def by_chance(results: Sequence[Result]) -> str:
    return (
        "Each person is corrected for their own search, and not for the number of people: of "
        f"{len(results):,} healthy people, about {len(results) * results[0].alpha:.2g} would "
        "deviate by chance."
    )


def people_text(table: pd.DataFrame, results: Sequence[Result], width: int | None) -> str:
    first, design = results[0], results[0].cspm.design
    assert design is not None and first.null is not None
    forms: dict[str, tuple[str, Callable[[Any], str]]] = {
        "person": ("person", str),
        "n_trials": ("trials", str),
        "deviates": ("deviates", lambda yes: "yes" if yes else "no"),
        "p": ("p", format_p),
        "significant_size": (first.domain.size_unit or "size", lambda x: format_number(x, 4)),
        "peak_z": ("peak z", "{:.2f}".format),
    }
    forms |= {name: (title, form) for name, title, form in printed_columns(first)}
    forms["peak_node"] = forms.pop("peak_node", ("region", str))
    if first.domain.dimension < 2:
        forms.pop("peak_vertex", None)
    averaged = table["n_trials"].max() > 1
    columns = []
    for name in (x for x in forms if x in table and (averaged or x != "n_trials")):
        title, form = forms[name]
        cells = [title, *("n/a" if pd.isna(x) else form(x) for x in table[name])]
        pad = str.ljust if name in ("person", "label", "peak_node") else str.rjust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    header, *rows = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    room = int(min(max(len(header), 88), width or math.inf))

    def wrapped(*lines: str) -> list[str]:
        return [textwrap.fill(x, room, subsequent_indent=" " * 4) for x in lines if x]

    tested = table.dropna(subset="peak_z")
    deviating = compress(zip(tested["person"], results, strict=True), tested["deviates"].eq(True))
    info, judged = inner(first.cspm).info, table["deviates"].dropna()
    count = f"{judged.sum()} of {len(judged)} deviate." if len(judged) else "No one can be judged."
    return "\n".join(
        [
            *wrapped(
                f"{plural(len(table), 'person', 'people')} against "
                f"{plural(info.n_subjects or info.n_rows, 'control')}, by rank"
                + "; each person's trials are averaged"
                * bool(averaged or info.n_subjects),
                *model_lines(first.cspm),
                *(f"  {line}" for line in design.coding),
            ),
            "=" * room,
            header,
            "-" * room,
            *rows,
            "-" * room,
            *wrapped(
                f"{count} {verdict(decide(first), 'is')} The smallest "
                f"possible p is {1 / first.null.n_arrangements:.3g}.",
                *(f"{name}: {x.finding()}" for name, x in deviating),
                by_chance(results) * (len(judged) > 1),
                *dict.fromkeys(line for result in results for line in remarks(result)),
            ),
        ]
    )
