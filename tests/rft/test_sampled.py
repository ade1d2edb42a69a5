"""The expected Euler characteristic of a sampled field, against counts and against its limits."""

import numpy as np
import pytest

import surfstat as ss
from surfstat.rft.calibrated import CalibratedField
from surfstat.rft.roughness import Roughness, stationary_resels
from surfstat.rft.sampled import SampledGeometry
from surfstat.rft.stationary import stationary_geometry
from surfstat.rft.statistic import Statistic
from surfstat.simulate import meshes


def irregular():
    """With obtuse triangles and a hole."""
    sheet = meshes.sheet_with_hole(13, 13)
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, (sheet.n_vertices, 2))
    return ss.Surface((sheet.vertices[:, :2] + jitter) * [1.6, 0.7], sheet.faces)


def euler(above, domain):
    cells = (np.flatnonzero(domain.mask)[:, None], domain.edges, domain.triangles)
    return sum((-1) ** d * above[:, each].all(axis=2).sum(axis=1) for d, each in enumerate(cells))


def given_fwhm(kind, df, domain, fwhm):
    geometry = stationary_geometry(domain, fwhm, Statistic.parse(kind, df).denominator_df)
    return CalibratedField(
        geometry, kind=kind, df=df, resels=stationary_resels(domain, max(fwhm, 1))
    )


def agrees(counts, expected, bias):
    return abs(counts.mean() - expected) < 4 * counts.std() / np.sqrt(len(counts)) + bias * abs(
        expected
    )


@pytest.mark.parametrize("domain", [irregular(), ss.Interval(80, periodic=True)], ids=["2D", "1D"])
@pytest.mark.parametrize("fwhm", [1, 2.5])
def test_exact_for_random_directions_through_fixed_data(domain, fwhm):
    rng, v = np.random.default_rng(1), 7
    units = ss.random_fields(domain, v + 1, fwhm, 0)
    units /= np.linalg.norm(units, axis=0)
    chords = ((units[:, domain.edges[:, 0]] - units[:, domain.edges[:, 1]]) ** 2).sum(axis=0)
    roughness = Roughness(domain, chords[None], v)
    field = CalibratedField(
        SampledGeometry.observed(roughness), kind="t", df=v, resels=roughness.resels
    )
    directions = rng.standard_normal((40_000, v + 1))
    r = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ units
    for u in (1.5, 3, 5):
        assert agrees(euler(r > u / np.sqrt(u * u + v), domain), field.expected_ec(u), 0.003)


@pytest.mark.parametrize("domain", [meshes.sheet(14, 14), ss.Interval(150)], ids=["2D", "1D"])
@pytest.mark.parametrize(("kind", "df"), [("z", None), ("t", 6), ("chi2", 3), ("f", (3, 9))])
def test_a_known_fwhm_against_simulated_fields(domain, kind, df):
    z = ss.random_fields(domain, 12 * 8000, 2, 0).reshape(12, 8000, -1)
    stat = {
        "z": lambda: z[0],
        "t": lambda: z[0] / np.sqrt((z[1:7] ** 2).mean(axis=0)),
        "chi2": lambda: (z[:3] ** 2).sum(axis=0),
        "f": lambda: (z[:3] ** 2).mean(axis=0) / (z[3:] ** 2).mean(axis=0),
    }[kind]()
    u = Statistic.parse(kind, df).isf(0.005)
    # χ² and F borrow the t field's geometry, which is good to a few percent between the limits.
    assert agrees(
        euler(stat > u, domain),
        given_fwhm(kind, df, domain, 2).expected_ec(u),
        0 if kind in "zt" else 0.03,
    )


@pytest.mark.parametrize("domain", [irregular(), ss.Interval(80)], ids=["2D", "1D"])
@pytest.mark.parametrize(("kind", "df"), [("z", None), ("t", 20), ("f", (3, 20)), ("t2", (2, 20))])
def test_the_limits_are_bonferroni_and_the_continuous_field(domain, kind, df):
    statistic = Statistic.parse(kind, df)
    u = statistic.isf(1e-4)
    assert given_fwhm(kind, df, domain, 0).expected_ec(u) == pytest.approx(
        domain.mask.sum() * 1e-4, rel=0.01
    )
    continuous = ss.RandomField(kind, df, stationary_resels(domain, 100))
    assert given_fwhm(kind, df, domain, 100).expected_ec(u) == pytest.approx(
        continuous.expected_ec(u), rel=0.005
    )
