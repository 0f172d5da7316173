"""Find the files that the user's code and programs have used, and detect changes to them."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from wlsrun.config.code import import_tracking
from wlsrun.config.code.file_resolver import InputFileResolver
from wlsrun.config.code.traced_inputs import collect_traced_inputs
from wlsrun.simulator import Program
from wlsrun.tracing import InputFiles, find_changed_files


def find_program_inputs(program: Program, resolver: InputFileResolver) -> InputFiles:
    """Return the files that the program's runs receive or have used, and that the config does not name."""
    return (
        collect_traced_inputs(resolver, program.trace, excluded=program.declared_files)
        | program.implicit_files
    )


def find_edited_program_files(resolver: InputFileResolver, program: Program) -> list[Path]:
    """Return the changed files among the program's scripts, their modules and those that a run receives."""
    unnamed = {resolver.resolve_path(name): digest for name, digest in program.implicit_files.digests.items()}
    return find_changed_files(program.declared_files | unnamed)


def find_edited_inputs(resolver: InputFileResolver, programs: Iterable[Program]) -> list[Path]:
    """Return the inputs of the config's Python and of `programs` that changed after their first use."""
    root = resolver.resolve_path(".")
    edited = import_tracking.get_process_trace().find_edited(root)
    for program in programs:
        edited += [*find_edited_program_files(resolver, program), *program.trace.find_edited(root)]
    return list(dict.fromkeys(edited))


def find_digest_mismatches(resolver: InputFileResolver, digests: Mapping[str, str]) -> list[str]:
    """Return the files that a remote worker has read with other `digests` than they have here."""
    return [name for name, digest in digests.items() if resolver.has_changed(name, digest)]
