"""A mypy plugin that only tunes the garbage collector. It does not affect the results.

Resolving NumPy's overloads creates many short-lived reference cycles. Frequent collections of the youngest
generation free them cheaply, while collections of the older ones rescan the long-lived syntax trees.
"""

import gc

from mypy.plugin import Plugin


def plugin(version: str) -> type[Plugin]:
    gc.set_threshold(1_000, 1_000_000)
    return Plugin
