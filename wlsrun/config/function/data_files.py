"""Find the files that accompany a data file in a command: its siblings, and the files that it references."""

import glob
from collections.abc import Collection
from pathlib import Path, PurePath

from wlsrun.config.code.file_resolver import InputFileResolver, is_hidden_path
from wlsrun.config.function.program_files import is_contained_path
from wlsrun.tracing import find_included_names, find_path_candidates, read_text_head

_OUTPUT_SUFFIXES = {".out", ".log", ".lis", ".err", ".raw", ".res", ".frd", ".sta", ".odb"}
_CONFIG_SUFFIXES = {".yaml", ".yml", ".d"}  # the last is a depfile's
_DOCUMENT_SUFFIXES = {
    ".png",
    ".jpg",
    ".pdf",
    ".svg",
    ".eps",
    ".md",
    ".tex",
    ".html",
    ".docx",
    ".pptx",
    ".ipynb",
    ".bak",
}


def find_sibling_files(
    resolver: InputFileResolver, argument: str, excluded: Collection[str]
) -> dict[str, Path]:
    """Return the files beside `argument` that share its name up to the first dot, by their file names.

    Configs, documents, files with the suffix of a solver's output, and the `excluded` names are left out.
    """
    directory = PurePath(argument).parent
    name = PurePath(argument).name
    stem = name.partition(".")[0]
    if not stem:
        return {}
    resolver.glob_patterns.add(glob.escape(str(directory / stem)) + ".*")
    return {
        path.name: resolver.register_companion(str(directory / path.name))
        for path in sorted(resolver.resolve_path(str(directory)).iterdir())
        if path.name.partition(".")[0] == stem
        and path.name not in (name, *excluded)
        and path.suffix.lower() not in _OUTPUT_SUFFIXES | _CONFIG_SUFFIXES | _DOCUMENT_SUFFIXES
        and path.is_file()
    }


def find_referenced_files(
    resolver: InputFileResolver, argument: str, name: str, excluded: Collection[str]
) -> dict[str, Path]:
    """Return the data file `argument`, and the files that it references, transitively.

    Only files that are not hidden and lie in or below the referencing file's directory count. The keys are
    names in a run's directory, where `argument` is `name`. The `excluded` names are left out.
    """
    files = {name: resolver.resolve_file(argument)}
    pending = [(PurePath(argument), PurePath(name), True)]
    while pending:
        source, target, is_deck = pending.pop()
        text = read_text_head(files[str(target)])
        included_names = find_included_names(text)
        for candidate in find_path_candidates(text):
            source_name = str(source.parent / candidate)
            target_name = str(target.parent / candidate)
            if (
                not is_contained_path(candidate)
                or is_hidden_path(candidate)
                or not resolver.has_file(source_name)
            ):
                continue
            is_included = is_deck and candidate in included_names
            if is_included:
                resolver.included_files.add(resolver.resolve_path(source_name))
            if target_name not in files and target_name not in excluded:
                files[target_name] = resolver.register_companion(source_name)
                pending.append((PurePath(source_name), PurePath(target_name), is_included))
    return files
