"""The ways to U(k), the rotation from pw.x's bands to a model's orbitals, and the pinning of levels."""
