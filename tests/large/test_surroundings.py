"""Thread limits, the cache of compiled loops, and clusters that lack surfstat."""

import importlib.util
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import surfstat as ss
from surfstat import _blocks, _progress


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def threads_used(n_jobs):
    def work(_):
        time.sleep(0.005)
        return threading.get_ident()

    return set(_blocks.thread_map(work, range(12), n_jobs))


def test_a_limit_holds_for_threads_and_blas_and_is_lifted():
    with _blocks.limit_threads(1):  # This loads every BLAS.
        pass
    with threadpool_limits(2, "blas"):
        with _blocks.limit_threads(1):
            assert threads_used(None) == threads_used(3) == {threading.get_ident()}
            with _blocks.limit_threads(4), _blocks.limit_threads(None):
                assert _blocks.count_workers(None) == 1
            assert blas_threads() == {1}
        with _blocks.limit_threads(3):
            assert len(threads_used(None)) == 3
            assert blas_threads() == {2}, "a limit never adds threads"
        assert len(threads_used(4)) == 4
    with pytest.raises(ss.InputError, match="n_jobs is 0"), _blocks.limit_threads(0):
        pass


@pytest.fixture
def fresh(tmp_path):
    """Imports a small kernel anew, as another run would."""
    path = tmp_path / "loops.py"
    path.write_text("from surfstat._jit import jit\n@jit\ndef twice(x):\n    return 2 * x\n")

    def load():
        spec = importlib.util.spec_from_file_location("loops", path)
        sys.modules["loops"] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module.twice.compiled

    yield load
    del sys.modules["loops"]


def entries(kernel):
    return sorted(Path(kernel.stats.cache_path).glob("loops.twice*"))


def test_compiling_is_announced_once(fresh, monkeypatch, capsys):
    for expected in 1, 0:
        monkeypatch.setattr(_progress, "announce_compiling", True)
        kernel = fresh()
        assert (kernel(2), kernel(0.25)) == (4, 0.5)
        assert capsys.readouterr().err.count("Compiling") == expected


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: b"",
        lambda own, other: own[: len(own) // 2],
        lambda own, other: own[:999] + bytes([own[999] ^ 1]) + own[1000:],
        lambda own, other: other,
    ],
    ids=["empty", "cut", "one bit", "another signature's code"],
)
def test_a_damaged_cache_is_mended(fresh, damage):
    kernel = fresh()
    kernel(2), kernel(0.25)
    first, second = entries(kernel)
    first.write_bytes(damage(first.read_bytes(), second.read_bytes()))
    for n_compiled in 1, 0:
        kernel = fresh()
        assert (kernel(2), kernel(0.25)) == (4, 0.5)
        assert len(kernel.stats.cache_misses) == n_compiled


def test_an_edited_kernel_is_compiled_again(fresh, tmp_path):
    assert fresh()(1) == 2
    path = tmp_path / "loops.py"
    path.write_text(path.read_text().replace("2 *", "30 *"))
    assert fresh()(1) == 30


def test_a_full_disk_only_costs_time(fresh, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    kernel = fresh()
    assert kernel(2) == 4
    assert not list(Path(kernel.stats.cache_path).glob("*loops.twice*"))


LOOPS = """
from surfstat._jit import jit
@jit
def half(x):
    return x / 2
@jit
def quarter(x):
    return half(half(x))
"""


@pytest.mark.parametrize(
    "removal",
    [
        "sys.modules['surfstat._compiler_hooks'] = None",
        "import surfstat._compiler_hooks as h; h.Path = lambda *_: None.renamed",
    ],
    ids=["at import", "in use"],
)
def test_loops_run_and_are_cached_without_numbas_private_parts(tmp_path, removal):
    (tmp_path / "loops.py").write_text(LOOPS)
    code = f"import sys; {removal}; from loops import quarter as q; "
    code += "print(q(3.0), len(q.compiled.stats.cache_hits))"
    for hits in "01":
        printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
        assert printed.split() == ["0.75", hits]


@pytest.mark.parametrize(
    ("files", "most"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, most):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(_blocks, "_CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    assert _blocks._cores.__wrapped__() == most


def test_a_worker_without_this_surfstat(tmp_path):
    distributed = pytest.importorskip("distributed")
    cspm = ss.fit_glm(np.random.default_rng(0).normal(size=(12, 9)), ss.Interval(9)).contrast()
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "local_directory": tmp_path,
    }
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        for change, cause in [
            ("sys.modules['surfstat'] = None", "surfstat"),
            ("sys.modules['surfstat'] = sys.modules['surfstat._version'] = sys", "version 0.0"),
        ]:
            client.run(exec, f"import sys; sys.__version__ = '0.0'; {change}", {})
            with pytest.raises(ss.InputError, match=f"missing on tcp.*{cause}.*Install it"):
                ss.permutation_test(cspm, rng=0, client=client)
