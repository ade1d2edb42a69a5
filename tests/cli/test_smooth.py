import shlex
from pathlib import Path

import numpy as np
import pytest

import surfstat as ss
from surfstat.cli import main

pytestmark = pytest.mark.usefixtures("data")
SMOOTH = "smooth --surface lh.surf.gii --surface rh.surf.gii --fwhm 30"
EACH = "--data s/lh.{subject}.mgh --data s/rh.{subject}.mgh --design people.csv"


def run(command):
    return main(shlex.split(command))


def test_stacks_and_patterns_keep_the_medial_wall_out(data):
    cortex = ss.read_surface("lh.surf.gii", "rh.surf.gii").subset(data.any(axis=0))
    expected = ss.smooth(data, cortex, 30)
    assert run(f"{SMOOTH} --data lh.y.mgz --data rh.y.mgz --out z.mgz") == 0
    np.testing.assert_allclose(ss.read_data("lh.z.mgz", "rh.z.mgz"), expected, atol=1e-5)
    assert run(f"{SMOOTH} {EACH} --out new/{{subject}}.mgh") == 0
    ids = ss.read_table("people.csv")["subject"]
    found = ss.read_data(*([f"new/{side}.{name}.mgh" for name in ids] for side in ("lh", "rh")))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_one_map_with_many_zeros_draws_a_warning(capsys):
    one = f"{SMOOTH} --data s/lh.7.mgh --data s/rh.7.mgh --out z.mgz"
    assert run(one) == 0
    assert "--mask" in capsys.readouterr().err
    assert run(f"{one} --mask s/lh.7.mgh --mask s/rh.7.mgh") == 0
    assert "--mask" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{SMOOTH} --data lh.y.mgz --data rh.y.mgz --out s/../y.mgz", "replace the input"),
        (f"{SMOOTH} {EACH} --out s/{{subject}}.mgh", "replace the input"),
        ("smooth --curves curves0.csv --fwhm 3 --out curves0.csv", "replace the input"),
        (f"{SMOOTH} {EACH} --out one.mgh", "a pattern for every"),
        (f"{SMOOTH} {EACH} --out {{site}}.mgh", "More than one row"),
    ],
)
def test_no_file_is_lost(capsys, command, message):
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    assert run(command) == 1
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_spacing_and_curve_columns():
    options = "--curve-columns t5:t24 --spacing 0.5 --fwhm 2"
    assert run(f"smooth --curves curves0.csv {options} --out z.csv") == 0
    raw, found = (ss.read_curves(name, columns="t5:t24").data for name in ("curves0.csv", "z.csv"))
    np.testing.assert_allclose(found, ss.smooth(raw, ss.Interval(20), 4), atol=1e-6)
