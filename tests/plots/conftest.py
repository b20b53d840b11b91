import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    """Axes that are drawn when the test ends, since Matplotlib finds some faults only then."""
    figure = Figure(layout="constrained")
    yield figure.subplots()
    figure.draw_without_rendering()
