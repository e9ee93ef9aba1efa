"""palmgp fill, on GeoTIFF files and ASCII grids."""

import gzip
import json
import subprocess
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rasterio", reason="needs the geo extra")

import rasterio
import scenes
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine
from rasterio.enums import ColorInterp
from scenes import COLUMN, HOLE, NORTH, PLACE, ROUGH, ROW, TRUTH, WEST, bands, holed, save
from scipy import ndimage, stats

from palmgp._io.rasters.opening import open_raster
from palmgp._maps import filling

run, untuned = scenes.run, scenes.untuned
pytestmark = pytest.mark.usefixtures("untuned")


def test_a_packed_band_keeps_its_place_its_scale_its_notes_and_its_known_cells(run):
    stored = holed(np.rint((TRUTH - 15) * 100), -32768)
    about = {"scales": [0.01], "offsets": [15], "units": ["m"], "descriptions": ["depth"]}
    save("a.tif", stored, "int16", nodata=-32768, **about)
    with rasterio.open("a.tif", "r+") as file:
        file.update_tags(AREA_OR_POINT="Point", survey="Léman")
        file.update_tags(1, sensor="sonar", STATISTICS_MEAN="3")
    report = run("fill a.tif -o b.tif --json")
    assert json.loads(report[report.index("{") :])["cells_filled"] == HOLE.sum()
    with rasterio.open("a.tif") as old, rasterio.open("b.tif") as new:
        assert (new.transform, new.crs, new.tags()) == (old.transform, old.crs, old.tags())
        assert (new.scales, new.offsets, new.units) == ((0.01, 0.01), (15, 0), ("m", "m"))
        assert new.tags(1) == {"sensor": "sonar"}
        assert_array_equal(new.read(1)[~HOLE], stored[~HOLE])
    found = bands("b.tif")
    assert list(found) == ["depth", "depth_std"]
    assert_allclose(found["depth"], TRUTH, atol=0.1)
    assert_array_equal(found["depth_std"] > 0, HOLE)


@pytest.mark.parametrize(
    ("place", "crs"),
    [
        (Affine(10, 0, WEST, 0, 10, NORTH), scenes.UTM),
        (PLACE @ Affine.rotation(30), scenes.UTM),
        (Affine(0.1, 0, 358.5, 0, -0.1, 60), "EPSG:4326"),
        (None, None),
    ],
    ids=["south up", "rotated", "over Greenwich", "nowhere"],
)
@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
def test_any_grid_stays_as_it_is(run, place, crs):
    save("a.tif", holed(), place=place, crs=crs)
    run("fill a.tif -o b.tif")
    with rasterio.open("a.tif") as old, rasterio.open("b.tif") as new:
        assert (new.transform, new.crs) == (old.transform, old.crs)
    assert_allclose(bands("b.tif")["a"], TRUTH, atol=0.1)


@pytest.mark.parametrize(
    ("mark", "nodata", "flags"),
    [(-9999, None, ""), (-3.4028235e38, -3.4e38, ""), (np.inf, None, ""), (0, None, "--nodata 0")],
)
def test_marks_of_gaps_that_a_file_does_not_declare_rightly(run, mark, nodata, flags):
    save("a.tif", holed(mark=mark), nodata=nodata)
    run(f"fill a.tif -o b.tif {flags}")
    assert_allclose(bands("b.tif")["a"], TRUTH, atol=0.1)


def test_the_least_double_marks_gaps_and_is_written_in_none(run):
    save("a.tif", holed(mark=(code := np.finfo(float).min)), "float64", nodata=code)
    run("fill a.tif -o b.tif")
    assert_allclose(bands("b.tif")["a"], TRUTH, atol=0.1)


def test_notes_in_a_code_page_are_kept_and_may_name_the_mark_of_a_gap(run):
    save("a.tif", holed(mark=-3), descriptions=["H#he"])
    with rasterio.open("a.tif", "r+") as file:
        file.update_tags(1, lake="L#man", _FillValue="-3")
    old = Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(old.replace(b"H#he", b"H\xf6he").replace(b"L#man", b"L\xe9man"))
    run("fill a.tif -o b.tif")
    assert_allclose(bands("b.tif")["Höhe"], TRUTH, atol=0.1)
    with rasterio.open("b.tif") as file:
        assert (file.tags(1), file.transform) == ({"lake": "Léman"}, PLACE)


