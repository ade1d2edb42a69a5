"""Which of a result's corrected p-values decides what is called significant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from surfstat._errors import InputError, check_choice
from surfstat._types import Array, inner
from surfstat._wording import either, named
from surfstat.glm.rules import refuse

if TYPE_CHECKING:
    from surfstat.inference.result import Result

SIGNIFICANCES = (
    *("cluster", "peak", "mass", "tfce", "fdr"),
    *(f"{kind}-{test}" for kind in ("cluster", "peak") for test in ("theory", "permutation")),
)
NO_CLUSTER_LAW = "there is no validated law for this statistic's clusters; use a permutation test"


@dataclass(frozen=True, eq=False)
class Decision:
    """The `name` of the p that decides, and the `tests` that must all find it small."""

    name: str
    tests: list[Result]

    @property
    def kind(self) -> str:
        return self.name.partition("-")[0]

    @property
    def by_vertex(self) -> bool:
        return self.kind in ("peak", "tfce", "fdr")

    @property
    def cluster_p(self) -> Array:
        """(tests, listed clusters)."""
        name = "q_fdr" if self.kind == "fdr" else f"p_{self.kind}"
        return np.array([inner(test).clusters.get(name, ()) for test in self.tests], float)

    @property
    def p(self) -> Array:
        """The deciding p at each vertex: its own, or its cluster's; NaN where it has none."""
        if self.by_vertex:
            name = {"tfce": "p_tfce", "fdr": "q_fdr"}.get(self.kind, "p_corrected")
            return np.asarray(np.max([getattr(test, name) for test in self.tests], axis=0))
        labels = np.nan_to_num(self.tests[0].cluster_map).astype(int)
        return np.asarray(np.append(np.nan, self.cluster_p.max(axis=0))[labels])


def tests_of(result: Result) -> list[Result]:
    return [result] if result.permutation is None else [result, result.permutation]


def decide(result: Result, significance: str | None = None) -> Decision:
    """Without a choice, the analysis's own holds; failing that TFCE if it was run, else size.

    Where theory gives peaks only, size is judged by permutation, and without that the peak decides.
    A region has only its own p.
    """
    tests = tests_of(result)
    theory = [test for test in tests if test.null is None]
    shuffled = [test for test in tests if test.null is not None]
    sized = not inner(result.cspm).peaks_only
    run = (bool(theory), bool(shuffled), tests[-1].p_tfce is not None, sized)
    if significance is None:
        provenance = inner(result).provenance
        significance = provenance.significance if provenance else None
        if significance is None or _lacking(significance, *run):
            significance = "tfce" if run[2] else "cluster" if sized or shuffled else "peak"
            significance = significance if result.domain.dimension else "peak"
    norm = inner(result.cspm).info.facts.get("norm")
    refuse({"regions": not result.domain.dimension, "norm": norm, "significance": significance})
    check_significance(significance, *run)
    kind, _, test = significance.partition("-")
    if kind == "fdr":
        return Decision(significance, [result])
    if kind in ("mass", "tfce") or test == "permutation" or (kind == "cluster" and not sized):
        return Decision(significance, shuffled)
    return Decision(significance, theory if test else tests)


def check_significance(
    name: str, theory: bool, permutation: bool, tfce: bool, sized: bool = True
) -> None:
    """Refuse a p-value that the tests which are run do not give. `sized`: theory judges sizes."""
    check_choice("significance", name, SIGNIFICANCES)
    if need := _lacking(name, theory, permutation, tfce, sized):
        raise InputError(f"{named('significance')} is {name!r}, which needs {need}.")


def _lacking(name: str, theory: bool, permutation: bool, tfce: bool, sized: bool) -> str | None:
    if name == "tfce" and not tfce:
        return either("--permutations N --tfce", "permutation_test(..., tfce=True)")
    if name.endswith(("mass", "permutation")) and not permutation:
        return either("--permutations N", "permutation_test")
    if name.endswith("theory") and not theory:
        return "a test by random field theory, and this one is by permutation alone"
    if not sized and (name == "cluster-theory" or (name == "cluster" and not permutation)):
        return f"cluster p-values, and {NO_CLUSTER_LAW}"
    return None
