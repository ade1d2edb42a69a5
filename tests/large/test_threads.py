"""What threads and compiled loops share is made once, and stays fresh."""

import importlib
import threading
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap

import surfstat as ss
from surfstat import _blocks
from surfstat._jit import Loop, jit
from surfstat.report.figures.painting import map_painting
from surfstat.report.figures.paper import Paper
from surfstat.report.figures.plots import checked_backdrop
from surfstat.report.figures.raster import Stage
from surfstat.simulate import meshes


def test_threads_that_meet_at_a_new_loop_share_one_dispatcher():
    loop = jit(lambda x: x + 1)
    # From Python 3.12, a cached property runs its function in each thread that finds it unset.
    assert Loop.compiled.func(loop) is Loop.compiled.func(loop) is loop.compiled


def test_a_loop_uses_nothing_from_another_file():
    """Its cached code is renewed only when its own file changes."""
    package, checked = Path(ss.__file__).parent, 0
    for path in package.rglob("*.py"):
        if "\n@jit" not in (source := path.read_text(encoding="utf-8")):
            continue
        module = importlib.import_module(
            ".".join(path.relative_to(package.parent).with_suffix("").parts)
        )
        names = vars(module)
        for loop in [each for each in names.values() if isinstance(each, Loop)]:
            checked += 1
            for name in set(loop.function.__code__.co_names) & set(names):
                own = f"\ndef {name}(" in source or f"\n{name} = " in source
                assert own or name in ("np", "math", "heapq"), (path.name, loop.__name__, name)
    assert checked > 20


def test_a_picture_is_the_same_on_any_threads_and_they_leave_the_colour_map_alone(monkeypatch):
    callers, images = set(), []

    class Watched(ListedColormap):
        def __call__(self, *arguments, **named):
            callers.add(threading.current_thread())
            return super().__call__(*arguments, **named)

    surface = meshes.cortex(2).surface
    values = np.random.default_rng(0).standard_normal(surface.n_vertices)
    values[:20] = np.nan
    for cores in (1, 4):
        monkeypatch.setattr(_blocks, "_cores", lambda cores=cores: cores)
        stage = Stage(*checked_backdrop(surface, None, None), None, Paper(dpi=50))
        painting = map_painting(values, 0.5, None, Watched(["red", "blue"]))
        images.append(stage.render(painting).image)
    assert callers == {threading.current_thread()}
    np.testing.assert_array_equal(*images)
