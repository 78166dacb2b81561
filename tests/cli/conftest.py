import sys
import warnings
from typing import NamedTuple

import pytest

from hetjax import cli


class Finished(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def hetjax(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hetjax", *map(str, arguments)])
        with warnings.catch_warnings(action="default"), pytest.raises(SystemExit) as raised:
            cli.main()
        return Finished(raised.value.code, *capsys.readouterr())

    return run
