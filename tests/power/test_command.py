"""`surfstat power`, and the figures."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from legible import faults
from scipy import stats

import surfstat as ss
from surfstat import power
from surfstat.cli import main
from surfstat.power import Sample, noise, signals

EXAMPLES = Path(__file__).parents[2] / "example_surfaces"
CURVE = ["power", "--nodes", "101", "--sigma", "5", "--fwhm", "20"]
QUICK = ["--seed", "1", "--simulations", "400"]
LINE = ss.Interval(101)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def experiment():
    model = noise.gaussian(LINE, fwhm=20, sigma=5)
    signal = signals.gaussian_pulse(LINE, centre=70, fwhm=25, amplitude=6)
    return power.two_sample(Sample(model, signal=signal), Sample(model), n=(20, 30))


def test_the_command_gives_what_python_gives(tmp_path, capsys):
    effect = ["--effect", "6", "--centre", "70", "--width", "25", "--ratio", "1.5"]
    assert main([*CURVE, *effect, *QUICK, "--within", "50:90", "--out", str(tmp_path)]) == 0
    within = (LINE.positions >= 50) & (LINE.positions <= 90)
    curve = power.sample_size(experiment(), within=within, n_simulations=400, rng=1)
    assert capsys.readouterr().out == f"{curve}\n"
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["n"] == curve.n
    assert summary["maps"]["power"] == curve.table.set_index("n")["power"][curve.n]
    local = pd.read_csv(tmp_path / "local_power.tsv", sep="\t")
    assert abs(local["point_power"].idxmax() - 70) <= 3


def test_pilot_data_give_the_power_of_their_true_noise(tmp_path):
    pilot = power.one_sample(experiment().samples[0], n=400).draw(0)
    np.savetxt(tmp_path / "pilot.csv", pilot, delimiter=",")
    command = ["power", "--curves", str(tmp_path / "pilot.csv"), "--contrast", "mean"]
    run = ["--ratio", "1.5", "--n", "10", "--seed", "0", "--out", str(tmp_path)]
    assert main([*command, *run]) == 0
    found = pd.read_csv(tmp_path / "power.tsv", sep="\t")["power"][0]
    # The pilot's effect size has a standard error of 5%, which moves power by about 0.05.
    assert found == pytest.approx(power.simulate(experiment().with_n(10), rng=1).power, abs=0.12)


def test_a_surface_gets_maps(tmp_path):
    surface, atlas = (str(EXAMPLES / name) for name in ("cortex.L.surf.gii", "atlas.L.label.gii"))
    command = ["power", "--surface", surface, "--atlas", atlas, "--sigma", "1", "--fwhm", "20"]
    effect = ["--effect", "3", "--region", "temporal", "--groups", "1", "--n", "10"]
    assert main([*command, *effect, *QUICK, "--out", str(tmp_path)]) == 0
    found = ss.read_data(*tmp_path.glob("point_power*.gii"))[0]
    np.testing.assert_array_equal(found > 0.5, ss.read_atlas(atlas).mask("temporal"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Give --effect"),
        (["--effect", "1", "--centre", "3"], "go together"),
        (["--effect", "1", "--sigma", "-2"], "sigma is -2"),
        (["--effect", "1", "--centre", "700", "--width", "9"], "off the axis"),
        (["--effect", "0"], "No sample size"),
        (["--effect", "0.1", "--max-n", "30", *QUICK], "Raise --max-n or"),
    ],
)
def test_mistakes_get_one_message(options, message, capsys):
    assert main([*CURVE, *options]) == 1
    assert message in capsys.readouterr().err


def test_flags_that_cannot_apply_do_not_exist(capsys):
    assert main([*CURVE, "--effect", "1", "--tfce"]) == 2
    assert "No such option" in capsys.readouterr().err


def test_figures_show_the_results_numbers():
    result = power.simulate(experiment(), n_simulations=200, rng=0)
    figure, axes = plt.subplots(1, 4)
    assert result.plot(ax=axes) is figure
    lines = {line.get_label(): line for panel in axes for line in panel.lines}
    np.testing.assert_array_equal(lines["point"].get_ydata(), result.point_power)
    u, p = lines["null"].get_data()
    np.testing.assert_array_equal(p, result.null_sf(u))
    sample = experiment().samples[0]
    drawn = [line.get_ydata() for line in sample.plot(3, rng=0).axes[0].lines]
    np.testing.assert_array_equal(drawn, sample.draw(3, rng=0))


@pytest.mark.parametrize("width", [85, 180])
def test_figures_are_legible_in_print(width):
    settings = {"within": LINE.positions > 40, "n_simulations": 200, "rng": 0}
    curve = power.power_curve(experiment(), [5, 10, 40], **settings)
    for subject in (power.simulate(experiment(), **settings), curve, experiment().samples[0]):
        assert faults(subject.plot(width=width, dpi=100)) == []


@pytest.fixture(scope="module")
def pilots(tmp_path_factory):
    """20 people in two shoes, with effects of age, shoe and arm everywhere."""
    table = pd.DataFrame({"id": np.repeat(range(20), 2), "shoe": ["new", "old"] * 20})
    table["age"], table["arm"] = 20 + 2 * table["id"], np.array(["x", "y", "z"])[table["id"] % 3]
    fields = ss.random_fields(ss.Interval(15), 60, 6, 0)
    effects = 0.2 * table["age"] + 0.4 * (table["shoe"] == "old") + 2 * (table["arm"] == "z")
    data = 0.3 * fields[20:] + 2 * fields[table["id"]] + effects.to_numpy()[:, None]
    path = tmp_path_factory.mktemp("pilot") / "pilot.csv"
    table.join(pd.DataFrame(data).add_prefix("t")).to_csv(path, index=False)
    return ["power", "--curves", str(path), "--seed", "0", "--jobs", "1"], table, data


def power_of(command, capsys):
    assert main(command) == 0, capsys.readouterr().err
    return float(re.search(r"omnibus power\) is ([\d.]+)\.", capsys.readouterr().out)[1])


def test_a_pilots_slope_has_the_power_of_a_regression(pilots, capsys):
    command, table, data = pilots
    plan = ["--select", "shoe=new", "--model", "age", "--contrast", "age", "--effect", "0.4"]
    found = power_of([*command, *plan, "--n", "20", "--within", "7:7"], capsys)
    fit = stats.linregress(table["age"][::2], data[::2, 7])
    shift, u = 0.4 * fit.slope / fit.stderr, stats.t.isf(0.025, 18)
    assert found == pytest.approx(stats.nct.sf(u, 18, shift), abs=0.03)


def test_a_paired_pilot_has_the_power_of_its_differences(pilots, capsys):
    command, _, data = pilots
    plan = ["--model", "shoe", "--subject", "id", "--contrast", "shoe", "--simulations", "600"]
    found = power_of([*command, *plan, "--n", "10", "--within", "7:7"], capsys)
    differences = data[1::2, 7] - data[::2, 7]
    exact = power.single_point(n=10, effect=differences.mean() / differences.std(ddof=1))
    assert found == pytest.approx(exact, abs=0.1)


def test_a_pilots_f_test_is_planned_whole(pilots, capsys):
    command, table, data = pilots
    plan = ["--select", "shoe=new", "--model", "arm + age", "--contrast", "arm"]
    found = power_of([*command, *plan, "--n", "20", "--within", "7:7"], capsys)
    f = ss.fit_glm(data[::2], ss.Interval(15), "arm + age", table[::2]).contrast("arm").stat[7]
    assert found == pytest.approx(stats.ncf.sf(stats.f.isf(0.05, 2, 16), 2, 16, 2 * f), abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model age --contrast age --groups 2", "leave out --groups"),
        ("--model arm --contrast arm --effect 1 --region 2:5", "F test"),
        ("--model shoe --contrast shoe --visits 0,1", "no slope"),
        ("--model 1 --effect 1 --icc 0.5", "--icc describes simulated subjects"),
        ("--model 1 --effect 1 --visits 3", "two or more times"),
        ("--model 1 --effect 1 --sigma 2", "--sigma is for a study without pilot data"),
        ("--model 1 --effect 1 --method caret --shuffle flip", "applies only"),
    ],
)
def test_a_flag_that_does_not_fit_the_plan_is_refused(pilots, options, message, capsys):
    assert main([*pilots[0], *options.split()]) == 1
    assert message in capsys.readouterr().err


def test_a_longitudinal_plan_is_pythons_and_repeats_from_its_toml(tmp_path, capsys):
    plan = "--effect 2 --visits 0,1,3 --icc 0.7 --dropout 0.2 --n 30 --alpha 0.25 --simulations 20"
    folders = ["--out", str(tmp_path / "a"), "--checkpoint", str(tmp_path / "blocks")]
    assert main([*CURVE, *plan.split(), "--seed", "4", *folders]) == 0
    printed = capsys.readouterr().out
    table = {"id": np.repeat(range(4), 3), "group": np.repeat(["A", "B"], 6), "time": [0, 1, 3] * 4}
    pattern = power.glm(
        Sample(noise.gaussian(LINE, fwhm=20, sigma=5), signal=2),
        "group * time",
        table,
        contrast="A:time - B:time",
        subject="id",
        visits=ss.simulate.Visits(icc=0.7, dropout=0.2),
    )
    assert printed == f"{power.power_curve(pattern, [30], alpha=0.25, n_simulations=20, rng=4)}\n"
    assert main(["run", str(tmp_path / "a" / "analysis.toml"), "--out", str(tmp_path / "b")]) == 0
    assert capsys.readouterr().out == printed
    assert main([*CURVE, *plan.replace("0.7", "0.6").split(), "--seed", "4", *folders]) == 1
    assert "another run" in capsys.readouterr().err
