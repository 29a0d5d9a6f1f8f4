"""A script written against the first release's docs/python.md. It must keep running: never change it."""

import numpy as np

import qe_paoflow

projections = qe_paoflow.project("out/si.save")
print(projections.projectability.shape, projections.spilling)  # [spin, k, band]

k = np.linspace([0, 0, 0], [0.5, 0, 0.5], 50)
bands = qe_paoflow.interpolate_bands(projections, k)  # [spin, n, band]
gap = bands[0, :, 4].min() - bands[0, :, 3].max()

model = qe_paoflow.build_hamiltonian(projections, window=3.0)
print(model.eigenvalues(k).shape, model.accuracy)  # [spin, n, M]
qe_paoflow.write_wannier90(model, "si")
qe_paoflow.save_model(model, "si_model.h5")

paper = qe_paoflow.build_hamiltonian(projections, scheme="filter", threshold=0.85, kappa=8.0)
levels = qe_paoflow.kappa_dependence(projections, 4, [2.0, 8.0], shift="approximate")

sparse, shift = qe_paoflow.cut_hoppings(qe_paoflow.load_model("si_model.h5"), 1e-3)
print(len(sparse.hoppings.vectors), "cells; bands move by up to", shift, "eV")

dos = qe_paoflow.dense_dos(model, grid=(20, 20, 20))
on_p = dos.projected[0, 0, [orbital.l == 1 for orbital in model.interpolator.orbitals]].sum(axis=0)

# The rest of that page's tables, with every argument by name.
qe_paoflow.save_projections(projections=projections, path="p.h5")
loaded = qe_paoflow.load_projections(path="p.h5")
assert qe_paoflow.project(save_folder="out/si.save", generate_orbitals=None).spilling == loaded.spilling
assert loaded.coefficients.shape == loaded.weights.shape == (1, len(loaded.kpoints), 8, 12)
assert loaded.overlaps.shape[2:] == (8, 8) and loaded.energies.shape == loaded.projectability.shape
assert qe_paoflow.projector_matrix(projections=loaded, spin=0, k=0).shape == (12, 12)
assert qe_paoflow.level_repulsion(projections=loaded, nstates=4, spin=0, k=0).shape == (4,)
assert qe_paoflow.kappa_dependence(loaded, nstates=4, kappas=[3], shift="none", spin=0, k=0).shape == (1, 8)
assert qe_paoflow.interpolate_bands(projections=loaded, k=k, window=2.0, grow_basis=False).shape[:2] == (1, 50)
assert qe_paoflow.cut_hoppings(model=model, cutoff=0.01)[1] > shift
assert qe_paoflow.dense_dos(model=model, grid=(4, 4, 4), width=0.1, step=0.01, plain=True).total.shape[:2] == (1, 1)
again = qe_paoflow.build_hamiltonian(projections=projections, **vars(model.settings))
assert np.allclose(again.hamiltonian(k), model.hamiltonian(k), atol=1e-6)
assert model.hoppings.terms.shape == (1, len(model.hoppings.vectors), len(model.orbitals), len(model.orbitals))
assert model.accuracy.trusted > model.fermi_energy and model.accuracy.deviation < 0.02 and model.accuracy.estimate
assert abs(model.fermi_energy - loaded.fermi_energy) < 0.01 and model.interpolator.accuracy.trusted
assert model.interpolator.eigenvalues(k).shape == (1, 50, len(model.interpolator.orbitals))
o, s = loaded.orbitals[2], model.structure
assert (o.atom, o.species, o.shell, o.name, o.l, o.m, o.spin, o.j, o.m_j) == (
    0,
    "Si",
    "3P",
    "px",
    1,
    1,
    None,
    None,
    None,
)
assert s.cell.shape == (3, 3) and s.positions.shape == (2, 3) and s.species[s.kinds[1]] == "Si"
for settings in (
    {"scheme": "smooth", "softness": 2, "exact_on_grid": True, "kappa": 9, "hopping_cutoff": 1e-3},
    {"filter_by": "states", "shift": "approximate", "shells": {"Si": "3S 3P d"}},
    {"nstates": np.int64(4), "orbital_files": {"Si": "out/si.save/Si.nc.UPF"}},
):
    assert isinstance(qe_paoflow.build_hamiltonian(projections, grow_basis=False, **settings), qe_paoflow.Model)
try:
    qe_paoflow.load_model(path="absent.h5")
except qe_paoflow.InputError as error:
    assert isinstance(error, ValueError) and error.source and error.cause and error.cure
assert issubclass(qe_paoflow.Notice, Warning) and qe_paoflow.__version__ and isinstance(loaded, qe_paoflow.Projections)
