import io
import json

import pandas as pd
import pytest

from palmgp._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command on a table, and gives its messages, and its rows or its report."""
    monkeypatch.chdir(tmp_path)

    def run(table, command, status=0):
        table.to_csv("a.csv", index=False)
        found, printed = main(command.split()), capsys.readouterr()
        assert found == status, printed.err
        if "--json" in command:
            return printed.err, json.loads(printed.out)
        is_rows = "_mean" in printed.out
        return printed.err, pd.read_csv(io.StringIO(printed.out)) if is_rows else printed.out

    return run
