"""Building a tight-binding model from projections. docs/theory.md has the method.

Start with recipe.py, whose `build` is the method itself:

    1. the window                       projected_bands.py
    2. the rotation U(k)                schemes/
    3. H(k) = U g(E) U†                 schemes/rotation.py and schemes/pinning.py
    4. H(R)                             fourier.py, sampling.py and shifted_grid.py

search/ tries recipes and keeps the best, with the constants of tuning.py. full_model.py and small_model.py make a Model
of it, and construction.py is the way in for Python and for the job.
"""
