"""The pages of the documentation, and their examples."""

import os
import re
import shlex
import subprocess
import sys
from itertools import batched
from pathlib import Path

from tests.support import ROOT

DOC_PAGES = {path.name: path.read_text("utf-8") for path in sorted((ROOT / "docs").glob("*.md"))}
# Other tests start these commands as real processes, and so cover their imports.
_COVERED_COMMANDS = frozenset({"adapt", "compare", "status", "sweep", "table"})
# Of the pages that use these commands, only this one starts them as real processes.
_COVERING_PAGES = {"init": "simulator.md", "predict": "analysis.md", "analyse": "analysis.md"}
# An unindented `wlsrun` line that needs nothing from the shell but quoting and an optional comment.
_PLAIN_COMMAND = re.compile(
    r"""^wlsrun ((?:[\w ./=,:%-]|'[^'\n]*'|"[^"$`\\\n]*")+)(?:(?<= )#.*)?\n""", re.MULTILINE
)


def extract_code_blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run_shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {k: v for k, v in os.environ.items() if not k.startswith("MAKE")} | {"PATH": path}
    done = subprocess.run(["bash", "-ec", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def run_shell_examples(page, run):
    """Run the `sh` blocks of `page` in order, and return their stdout and stderr.

    To save importing the libraries again, a plain `wlsrun` line goes to the `run` fixture if a real process
    has covered its command. All else goes to bash, in pieces that share no variables or working directory.
    """
    script, *rest = _PLAIN_COMMAND.split("".join(extract_code_blocks(DOC_PAGES[page], "sh")))
    covered_commands = {command for command, other_page in _COVERING_PAGES.items() if other_page != page}
    covered_commands |= _COVERED_COMMANDS
    printed = run_shell(script)
    for line, following_script in batched(rest, 2, strict=True):
        command, *arguments = shlex.split(line)
        if command in covered_commands:
            outcome = run(command, *arguments)
            printed += outcome.out + outcome.err
        else:
            printed += run_shell(f"wlsrun {line}")
            covered_commands.add(command)
        printed += run_shell(following_script)
    assert covered_commands >= _COVERING_PAGES.keys(), f"{page} must run its commands of _COVERING_PAGES"
    return printed


def run_python_blocks(page):
    """A page's blocks run in order, and may use the names of earlier ones."""
    names = {}
    exec("".join(extract_code_blocks(DOC_PAGES[page], "python")), names)
    return names
