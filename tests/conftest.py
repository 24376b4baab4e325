import os
import signal
import sys
from pathlib import Path

import pytest

from helpers import ROOT
from laes_cli import main

os.environ["MPLBACKEND"] = "Agg"
# A shell that starts the tests in the background ignores SIGINT, and so would their children.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def public_file():
    """Finds a public data file, which is no part of the project; skips where it is absent."""

    def find(name):
        path = Path(os.environ.get("LAES_PUBLIC_DATA", ROOT.parent / "shared" / "data")) / name
        if not path.exists():
            pytest.skip(f"{name} is not here")
        return path

    return find


@pytest.fixture
def laes(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in a scratch folder; gives its code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["laes", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
