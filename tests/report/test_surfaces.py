"""Pictures of surfaces, judged by their pixels."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import surfstat as ss
from surfstat._types import inner
from surfstat.report import findings, plot_map, plot_result
from surfstat.report.figures import kernels
from surfstat.report.figures.painting import Region
from surfstat.report.figures.raster import DPI
from surfstat.report.figures.scene import build_scene
from surfstat.simulate import meshes

CORTEX = meshes.cortex(4)
N = CORTEX.surface.n_vertices // 2
X, Y, Z = CORTEX.inflated.vertices.T


def pixels(figure):
    return np.asarray(figure.axes[0].images[0].get_array(), np.int16)


def colours(figure):
    """Masks of the warm and the cool pixels in the picture."""
    red, _, blue, _ = np.moveaxis(pixels(figure), 2, 0)
    return red > blue + 30, blue > red + 30


def texts(figure):
    ax = figure.axes[0]
    key = ax.get_legend().get_texts() if ax.get_legend() else []
    return {text.get_text(): text for text in [*ax.texts, *key]}


def caption_at(figure, x, y):
    """The nearest caption below a point on the page."""
    captions = [t for name, t in texts(figure).items() if name.endswith(("lateral", "medial"))]
    below = [t for t in captions if t.get_position()[1] > y]
    return min(below, key=lambda t: (round(t.get_position()[1]), abs(t.get_position()[0] - x)))


def centre(mask):
    return np.argwhere(mask).mean(axis=0)[::-1] / DPI


def hemispheres(surface, *, order=(0, 1), named=True, centred=False):
    halves = []
    for index in order:
        points = surface.vertices[index * N : (index + 1) * N]
        faces = np.split(surface.faces, 2)[index] - index * N
        side = ("left", "right")[index] if named else None
        halves.append(ss.Surface(points - centred * points.mean(axis=0), faces, hemisphere=side))
    return ss.Surface.join(*halves)


def lateral_frontal(side):
    own = np.arange(2 * N) // N == (side == "right")
    return int(np.argmax(np.where(own, np.abs(X) + 0.5 * Y, -np.inf)))


@pytest.fixture(scope="module")
def result():
    """A wide effect on the left, a wide negative one on the right, a spike, and much noise."""
    stat = ss.random_fields(CORTEX.surface, 1, 10, rng=0)[0]
    for side, height in (("left", 6), ("right", -6)):
        stat += height * np.exp(-((CORTEX.surface.distances(lateral_frontal(side)) / 20) ** 2))
    stat[np.argmin(X + 0.8 * Y)] = 7
    cspm = ss.CSPM.from_map(stat, CORTEX.surface.subset(CORTEX.mask), "z")
    return ss.rft_test(cspm, fwhm=10, forming_p=0.01)


@given(st.integers(0, 10_000))
def test_the_nearest_of_crossing_triangles_wins_at_every_pixel(seed):
    points = np.random.default_rng(seed).uniform(-3, 19, (18, 3))
    faces = np.arange(18, dtype=np.int32).reshape(6, 3)
    nearest, weights, _ = kernels.rasterise(points, faces, 16, 16)
    rows, columns = np.indices((16, 16)).reshape(2, -1) + 0.5
    places = np.array([columns, rows, np.ones(256)])
    truth = np.array([np.linalg.solve([*points[f, :2].T, np.ones(3)], places) for f in faces])
    depths = np.where(truth.min(1) >= 0, np.einsum("fkp,fk->fp", truth, points[faces, 2]), -np.inf)
    expected = np.where(np.isfinite(depths.max(0)), depths.argmax(0), -1)
    assert np.array_equal(nearest.ravel(), expected)
    hit = expected >= 0
    assert np.allclose(weights.reshape(-1, 3)[hit], truth[expected[hit], :, hit], atol=1e-5)


def test_face_order_and_winding_do_not_change_the_picture():
    rng = np.random.default_rng(0)
    faces = rng.permuted(rng.permutation(CORTEX.surface.faces), axis=1)
    first, second = (
        pixels(plot_map(Y, ss.Surface(CORTEX.surface.vertices, each), views="dorsal"))
        for each in (CORTEX.surface.faces, faces)
    )
    assert np.abs(first - second).max() <= 2


@pytest.mark.parametrize(
    ("order", "named", "centred"),
    [((0, 1), True, True), ((1, 0), False, False), ((1, 0), False, True), ((0,), False, True)],
)
def test_a_spot_on_the_left_frontal_lobe_is_drawn_and_labelled_there(order, named, centred):
    spot = CORTEX.inflated.disc(lateral_frontal("left"), 12).reshape(2, N)[list(order)].ravel()
    surface = hemispheres(CORTEX.inflated, order=order, named=named, centred=centred)
    figure = plot_map(spot * 1.0, surface, threshold=0.5)
    x, y = centre(colours(figure)[0])
    caption = caption_at(figure, x, y)
    assert caption.get_text() == ("Left, lateral" if named else "Left (inferred), lateral")
    assert x < caption.get_position()[0]  # Seen from the left, the nose points left.


@pytest.mark.parametrize(
    ("view", "left_is_left"),
    [("dorsal", True), ("posterior", True), ("ventral", False), ("anterior", False)],
)
def test_overlapping_hemispheres_are_parted_and_lettered(view, left_is_left):
    surface = hemispheres(CORTEX.inflated, centred=True)
    figure = plot_map(np.repeat([1.0, -1.0], N), surface, threshold=0.5, views=view)
    left, right = colours(figure)
    assert not (left.any(axis=0) & right.any(axis=0)).any()
    assert (centre(left)[0] < centre(right)[0]) == left_is_left
    letters = texts(figure)
    assert (letters["L"].get_position()[0] < letters["R"].get_position()[0]) == left_is_left


@pytest.mark.parametrize(
    ("file", "sides"),
    [
        ("fsaverage5/lh.inflated", ["left"]),
        ("fsaverage5/rh.inflated", ["right"]),
        ("fsaverage5/rh.white", ["right"]),
        ("formats/fs_LR.32k.L.midthickness.surf.gii", ["left"]),
        ("formats/brain-surface.obj.gz", ["left", "right"]),
        ("formats/thalamus.vtk", [None]),
    ],
)
def test_sides_of_real_surfaces_are_inferred_wherever_they_lie(data_dir, file, sides):
    surface = ss.read_surface(data_dir / file)
    for shift in (0, surface.vertices.mean(axis=0), 128):
        scene = build_scene(ss.Surface(surface.vertices - shift, surface.faces))
        assert [piece.side for piece in scene.pieces] == sides


def test_a_shapeless_surface_takes_its_sides_from_the_analysed_one():
    ball = meshes.sphere(4)
    scene = build_scene(ss.Surface.join(ball, ball), hemispheres(CORTEX.surface, order=(1, 0)))
    found = [(p.side, p.inferred, p.vertices[0]) for p in scene.pieces]
    assert found == [("left", False, N), ("right", False, 0)]


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_swapped_hemispheres_are_refused_or_warned_of(result):
    with pytest.raises(ss.InputError, match="same order"):
        result.plot(surface=hemispheres(CORTEX.inflated, order=(1, 0)))
    with pytest.warns(ss.SurfstatWarning, match="same order"):
        build_scene(hemispheres(CORTEX.inflated, order=(1, 0), named=False), CORTEX.surface)


@pytest.mark.parametrize("tilt", [0, 0.7])
def test_a_flat_map_is_drawn_face_on_with_true_areas(tilt):
    sheet = meshes.sheet(30, 30)
    x, y, _ = sheet.vertices.T
    tilted = ss.Surface(np.column_stack([x, y * np.cos(tilt), y * np.sin(tilt)]), sheet.faces)
    figure = plot_map(np.maximum(10 - np.hypot(x - 8, y - 17), 0), tilted, threshold=5)
    disc, covered = colours(figure)[0], pixels(figure)[..., 3] > 0
    assert disc.sum() / covered.sum() == pytest.approx(np.pi * 25 / sheet.area, rel=0.02)
    assert (centre(disc) < centre(covered)).all()  # up and to the left


def test_other_meshes_get_six_views_and_no_anatomy():
    figure = plot_map(np.zeros(162), meshes.sphere(2))
    assert set(texts(figure)) == {f"From {sign}{axis}" for sign in "+−" for axis in "xyz"}


@pytest.mark.parametrize("threshold", [None, 2])
def test_the_colour_bar_gives_each_tick_the_colour_of_that_value(threshold):
    sheet = meshes.sheet(4, 4)
    figure = plot_map(np.full(sheet.n_vertices, 6.0), sheet, threshold=threshold, limits=(0, 10))
    figure.canvas.draw()
    canvas, bar = np.asarray(figure.canvas.buffer_rgba(), int)[::-1], figure.axes[0].child_axes[0]
    tick = next(t for t in bar.get_xticklabels() if t.get_text() == "6")
    x = bar.transData.transform((tick.get_position()[0], 0))[0]
    on_bar = canvas[int(bar.bbox.intervaly.mean()), int(x)]
    assert np.abs(on_bar - canvas[len(canvas) // 2, canvas.shape[1] // 2]).max() <= 3


@given(st.integers(0, 10_000), st.booleans())
def test_a_border_keeps_every_vertex_on_its_own_side(seed, with_field):
    rng, ball = np.random.default_rng(seed), meshes.sphere(1)
    inside, field = rng.random(42) < rng.random(), rng.choice([np.nan, 0, 1e-9, -2, 3], 42)
    margin = Region(inside, field if with_field else None).margin(ball.faces)
    assert np.array_equal(np.sign(margin), np.where(inside, 1, -1))


def test_numbers_sit_on_their_clusters_and_tell_the_significant_ones(result):
    table, figure = result.clusters, result.plot(surface=CORTEX.inflated)
    warm, cool = colours(figure)
    labels = {t.get_gid(): t for t in figure.axes[0].texts[::-1] if t.get_gid()}
    significant = table[table.p_cluster <= 0.05]
    assert sorted(significant.sign) == [-1, 1] and len(table) > 20
    for row in significant.itertuples():
        x, y = labels[f"cluster-{row.cluster}"].get_position()
        assert (warm if row.sign > 0 else cool)[int(y * DPI), int(x * DPI)]
        assert caption_at(figure, x, y).get_text() == f"{row.hemisphere.capitalize()}, lateral"
    filled = {int(t.get_text()) for t in labels.values() if t.get_color() == "white"}
    assert filled == set(significant.cluster)
    assert len(labels) < 12
    for a, b in itertools.combinations(labels.values(), 2):
        assert np.hypot(*np.subtract(a.get_position(), b.get_position())) > 0.17
    assert {"significant at its peak only", "not significant"} <= set(texts(figure))


def test_a_significant_cluster_that_no_view_shows_is_named(result):
    hidden = result.clusters.query("p_cluster <= 0.05 and hemisphere == 'right'").cluster.item()
    assert f"not in these views: {hidden}" in texts(result.plot(views="left"))


def test_what_stands_out_follows_the_chosen_p():
    sheet = meshes.sheet(20, 20)
    data = ss.random_fields(sheet, 12, 4, rng=0) + 2 * sheet.disc(190, 5)
    cspm = ss.fit_glm(data, sheet).contrast()
    shuffled = ss.permutation_test(cspm, n_resamples=199, tfce=True, rng=0)
    both = ss.rft_test(cspm).with_permutation(shuffled)
    assert np.array_equal(findings.find(both).significant, shuffled.p_tfce <= 0.05)
    worst = np.maximum(both.p_corrected, shuffled.p_corrected)
    assert np.array_equal(findings.find(both, "peak").significant, worst <= 0.05)
    # Where the tests disagree, the picture says so rather than picking the kinder.
    doubts = inner(shuffled).clusters | {"p_cluster": np.ones(len(both.clusters))}
    split = findings.find(
        replace(
            both, permutation=replace(shuffled, _inner=replace(inner(shuffled), clusters=doubts))
        ),
        "cluster",
    )
    assert not split.significant.any()
    assert split.meanings[split.grades[0]] == "significant by random field theory only"


def test_an_empty_table_draws_no_colour_and_gives_the_extreme(result):
    empty = ss.rft_test(result.cspm, fwhm=10, threshold=20, alternative="less")
    figure = empty.plot(views="lateral")
    assert not np.any(colours(figure))
    assert any("no cluster at z < −20.00; the extreme has" in text for text in texts(figure))


def test_one_side_and_small_regions_show_only_what_was_tested(result):
    def shown(**options):
        figure = ss.rft_test(result.cspm, fwhm=10, **options).plot(views="lateral")
        return [mask.any() for mask in colours(figure)]

    assert shown(alternative="less") == [False, True]
    assert shown(within=CORTEX.surface.disc(lateral_frontal("left"), 15)) == [True, False]


@pytest.mark.parametrize("fill", [np.nan, np.inf, 0.0, -3.0, True])
def test_maps_without_variation_draw(fill):
    figure = plot_map(np.full(42, fill), meshes.sphere(1), views=(30, 20), label=r"$\oops{$")
    figure.set_dpi(30)
    figure.canvas.draw()
    assert figure.axes[0].child_axes[0].get_title() == r"$\oops{$"


def test_given_axes_are_used_and_their_figure_returned(result):
    figure = Figure()
    ax = figure.subfigures(1, 2)[1].subplots()
    assert plot_result(result, ax=ax, views="dorsal") is figure
    assert len(ax.images) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"views": "sideways"}, "unknown"),
        ({"views": []}, "unknown"),
        ({"sulc": np.zeros(N)}, "5,124 vertices"),
        ({"sulc": "lh.sulc"}, "read_data"),
        ({"surface": meshes.sphere(1)}, "5,124 vertices"),
        ({"limits": (2, 1)}, "low < high"),
        ({"cmap": "virdis"}, "viridis"),
        ({"panels": "means"}, "only to intervals"),
        ({"significance": "tfce"}, "tfce=True"),
        ({"ax": 3}, "Axes"),
    ],
)
def test_bad_options(result, options, message):
    with pytest.raises(ss.InputError, match=message):
        result.plot(**options)


def test_bad_arguments(result):
    with pytest.raises(ss.InputError, match="The domain is a ndarray"):
        plot_map(CORTEX.surface, X)
    with pytest.raises(ss.InputError, match="plot_map"):
        plot_result(result.cspm)
    with pytest.raises(ss.InputError, match="hemisphere"):
        plot_map(np.zeros(42), meshes.sphere(1), views="medial")
