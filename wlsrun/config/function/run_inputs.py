"""Build the inputs of each run from a command and its listed files."""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path, PurePath

from wlsrun.config.code.file_resolver import InputFileResolver
from wlsrun.config.function.data_files import find_referenced_files, find_sibling_files
from wlsrun.config.function.program_files import (
    is_code_file,
    is_contained_path,
    read_text_heads,
    resolve_code_path,
    to_run_relative_name,
)
from wlsrun.config.function.script_mirroring import is_stale_build_output, make_script_mirror
from wlsrun.errors import attach_key_path
from wlsrun.io import wrap_read_errors
from wlsrun.problem import Parameters
from wlsrun.simulator import (
    PARAMETERS_FILE,
    RunInputs,
    ScriptMirror,
    Template,
    check_argument_template,
    parse_argument_template,
    parse_file_template,
)
from wlsrun.tracing import (
    InputFiles,
    find_absolute_paths,
    find_path_candidates,
    find_suffix_globs,
    hash_input,
    is_script,
    read_text_head,
)


@dataclass(frozen=True)
class ListedFiles:
    """The files under `templates`, `stdin` and `copy`, by their names in a run's directory."""

    templates: dict[str, Path]
    copies: dict[str, Path]  # includes directories
    stdin: str | None


def build_run_inputs(
    raw_arguments: list[str],
    listed: ListedFiles,
    result_files: set[str],
    resolver: InputFileResolver,
    parameters: Parameters,
) -> RunInputs:
    """Return what a run receives, for the command `raw_arguments` that writes `result_files`."""
    reserved_names = {*listed.templates, *listed.copies, *result_files}
    with attach_key_path("command"):
        arguments, argument_files = _resolve_arguments(raw_arguments, resolver, parameters, reserved_names)
        paths = {i: argument for i, argument in enumerate(arguments) if isinstance(argument, Path)}
        code_paths = {i: path for i, path in paths.items() if path.is_absolute()}
        data_arguments = {path: raw_arguments[i] for i, path in paths.items() if i not in code_paths}
        mirrors = _make_script_mirrors(code_paths, raw_arguments, resolver, listed)
        script_texts = [*map(read_text_head, code_paths.values()), *filter(_is_inline_script, raw_arguments)]
        possible_outputs = {*result_files, *find_path_candidates("\n".join(script_texts))}
        adjacent_files = _find_adjacent_files(resolver, data_arguments, listed.copies, possible_outputs)

    used_names = {*reserved_names, *argument_files}
    siblings = {name: path for name, path in adjacent_files.items() if name not in used_names}
    copyable_paths = {
        *(resolver.named_files[name] for name in resolver.explicit_names),
        *resolver.included_files,
    }
    private_names = {
        name
        for name, path in (argument_files | listed.copies).items()
        if path.is_file() and path not in copyable_paths
    }
    texts = [*raw_arguments, *read_text_heads(listed.templates | listed.copies | argument_files).values()]
    data_directories = {
        str(name.parent): resolver.resolve_path(argument).parent for name, argument in data_arguments.items()
    }
    return RunInputs(
        arguments=tuple(
            mirrors[i].command_path if i in mirrors else argument for i, argument in enumerate(arguments)
        ),
        templates={name: _load_template(path, parameters) for name, path in listed.templates.items()},
        template_modes={name: path.stat().st_mode for name, path in listed.templates.items()},
        copies=listed.copies,
        argument_files=argument_files,
        stdin=listed.stdin,
        script_mirrors=tuple(mirrors.values()),
        sibling_files=siblings,
        temporary_files=frozenset({*private_names, *siblings}),
        scripts={raw_arguments[i]: path for i, path in code_paths.items()},
        absolute_paths=frozenset(find_absolute_paths("\n".join(texts))),
        config_directory=resolver.resolve_path("."),
        data_directories=data_directories,
        uncopied_names=_find_dynamic_references(
            code_paths.values(), data_directories, {*used_names, *siblings}
        ),
    )


