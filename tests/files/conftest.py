import copy

import pytest

from jmpda import Config

PLANE = {
    "sensor": {
        "model": "range_bearing",
        "length_unit": "km",
        "detection_probability": 0.9,
        "clutter_rate": 1.0,
        "noise_std": {"range": 1.0, "bearing": 0.01},
        "region": {"range": [100.0, 2000.0], "bearing": [-3.2, 3.2]},
    },
    "motion": {"model": "static"},
    "initial": {"std": {"x": 2.0, "y": 3.0}},
}


@pytest.fixture(scope="session")
def configure():
    """A radar in the plane. Each keyword adds to the table of its name."""

    def build(**tables):
        document = copy.deepcopy(PLANE)
        for name, table in tables.items():
            document.setdefault(name, {}).update(table)
        return Config.from_dict(document)

    return build


@pytest.fixture(scope="session")
def config(configure):
    return configure()


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes, and return the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
