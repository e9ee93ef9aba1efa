"""Optional dependencies."""

from __future__ import annotations

from importlib.util import find_spec


def require(module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise ImportError(
            f'This needs {module}. In a clone of palmgp, run: pip install ".[{extra}]"'
        )


def require_cli() -> None:
    for module in ("click", "pandas", "pyarrow", "openpyxl", "matplotlib", "pyproj", "shapely"):
        require(module, "cli")


def require_geo() -> None:
    for module in ("rasterio", "netCDF4", "pyogrio", "pandas", "pyarrow", "pyproj", "shapely"):
        require(module, "geo")
