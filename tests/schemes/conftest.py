import csv
import sys
from pathlib import Path

import pytest

from ringcast.cli.app import main


@pytest.fixture
def data():
    return Path(__file__).parent.parent / "data"


@pytest.fixture
def reference(data):
    return lambda name: list(csv.DictReader((data / name).read_text().splitlines()))


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `ringcast` in a scratch folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["ringcast", *line.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run
