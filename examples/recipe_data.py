"""Write the simulated studies that the manual's recipes analyse, each as its programs would.

    python examples/recipe_data.py freesurfer

Without names, all are written. Each study gets a folder of its name, which must not exist yet.
"""

import argparse
from importlib.util import find_spec
from pathlib import Path

import nibabel.freesurfer as fs
import numpy as np
import pandas as pd
from scipy.io import savemat
from scipy.spatial.transform import Rotation

import surfstat as ss
from surfstat.simulate import meshes


def bump(distance, fwhm):
    return 0.5 ** (2 * distance / fwhm) ** 2


def patch(brain, near, fwhm):
    centre = np.linalg.norm(brain.inflated.vertices - near, axis=1).argmin()
    return bump(brain.surface.distances(int(centre)), fwhm)


def people(n, groups, rng):
    names = [f"sub-{number:02d}" for number in range(1, n + 1)]
    ages = rng.integers(20, 70, n)
    return pd.DataFrame({"participant_id": names, "group": np.resize(groups, n), "age": ages})


def hemispheres(surface):
    """Each side's name, vertex numbers and mesh."""
    for side, part in zip(("lh", "rh"), surface.parts, strict=True):
        span, first = slice(part.start, part.stop), surface.faces[:, 0]
        faces = surface.faces[(first >= part.start) & (first < part.stop)] - part.start
        yield side, span, ss.Surface(surface.vertices[span], faces, hemisphere=part.hemisphere)


def freesurfer(folder, rng):
    """Three groups; the left temporal cortex is thinner in `severe`, and less so in `mild`."""
    brain, table = meshes.cortex(4), people(30, ["control", "mild", "severe"], rng)
    loss = table["group"].map({"control": 0, "mild": 0.15, "severe": 0.5})
    maps = 2.5 + 0.15 * ss.random_fields(brain.surface, 30, 14, rng)
    maps -= np.outer(loss, patch(brain, (-70, -25, 0), 45)) + 0.004 * table[["age"]].to_numpy()
    table.to_csv(folder / "participants.csv", index=False)
    ball = meshes.sphere(4)
    areas = brain.surface.vertex_sizes * np.exp(0.1 * ss.random_fields(brain.surface, 30, 14, 1))
    own = zip(table["participant_id"], maps, areas, strict=True)
    for name, thickness, area in [("fsaverage", None, None), *own]:
        surf, label = (folder / "subjects" / name / part for part in ("surf", "label"))
        surf.mkdir(parents=True)
        label.mkdir()
        turn = Rotation.from_rotvec(rng.normal(0, 0.01, 3))
        for side, span, mesh in hemispheres(brain.surface):
            fs.write_geometry(surf / f"{side}.white", mesh.vertices, mesh.faces)
            points = turn.apply(np.array(ball.vertices))
            fs.write_geometry(surf / f"{side}.sphere.reg", points, mesh.faces)
            rows = [f"{vertex} 0 0 0 0" for vertex in np.flatnonzero(brain.mask[span])]
            text = "\n".join(["#!ascii label", str(len(rows)), *rows, ""])
            (label / f"{side}.cortex.label").write_text(text)
            if thickness is not None:
                fs.write_morph_data(surf / f"{side}.thickness", (thickness * brain.mask)[span])
                fs.write_morph_data(surf / f"{side}.area", area[span])
                continue
            fs.write_geometry(surf / f"{side}.inflated", brain.inflated.vertices[span], mesh.faces)
            fs.write_morph_data(surf / f"{side}.sulc", brain.sulcal_depth[span])
    ss.write_labels(folder / "subjects/fsaverage/label/aparc.annot", brain.atlas, brain.surface)


def cifti(folder, rng):
    """One contrast map a person, with an activation on each side."""
    brain, table = meshes.cortex(4), people(24, ["control"], rng)
    cortex = brain.surface.subset(brain.mask)
    active = 1.6 * patch(brain, (-55, 0, 45), 35) + 1.3 * patch(brain, (45, -80, 5), 40)
    for name, noise in zip(
        table["participant_id"], ss.random_fields(cortex, 24, 14, rng), strict=True
    ):
        ss.write_maps(folder / f"{name}_effect.dscalar.nii", active + noise, cortex)
    for kind, surface in [("midthickness", brain.surface), ("inflated", brain.inflated)]:
        for side, _, mesh in hemispheres(surface):
            ss.write_surface(folder / f"{side[0].upper()}.{kind}.surf.gii", mesh)
    table.drop(columns="group").to_csv(folder / "participants.tsv", sep="\t", index=False)


