import errno
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jmpda import InputError
from jmpda.files import spelling
from jmpda.files.output import results_folder, write_table
from jmpda.files.tracks import read_tracks

EARLIER = {"a.csv": "old", "b.csv": "old", "mine.txt": "mine"}


@pytest.fixture
def folder(tmp_path):
    for name, text in EARLIER.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.fixture(autouse=True)
def _ctrl_c_interrupts():
    """A test run that was started in the background inherits a SIGINT that is ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def content(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def write(folder, then=lambda: None, **options):
    with results_folder(folder, **options) as stage:
        for name in ("a.csv", "b.csv"):
            (stage / name).write_text("new")
            then()


def disk_full():
    raise OSError(errno.ENOSPC, "No space left on device")


def test_results_replace_their_namesakes_only(folder):
    write(folder)
    assert content(folder) == EARLIER | {"a.csv": "new", "b.csv": "new"}


@pytest.mark.parametrize("inside", ["", "not/yet/made"])
@pytest.mark.parametrize("failure", [disk_full, lambda: signal.raise_signal(signal.SIGINT)])
def test_a_failure_while_writing_leaves_no_trace(failure, inside, folder):
    with pytest.raises((OSError, KeyboardInterrupt)):
        write(folder / inside, failure)
    assert content(folder) == EARLIER


def test_a_failure_while_moving_puts_earlier_results_back(folder, monkeypatch):
    replace = os.replace
    monkeypatch.setattr(
        os, "replace", lambda old, new: disk_full() if new.name == "b.csv" else replace(old, new)
    )
    with pytest.raises(OSError, match="No space"):
        write(folder)
    assert content(folder) == EARLIER


def test_a_kill_leaves_earlier_results_intact(folder):
    script = (
        "import os, sys\nfrom jmpda.files.output import results_folder\n"
        "with results_folder(sys.argv[1]) as stage:\n"
        "    (stage / 'a.csv').write_text('new')\n    os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, folder]).returncode == 9
    assert {name: (folder / name).read_text() for name in EARLIER} == EARLIER


def test_an_input_is_never_overwritten_even_through_a_link(folder, tmp_path_factory):
    link = tmp_path_factory.mktemp("elsewhere") / "input.csv"
    link.symlink_to(folder / "b.csv")
    with pytest.raises(InputError, match=r"b\.csv is an input"):
        write(folder, inputs=[link])
    assert content(folder) == EARLIER


def test_a_table_reads_back_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr(spelling, "_CELLS_AT_ONCE", 64)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "value": rng.normal(size=100) * 10.0 ** rng.integers(-300, 300, 100),
            "whole": np.where(rng.random(100) < 0.1, np.nan, 1.0),
            "count": rng.integers(-(2**62), 2**62, 100),
            "flag": rng.random(100) < 0.5,
            "name, quoted": rng.choice(["a,b", 'say "é"', "two\nlines", None], 100),
        }
    )
    write_table(table, tmp_path / "table.csv")
    again = pd.read_csv(tmp_path / "table.csv", converters={"value": float})
    pd.testing.assert_frame_equal(again, table, check_exact=True)


def test_names_run_no_formula_and_come_back_unchanged(tmp_path):
    names = ["=1+1", "+a", "-a", "@a", "'=a", "a;=1"]
    write_table(pd.DataFrame({"time": 0, "track": names}), tmp_path / "tracks.csv")
    cells = [line[2:] for line in (tmp_path / "tracks.csv").read_text().splitlines()[1:]]
    assert cells == ["'=1+1", "'+a", "'-a", "'@a", "''=a", '"a;=1"']
    assert read_tracks(tmp_path / "tracks.csv")["track"].tolist() == names
