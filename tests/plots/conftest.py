import pytest
from matplotlib.figure import Figure

import qe_paoflow


@pytest.fixture
def drawn(command, monkeypatch):
    """drawn(*arguments) runs a command, and gives the figure that it saves, with what it printed as `words`."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **given: figures.append((figure, given)))

    def run(*arguments):
        words = command(*arguments).succeeded().words
        figure, figure.saved_with = figures[-1]
        figure.words = words
        return figure

    return run


@pytest.fixture
def stored(case, model):
    """stored(name) saves a reference case's model, or the one given, and returns its stem."""

    def save(name, other=None):
        qe_paoflow.save_model(other or model(name), f"{name}_model.h5")
        return name

    return save
