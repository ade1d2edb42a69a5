"""Joining, stacking, columns, sides, lazy rows, masks and atlases."""

import pickle
import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import surfstat as ss
from surfstat.io.data import sources_of

pytestmark = pytest.mark.usefixtures("here")


def cohort(values):
    names = [f"s{number}.npy" for number in range(len(values))]
    for name, row in zip(names, values, strict=True):
        np.save(name, row)
    return names


def label(name, members):
    rows = "".join(f"{vertex} 0 0 0 0\n" for vertex in members)
    Path(name).write_text(f"#!ascii label\n{len(members)}\n{rows}")
    return name


def test_join_and_stack_without_a_warning(both, maps):
    a, b = ss.write_maps("a.mgh", maps[0], both), ss.write_maps("b.func.gii", maps[1:], both)
    with warnings.catch_warnings(action="error"):
        data = ss.read_data([a[0], b[0]], [a[1], b[1]], domain=both)
    assert data.dtype == np.dtype("=f4")
    assert_array_equal(data, maps)


def test_columns(left, maps):
    maps = maps[:, :42]
    ss.write_maps("a.metric", dict(zip(["age", "b", "c"], maps, strict=True)), left)
    ss.write_maps("b.mgh", -maps, left)
    assert_array_equal(ss.read_data("a.metric", columns=["c", 0, 0]), maps[[2, 0, 0]])
    assert_array_equal(ss.read_data("b.mgh", columns=[2, 0, 0]), -maps[[2, 0, 0]])
    assert [x.names for x in sources_of(ss.open_data("a.metric", "b.mgh", columns=[2]))] == [
        ("c",),
        (),
    ]
    chosen = {"a.metric": "b", Path("b.mgh").absolute(): slice(1, None)}
    assert_array_equal(ss.read_data(["a.metric", "b.mgh"], columns=chosen), [maps[1], *-maps[1:]])
    for columns, cause in [
        (3, "count from 0"),
        (-1, "count from 0"),
        ("Age", "Did you mean 'age'"),
        ([True, False], "no column True"),
        ([], "No column"),
        ({"c.metric": 0}, "not among the files"),
    ]:
        with pytest.raises(ss.InputError, match=cause):
            ss.read_data("a.metric", columns=columns)


def test_sizes_that_do_not_fit(both, left, maps):
    for sources, domain, cause in [
        ([maps[:, :41]], left, "41 vertices, but the domain has 42"),
        ([maps.T], both, "transposed"),
        ([maps], left, "both hemispheres"),
        ([maps[:, :41], maps[:, 41:]], both, "41 vertices"),
        ([[maps[:, :42], maps[:, 42:]]], both, "a list stacks"),
        ([maps[:, :42], maps[:, 42:]], left, "in one list"),
        ([maps[:2, :42], maps[:, 42:]], both, "differ in their observations"),
        ([[maps, maps[:, 1:]]], None, "83 vertices where 84"),
        ([Path().glob("*.mgh")], None, "No data"),
        ([{"a.mgh", "b.mgh"}], None, "order is arbitrary"),
    ]:
        with pytest.raises(ss.InputError, match=cause):
            ss.read_data(*sources, domain=domain)


def test_swapped_sides(both, maps):
    stated, named = ss.write_maps("a.func.gii", maps, both), ss.write_maps("a.mgh", maps, both)
    with pytest.raises(ss.InputError, match=r"a\.R\.func\.gii says that it is a right"):
        ss.read_data(*stated[::-1], domain=both)
    with pytest.raises(ss.InputError, match="says that it is a right"):
        ss.read_data([stated[0]] * 20 + [stated[1]], [stated[1]] * 21, domain=both)
    with pytest.warns(ss.SurfstatWarning, match="comes before the left"):
        ss.read_data(*named[::-1])
    with pytest.warns(ss.SurfstatWarning, match="both seem to be left"):
        ss.read_data(named[0], named[0])
    for mixed in named, stated:
        with pytest.warns(ss.SurfstatWarning, match=mixed[1].name):
            ss.read_data(mixed)
    with pytest.warns(ss.SurfstatWarning, match="comes before the left"):
        ss.read_surface(*ss.write_surface("white", both)[::-1])


