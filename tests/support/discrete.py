"""A problem with a number, a whole number and a word."""

import json
from pathlib import Path

from wlsrun.config.code.file_resolver import InputFileResolver
from wlsrun.config.load import resolve_config

INTEGER_PARAMETER, CATEGORICAL_PARAMETER = (
    {"range": [2, 5], "integer": True},
    {"values": ["steel", "alu", "ti"]},
)
MIXED_PARAMETERS = {"x": [0, 1], "n": INTEGER_PARAMETER, "material": CATEGORICAL_PARAMETER}
MIXED_FORMULA = "n^2 + x*(1 + 2*(material == 'alu'))"


def resolve_test_config(**keys):
    return resolve_config(keys, InputFileResolver(Path.cwd()))


def write_json_config(name="c.yaml", **keys):
    Path(name).write_text(json.dumps(keys))
    return name


def evaluate_mixed_formula(frame):
    return frame["n"] ** 2 + frame["x"] * (1 + 2 * (frame["material"] == "alu"))
