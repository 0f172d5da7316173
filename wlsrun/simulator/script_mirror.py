"""A run's private copy of a script, surrounded by links to the files around the original."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from wlsrun.io import wrap_write_errors


@dataclass(frozen=True)
class ScriptMirror:
    """Reproduces the script's absolute path under `subdirectory`, so that `..` resolves as before."""

    subdirectory: str  # of the run directory
    script: Path
    config_directory: Path
    templates: dict[str, Path]  # the originals, by their names in the run directory
    script_tokens: frozenset[str]  # the tokens in the script's source

    def _map_path(self, path: Path) -> Path:
        return self.subdirectory / path.relative_to(path.anchor)

    @property
    def command_path(self) -> Path:
        """The path that replaces the script in the command."""
        return self._map_path(self.script)

    @property
    def copy_name(self) -> str:
        """The path of the copy. If the script is a link, Python looks for modules beside its target."""
        return str(self._map_path(self._target))

    @property
    def _target(self) -> Path:
        return self.script.resolve() if self.script.is_symlink() else self.script

    def _list_link_targets(self, directory: Path) -> list[Path]:
        """Return the entries of `directory` to link. In a distant one, only those that the script mentions.

        Ancestors of the config directory may be huge.
        """
        links_all = directory.is_relative_to(self.config_directory) or directory in (
            self.script.parent,
            self._target.parent,
        )
        with suppress(OSError):
            return [
                path
                for path in directory.iterdir()
                # Python's cache would serve one run's filled module to the next.
                if path.name != "__pycache__" and (links_all or {path.name, path.stem} & self.script_tokens)
            ]
        return []

    @contextmanager
    def create_links(self, run_directory: Path) -> Iterator[None]:
        """Create the links in `run_directory` for the block only, so that no result is read through one."""
        run_directory = run_directory.absolute()
        links: list[Path] = []
        run_files = {path: run_directory / name for name, path in self.templates.items()}
        run_files |= dict.fromkeys([self.script, self._target], run_directory / self.copy_name)
        parents = {parent for path in run_files for parent in path.parents}
        siblings = {path: path for parent in parents for path in self._list_link_targets(parent)}
        try:
            with wrap_write_errors(run_directory):
                for parent in parents:
                    (run_directory / self._map_path(parent)).mkdir(parents=True, exist_ok=True)
                for path, target in (siblings | run_files).items():
                    link = run_directory / self._map_path(path)
                    if not link.exists():
                        link.symlink_to(target)
                        links.append(link)
            yield
        finally:
            for link in filter(Path.is_symlink, links):
                with suppress(OSError):
                    link.unlink()
