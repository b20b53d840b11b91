import tomllib
from pathlib import Path

import pytest

import jmpda

LINE = Path(__file__).with_name("line.toml")


@pytest.fixture
def line():
    return tomllib.loads(LINE.read_text())


@pytest.fixture(scope="session")
def results():
    return jmpda.sweep(LINE)
