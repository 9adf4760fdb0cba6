import datetime
import warnings

import numpy as np
import pytest
from openpyxl import Workbook, load_workbook
from openpyxl.comments import Comment

import specres as sr

FACTORS = {"água": ["seco", "irrigado"], "dose N": [0, 2.5, 100]}


@pytest.fixture
def saved(tmp_path):
    plan = sr.randomize(FACTORS, "split-plot", replicates=3, response="yield", rng=2**62 + 1)
    sr.save_plan(plan, tmp_path / "plan.xlsx")
    return plan, tmp_path / "plan.xlsx"


def stored_formula(path):
    return sr.read_trial(path).attrs.get("formula")


def edit(path, change):
    book = load_workbook(path)
    change(book)
    book.save(path)


def test_a_filled_in_plan_reads_back_with_its_formula(saved):
    plan, path = saved
    edit(path, lambda book: [book["Plan"].cell(i + 2, 5, i / 4) for i in range(18)])
    data = sr.read_trial(path)
    assert data.to_dict("list") == plan.assign(**{"yield": np.arange(18) / 4}).to_dict("list")
    assert data.attrs["formula"] == plan.attrs["formula"]
    assert dict(load_workbook(path).worksheets[1].values)["Seed"] == str(2**62 + 1)


def test_numbered_entries_and_named_checks_are_read_as_labels(tmp_path):
    plan = sr.randomize(60, "augmented", replicates=3, checks=["NA", "Ouro"])
    sr.save_plan(plan.assign(y=np.sin(plan["plot"])), tmp_path / "plan.xlsx")
    with warnings.catch_warnings():
        warnings.simplefilter("error", sr.SpecresWarning)
        data = sr.read_trial(tmp_path / "plan.xlsx")
    assert list(data["treatment"]) == list(map(str, plan["treatment"]))
    assert sr.fit_trial(data.attrs["formula"], data).summary().loc["Residual", "df"] == 2


@pytest.mark.filterwarnings("ignore:The label .#N/A.")
def test_labels_stay_text(tmp_path):
    labels = ["=1+1", "007", "1.10", "3-1", "NA", "#N/A", "@a", "+N", 10**17 + 1, True]
    labels += [datetime.date(2025, 3, 1), ("a", 1), "bell\x07"]
    sr.save_plan(sr.randomize({"=x": labels}, replicates=2), tmp_path / "plan.xlsx")
    column = load_workbook(tmp_path / "plan.xlsx")["Plan"]["C"]
    assert {(cell.data_type, cell.number_format) for cell in column} == {("s", "@")}
    expected = {"=x", *map(str, labels[:-2]), "a, 1", r"bell\x07"}
    assert {cell.value for cell in column} == expected


def test_labels_that_a_file_would_merge_are_refused(tmp_path):
    with pytest.raises(sr.SpecresError, match="read back from a workbook as one"):
        sr.save_plan(sr.randomize(["a b", "a  b"], replicates=2), tmp_path / "plan.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_blank_plan_is_replaced(saved):
    _, path = saved
    edit(path, lambda book: None)
    sr.save_plan(sr.randomize([0.1 + 0.2, 1 / 3], replicates=2).assign(height=np.nan), path)
    sr.save_plan(sr.randomize(3, replicates=2), path)
    assert stored_formula(path) == "y ~ C(treatment) + C(block)"


@pytest.mark.parametrize(
    "change",
    [
        lambda book: book["Plan"].cell(19, 5, 0),
        lambda book: book["Plan"].cell(2, 5, "=2*3"),
        lambda book: book["Plan"].cell(3, 9, "lodged"),
        lambda book: book["Plan"].cell(2, 3, "sown dry by mistake"),
        lambda book: book["About"].append(["Sown", "3 May"]),
        lambda book: book.create_sheet("Heights").append([1.5]),
        lambda book: setattr(book["Plan"]["E2"], "comment", Comment("birds", "")),
    ],
)
def test_a_plan_with_anything_written_in_it_is_kept(saved, change):
    plan, path = saved
    edit(path, change)
    assert_kept(plan, path)


def assert_kept(plan, path):
    before = path.read_bytes()
    with pytest.raises(sr.SpecresError, match="may hold data"):
        sr.save_plan(plan, path)
    assert path.read_bytes() == before


def test_data_saved_from_python_and_foreign_files_are_kept(saved):
    plan, path = saved
    sr.save_plan(plan.assign(height=1.5), path)
    assert_kept(plan, path)
    Workbook().save(path)
    assert_kept(plan, path)
    path.write_text("a,b\n1,2\n")
    assert_kept(plan, path)
    assert stored_formula(path) is None


@pytest.mark.parametrize("name", ["it's", 'a "b"', "a\\b", "µ", "kg/ha (dry)", "2024", "class"])
def test_any_name_gives_a_formula_that_is_trusted(tmp_path, name):
    plan = sr.randomize({name: 2, "n": 2}, "strip-plot", replicates=2, response=f"{name}!")
    sr.save_plan(plan, tmp_path / "plan.xlsx")
    assert stored_formula(tmp_path / "plan.xlsx") == plan.attrs["formula"]


def test_a_formula_in_a_file_may_be_edited_but_holds_no_code(saved):
    _, path = saved
    edited = "np.log(y + 0.5) ~ C(a)*C(b) + stand + (1 | block/a)"
    edit(path, lambda book: book["About"].cell(1, 2, edited))
    assert stored_formula(path) == edited
    edit(path, lambda book: book["About"].cell(1, 2, "Grain yield ~ C(a)"))
    edit(path, lambda book: book["Plan"].cell(1, 5, "Grain yield"))
    assert stored_formula(path) == "Q('Grain yield') ~ C(a)"
    for code in ["y ~ print(1)", "y ~ C(a.b)", "y ~ (a)(b)", "y ~ Q('a' + b)", "y ~ C(a[0])"]:
        edit(path, lambda book, code=code: book["About"].cell(1, 2, code))
        with pytest.warns(sr.SpecresWarning, match="is not run"):
            assert stored_formula(path) is None


def test_bad_input(saved, tmp_path):
    plan, path = saved
    for table, target, message in [
        (plan, tmp_path / "plan.csv", r"in \.xlsx"),
        (plan, tmp_path / "absent" / "plan.xlsx", "Create it first"),
        (plan.to_numpy(), path, "not a ndarray"),
        (sr.read_trial(path, sheet=0), path, "same arguments and seed"),
        (plan.rename(columns={"água": "w"}), path, "named 'água'"),
        (plan.head(0), path, "needs plots"),
    ]:
        with pytest.raises(sr.SpecresError, match=message):
            sr.save_plan(table, target)


def test_a_label_that_reads_as_an_error_is_doubted_before_sowing(tmp_path):
    with pytest.warns(sr.SpecresWarning, match="'#N/A' would be read back"):
        sr.save_plan(sr.randomize(["#1", "#N/A"], replicates=2), tmp_path / "plan.xlsx")
