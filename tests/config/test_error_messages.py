"""An invalid config is rejected before any run, with a message that says how to correct it."""

from pathlib import Path

import pytest

from wlsrun.config.code.file_resolver import InputFileResolver
from wlsrun.config.load import resolve_config
from wlsrun.errors import InputError


def resolve_with_keys(a=(0, 1), **keys):
    return resolve_config(
        {"parameters": {"a": a, "b": [0, 1]}, "function": "a + b", **keys}, InputFileResolver(Path.cwd())
    )


@pytest.mark.parametrize(
    ("keys", "pattern"),
    [
        ({"a": {"distribution": "lognormal", "mu": 500, "sigma": 270}}, "of the logarithm.*'mean' and 'std'"),
        ({"a": {"distribution": "lognormal", "mu": 210e9, "sigma": 5}}, "of the logarithm"),
        ({"a": {"distribution": "lognormal", "median": 500, "sigma": 270}}, "of the logarithm"),
        ({"a": {"distribution": "normal", "mean": 0, "std": 1e300}}, "reaches beyond"),
        ({"a": {"distribution": "Log-Uniform", "low": 1, "high": 9}}, "scale: log"),
        ({"a": {"distribution": "truncnorm", "mean": 1, "std": 9}}, "normal' with a 'range"),
        ({"a": {"distribution": "weibull", "shape": 2, "scale": 3}}, "'weibull' is not offered"),
        ({"a": {"distribution": "loglogistic"}}, "not offered"),
        ({"a": {"distribution": "normall"}}, "Did you mean 'normal'"),
        ({"where": "a + b == 1"}, "derive a parameter"),
        ({"where": ["a >= 0", "a + b = 1"]}, "derive a parameter"),
        ({"where": "a + b <= 1 and a + b >= 1"}, "derive one parameter"),
        ({"outputs": {"y": "log"}}, "like {scale: log"),
        ({"outputs": {"y": {"scale": "lg"}}}, "unknown choice"),
        ({"outputs": {"y": {"units": "s"}}}, "unknown key"),
        ({"outputs": [["y"]]}, "expected a name"),
        ({"outputs": ["y", None]}, "expected a name"),
    ],
)
def test_error_message_names_the_cause(keys, pattern):
    with pytest.raises(InputError, match=pattern):
        resolve_with_keys(**keys)


def test_wide_lognormal_is_accepted_with_a_range():
    resolved_config = resolve_with_keys(
        {"distribution": "lognormal", "mu": 5, "sigma": 270, "range": [1, 10]}
    )
    assert resolved_config.domain.box[0].tolist() == [1, 10]
