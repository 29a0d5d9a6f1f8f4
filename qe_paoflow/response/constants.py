"""Physical constants (CODATA 2018) in the units of this folder: eV, Å, fs and K."""

BOLTZMANN = 8.617333262e-5  # k, in eV/K. The same number is k/e in V/K
HBAR = 0.6582119569  # eV fs
CONDUCTANCE = 2.434134807e-4  # e²/ħ, in S
CHARGE_OVER_HBAR = 1.519267447e15  # e/ħ, in 1/(T m²)
EPSILON_0 = 88.541878128  # S fs/cm
HBAR_C = 1.973269804e-5  # ħc, in eV cm
ANGSTROMS_PER_CM = 1e8
