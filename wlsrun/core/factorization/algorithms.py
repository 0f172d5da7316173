"""The algorithms that factorize W. Each is a module, with an entry in ALGORITHMS."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from wlsrun.core.bases import Basis
from wlsrun.core.exact_space import iter_exact_spaces
from wlsrun.core.factorization.damping import compute_damped_leverages, damp_space
from wlsrun.core.factorization.dense import compute_adapt_scales, iter_dense_spaces
from wlsrun.core.factorization.streaming import iter_streamed_spaces
from wlsrun.core.factorization.thinned import iter_thinned_spaces
from wlsrun.core.proposal import Proposal
from wlsrun.core.space import Shape, Space

# From a proposal, a basis, the shapes and a thread count to a space for each shape, by increasing m̃.
type Factorize = Callable[[Proposal, Basis, set[Shape], int], Iterator[Space]]


@dataclass(frozen=True)
class Algorithm:
    """A way to factorize, and its costs."""

    factorize: Factorize
    is_single_pass: bool  # the work for the largest shape serves all the others
    copies_of_w: int  # held in memory at once
    flops: int  # in units of n² for each point that it factorizes
    efficiency: float  # the fraction of a matrix product's rate that it reaches
    thins: bool = False  # it never holds the m̃ points, and all orders share the top order's
    is_exact: bool = False  # it has no m̃ points, and needs a product measure
    factorize_only: Factorize | None = None  # quicker, for a caller that computes all leverages anyway


ALGORITHMS = {
    "streaming": Algorithm(
        iter_streamed_spaces,
        is_single_pass=True,
        copies_of_w=0,
        flops=2,
        efficiency=0.4,
        factorize_only=partial(iter_streamed_spaces, tightens_bounds=False),
    ),
    "thinned": Algorithm(
        iter_thinned_spaces, is_single_pass=True, copies_of_w=0, flops=4, efficiency=0.4, thins=True
    ),
    "algorithm1": Algorithm(iter_dense_spaces, is_single_pass=False, copies_of_w=2, flops=5, efficiency=0.2),
    "algorithm2": Algorithm(
        partial(iter_dense_spaces, compute_scales=compute_adapt_scales),
        is_single_pass=False,
        copies_of_w=3,
        flops=7,
        efficiency=0.2,
    ),
    "exact": Algorithm(
        iter_exact_spaces, is_single_pass=True, copies_of_w=0, flops=0, efficiency=0.8, is_exact=True
    ),
}


def build_spaces(
    basis: Basis,
    proposal: Proposal,
    shapes: set[Shape],
    algorithm: Algorithm = ALGORITHMS["streaming"],
    tolerance: float | None = None,
    threads: int = 1,
) -> Iterator[Space]:
    """Yield, by increasing m̃, the space of the first n functions on the first m̃ points for each shape.

    With a `tolerance`, the functions may be dependent. Tests 1 and 2 are left to the caller.
    """
    for space in algorithm.factorize(proposal, basis, shapes, threads):
        if tolerance:
            space = damp_space(space, tolerance)
            space = replace(space, leverages=compute_damped_leverages(space))
        yield replace(space, proposal=proposal)
