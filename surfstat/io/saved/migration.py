"""From the tree of an older format to that of the current one."""

from __future__ import annotations

from typing import Any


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


_STEPS = (_to_version_2,)
