"""Every pair of options either agrees with a computation from scratch, or is refused by name.

An option is one entry of `OPTIONS`: a function that changes a `Job`. `expected` refits each vertex
with dense textbook formulas that share no code with the package.
"""

import copy
import html
import itertools
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, ndimage, optimize, stats

import surfstat as ss
from surfstat import power
from surfstat._types import inner
from surfstat.simulate import validate

LINE, N = ss.Interval(16), 16
THICK = ss.random_fields(LINE, 3 * N, 5, 2)
REGION = np.arange(16) < 10
FAMILY = np.repeat(range(8), [2, 2, 2, 3, 3, 2, 1, 1])
ZYGOSITY = np.repeat(["MZ", "DZ", "", "DZ", "", "MZ"], [4, 4, 1, 2, 4, 1])


@dataclass
class Job:
    """Sixteen people in two groups and two sites, tested for group (and in a conjunction, age)."""

    visits: int = 1
    dropout: bool = False
    variates: int = 1
    levels: str = "ab"
    gaps: bool = False
    mapped: bool = False
    mixed: bool = False
    formula: str = "group + age + site"
    terms: tuple = ("group",)
    fit: dict = field(default_factory=dict)
    search: dict = field(default_factory=dict)
    shuffling: dict = field(default_factory=dict)
    streamed: bool = False
    sets: bool = False
    uses: list = field(default_factory=list)

    @property
    def marginal(self):
        return self.dropout or (self.mapped and self.visits > 1)

    def study(self):
        rng, who = np.random.default_rng(0), np.repeat(np.arange(N), self.visits)
        table = pd.DataFrame({"id": who, "group": np.where(who % 2, "b", "a")})
        table.loc[who % 3 == 2, "group"] = table["group"] if self.levels == "ab" else "c"
        table["site"] = np.where(who < 8, "x", "y")
        table["age"], table["w"] = rng.uniform(20, 70, N)[who], rng.uniform(1, 4, N)[who]
        table["family"], table["zygosity"] = FAMILY[who], ZYGOSITY[who]
        table["years"] = np.tile(np.arange(self.visits, dtype=float), N)
        fields = ss.random_fields(LINE, (len(who) + N) * self.variates, 4, 1)
        fields = fields.reshape(-1, self.variates, 16).swapaxes(1, 2)
        data = fields[N:] + fields[who] * (self.visits > 1)
        data[:, 4:8] += (2.5 * (who % 2) + 0.08 * table["age"].to_numpy())[:, None, None]
        if self.gaps:
            data[who == 3, 5:12] = np.nan
        kept = (np.arange(len(who)) % 7 != 2) | (not self.dropout)
        return table[kept], data[kept] if self.variates > 1 else data[kept, :, 0]

    def with_map(self):
        """With a covariate that has a value at every vertex, or a random term, if asked for."""
        if self.mixed and "|" not in self.formula:
            fit = {key: value for key, value in self.fit.items() if key != "subject"}
            return replace(self, formula=f"{self.formula} + (1 | id)", fit=fit).with_map()
        if not self.mapped:
            return self
        thick = THICK[: len(self.study()[0])]
        fit = self.fit | {"maps": {"thick": OnDisk(thick) if self.streamed else thick}}
        return replace(self, formula=f"{self.formula} + thick", fit=fit)

    def maps(self, table, data):
        options = self.fit | ({"memory": 12_000} if self.streamed else {})
        fit = ss.fit_glm(
            OnDisk(data) if self.streamed else data, LINE, self.formula, table, **options
        )
        return [fit.contrast(term) for term in self.terms]


class OnDisk:
    def __init__(self, array):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, rows):
        return self.array[rows]


def power_of(matrix, exponent):
    values, axes = np.linalg.eigh(matrix)
    return axes * np.where(values > 1e-9, np.abs(values) + 1e-300, np.inf) ** exponent @ axes.T


