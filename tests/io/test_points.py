import gzip
import json
import struct
import tracemalloc

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
import shapely
from numpy.testing import assert_array_equal
from openpyxl.utils.escape import unescape
from pyarrow import parquet
from pyogrio import raw
from table_files import column, copy, zipped

from palmgp._io.tables import axes, limits
from palmgp._io.tables.choices import Reading
from palmgp._io.tables.opening import open_table

POINTS = [struct.pack("<BIdd", 1, 1, 8.5, 47.25), None, struct.pack(">BIdd", 0, 1, -9, 48)]


def feature(kind, coordinates, value):
    shape = kind and {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": shape, "properties": {"Höhe": value, "code": "007"}}


FEATURES = [feature("Point", [8.5, 47.25], 1.5), feature(None, None, 2)]
FEATURES += [feature("MultiPoint", [[-9, 48]], None)]
GEOJSON = json.dumps(
    {"type": "FeatureCollection", "features": FEATURES}, ensure_ascii=False, indent=1
)


def layer(path, crs="EPSG:4326", **options):
    fields = [np.array([1.5, 2, np.nan]), np.array(["Zürich"] * 3, dtype=object)]
    shapes = np.array([*POINTS[:2], struct.pack("<BIdd", 1, 1, -9, 48)], dtype=object)
    raw.write(
        str(path), shapes, fields, ["Höhe", "town"], crs=crs, geometry_type="Point", **options
    )
    return path


def check(path, names=("lon", "lat"), crs="EPSG:4326", **reading):
    with open_table(path, Reading(**reading)) as table:
        found = table.geometry
        assert (table.names[found.east], table.names[found.north]) == names
        assert (found.crs, found.geographic) == (crs, names[0] == "lon")
    for name, values in zip(
        (*names, "Höhe"), ([8.5, np.nan, -9], [47.25, np.nan, 48], [1.5, 2, np.nan]), strict=True
    ):
        assert_array_equal(column(path, name, **reading), values)


@pytest.mark.parametrize(
    "content",
    [
        GEOJSON,
        GEOJSON.replace("\n", "\r\n").encode("utf-16"),
        GEOJSON.encode("cp1252"),
        gzip.compress(GEOJSON.encode("utf-8-sig")),
        "\n".join(map(json.dumps, FEATURES)),
    ],
    ids=range(5),
)
def test_geojson(file, content, tmp_path):
    check(file(content))
    lines = copy(file(content), tmp_path / "out.csv").read_text("utf-8").splitlines()
    assert lines[:2] == ["Höhe,code,lon,lat,new", "1.5,007,8.5,47.25,0.5"]


def test_a_small_geojson_needs_little_memory(file):
    check(path := file(GEOJSON))  # This does the imports.
    tracemalloc.start()
    try:
        check(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_geojson_in_metres_is_not_taken_for_degrees(file):
    with open_table(file(GEOJSON.replace("47.25", "5402000")), Reading()) as table:
        assert (table.names[-2:], table.geometry.crs) == (["x", "y"], None)


def test_a_geopackage_s_layers(tmp_path):
    path = layer(tmp_path / "a.gpkg", layer="wells")
    layer(path, "EPSG:32632", layer="pits")
    check(path, sheet="Wells")
    check(path, ("x", "y"), "EPSG:32632", sheet="pits")
    with pytest.raises(ValueError, match="no layer 'roads'"):
        check(path, sheet="roads")


def test_a_shapefile_loose_zipped_or_in_a_code_page(tmp_path, file):
    path = layer(tmp_path / "a.shp", encoding="cp1252")
    check(path)
    path.with_suffix(".cpg").unlink()
    check(file(zipped(**{part.name: part.read_bytes() for part in tmp_path.glob("a.*")})))
    assert "Zürich" in copy(path, tmp_path / "out.csv").read_text("utf-8")
    path.with_suffix(".dbf").unlink()
    with pytest.raises(ValueError, match=r"needs its \.dbf file"):
        check(path)


def test_geoparquet(tmp_path):
    about = {"encoding": "WKB", "geometry_types": ["Point"]}
    geo = json.dumps({"primary_column": "shape", "columns": {"shape": about}})
    rows = pa.table({"shape": POINTS, "Höhe": [1.5, 2, None]}, metadata={"geo": geo})
    parquet.write_table(rows, path := tmp_path / "a.parquet")
    check(path)


def test_wkt_gives_coordinates_and_is_written_back_alone(file, tmp_path):
    content = "geom,Höhe\nPOINT (8.5 47.25),1.5\nPOINT EMPTY,2\npoint m(-9 4.8e1 7),\n"
    check(file(content), ("x", "y"), None)
    assert (
        copy(file(content), tmp_path / "out.csv").read_text("utf-8").startswith("geom,Höhe,new\n")
    )
    check(file(content.replace("POINT (", "SRID=4326;POINT (")))
    assert column(file("x,WKT\n0,POINT Z (1 2 3)\n"), "point_z") == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            json.dumps([FEATURES[0], feature("LineString", [[0, 0], [1, 1]], 1)]),
            "row 2: the shape is not a single",
        ),
        ('g,x\nPOINT (1 2),1\n"LINESTRING (0 0, 1 1)",2\n', "line 3.*not a single point"),
        (GEOJSON[:-40], "damaged"),
        (b"SQLite format 3\0" + bytes(200), "damaged"),
    ],
    ids=range(4),
)
def test_what_is_not_points_is_refused(file, content, message):
    with pytest.raises(ValueError, match=message):
        column(file(content), "x")


