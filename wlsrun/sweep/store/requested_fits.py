"""A planned variant's fits with their keys, and the batches that compute them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePath

from wlsrun.config import (
    NUMERICS_VERSION,
    FactorizationScope,
    NestedSpaceGroup,
    ProblemIdentity,
    VariantLabels,
    restrict_group_to_scope,
)
from wlsrun.sweep.planning.plan import VariantPlan
from wlsrun.sweep.store.keys import (
    ContentDigests,
    FileDependencies,
    compute_content_digests,
    compute_fit_keys,
    get_axis_definitions,
    get_problem_settings,
    hash_json,
    iter_python_sources,
)
from wlsrun.sweep.store.manifest import Batch, RequestedFits, StoredVariant
from wlsrun.sweep.store.manifest_schema import encode_scope


def make_requested_fits(group: NestedSpaceGroup, content_digests: ContentDigests) -> RequestedFits:
    """Return the fits of `group`, not yet assigned to batches."""
    curves = [dict(curve[0].setting) for curve in group.curves]
    return RequestedFits([], curves, group.orders, compute_fit_keys(content_digests, group))


def get_batch_group(plan: VariantPlan, batch: Batch) -> NestedSpaceGroup:
    """Return the group that a unit of `batch` computes. `plan` is that of the batch's config."""
    group = restrict_group_to_scope(
        plan.resolved_config, plan.domain, plan.groups[batch.group_index], batch.scope
    )
    return group.select_subset(batch.curves, batch.orders)


def _get_module_suffix(name: str) -> tuple[str, ...]:
    """Return the last parts of the path `name`, by which Python finds the module in any directory."""
    parts = PurePath(name).parts
    return parts[-2:] if parts[-1] == "__init__.py" else parts[-1:]


@dataclass(frozen=True, eq=False)
class RequestedVariant:
    """A variant of the config that a command was given."""

    labels: VariantLabels
    plan: VariantPlan
    _change_cache: dict[tuple[str, str], bool] = field(default_factory=dict)  # by (name, digest)

    @cached_property
    def identity(self) -> ProblemIdentity:
        return self.plan.compute_identity()

    @cached_property
    def file_dependencies(self) -> FileDependencies:
        """The files of each program and of the problem, by the digest of its settings."""
        functions = list(
            get_axis_definitions(self.plan.resolved_config.config, self.identity, "function").values()
        )
        dependencies = {
            hash_json(functions[index]): sorted(names)
            for index, names in self.plan.resolved_config.program_files.items()
        }
        dependencies[hash_json(get_problem_settings(self.identity))] = sorted(self.plan.problem_files)
        return dependencies

    @cached_property
    def content_digests(self) -> ContentDigests:
        return compute_content_digests(
            self.plan.resolved_config.config, self.identity, self.file_dependencies
        )

    @cached_property
    def stored_variant(self) -> StoredVariant:
        """Its record for the manifest, before its fits are assigned to batches."""
        fits = [make_requested_fits(group, self.content_digests) for group in self.plan.groups]
        return StoredVariant(
            labels=self.labels,
            config=self.plan.resolved_config.config.to_json_data(),
            identity=self.identity,
            group_labels=[group.labels for group in self.plan.groups],
            fits=fits,
            input_digests=self.plan.find_inputs().digests,
            title=self.plan.resolved_config.source.variant_description,
            content_digests=self.content_digests,
        )

    @cached_property
    def loads_files(self) -> bool:
        """Whether it runs the user's Python or programs, or lists `files`."""
        has_python = any(iter_python_sources(self.identity))
        return has_python or bool(self.plan.programs or self.stored_variant.config["files"])

    def matches_batch_files(self, batch: Batch) -> bool:
        """Return whether the files that the config of `batch` names are unchanged."""
        resolver = self.plan.resolved_config.resolver
        return all(resolver.hash_file(name) == digest for name, digest in batch.file_digests.items())

    def _has_changed(self, name: str, digest: str) -> bool:
        if (name, digest) not in self._change_cache:
            self._change_cache[name, digest] = self.plan.resolved_config.resolver.has_changed(name, digest)
        return self._change_cache[name, digest]

    def find_edited_files(self, recorded_digests: dict[str, str]) -> list[str]:
        """Return the names in `recorded_digests` whose files have changed. A module may have moved."""
        current_digests = self.stored_variant.file_digests | self.stored_variant.input_digests
        new_names = self.stored_variant.input_digests.keys() - recorded_digests.keys()

        def is_edited(name: str, digest: str) -> bool:
            if name in current_digests:
                return current_digests[name] != digest
            moved_digests = [
                current_digests[new_name]
                for new_name in new_names
                if _get_module_suffix(new_name) == _get_module_suffix(name)
            ]
            return digest not in moved_digests if moved_digests else self._has_changed(name, digest)

        return [name for name, digest in recorded_digests.items() if is_edited(name, digest)]

    def find_new_program_inputs(
        self, group_index: int, fit_index: int, recorded_digests: dict[str, str]
    ) -> set[str]:
        """Return the files that a fit's program now receives, and that `recorded_digests` lacks."""
        variant = self.stored_variant
        labels = variant.group_labels[group_index] | variant.fits[group_index].get_labels(fit_index)
        program = self.plan.programs.get(labels["function"])
        return program.implicit_files.data.keys() - recorded_digests.keys() if program else set()

    def assign_batch(self, batch: Batch, group_index: int) -> Batch:
        """Return `batch`, to be computed from a group of this variant that requests all of its fits."""
        return replace(
            batch,
            config=self.stored_variant.config,
            file_digests=self.stored_variant.file_digests,
            group_index=group_index,
        )

    def make_batch(
        self, group_index: int, scope: FactorizationScope, curve_indices: Iterable[int], orders: Iterable[int]
    ) -> Batch:
        """Return a batch of some curves of a group at `orders`, named by a digest of `scope` and its keys."""
        variant = self.stored_variant
        batch = Batch(
            name="",
            title=variant.title,
            config=variant.config,
            file_digests=variant.file_digests,
            group_index=group_index,
            numerics_version=NUMERICS_VERSION,
            scope=scope,
            curves=[variant.fits[group_index].curves[index] for index in curve_indices],
            orders=list(orders),
        )
        keys = compute_fit_keys(self.content_digests, get_batch_group(self.plan, batch))
        return replace(batch, name=f"{hash_json([encode_scope(scope), keys])}/0", keys=keys)
