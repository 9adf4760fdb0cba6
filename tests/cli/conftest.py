import pytest

import specres as sr
from specres._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sr.datasets.load_potato().to_csv("potato.csv", index=False)

    def call(*arguments):
        status = main(arguments)
        out, err = capsys.readouterr()
        return status, " ".join(out.split()), err

    return call
