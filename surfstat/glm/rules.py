"""The combinations of options that are refused, and why.

Rules are stated on facts, which are the options under their Python names and these:

    random         the model's random-effects terms, as text
    groupings      there are several of those, nested or crossed
    random_slope   one of them has a slope
    fit_in_blocks  the fit itself is given a cluster or a checkpoint
    simulated      subjects are to be drawn anew, for a plan or from real data
    subject_term   the subjects are a term of the model, as in `id + time`: its name
    variates       the data have several
    gaps           some vertices are fitted on part of the rows
    stratum        the design is complete, and one error term fits the contrast
    marginal       there are subjects, but neither such an error term nor random effects
    conditions     a subject's contrasts between conditions are tested as variates
    rows           the contrast has several
    mean           it involves the overall mean, which permuting cannot test
    alone          the one subject on whom part of it rests: their name
    conjunction    the map is one
    t_and_f        its contrasts give both statistics
    surface        the domain has two dimensions
    norm           it compares a person with controls
    moderated      its variances have been moderated by a permutation test
    tested         it is handed to a test, or to a conjunction
    regions        the domain is `Regions`
    compare        the effect is compared with a reference map
    peaks_only     random field theory has no law for its clusters

A rule applies as soon as its facts are known: to a command's options before any file is read, and
to each contrast before the fit.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from surfstat._errors import InputError
from surfstat._wording import Remedy, worded

Facts: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class Rule:
    """`when` has conditions that must all hold, each `name`, `!name` or `name=value`, or several
    of those joined by | if any will do. `why` is a template for `worded`."""

    when: str
    why: str

    def applies(self, facts: Facts) -> bool:
        def holds(condition: str) -> bool:
            name, _, value = condition.lstrip("!").partition("=")
            found = facts.get(name)
            true = found == value if value else bool(found)
            return name in facts and true != condition.startswith("!")

        return all(any(map(holds, each.split("|"))) for each in self.when.split())


_WILD = "robust|marginal|random"
_MARGINAL = "leave {random!s} out of the model and give {subject}"
_ROY = (
    "A contrast of several rows on several variates is tested by Roy's root, which needs %s. Test "
    "differences of two levels instead, or one variate by its F."
)

_OF_NEIGHBOURS = (
    *("forming_p", "threshold", "min_size", "cluster_size=resels", "tfce", "fwhm", "smooth"),
    *("method=caret", "method=rft1d", "coordinates", "sort_by=p_cluster", "subpeaks"),
    "max_clusters",
    "significance=cluster|significance=cluster-theory|significance=cluster-permutation"
    "|significance=mass|significance=tfce",
)

RULES = (
    Rule(
        "groupings robust",
        "{robust} does not apply to a mixed model. Leave it out; where variances differ, use a "
        "permutation test with {shuffle:flip}.",
    ),
    Rule(
        "groupings maps|variates",
        "Several random terms take one variate and no covariate maps. Fit each variate by itself, "
        "and put a map's mean within a region in the table instead.",
    ),
    Rule(
        "groupings min_coverage",
        "Several random terms need every observation at each point. Leave out "
        "{min_coverage:...}, or remove the observations with gaps.",
    ),
    Rule(
        "groupings blocks|variance_groups|shuffle=permute|shuffle=bootstrap",
        "With several random terms the regressor is shuffled, among the units that the model "
        "names. Leave out {blocks:...} and {variance_groups:...}; {shuffle:...} can be regressor, "
        "or flip where variances differ.",
    ),
    Rule(
        "groupings simulated",
        "With several random terms, power cannot be found, and validation takes neither real data "
        "nor a description of visits. Average the data to one row for each unit that carries the "
        "effect, such as each item or family, and leave the terms out.",
    ),
    Rule(
        "fit_in_blocks !random",
        "Only the fit of a mixed model is slow enough to take {client:...} or "
        "{checkpoint:...}. Give them to the permutation test instead.",
    ),
    *(
        Rule(
            f"regions {when}",
            f"{{{when.partition('=')[0]}}} does not apply to regions: they have no neighbours, and "
            "so no clusters, smoothness or coordinates. Leave it out.",
        )
        for when in _OF_NEIGHBOURS
    ),
    Rule(
        "method=rft1d surface|freesurfer|images",
        "{method} is for curves. On a surface use {method:calibrated} or {method:caret}.",
    ),
    Rule(
        "conjunction t_and_f",
        "A conjunction needs maps of one kind, not t and F. {kind:f} turns a contrast's t into F.",
    ),
    Rule(
        "compare rows|variates|conditions|kind=f",
        "A reference map is compared with one signed effect. Test a t contrast, such as a "
        "difference of two levels, of one variate.",
    ),
    Rule(
        "compare maps",
        "A reference map cannot be compared in a model with covariate maps, which differs from "
        "point to point. Use each map's mean as an ordinary covariate.",
    ),
    Rule(
        "robust random",
        "{robust} does not apply to a mixed model. For a marginal model, which is robust already, "
        f"{_MARGINAL}.",
    ),
    Rule(
        "maps random",
        f"Covariate maps cannot be used in a mixed model. For a marginal model, {_MARGINAL}.",
    ),
    Rule("maps variates", "Covariate maps need data of one variate; test each by itself."),
    Rule(
        "random variates",
        "A mixed model takes one variate. Fit each variate by itself, or for a marginal model "
        f"{_MARGINAL}.",
    ),
    Rule(
        "sphericity !subject|!stratum|robust|kind=t2",
        "{sphericity} is for the classical F of repeated measures, which needs {subject:...} and "
        "every subject in every condition. It goes with neither {robust:True} nor {kind:t2}.",
    ),
    Rule(
        "kind=t2 !variates !stratum",
        "{kind} needs {subject:...}, every subject in every condition, and a within-subject term "
        "or its interaction with groups.",
    ),
    Rule(
        "kind=f variates",
        "{kind} is for one variate. Leave it out: data with variates are tested by Hotelling's T² "
        "or Roy's root.",
    ),
    Rule(
        "sphericity variates conditions",
        "{sphericity} is for one variate. Leave it out: Hotelling's T² and Roy's root do not "
        "assume sphericity.",
    ),
    Rule(
        "rows variates marginal",
        _ROY % "every subject in every condition, and one error term for all the rows",
    ),
    Rule("rows variates|conditions robust", _ROY % "a fit without {robust}"),
    Rule(
        "cluster_size=resels method=caret|method=rft1d|fwhm",
        "{cluster_size} needs {method:calibrated} and an estimated FWHM.",
    ),
    Rule(
        "cluster_size=resels peaks_only|maps",
        "{cluster_size} does not apply: there is no validated law for this statistic's clusters. "
        "Use a permutation test for them.",
    ),
    Rule(
        "maps method=caret|method=rft1d|fwhm",
        "With covariate maps the statistic is rougher than the data, which only the default method "
        "allows for. Leave out {method:...} and {fwhm:...} here.",
    ),
    Rule(
        "norm tested",
        "A person's map is tested only by its rank among the controls: theory flags too many "
        "healthy people. Give the settings to Norm.test, or run `surfstat norm` again.",
    ),
    Rule(
        "norm significance=fdr",
        "{significance} rests on p-values from theory, which flag too many healthy people. Leave "
        "it out: a person is judged by their rank among the controls.",
    ),
    Rule("norm variates", "A norm takes one variate. Compare each by itself."),
    Rule(
        "norm random",
        "A norm takes no random effects. Leave {random!s} out of the model, and give {subject} to "
        "average each person's trials.",
    ),
    Rule(
        "moderated tested",
        "A moderated statistic is tested by permutation alone, which needs the data. Test the "
        "fit's own contrast with the new settings.",
    ),
    Rule(
        f"moderate {_WILD}|variance_groups",
        "{moderate} needs one variance at each point, so it goes with neither {robust:True}, "
        "{variance_groups:...}, a marginal model nor a mixed model. Leave out one of the two.",
    ),
    Rule(
        "moderate variates|conditions|maps|min_coverage",
        "{moderate} is for t or F of one variate, without covariate maps or {min_coverage:...}. "
        "Leave out one of the two.",
    ),
    Rule(
        "moderate conjunction", "{moderate} cannot be used with a conjunction; test each contrast."
    ),
    Rule("moderate shuffle=bootstrap", "{moderate} cannot be used with {shuffle}; leave one out."),
    Rule(
        "whole_blocks !blocks", "{whole_blocks} needs {blocks:...}, the block of each observation."
    ),
    Rule(
        f"variance_groups {_WILD}",
        "{variance_groups:...} does not apply with {robust:True}, a marginal model or a mixed "
        "model. Leave it out: the wild bootstrap does not assume equal variances.",
    ),
    Rule(
        "variance_groups conjunction",
        "{variance_groups:...} cannot be used with a conjunction; test each contrast.",
    ),
    Rule(
        "variance_groups maps",
        "{variance_groups:...} cannot be used with covariate maps. Leave it out, and fit with "
        "{robust:True} instead.",
    ),
    Rule(
        "variance_groups variates|conditions|gaps",
        "{variance_groups:...} needs one variate and complete data. Leave it out, and fit with "
        "{robust:True} instead; with several variates, test differences of two levels.",
    ),
    Rule(
        f"shuffle=permute|shuffle=bootstrap|shuffle=regressor {_WILD} !groupings",
        "{shuffle} does not apply with {robust:True}, a marginal model or a mixed model, which are "
        "tested by the wild bootstrap. Leave out one of the two.",
    ),
    Rule(
        "shuffle=permute|shuffle=regressor mean",
        "Permuting cannot test this contrast, because it involves the overall mean (or the model "
        "has no intercept). Leave out {shuffle}, and signs are flipped instead.",
    ),
    Rule(
        "shuffle=permute maps min_coverage",
        "Covariate maps cannot be permuted with {min_coverage:...}, since their missing values "
        "would move. Leave out {shuffle}, and signs are flipped instead.",
    ),
    Rule(
        "shuffle=regressor maps|variance_groups",
        "{shuffle} takes neither covariate maps nor {variance_groups:...}. Leave out {shuffle}.",
    ),
    Rule(
        "shuffle=bootstrap maps",
        "{shuffle} cannot be used with covariate maps. Leave it out, and transform skewed data to "
        "symmetry, for instance by their logarithm.",
    ),
    Rule(
        "shuffle=bootstrap subject_term",
        "{shuffle} needs each subject's difference. Take '{subject_term!s}' out of the model, and "
        "give it as {subject:...} instead.",
    ),
    Rule(
        "shuffle=bootstrap blocks|variance_groups",
        "{shuffle} takes neither {blocks:...} nor {variance_groups:...} beside it.",
    ),
    Rule(
        "shuffle=bootstrap rows|!mean",
        "{shuffle} is for a mean or a paired difference. Leave it out: permutations of groups and "
        "slopes do not assume symmetry either.",
    ),
    Rule(
        "shuffle=bootstrap variates|conditions",
        "{shuffle} takes one variate. Test each variate by itself, as one family.",
    ),
)

PERMUTATION = Remedy(
    "Use a permutation test ({n_resamples}).", {"n_resamples": 4999}, "Go by the permutation test."
)


def refuse(facts: Facts) -> None:
    for rule in RULES:
        if rule.applies(facts):
            raise InputError(worded(rule.why, facts))


def allowed(remedy: Remedy, facts: Facts) -> bool:
    return not any(rule.applies({**facts, **remedy.change}) for rule in RULES)
