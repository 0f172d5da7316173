"""Reading config files: encodings, overrides, error locations and the bundled examples."""

from pathlib import Path

import pytest

from studies.stored import load_shipped_plan
from tests.support import CONFIG_DIRECTORY
from wlsrun.config.load import load_config
from wlsrun.sweep.experiment import load_experiment
from wlsrun.sweep.planning.plan import make_plan

BASE_CONFIG = """\
domain: swiss_cheese
function: y1 + y2^2
index_set: TD
orders: {from: 1, to: 3}
theta: 20
cv_points: 100000
epsilon: 0.000000000001
"""
EQUIVALENT_FILES = {
    "exponents": BASE_CONFIG.replace("100000", "1e5").replace("0.000000000001", "1e-12").encode(),
    "bom": BASE_CONFIG.encode("utf-8-sig"),
    "utf-16": BASE_CONFIG.encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + BASE_CONFIG).encode("utf-16-be"),
    "latin-1": ("# Gruyère, 20 °C\n" + BASE_CONFIG).encode("latin-1"),
    "crlf": BASE_CONFIG.replace("\n", "\r\n").encode(),
    "td": BASE_CONFIG.replace("TD", "td").encode(),
    "long name": BASE_CONFIG.replace("TD", "total_degree").encode(),
    "Swiss cheese": BASE_CONFIG.replace("swiss_cheese", "Swiss cheese").encode(),
    "swiss-cheese": BASE_CONFIG.replace("swiss_cheese", "swiss-cheese").encode(),
    "reordered": "\n".join(reversed(BASE_CONFIG.replace("y2^2", "y2 ** 2").splitlines())).encode(),
    "figure options": (BASE_CONFIG + "figures: {statistic: median}\nrepetitions: 7").encode(),
}
ALIAS_BOMB = "".join(
    f"{b}: &{b} [{', '.join([f'*{a}'] * 9)}]\n" for a, b in zip("abcdefghi", "bcdefghij", strict=True)
)


def compute_identity(content, *overrides):
    Path("c.yaml").write_bytes(content)
    return make_plan(load_config(Path("c.yaml"), overrides)).compute_identity()


@pytest.mark.parametrize("content", EQUIVALENT_FILES.values(), ids=EQUIVALENT_FILES)
def test_encoding_and_spelling_do_not_change_identity(content):
    assert compute_identity(content) == compute_identity(BASE_CONFIG.encode())


def test_set_accepts_yaml_and_dotted_keys():
    edited = BASE_CONFIG.replace("to: 3", "to: 5").replace("20", "[1, 2]").encode()
    assert (
        compute_identity(BASE_CONFIG.encode(), "orders.to=5", "theta=[1, 2]")
        == compute_identity(edited)
        != compute_identity(BASE_CONFIG.encode())
    )


@pytest.mark.parametrize(
    ("text", "line", "expected"),
    [
        (BASE_CONFIG + "repetitons: 3", 8, "unknown key 'repetitons'. Did you mean 'repetitions'?"),
        (BASE_CONFIG + "theta: 3", 8, "duplicate key 'theta', first at c.yaml:5"),
        (BASE_CONFIG + "figures:\n\tmaps: 3", 9, "Replace tabs with spaces"),
        ("", 1, "is empty. Run 'wlsrun init'"),
        (BASE_CONFIG.replace("20", "-20"), 5, "theta: -20 is not positive"),
        (BASE_CONFIG.replace("y2", "y3"), 2, "'y3' does not exist: the domain has dimension 2"),
        (BASE_CONFIG.replace("y2", "x"), 2, "unknown name 'x'"),
        (BASE_CONFIG + "m_rule: 4 n ln n", 8, "Did you mean '4*n*ln(n)'?"),
        (BASE_CONFIG + "sampler: volum", 8, "Did you mean 'volume'?"),
        (BASE_CONFIG + "m_tilde: 500", 8, "Keep one"),
        (BASE_CONFIG.replace("swiss_cheese", "\n  type: ball\n  radus: 2"), 3, "Did you mean 'radius'?"),
        (BASE_CONFIG.replace("domain: swiss_cheese\n", ""), 1, "'domain' is missing"),
        (BASE_CONFIG.replace("to: 3", "to: 1e9"), 4, "limit, 10,000"),
        (BASE_CONFIG.replace("to: 3", "to: 9000"), 4, "limit of 10,000"),
        (BASE_CONFIG.replace("20", "1e15"), 5, "the limit is"),
        (BASE_CONFIG + "m_rule: 9^9^9", 8, "finite"),
        ("a: &a [1]\n" + ALIAS_BOMB, 7, "limit of 300,000"),
    ],
)
def test_errors_report_file_line_cause_and_remedy(run, text, line, expected):
    Path("c.yaml").write_text(text)
    message = run("sweep", "c.yaml", status=2).err
    assert message.startswith(f"error: c.yaml:{line}: ")
    assert expected in message
    assert not Path("results").exists()


def test_override_error_names_the_set_flag(run):
    Path("c.yaml").write_text(BASE_CONFIG)
    assert "--set theta=-1: theta:" in run("sweep", "c.yaml", "--set", "theta=-1", status=2).err
    assert "expected KEY=VALUE" in run("sweep", "c.yaml", "--set", "theta", status=2).err
    assert "cannot read nothing.yaml" in run("sweep", "nothing.yaml", status=2).err


@pytest.mark.parametrize(("name", "max_order"), [("cheese", 15), ("mandelbrot", 57), ("annulus", 78)])
def test_paper_configs_are_full_size(name, max_order):
    config = load_shipped_plan(name).resolved_config.config
    assert (config.repetitions, config.cv_points, config.orders) == (
        100,
        100_000,
        tuple(range(1, max_order + 1)),
    )


@pytest.mark.parametrize("name", [path.stem for path in sorted(CONFIG_DIRECTORY.rglob("*.yaml"))])
def test_every_example_is_complete_after_init(run, name):
    assert name in run("init", "--list").out
    run("init", name, "--out", "here")
    assert all(plan.compute_identity()["orders"] for plan in load_experiment(Path(f"here/{name}.yaml")).plans)


def test_init_overwrites_edited_file_only_with_force(run):
    Path("cheese.yaml").write_text("mine")
    assert "--force" in run("init", status=2).err
    assert Path("cheese.yaml").read_text() == "mine"
    run("init", "--force")
    assert "swiss_cheese" in Path("cheese.yaml").read_text()


@pytest.mark.parametrize("name", ["1.10", "007", "no", "12e345"])
def test_name_keeps_its_spelling(name):
    Path("c.yaml").write_text(f"name: {name}\ndomain: box\n")
    assert load_config(Path("c.yaml")).config.name == name
    assert load_config(Path("c.yaml"), [f"name={name}0"]).config.name == f"{name}0"