def gait(folder, rng):
    """Four strides a person; patients flex the knee less in swing. The C3D files need ezc3d."""
    table, cycle, frames = people(24, ["control", "patient"], rng), ss.Interval(101), np.arange(101)
    own = 4 + 15 * bump(frames - 15, 20) + 56 * bump(frames - 73, 26)
    own = own + 3 * ss.random_fields(cycle, 24, 22, rng)
    own -= np.outer(table["group"] == "patient", 7 * bump(frames - 72, 18))
    strides = (own[:, None] + ss.random_fields(cycle, 96, 22, rng).reshape(24, 4, 101)).round(2)
    for name, knee in zip(table["participant_id"], strides, strict=True):
        files = [f"walk{trial}.c3d" for trial in range(1, 5) for _ in "XYZ"]
        head = [files, ["RKneeAngle"] * 12, ["LINK_MODEL_BASED"] * 12, ["ORIGINAL"] * 12]
        others = 2 * ss.random_fields(cycle, 8, 30, rng).reshape(4, 2, 101).round(2)
        values = np.concatenate([knee[:, None], others], axis=1).reshape(12, 101).T
        rows = [*(["", *row] for row in head), ["ITEM", *"XYZ" * 4]]
        rows += [[frame, *row] for frame, row in enumerate(values.tolist(), 1)]
        (folder / f"{name}.txt").write_text("".join("\t".join(map(str, r)) + "\n" for r in rows))
    table.to_csv(folder / "participants.csv", index=False)
    savemat(folder / "knee.mat", {"Y": strides.mean(axis=1), "group": table["group"].to_numpy()})
    for row, knee in zip(table.itertuples(), strides, strict=True) if find_spec("ezc3d") else ():
        for number, two in enumerate(knee.reshape(2, 2, 101), 1):
            path = folder / row.group / row.participant_id / f"walk{number}.c3d"
            write_trial(path, two, rng, gap=(row.Index, number) == (3, 2))


def write_trial(path, strides, rng, gap):
    """The strides one after another at 100 Hz, with their events, as Vicon Nexus has them."""
    import ezc3d

    strikes = np.cumsum([0.2, *rng.normal(1.1, 0.04, len(strides))]).round(2)
    times = np.arange(0, strikes[-1] + 0.2, 0.01)
    phase = np.interp(times, strikes, 100 * np.arange(len(strikes)))
    points = np.ones((4, 1, len(times)))
    points[0, 0] = np.interp(phase, range(strides[:, 1:].size), strides[:, :-1].ravel())
    points[1:3, 0] = 2 * ss.random_fields(ss.Interval(len(times)), 2, 30, rng)
    points[:3, 0, 50 : 50 + 8 * gap] = np.nan
    trial = ezc3d.c3d()
    for name, value in {"RATE": 100, "LABELS": "LKneeAngles"}.items():
        trial["parameters"]["POINT"][name]["value"] = [value]
    trial.add_parameter("POINT", "ANGLES", ["LKneeAngles"])
    trial["data"]["points"] = points
    offs = strikes[:-1] + 0.6 * np.diff(strikes)
    for label, each in {"Foot Strike": strikes, "Foot Off": offs}.items():
        for time in each:
            trial.add_event([0, time], "Left", label)
    path.parent.mkdir(parents=True, exist_ok=True)
    trial.write(str(path))


def tracts(folder, rng):
    """AFQ's two tables. Patients are fewer and more variable, with a dip in FA in one tract."""
    table, nodes, parts = people(60, ["control"] * 2 + ["patient"], rng), np.arange(100), []
    table = table.rename(columns={"participant_id": "subjectID"})
    patient = (table[["group"]] == "patient").to_numpy()
    for tract, loss in [("Left Corticospinal", 0.07), ("Right Corticospinal", 0)]:
        fa = 0.5 + 0.15 * bump(nodes - 35, 40) - loss * patient * bump(nodes - 60, 22)
        fa = fa + np.where(patient, 0.05, 0.03) * ss.random_fields(ss.Interval(100), 60, 12, rng)
        ids = {"subjectID": table["subjectID"].repeat(100), "tractID": tract}
        parts.append(pd.DataFrame({**ids, "nodeID": np.tile(nodes, 60), "fa": fa.ravel().round(4)}))
    pd.concat(parts).to_csv(folder / "nodes.csv", index=False)
    table.to_csv(folder / "subjects.csv", index=False)


