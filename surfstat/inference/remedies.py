"""What a failed check can advise. A remedy that `RULES` refuses is never offered."""

from __future__ import annotations

import math
from contextlib import suppress

from surfstat._errors import InputError
from surfstat._types import inner
from surfstat._wording import Remedy
from surfstat.design.ids import names_relatives
from surfstat.design.random import RandomEffects
from surfstat.glm.rules import PERMUTATION, Facts, allowed
from surfstat.inference.search import Search
from surfstat.permutation.schemes import choose_scheme

_SHUFFLES = PERMUTATION.change
_ROBUST = {"robust": True, "sphericity": False}
_TRANSFORM = "Transform the data to symmetry, for instance by their logarithm"
_MANY_LEVELS = 6  # fewer say little about a variance, and are not people
_FEW_UNITS = 20  # with more, any scheme that can test a contrast has arrangements enough

PERMUTATION_FOR_CLUSTERS = Remedy(
    "Use a permutation test for clusters ({n_resamples}).",
    _SHUFFLES,
    "Go by the permutation test for clusters.",
)
ROBUST = Remedy("Fit with {robust}.", _ROBUST | {"shuffle": None})
ROBUST_AND_PERMUTATION = Remedy(
    "Fit with {robust}, and use a permutation test ({n_resamples}).", {**_ROBUST, **_SHUFFLES}
)
ROBUST_MARGINAL = Remedy(
    "Leave the random term out of the model, and give {subject} with {robust}.",
    _ROBUST | {"random": None},
)
ROBUST_PAIRS = Remedy(
    "Test differences of two levels instead, with {robust}.", {**ROBUST.change, "rows": False}
)
NO_SPHERICITY = Remedy(
    "Leave out {sphericity:True} and {method:rft1d}, so that p is corrected for it.",
    {"sphericity": False, "method": None},
)
MORE_SUBJECTS = Remedy(
    "Only more subjects, above all in the smallest or most variable group, can mend that."
)
PERMUTATION_OR_MORE = Remedy(
    "A permutation test ({n_resamples}) is safer, but only more subjects can mend that.",
    _SHUFFLES,
    "The permutation test is safer, but only more subjects can mend that.",
)
NORM = Remedy("To compare one person with controls, use `surfstat norm` or fit_norm.")
TOO_FEW = Remedy(
    "Only more observations can mend that: a permutation test of these has too few arrangements "
    "to reach significance."
)


def first_possible(facts: Facts, *remedies: Remedy) -> Remedy:
    """The fact "too_few" rules out permutations and sign flips."""
    for remedy in remedies:
        listed = "n_resamples" in remedy.change and remedy.change.get("shuffle") != "bootstrap"
        if allowed(remedy, facts) and not (listed and facts.get("too_few")):
            return remedy
    return TOO_FEW if facts.get("too_few") else Remedy("No option of this test can mend that.")


def too_few_arrangements(search: Search) -> bool:
    """Whether the default permutation test could not reach alpha, whatever the data."""
    source = inner(search.cspm).source
    if source is None or min(x.count for x in (source.units, *source.plan.groupings)) > _FEW_UNITS:
        return False
    with suppress(InputError):
        # An arrangement's mirror image ties with it, unless one tail is tested.
        ties = 1 if inner(search.cspm).statistic.signed and not search.both else 2
        needed = ties * search.family_size / search.alpha
        return choose_scheme(source).scheme.log_count < math.log(needed) - 1e-9
    return True


def subject_for_term(name: str) -> Remedy:
    change = {"subject_term": None, "subject": name}
    return Remedy("Take that term out of the model, and give {subject}.", change)


def bootstrap(facts: Facts) -> Remedy:
    """For a mean or a paired difference."""
    text, change = "Use a permutation test with {shuffle}", {**_SHUFFLES, "shuffle": "bootstrap"}
    if term := facts.get("subject_term"):
        text += ", with {subject} in place of that term"
        change |= {"subject_term": None, "subject": term, "mean": True}
    if facts.get("robust"):
        text, change = text + ", and without {robust}", change | {"robust": False}
    return Remedy(text + ".", change, "Go by the bootstrap.")


def for_skewness(facts: Facts, of_mean: bool, robust: bool) -> tuple[Remedy, Remedy]:
    """Plain permutations, and the bootstrap of a mean, do not assume symmetry."""
    plain = {**_SHUFFLES, "shuffle": "permute"}
    if of_mean:
        first = bootstrap(facts)
    elif robust:
        text = f"{_TRANSFORM}; if the variances are alike, use a plain permutation test instead."
        first = Remedy(text, plain | {"robust": False, "variance_groups": None})
    elif facts.get("shuffle"):
        first = Remedy("Leave out {shuffle:...}, so that the observations are permuted.", plain)
    else:
        first = Remedy(PERMUTATION.text, plain, PERMUTATION.done)
    return first, Remedy(f"{_TRANSFORM}.")


def for_grouping(facts: Facts, name: str, levels: int, crossed: bool) -> Remedy:
    """For a column outside the model whose rows are alike. `crossed`: it differs within units."""
    # Written bare, a column of numbers would enter as a slope, and so only hide the fault.
    term, column = f"C({name})", name.replace("{", "{{").replace("}", "}}")
    many, intercept = levels >= _MANY_LEVELS, str(RandomEffects(name))
    relatives = many and names_relatives(name)
    if facts.get("groupings") or (many and facts.get("random") and not facts.get("random_slope")):
        return Remedy("Add {term!s} to the model.", {"term": intercept})
    if crossed and many and facts.get("subject") and not facts.get("random"):
        both = f"{RandomEffects(facts['subject'])} + {intercept}"
        return Remedy(
            "Add {term!s} to the model. If what is tested is constant within it, as for items, add "
            "{instead!s} instead, without {subject:...}.",
            {"term": term, "instead": both},
        )
    if crossed:
        return Remedy(
            "Add {term!s} to the model. If what is tested is constant within it, as for items, "
            f"the result holds only for the values of {column} in this study.",
            {"term": term},
        )
    unit, change = "give {subject}", {"subject": name}
    if facts.get("random"):
        unit = f"make {column} the subject of the random-effects term"
    elif not allowed(Remedy("", {"stratum": False, "marginal": True}), facts):
        return Remedy(
            f"If every {column} has every condition, give it as {{subject:...}}; otherwise add "
            "{term!s} to the model.",
            {"term": term},
        )
    if relatives:
        return Remedy(
            "For relatives, go by a permutation test with nested {blocks:...}, the family and then "
            f"the zygosity; or without repeated measures {unit}.",
            change,
        )
    return Remedy(
        f"If it tells who was measured, or what is tested is constant within it, {unit}; "
        f"otherwise add C({column}) to the model.",
        change,
    )