def expected(job, table, data, term, cspm):
    """The effect and its standard error, and for least squares the uncorrected p."""
    columns = {"one": 1.0, "group": table["group"] == "b", "site": table["site"] == "y"}
    x = pd.DataFrame(
        columns
        | {"age": table["age"]}
        | ({"years": table["years"]} if "years" in job.formula else {})
    )
    if "c" in job.levels:
        x["c"] = table["group"] == "c"
    if cspm.kind == "roy":
        return expected_roy(job, table, data, x)
    j, x, who = list(x).index(term), x.to_numpy(float), table["id"].to_numpy()
    y, w = (
        data.reshape(len(data), 16, -1),
        table["w"].to_numpy() if "weights" in job.fit else np.ones(len(x)),
    )
    if job.mixed:
        return np.array([expected_mixed(x, y[:, v, 0], w, who, j) for v in range(16)])
    if job.visits > 1 and not job.marginal:
        x, y, w = (a.reshape(N, job.visits, *a.shape[1:]).mean(axis=1) for a in (x, y, w))
        who = np.arange(N)
    covariance = np.eye(len(x))
    if job.marginal:
        factor = inner(cspm).estimator.working.factor
        covariance += factor @ factor.T * (who[:, None] == who)
    covariance /= np.sqrt(np.outer(w, w)) / w.mean()
    found = []
    for v in range(16):
        keep = np.isfinite(y[:, v, 0])
        root = power_of(covariance[np.ix_(keep, keep)], -0.5)
        xv, yv, own = root @ x[keep], root @ y[keep, v], who[keep]
        xv = np.column_stack([xv, root @ THICK[: len(keep)][keep, v]]) if job.mapped else xv
        g, m = np.linalg.pinv(xv)[j], np.eye(len(xv)) - xv @ np.linalg.pinv(xv)
        d, e, df, q = g @ yv, m @ yv, round(np.trace(m)), yv.shape[1]
        variance = g @ g * e.T @ e / df
        if job.marginal or "robust" in job.fit:
            blocks = [m[np.ix_(own == i, own == i)] for i in np.unique(own)]
            a = linalg.block_diag(*(power_of(block, -0.5) for block in blocks)) @ g
            scores = np.array([a[own == i] @ e[own == i] for i in np.unique(own)])
            variance, df = scores.T @ scores, np.nan
        t2 = d @ np.linalg.solve(variance, d)
        found.append(
            [
                *d,
                *np.sqrt(np.diag(variance)),
                stats.f.sf(t2 * (df - q + 1) / (df * q), q, df - q + 1),
            ]
        )
    return np.array(found)


def expected_mixed(x, y, w, who, j):
    """REML by a search over the ratio of variances, and Kenward and Roger's standard error."""
    x, y, w, who = (a[np.isfinite(y)] for a in (x, y, w, who))
    parts, df = [1.0 * (who[:, None] == who), np.diag(1 / w)], len(x) - x.shape[1]

    def fitted(log_ratio):
        inverse = np.linalg.inv(np.exp(log_ratio) * parts[0] + parts[1])
        phi = np.linalg.inv(x.T @ inverse @ x)
        return inverse, phi, inverse - inverse @ x @ phi @ x.T @ inverse

    def deviance(log_ratio):
        inverse, phi, p = fitted(log_ratio)
        return df * np.log(y @ p @ y) - np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(phi)[1]

    best = optimize.minimize_scalar(deviance, bounds=(-20, 8), options={"xatol": 1e-8}).x
    inverse, phi, p = fitted(best)
    information = [[np.trace(p @ a @ p @ b) / 2 for a in parts] for b in parts]
    sides = [part @ inverse @ x @ phi[j] for part in parts]
    more = np.vdot(np.linalg.inv(information), [[a @ p @ b for a in sides] for b in sides])
    return phi[j] @ x.T @ inverse @ y, np.sqrt((phi[j, j] + 2 * more) * (y @ p @ y) / df), np.nan


