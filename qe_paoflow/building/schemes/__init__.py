"""The schemes that give U(k), the rotation from pw.x's bands to a model's orbitals."""
