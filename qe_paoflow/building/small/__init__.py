"""The parts that only a small model needs: its orbitals, their symmetry, its checks and its range of validity."""
