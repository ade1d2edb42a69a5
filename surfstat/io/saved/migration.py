"""From the tree of an older format to that of the current one."""

from __future__ import annotations

import re
from itertools import cycle
from typing import Any

_FROM_DF = ("sandwich", "marginal", "mixed", "welch")


def migrated(tree: dict[str, Any]) -> dict[str, Any]:
    for step in _STEPS[tree["version"] - 1 :]:
        step(tree)
    return tree


def _to_version_2(tree: dict[str, Any]) -> None:
    """Version 1 knew least squares alone, assumed sphericity, and made no checks."""
    cspm, result = tree["cspm"], tree["result"]
    method = "multivariate" if cspm["kind"] == "t2" else "least squares"
    cspm.update(method="welch" if cspm.pop("welch") else method, model="", hotelling=False)
    cspm.update(peaks_only=False, variate_shares={})
    cspm.update(nominal_df=None, cautions=(), rivals=(), symptoms=(), variance_components={})
    for each in (result, result["permutation"] or {}):
        each["checks"] = ()
        (each.get("null") or {})["log10_possible"] = None


def _to_version_3(tree: dict[str, Any]) -> None:
    """Version 2 kept the model, the levels and the scheme as sentences, which are read here."""
    cspm, design, result = tree["cspm"], tree["design"], tree["result"]
    maps = [each for region in cspm["symptoms"] for each in region["maps"]]
    described = [(each.pop("method"), each.pop("subject_term")) for each in maps]
    described = described[: len(cspm["symptoms"][0]["maps"])] if described else []
    model = _model(cspm, design, cspm["method"], described[0][1] if described else None)
    levels = _levels(design["coding"]) if design else {}
    if cspm["conjunction"]:
        parts = [_model(cspm, design, *each) for each in described] or [model]
        titles = cspm["title"][1:-1].split(") and (")
        if len(titles) == len(parts) or len(parts) == 1:
            parts = [
                part | {"contrast": _contrast(cspm | {"title": title}, {})}
                for part, title in zip(cycle(parts), titles)
            ]
        facts = {"conjunction": True, "maps": model["facts"]["maps"]}
        model = {"method": model["method"], "facts": facts, "parts": parts}
    cspm.update(model=model, null_fields=cspm.pop("rivals"), diagnostics=cspm.pop("symptoms"))
    if design:
        design["levels"] = levels
        model["contrast"] = None if cspm["conjunction"] else _contrast(cspm, levels)
    size = cspm["effect_size_name"] or ""
    in_stratum = model.get("error_term") == "within" and size == "partial r"
    if in_stratum or (size.startswith("partial") and cspm["method"] in _FROM_DF):
        cspm["notes"] = (
            *cspm["notes"],
            f"The {size} in this file came from the test's df, and can be far too large. Its "
            "p-values do not depend on that. For effect sizes, run the analysis again.",
        )
    for number, group in enumerate(cspm["groups"]):
        group["number"] = None if group["label"] == "all" else number
    for each in filter(None, (result, result["permutation"])):
        each["scheme"] = each["null"] and _scheme(each["null"]["scheme"], design)


def _levels(coding: list[str]) -> dict[str, tuple[str, ...]]:
    lines, level = (line.partition(": groups ") for line in coding), r"(.+?) \([\d.e+]+\)(?:, )?"
    return {name: tuple(re.findall(level, rest)) for name, _, rest in lines if rest}


def _model(cspm: dict[str, Any], design: Any, method: str, term: str | None) -> dict[str, Any]:
    text, hypothesis, weighted = cspm["model"], cspm["hypothesis"], " Observations are weighted."
    names = design["observations"] if design else ()
    error_term = re.search(r"Error term: (\w+) subjects", hypothesis)
    subjects = bool(error_term) or method in ("marginal", "mixed")
    robust, maps = method in ("sandwich", "marginal"), text.partition("'s own ")[2]
    random = re.search(r"\|\s*`?(.+?)`?\s*\)", (design and design["formula"]) or "")
    nominal = cspm["nominal_df"]
    epsilon = f" (Box’s ε = {cspm['df'][0] / nominal[0]:.2f})" if nominal else ""
    return {
        "method": {
            "estimator": method,
            "description": text,
            "model": {"marginal": "marginal model", "mixed": "linear mixed model"}.get(
                method, "general linear model"
            ),
            "sentences": (f"It was fitted as: {text}{epsilon}.",) * bool(text),
            "variances": "any" if robust else "by group" if method == "welch" else "equal",
            "df": "own"
            if method == "welch"
            else "estimated"
            if robust or method == "mixed"
            else "residual",
            "peaks_only": cspm["peaks_only"],
            "smoothness": "the variation of the design between neighbours" * bool(maps),
        },
        "formula": design and design["formula"],
        "n_columns": len(design["columns"]) if design else 0,
        "n_rows": len(names),
        "n_dropped": len(design["dropped"]) if design else 0,
        "n_subjects": len(set(names)) if subjects and len(set(names)) < len(names) else None,
        "error_term": error_term and error_term[1],
        "maps": tuple(maps.split(", ")) if maps else (),
        "hypothesis": hypothesis.replace(weighted, ""),
        "facts": {
            "subject": random[1] if random else "subject" * subjects,
            "subject_term": term,
            "random": "the random term" * (method == "mixed"),
            "groupings": False,
            "conditions": cspm["kind"] in ("t2", "roy") and "within subjects" in hypothesis,
            "marginal": method == "marginal",
            "robust": method == "sandwich",
            "weights": weighted in hypothesis,
            "maps": bool(maps),
            "variates": cspm["kind"] in ("t2", "roy"),
            "rows": cspm["kind"] == "roy",
            "gaps": cspm["df_map"] is not None and method != "mixed",
            # Only a repeated-measures F has an ε for the check to judge.
            "sphericity": "assumes sphericity" in text,
        },
    }


def _contrast(cspm: dict[str, Any], levels: dict[str, tuple[str, ...]]) -> dict[str, Any]:
    title = cspm["title"]
    words = re.sub("^- ", "minus ", title)
    for sign, word in (" - ", " minus "), (" + ", " plus "), (" × ", " by "):
        words = words.replace(sign, word)
    owners = [name for name, own in levels.items() if set(title.split(" - ")) <= set(own)]
    named = re.findall(r"[\w.]+", f"{title} {cspm['hypothesis'].partition(', ')[0]}")
    return {
        "title": title,
        "words": f"{owners[0]}: {words}" if len(owners) == 1 else words,
        "of_means": cspm["effect_size_name"] == "Cohen's d",
        "variables": (*owners, *named),
    }


def _scheme(text: str, design: Any) -> dict[str, Any]:
    moves = text.removeprefix("wild-bootstrap ")
    if "bootstrap" in text:
        wild = "a wild bootstrap of the null model’s residuals"
        title = "a bootstrap-t test" if moves == text else wild
        return {"moves": moves, "name": "bootstrap", "title": title}
    nuisance = ("Any nuisance terms were handled as by Freedman and Lane (1983).",)
    return {"moves": text, "sentences": nuisance * bool(design and len(design["columns"]) > 1)}


_STEPS = (_to_version_2, _to_version_3)
