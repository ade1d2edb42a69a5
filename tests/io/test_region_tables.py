"""Tables of regions, as ENIGMA's scripts, FreeSurfer and Workbench write them."""

import numpy as np
import pandas as pd
import pytest
from nibabel import cifti2

import surfstat as ss

PARCELS = ["bankssts", "cuneus", "insula"]
IDS = ["007", "012", "100", "101"]
VALUES = np.random.default_rng(0).uniform(2, 3, (4, 6)).round(3)
ENIGMA = [f"{side}_{name}_thickavg" for side in "LR" for name in PARCELS]
WHOLE = ["LThickness", "RThickness", "LSurfArea", "RSurfArea", "ICV"]


def enigma():
    table = pd.DataFrame(VALUES, columns=ENIGMA).assign(**dict.fromkeys(WHOLE, VALUES[:, 0] + 1))
    table.insert(0, "SubjID", IDS)
    return table


def aparc(side, values):
    names = [f"{side}_{name}_thickness" for name in (*PARCELS, "MeanThickness")]
    table = pd.DataFrame(np.c_[values, values.mean(axis=1)], columns=names)
    table.insert(0, f"{side}.aparc.thickness", IDS)
    return table.assign(BrainSegVolNotVent=[1e6, 2e6, 3e6, 4e6], eTIV=[5.0, 6, 7, 8])


def test_enigma_table_keeps_whole_brain_columns_and_covariates_apart(tmp_path):
    table = enigma().assign(Dx=[0, 1, 0, 1], PANSS=[3, 9, 4, 7])
    table.loc[1, ENIGMA[2]] = np.nan
    table.to_csv(tmp_path / "t.csv", index=False, na_rep="NA")
    found = ss.read_regions(tmp_path / "t.csv")
    assert found.domain.names == tuple(ENIGMA)
    np.testing.assert_array_equal(found.data, table[ENIGMA])
    assert found.table["SubjID"].tolist() == IDS
    assert list(found.table) == ["SubjID", *WHOLE, "Dx", "PANSS"]
    assert all(name in " ".join(found.notes) for name in (*WHOLE, "Dx", "PANSS"))


@pytest.mark.filterwarnings("ignore:.*looks like a code")
def test_hemispheres_are_joined_on_their_ids(tmp_path):
    aparc("lh", VALUES[:, :3]).to_csv(tmp_path / "lh.txt", sep="\t", index=False)
    right = aparc("rh", VALUES[:, 3:])
    right[::-1].to_csv(tmp_path / "rh.txt", sep="\t", index=False)
    found = ss.read_regions(tmp_path / "?h.txt")
    np.testing.assert_array_equal(found.data, VALUES)
    assert found.table["fsid"].tolist() == IDS
    assert {"eTIV", "lh_MeanThickness_thickness", "BrainSegVolNotVent"} < set(found.table)
    with pytest.raises(ss.InputError, match="has a row for 007"):
        ss.read_regions(tmp_path / "lh.txt", right[1:])
    with pytest.raises(ss.InputError, match="disagree in the column eTIV"):
        ss.read_regions(tmp_path / "lh.txt", right.assign(eTIV=1.0))


def test_sites_are_stacked_whatever_the_order_of_their_columns(tmp_path):
    enigma()[:2].to_csv(tmp_path / "north.csv", index=False)
    enigma().iloc[2:, ::-1].to_csv(tmp_path / "south.csv", index=False)
    found = ss.read_regions(tmp_path / "north.csv", tmp_path / "south.csv")
    np.testing.assert_array_equal(found.data, VALUES)
    assert found.table["file"].tolist() == ["north", "north", "south", "south"]
    with pytest.raises(ss.InputError, match="given twice"):
        ss.read_regions(tmp_path / "north.csv", tmp_path / "n*.csv")


