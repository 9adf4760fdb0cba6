import re
import shlex

import numpy as np
import pytest
from openpyxl import load_workbook

import specres as sr
from specres._cli import main

FACTORS = {"água": ["seco", "irrigado"], "dose N": [0, 2.5, 100]}
FLAGS = "--factor água seco irrigado --factor 'dose N' 0 2.5 100"
SMALL = ["--plan", "p.xlsx", "--treatments", "3", "--replicates", "3"]


def fill_in(path, *names):
    book, rng = load_workbook(path), np.random.default_rng(0)
    for heading, *cells in book["Plan"].columns:
        for cell in cells if heading.value in names else ():
            cell.value = rng.normal(20)
    book.save(path)


@pytest.mark.parametrize(
    ("design", "flags", "treatments", "options"),
    [
        ("rcbd", "--treatments 007 1.10 NA", ["007", "1.10", "NA"], {}),
        ("crd", FLAGS, FACTORS, {}),
        ("latin", "--factor class 3", {"class": 3}, {}),
        ("split-plot", FLAGS, FACTORS, {}),
        ("strip-plot", FLAGS, FACTORS, {}),
        ("alpha", "--treatments 9 --block-size 3", 9, {"block_size": 3}),
        ("augmented", "--treatments 30 --checks 1 Ana Ouro", 30, {"checks": [1, "Ana", "Ouro"]}),
    ],
)
def test_from_plan_to_report(run, design, flags, treatments, options):
    flags = f"--plan p.xlsx --design {design} --replicates 3 --seed 7 {flags}"
    assert run(*shlex.split(flags))[0] == 0
    plan = sr.randomize(treatments, design, replicates=3, rng=7, **options)
    factor = plan.attrs["factors"][0]
    assert "no values in 'y' yet" in run("p.xlsx")[2]
    fill_in("p.xlsx", "y")
    data = sr.read_trial("p.xlsx")
    assert list(map(str, data[factor])) == list(map(str, plan[factor]))
    status, out, err = run("p.xlsx", "--factor", factor)
    assert (status, "not a number" in err) == (0, False)
    table = sr.fit_trial(plan.attrs["formula"], plan.assign(y=data["y"])).summary()
    assert f"{table['F'].filter(like=factor).iloc[0]:.4f}" in out


def test_several_traits_and_a_map(run, tmp_path):
    assert run(*SMALL, "--response", "yield", "Höhe (cm)", "µg", "--map", "field.pdf")[0] == 0
    assert (tmp_path / "field.pdf").read_bytes().startswith(b"%PDF")
    fill_in("p.xlsx", "Höhe (cm)")
    assert "Not analysed: 'yield'" in run("p.xlsx")[1]
    assert "Response: Höhe (cm)" in run("p.xlsx", "Höhe (cm) ~ C(treatment)")[1]


def test_a_new_seed_is_told_and_gives_the_plan_again(run):
    seed = re.search(r"Seed: (\d+)", run(*SMALL)[1])[1]
    first = sr.read_trial("p.xlsx")
    assert "give --seed" in run(*SMALL)[2]
    assert run(*SMALL, "--seed", seed)[0] == 0
    assert sr.read_trial("p.xlsx").equals(first)
    assert f"Seed: {seed}" not in run(*SMALL[2:], "--plan=other.xlsx")[1]


def test_a_plan_with_data_and_its_map_are_kept(run, tmp_path):
    run(*SMALL)
    fill_in("p.xlsx", "y")
    before = (tmp_path / "p.xlsx").read_bytes()
    assert "may hold data" in run(*SMALL, "--seed", "1", "--map", "field.png")[2]
    assert "overwrite the plan" in run("potato.csv", "y ~ C(variety)", "-o", "p.xlsx")[2]
    assert (tmp_path / "p.xlsx").read_bytes() == before
    assert not (tmp_path / "field.png").exists()


def test_a_stored_formula_that_is_code_is_not_run(run, tmp_path):
    run(*SMALL)
    fill_in("p.xlsx", "y")
    book = load_workbook("p.xlsx")
    book["About"]["B1"] = "y ~ C(treatment) + I(y.to_csv('touched'))"
    book.save("p.xlsx")
    assert "is not run" in run("p.xlsx")[2]
    assert run("p.xlsx", "y ~ C(treatment)")[0] == 0
    assert not (tmp_path / "touched").exists()


def test_a_file_called_plan_is_a_trial_and_needs_a_formula(run, tmp_path):
    (tmp_path / "potato.csv").rename("plan")
    assert run("plan", "--block", "block", "y ~ C(variety) + C(block)")[0] == 0
    with pytest.raises(SystemExit, match="2"):
        main(["plan"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--treatments A,B,C", "parted by spaces"),
        ("--treatments A, B, C", "parted by spaces"),
        ("--factor n=0,50", "--factor water dry wet"),
        ("--factor n 2 --factor n 3", "twice"),
        ("--treatments 4 --design split-plot", "as --factor water dry wet --factor n 0 50 100"),
        ("--treatments 9 --design alpha", "such as --block-size 3"),
        ("--treatments 9 --design augmented", '--checks "Check A" "Check B"'),
        ("--treatments 4 --response y block", "other than"),
        ("--treatments 4 --seed -1", "--seed"),
        ("--treatments 4 --map field.doc", ".pdf"),
    ],
)
def test_a_mistake_writes_nothing(run, tmp_path, flags, message):
    status, out, err = run("--plan", "p.xlsx", "--replicates", "3", *flags.split())
    assert (status, out, len(err.splitlines())) == (1, "", 1)
    assert message in err
    assert not (tmp_path / "p.xlsx").exists()
