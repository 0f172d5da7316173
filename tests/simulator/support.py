"""Helpers for the tests of external programs."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from wlsrun.config.code.file_resolver import InputFileResolver
from wlsrun.config.fields import parse_spec
from wlsrun.config.load import resolve_config
from wlsrun.config.schema import Config
from wlsrun.simulator import ParsingRules
from wlsrun.simulator.reading import read_run_outputs

BOX = {"a": [0, 1], "b": [0, 1]}
DECK = {"command": "cat deck", "templates": "deck"}


def load_program(deck=None, parameters=BOX, function=DECK, mirror=None, **keys):
    """Return the program and the resolved config, after writing any `deck`."""
    if deck is not None:
        Path("deck").write_bytes(deck.encode() if isinstance(deck, str) else deck)
    resolved_config = resolve_config(
        {"parameters": parameters, "function": function} | keys, InputFileResolver(Path.cwd(), mirror)
    )
    return replace(resolved_config.load_function(), runs_directory=Path("runs")), resolved_config


def render_deck(program, *point):
    """Run `program` at `point`, and return the bytes of the deck that it received."""
    return (program.execute(np.array(point)) / "deck").read_bytes()


def write_box_config(**keys):
    Path("c.yaml").write_text(yaml.safe_dump({"parameters": BOX} | keys, sort_keys=False))
    return "c.yaml"


def parse_outputs_config(outputs):
    return parse_spec(Config, {"parameters": {"a": [0, 1]}, "outputs": outputs or None})


def parse_run(stdout, outputs=(), result=None, fail_on=(), **files):
    """Write `stdout` and `files`, and return their outputs as parsed by rules that were pickled."""
    for name, content in {"stdout.txt": stdout, **files}.items():
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    parsed = parse_outputs_config(outputs).outputs
    rules = ParsingRules(parsed.rules if parsed else {}, result, tuple(fail_on), ("id", "a"))
    return read_run_outputs(Path(), pickle.loads(pickle.dumps(rules)))
