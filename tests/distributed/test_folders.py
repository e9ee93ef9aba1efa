"""A tiled model that another cluster saved opens, and a folder is whole or is refused."""

import shutil
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_allclose

from palmgp._storage import container
from palmgp.distributed import _folder, load, predict

pytestmark = [pytest.mark.xdist_group("processes"), pytest.mark.usefixtures("client")]
SAVED = sorted((Path(__file__).parent / "saved").glob("v*"))


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(SAVED[0], tmp_path / "model"))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_answers(model, saved):
    t, *expected = np.loadtxt(saved / "answers.txt").T
    found = dask.compute(*predict(model, pd.DataFrame({"t": t}), return_std=True))
    assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("saved", SAVED, ids=lambda path: path.name)
def test_it_predicts_the_same_and_can_be_saved_again(saved, tmp_path):
    model = load(saved)
    assert_answers(model, saved)
    model.save(tmp_path / "again")
    again = load(tmp_path / "again")
    assert_answers(again, saved)
    assert (again.n_tiles_, again.collect().n_experts_) == (4, model.n_experts_)


def test_saving_replaces_the_old_tiles_and_no_other_file(folder):
    model = load(SAVED[0])
    model._shell.set_params(verbose=False)
    before = contents(folder)
    model.save(folder)
    assert contents(folder).keys() & before.keys() == {"answers.txt", "tiles.index"}
    assert len(contents(folder)) == len(before)
    assert_answers(load(folder), folder)


def test_a_failure_leaves_the_old_model_or_nothing(folder, tmp_path, monkeypatch):
    model, before, marker = load(SAVED[0]), contents(folder), tmp_path / "failed"
    model._shell.set_params(verbose=False)

    def write_or_fail(*arguments):
        from palmgp.distributed._folder import _write_tile

        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return _write_tile(*arguments)
        raise OSError("The disk is full.")

    monkeypatch.setattr(_folder, "_write_tile", write_or_fail)
    for target in (folder, tmp_path / "new"):
        with pytest.raises(OSError, match="disk is full"):
            model.save(target)
        marker.unlink()
    assert contents(folder) == before
    assert not (tmp_path / "new").exists()


def first_tile(folder):
    return min(folder.glob("*.tile"))


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-9])


def rewritten(change):
    def rewrite(folder):
        tree = container.read(folder / "tiles.index")[0]
        change(tree)
        container.write(folder / "tiles.index", tree, repr)

    return rewrite


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda folder: (folder / "tiles.index").unlink(), "has no tiles.index"),
        (lambda folder: cut_short(folder / "tiles.index"), "tiles.index is damaged"),
        (lambda folder: first_tile(folder).unlink(), "lacks 1 of its tiles"),
        (lambda folder: cut_short(first_tile(folder)), "tile is damaged"),
        (lambda folder: shutil.copy(max(folder.glob("*.tile")), first_tile(folder)), "is damaged"),
        (lambda folder: shutil.copy(first_tile(folder), folder / "tiles.index"), "not an index"),
        (rewritten(lambda tree: tree["tiles"].pop()), "do not match its cuts"),
        (rewritten(lambda tree: tree.update(tiles=["../other"] * 4)), "do not match its cuts"),
        (rewritten(lambda tree: tree["cut"].update(halo=0.0)), "cut between tiles is not valid"),
        (rewritten(lambda tree: tree["cut"].update(voids=np.zeros((1, 2)))), "is not valid"),
        (rewritten(lambda tree: tree["cut"].update(voids=[[0.5, 0.1]])), "is not valid"),
        (rewritten(lambda tree: tree["cut"].update(voids=np.ones((1, 3)))), "do not fit its tiles"),
        (rewritten(lambda tree: tree["cut"].update(axis=1)), "cuts do not fit its tiles"),
    ],
)
def test_a_damaged_folder_is_refused(folder, harm, message):
    harm(folder)
    with pytest.raises(ValueError, match=message):
        load(folder)


def test_wrong_paths_are_named(folder):
    model = load(folder)
    for use in (load, model.save):
        with pytest.raises(NotADirectoryError, match=r"answers\.txt is a file"):
            use(folder / "answers.txt")
        with pytest.raises(FileNotFoundError, match="does not exist"):
            use(folder / "no" / "such")


def test_a_model_says_when_its_client_is_closed(client):
    with Client(client.scheduler.address, set_as_default=False) as other, other.as_current():
        model = load(SAVED[0])
    with pytest.raises(ValueError, match="client of this TiledModel is closed"):
        predict(model, pd.DataFrame({"t": [0.5]}))
