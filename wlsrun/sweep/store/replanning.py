"""Planning a stored variant again, which `migrations` needs to give its fits their keys."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from wlsrun.config import Config, InputFileResolver, parse_spec, plan_space_groups
from wlsrun.errors import InputError
from wlsrun.io import format_json, write_atomic
from wlsrun.migrations import ReplannedVariant, add_fit_keys, find_unkeyed_variants, get_variant_path
from wlsrun.sweep.store.keys import (
    compute_content_digests,
    get_problem_settings,
    hash_json,
    iter_python_sources,
)
from wlsrun.sweep.store.manifest import Batch, StoredVariant
from wlsrun.sweep.store.manifest_schema import (
    VARIANT_FORMAT,
    decode_batch,
    decode_variant,
    encode_contents,
    encode_scope,
    encode_variant,
)
from wlsrun.sweep.store.requested_fits import RequestedVariant, make_requested_fits


def load_unkeyed_variants(
    directory: Path, listed: Iterable[StoredVariant], requested: Sequence[RequestedVariant]
) -> list[StoredVariant]:
    """Return the variants without keys that have units in `directory`, whether or not they are `listed`."""
    records = find_unkeyed_variants(
        directory,
        [encode_variant(variant) for variant in listed if not variant.has_fit_keys],
        [encode_variant(variant.stored_variant) for variant in requested],
        VARIANT_FORMAT.read_json,
    )
    return [decode_variant(record) for record in records]


def save_unkeyed_variants(directory: Path, variants: Iterable[StoredVariant]) -> None:
    """Write each of `variants` beside its units, since the next manifest may omit it."""
    for record in map(encode_variant, variants):
        path = get_variant_path(directory, record)
        if path.parent.is_dir() and not path.is_file():
            write_atomic(path, format_json(VARIANT_FORMAT.to_document(record)))


def _plan_stored_variant(
    stored: StoredVariant, requested: RequestedVariant, program_inputs: list[str]
) -> ReplannedVariant:
    """Plan the config of `stored` on the domain of `requested`. `program_inputs` count for each program."""
    config = parse_spec(Config, stored.config)
    problem_digest = hash_json(get_problem_settings(requested.identity))
    file_dependencies = {
        digest: names if digest == problem_digest else [*names, *program_inputs]
        for digest, names in requested.file_dependencies.items()
    }
    content_digests = compute_content_digests(config, stored.identity, file_dependencies)
    template = requested.plan.resolved_config.resolver
    resolver = InputFileResolver(
        template.root, module_search_paths=template.module_search_paths, can_run_code=template.can_run_code
    )
    resolved_config = replace(requested.plan.resolved_config, config=config, resolver=resolver)
    replanned = ReplannedVariant(encode_contents(content_digests), [])
    for group in plan_space_groups(resolved_config, requested.plan.domain):
        fits = make_requested_fits(group, content_digests)
        replanned.groups.append(
            {
                "scope": encode_scope(group.scope),
                "curves": fits.curves,
                "orders": fits.orders,
                "keys": fits.keys,
            }
        )
    return replanned


def ensure_fit_keys(
    stored: StoredVariant, requested: Sequence[RequestedVariant]
) -> tuple[StoredVariant, list[Batch]]:
    """Return `stored` with the keys of its fits, and the batches that gained keys.

    It is returned unchanged if it has keys already, or if none of `requested` has the same problem.
    """
    if stored.has_fit_keys:
        return stored, []
    problem = get_problem_settings(stored.identity)
    candidates = [variant for variant in requested if get_problem_settings(variant.identity) == problem]
    if not candidates:
        return stored, []
    function = stored.identity.get("function")
    closest = max(candidates, key=lambda variant: variant.identity.get("function") == function)
    try:
        record, batches = add_fit_keys(
            encode_variant(stored),
            encode_variant(closest.stored_variant),
            set(iter_python_sources(stored.identity)),
            closest.plan.resolved_config.resolver.has_file,
            partial(_plan_stored_variant, stored, closest),
        )
    except InputError:  # the file of its basis no longer exists
        return stored, []
    return decode_variant(record), [decode_batch(batch) for batch in batches]
