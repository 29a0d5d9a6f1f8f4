"""Which shells of an element a pseudopotential holds in its core, and so the true names of the others."""

from qe_paoflow.orbitals.harmonics import LETTERS

PERIODS = """
H He
Li Be B C N O F Ne
Na Mg Al Si P S Cl Ar
K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe
Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn
Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og
"""
ATOMIC_NUMBERS = {symbol: z for z, symbol in enumerate(PERIODS.split(), 1)}
CORE_ORDER = "sspspdspdspdspds"  # 1s 2s 2p 3s 3p 3d 4s 4p 4d 5s ...; f shells are counted apart
# For 4f and 5f: the element before the shell starts to fill, and the electrons of the shells below it.
F_SHELLS = ((57, 46), (89, 78))


def _count_core_shells(z: int, valence: float) -> list[int]:
    """Return how many shells of each l = 0 to 3 lie in the core, for atomic number z and `valence` electrons.

    Silicon with 4 valence electrons has 1s 2s 2p, so [2, 1, 0, 0]. A shell that has a core hole counts too.
    """
    counts = [0, 0, 0, 0]
    core_electrons = z - valence
    unplaced = core_electrons
    for last_element_without, electrons_below in F_SHELLS:
        # A core that reaches past the shells below f holds the f electrons, unless it is the bare noble gas and the
        # valence is too large for an atom without them: s²p⁶ and three more.
        is_noble_gas = abs(core_electrons - electrons_below - 8) < 0.5 and not 7.5 < valence < 11.5
        if z > last_element_without and core_electrons > electrons_below + 0.5 and not is_noble_gas:
            counts[3] += 1
            unplaced -= min(z - last_element_without, 14)
    # With f electrons in the core, one left over is only that of a divalent or tetravalent atom, and starts no shell.
    fewest_in_a_shell = 1.5 if counts[3] else 0.99
    for letter in CORE_ORDER:
        if unplaced < fewest_in_a_shell:
            break
        l = LETTERS.index(letter)
        counts[l] += 1
        unplaced -= 2 * (2 * l + 1)
    return counts


def principal_number(element: str, valence: float, l: int, index: int = 0) -> int:
    """Return the principal quantum number of a shell: 3 for the first p shell of silicon with four valence electrons.

    Parameters
    ----------
    element
        The chemical symbol. One that is not known is taken to have no core.
    valence
        The valence electrons of the pseudopotential.
    l, index
        The angular momentum, and how many shells of that l lie between the core and this one.
    """
    z = ATOMIC_NUMBERS.get(element.strip().capitalize())
    in_core = 0 if z is None or l > 3 else _count_core_shells(z, valence)[l]
    return l + 1 + in_core + index