def expected_roy(job, table, data, x):
    """Roy's root at each vertex's own df, as its uncorrected p."""
    w, size = table["w"].to_numpy() if "weights" in job.fit else np.ones(len(x)), job.visits
    tested = x.columns.isin(["group", "c"])
    x, y, w = (a.reshape(N, size, *a.shape[1:]).mean(1) for a in (x.to_numpy(float), data, w))
    found = []
    for v in range(16):
        keep = np.isfinite(y[:, v, 0])
        xv, yv = (a[keep] * np.sqrt(w[keep, None]) for a in (x, y[:, v]))
        error, total = (yv.T @ (yv - a @ np.linalg.pinv(a) @ yv) for a in (xv, xv[:, ~tested]))
        df = keep.sum() - np.linalg.matrix_rank(xv)
        root = linalg.eigvalsh(total - error, error)[-1]
        found.append(ss.RandomField("roy", (2, df, 2), 1).sf(root * df / 2))
    return np.array(found)


def both_tests(job, cspm):
    theory = ss.rft_test(cspm, **job.search)
    memory = {"memory": 12_000} if job.streamed else {}
    options = {"n_resamples": 39, "rng": 0, "threshold": theory.threshold} | job.shuffling | memory
    return theory.with_permutation(ss.permutation_test(cspm, **job.search, **options))


def joined(maps):
    return maps[0] if len(maps) == 1 else ss.conjunction(*maps)


def with_sets(job, result):
    """A vertex enters each set at the level that its own t, at the peak threshold's p, allows."""
    result, cspm = result.with_bounds(effect_above=1, equivalence=3), result.cspm
    height = max(result.critical, result.permutation.critical)
    if cspm.df_map is not None:
        height = stats.t.isf(stats.t.sf(height, cspm.df), cspm.df_map)
    reach, inside = height * cspm.standard_error, result.domain.mask
    for level in np.linspace(-4, 4, 33):
        surely, possibly = result.confidence_sets(level)
        assert np.array_equal(surely, inside & (cspm.effect - reach >= level))
        assert np.array_equal(possibly, inside & (cspm.effect + reach >= level))
    assert np.array_equal(result.equivalent(3), inside & (abs(cspm.effect) + reach < 3))
    return result


def counted(job, table, result, folder):
    """The whole region's bound is its size less that of the largest set that Simes' test keeps."""
    shuffled = result.permutation or result
    assert shuffled.true_discoveries(LINE) <= (shuffled.domain.mask & (result.stat != 0)).sum()
    if result.null is None:
        p, alpha = np.sort(result.p_uncorrected[result.domain.mask]), 0.05 / result.family_size
        kept = [i for i in range(1, len(p) + 1) if all(p[-i:] > np.arange(1, i + 1) * alpha / i)]
        assert result.true_discoveries(LINE) == len(p) - max(kept, default=0)


def compared(job, table, result, folder):
    """An effect that is planted at nodes 4 to 7 follows a map of those nodes."""
    cspm, reference = joined(job.maps(table, job.study()[1])), np.isin(range(16), range(4, 8))
    shuffling = {k: v for k, v in job.shuffling.items() if k not in ("moderate", "tfce")}
    found = ss.compare_map(cspm, reference, n_resamples=199, rng=0, **job.search, **shuffling)
    inside = result.domain.mask
    covariance = np.cov(cspm.effect[inside], reference[inside], aweights=LINE.vertex_sizes[inside])
    assert found.r == pytest.approx(covariance[0, 1] / np.sqrt(covariance.diagonal().prod()))
    assert found.p <= 0.05 * found.family_size and 0 < found.interval[0] < found.r


def by_fdr(job, table, result, folder):
    p = result.p_uncorrected[result.domain.mask]
    count = (stats.false_discovery_control(p) * result.family_size <= 0.05).sum()
    assert re.search(rf"rate: +{count} nodes? with q ≤ 0.05", result.table(significance="fdr"))


def enhanced(job, table, result, folder):
    """TFCE is the integral over heights of each node's cluster."""
    shuffled, inside = result.permutation or result, result.domain.mask
    signed = result.cspm.kind == "t"
    stat = np.nan_to_num(shuffled.stat if signed else np.sqrt(shuffled.stat))
    step, total = np.abs(stat).max() / 2000, np.zeros(16)
    for height in step * (np.arange(2000) + 0.5):
        for sign in (1,) if "alternative" in job.search else (1, -1):
            labels = ndimage.label(sign * stat > height)[0]
            extent = np.bincount(labels, result.domain.vertex_sizes * (labels > 0))[labels]
            total += extent * height**2 * step
    np.testing.assert_allclose(
        np.abs(shuffled.tfce[inside]), total[inside], 1e-2, total.max() / 1e3
    )


