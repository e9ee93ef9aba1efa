"""Random images, and the gaps that images have."""

import numpy as np
from scipy import sparse
from scipy.ndimage import laplace
from scipy.sparse.linalg import spsolve


def field(shape, seed, slope=3.4, length=40):
    """Of unit variance, with power that falls as frequency to the `slope` beyond a `length`."""
    noise = np.fft.rfft2(np.random.default_rng(seed).normal(size=shape))
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    values = np.fft.irfft2(noise * (frequency**2 + length**-2.0) ** (-slope / 4), shape)
    return (values - values.mean()) / values.std()


def clouds(shape, seed, share=0.3):
    cover = field(shape, 1000 + seed, 3.6, 25)
    return cover > np.quantile(cover, 1 - share)


def dates(count, shape, share=0.3):
    """One rough landscape under smooth weather: the truth, and what was seen of it."""
    land = field(shape, 0, 2.0)
    weather = [0.3 * field(shape, 1 + day, 4.5) + day / 5 for day in range(count)]
    noise = np.random.default_rng(0).normal(0, 0.03, (count, *shape))
    truth = 280 + np.linspace(1, 1.5, count)[:, None, None] * land + weather + noise
    return truth, np.where([clouds(shape, day, share) for day in range(count)], np.nan, truth)


def rmse(truth, filled, gaps):
    return np.sqrt(np.mean((filled - truth)[gaps] ** 2))


def coverage(truth, filled, std, gaps):
    return np.mean(np.abs(filled - truth)[gaps] < 1.96 * std[gaps])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def rough_ground(side, seed):
    """A slope with relief at every scale, and a pit a third of the way in."""
    waves = np.hypot(*np.meshgrid(*[np.fft.fftfreq(2 * side)] * 2))
    noise = np.fft.fft2(np.random.default_rng(seed).normal(size=waves.shape))
    relief = np.fft.ifft2(noise / (waves**2 + 1e-4)).real[:side, :side]
    row, column = np.indices((side, side)) / side
    pit = np.exp(-((row - 0.27) ** 2 + (column - 0.27) ** 2) / 1e-3)
    return relief / relief.std() + 3 * row - pit


def thin_plate(image, void):
    """The fill of least squared Laplacian."""
    second = [sparse.diags([1.0, -2, 1], [-1, 0, 1], (n, n)) for n in image.shape[::-1]]
    laplacian, gaps, filled = sparse.kronsum(*second).tocsc(), void.ravel(), image.copy()
    free, known = laplacian[:, gaps], laplacian[:, ~gaps] @ image[~void]
    filled[void] = spsolve((free.T @ free).tocsc(), -free.T @ known)
    return filled


def bending(image, where):
    return rms(laplace(image)[where])
