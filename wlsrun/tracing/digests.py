"""Digests of input files, and the check that they still hold."""

import functools
import glob
import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from wlsrun.io import hash_file

ABSENT_DIGEST = "absent"  # the digest of a file that does not exist, or of a glob without matches
_MIN_CACHED_BYTES = 2**16  # a smaller file is hashed again, since two edits may share one timestamp


@dataclass(frozen=True)
class InputFiles:
    """The digests of the files that some code uses, by their paths from the config."""

    modules: dict[str, str] = field(default_factory=dict)
    data: dict[str, str] = field(default_factory=dict)

    @property
    def digests(self) -> dict[str, str]:
        """The digests of both modules and data files, sorted by path."""
        return dict(sorted((self.data | self.modules).items()))

    def __or__(self, other: InputFiles) -> InputFiles:
        modules = self.modules | other.modules
        data = {name: digest for name, digest in (self.data | other.data).items() if name not in modules}
        return InputFiles(modules, data)


def is_glob(name: str) -> bool:
    """Return whether `name` contains a wildcard."""
    return bool(re.search(r"[*?[]", name))


def expand_glob(pattern: Path) -> tuple[Path, list[str]]:
    """Return the deepest existing directory of the absolute `pattern`, and the matching files under it."""
    base = next(parent for parent in pattern.parents if os.path.isdir(parent))  # noqa: PTH112
    names = glob.glob(str(pattern.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
    return base, sorted(name for name in names if (base / name).is_file())


@functools.lru_cache(maxsize=4096)
def _hash_large_file(path: Path, _status: tuple[int, int, int]) -> str:
    return hash_file(path)


def hash_input(path: Path) -> str:
    """Return the SHA-256 digest of a file's content or of a glob's matching names, or else ABSENT_DIGEST."""
    if path.is_file():
        status = path.stat()
        if status.st_size < _MIN_CACHED_BYTES:
            return hash_file(path)
        return _hash_large_file(path, (status.st_ino, status.st_size, status.st_ctime_ns))
    names = expand_glob(path)[1] if is_glob(str(path)) else []
    return hashlib.sha256(os.fsencode("\0".join(names))).hexdigest() if names else ABSENT_DIGEST


def find_changed_files(digests: Mapping[Path, str | None]) -> list[Path]:
    """Return the paths that no longer have their digests."""
    return [path for path, digest in digests.items() if hash_input(path) != digest]
