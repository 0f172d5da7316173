"""A ledger of the files that wlsrun wrote in a directory, with the SHA-256 digest of each.

Each entry is appended before its file is written, so a crash or a second writer leaves no file unlisted.
A file whose name the ledger lacks is backed up before it is replaced or deleted.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from wlsrun.diagnostics import log_note, make_diagnostic
from wlsrun.errors import InputError, format_abridged_list
from wlsrun.io.text import wrap_read_errors
from wlsrun.io.writing import (
    SpooledContent,
    append_lines,
    back_up_file,
    hash_file,
    wrap_write_errors,
    write_atomic,
)

LEDGER_FILE = "wlsrun-written"  # visible, since globs and archiving tools leave dot files behind
_LEDGER_HEADER = (
    "# wlsrun written files, format 1: SHA-256 and name. Only these are ever replaced or deleted.\n"
)


@dataclass(frozen=True)
class FileLedger:
    """The files in `directory` that wlsrun may replace or delete."""

    directory: Path
    other_ledgers: tuple[str, ...] = ()  # file names. They are read, and never written
    rejects_unlisted: bool = False  # whether `require_managed` rejects a file that could be backed up

    def _read_entries(self, ledger: str) -> list[tuple[str, str]]:
        """Return the (name, digest) pairs in the file `ledger`."""
        path = self.directory / ledger
        with wrap_read_errors(path):
            lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
        return [(name, digest) for digest, _, name in (line.partition("  ") for line in lines) if name]

    def _read_other_entries(self) -> list[tuple[str, str]]:
        return [entry for ledger in self.other_ledgers for entry in self._read_entries(ledger)]

    def _load_digests(self) -> dict[str, set[str]]:
        digests: dict[str, set[str]] = {}
        for name, digest in (*self._read_other_entries(), *self._read_entries(LEDGER_FILE)):
            digests.setdefault(name, set()).add(digest)
        return digests

    def find_unmanaged(self, names: Iterable[str]) -> list[str]:
        """Return those of `names` that exist, and that wlsrun did not write or that were edited since."""
        # Each file is read before the ledger is, since another process may be replacing it.
        current_digests = {name: self._hash_file(name) for name in names}
        ledger = self._load_digests()
        return [
            name for name, digest in current_digests.items() if digest not in (None, *ledger.get(name, ()))
        ]

    def _hash_file(self, name: str) -> str | None:
        """Return the digest of `name`, "" if it is not a regular file, or None if it does not exist."""
        path = self.directory / name
        if path.is_file():
            return hash_file(path)
        return "" if path.exists() else None

    def _find_unlisted(self, names: Iterable[str]) -> list[str]:
        """Return those of `names` that are regular files, and have no entry in the ledger."""
        existing = [name for name in names if (self.directory / name).is_file()]
        ledger = self._load_digests()
        return [name for name in existing if name not in ledger]

    def find_edited(self, names: Iterable[str]) -> list[str]:
        """Return those of `names` that differ from their entries in the ledger, or are not regular files."""
        unmanaged = self.find_unmanaged(names)
        unlisted = self._find_unlisted(unmanaged)
        return [name for name in unmanaged if name not in unlisted and (self.directory / name).exists()]

    def _back_up_unlisted(self, names: Iterable[str]) -> None:
        """Copy each unlisted file and then list it, so that it stays in place until it is replaced."""
        for name in self._find_unlisted(names):
            path = self.directory / name
            backup, digest = back_up_file(path, "earlier")
            self._append_entries({name: digest})
            log_note(make_diagnostic("unlisted_file_backed_up", path=path, ledger=LEDGER_FILE, backup=backup))

    def require_managed(self, names: Iterable[str]) -> None:
        """Raise InputError if one of `names` was edited or, with `rejects_unlisted`, is unlisted."""
        self._reject(self.find_unmanaged(names) if self.rejects_unlisted else self.find_edited(names))

    def _reject(self, unmanaged: list[str]) -> None:
        if unmanaged:
            raise InputError(
                f"{self.directory} holds {format_abridged_list(unmanaged, 4)} from something else, or edited "
                "since, and wlsrun replaces only its own files. Move it away, or use another --out."
            )

    def _append_entries(self, digests: Mapping[str, str]) -> None:
        """Append the missing entries of `digests`, and of `other_ledgers` so that this one is complete."""
        path = self.directory / LEDGER_FILE
        listed = set(self._read_entries(LEDGER_FILE))
        entries = dict.fromkeys([*self._read_other_entries(), *digests.items()])
        if lines := [f"{digest}  {name}\n" for name, digest in entries if (name, digest) not in listed]:
            append_lines(path, "".join(lines if path.exists() else [_LEDGER_HEADER, *lines]).encode())

    def write(
        self, contents: Mapping[str, bytes | str | SpooledContent], modes: Mapping[str, int] = frozendict()
    ) -> None:
        """Write `contents` by file name, in order, with the permissions in `modes`.

        Raise InputError before any write if a file that would change was edited.
        """
        data = {name: text.encode() if isinstance(text, str) else text for name, text in contents.items()}
        digests = {
            name: content.digest
            if isinstance(content, SpooledContent)
            else hashlib.sha256(content).hexdigest()
            for name, content in data.items()
        }
        changed = [name for name, digest in digests.items() if self._hash_file(name) != digest]
        self._reject(self.find_edited(changed))
        self._back_up_unlisted(changed)
        self._append_entries(digests)
        for name, content in data.items():
            write_atomic(self.directory / name, content, modes.get(name))

    def remove(self, names: Iterable[str]) -> None:
        """Delete the files `names`. Unlisted ones are backed up first, and edited ones are kept."""
        names = list(names)
        self._back_up_unlisted(names)
        for name in set(names) - set(self.find_unmanaged(names)):
            with wrap_write_errors(self.directory / name):
                (self.directory / name).unlink(missing_ok=True)

    def prune_entries(self, names: Iterable[str]) -> None:
        """Drop the entries of deleted files among `names`, since a name and a digest may be private."""
        if deleted := {name for name in names if not (self.directory / name).exists()}:
            lines = [
                f"{digest}  {name}\n"
                for name, digest in self._read_entries(LEDGER_FILE)
                if name not in deleted
            ]
            write_atomic(self.directory / LEDGER_FILE, _LEDGER_HEADER + "".join(lines))

    def list_recursive(self, subdirectory: str) -> list[str]:
        """Return the listed names at any depth under `subdirectory`."""
        return [name for name in self._load_digests() if Path(name).is_relative_to(subdirectory)]

    def list_directory(self, subdirectory: str) -> list[str]:
        """Return the listed names directly in `subdirectory`."""
        return [name for name in self._load_digests() if Path(name).parent == Path(subdirectory)]
