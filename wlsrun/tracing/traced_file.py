"""What a trace knows of an input, and whether that is the user's file or an installed one."""

import functools
import os
import sys
import sysconfig
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path

_SYSTEM_DIRECTORIES = (
    *("/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc", "/proc", "/sys", "/var/cache"),
    *("/dev/fd", "/dev/stdin", "/dev/stdout", "/dev/stderr"),
    *("/System", "/Library", sys.prefix, sys.base_prefix, sysconfig.get_path("scripts")),
)


@dataclass
class TracedFile:
    """An input, which may be a glob or a file that does not exist."""

    change_time: int | None  # when it was first used. None for a glob
    owners: set[Hashable] = field(default_factory=set)
    is_module: bool = False  # a child process imported it
    is_direct: bool = False
    is_literal: bool = False  # a program's command or deck has its absolute path, or that of its includer
    is_only_on_path: bool = True  # only PATH, or the loader's search path, has led to it
    digest: str | None = None


@functools.lru_cache(maxsize=4096)
def is_system_file(path: Path, root: Path) -> bool:
    """Return whether `path` is in a system directory.

    A project in `root`, such as /usr/src/app, is exempt.
    """
    directories = filter(path.is_relative_to, _SYSTEM_DIRECTORIES)
    return any(
        not (root.is_relative_to(directory) and path.is_relative_to(root)) for directory in directories
    )


def is_user_file(path: Path, traced: TracedFile, root: Path) -> bool:
    """Return False for system files, and for the caches and settings of libraries in hidden directories."""
    if is_system_file(path, root):
        return False
    if traced.is_only_on_path:
        return path.is_relative_to(root)
    directories = path.parent.relative_to(os.path.commonpath([path.parent, root])).parts
    is_hidden = any(name.startswith(".") for name in directories)
    return traced.is_direct or not is_hidden or (traced.is_module and path.is_relative_to(root))