def compute_program_fingerprint(
    raw_arguments: list[str], listed: ListedFiles, inputs: RunInputs, parameters: Parameters
) -> str:
    """Return a digest of the command, its files and the parameters, which is the same on every machine."""
    file_digests = [
        {name: hash_input(path) for name, path in group.items() if path.is_file()}
        for group in (inputs.scripts, listed.templates, inputs.argument_files | inputs.copies)
    ]
    definitions = [
        (parameter.name, parameter.value, parameter.formula, parameter.categories)
        for parameter in parameters.listed
    ]
    text = json.dumps([raw_arguments, inputs.stdin, file_digests, definitions], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def find_unnamed_files(
    inputs: RunInputs, declared_names: set[str], resolver: InputFileResolver
) -> InputFiles:
    """Return the files that a run receives besides `declared_names`, and the modules of its scripts."""
    declared_paths = {resolver.named_files[name] for name in declared_names}
    paths = {*inputs.argument_files.values(), *inputs.sibling_files.values()} - declared_paths
    digests = {resolver.get_relative_name(path): hash_input(path) for path in sorted(paths)}
    return InputFiles(resolver.hash_script_imports(declared_names)) | InputFiles(data=digests)


def _load_template(path: Path, parameters: Parameters) -> Template:
    with wrap_read_errors(path):
        return parse_file_template(path.read_bytes(), parameters, path)


def _resolve_arguments(
    raw_arguments: list[str], resolver: InputFileResolver, parameters: Parameters, reserved_names: set[str]
) -> tuple[list[Template | Path], dict[str, Path]]:
    """Return the resolved arguments, and the data files that they name, by their names in a run.

    An argument becomes a template, the absolute path of code, or the relative path of a data file. Data files
    are copied, since a run may write to them.
    """
    arguments: list[Template | Path] = []
    argument_files: dict[str, Path] = {}
    for i, argument in enumerate(raw_arguments):
        is_reserved = str(PurePath(argument)) in reserved_names
        if is_reserved or PurePath(argument).is_absolute() or not resolver.has_file(argument):
            template = parse_argument_template(
                f"./{argument}" if is_reserved and not i else argument, parameters
            )
            check_argument_template(template, parameters)
            arguments.append(template)
            continue
        path = resolver.resolve_file(argument)
        if is_code_file(path, raw_arguments[:i]) and not is_stale_build_output(path, raw_arguments[:i]):
            arguments.append(resolve_code_path(resolver, argument))
            continue
        name = to_run_relative_name(argument)
        excluded = {*reserved_names, *map(to_run_relative_name, raw_arguments)}
        files = find_referenced_files(resolver, argument, name, excluded)
        if len(files) > 1 or name == PARAMETERS_FILE or not is_contained_path(argument):
            # Use a subdirectory: the file may reference a stale output, which would be read as this run's.
            name = f"argument{i}/{PurePath(argument).name}"
            files = find_referenced_files(resolver, argument, name, ())
        argument_files |= files
        arguments.append(Path(name))
    return arguments, argument_files


def _make_script_mirrors(
    code_paths: dict[int, Path], raw_arguments: list[str], resolver: InputFileResolver, listed: ListedFiles
) -> dict[int, ScriptMirror]:
    """Return a mirror for each script in `code_paths` that needs one, by argument index."""
    config_directory = resolver.to_mirror_path(resolver.root)
    mirrors = {}
    for i, path in code_paths.items():
        if mirror := make_script_mirror(path, raw_arguments[:i], config_directory, listed.templates):
            mirrors[i] = mirror
    return mirrors


def _find_adjacent_files(
    resolver: InputFileResolver, data_arguments: dict[Path, str], copies: dict[str, Path], excluded: set[str]
) -> dict[str, Path]:
    """Return the copies that go beside the data files: their siblings, and the listed files around them.

    `data_arguments` maps each data file's name in a run to its argument. A sibling whose name is `excluded`
    is one that a script looks for in the run's directory, so it may be a stale output.
    """
    files: dict[str, Path] = {}
    for name, argument in data_arguments.items():
        siblings = find_sibling_files(resolver, argument, excluded)
        files |= {str(name.parent / filename): path for filename, path in siblings.items()}
        directory = resolver.resolve_path(argument).parent
        if name.parent != PurePath(argument).parent:
            listed = (path for path in copies.values() if path.is_file() and path.is_relative_to(directory))
            files |= {str(name.parent / path.relative_to(directory)): path for path in listed}
    return files


def _find_dynamic_references(
    scripts: Iterable[Path], data_directories: dict[str, Path], received_names: set[str]
) -> tuple[str, ...]:
    """Return the run-relative names of uncopied files that a script may open in a data file's directory.

    The script computes that directory at run time. A file that also exists beside the script is left out,
    since the script finds it there.
    """
    names = []
    for script in filter(is_script, scripts):
        suffixes = sorted(find_suffix_globs(script))
        for suffix, (subdirectory, source_directory) in product(suffixes, data_directories.items()):
            if (source_directory / suffix).is_file() and not (script.parent / suffix).is_file():
                names.append(os.path.normpath(PurePath(subdirectory, suffix)))
    return tuple(name for name in names if name not in received_names)


def _is_inline_script(argument: str) -> bool:
    """Return whether `argument` may be script text, such as the argument of `sh -c`."""
    return " " in argument