def one_tailed(job, table, result, folder):
    if result.null is None and len(job.terms) == 1 and result.cspm.kind == "t":
        half = ss.rft_test(result.cspm, within=result.domain).p_uncorrected / 2
        true = np.where(result.stat > 0, half, 1 - half)
        np.testing.assert_allclose(result.p_uncorrected, true, rtol=1e-6)
    assert ((result.permutation or result).p_corrected[result.stat < -1] > 0.5).all()


def resumed(job, table, result, folder):
    """A checkpoint gives the unbroken run's null maps, and is not served to another test."""
    cspm, unbroken = joined(job.maps(table, job.study()[1])), result.permutation or result
    options = {"n_resamples": 39, "rng": 0, "threshold": unbroken.threshold} | job.shuffling
    for _ in range(2):
        again = ss.permutation_test(cspm, checkpoint=folder / "kept", **job.search, **options)
        np.testing.assert_allclose(again.null.max_stat, unbroken.null.max_stat, rtol=1e-5)
    with pytest.raises(ss.InputError, match="checkpoint"):
        ss.permutation_test(
            cspm, checkpoint=folder / "kept", **job.search | {"within": ~REGION}, **options
        )


def saved(job, table, result, folder):
    ss.save_analysis(folder / "a.surfstat", result)
    loaded = ss.load_analysis(folder / "a.surfstat")
    assert str(loaded) == str(result)
    pd.testing.assert_frame_equal(loaded.checks, result.checks)
    again = ss.rft_test(loaded.cspm, **job.search)
    np.testing.assert_allclose(again.p_corrected, result.p_corrected)
    assert again.warnings == result.warnings


def reported(job, table, result, folder):
    ss.write_report(folder / "report.html", result)
    page = re.sub(
        r"(?s)<(script|style)\b.*?</\1>|<[^>]+>", " ", (folder / "report.html").read_text("utf-8")
    )
    words = " ".join(html.unescape(page).split())
    assert f"{result.critical:.3f}" in words
    assert all(warning in words for warning in result.warnings)


def validated(job, table, result, folder):
    """Noise that is always the study itself must give the study's own verdict and smoothness."""
    data = job.study()[1]
    if "weights" in job.fit:
        assert validate(
            LINE, job.formula, table, contrast="group", fwhm=4, n_simulations=2, **job.fit
        )
    options = job.fit | job.search | {k: v for k, v in job.shuffling.items() if k != "n_resamples"}
    found = validate(
        LINE,
        job.formula,
        table,
        contrast=job.terms[0],
        noise=lambda n, rng: data,
        n_simulations=2,
        rng=0,
        **options,
    )
    own = ss.rft_test(job.maps(table, data)[0], **job.search)
    assert found.table["peak"].iloc[0] == (own.p_max <= 0.05)
    assert found.table["fwhm_pooled"].iloc[0] == pytest.approx(own.fwhm)


def planned(job, table, result, folder):
    """A pilot's noise has the variance that the same fit leaves."""
    data = job.study()[1]
    noise = power.noise.from_pilot(data, LINE, job.formula, table, **job.fit)
    fit = ss.fit_glm(data, LINE, job.formula, table, **job.fit)
    variance = fit.residual_variance + fit.variance_components.get("intercept_variance", 0)
    np.testing.assert_allclose(noise.draw(3000, 0).std(axis=0), np.sqrt(variance), rtol=0.2)


def setting(where, **options):
    return lambda job: getattr(job, where).update(options)


def being(**fields):
    return lambda job: vars(job).update(fields)


def both(*changes):
    return lambda job: [change(job) for change in changes]


