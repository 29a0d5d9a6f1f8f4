"""Building a tight-binding model from projections. docs/theory.md has the method.

Start with recipe.py, whose `build` is the method itself:

    1. the window                       projected_bands.py
    2. the rotation U(k)                schemes/
    3. H(k) = U g(E) U†                 schemes/rotation.py and schemes/pinning.py
    4. H(R)                             fourier.py, sampling.py and shifted_grid.py

search/ tries recipes and keeps the best, with the constants of tuning.py. full_model.py and small_model.py make a Model
of it, and construction.py is the way in for Python and for the job.

Words used throughout:

    state, band     an eigenstate of pw.x, or its energy
    level           an eigenvalue of the model's H(k)
    projectability  the share of a state, from 0 to 1, that lies on the orbitals; the orbitals "hold" that share
    window          the range of energy in which the model should have pw.x's bands
    trusted range   the range in which it does have them; the model "holds" there
    pinning         moving the levels onto pw.x's energies at pw.x's own k-points
    interpolator    a second matrix g(H), built only for accurate bands, whose g is undone on its eigenvalues
    void            a site between the atoms that carries an orbital
    η₂              the rms distance between the levels and pw.x's bands
"""
