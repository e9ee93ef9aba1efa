"""How each library in the comparison is set up.

Every contender is a function that fits and returns a predictor. The predictor gives the mean and
the standard deviation of a new observation, noise included, in the data's units. Each function
imports its own library, so that the others need not be installed.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Predictor = Callable[[Array], tuple[Array, Array]]


class Contender(NamedTuple):
    """One library with one choice of settings."""

    distribution: str
    """The name that pip knows the library by."""
    modules: tuple[str, ...]
    """What to import before the clock starts."""
    fit: Callable[[Array, Array, int], Predictor]
    """Takes X of shape (n, d), y of shape (n,) and a number of threads."""


def fit_palmgp(X: Array, y: Array, threads: int) -> Predictor:
    """Fit palmgp with its defaults, which include choosing the kernel."""
    from palmgp import PALMRegressor

    model = PALMRegressor(n_jobs=threads, verbose=False).fit(X, y)
    return lambda queries: model.predict(queries, return_std=True)


def fit_palmgp_matern12(X: Array, y: Array, threads: int) -> Predictor:
    """Fit palmgp with the kernel that the peers are given."""
    from palmgp import LocalGP, PALMRegressor

    model = PALMRegressor(LocalGP(kernel="matern12"), n_jobs=threads, verbose=False).fit(X, y)
    return lambda queries: model.predict(queries, return_std=True)


def fit_gpboost(X: Array, y: Array, threads: int) -> Predictor:
    """Fit a Vecchia approximation with a Matérn 1/2 kernel and a constant mean.

    The optimiser, the ordering and the neighbours (20 to fit, 40 to predict) are GPBoost's
    defaults.
    """
    from gpboost import GPModel

    code = unit_coder(X)
    model = GPModel(
        gp_coords=code(X),
        cov_function="matern",
        cov_fct_shape=0.5,
        gp_approx="vecchia",
        num_parallel_threads=threads,
    )
    model.fit(y=y, X=np.ones((len(X), 1)))

    def predict(queries: Array) -> tuple[Array, Array]:
        result = model.predict(
            gp_coords_pred=code(queries),
            X_pred=np.ones((len(queries), 1)),
            predict_var=True,
            predict_response=True,
        )
        return result["mu"], np.sqrt(result["var"])

    return predict


def fit_muygpys(X: Array, y: Array, threads: int, neighbors: int = 50) -> Predictor:
    """Fit MuyGPs with a Matérn 1/2 kernel and exact neighbours.

    Fitting builds the neighbour index, tunes the lengthscale by leave-one-out likelihood on a batch
    of rows, and then estimates the variance scale. The nugget is fixed, as in MuyGPyS's examples.
    """
    from MuyGPyS.gp import MuyGPS
    from MuyGPyS.gp.deformation import Isotropy, l2
    from MuyGPyS.gp.hyperparameter import AnalyticScale, Parameter
    from MuyGPyS.gp.kernels import Matern
    from MuyGPyS.gp.noise import HomoscedasticNoise
    from MuyGPyS.neighbors import NN_Wrapper
    from MuyGPyS.optimize import L_BFGS_B_optimize
    from MuyGPyS.optimize.loss import lool_fn

    code = unit_coder(X)
    # MuyGPyS assumes a mean of zero.
    offset = y.mean()
    features, targets = code(X), y - offset
    index = NN_Wrapper(features, neighbors, nn_method="exact", n_jobs=1)
    model = MuyGPS(
        kernel=Matern(
            smoothness=Parameter(0.5),
            deformation=Isotropy(l2, length_scale=Parameter(0.1, (1e-3, 10.0))),
        ),
        noise=HomoscedasticNoise(1e-5),
        scale=AnalyticScale(),
    )
    batch = np.random.default_rng(0).choice(len(X), min(500, len(X)), replace=False)
    cross, pairs, batch_y, near_y = model.make_train_tensors(
        batch, index.get_batch_nns(batch)[0], features, targets
    )
    # With one smooth parameter, L-BFGS-B is several times quicker than Bayes_optimize.
    model = L_BFGS_B_optimize(model, batch_y, near_y, cross, pairs, loss_fn=lool_fn)
    model = model.optimize_scale(pairs, near_y)

    def predict_block(queries: Array) -> tuple[Array, Array]:
        cross, pairs, near_y = model.make_predict_tensors(
            np.arange(len(queries)), index.get_nns(queries)[0], queries, features, targets
        )
        among, between = model.kernel(pairs), model.kernel(cross)
        mean = model.posterior_mean(among, between, near_y) + offset
        # Its variance leaves out the noise, which it holds as a fraction of the scale.
        variance = model.posterior_variance(among, between) + model.scale() * model.noise()
        return mean, np.sqrt(variance)

    def predict(queries: Array) -> tuple[Array, Array]:
        # One call on every query would build gigabytes of tensors and keep to one core. Small
        # blocks stay in cache, and NumPy releases the GIL, so MuyGPyS gets all of its threads.
        blocks = np.array_split(code(queries), max(1, len(queries) // 256))
        with ThreadPoolExecutor(threads) as pool:
            means, stds = zip(*pool.map(predict_block, blocks), strict=True)
        return np.concatenate(means), np.concatenate(stds)

    return predict


def unit_coder(X: Array) -> Callable[[Array], Array]:
    """Return the map that takes X, shape (n, d), into the unit cube.

    The peers' kernels have one lengthscale, so their inputs need comparable units. Two columns are
    taken for a map, whose distances must keep their proportions.
    """
    low, span = X.min(axis=0), np.ptp(X, axis=0)
    scale = span.max() if X.shape[1] == 2 else np.where(span > 0, span, 1.0)
    return lambda rows: (rows - low) / scale


CONTENDERS = {
    "palmgp": Contender("palmgp", ("palmgp._estimators.regressor",), fit_palmgp),
    "palmgp-matern12": Contender("palmgp", ("palmgp._estimators.regressor",), fit_palmgp_matern12),
    "gpboost": Contender("gpboost", ("gpboost",), fit_gpboost),
    "muygpys": Contender("muygpys", ("MuyGPyS.neighbors", "MuyGPyS.optimize"), fit_muygpys),
}
CONTENDERS["muygpys-100"] = CONTENDERS["muygpys"]._replace(fit=partial(fit_muygpys, neighbors=100))