@pytest.mark.parametrize("limit", ["GEOJSON_BYTES", "LAYER_CELLS"])
def test_a_layer_beyond_a_limit_is_refused(file, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ValueError, match="too large"):
        check(file(GEOJSON))


@pytest.mark.parametrize(
    "names",
    [
        "x|y",
        "Xloc|Yloc",
        "Xlocation in meter|Ylocation in meter",
        "POINT_X|POINT_Y",
        "UTM Easting (m)|UTM Northing (m)",
        "utm_e|utm_n",
        "Long|Lat",
        "decimalLongitude|decimalLatitude",
        "dec_long_va|dec_lat_va",
        "coords.x1|coords.x2",
        "XCOO|YCOO",
        "X_UTM32N|Y_UTM32N",
        "x_l93|y_l93",
        "x_3857|y_3857",
        "X_Easting|Y_Northing",
        "Longitude_X|Latitude_Y",
        "xlon|ylat",
    ],
)
def test_coordinates_are_told_by_their_names(names):
    east, north = names.split("|")
    pair = axes.pairs(dict(enumerate([north, "zinc", east])))[0]
    assert (pair.east, pair.north, pair.degrees) == (2, 0, "lat" in names.lower())


def test_other_names_are_no_coordinates():
    assert not axes.pairs(dict(enumerate(["x1", "y1", "x_speed", "y_speed", "e", "n", "flat"])))


def test_shapes_nested_beyond_reason_are_refused_and_real_ones_are_read(tmp_path, file):
    ring = shapely.Point(8, 47).buffer(1, 200)
    real = shapely.GeometryCollection(
        [shapely.MultiPolygon([ring, ring.buffer(-0.5)]), ring.exterior]
    )
    deep = struct.pack("<BII", 1, 7, 1) * 200_000 + POINTS[0]
    about = {"primary_column": "g", "columns": {"g": {"encoding": "WKB"}}}
    for shape, flavor in (
        (real, "iso"),
        (shapely.force_3d(real), "iso"),
        (shapely.force_3d(real), "extended"),
    ):
        rows = {"g": [shapely.to_wkb(shape, flavor=flavor)], "v": [1.0]}
        parquet.write_table(pa.table(rows, metadata={"geo": json.dumps(about)}), tmp_path / "a")
        assert column(tmp_path / "a", "v") == 1
    rows["g"] = [deep]
    parquet.write_table(pa.table(rows, metadata={"geo": json.dumps(about)}), tmp_path / "a")
    text = f"g,v\nPOINT (1 2),1\n{'GEOMETRYCOLLECTION(' * 200_000}POINT(1 2){')' * 200_000},2\n"
    for path in (tmp_path / "a", file(text)):
        with pytest.raises(ValueError, match="the shape cannot be read"):
            column(path, "v")


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("header", ["x, y, depth", "x,y,depth", "x y depth", "Lake 7\nx; y; depth"])
def test_a_header_that_numpy_wrote(tmp_path, header, delimiter):
    rows = np.random.default_rng(0).random((30, 3))
    np.savetxt(tmp_path / "a.txt", rows, header=header, delimiter=delimiter)
    assert_array_equal([column(tmp_path / "a.txt", name) for name in ("x", "y", "depth")], rows.T)


def test_a_workbook_spells_the_characters_that_xml_lacks(file, tmp_path):
    path = copy(file("note,v\na\uffffb\x01,1\n"), tmp_path / "out.xlsx")
    assert unescape(openpyxl.load_workbook(path).active["A2"].value) == "a\uffffb\x01"
