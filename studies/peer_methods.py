"""The tools that `adapt` is compared with. Each fits values at points of [−1, 1]ᵈ."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from wlsrun.core.arrays import Array

Predictor = Callable[[Array], Array]


def _fit_best_process(x: Array, values: Array, seed: int) -> Any:
    """One length for each input. The likelihood chooses among two kernels and three starts."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    lengths = {"length_scale": np.full(x.shape[1], 2.0), "length_scale_bounds": (0.05, 1e4)}
    fits = [
        GaussianProcessRegressor(
            kernels.ConstantKernel(10.0, (1e-2, 1e6)) * kernel,
            alpha=1e-8,
            normalize_y=True,
            n_restarts_optimizer=2,
            random_state=seed,
        ).fit(x, values)
        for kernel in (kernels.RBF(**lengths), kernels.Matern(nu=2.5, **lengths))
    ]
    return max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)


def fit_gaussian_process(x: Array, values: Array, seed: int) -> Predictor:
    """Of the values, or of their logarithm if they are positive and that makes them more likely."""
    plain = _fit_best_process(x, values, seed)
    if values.min() <= 0:
        return plain.predict
    logs = np.log(values)
    logged = _fit_best_process(x, logs, seed)
    # Each likelihood is of standardised values, so it needs the Jacobian back to the values themselves.
    of_plain = plain.log_marginal_likelihood_value_ - len(x) * np.log(values.std())
    of_logged = logged.log_marginal_likelihood_value_ - len(x) * np.log(logs.std()) - logs.sum()
    return (lambda points: np.exp(logged.predict(points))) if of_logged > of_plain else plain.predict


def fit_sparse_chaos(x: Array, values: Array, seed: int) -> Predictor:
    """LARS on each total degree of up to 3,500 terms. Corrected leave-one-out chooses terms and degree."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    dim, best, worse = x.shape[1], None, 0
    uniform = ot.JointDistribution([ot.Uniform(-1, 1)] * dim)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * dim)
    for degree in range(1, 21):
        if (size := math.comb(dim + degree, dim)) > 3500 or worse == 3:
            break
        selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        algorithm = ot.FunctionalChaosAlgorithm(
            x, values[:, None], uniform, ot.FixedStrategy(basis, size), ot.LeastSquaresStrategy(selection)
        )
        algorithm.run()
        error = min(algorithm.getResult().getErrorHistory())
        best, worse = (
            ((error, algorithm.getResult().getMetaModel()), 0)
            if not best or error < best[0]
            else (best, worse + 1)
        )
    return lambda points: np.array(best[1](points)).ravel()


PEERS = {"Gaussian process": fit_gaussian_process, "sparse chaos": fit_sparse_chaos}
