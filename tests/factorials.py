"""Invented factorial trials with emmeans' answers, from reference/factorials.R."""

import json
from functools import cache
from pathlib import Path

import pandas as pd


@cache
def reference():
    return json.loads((Path(__file__).parent / "reference" / "factorials.json").read_text())


def trial(name):
    return pd.DataFrame(reference()["trials"][name])
