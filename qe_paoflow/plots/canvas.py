"""Where a plotting function of Python draws its chart: on the user's axes or a new figure, and into files."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qe_paoflow.files.staging import staged
from qe_paoflow.plots.chart import Chart
from qe_paoflow.plots.figure import chart_figure, draw_chart
from qe_paoflow.plots.files import chart_files, picture_format
from qe_paoflow.plots.look import make_look
from qe_paoflow.support.arguments import FilePath, as_path, require


class Canvas:
    """The arguments `ax`, `output`, `data` and those of the look, which all plotting functions share."""

    def __init__(
        self, ax: Axes | Sequence[Axes] | None, output: FilePath | None, data: FilePath | None, look: dict[str, Any]
    ) -> None:
        """Check the arguments. Make the canvas before the long work, so that a slip in them is found at once."""
        self.axes: list[Axes] = [] if ax is None else list(np.array(ax, object).ravel())
        require(all(isinstance(one, Axes) for one in self.axes), "ax", ax, "Give Axes of Matplotlib")
        self.output = None if output is None else str(as_path("output", output))
        self.data = None if data is None else str(as_path("data", data))
        self.look = make_look(look)
        if self.output is not None:
            picture_format(self.output)

    def draw(self, chart: Chart) -> Axes:
        """Draw the chart, write the files that were asked for, and return the first panel's Axes."""
        with staged() as files:
            for name, content in chart_files(chart, self.look, self.output, self.data):
                files.write(name, content)
        if self.axes:
            draw_chart(self._places(chart), chart, self.look)
            return self.axes[0]
        if self.output is not None:  # pyplot would keep the figure open, and a script may make hundreds
            return chart_figure(chart, self.look).axes[0]
        from matplotlib import pyplot

        return chart_figure(chart, self.look, pyplot.figure).axes[0]

    def _places(self, chart: Chart) -> list[Axes]:
        """Return Axes for each panel of the chart. If the user gave one for several panels, its area is divided."""
        count = len(chart.panels)
        if len(self.axes) == count:
            return self.axes
        first = self.axes[0]
        area = first.get_subplotspec()
        require(len(self.axes) == 1 and area is not None, "ax", self.axes, f"Give {count} Axes, one for each panel")
        assert area is not None
        widths = [panel.width for panel in chart.panels[: chart.row_length]]
        grid = area.subgridspec(ceil(count / len(widths)), len(widths), width_ratios=widths, wspace=0.06)
        first.set_subplotspec(grid[0])
        return [first, *(first.figure.add_subplot(grid[index]) for index in range(1, count))]
