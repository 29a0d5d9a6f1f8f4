"""The colours of one chart. Make and use a palette within `Look.applied`, since the style has a say in them."""

import matplotlib as mpl
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize, to_hex

from qe_paoflow.plots.chart import Chart, Colour, KeptColour, Mark
from qe_paoflow.plots.look import Look

# First the colours of Okabe and Ito, which stay apart for colour-blind readers, and then some others.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#999933", "#882255", "#9B5DE5", "#8C510A", "#00CFC1", "#EE3377", "#1B5E20"),
)
DIVERGING = ("#0050B0", "0.75", "#C81E14")  # grey and not white in the middle, so that no band vanishes there
SEQUENTIAL = "magma_r"
MOST_LISTED = 20  # a colour map with no more colours than this, such as tab10, is a list of colours for curves


class Palette:
    """Turns the colours that a chart's marks ask for into real ones.

    The user's colours are used first, in turn. Beyond them a selection of orbitals takes the colour of its rank, so
    that it is the same in every picture. If two selections want the same colour, the one of lower rank keeps it and
    the other takes the next that is free. Any other curve gets one of the colours that are left.
    """

    def __init__(self, chart: Chart, look: Look) -> None:
        """Share out the colours among the curves of `chart`.

        The groups of orbitals choose first. Each takes the user's colour of its `turn` if there is one, and otherwise
        the first free default colour from its `rank` on. The other curves get the user's colours and then those that
        are left.
        """
        self._look = look
        user_colours = _given_colours(look)
        default_colours = _usual_colours()
        wanted = {mark.colour for mark in chart.marks() if isinstance(mark.colour, KeptColour)}
        self._kept: dict[KeptColour, str] = {}
        taken = list(user_colours)
        for colour in sorted(wanted, key=lambda one: (one.rank, one.turn)):
            if colour.turn < len(user_colours):
                self._kept[colour] = user_colours[colour.turn]
                continue
            start = colour.rank % len(default_colours)
            free = [one for one in default_colours[start:] + default_colours[:start] if one not in taken]
            self._kept[colour] = free[0] if free else default_colours[start]
            taken.append(self._kept[colour])
        unused = [one for one in default_colours if one not in taken]
        self._in_turn = user_colours + (unused or default_colours)

    def __getitem__(self, colour: Colour) -> str:
        """Return as #rrggbb the colour of a group of orbitals, a place in the palette, a Matplotlib colour, or "ink".

        "ink" is the colour of the text.
        """
        if isinstance(colour, KeptColour):
            return self._kept[colour]
        if isinstance(colour, str):
            return to_hex(mpl.rcParams["text.color"] if colour == "ink" else colour)
        return self._in_turn[colour % len(self._in_turn)]

    def scale(self, mark: Mark) -> ScalarMappable:
        """Return the map from values to colours, for a mark that is coloured by a quantity such as the spin."""
        look = self._look
        if look.colour_map:
            colours = mpl.colormaps[look.colour_map]
        elif len(look.colours) > 1:
            colours = LinearSegmentedColormap.from_list("given", list(look.colours))
        elif mark.limits[0] < 0:
            colours = LinearSegmentedColormap.from_list("diverging", list(DIVERGING))
        elif mark.kind == "map":
            colours = mpl.colormaps[SEQUENTIAL]
        else:
            colours = mpl.colormaps["viridis"]  # a line in the palest colour of a map would not be seen
        norm = LogNorm(*mark.limits, clip=True) if mark.logarithmic else Normalize(*mark.limits)
        return ScalarMappable(norm, colours)


def _given_colours(look: Look) -> list[str]:
    """Return the colours that the user gave for curves."""
    if look.colour_map is None:
        return [to_hex(colour) for colour in look.colours]
    listed = mpl.colormaps[look.colour_map]
    return [to_hex(listed(index)) for index in range(listed.N)] if listed.N <= MOST_LISTED else []


def _usual_colours() -> list[str]:
    """Return the colours of the style, if it has its own, and then ours."""
    cycle = mpl.rcParams["axes.prop_cycle"]
    of_style = [] if cycle == mpl.rcParamsDefault["axes.prop_cycle"] else cycle.by_key().get("color", [])
    return list(dict.fromkeys(to_hex(colour) for colour in (*of_style, *COLOURS)))
