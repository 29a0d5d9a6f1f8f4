"""Every constant of building that was tuned, with its unit and a material that needs it.

The rules of the search were taken out in turn, and stayed only if some material got worse without them. Two numbers
after a material are its rms error in meV, without the rule and with it. Most materials are from the tuning half of the
survey (tools/accuracy.py) or from tools/small_models.py. Nothing may be tuned on the survey's held-out half.
"""

from math import log

# ---- The window (projected_bands.py)

# A full band with a lower mean projectability is left out of the model. O₂ with shells='O: 2P' needs that.
LEAST_PROJECTABILITY = 0.6
FULL_BAND_DEPTH = 1.0  # eV under the Fermi level, from which a band counts as full
# The relative change under symmetrisation that shows a degenerate set which nbnd has cut, as at Γ in Si.
BROKEN_SYMMETRY = 0.1

# ---- What a recipe means. Stored settings repeat their model only while these stay as they are.

WINDOW_MARGIN = 0.4  # eV above the window that are treated as part of it, since η₂ still weighs the states there
FLAT_BELOW = 6  # softnesses from the centre of w(E) up to the top of the window. Graphene: 1.5, 0.8
LEAST_HEADROOM = 5  # softnesses from the top of the window up to the ceiling. GaAs with 4 empty bands: 18, 3
MOST_HEADROOM = 25  # softnesses likewise. Further up, the weight at the ceiling would drown in rounding errors

PIN_FADE_START = 2.6  # eV above the window, where the pinning of a full model has half its strength. Si: 1.9, 1.7
PIN_FADE_WIDTH = 0.665  # eV, of that Fermi edge
LARGEST_PIN = 1.0  # eV: a level that is further off is another state, and is not pinned. NaCl, few bands: 3.9, 1.4
PIN_LIKENESS = 0.75  # the share of one state from which a level of a small model is pinned to it
PIN_LIKENESS_WIDTH = 0.04  # a share: the width of that Fermi edge
PIN_REACH = 2.5  # eV from the Fermi level or the gap, where that pinning fades. MgB₂, 'B: p': 43, 11

# The semicore split. Yb: 1.2, 0.3. BaO: 1.7, 1.2
SEMICORE_DEPTH = 10.0  # eV that semicore bands lie under the Fermi level
SEMICORE_GAP = 3.0  # eV that they lie under the next band
SEMICORE_OVERLAP = 0.3  # the least overlap of those bands with their own orbitals, at any k-point

# ---- The estimate of the error (sampling.py, roughness.py and search/errors.py)

OUTER_START = 0.8  # the share of the way to the supercell's boundary at which the outer hoppings start
# With N points along an axis they start at 1 - 1.4/N. Without that, estimates on coarse grids are down to 3 times low.
OUTER_CELLS = 1.4
LOWEST_OUTER_START = 0.6  # but at no lower share than this
# On a shifted grid they also start at this share of the length of their alias. Else Al's estimate is 4 times too low.
NEAR_ALIAS = 0.72
DENSE_GRID = 200  # k-points, from which twice as many probe points are taken. Else Fe's estimate is 0.6 of its error
# The roughness of pw.x's own bands, which is most of the error of Li at ecutwfc=20.
CUTOFF_SKIN = 0.93  # the plane waves above this share of the cutoff stand for those on it
CUTOFF_FALL = 0.65  # the share to which |c_G|² still falls across that skin
MISSED = 0.1  # eV: a state that a model misses by more ends the range in which it is trusted

# ---- The search for a full model (search/full.py). Prices and gains are in units of the score.

MODEL_GOAL = 2.2e-3  # eV: a basis that gives this η₂ stays as it is. It lets Si keep its 8 orbitals
INTERPOLATOR_GOAL = 5e-4  # eV, likewise for the interpolator
NEGLIGIBLE_SHARE = 1 / 3  # of the goal: smaller errors hardly count in the score
LEAST_GAIN = 0.05  # by which a recipe must lower the score to be taken

CLOSE = 0.01  # eV: a level this near to pw.x's needs no pinning. Without pinning, Si would need 18 orbitals
# How much the logarithm of a larger miss counts. On coarse grids BaO and graphene lose states without it.
MISS_WEIGHT = 2.0

FIRST_SOFTNESS = 3.0  # eV
SOFTNESSES = (0.8, 1.3, 2.0, 3.0, 4.5)  # eV. Xe: 2.0, 1.3. The largest miss in benzene: 86, 22

# The heights of kappa above the window and its margin, in eV. K needs the first, and Al with a d shell the third.
KAPPA_HEIGHTS = (2.5, 3.6, 6.0, 12.0)
KAPPA_PRICE = 0.13  # of each step down that list, so that the high bands are compressed no more than is needed
LARGE_CELL_KAPPA_HEIGHT = 0.6  # eV, for a large solid cell at Γ alone, such as 216 atoms of Si

KNEE_HEIGHT = -1.0  # eV above the top of the window: a, of the interpolator's g(E)
KNEE_WIDTH = 1.5  # eV: its s
RINGING = 0.1  # eV: from this η₂ on, the gentler g below is taken. Without it Si on a 2x2x2 grid has no gap
GENTLE_KNEE_HEIGHT = 2.0  # eV
GENTLE_KNEE_WIDTH = 3.0  # eV

# ---- Growing the basis (search/full.py, search/growth.py and search/bases.py)

