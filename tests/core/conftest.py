import sys

import pytest

from uqcore._cli.main import main


@pytest.fixture
def cli(monkeypatch, capfd):
    """The command line in this process: (exit code, standard output, standard error)."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["uqcore", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capfd.readouterr()

    return run
