import tracemalloc

import numpy as np
import pytest
from studies import people, planted

import surfstat as ss
from surfstat.simulate import meshes

SHEET = meshes.sheet(20, 20)


class Counted:
    """A lazy array that counts how often each row is read."""

    def __init__(self, array):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.reads = np.zeros(len(array), int)

    def __getitem__(self, rows):
        self.reads[rows] += 1
        return self.array[rows]


def stored(kind, data, folder):
    if kind == "files":
        for row, values in enumerate(data):
            np.save(folder / f"{row}.npy", values[None])
        return ss.open_data([folder / f"{row}.npy" for row in range(len(data))])
    if kind == "memmap":
        np.save(folder / "all.npy", data)
        return np.load(folder / "all.npy", mmap_mode="r")
    if kind == "hdf5":
        return (
            pytest.importorskip("h5py")
            .File(folder / "all.h5", "w")
            .create_dataset("y", data=data, chunks=(4, 100))
        )
    if kind == "zarr":
        return pytest.importorskip("zarr").array(
            data, store=str(folder / "all.zarr"), chunks=(4, 100)
        )
    return pytest.importorskip("dask.array").from_array(data, chunks=(4, 100))


@pytest.mark.filterwarnings(
    "ignore:.*row with a missing covariate", "ignore:Clusters are formed at p"
)
@pytest.mark.parametrize("kind", ["files", "memmap", "hdf5", "zarr", "dask"])
def test_streamed_results_equal_those_in_memory(tmp_path, kind):
    data, table = planted(SHEET, 41), people(41)
    table.loc[17, "age"] = np.nan
    data[3, 10:30] = np.nan
    lazy = ss.fit_glm(
        stored(kind, data + 1e6, tmp_path),
        SHEET,
        "age + group",
        table,
        memory="100kB",
        min_coverage=0.9,
    )
    whole = ss.fit_glm(data, SHEET, "age + group", table, min_coverage=0.9)
    for test, options in (
        (ss.rft_test, {}),
        (ss.permutation_test, {"n_resamples": 24, "rng": 0, "memory": "200kB"}),
    ):
        ours = test(lazy.contrast("group"), threshold=2, **options)
        theirs = test(
            whole.contrast("group"), threshold=2, **options | ({"memory": "1GB"} if options else {})
        )
        np.testing.assert_allclose(
            ours.clusters.select_dtypes("number"),
            theirs.clusters.select_dtypes("number"),
            rtol=1e-6,
        )
        assert ours.fwhm == pytest.approx(theirs.fwhm, rel=1e-8)


@pytest.mark.filterwarnings(
    "ignore:.*but the model treats all", "ignore:The same subject occurs in"
)
@pytest.mark.parametrize("subject", [None, "subject"])
def test_two_passes_reach_the_table(subject):
    data, table = Counted(planted(SHEET, 40)), people(40).assign(subject=np.arange(40) // 2)
    ss.rft_test(
        ss.fit_glm(data, SHEET, "group", table, subject=subject, memory="100kB").contrast()
    ).table()
    assert set(data.reads) == {2}


def test_memory_stays_under_the_cap_however_many_subjects():
    sheet, cap = meshes.sheet(60, 60), 4e6
    for n in (30, 1500):  # 0.9 and 43 MB; the first run also loads compiled code
        data = Counted(np.random.default_rng(0).standard_normal((n, sheet.n_vertices)))
        tracemalloc.start()
        cspm = ss.fit_glm(data, sheet, memory=cap).contrast()
        ss.permutation_test(cspm, n_resamples=100, rng=0, memory=cap)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 1.5 * cap


def test_chunks_too_tall_for_the_cap_draw_a_warning():
    data = pytest.importorskip("dask.array").from_array(planted(SHEET, 40), chunks=(40, 50))
    with pytest.warns(ss.SurfstatWarning, match="read several times"):
        ss.fit_glm(data, SHEET, memory="100kB")
