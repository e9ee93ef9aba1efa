"""Rerun the tables of the PALM paper, and draw its main figures.

python benches/paper.py [--data DIR] [--seeds 5] [--figures DIR] [--only NAME ...]
"""

from __future__ import annotations

import argparse
from pathlib import Path

import paper_figures
import paper_tables


def main() -> None:
    names = [*paper_tables.TABLES, "figures"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--data", type=Path, help="the folder of satellite.npz; without it, that table is skipped"
    )
    parser.add_argument("--seeds", type=int, default=5, help="medians are over this many seeds")
    parser.add_argument("--figures", type=Path, default=Path("docs/figures"))
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    if arguments.data and not (arguments.data / "satellite.npz").is_file():
        parser.error(f"there is no satellite.npz in {arguments.data}")

    for name in arguments.only:
        if name == "figures":
            paper_figures.draw_all(arguments.figures)
        elif name == "satellite" and arguments.data is None:
            print("\nsatellite: skipped, since --data was not given")
        else:
            paper_tables.report(name, arguments.data, arguments.seeds)


if __name__ == "__main__":
    main()
