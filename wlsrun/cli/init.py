"""`wlsrun init`: copy an example config and its files."""

import re
import shlex
from pathlib import Path

import click
lazy import yaml

from wlsrun.cli import options
from wlsrun.cli.console import print_message
from wlsrun.errors import InputError, suggest_choice
lazy from wlsrun.config import CASES_KEY, load_config, read_config_source, require_single_variant
lazy from wlsrun.io import write_atomic


def _find_examples() -> dict[str, Path]:
    """Return the example configs by name, from the source checkout or else from the installed package."""
    package_directory = Path(__file__).parents[1]
    config_directory = package_directory.parent / "configs"
    if not (config_directory / "cheese.yaml").is_file():
        config_directory = package_directory / "configs"
    return {path.stem: path for path in sorted(config_directory.rglob("*.yaml"))}


def _collect_example_files(example: Path) -> dict[Path, Path]:
    """Return the files of `example`, by the relative path of their copies.

    They are the files NAME.*, those that the config names, and those in the directory NAME.project.
    """
    data = read_config_source(example, ()).data
    example = example.absolute()
    files = set(filter(Path.is_file, example.parent.glob(f"{example.stem}.*")))
    is_program = isinstance(data.get("function"), dict) and "command" in data["function"]
    if is_program or "files" in data:
        resolved_config = load_config(example)
        if is_program:
            resolved_config.load_function()
        files.update(resolved_config.resolver.list_worker_files())
    project_directory = example.with_suffix(".project")
    project_files = {
        path.relative_to(project_directory): path
        for path in sorted(project_directory.rglob("*"))
        if path.is_file()
    }
    return {path.relative_to(example.parent): path for path in sorted(files)} | project_files


def _extract_case_config(name: str, examples: dict[str, Path]) -> bytes | None:
    """Return a standalone config for the `name` EXAMPLE_CASE, such as samplers_cheese, or None."""
    example, _, case = name.rpartition("_")
    if example not in examples:
        return None
    cases = read_config_source(examples[example]).data.get(CASES_KEY) or ()
    if case not in cases:
        return None
    source = read_config_source(examples[example], [f"{CASES_KEY}={case}"])
    keys = source.data if "vary" in source.data else require_single_variant(source).data
    text = yaml.safe_dump(keys, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return f"# The case {case} of the example {example}.\n{text}".encode()


def _print_examples(examples: dict[str, Path]) -> None:
    groups = {
        "Starting points for your own problem": "examples",
        "The paper's experiments": "configs",
        "The gallery of figures": "gallery",
        "Studies": "studies",
    }
    for title, directory_name in groups.items():
        click.echo(f"{title}:" if directory_name == "examples" else f"\n{title}:")
        for name in sorted(examples, key=lambda name: name != "reactor"):
            if examples[name].parent.name == directory_name:
                description = examples[name].read_text("utf-8").splitlines()[0].lstrip("# ")
                click.echo(f"  {name:<22}{description}")


def _format_next_command(config_name: str, config_text: str, output_directory: Path) -> str:
    """Return the command on the config's `# Next:` line, or a sweep, with paths into `output_directory`."""
    match = re.search(r"^# Next: (.*)", config_text, re.MULTILINE)
    line = match[1] if match else f"wlsrun sweep {config_name}"
    if config_name not in line and output_directory != Path():
        line = f"cd {shlex.quote(str(output_directory))} && {line}"
    return line.replace(config_name, shlex.quote(str(output_directory / config_name)))


@click.command("init")
@click.argument("example", default="cheese")
@click.option(
    "--out", type=options.PATH_TYPE, default=".", metavar="DIR", help="Where to write. Default: here."
)
@click.option("--list", "listing", is_flag=True, help="List the examples.")
@click.option("--force", is_flag=True, help="Replace existing files.")
def command(example: str, out: Path, listing: bool, force: bool) -> None:
    """Write a commented example config. The default is cheese."""
    examples = _find_examples()
    if listing:
        _print_examples(examples)
        return
    name = re.sub(r"[- ]", "_", example.lower()).removesuffix(".yaml").removeprefix("swiss_")
    config_name = f"{name}.yaml"
    if name in examples:
        sources = {out / path: source for path, source in _collect_example_files(examples[name]).items()}
        contents = {target: source.read_bytes() for target, source in sources.items()}
    elif case_config := _extract_case_config(name, examples):
        sources = {}
        contents = {out / config_name: case_config}
    else:
        raise InputError(f"there is no example '{example}'. {suggest_choice(example, examples)}")
    for target, content in contents.items():
        if target.exists() and not force and target.read_bytes() != content:
            raise InputError(f"{target} exists and differs. Use another --out, or --force to replace it.")
    for target, content in contents.items():
        write_atomic(target, content)
        if target in sources:
            executable_bits = sources[target].stat().st_mode & 0o111
            target.chmod(target.stat().st_mode | executable_bits)
        click.echo(target)
    config_text = contents[out / config_name].decode()
    print_message(f"Next: {_format_next_command(config_name, config_text, out)}")
