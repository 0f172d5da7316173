"""Convert the files in a trace to input files, named relative to the config."""

import os
from collections.abc import Collection, Hashable
from pathlib import Path

from wlsrun.tracing import ABSENT_DIGEST, FileTrace, InputFiles, TracedFile
lazy from wlsrun.config.code.file_resolver import InputFileResolver


def _get_traced_file_name(resolver: InputFileResolver, path: Path, traced: TracedFile) -> str:
    """Return a relative name for `path`, so that a project can move, unless it clearly lies outside."""
    if traced.is_literal:
        return str(path)
    if name := resolver.get_local_name(path):
        return name
    is_outside_mirror = resolver.mirror_root and not path.is_relative_to(resolver.mirror_root)
    root = resolver.root if is_outside_mirror else resolver.resolve_path(".")
    is_outside_project = not traced.is_module and os.path.commonpath([path, root]) == path.anchor
    return str(path) if is_outside_project else os.path.relpath(path, root)


def collect_traced_inputs(
    resolver: InputFileResolver,
    trace: FileTrace,
    owners: Collection[Hashable] | None = None,
    excluded: Collection[Path] = (),
) -> InputFiles:
    """Return the inputs of `owners` in `trace`, apart from the `excluded` files."""
    inputs = InputFiles()
    names = {path: name for name, path in resolver.named_files.items()}
    for path, traced in sorted(trace.find_inputs(resolver.resolve_path("."), owners).items()):
        if not any(path.name == other.name and path.resolve() == other.resolve() for other in excluded):
            name = names.get(path) or _get_traced_file_name(resolver, path, traced)
            digests = inputs.modules if traced.is_module else inputs.data
            digests[name] = traced.digest or ABSENT_DIGEST
    return inputs
