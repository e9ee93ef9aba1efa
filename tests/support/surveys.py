"""Surveys drawn from known Gaussian processes, so that the best possible answer is known."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from palmgp import metrics


def smooth(X, lengths):
    """The Matérn 5/2 correlation among the rows."""
    s = np.sqrt(5) * cdist(X / lengths, X / lengths)
    return (1 + s + s * s / 3) * np.exp(-s)


@dataclass
class Survey:
    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray
    queries: np.ndarray
    truth: np.ndarray
    #: The exact posterior's mean and standard deviation.
    best: np.ndarray

    @classmethod
    def drawn(cls, X, covariance, hidden, groups, rng):
        y = np.linalg.cholesky(covariance) @ rng.standard_normal(len(X))
        seen = ~hidden
        links = covariance[seen][:, hidden]
        solved = cho_solve(cho_factor(covariance[seen][:, seen]), links)
        variance = np.diag(covariance)[hidden] - np.einsum("ij,ij->j", links, solved)
        best = np.array([solved.T @ y[seen], np.sqrt(variance)])
        return cls(X[seen], y[seen], groups[seen], X[hidden], y[hidden], best)


def judged(surveys, answers):
    """The CRPS over that of the exact posterior, and the coverage, of all the surveys together."""
    truth, ours = np.hstack([survey.truth for survey in surveys]), np.hstack(answers)
    best = metrics.crps(truth, *np.hstack([survey.best for survey in surveys]))
    return metrics.crps(truth, *ours) / best, metrics.coverage(truth, *ours)


def flight_lines(seed=0, lines=18, offset=0.4):
    """Parallel lines and some across them, each with an offset. Three of the first are hidden."""
    rng, along = np.random.default_rng(seed), np.linspace(0, 1, 70)
    places = [(np.full(70, (k + 0.5) / lines) + 0.02 * (along - 0.5), along) for k in range(lines)]
    places += [(along, np.full(70, level)) for level in (0.13, 0.38, 0.62, 0.87)]
    X, line = np.hstack(places).T.copy(), np.arange(len(places)).repeat(70)
    covariance = smooth(X, 0.3) + offset**2 * (line[:, None] == line) + 0.03**2 * np.eye(len(X))
    return Survey.drawn(X, covariance, np.isin(line, (3, 8, 14)), line, rng)


def gauges(seed=0, count=16, days=80):
    """A level for each gauge and a field for each day. Every fourth gauge fails for 20 days."""
    rng = np.random.default_rng(seed)
    gauge, day = np.divmod(np.arange(count * days), days)
    X = np.column_stack([rng.uniform(0, 50, (count, 2))[gauge], day])
    covariance = smooth(X, [40, 40, 20]) + smooth(X[:, :2], 70) * (day[:, None] == day)
    covariance += 1.5 * (gauge[:, None] == gauge) + 0.15**2 * np.eye(len(X))
    hidden = (gauge % 4 == 1) & (np.abs(day - 4 * gauge - 10.5) < 10)
    return Survey.drawn(X, covariance, hidden, gauge, rng)


def scattered(seed, rows):
    rng = np.random.default_rng(seed)
    X = rng.random((rows + 25, 2))
    covariance = smooth(X, 0.3) + 0.15**2 * np.eye(len(X))
    return Survey.drawn(X, covariance, np.arange(len(X)) >= rows, np.arange(len(X)), rng)


def beside_a_line(seed, angle):
    rng, hidden = np.random.default_rng(seed), np.arange(190) >= 130
    along, aside = rng.random(190), hidden * rng.uniform(-0.2, 0.2, 190)
    X = np.outer(along, [np.cos(angle), np.sin(angle)])
    X += np.outer(aside, [-np.sin(angle), np.cos(angle)])
    return Survey.drawn(X, smooth(X, 0.12) + 0.05**2 * np.eye(190), hidden, np.arange(190), rng)