@pytest.mark.parametrize("read", [ss.read_data, ss.open_data, ss.read_mask, ss.read_atlas])
@pytest.mark.parametrize(
    "names", ["lh.a rh.a", "a_hemi-L a_hemi-R", "a.L.x a.R.x", "a_left a_right", "a_L_x a_R_x"]
)
def test_sides_swapped_by_name_are_refused(read, names, both, left):
    files = [f"{name}.npy" for name in names.split()]
    for file in files:
        np.save(file, np.arange(42) % 3)
    unknown, right = (ss.Surface(left.vertices, left.faces, hemisphere=s) for s in (None, "right"))
    with warnings.catch_warnings(action="error"):
        read(*files, domain=both)
        read(*files[::-1], domain=ss.Surface.join(right, left))
    for domain in both, ss.Surface.join(left, unknown), both.subset(np.arange(84) < 42):
        with pytest.raises(ss.InputError, match=r"swapped.*\(left, then right\)"):
            read(*files[::-1], domain=domain)
    with pytest.warns(ss.SurfstatWarning, match="not swapped"):  # as on a symmetric template
        read(files[1], domain=left)


def test_one_person_swapped_in_a_long_list_is_refused(both):
    lists = [[f"{side}.s{number}.npy" for number in range(20)] for side in ("lh", "rh")]
    for file in (*lists[0], *lists[1]):
        np.save(file, np.ones(42))
    lists[0][18], lists[1][18] = lists[1][18], lists[0][18]
    with pytest.raises(ss.InputError, match=r"rh\.s18\.npy"):
        ss.open_data(*lists, domain=both)


def test_left_and_right_may_name_a_task(both):
    tasks = ["left_hand.npy", "right_hand.npy"]
    for file in tasks:
        np.save(file, np.ones(42))
    with pytest.warns(ss.SurfstatWarning, match="by name"):
        assert ss.read_data(tasks, tasks, domain=both).shape == (2, 84)


def test_swapped_topo_files_are_refused(both):
    coords, topos = np.reshape(ss.write_surface("a.coord", both), (2, 2)).T.tolist()
    assert ss.read_surface(*coords, topo=topos).parts == both.parts
    with pytest.raises(ss.InputError, match="swapped"):
        ss.read_surface(*coords, topo=topos[::-1])


def test_cifti_follows_the_domain(both, left, maps):
    (path,) = ss.write_maps("a.dscalar.nii", maps, both)
    right, unknown = (ss.Surface(left.vertices, left.faces, hemisphere=s) for s in ("right", None))
    assert_array_equal(ss.read_data(path, domain=right), maps[:, 42:])
    for second in left, unknown:
        swapped = ss.Surface.join(right, second)
        assert_array_equal(ss.read_data(path, domain=swapped), np.roll(maps, 42, axis=1))
    assert_array_equal(ss.read_data(path, domain=ss.Surface.join(unknown, unknown)), maps)
    with pytest.raises(ss.InputError, match="does not say which"):
        ss.read_data(path, domain=unknown)


def test_any_rows_of_any_stacking(here):
    values = np.random.default_rng(0).normal(size=(40, 5, 2))

    @given(st.sets(st.integers(1, 39)), st.lists(st.integers(0, 39)), st.slices(40))
    def check(cuts, rows, span):
        blocks = np.split(values, sorted(cuts))
        if len(blocks) > 16 and len(blocks[0]) == 1:
            blocks = values[:, None]
        lazy = pickle.loads(pickle.dumps(ss.open_data(cohort(blocks), values)))
        expected = np.hstack([values, values])
        assert (lazy.shape, lazy.ndim, lazy.dtype) == (expected.shape, 3, expected.dtype)
        rows = np.array(rows, int)
        for index in rows, span, 3, -1, (span, 2), (rows, rows % 10), (3, slice(2)), (..., 1):
            assert_array_equal(lazy[index], expected[index])

    check()


def test_lazy_data_survive_a_change_of_folder(maps, monkeypatch):
    lazy = ss.open_data(cohort(np.tile(maps, (7, 1))))
    monkeypatch.chdir("..")
    assert_array_equal(lazy[18:], maps)


def test_all_missing_files_are_named_at_once(maps):
    with pytest.raises(ss.InputError, match=r"2 files do not exist: x\.npy, y\.npy"):
        ss.open_data([*cohort(maps), "x.npy"], ["y.npy"])


def test_a_bad_file_is_named_when_it_is_met():
    names = cohort(np.ones((30, 8)))
    Path(names[20]).write_bytes(Path(names[20]).read_bytes()[:-1])
    np.save(names[25], np.ones((2, 8)))
    lazy = ss.open_data(names)
    assert lazy[:20].sum() == 160
    with pytest.raises(ss.InputError, match=r"s20\.npy.*cut short"):
        lazy[:22]
    with pytest.raises(ss.InputError, match=r"s25\.npy holds 2 maps"):
        lazy[22:]


