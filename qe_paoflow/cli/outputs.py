"""The files that the plot, bands and dos commands leave."""

from collections.abc import Iterable

from matplotlib.figure import Figure

from qe_paoflow.cli.console import say
from qe_paoflow.plots.style import rendered
from qe_paoflow.writers.staging import staged


def write_outputs(
    figure: Figure, picture: str, stem: str = "", tables: Iterable[tuple[str, Iterable[bytes]]] = ()
) -> None:
    """Write the tables, each named `stem` and its ending, and then the picture. All appear together."""
    outputs = [*((stem + ending, content) for ending, content in tables), (picture, [rendered(figure, picture)])]
    with staged() as files:
        for name, content in outputs:
            files.write(name, content)
    say(f"Wrote {', '.join(name for name, _ in outputs)}\n")
