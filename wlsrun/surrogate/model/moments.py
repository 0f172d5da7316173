"""A model's mean and variance: from its coefficients where that is possible, and else over a sample."""

from dataclasses import astuple, dataclass

import numpy as np

from wlsrun.core import (
    Array,
    Model,
    OrthonormalBasis,
    PolynomialBasis,
    compute_column_norms2,
    convert_to_box_legendre,
    fold_rows,
    make_blocks,
)
from wlsrun.methods import compute_binary_scales
from wlsrun.surrogate.model.stored_domain import StoredDomain

_BLOCK_ENTRIES = 2**20
_MAX_OPERATIONS = 2 * 10**8  # points times terms


@dataclass(frozen=True, eq=False)
class OutputMoments:
    """Arrays of shape (outputs,). `standard_error` is that of the mean. Callers rely on the field order."""

    mean: Array
    standard_error: Array
    standard_deviation: Array

    @property
    def variance(self) -> Array:
        with np.errstate(over="ignore"):
            return self.standard_deviation**2


def _estimate_moments_by_qr(model: Model, points: Array) -> OutputMoments:
    """Return the moments over `points` from one QR factorization of [1, φ], for any number of outputs.

    The first row of R gives the means, and the other rows the variances.
    """
    n = len(model.coefficients)
    scale = compute_binary_scales(model.coefficients)
    r = np.zeros((n + 1, n + 1), order="F")
    for block in make_blocks(len(points)):
        phi = model.basis(points[block], n)
        rows = np.column_stack([np.ones(len(phi)), phi])
        fold_rows(r, np.asfortranarray(rows))
    projected = r[:, 1:] @ (model.coefficients / scale) / r[0, 0]
    variance = compute_column_norms2(projected[1:])
    with np.errstate(over="ignore"):
        return OutputMoments(
            projected[0] * scale, np.sqrt(variance / len(points)) * scale, np.sqrt(variance) * scale
        )


@np.errstate(over="ignore", invalid="ignore")
def estimate_moments(model: Model, points: Array, chains: int | None) -> OutputMoments:
    """Return the sample moments of `model` over `points`, of shape (N, d).

    If `chains` random walks are interleaved in `points`, only the means of whole chains are independent.
    """
    n, output_count = model.coefficients.shape
    pilot_values = model(points[:256])
    if output_count > n and model.bound is None and not (chains or model.is_transformed.any()):
        return _estimate_moments_by_qr(model, points)
    scale = compute_binary_scales(pilot_values)
    centre = (pilot_values / scale).mean(axis=0)
    block_size = chains or max(256, min(4096, _BLOCK_ENTRIES // output_count))
    sums = np.zeros((block_size if chains else 1, output_count))
    squares = np.zeros(output_count)
    count = len(points) // block_size * block_size if chains and len(points) >= block_size else len(points)
    for start in range(0, count, block_size):
        values = model(points[start : min(start + block_size, count)])
        values /= scale
        values -= centre
        sums[: len(values)] += values if chains else values.sum(axis=0)
        squares += compute_column_norms2(values)
    shift = sums.sum(axis=0) / count
    variance = np.maximum(squares / count - shift**2, 0)
    error = sums.std(axis=0) * np.sqrt(block_size) / count if chains else np.sqrt(variance / count)
    return OutputMoments((centre + shift) * scale, error * scale, np.sqrt(variance) * scale)


def get_orthonormal_coefficients(model: Model, domain: StoredDomain) -> Array | None:
    """Return the coefficients (n, outputs) in a basis that is orthonormal on `domain`.

    Return None if no such basis is known, or if `model.bound` truncates the model there. The coefficients of
    an output with a log scale or a limit do not give its moments.
    """
    basis, box = model.basis, domain.uniform_box
    if model.is_transformed.all() or not isinstance(basis, PolynomialBasis):
        return None
    if isinstance(basis, OrthonormalBasis):
        has_orthonormal_basis = bool(domain.definition) and domain.resolved_domain.is_product
    else:
        has_orthonormal_basis = box is not None
    if not has_orthonormal_basis:
        return None
    if model.bound is not None and np.abs(model(domain.sample(20_000))).max() >= model.bound:
        return None
    if box is None or isinstance(basis, OrthonormalBasis):
        return model.coefficients
    return convert_to_box_legendre(box, basis, model.coefficients)


def compute_exact_moments(orthonormal_coefficients: Array) -> OutputMoments:
    """Return the moments from `orthonormal_coefficients` (n, outputs), whose first row is the constant's."""
    scale = compute_binary_scales(orthonormal_coefficients[1:])
    with np.errstate(over="ignore"):
        deviation = np.sqrt(compute_column_norms2(orthonormal_coefficients[1:] / scale)) * scale
    return OutputMoments(orthonormal_coefficients[0], np.zeros(orthonormal_coefficients.shape[1]), deviation)


def compute_model_moments(model: Model, domain: StoredDomain) -> OutputMoments:
    """Return the moments of `model` on `domain`: exact where possible, and otherwise sampled."""
    orthonormal_coefficients = get_orthonormal_coefficients(model, domain)
    if orthonormal_coefficients is None:
        return estimate_moments(model, select_moment_nodes(model, domain), domain.chain_count)
    table = np.array(astuple(compute_exact_moments(orthonormal_coefficients)))
    transformed_outputs = np.flatnonzero(model.is_transformed)
    if len(transformed_outputs):
        points = select_moment_nodes(model, domain)
        table[:, transformed_outputs] = astuple(
            estimate_moments(model.select_outputs(transformed_outputs), points, domain.chain_count)
        )
    return OutputMoments(*table)


def select_moment_nodes(model: Model, domain: StoredDomain) -> Array:
    """Return as many of the domain's stored points as `_MAX_OPERATIONS` allows, but at least 20,000."""
    return domain.points[: max(20_000, _MAX_OPERATIONS // len(model.coefficients))]
