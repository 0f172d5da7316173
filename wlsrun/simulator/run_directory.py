"""The inputs of a run: its command, and a directory with a private copy of each input file."""

import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from wlsrun.errors import InputError
from wlsrun.io import wrap_read_errors, wrap_write_errors
from wlsrun.simulator.record import PARAMETERS_FILE
from wlsrun.simulator.script_mirror import ScriptMirror
from wlsrun.simulator.templates import Placeholder, Template

_MAX_RETAINED_BYTES = 2**20  # a larger unmodified copy is deleted after the run, unless the config lists it


@dataclass(frozen=True)
class RunInputs:
    """The command and the input files of a program. Keys are paths relative to the run directory."""

    arguments: tuple[Template | Path, ...]  # a relative path refers to a copy
    templates: dict[str, Template]
    template_modes: dict[str, int]  # file permissions
    copies: dict[str, Path]  # files to copy, and directories to create
    argument_files: dict[str, Path]  # copies of the files that the command names
    stdin: str | None
    script_mirrors: tuple[ScriptMirror, ...] = ()  # for scripts that cannot run at their original paths
    sibling_files: dict[str, Path] = field(default_factory=dict)  # copies of files beside the named ones
    temporary_files: frozenset[str] = frozenset()  # copies that are deleted after the run, if unmodified
    scripts: dict[str, Path] = field(default_factory=dict)  # code that runs at its original path, by argument
    absolute_paths: frozenset[Path] = frozenset()  # in the command and in the files that a run receives
    config_directory: Path = Path()
    data_directories: dict[str, Path] = field(default_factory=dict)
    uncopied_names: tuple[str, ...] = ()  # uncopied files in `data_directories` that a script mentions
    _modified_siblings: set[str] = field(default_factory=set)  # siblings that some run has written to

    def find_stale_outputs(self, unmodified_files: Collection[str]) -> list[str]:
        """Return the siblings among `unmodified_files` that other runs wrote, and so are old outputs."""
        self._modified_siblings.update(self.sibling_files.keys() - unmodified_files)
        return sorted(self._modified_siblings.intersection(unmodified_files))

    def build_command(self, directory: Path, texts: Mapping[Placeholder, str]) -> tuple[str, ...]:
        """Return the command for the placeholder `texts`. Paths are absolute, since a script may chdir."""
        return tuple(
            str(directory.absolute() / argument)
            if isinstance(argument, Path)
            else argument.render(texts.__getitem__)
            for argument in self.arguments
        )

    @contextmanager
    def populate_directory(
        self, directory: Path, texts: Mapping[Placeholder, str]
    ) -> Iterator[Callable[[], tuple[str, ...]]]:
        """Copy the inputs to `directory` and render the templates with `texts`. Clean up after the block.

        Yield a function that lists the input files which the program has not modified.
        """
        script_copies = {mirror.copy_name: mirror.script for mirror in self.script_mirrors}
        implicit_copies = self.sibling_files | self.argument_files | script_copies
        for name, source in (implicit_copies | self.copies).items():
            _copy_input(source, directory / name)
        self._write_templates(directory, texts)
        names = (PARAMETERS_FILE, *implicit_copies, *self.copies, *self.templates)
        signatures = {
            name: _get_file_signature(directory / name) for name in names if (directory / name).is_file()
        }

        def list_unmodified_files() -> tuple[str, ...]:
            return tuple(
                name for name in signatures if _get_file_signature(directory / name) == signatures[name]
            )

        try:
            with ExitStack() as stack:
                for mirror in self.script_mirrors:
                    stack.enter_context(mirror.create_links(directory))
                yield list_unmodified_files
        finally:
            for name in list_unmodified_files():
                path = directory / name
                with suppress(OSError):
                    is_large_copy = name in implicit_copies and path.stat().st_size > _MAX_RETAINED_BYTES
                    if name in self.temporary_files or is_large_copy:
                        path.unlink()

    def _write_templates(self, directory: Path, texts: Mapping[Placeholder, str]) -> None:
        for name, template in self.templates.items():
            try:
                data = template.render_bytes(texts.__getitem__)
            except UnicodeEncodeError as error:
                characters = error.object[error.start : error.end]
                raise InputError(f"the encoding of {name} has no '{characters}'. Save it as UTF-8.") from None
            path = directory / name
            with wrap_write_errors(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)
                path.chmod(self.template_modes[name] & 0o777 | 0o200)


def _get_file_signature(path: Path) -> tuple[int, int] | None:
    """Return the size and modification time of `path`, or None if it cannot be accessed."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _copy_input(source: Path, target: Path) -> None:
    """Copy the file `source` to a writable `target`, or create `target` if `source` is a directory."""
    if source.is_dir():
        with wrap_write_errors(target):
            target.mkdir(parents=True, exist_ok=True)
        return
    with wrap_read_errors(source):
        source.open("rb").close()
    with wrap_write_errors(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(source, target)
        target.chmod(source.stat().st_mode & 0o777 | 0o200)
