"""Step 8: the least-squares solve on a sample. Each solver is a class with the interface of `Solver`."""

from wlsrun.core.solvers.base import SampleMatrix, Solver
from wlsrun.core.solvers.cholesky import CholeskySolver
from wlsrun.core.solvers.mixed_precision import MixedPrecisionSolver
from wlsrun.core.solvers.qr import QrSolver

# From this κ(G̃) on, the rows are factorized instead of G̃. Below it, normal equations that are refined once
# err by about (eps·κ)², which is less than the eps·√κ of QR.
MAX_CHOLESKY_COND = 1e9


def choose_solver(matrix: SampleMatrix) -> Solver:
    """Return the fastest solver that is accurate for `matrix`."""
    if mixed_solver := MixedPrecisionSolver.try_create(matrix):
        return mixed_solver
    least, greatest = matrix.eigenvalue_range
    return CholeskySolver(matrix) if least * MAX_CHOLESKY_COND > greatest else QrSolver(matrix)
