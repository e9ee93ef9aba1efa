"""Find the minimum of Herbie's tooth by descending the gradient of a surrogate."""

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from palmgp import PALMRegressor
from palmgp.datasets import herbie


def main() -> OptimizeResult:
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (5000, 2))
    surrogate = PALMRegressor().fit(X, herbie(X))

    def descend(start: np.ndarray) -> OptimizeResult:
        return minimize(
            lambda x: surrogate.predict(x[None])[0],
            start,
            jac=lambda x: surrogate.predict_gradient(x[None])[0],
            bounds=[(-2, 2)] * 2,
        )

    # The tooth has many local minima.
    best = min(map(descend, rng.uniform(-2, 2, (60, 2))), key=lambda result: result.fun)
    print(f"minimum at {best.x.round(4)}")
    print(f"surrogate {best.fun:.6f}, function {herbie(best.x[None])[0]:.6f}")
    return best


if __name__ == "__main__":
    main()
