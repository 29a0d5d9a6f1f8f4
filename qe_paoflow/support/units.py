"""CODATA 2018 conversion factors, as in Quantum ESPRESSO 7.5."""

HARTREE = 27.211386245988  # eV
RYDBERG = HARTREE / 2  # eV
BOHR = 0.529177210903  # Å
