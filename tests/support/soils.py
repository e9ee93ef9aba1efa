"""A survey whose values are a smooth field plus the effects of some covariates."""

import numpy as np
import pandas as pd

SOILS = {"clay": 1.0, "loam": 0.0, "sand": -1.0}


def field(frame):
    return np.sin(frame.east / 15) * np.cos(frame.north / 12)


def survey(count, seed=0):
    """The inputs and y, whose noise has std 0.1. A metre of height adds 0.02."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.random((count, 2)) * [80, 60], columns=["east", "north"])
    frame["height"] = 300 + 30 * np.sin(frame.east / 5 + frame.north / 7) + rng.normal(0, 8, count)
    frame["soil"] = rng.choice(list(SOILS), count)
    truth = field(frame) + 0.02 * (frame.height - 300) + frame.soil.map(SOILS)
    return frame, truth.to_numpy(float) + rng.normal(0, 0.1, count)


def rmse(found, expected):
    return float(np.sqrt(np.mean((found - expected) ** 2)))


def coverage(model, X, y):
    low, high = model.predict_quantiles(X, [0.025, 0.975]).T
    return float(np.mean((low <= y) & (y <= high)))
