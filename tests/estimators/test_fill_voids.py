"""Wide voids in images: one smooth fill, whatever the size, the windows or the place on Earth."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasters import bending, coverage, rms, rough_ground, thin_plate

from palmgp import fill_gaps
from palmgp._raster import answers, windows

AWAY = np.hypot(*(np.indices((150, 150)) - 75))
VOID, DEEP = AWAY < 50, AWAY < 38


def test_a_void_is_as_smooth_as_a_minimum_curvature_fill():
    covered = []
    for seed in range(3):
        ground = rough_ground(150, seed)
        filled, std = fill_gaps(np.where(VOID, np.nan, ground))
        assert bending(filled, DEEP) < 1.5 * bending(thin_plate(ground, VOID), DEEP)
        assert bending(std, DEEP) * 50**2 / std[DEEP].mean() < 10
        covered.append(coverage(ground, filled, std, VOID))
    # The cells of one void err together.
    assert np.mean(covered) > 0.9


def test_a_pit_does_not_set_the_kernel_for_the_gentle_ground():
    ground, pit = rough_ground(150, 1), np.hypot(*(np.indices((150, 150)) - 12)) < 6
    gentle, pitted = (fill_gaps(np.where(VOID, np.nan, ground - k * pit)) for k in (0, 100))
    far = VOID & (np.indices(VOID.shape).sum(axis=0) > 200)
    assert rms((pitted[0] - ground)[far]) < 1.5 * rms((gentle[0] - ground)[far])


def test_answers_that_are_kept_are_those_that_would_be_given_again(monkeypatch):
    image = np.where(VOID, np.nan, rough_ground(150, 0))
    monkeypatch.setattr(windows, "SIDE", 64)
    kept = fill_gaps(image)
    monkeypatch.setattr(answers, "_MOST_KEPT", 0)
    assert_array_equal(fill_gaps(image), kept)


def test_turning_an_image_moves_its_fill_by_a_fraction_of_the_std():
    image = np.where(VOID, np.nan, rough_ground(150, 0))
    filled, std = fill_gaps(image)
    assert rms((np.rot90(fill_gaps(np.rot90(image))[0], -1) - filled)[VOID]) < rms(std[VOID]) / 3


def test_a_slope_is_carried_into_a_void_at_the_edge():
    row = np.indices((120, 120))[0]
    ground = 2.0 * row + np.random.default_rng(0).normal(0, 1, row.shape)
    assert_allclose(fill_gaps(np.where(row > 90, np.nan, ground))[0][91:], 2 * row[91:], atol=1.5)


def on_the_globe(values, lon, lat):
    return np.array(fill_gaps(xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"))))


def planet(lon, lat):
    east, north = np.meshgrid(np.radians(lon), np.radians(lat))
    points = np.dstack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    rng = np.random.default_rng(0)
    field = np.cos(points @ rng.standard_t(3, (3, 99)) * 2 + rng.uniform(0, 7, 99)).sum(axis=2) / 7
    return rng.normal(field, 0.02)


@pytest.mark.parametrize(
    ("step", "columns", "side"), [(3, 120, 1024), (3, 121, 1024), (-3, 120, 64)]
)
def test_a_global_grid_is_filled_from_both_sides_of_the_date_line(monkeypatch, step, columns, side):
    monkeypatch.setattr(windows, "SIDE", side)
    lon, lat = step * np.arange(columns), np.arange(-88.5, 90, 3)
    truth, gap = planet(lon, lat), np.zeros((60, columns), bool)
    gap[20:40, 110:] = gap[20:40, :3] = True
    gap[20, 120:] = False
    filled, std = on_the_globe(np.where(gap, np.nan, truth), lon, lat)
    assert std[30, 1] < std[30, 115] / 2
    assert rms(filled[gap] - truth[gap]) < truth.std() / 3
    steps = np.diff(filled[22:38, [118, 119, 0, 1]], axis=1)
    assert rms(steps[:, 1]) < 1.5 * max(rms(steps[:, 0]), rms(steps[:, 2]))


def test_longitudes_may_pass_through_zero():
    lon, lat = np.arange(-15.0, 15), np.arange(40.0, 60)
    image = planet(lon, lat)
    image[5:12, 10:20] = np.nan
    expected, order = on_the_globe(image, lon, lat), np.argsort(lon % 360)
    assert_allclose(on_the_globe(image, lon % 360, lat), expected, atol=1e-3)
    shuffled = on_the_globe(image[:, order], lon[order] % 360, lat)
    assert_array_equal(shuffled, expected[:, :, order])
