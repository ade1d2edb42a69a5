"""What spares small jobs the compiler and slow imports gives what the full machinery gives."""

import subprocess
import sys

import numpy as np
import pytest

import surfstat as ss
from surfstat import _jit
from surfstat._types import inner
from surfstat.glm import numpy_loops
from surfstat.rft.roots import root
from surfstat.simulate import meshes

DOMAINS = {
    "curve": lambda: ss.Interval(60),
    "loop": lambda: ss.Interval(60, periodic=True),
    "cortex": lambda: meshes.cortex(2).surface,
}


def study(domain, variates=()):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((12 * int(np.prod(variates)), domain.n_vertices))
    data = ss.smooth(noise, domain, 6 * domain.edge_lengths.mean())
    data = np.moveaxis(data.reshape(12, *variates, -1), -1, 1)
    return data + 0.7 * data.std(), {"age": rng.uniform(-1, 1, 12)}


def test_a_table_from_curves_loads_no_compiler(tmp_path):
    np.savetxt(tmp_path / "curves.csv", study(ss.Interval(60))[0], delimiter=",")
    code = "import sys, surfstat.cli as cli; cli.main(); print(*sys.modules)"
    command = [sys.executable, "-c", code, "glm", "--curves", tmp_path / "curves.csv"]
    printed = subprocess.check_output(command, text=True)
    assert "p(cluster)" in printed
    assert not {"numba", "matplotlib", "scipy.stats"} & set(printed.split())


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize("variates", [(), (2,)])
def test_numpy_sums_equal_compiled_ones(name, variates, monkeypatch):
    domain, fits = DOMAINS[name](), []
    data, table = study(domain, variates)
    data[3, 5:9], data[4, 20] = np.nan, np.inf
    for most in (10**9, 0):
        monkeypatch.setattr(numpy_loops, "MOST", most)
        cspm = ss.fit_glm(data, domain, "age", table, min_coverage=0.5).contrast("age")
        origin = inner(cspm)
        rough = origin.roughness
        fits.append([cspm.stat, rough.chords, rough.reach.chords, origin.source.solution.misfit])
    for small, large in zip(*fits, strict=True):
        np.testing.assert_allclose(small, large, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@pytest.mark.parametrize("name", DOMAINS)
def test_interpreted_loops_equal_compiled_ones_to_the_last_bit(name, monkeypatch):
    def numbers():
        domain = DOMAINS[name]()
        result = ss.rft_test(ss.fit_glm(study(domain)[0], domain).contrast(), forming_p=0.05)
        assert len(result.clusters)
        reach = inner(result.cspm).roughness.reach
        return result.clusters.select_dtypes("number"), result.cluster_map, reach.pairs, reach.spans

    monkeypatch.setattr(_jit, "_allowance", 0)
    compiled = numbers()
    monkeypatch.setattr(_jit, "_allowance", 10**9)
    monkeypatch.setattr(_jit, "_numba_is_loaded", lambda: False)
    for one, other in zip(compiled, numbers(), strict=True):
        np.testing.assert_array_equal(one, other)
    assert _jit._allowance < 10**9


def test_a_root_at_the_end_of_its_bracket_survives_rounding():
    assert root(lambda x: x * x - 2, 0, 2) == pytest.approx(2**0.5, rel=1e-13)
    assert root(lambda x: x + 1e-17, 0, 2) == 0
