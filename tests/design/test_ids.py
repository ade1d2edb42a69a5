import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surfstat import InputError
from surfstat.design.columns import column, parse_select, rows_where
from surfstat.design.ids import check_subjects, id_columns, is_id, person_columns
from surfstat.design.joins import file_table, map_table, pair

PEOPLE = pd.DataFrame(
    {"participant_id": [f"sub-{i:02}" for i in range(1, 7)], "age": [31, 25, 47, 52, 29, 38]}
)


def ages(own, design=PEOPLE, join=None):
    own = pd.DataFrame(own)
    return pair(own, len(own), design, join).table.age.tolist()


@pytest.mark.parametrize("name", ["record_id", "subjects", "fsid-base", "Athlete", "mouseID"])
def test_one_pattern_serves_reading_and_modelling(name):
    assert is_id(name, "abc") and id_columns(pd.DataFrame({name: list("aabbcc")})) == [name]


def test_shared_things_and_groups_are_not_people():
    table = pd.DataFrame({name: list("aabbcc") for name in ("site_id", "tractID", "covid")})
    assert id_columns(table.assign(patient=[0, 1] * 3)) == []
    assert is_id("site_id") and not is_id("patient", "0101")


def test_codes_are_people_under_any_name_unless_modelled():
    table = pd.DataFrame({"dancer": [f"D{i // 2}" for i in range(12)]})
    assert person_columns(table) == ["dancer"] and person_columns(table, ["dancer"]) == []


@given(st.permutations(range(6)), st.sampled_from(["sub-{:02}", "{:02}", "{}", "SUB_{:03}"]))
def test_the_order_of_either_table_does_not_matter(order, form):
    own = {"subjectID": [form.format(i + 1) for i in order for _ in range(2)]}
    assert ages(own, PEOPLE[::-1]) == np.repeat(PEOPLE.age[list(order)], 2).tolist()


def test_the_note_names_the_columns_and_the_rows_without_data():
    (note,) = pair(pd.DataFrame({"who": ["02", "01"]}), 2, PEOPLE).notes
    assert "who = participant_id (02 is sub-02)" in note and "4 rows" in note


def test_ids_that_only_resemble_each_other_stay_apart():
    design = pd.DataFrame({"id": ["7", "007", "sub-10", "sub-100"], "age": [1, 2, 3, 4]})
    assert ages({"id": ["sub-100", "007", "7", "sub-10"]}, design) == [4, 2, 1, 3]
    with pytest.raises(InputError, match="no row for the id 07"):
        ages({"id": ["07", "sub-10"]}, design)


def test_several_columns_single_out_a_row():
    design = pd.DataFrame({"subject": list("1212"), "visit": list("aabb"), "age": [1, 2, 3, 4]})
    assert ages({"id": list("2121"), "session": list("bbaa")}, design) == [4, 3, 2, 1]
    assert ages({"subject": list("1212")}, design) == [1, 2, 3, 4]
    with pytest.raises(InputError, match="several rows for one subject"):
        ages({"subject": list("1122")}, design)


def test_files_of_several_conditions_are_pointed_to_a_pattern():
    design = pd.DataFrame({"id": ["P1", "P2"] * 2, "shoe": ["bare", "bare", "shod", "shod"]})
    with pytest.raises(InputError, match=r"'\{id\}_\{condition\}"):
        ages({"file": ["P1_b", "P1_s", "P2_b", "P2_s"]}, design)


def test_numbered_visits_under_two_names_are_joined_on_request():
    design = pd.DataFrame({"id": list("aabb"), "session": [1, 2, 1, 2], "age": [5, 6, 7, 8]})
    own = {"id": list("ba"), "visit": [2, 1]}
    with pytest.raises(InputError, match="--join id=id,visit=session"):
        ages(own, design)
    assert ages(own, design, "id=id,visit=session") == [8, 5]


def test_position_only_without_ids_or_on_request():
    assert "by position" in pair(None, 6, PEOPLE).notes[0]
    own = {"subject": [f"P{i}" for i in range(6, 0, -1)]}
    with pytest.raises(InputError, match=r"subject .* does not match .* participant_id"):
        ages(own)
    assert ages(own, join="position") == PEOPLE.age.tolist()
    assert ages(own, join="subject=participant_id") == PEOPLE.age.tolist()[::-1]


