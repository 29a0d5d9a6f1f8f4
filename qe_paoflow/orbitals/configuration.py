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


def core_shells(z: int, valence: float) -> list[int]:
    """[l], how many shells of each l = 0 ... 3 the z - valence core electrons fill, wholly or (a core hole) in part."""
    counts, core = [0, 0, 0, 0], z - valence
    left = core
    for before, below in F_SHELLS:
        # A core that reaches past the shells below f holds the f electrons, unless it is the bare noble gas and the
        # valence is too large for an atom without them: s²p⁶ and three more.
        noble = abs(core - below - 8) < 0.5 and not 7.5 < valence < 11.5
        if z > before and core > below + 0.5 and not noble:
            counts[3] += 1
            left -= min(z - before, 14)
    for l in map(LETTERS.index, CORE_ORDER):
        # Past 4d, one electron more or less is an f electron of a divalent or tetravalent atom.
        if left < (1.5 if counts[3] else 0.99):
            break
        counts[l] += 1
        left -= 2 * (2 * l + 1)
    return counts


def principal_number(element: str, valence: float, l: int, index: int = 0) -> int:
    """The n of a species' shell: 3 for the first p shell of silicon with four valence electrons.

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
    return l + 1 + index + (0 if z is None or l > 3 else core_shells(z, valence)[l])