OPTIONS = {
    "within": setting("search", within=REGION),
    "family_size": setting("search", family_size=3),
    "weights": setting("fit", weights="w"),
    "robust": setting("fit", robust=True),
    "subject": both(
        setting("fit", subject="id"), being(visits=3, formula="group + age + site + years")
    ),
    "min_coverage": both(setting("fit", min_coverage=0.8), being(gaps=True)),
    "variates": being(variates=2),
    "manova": being(variates=2, levels="abc"),
    "conjunction": being(terms=("group", "age")),
    "blocks": setting("shuffling", blocks="site"),
    "nested": setting("shuffling", blocks=["family", "zygosity"]),
    "variance_groups": setting("shuffling", variance_groups="group"),
    "bootstrap": setting("shuffling", shuffle="bootstrap"),
    "streamed": being(streamed=True),
    "sets": being(sets=True),
    **{
        name: lambda job, use=use: job.uses.append(use)
        for name, use in [
            ("discoveries", counted),
            ("compare", compared),
            ("fdr", by_fdr),
            ("checkpoint", resumed),
            ("saved", saved),
            ("report", reported),
            ("validate", validated),
            ("power", planned),
        ]
    },
}
OPTIONS["dropout"] = both(OPTIONS["subject"], being(dropout=True))
OPTIONS["maps"] = being(mapped=True)
OPTIONS["regressor"] = lambda job: job.shuffling.setdefault("shuffle", "regressor")
OPTIONS["moderate"] = setting("shuffling", moderate=True)
OPTIONS["mixed"] = both(OPTIONS["dropout"], being(mixed=True))
OPTIONS["tfce"] = both(setting("shuffling", tfce=(1, 2)), lambda job: job.uses.append(enhanced))
OPTIONS["tail"] = both(
    setting("search", alternative="greater"), lambda job: job.uses.append(one_tailed)
)
#: Pairs that cannot work, and what their refusal must name.
REFUSED = {
    **{(x, "moderate"): "moderate" for x in ("robust", "dropout", "variates", "manova", "maps")},
    **{(x, "moderate"): "moderate" for x in ("conjunction", "variance_groups", "bootstrap")},
    **{(x, "moderate"): "moderate" for x in ("min_coverage", "sets")},
    ("robust", "variance_groups"): "variance_groups.*robust",
    ("variance_groups", "dropout"): "variance_groups.*marginal",
    ("min_coverage", "variance_groups"): "variance_groups.*complete data",
    ("variates", "variance_groups"): "variance_groups.*one variate",
    ("conjunction", "variance_groups"): "variance_groups.*conjunction",
    ("variance_groups", "bootstrap"): "bootstrap.*variance_groups",
    ("blocks", "bootstrap"): "bootstrap.*blocks",
    ("nested", "bootstrap"): "bootstrap.*blocks",
    ("robust", "bootstrap"): "bootstrap.*robust",
    ("bootstrap", "dropout"): "bootstrap.*marginal",
    ("variates", "bootstrap"): "bootstrap.*one variate",
    ("conjunction", "bootstrap"): "bootstrap.*mean",
    ("variates", "compare"): "reference map.*one variate",
    ("manova", "compare"): "reference map.*one variate",
    ("conjunction", "compare"): "compare_map.*conjunction",
    ("compare", "maps"): "reference map.*covariate maps",
    ("variates", "power"): "variate",
    ("variates", "sets"): "sets.*variates",
    ("manova", "sets"): "sets.*variates",
    ("conjunction", "sets"): "sets.*conjunction",
    ("variance_groups", "sets"): "sets.*variance_groups",
    ("robust", "manova"): "Roy.*robust",
    ("manova", "dropout"): "Roy.*every condition",
    ("manova", "conjunction"): "one kind",
    ("manova", "variance_groups"): "variance_groups.*one variate",
    ("manova", "bootstrap"): "bootstrap.*one variate",
    ("manova", "power"): "variate",
    **{
        (name, "maps"): f"(?i)(?=.*covariate maps).*{name}"
        for name in ("variance_groups", "bootstrap", "power")
    },
    ("robust", "mixed"): "robust.*mixed",
    ("variates", "mixed"): "mixed.*one variate",
    ("manova", "mixed"): "mixed.*one variate",
    ("variance_groups", "mixed"): "variance_groups.*mixed",
    ("bootstrap", "mixed"): "bootstrap.*mixed",
    ("regressor", "mixed"): "regressor.*mixed",
    ("maps", "mixed"): "Covariate maps.*mixed",
    ("moderate", "mixed"): "moderate",
    ("sets", "tail"): "sets.*one-sided",
    **{
        (name, "regressor"): f"regressor.*{word}"
        for name, word in [
            ("robust", "robust"),
            ("dropout", "marginal"),
            ("variance_groups", "variance_groups"),
            ("maps", "covariate maps"),
        ]
    },
    ("variates", "maps"): "Covariate maps.*one variate",
    ("manova", "maps"): "Covariate maps.*one variate",
}


