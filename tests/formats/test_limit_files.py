import pytest

from controller.cispr.limits import Geometry
from controller.cispr.units import Unit
from controller.errors import InputError
from controller.formats.limit_files import load_limits, read_limit_file

TEXT = """
title = "Own"
source = "By hand"
edge = "lower"
segments = [
  { start = "1 MHz", stop = "100 MHz", level_db = [60, 40] },
  { start = "100 MHz", stop = "1 GHz", level_db = 50 },
]
[defaults]
detector = "qp"
unit = "dBuV"
ambient_below_limit_db = 4
"""


def read(tmp_path, old="", new=""):
    path = tmp_path / "own.toml"
    path.write_text(TEXT.replace(old, new))
    return read_limit_file(path)


@pytest.mark.parametrize(("edge", "shared_db"), [("lower", 40), ("following", 50)])
def test_slopes_and_edge_rules(tmp_path, edge, shared_db):
    limits = read(tmp_path, "lower", edge)
    assert limits.values_at(10e6)[0][0] == pytest.approx(50)
    assert limits.values_at(100e6)[0][0] == pytest.approx(shared_db)
    assert "own were not checked" in limits.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("level_db = 50", "levl_db = 50", r"segments\[2\].levl_db: .*'level_db'"),
        ("level_db = 50", "level_db = nan", r"segments\[2\].level_db: nan won't do"),
        ("[60, 40]", "[60]", r"segments\[1\].level_db: \[60\] won't do"),
        ('"1 MHz"', "1", "is not a frequency"),
        ('"1 GHz"', '"50 MHz"', "stop must be above start"),
        ('start = "100 MHz"', 'start = "90 MHz"', "overlap from 90 MHz to 100 MHz"),
        ('"dBuV"', '"dBuV/m"', "needs its distance"),
        ('"qp"', '"sample"', "detector: 'sample' won't do"),
    ],
)
def test_refusals_take_one_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(tmp_path, old, new)
    assert "\n" not in str(refusal.value)


def test_ambient_constants():
    for limit_id, db in {"ks-x-3141-a": 4, "ks-x-3141-b": 4, "cispr22-a-mains": 4.8}.items():
        assert {s.ambient_below_limit_db for s in load_limits(limit_id).segments} == {db}


def test_an_id_is_not_a_path():
    with pytest.raises(InputError, match="no limit set"):
        load_limits("../limits/ks-x-3141-b")


@pytest.mark.parametrize(("old", "new"), [('"qp"', '"QP"'), ("dBuV", "dB(µV)"), ("dBuV", "dBμV")])
def test_units_and_detectors_as_standards_print_them(tmp_path, old, new):
    assert read(tmp_path, old, new) == read(tmp_path)


def test_a_folder_adds_sets_and_leads_nowhere_else(tmp_path):
    folder = tmp_path / "limits"
    folder.mkdir()
    for path in (folder / "house.toml", folder / "cispr11-b.toml", tmp_path / "outside.toml"):
        path.write_text(TEXT)
    assert load_limits("house", folder).title == "Own"
    assert load_limits("cispr11-a", folder).id == "cispr11-a"
    with pytest.raises(InputError, match="name of a built-in"):
        load_limits("cispr11-b", folder)
    for path in ("../outside", "house.toml", "*", str(tmp_path / "outside.toml")):
        with pytest.raises(InputError, match="no limit set"):
            load_limits(path, folder)


def erp_limits(tmp_path, keys="", segment=""):
    path = tmp_path / "power.toml"
    text = TEXT.replace('"dBuV"', '"dBpW"').replace('"1 MHz"', '"30 MHz"')
    path.write_text(keys + text.replace("segments = [", f"segments = [{segment}"))
    return read_limit_file(path)


@pytest.mark.parametrize(("distance_m", "field_db"), [(3.0, 57.4), (10.0, 46.94), (1.0, 66.94)])
def test_erp_is_a_free_space_field_for_an_antenna(tmp_path, distance_m, field_db):
    (line,) = erp_limits(tmp_path).for_unit(Unit.DBUV_M).lines(2e8, 3e8, Geometry(distance_m))
    limit_db, span = line.at(2.5e8)
    assert (limit_db, span.segment.erp) == (pytest.approx(field_db, abs=0.01), True)


def test_a_level_in_dbpw_is_still_held_to_the_power(tmp_path):
    (line,) = erp_limits(tmp_path).for_unit(Unit.DBPW).lines(2e8, 3e8, Geometry())
    assert (line.at(2.5e8)[0], line.unit) == (50, Unit.DBPW)


def test_every_result_is_told_that_the_power_is_taken_as_erp(tmp_path):
    assert any("taken as ERP" in note for note in erp_limits(tmp_path).notes)


def test_power_that_is_no_erp_gives_no_field(tmp_path):
    assert {each.unit for each in erp_limits(tmp_path, "erp = false").segments} == {Unit.DBPW}


def test_a_sets_own_field_limit_is_not_replaced_by_its_power(tmp_path):
    own = '{ start = "30 MHz", stop = "1 GHz", level_db = 70, unit = "dBuV/m", distance = "3 m" },'
    fields = erp_limits(tmp_path, segment=own).for_unit(Unit.DBUV_M).segments
    assert [(each.start_db, each.erp) for each in fields] == [(70, False)]