def longitudinal(folder, rng):
    """Up to four uneven visits; one patch thins faster in patients."""
    brain, table = meshes.cortex(4), people(40, ["control", "patient"], rng)
    cortex = brain.surface.subset(brain.mask)
    who, visit = np.divmod(np.arange(160), 4)
    years = ((visit + rng.uniform(-0.2, 0.2, 160)) * (visit > 0)).round(2)
    start, slope, error = (ss.random_fields(cortex, n, 18, rng) for n in (40, 40, 160))
    table = table.iloc[who].assign(session=visit + 1, years=years)
    faster = np.outer(table["group"] == "patient", 0.05 * patch(brain, (-70, -25, 0), 45))
    maps = 2.5 + 0.15 * start[who] + 0.03 * error
    maps += years[:, None] * (0.015 * slope[who] - 0.01 - faster)
    seen = (visit == 0) | (rng.random(160) > 0.25)
    ss.write_maps(folder / "thickness.mgz", np.nan_to_num(maps[seen]), cortex)
    ss.write_maps(folder / "cortex.mgz", brain.mask, cortex)
    for side, _, mesh in hemispheres(brain.surface):
        fs.write_geometry(folder / f"{side}.white", mesh.vertices, mesh.faces)
    table[seen].to_csv(folder / "visits.csv", index=False)


def families(folder, rng):
    """Up to three scans of up to three siblings; with risk, one patch dips in adolescence."""
    brain, family = meshes.cortex(3), np.repeat(range(96), rng.choice([1, 1, 2, 3], 96))
    cortex = brain.surface.subset(brain.mask)
    table = people(len(family), ["control"], rng).assign(family=family, site=family % 8)
    table["group"] = np.where(family // 8 % 2, "risk", "control")
    table["sex"] = rng.choice(["F", "M"], len(table))
    table["age"] = rng.uniform(8, 16, len(table)).round(1)
    who = np.repeat(table.index, rng.integers(1, 4, len(table)))
    table = table.loc[who].reset_index(drop=True)
    table["age"] = (table["age"] + 2 * table.groupby(who).cumcount()).round(1)
    age, dip = table["age"].to_numpy(), 0.15 * patch(brain, (-70, -25, 0), 60)
    maps = 2.5 + 0.5 * np.exp((8 - age[:, None]) / 6)
    maps = maps - np.outer((table["group"] == "risk") * bump(age - 14, 6), dip)
    for sd, level in [
        (0.05, table["site"]),
        (0.1, table["family"]),
        (0.08, who),
        (0.05, table.index),
    ]:
        maps += sd * ss.random_fields(cortex, level.max() + 1, 35, rng)[level]
    ss.write_maps(folder / "thickness.mgz", np.nan_to_num(maps), cortex)
    ss.write_maps(folder / "cortex.mgz", brain.mask, cortex)
    for side, _, mesh in hemispheres(brain.surface):
        fs.write_geometry(folder / f"{side}.white", mesh.vertices, mesh.faces)
    table.to_csv(folder / "scans.csv", index=False)


def enigma(folder, rng):
    """ENIGMA's table of thickness. Three regions are thinner in patients."""
    brain, table = meshes.cortex(4), people(120, ["control", "patient"], rng)
    table = table.set_axis(["SubjID", "Dx", "Age"], axis=1)
    lobes = dict.fromkeys(brain.atlas.names)
    names = [f"{side}_{lobe}_thickavg" for side in "LR" for lobe in lobes]
    values = rng.normal(2.7, 0.1, (120, len(names))) - 0.004 * table[["Age"]].to_numpy()
    values = pd.DataFrame(values + rng.normal(0, 0.05, (120, 1)), columns=names)
    for name, loss in {"L_temporal": 0.16, "R_temporal": 0.11, "L_frontal": 0.1}.items():
        values[f"{name}_thickavg"] -= loss * (table["Dx"] == "patient")
    whole = {f"{side}Thickness": values.filter(regex=f"^{side}").mean(axis=1) for side in "LR"}
    values = values.assign(**whole, ICV=rng.normal(1.5e6, 1.4e5, 120)).round(3)
    values.set_index(table["SubjID"]).to_csv(folder / "CorticalMeasuresENIGMA_ThickAvg.csv")
    table.to_csv(folder / "Covariates.csv", index=False)
    for side, span, mesh in hemispheres(brain.surface):
        fs.write_geometry(folder / f"{side}.inflated", brain.inflated.vertices[span], mesh.faces)
    ss.write_labels(folder / "aparc.annot", brain.atlas, brain.surface)


def mesh(folder, rng):
    """A small open surface, as of a structure cut out of a larger one."""
    ss.write_surface(folder / "patch.surf.gii", meshes.sheet_with_hole(24, 24))


STUDIES = {
    study.__name__: study
    for study in (freesurfer, cifti, gait, tracts, longitudinal, families, enigma, mesh)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(STUDIES))
    parser.add_argument("--out", type=Path, default=Path())
    parser.add_argument("--quick", action="store_true", help="without names, only the curves")
    options = parser.parse_args()
    for name in options.names or (["gait", "tracts"] if options.quick else STUDIES):
        if name not in STUDIES or (options.out / name).exists():
            parser.error(f"name one of {', '.join(STUDIES)}, and remove its folder if it exists.")
        (options.out / name).mkdir(parents=True)
        STUDIES[name](options.out / name, np.random.default_rng(1))
