"""Every format is read and written under names that no one code page can spell."""

import gzip
import tempfile
from pathlib import Path

import pandas as pd
import pytest

pytest.importorskip("rasterio", reason="needs the geo extra")

import scenes
import xarray as xr
from numpy.testing import assert_allclose
from scenes import TRUTH, bands, holed

from palmgp._io import netcdf_files

run, untuned = scenes.run, scenes.untuned
pytestmark = pytest.mark.usefixtures("untuned")
ODD = "Zürich Москва 東京"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """NetCDF follows Windows' rule on every system."""
    (tmp_path / ODD).mkdir()
    monkeypatch.setattr(netcdf_files, "_NEEDS_ASCII", True)


@pytest.fixture
def no_short_names(monkeypatch):
    monkeypatch.setattr(netcdf_files, "_short", lambda path: path)


def moved(pattern):
    """The libraries that make the test's files need not cope with the names."""
    for path in [*Path().glob(pattern)]:
        path.rename(f"{ODD}/{ODD}{''.join(path.suffixes)}")
    return f"{ODD}/{ODD}"


@pytest.mark.parametrize("suffix", ["tif", "nc", "asc"])
def test_rasters(run, suffix):
    scenes.save("a.tif", holed())
    name = moved("a.tif")
    run(f"fill '{name}.tif' -o '{name}2.{suffix}' --plot '{name}.png'")
    run(f"fill '{name}2.{suffix}' -o b.tif")
    assert_allclose(next(iter(bands("b.tif").values())), TRUTH, atol=0.1)
    assert Path(f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert all(path.name.startswith(ODD) for path in Path(ODD).iterdir())


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "gpkg"])
def test_tables_and_models(run, suffix):
    table = scenes.survey()
    scenes.layer(table).to_file("a.shp")
    name = moved("a.*")
    run(f"fit '{name}.shp' --target z -o '{name}.palm'")
    run(f"predict '{name}.palm' '{name}.shp' -o '{name}.{suffix}'")
    run(f"fill '{name}.{suffix}' --target z_mean --inputs z -o b.csv")
    assert_allclose(pd.read_csv("b.csv")["z_mean"], table["z"], atol=0.1)


@pytest.mark.usefixtures("no_short_names")
@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_points_on_a_volume_without_short_names(run, kind):
    table = scenes.survey()
    xr.Dataset.from_dataframe(table).drop_vars("index").to_netcdf("a.nc", format=kind)
    name = moved("a.nc")
    run(f"grid '{name}.nc' --target z --cell 30 -o '{name}2.nc'")
    found = xr.load_dataset(Path(f"{name}2.nc").rename("b.nc"))
    assert_allclose(found["z"], scenes.height(found["x"], found["y"]).T, atol=0.5)


@pytest.mark.usefixtures("no_short_names")
def test_netcdf_says_what_to_do_if_no_folder_will_do(run, monkeypatch):
    xr.DataArray(holed(), dims=("y", "x"), name="z").to_netcdf("a.nc")
    Path("b.nc.gz").write_bytes(gzip.compress(Path("a.nc").read_bytes()))
    monkeypatch.setattr(tempfile, "tempdir", str(Path(ODD).absolute()))
    for command in (f"fill a.nc -o '{ODD}/b.nc'", "fill b.nc.gz -o b.tif"):
        assert "Set TMPDIR" in run(command, 1)
    assert not [*Path(ODD).iterdir()]


def test_a_damaged_layer_is_not_called_by_the_name_of_its_copy(run):
    Path("a.gpkg.gz").write_bytes(gzip.compress(b"SQLite format 3\0" + bytes(200)))
    said = run("fit a.gpkg.gz --target z -o m", 1)
    assert "a.gpkg.gz is damaged" in said
    assert "table.gpkg" not in said