def test_numbers_under_an_unknown_name_are_not_passed_over():
    own = {"nr": [6, 5, 4, 3, 2, 1]}
    with pytest.raises(InputError, match="--join nr=participant_id"):
        ages(own)
    assert ages(own, join="nr=participant_id") == PEOPLE.age.tolist()[::-1]


def test_two_possible_joins_and_disagreeing_columns_are_refused():
    twins = PEOPLE.assign(twin_id=PEOPLE.participant_id[::-1].to_numpy())
    with pytest.raises(InputError, match="different ways"):
        ages({"subject": PEOPLE.participant_id}, twins)
    with pytest.raises(InputError, match="disagree in the column age"):
        ages(PEOPLE.assign(age=30))


@pytest.mark.parametrize(
    "form", ["a/sub-0{}/lh.thickness.mgh", "a/thick_{}_lh.mgz", "sub-0{0}_run-{0}.csv.gz"]
)
def test_files_meet_their_rows_by_name_or_folder(form):
    assert ages(file_table([form.format(i) for i in (3, 1)])) == [47, 31]


def test_file_ids_are_what_differs():
    assert file_table(["s/a/x.csv", "s/b/x.csv"]).file.tolist() == ["a", "b"]
    assert file_table(["s/a.mot", "s/a.sto"]).file.tolist() == ["a.mot", "a.sto"]
    assert file_table(["s/a.mot"]).file.tolist() == ["a"]


def test_numbers_that_restart_in_each_group():
    table = pd.DataFrame({"subject": [1, 2, 3] * 2, "group": list("aaabbb")})
    assert "'group:subject'" in check_subjects(table, table.subject, "subject")[0]
    table = table.rename(columns={"group": "club"}).assign(sex=list("FMFMFF"))
    with pytest.raises(InputError, match="'club:subject'"):
        check_subjects(table, table.subject, "subject")
    who = column(table, "club:subject", "subject")
    assert who.is_unique and check_subjects(table, who, "club:subject") == []
    assert check_subjects(table.drop(columns="sex"), table.subject, "subject") == []


def test_selection():
    table = pd.DataFrame({"dose": [1e6, np.nan, 5.0], "arm": list("aab")})
    assert rows_where(table, parse_select(["dose=1000000,5", "arm=a"])).tolist() == [1, 0, 0]
    assert rows_where(table, {"dose": 5}).tolist() == [0, 0, 1]


def test_order_within_a_person_is_not_trusted_against_a_column():
    design = pd.DataFrame({"id": list("aabb"), "session": [1, 2, 1, 2], "age": [5, 6, 7, 8]})
    assert ages({"id": list("aabb"), "visit": [1, 2, 1, 2]}, design) == [5, 6, 7, 8]
    with pytest.raises(InputError, match="--join id=id,visit=session"):
        ages({"id": list("aabb"), "visit": [2, 1, 2, 1]}, design)


@pytest.mark.parametrize("form", ["{}_thickness", "/data/{}/lh.thickness"])
def test_ids_within_the_names_of_maps_and_curves(form):
    for ids in (PEOPLE.participant_id, [str(i) for i in range(1001, 1007)]):
        design, names = PEOPLE.assign(participant_id=ids), [form.format(x) for x in ids][::-1]
        for own in (map_table(names, design), {"curve": names}):
            assert ages(own, design) == PEOPLE.age.tolist()[::-1]


def test_maps_that_are_only_counted_have_no_ids_but_one_stray_id_is_refused():
    assert map_table([f"#{i}" for i in range(1, 7)], PEOPLE) is None
    assert map_table(list("012345"), PEOPLE) is None
    with pytest.raises(InputError, match="no row for the map 99"):
        ages(map_table(["06", "05", "04", "03", "02", "99"], PEOPLE))


def test_a_comparison_says_that_it_leaves_out_empty_cells():
    table = pd.DataFrame({"site": ["A", None, "B"]})
    with pytest.warns(UserWarning, match="1 row with no site"):
        assert rows_where(table, parse_select(["site!=A"])).tolist() == [False, False, True]
