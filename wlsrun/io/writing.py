"""Atomic, durable file writes, and backups."""

import errno
import hashlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO, NamedTuple

from wlsrun.errors import WlsrunError
from wlsrun.io.text import wrap_read_errors

# Raised by fsync on some network and FUSE mounts, and for a directory that is writable but not readable.
_UNSUPPORTED_SYNC_ERRNOS = {
    errno.EINVAL,
    errno.ENOTSUP,
    errno.EOPNOTSUPP,
    errno.ENOSYS,
    errno.EBADF,
    errno.EROFS,
    errno.EACCES,
    errno.EPERM,
}


@contextmanager
def wrap_write_errors(path: Path) -> Iterator[None]:
    """Convert an OSError in the block to a WlsrunError that names `path` and a remedy."""
    try:
        yield
    except OSError as error:
        is_disk_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if is_disk_full else "Make the directory writable or choose another"
        raise WlsrunError(
            f"cannot write {path}: {error.strerror or error}. {remedy}, then run the command again. "
            "Finished work is kept."
        ) from error


def sync_directory(directory: Path) -> None:
    """Flush the entries of `directory` to disk, which syncing its files does not do."""
    try:
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED_SYNC_ERRNOS:
            raise


def make_directory(directory: Path) -> None:
    """Create `directory` and any missing parents, and sync the entry of each."""
    if not directory.is_dir():
        if directory.parent != directory and not directory.parent.exists():
            make_directory(directory.parent)
        directory.mkdir(exist_ok=True)
        sync_directory(directory.parent)


class SpooledContent(NamedTuple):
    """Content that may be too large to hold in memory."""

    file: IO[bytes]
    digest: str


@contextmanager
def make_spooled_content(chunks: Iterable[bytes], path: Path) -> Iterator[SpooledContent]:
    """Yield `chunks` as content for `path`. Beyond 16 MiB it spills to an unnamed file beside `path`."""
    with tempfile.SpooledTemporaryFile(2**24, dir=str(path.parent)) as file:
        digest = hashlib.sha256()
        with wrap_write_errors(path):
            for chunk in chunks:
                file.write(chunk)
                digest.update(chunk)
        yield SpooledContent(file, digest.hexdigest())


def _move_unless_present(source: Path, target: Path) -> bool:
    """Rename `source` to `target` if that does not exist, and return whether it did not."""
    try:
        target.hardlink_to(source)
    except FileExistsError:
        return False
    except OSError:  # a file system without hard links
        if target.exists():
            return False
        source.replace(target)
    return True


def write_atomic(
    path: Path, data: bytes | str | SpooledContent, mode: int | None = None, replaces: bool = True
) -> os.stat_result | None:
    """Write under a temporary name, sync, and rename. Several writers of one path need no lock.

    `mode` has the file's permissions. Return its status, or None if `path` exists and `replaces` is false.
    """
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(6)}.tmp")
    with wrap_write_errors(path):
        try:
            make_directory(path.parent)
            descriptor = os.open(
                temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666 if mode is None else mode
            )
            with os.fdopen(descriptor, "wb", buffering=1 << 16) as file:
                if mode is not None:
                    with suppress(PermissionError):  # some file systems have no modes
                        os.fchmod(descriptor, mode)
                if isinstance(data, SpooledContent):
                    data.file.seek(0)
                    shutil.copyfileobj(data.file, file)
                else:
                    file.write(data.encode() if isinstance(data, str) else data)
                file.flush()
                os.fsync(descriptor)
                status = os.fstat(descriptor)
            if replaces:
                temporary.replace(path)
            elif not _move_unless_present(temporary, path):
                return None
        finally:
            with suppress(OSError):
                temporary.unlink()
        sync_directory(path.parent)
    return status


def append_lines(path: Path, lines: bytes) -> None:
    """Append `lines` to `path` and sync. A line that a crash left unfinished is terminated first."""
    with wrap_write_errors(path):
        make_directory(path.parent)
        with path.open("a+b") as file:
            size = file.seek(0, os.SEEK_END)
            if size and os.pread(file.fileno(), 1, size - 1) != b"\n":
                lines = b"\n" + lines
            file.write(lines)
            file.flush()
            os.fsync(file.fileno())
        if not size:  # it is new, even if a lock on it created it
            sync_directory(path.parent)


def _generate_backup_paths(path: Path, label: str) -> Iterator[Path]:
    """Yield the unused paths of the form points.LABEL-1.csv."""
    paths = (path.with_stem(f"{path.stem}.{label}-{number}") for number in count(1))
    return (candidate for candidate in paths if not candidate.exists())


def back_up_file(path: Path, label: str) -> tuple[Path, str]:
    """Copy `path` to the first free name such as points.LABEL-1.csv. Return the copy's path and digest."""
    with wrap_read_errors(path), path.open("rb") as file:
        content = SpooledContent(file, hashlib.file_digest(file, "sha256").hexdigest())
        mode = os.fstat(file.fileno()).st_mode & 0o777
        candidates = _generate_backup_paths(path, label)
        backup = next(candidates)
        while write_atomic(backup, content, mode, replaces=False) is None:  # another process took the name
            backup = next(candidates)
    return backup, content.digest


def move_to_backup(path: Path, label: str) -> Path:
    """Rename `path` to the first free name such as points.LABEL-1.csv, and return the new path."""
    with wrap_write_errors(path):
        renamed = path.rename(next(_generate_backup_paths(path, label)))
        sync_directory(path.parent)
    return renamed


def hash_file(path: Path) -> str:
    """Return the SHA-256 digest of the file `path`, in hexadecimal."""
    with wrap_read_errors(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