def test_an_infrared_band_that_is_marked_as_alpha_is_a_measurement(run):
    infrared = np.maximum(np.rint(20 * (TRUTH - 17)), 0)
    kinds = [ColorInterp.red, ColorInterp.green, ColorInterp.blue, ColorInterp.alpha]
    save("a.tif", [TRUTH, TRUTH, TRUTH, infrared], "uint8", colorinterp=kinds)
    assert "no gaps" in run("fill a.tif -o b.tif")
    assert_array_equal(bands("b.tif")["band_4"], infrared)


def test_a_code_among_the_values_is_a_value(run):
    save("a.tif", ROW * 10 - COLUMN * 11 - 99)
    assert "no gaps" in run("fill a.tif -o b.tif")
    save("a.tif", holed(mark=-999))
    assert "no gaps" in run("fill a.tif -o b.tif --nodata none")


def test_a_photograph_has_its_gaps_in_its_alpha_band_and_stays_a_photograph(run):
    colours = [holed(np.rint(share * TRUTH), 0) for share in (10, 8, 5)]
    kinds = [ColorInterp.red, ColorInterp.green, ColorInterp.blue, ColorInterp.alpha]
    save("a.tif", [*colours, 255 * ~HOLE], "uint8", colorinterp=kinds)
    run("fill a.tif -o b.tif")
    with rasterio.open("b.tif") as file:
        assert (list(file.colorinterp[:3]), file.dtypes[0], file.count) == (kinds[:3], "uint8", 6)
    found = bands("b.tif")
    assert_allclose(found["green"], 8 * TRUTH, atol=3)
    assert_array_equal(found["blue_std"] > 0, HOLE)


def test_classes_are_not_averaged_unasked(run):
    save("a.tif", holed(np.rint(TRUTH), 0), "uint8", nodata=0)
    with rasterio.open("a.tif", "r+") as file:
        file.write_colormap(1, {code: (code, 0, 200) for code in range(30)})
    assert "classes" in run("fill a.tif -o b.tif", 1)
    run("fill a.tif -o b.tif --target 1")


@pytest.mark.parametrize("flags", ["", "--target heat", "--target heat --covariates rough"])
def test_a_band_borrows_from_the_others(run, flags):
    save("a.tif", [ROUGH, holed(TRUTH + ROUGH)], descriptions=["rough", "heat"])
    run(f"fill a.tif -o b.tif {flags}")
    found = bands("b.tif")
    assert len(found) == (2 if flags else 4)
    assert_allclose(found["heat"], TRUTH + ROUGH, atol=0.4)


def test_a_covariate_on_another_grid_is_resampled(run):
    save("a.tif", holed(TRUTH + ROUGH))
    wider = np.pad(ROUGH, 2).repeat(3, axis=0).repeat(3, axis=1)[::-1]
    # The zone's southern twin differs only by a false northing.
    place = Affine(10 / 3, 0, WEST - 20, 0, 10 / 3, NORTH - 260 + 10**7)
    save("c.tif", wider, place=place, crs="EPSG:32732")
    run("fill a.tif --covariate c.tif -o b.tif")
    assert_allclose(bands("b.tif")["a"], TRUTH + ROUGH, atol=0.4)
    save("c.tif", wider, place=place)
    assert "covers none" in run("fill a.tif --covariate c.tif -o c2.tif", 1)


@pytest.mark.parametrize("mask", ["m.tif", "m.geojson"])
def test_a_mask_keeps_gaps_empty_and_known_cells_known(run, mask):
    save("a.tif", holed())
    save("m.tif", COLUMN < 19, "uint8")
    scenes.outline("m.geojson", scenes.box(WEST, NORTH - 240, WEST + 190, NORTH), encoding="utf-16")
    run(f"fill a.tif --mask {mask} -o b.tif")
    for band in bands("b.tif").values():
        assert_array_equal(np.isnan(band), HOLE & (COLUMN >= 19))


def test_a_distance_in_metres_suits_a_map_in_feet(run):
    save("a.tif", holed(), crs="EPSG:2263")
    run("fill a.tif --max-distance 5m -o b.tif")
    far = 10 * 0.3048 * ndimage.distance_transform_edt(HOLE) > 5
    assert_array_equal(np.isnan(bands("b.tif")["a"]), far)