def test_a_late_file_with_more_precision_is_not_rounded():
    names = cohort(np.ones((20, 4), np.float32))
    np.save(names[-1], np.full(4, 1 + 1e-12))
    assert ss.read_data(names)[-1, 0] == 1 + 1e-12


@pytest.mark.parametrize("layout", ["files", "stack.npy", "stack.mgh"])
def test_memory_stays_flat(layout):
    values = np.random.default_rng(0).standard_normal((200, 10_000), np.float32)
    source = (
        cohort(values) if layout == "files" else ss.write_maps(layout, values, ss.Interval(10_000))
    )
    ss.open_data(source)[:1]
    tracemalloc.start()
    lazy = ss.open_data(source)
    same = all(np.array_equal(lazy[i : i + 5], values[i : i + 5]) for i in range(0, 200, 5))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert same and peak < values.nbytes / 5


def test_fit_on_lazy_data(both):
    values = np.random.default_rng(0).normal(size=(20, 84))
    streamed = ss.fit_glm(ss.open_data(cohort(values)), both, memory="20kB").contrast()
    assert_allclose(streamed.stat, values.mean(0) / values.std(0, ddof=1) * np.sqrt(20))


@pytest.mark.parametrize("dtype", [">f4", "<i2", ">i8", "?"])
def test_npy_types_and_orders(dtype, maps):
    values = (9 * maps).astype(dtype)
    for stored in values, np.asfortranarray(values):
        np.save("a.npy", stored)
        data = ss.read_data("a.npy")
        assert data.dtype.isnative and data.dtype.kind == "f"
        assert_array_equal(data, values)


def test_hdf5(maps, monkeypatch):
    h5py = pytest.importorskip("h5py")
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("group/thickness", data=maps, chunks=(2, 84))
    lazy = pickle.loads(pickle.dumps(ss.open_data("a.h5")))
    assert lazy.chunks == (2, 84)
    assert_array_equal(lazy[[0, 2]], maps[[0, 2]])
    with h5py.File("a.h5", "a") as file:
        file["mean"] = maps[0]
    assert_array_equal(ss.read_data("a.h5:mean"), maps[:1])
    with pytest.raises(ss.InputError, match="'group/thickness', 'mean'; name one"):
        ss.open_data("a.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ss.InputError, match="pip install h5py"):
        ss.open_data("a.h5:mean")


def test_zarr(maps):
    zarr = pytest.importorskip("zarr")
    zarr.save_array("a.zarr", maps)
    zarr.save_group("b.zarr", x=maps, y=-maps)
    assert_array_equal(pickle.loads(pickle.dumps(ss.open_data("a.zarr")))[[0, 2]], maps[[0, 2]])
    assert_array_equal(ss.read_data("b.zarr:y"), -maps)


def test_masks(both, left):
    files = label("lh.a.label", [0, 41]), label("rh.a.label", [1])
    assert np.flatnonzero(ss.read_mask(*files, domain=both)).tolist() == [0, 41, 43]
    assert ss.read_mask(files[0], label("rh.b.label", []), domain=both).sum() == 2
    with pytest.warns(ss.SurfstatWarning, match="only the right"):
        assert np.flatnonzero(ss.read_mask(files[1], domain=both)).tolist() == [43]
    with pytest.raises(ss.InputError, match="swapped"):
        ss.read_mask(*files[::-1], domain=both)
    values = np.resize([0, np.nan, -1, 0.5], 42)
    assert_array_equal(ss.read_mask(values, domain=left), np.resize([0, 0, 1, 1], 42))
    for source, domain, cause in [
        (label("big.label", [42]), left, "names vertex 42"),
        (label("a.label", [1]), both, "one label for each"),
        (np.ones((2, 42)), left, "Choose the mask"),
    ]:
        with pytest.raises(ss.InputError, match=cause):
            ss.read_mask(source, domain=domain)


def test_atlases(both):
    atlas = ss.read_atlas(np.resize([7, 0, -1, np.nan, 2], 84), domain=both)
    assert atlas.names_at(range(5)) == ["7", "", "", "", "2"]
    assert atlas.mask("rh.7").sum() == 8
    atlas = ss.read_atlas(label("lh.V1.label", [0]), label("rh.V1.label", [41]), domain=both)
    assert np.flatnonzero(atlas.mask("V1")).tolist() == [0, 83]
    with pytest.raises(ss.InputError, match="fractions"):
        ss.read_atlas(np.full(84, 0.5))