@pytest.mark.parametrize("transposed", [False, True])
def test_subcortical_volumes(tmp_path, transposed):
    names = ["Left-Lateral-Ventricle", "Left-Thalamus", "Brain-Stem", "CC_Posterior"]
    totals = ["lhCortexVol", "EstimatedTotalIntraCranialVol"]
    table = pd.DataFrame(VALUES, [f"sub-{x}" for x in IDS], names + totals)
    table = table.T if transposed else table.rename(index="/data/{}/".format)
    table.rename_axis("Measure:volume").to_csv(tmp_path / "aseg.txt", sep="\t")
    found = ss.read_regions(tmp_path / "aseg.txt")
    assert found.domain.names == tuple(names)
    np.testing.assert_array_equal(found.data, VALUES[:, :4])
    assert found.table["fsid"].tolist() == [f"sub-{x}" for x in IDS]


def test_any_named_numbers_and_a_choice_of_them():
    table = pd.DataFrame({"id": [1, 2, 3], "group": list("ABA"), "age": [31, 45, 28]})
    table = table.assign(peak_knee=[60.0, 61, 59], peak_hip=[30, 33, 31], speed=[1.1, 1.3, 1.2])
    assert ss.read_regions(table).domain.names == ("peak_knee", "peak_hip", "speed")
    assert ss.read_regions(table, covariates=["speed"]).domain.names == ("peak_knee", "peak_hip")
    assert ss.read_regions(table, columns="peak_*").domain.names == ("peak_knee", "peak_hip")
    assert ss.read_regions(table, columns=["age"]).data.tolist() == [[31], [45], [28]]
    with pytest.raises(ss.InputError, match="No region is among"):
        ss.read_regions(table[["id", "group", "age"]])


@pytest.mark.filterwarnings("ignore:.*failed:surfstat.SurfstatWarning")
def test_a_word_in_a_region_is_refused_and_not_dropped(tmp_path):
    table = enigma().astype(str)
    table.loc[2, ENIGMA[1]] = "failed"
    table.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(ss.InputError, match="L_cuneus_thickavg holds 'failed' in row 3"):
        ss.read_regions(tmp_path / "t.csv")


def test_pscalar_files_of_many_maps_or_of_one_each(tmp_path):
    models = [cifti2.BrainModelAxis.from_surface([i], 6, "cortex_left") for i in range(6)]
    parcels = cifti2.ParcelsAxis.from_brain_models(list(zip(ENIGMA, models, strict=True)))

    def write(name, values, maps, axis=parcels):
        cifti2.Cifti2Image(values, (cifti2.ScalarAxis(maps), axis)).to_filename(tmp_path / name)

    write("all.pscalar.nii", VALUES, IDS)
    for name, row in zip(IDS, VALUES, strict=True):
        write(f"sub-{name}.pscalar.nii", row[None], ["thickness"])
    for source, column in ("all.pscalar.nii", "map"), ("sub-*.pscalar.nii", "subject"):
        found = ss.read_regions(tmp_path / source)
        np.testing.assert_allclose(found.data, VALUES)
        assert (found.domain.names, found.table[column].tolist()) == (tuple(ENIGMA), IDS)
    write("dense.dscalar.nii", VALUES, IDS, sum(models[1:], models[0]))
    with pytest.raises(ss.InputError, match="vertices, not parcels"):
        ss.read_regions(tmp_path / "dense.dscalar.nii")
    (tmp_path / "cut.pscalar.nii").write_bytes((tmp_path / "all.pscalar.nii").read_bytes()[:700])
    with pytest.raises(ss.InputError, match="not a whole CIFTI-2 pscalar"):
        ss.read_regions(tmp_path / "cut.pscalar.nii")


def test_a_wide_table_reads_as_a_small_one_does(tmp_path, monkeypatch):
    frame = pd.DataFrame(np.random.default_rng(0).random((600, 300)).round(2)).add_prefix("L_p")
    frame.iloc[400, 7] = np.nan
    frame.assign(SubjID=[f"{i:04}" for i in range(600)]).to_csv(tmp_path / "wide.csv", index=False)
    monkeypatch.setattr("surfstat.io.tables.read.split", None)  # the slow reader
    found = ss.read_regions(tmp_path / "wide.csv")
    np.testing.assert_allclose(found.data, frame)
    assert found.table["SubjID"][7] == "0007"