def test_a_warped_fill_tells_of_a_lognormal_variable(run):
    logs = TRUTH / 5 + ROUGH / 2
    save("a.tif", holed(np.exp(logs)), "float64")
    save("log.tif", holed(logs), "float64")
    run("fill log.tif -o normal.tif")
    mean, std = (band[HOLE] for band in bands("normal.tif").values())
    expected = stats.lognorm(std, scale=np.exp(mean))
    run("fill a.tif -o b.tif --warp log --quantiles 0.9 --exceeds 60")
    found = bands("b.tif")
    assert list(found) == ["a", "a_std", "a_q0.9", "a_exceeds_60"]
    inside = expected.mean(), expected.std(), expected.ppf(0.9), expected.sf(60)
    assert_allclose([band[HOLE] for band in found.values()], inside, rtol=1e-3, atol=1e-5)
    known = np.exp(logs)[~HOLE]
    assert_array_equal(
        [band[~HOLE] for band in found.values()], [known, 0 * known, known, known > 60]
    )


def test_bounds_hold_and_a_cell_beyond_them_is_named(run):
    save("a.tif", holed(np.maximum(np.hypot(ROW - 8, COLUMN - 19) - 3.5, 0)))
    assert "--bounds 0," in run("fill a.tif -o b.tif")
    run("fill a.tif -o b.tif --bounds 0, --quantiles 0.01")
    assert np.min(list(bands("b.tif").values())) == 0
    assert "row 1, column 1" in run("fill a.tif -o c.tif --bounds 0,10", 1)


def test_a_second_fill_takes_no_name_twice(run):
    save("a.tif", holed())
    run("fill a.tif -o b.tif --max-distance 10")
    run("fill b.tif --target a -o c.tif")
    assert list(bands("c.tif")) == ["a", "a_fill_std"]


def ascii_grid():
    head = f"NCOLS 30\nNROWS 24\nXLLCENTER {WEST + 5}\nYLLCENTER {NORTH - 235}\nCELLSIZE 10.0\n"
    rows = (" ".join(f"{value:.3f}" for value in row) for row in holed(mark=-9999))
    return head + "NODATA_value -9999\n" + "\n".join(rows) + "\n"


@pytest.mark.parametrize(
    "written",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").replace(" ", "\t").encode("utf-8-sig"),
        lambda text: text.replace(".", ",").replace("-9999,000", "NA").encode(),
        lambda text: text.replace(" ", ",").encode(),
        lambda text: text.replace(" ", ";").replace(".", ",").encode(),
    ],
    ids=["UTF-16", "tabs", "decimal commas", "commas", "semicolons"],
)
def test_an_ascii_grid_as_people_save_it(run, written):
    Path("a.txt").write_bytes(written(ascii_grid()))
    Path("a.prj").write_text(rasterio.CRS.from_string(scenes.UTM).to_wkt())
    run("fill a.txt -o b.asc")
    with rasterio.open("b.asc") as values, rasterio.open("b_std.asc") as std:
        assert (values.transform, values.crs.to_epsg()) == (PLACE, 32632)
        assert_allclose(values.read(1), TRUTH, atol=0.1)
        assert_array_equal(values.read(1)[~HOLE], np.float32(TRUTH.round(3))[~HOLE])
        assert_array_equal(std.read(1) > 0, HOLE)