SHELL_PRICE = 0.25  # of each added shell. With LEAST_GAIN, the error must fall 1.35 times
# The same on a coarse grid, where more k-points are the cure. Else a layer of Al would get 26 orbitals for its 4.
COARSE_SHELL_PRICE = log(3 / 1.1)
FINE_SPACING = 0.23  # 1/Å between k-points, below which a grid is not coarse
# No shells are tried on a coarse grid if every state of the window has this projectability. CO on Pt takes twice as
# long without this rule, for the same model.
WELL_PROJECTED = 0.97
POORLY_PROJECTED = 0.9  # at a single k-point they are tried only if an occupied state has less. Benzene keeps its 30
SHELLS_TRIED = 3  # the most promising ones at each step. With 1, the interpolator of Mg: 1.1, 0.5
RANKING_WIDTH = 1.0  # eV, of the Fermi edge at the window's top when shells are ranked

# The cost of one function when shells are ranked. With equal costs, Au, Ca and NaCl get orbitals in voids in place of
# the valence shell that they lack.
MISSING_SHELL_COST = {"s": 0.5, "p": 0.5, "d": 1.0, "f": 1.0}
SECOND_SHELL_COST = 2.0  # also that of a function in a void
TIGHT_SHELL_COST = 4.0
SEMICORE_RADIUS = 0.85  # a p shell with a mean radius under this share of the s shell's is semicore, as Ca's is

# If a state of the window has a lower projectability, f shells and tight functions are tried too. The first are for a
# pseudopotential of Ce without f orbitals, and the second for the ghost state in the core of Ar: 14, 0.2
MISSED_ALTOGETHER = 0.4
TIGHT_SHELLS = ("s0.6", "p0.6", "d0.6")  # with their widths in bohr

VOID_SETS = 2  # K needs the first set: 5.3, 0.6. With the second, Xe needs 12 orbitals for 15
VOIDS_PER_ATOM = 6  # the most sites in one set, as in bcc K,
SPARE_VOIDS = 10  # and beyond those for a thick vacuum, as over a layer of Al

# ---- The search for a small model (search/small.py)

# An isolated group of bands, as in Si, NiO and SrVO₃, is exact on the grid and needs no search.
GROUP_GAP = 0.05  # eV from it to the other bands, at every k-point
GROUP_MEAN_SHARE = 0.35  # of the orbitals' weight that it must hold
GROUP_SHARE_OF_RANGE = 0.6  # or, with energy_range, of their weight in that range
GROUP_LEAST_SHARE = 0.1  # of any one orbital, at any k-point
OPEN_GROUP_LEAST_SHARE = 0.5  # the same if the group ends with pw.x's last band

SMALL_TAILS = 5  # percent of the orbitals' states that the first window leaves out at each end. CaCuO₂: 6.5, 4.5
SMALL_SOFTNESSES = (0.15, 0.3, 0.6, 1.2, 2.4)  # eV, to start from. With one alone, Si, 'sp3': 9.0, 6.8
SMALL_SOFTNESS_RANGE = (0.1, 6.0)  # eV
SMALL_STEPS = (0.32, 0.16, 0.08)  # shares of the first window's width. Without the second, MoS₂: 14, 12
SMALL_SOFTNESS_STEP = 2**2.5  # a step changes the softness by this factor to the power of its share
SMALL_NEGLIGIBLE = 3e-3  # eV: smaller errors hardly count in the score
SMALL_LEAST_GAIN = 0.003  # by which a recipe must lower the score. With 0.01, graphene: 1.1, 0.1
IMPORTANT_RANGE = 1.5  # eV from the Fermi level or the gap, where a state counts half. CaCuO₂: 5.4, 4.5
OUTSIDE_RANGE_WEIGHT = 0.05  # how much a state outside the user's energy_range counts
ALIKE = 0.3  # a level may stand for any state that it is at least this share as like as its likest
OWN_WEIGHT = 0.3  # a state with more weight on the orbitals should be in the model. CaCuO₂: 12.5, 4.5
DRIFT_PRICE = 0.5  # times -ln of the least share that the model keeps of a chosen orbital. Si, 'sp3': 8.8, 6.8
PIN_PRICE = 0.15  # of pinning, which is taken only where it clearly pays, as for MgB₂ and a layer of Al

# ---- Where a small model holds (small/accuracy.py and small/checks.py)

SMALL_MISSED = 0.03  # eV: a level that is further from pw.x's on the grid ends the range that holds
SMALL_MISSED_RATIO = 20  # so does one between the points that is off by MISSED and this many times a full model's η₂
# The orbitals are blamed if the rms error near the Fermi level is this many times a full model's. On a 6x6x6 grid that
# ratio is about 40 for 'Cu: d s', which no grid cures, and 8 to 13 for models of Cu that a finer grid does cure.
MISFIT_RATIO = 20
NEAR_FERMI = 1.0  # eV from the Fermi level or the gap, within which the stated error covers every level
RANGE_TAIL = 0.5  # eV past its last level at pw.x's k-points that a model holds, if no level ends the range sooner
REFERENCE_GOAL = 0.005  # eV: the η₂ that is enough for the full model of that comparison
CHECK_PROBES = 400  # its k-points, enough to find the narrow neck of Cu's Fermi surface at L
CHECK_ORBITALS = 100  # from this size of the full model on, fewer are taken to save time
LEAST_ORBITAL_WEIGHT = 0.03  # with a smaller share of some orbital, the states cannot stand for it
LEAST_HELD = 0.05  # the share of a model's levels that must be pw.x's
LEAST_IN_RANGE = 0.2  # the share of its levels that must lie within energy_range
