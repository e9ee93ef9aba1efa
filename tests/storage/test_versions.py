"""Models of every kind, stored by every version, still open, predict the same and update."""

import copy
import pickle
import pickletools
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from make import KINDS, answers, boosted_rows, rows
from numpy.testing import assert_allclose, assert_array_equal

import palmgp
from palmgp._storage import schema
from palmgp._storage.legacy import migrations

STORED = Path(__file__).parents[1] / "stored"
FILES = sorted(file for file in STORED.glob("v*/*") if file.suffix in (".palm", ".pickle"))

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning", "ignore:X does not have valid"
)
every_file = pytest.mark.parametrize("file", FILES, ids=lambda f: f"{f.parent.name}/{f.name}")


def opened(file):
    return palmgp.load(file) if file.suffix == ".palm" else pickle.loads(file.read_bytes())


def recorded(file):
    if file.with_suffix(".txt").exists():
        table = np.loadtxt(file.with_suffix(".txt"))
        return table[:, :-2], table[:, -2:].T
    with np.load(file.with_suffix(".npz")) as saved:
        return saved["queries"], saved["answers"]


def named_in(pickled):
    return {
        argument.replace(" ", ".")
        for code, argument, _ in pickletools.genops(pickled)
        if code.name == "GLOBAL" and argument.startswith("palmgp")
    }


@every_file
def test_it_predicts_the_same_and_can_be_stored_again(file, tmp_path):
    model, (queries, expected) = opened(file), recorded(file)
    found = answers(model, queries)
    assert_allclose(found, expected, rtol=1e-8)
    again = pickle.dumps(model, protocol=3)
    assert not [name for name in named_in(again) if "._" in name]
    assert_array_equal(answers(pickle.loads(again), queries), found)
    if file.suffix == ".palm":
        model.save(tmp_path / "again")
        assert_array_equal(answers(palmgp.load(tmp_path / "again"), queries), found)


@every_file
def test_it_still_learns(file):
    model, queries = opened(file), recorded(file)[0]
    mean, std = answers(model, queries)
    if isinstance(model, palmgp.SequentialBooster):
        before = len(model.history_)
        assert len(model.set_params(max_experts=9).fit(*boosted_rows()).history_) > before
    elif isinstance(model, palmgp.PALMRegressor):
        noise_var = 1e-3 if file.stem == "known_noise" else None
        groups = np.arange(10, 18) if file.stem == "stations" else None
        sites = len(model._models[0].model.seen())
        model.partial_fit(queries, mean + std / 2, noise_var, groups)
        assert len(model._models[0].model.seen()) > sites
        after, doubt = answers(model, queries)
        assert np.all(np.abs(after - mean) < 3 * np.maximum(std, doubt))
    else:
        X, y = rows(50)
        context = [None] if isinstance(model, palmgp.Expert) else []
        assert answers(model.fit(X, y + 9, *context), queries)[0].min() > 7


def test_every_version_has_its_files_and_its_migration():
    versions = range(1, schema.VERSION + 1)
    assert list(migrations.MIGRATIONS) == list(versions[:-1])
    assert {file.parent.name for file in FILES} == {f"v{version}" for version in versions}
    assert {*KINDS, "command"} <= {file.stem for file in FILES}


@pytest.mark.parametrize("kind", schema.FORMS, ids=lambda kind: kind.__name__)
def test_the_schema_stores_every_field(kind):
    # Where sorted rows stood matters only during a fit.
    stored = {field.name for field in fields(kind)} - {"positions"}
    assert {*schema.FORMS[kind].attributes.values()} == stored


def test_the_command_lines_notes_survive():
    from palmgp._tabular import notes

    found = notes.load(STORED / "v1/command.palm").notes
    assert (found.target, found.dates, found.nodata) == ("depth", ["day"], [-9999])


def test_a_pickle_from_a_later_version_is_refused():
    state = opened(STORED / "v1/exact.palm").__getstate__()
    state["_models"]["version"] += 1
    with pytest.raises(ValueError, match="Upgrade palmgp"):
        palmgp.PALMRegressor().__setstate__(state)


def test_a_summary_of_any_version_unpickles():
    summary = opened(STORED / "v1/exact.palm").summary()
    assert pickle.loads(pickle.dumps(summary))["kernel"] == summary["kernel"]
    assert pickle.loads(b"\x80\x02cpalmgp._summary\nSummary\n)\x81U\x01kK\x07s.") == {"k": 7}


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_is_updated_alone(duplicate):
    model, (X, y) = opened(STORED / "v1/linear.palm"), rows(20, seed=5)
    before = model.predict(X)
    assert np.any(duplicate(model).partial_fit(X, y).predict(X) != before)
    assert_array_equal(model.predict(X), before)
