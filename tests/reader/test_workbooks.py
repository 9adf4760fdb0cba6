import datetime
import re
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from specres import SpecresError, SpecresWarning
from specres._reader import limits, read_trial

ROWS = [["trt", "block", "y"], ["Ação", 1, 1.234], ["NA", 1, 2.345], ["Ação", 2, 3], ["NA", 2, 4]]
COLUMNS = {"trt": ["Ação", "NA"] * 2, "block": [1, 1, 2, 2], "y": [1.234, 2.345, 3, 4]}


def edit_sheet(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = "xl/worksheets/sheet1.xml"
    parts[name], edits = re.subn(pattern, replacement, parts[name])
    assert edits == 1
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_title_offset_and_footnote(workbook):
    rows = [["Maize"], [], *([None, *row] for row in ROWS), [], ["Sown late"]]
    assert read_trial(workbook(rows, merge=["A1:D1", "A9:D9"])).to_dict("list") == COLUMNS


def test_wrong_recorded_size_loses_no_rows(workbook):
    path = edit_sheet(workbook(ROWS), rb'ref="A1:C5"', b'ref="A1:B2"')
    assert read_trial(path).to_dict("list") == COLUMNS


def test_numbers_stored_as_text(workbook):
    data = read_trial(workbook([["t", "y"], ["A", 1.234], ["B", " 2,5"], ["C", "-"], ["D"]]))
    assert_array_equal(data["y"], [1.234, 2.5, np.nan, np.nan])


def test_sheets(workbook):
    path = workbook([["t", "y"], ["A", 1]], sheets={"2021": ROWS, "Empty": []})
    with pytest.raises(SpecresError, match="Several sheets hold data: 'Sheet', '2021'. .*sheet="):
        read_trial(path)
    for sheet in ("2021", 1):
        assert read_trial(path, sheet=sheet).to_dict("list") == COLUMNS
    for sheet in ("2022", 3, -1, True):
        with pytest.raises(SpecresError, match="Its sheets are 'Sheet', '2021', 'Empty'"):
            read_trial(path, sheet=sheet)


def test_only_visible_sheet_with_data_is_taken(workbook):
    path = workbook([], sheets={"Lists": [["a"]], "Data": ROWS}, hidden=["Lists"])
    assert read_trial(path).to_dict("list") == COLUMNS


def test_merged_labels_are_repeated(workbook):
    path = workbook(ROWS, merge=["B2:B3", "B4:B5"])
    assert read_trial(path, labels="block").to_dict("list") == COLUMNS
    with pytest.warns(SpecresWarning, match="B2:B3|B4:B5"):
        read_trial(path)


@pytest.mark.parametrize("cells", ["C2:C3", "B3:C3", "B1:C1"])
def test_other_merges_are_refused(workbook, cells):
    with pytest.raises(SpecresError, match=f"merged cells {cells}"):
        read_trial(workbook(ROWS, merge=[cells]), numeric="y")


@pytest.mark.parametrize(
    "value, message",
    [
        ("#DIV/0!", "spreadsheet error"),
        ("=C2*2", "formula without a saved result"),
        (datetime.date(2024, 5, 3), "'2024-05-03'"),
        (True, "'TRUE'"),
    ],
)
def test_cells_that_are_not_numbers(workbook, value, message):
    with pytest.raises(SpecresError, match=message) as caught:
        read_trial(workbook([*ROWS, ["NA", 3, value]]), numeric="y")
    assert "row 6" in str(caught.value)


@pytest.mark.parametrize(
    "saved, value", [(b"><f>1</f><v>7.5</v>", 7.5), (b' t="str"><f>1</f><v></v>', np.nan)]
)
def test_saved_formula_results(workbook, saved, value):
    path = workbook([*ROWS, ["NA", 3, "=1"]])
    edit_sheet(path, rb'(<c r="C6").*?</c>', rb"\1" + saved + b"</c>")
    assert_array_equal(read_trial(path, numeric="y")["y"], [*COLUMNS["y"], value])


def test_placeholder_zero_is_not_a_result(workbook):
    path = workbook([*ROWS, ["NA", 3, "=1"]])
    edit_sheet(path, rb'(<c r="C6").*?</c>', rb"\1><f>1</f><v>0</v></c>")
    with pytest.raises(SpecresError, match="without a saved result"):
        read_trial(path, numeric="y")


def test_dates_are_labels(workbook):
    rows = [["sown", "y"], [datetime.datetime(2024, 3, 1), 1], [datetime.date(2024, 4, 1), 2]]
    assert list(read_trial(workbook(rows))["sown"]) == ["2024-03-01", "2024-04-01"]
    with pytest.warns(SpecresWarning, match="a date among other labels"):
        read_trial(workbook([*rows, ["13-40", 4]]))


def test_labels_that_only_their_format_tells_apart(workbook):
    path = workbook([["line", "y"], [1.1, 5], [1.1, 7]], formats={"A3": "0.00"})
    with pytest.warns(SpecresWarning, match="kept apart"):
        assert list(read_trial(path, labels="line")["line"]) == ["1.1", "1.10"]


def test_computed_dose_is_one_level(workbook):
    path = workbook([["dose", "y"], [0.3, 5], [0.7, 7]])
    edit_sheet(path, rb">0\.7<", b">0.30000000000000004<")
    assert list(read_trial(path, labels="dose")["dose"]) == [0.3, 0.3]


def test_melt_below_a_merged_heading(workbook):
    rows = [["Variety", "Blocks"], [None, 1, 2], ["A", 4, 9], ["B", 7, 3]]
    data = read_trial(workbook(rows, merge=["A1:A2", "B1:C1"]), melt=True)
    assert data.to_dict("list") == {"Variety": list("AABB"), "block": [1, 2] * 2, "y": [4, 9, 7, 3]}


def test_opendocument_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "trial.ods", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(SpecresError, match=r"\.ods.*Save it as xlsx"):
        read_trial(tmp_path / "trial.ods")


@pytest.mark.parametrize("limit", ["UNZIPPED_BYTES", "SHEET_CELLS"])
def test_limits(workbook, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(SpecresError, match="over the limit of 10"):
        read_trial(workbook(ROWS))
