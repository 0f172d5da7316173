"""The notices on units that were computed by other versions of the numerics, or on other platforms."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from wlsrun.config import NUMERICS_VERSION
from wlsrun.diagnostics import make_diagnostic
from wlsrun.migrations import describe_numerics_changes
from wlsrun.sweep.store.manifest import Manifest
from wlsrun.sweep.store.unit_file import StoredUnit


def count_units_by_version(units: Iterable[StoredUnit]) -> dict[str, int]:
    """Return the number of `units` of each numerics version, in ascending order of version."""
    counts = Counter(stored.numerics_version for stored in units)
    return {str(version): counts[version] for version in sorted(counts)}


def make_numerics_notices(
    unit_counts: dict[str, int], iter_conds: Callable[[int], Iterable[float]], config: object
) -> list[str]:
    """Return `describe_numerics_changes` for the current version of the numerics."""
    return describe_numerics_changes(unit_counts, iter_conds, config, NUMERICS_VERSION)


def collect_numerics_notices(units: Iterable[StoredUnit], manifest: Manifest) -> list[str]:
    """Return a notice if the current numerics would give other results for some of `units`."""
    stored_units = list(units)

    def iter_conds(version: int) -> Iterator[float]:
        for stored in stored_units:
            if stored.numerics_version == version:
                yield from (row.get("cond", 0.0) for row in stored.rows)

    configs = [variant.config for variant in manifest.variants]
    return make_numerics_notices(count_units_by_version(stored_units), iter_conds, configs)


def make_platform_notices(platforms: Iterable[dict[str, str]]) -> list[str]:
    """Return a notice if `platforms` differ, other than in the versions of wlsrun and its numerics."""
    distinct = {frozenset((platform | {"wlsrun": "", "numerics": ""}).items()) for platform in platforms}
    if len(distinct) <= 1:
        return []
    details = ""
    if len({dict(items).get("numpy") for items in distinct}) > 1:
        details = " Another NumPy may also draw other random points, which are just as valid."
    return [make_diagnostic("mixed_platforms", details=details)]
