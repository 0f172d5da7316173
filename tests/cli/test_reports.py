"""The text reports of the commands: the verdict comes first, and the numbers match closed forms."""

import math
import re
from pathlib import Path

import pytest

import wlsrun
from tests.support import write_config
from wlsrun.cli.model_report import print_model_report


def parse_table(text, first_heading):
    """Return the rows of the table in `text` that starts with `first_heading`, as dicts by heading."""
    lines = [re.split(r" {2,}", line.strip()) for line in text.splitlines()]
    header, *body = lines[[line[0] for line in lines].index(first_heading) :]
    return [dict(zip(header, line, strict=True)) for line in body[: body.index([""])]]


def test_model_table_follows_verdict_and_omits_empty_columns(capsys):
    report = wlsrun.fit("3 + 2*y1", "box", 1, outputs={"u": {"unit": "m"}}).report
    report["outputs"]["u"] |= {"error_estimate": 0.05, "relative_error": 0.05 / math.sqrt(4 / 3)}
    print_model_report(report, as_json=False)
    output = capsys.readouterr().out
    assert output.startswith("The model is good for trends")
    assert parse_table(output, "output") == [
        {
            "output": "u (m)",
            "typical error": "0.05",
            "error / std dev": "4.3%",
            "mean": "3",
            "std dev": "1.15",
            "method": "least_squares",
        }
    ]
    report["outputs"]["u"] |= {"estimate_reliable": False, "scale": "log", "error_percent": 2}
    print_model_report(report, as_json=False)
    [row] = parse_table(capsys.readouterr().out, "output")
    assert (row["estimate"], row["error / value"]) == ("unreliable", "2%")


def test_analyse_prints_sobol_indices(run):
    """The three terms have the variances 3/9, 12/9 and 9/9."""
    wlsrun.fit("y1 + 2*y2 + 3*y1*y2", "box", 2).save("m.npz")
    output = run("analyse", "m.npz", "--samples", 1000).out
    assert parse_table(output, "parameter") == [
        {"parameter": "y2", "alone": "50.00%", "in total": "87.50%"},
        {"parameter": "y1", "alone": "12.50%", "in total": "50.00%"},
    ]
    assert float(re.search(r"std dev +(\S+)", output)[1]) == pytest.approx(math.sqrt(24 / 9), rel=1e-5)
    assert "depend on each other" not in output


def test_analyse_explains_indices_of_dependent_parameters(run):
    wlsrun.fit("a", order=1, parameters={"a": [0, 1], "b": [0, 1]}, where="a < b").save("m.npz")
    assert "depend on each other" in run("analyse", "m.npz", "--samples", 20_000).out


def test_design_prints_total_and_new_point_counts(run):
    output = run("design", write_config(), "--order", 1, "--out", "d").out
    old_count = len(Path("d/all_points.csv").read_text().splitlines()) - 1
    assert output.startswith(f"The design has {old_count} points.\nThey determine the 3 terms of order 1")
    Path("v.csv").write_text("id,u\n" + "".join(f"{i + 1},1\n" for i in range(old_count)))
    run("fit", "d", "v.csv")
    assert "has its values already" in run("design", "small.yaml", "--order", 1, "--out", "d").err
    output = run("design", "--extend", "d", "--order", 2).out
    total_count = len(Path("d/all_points.csv").read_text().splitlines()) - 1
    assert output.startswith(
        f"The design has {total_count} points, of which {total_count - old_count} are new."
    )


@pytest.mark.parametrize(
    ("command", "outputs", "status", "headline"),
    [
        ("echo u = {y1}", ["u"], 0, "The run succeeded."),
        ("echo u = {y1}", ["u", "drag"], 1, "The run did not give drag."),
        ("false {y1}", ["u"], 1, "The run failed."),
        (r"printf '0.9\nElapsed time: 12.5 s\n'", None, 2, "The run ended, and its result can be read in"),
    ],
)
def test_try_prints_outcome_first(run, command, outputs, status, headline):
    config = write_config(function={"command": command}, outputs=outputs)
    assert run("try", config, "--out", "t", status=status).out.startswith(headline)


def test_check_basis_prints_verdict_first_and_explains_every_column(run):
    output = run("check-basis", write_config(), "--order", 1, "--trials", 2).out
    assert output.startswith("Verdict: sound.")
    [row] = parse_table(output, "k")
    assert (row["n"], row["beta"]) == ("3", "0")
    assert [line.split()[0] for line in output.split("\n\n")[-1].splitlines()] == list(row)