def run(job, folder):
    job = job.with_map()
    table, data = job.study()
    if job.shuffling.get("shuffle") == "bootstrap" and len(job.terms) == 1:
        job = replace(job, terms=("mean",))
    maps = job.maps(table, data)
    for term, cspm in zip(job.terms, maps, strict=True):
        if cspm.kind == "roy":
            true = expected(job, table, data, term, cspm)
            np.testing.assert_allclose(ss.rft_test(cspm).p_uncorrected, true, rtol=1e-6)
        elif term != "mean":
            true = expected(job, table, data, term, cspm)
            ours = np.column_stack(
                [cspm.effect, cspm.standard_error, ss.rft_test(cspm).p_uncorrected]
            )
            known = ~np.isnan(true)
            np.testing.assert_allclose(ours[known], true[known], rtol=1e-3 if job.mixed else 1e-6)
    if job.shuffling.keys() & {"variance_groups", "moderate"}:
        result = ss.permutation_test(
            joined(maps), n_resamples=39, rng=0, **job.search, **job.shuffling
        )
        job.uses = [use for use in job.uses if use is not saved]
    else:
        result = both_tests(job, joined(maps))
        agrees_with_its_parts(job, table, data, result)
    if job.sets:
        result = with_sets(job, result)
    for use in job.uses:
        use(job, table, result, folder)


def agrees_with_its_parts(job, table, data, result):
    """Each map alone, from memory, on a domain that is just the region, and as one contrast."""
    plain = copy.deepcopy(job)
    tail = {key: value for key, value in job.search.items() if key == "alternative"}
    plain.streamed, plain.search = False, tail
    region, family = job.search.get("within", LINE.mask), job.search.get("family_size", 1)
    parts = plain.maps(table, data)
    if "within" in job.search and not job.marginal and "robust" not in job.fit:
        fit = ss.fit_glm(data, LINE.subset(region), job.formula, table, **job.fit)
        parts = [fit.contrast(term) for term in job.terms]
    else:
        plain.search = tail | {"within": region}
    each = [both_tests(plain, part) for part in parts]
    weakest = np.min([np.abs(part.stat) for part in parts], axis=0)
    some = region & (result.stat > 0 if tail else result.stat != 0)
    np.testing.assert_allclose(np.abs(result.stat[some]), weakest[some], rtol=1e-5)
    theory = np.max([one.p_corrected for one in each], axis=0)[some]
    shuffled = np.max([one.permutation.p_corrected for one in each], axis=0)[some]
    if len(parts) > 1:
        assert (result.p_corrected[some] >= theory * (1 - 1e-6)).all()
        assert (result.permutation.p_corrected[some] >= shuffled).all()
        return
    small = theory < 0.05
    ratio = result.p_corrected[some][small] / theory[small]
    np.testing.assert_allclose(ratio, family, rtol=1e-4 if family == 1 else 0.06)
    np.testing.assert_allclose(
        result.permutation.p_corrected[some], np.minimum(family * shuffled, 1)
    )
    assert np.isnan(result.p_corrected[~region]).all()


@pytest.mark.filterwarnings(
    "ignore:.*arrangements the smallest possible p",
    "ignore:The mixed model's permutation test",
    "ignore:The sample is too small",
    "ignore:The variances are unequal across",
)
@pytest.mark.parametrize("pair", list(itertools.combinations(OPTIONS, 2)), ids="+".join)
def test_pair(pair, tmp_path):
    job = Job()
    for name in pair:
        OPTIONS[name](job)
    if pair in REFUSED:
        with pytest.raises(ss.InputError, match=REFUSED[pair]):
            run(job, tmp_path)
    else:
        run(job, tmp_path)