def test_a_compressed_or_zipped_grid_is_read_with_its_system(run):
    Path("dem.prj").write_text(rasterio.CRS.from_string(scenes.UTM).to_wkt())
    Path("dem.asc.gz").write_bytes(gzip.compress(ascii_grid().encode()))
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("tile/dem.asc", ascii_grid())
        archive.write("dem.prj", "tile/dem.prj")
    for name in ("dem.asc.gz", "a.zip"):
        with open_raster(Path(name)) as raster:
            assert (raster.name, raster.grid.crs.to_epsg()) == ("dem", 32632)
            assert_allclose(raster.read(0, slice(0, 24), slice(0, 30)), holed(), atol=1e-3)
    with zipfile.ZipFile("a.zip", "a") as archive:
        archive.writestr("other.asc", ascii_grid())
    assert "Unzip it, and name one" in run("fill a.zip -o b.tif", 1)
    Path("table.asc.gz").write_bytes(gzip.compress(b"x y z\n1 2 3\n"))
    assert "is not a raster" in run("fill table.asc.gz -o b.tif", 2)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.asc", ascii_grid()[:-30].encode(), "header promises 30 by 24"),
        ("a.asc", ascii_grid().replace("-9999.000", "n.d.", 1).encode(), "line 12: 'n.d.'"),
        ("a.asc", ascii_grid().replace("NCOLS 30", "NCOLS 9e9").encode(), "may have"),
        ("a.tif", b"<html>Not found</html>", "not a raster"),
        ("a.hdf", b"\x0e\x03\x13\x01" + bytes(99), "HDF4"),
    ],
    ids=["short", "a word", "vast", "a page", "HDF4"],
)
def test_what_cannot_be_read_is_refused(run, name, content, cause):
    Path(name).write_bytes(content)
    assert cause in run(f"fill {name} -o b.tif", 1)


def test_refusals_of_a_sound_file(run):
    save("a.tif", holed())
    assert "would replace" in run("fill a.tif -o a.tif", 1)
    assert "no band 'x'" in run("fill a.tif --target x -o b.tif", 1)
    assert "--kernel is for tables" in run("fill a.tif --kernel gaussian -o b.tif", 2)
    assert "is a raster" in run("fill a.tif -o b.csv", 2)
    Path("cut.tif").write_bytes(Path("a.tif").read_bytes()[:1500])
    assert "cut short" in run("fill cut.tif -o b.tif", 1)
    save("a.tif", TRUTH * np.nan)
    assert "Every cell" in run("fill a.tif -o b.tif", 1)


@pytest.mark.parametrize("output", ["b.tif", "b.nc", "b.asc"])
def test_an_interrupted_fill_leaves_the_old_file(run, monkeypatch, output):
    def interrupted(scene, _):
        yield from filling._unchanged(scene.layers, filling.Grid(*scene.shape, PLACE))
        raise KeyboardInterrupt

    monkeypatch.setattr(filling, "fill_blocks", interrupted)
    save("a.tif", holed())
    Path(output).write_text("old")
    run(f"fill a.tif -o {output}", 130)
    assert Path(output).read_text() == "old"


def test_a_file_of_several_windows_is_put_together_rightly(run):
    row, column = np.indices((12, 1100))
    truth, gaps = np.sin(column / 30) + row / 10, (np.abs(column - 1024) < 3) & (row % 11 > 2)
    save("a.tif", np.where(gaps | (column < 960), np.nan, truth))
    save("m.tif", gaps, "uint8")
    run("fill a.tif --mask m.tif -o b.tif")
    assert_allclose(bands("b.tif")["a"], np.where(column < 960, np.nan, truth), atol=0.02)


def test_nothing_is_fetched_for_a_file_that_names_an_address(run):
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def parse_request(self):
            asked.append(self.raw_requestline)
            return False

    def mosaic(name, source):
        Path(name).write_text(
            '<VRTDataset rasterXSize="30" rasterYSize="24"><VRTRasterBand dataType="Float32">'
            f"<SimpleSource><SourceFilename>{source}</SourceFilename></SimpleSource>"
            "</VRTRasterBand></VRTDataset>"
        )

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        address = f"http://127.0.0.1:{server.server_port}/a.tif"
        mosaic("a.vrt", address)
        mosaic("b.vrt", "a.vrt")
        mosaic("c.vrt", f"/vsicurl/{address}")
        mosaic("d.vrt", "c.vrt")
        save("a.tif", holed())
        link = {"type": "link", "properties": {"href": address}}
        scenes.outline("m.geojson", scenes.box(WEST, NORTH - 240, WEST + 190, NORTH), crs=link)
        # GDAL loads its drivers once in a process.
        code = """
import pathlib, pytest
from palmgp._io.rasters.opening import open_raster
for name in "abcd":
    with pytest.raises(ValueError), open_raster(pathlib.Path(f"{name}.vrt")) as raster:
        raster.read(0, slice(0, 9), slice(0, 9))
"""
        try:
            subprocess.run([sys.executable, "-c", code], check=True)
            run("fill a.tif --mask m.geojson -o b.tif")
        finally:
            server.shutdown()
    assert not asked
