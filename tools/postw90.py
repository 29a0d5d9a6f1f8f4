"""Running Wannier90's postw90.x from our gauge, for the benchmark of responses and for the live tests."""

from pathlib import Path

import numpy as np
from espresso import run

import qe_paoflow


def hand_over(projections: qe_paoflow.Projections, folder: Path, **settings: object) -> qe_paoflow.Model:
    """Write the files that postw90.x starts from, and return the model that it will make of them."""
    folder.mkdir(parents=True, exist_ok=True)
    gauge = qe_paoflow.write_gauge(projections, folder / "x", **settings)
    # Without the nearest images of each hopping, postw90.x is several times faster.
    (folder / "start.win").write_text((folder / "x.win").read_text() + "use_ws_distance = false\n")
    run_with(["wannier90.x", "x"], folder, {"num_iter": 0, "dis_num_iter": 0, "write_hr": "true"})
    return qe_paoflow.read_wannier90(folder / "x", electrons=gauge.model.electrons)


def run_with(command: list[str], folder: Path, keywords: dict[str, object]) -> None:
    """Run a program of Wannier90 with these keywords added to the .win file of `hand_over`."""
    added = "".join(f"{name} = {value}\n" for name, value in keywords.items())
    (folder / "x.win").write_text((folder / "start.win").read_text() + added)
    run(command, "", folder, command[0])


def boltzwann_keywords(
    model: qe_paoflow.Model, count: int, potentials: np.ndarray, temperature: float
) -> dict[str, object]:
    """Return the keywords for transport on count³ points, at evenly spaced potentials in eV from the Fermi level."""
    return {
        "boltzwann": "true",
        "use_degen_pert": "true",  # without it, it leaves out the velocities between degenerate states
        "num_elec_per_state": model.spin.degeneracy,
        "boltz_kmesh": count,
        "boltz_relax_time": 10,
        "boltz_mu_min": model.fermi_energy + potentials[0],
        "boltz_mu_max": model.fermi_energy + potentials[-1] + 1e-6,
        "boltz_mu_step": potentials[1] - potentials[0],
        "boltz_temp_min": temperature,
        "boltz_temp_max": temperature + 1e-6,
        "boltz_temp_step": 1,
        "boltz_tdf_energy_step": 0.0005,
    }


def boltzwann(
    model: qe_paoflow.Model, folder: Path, count: int, potentials: np.ndarray, temperature: float
) -> dict[str, np.ndarray]:
    """Return BoltzWann's xx components of σ, S and κ_e for the cubic model of `hand_over`, in our units."""
    run_with(["postw90.x", "x"], folder, boltzwann_keywords(model, count, potentials, temperature))
    columns = {name: np.loadtxt(folder / f"x_{name}.dat")[:, 2:] for name in ("elcond", "seebeck", "kappa")}
    symmetric = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])  # from its columns xx, xy, yy, xz, yz, zz
    sigma = columns["elcond"][:, symmetric]
    seebeck = columns["seebeck"].reshape(-1, 3, 3)
    # Its "kappa" is the heat conductivity at zero field, and not at zero current.
    kappa = columns["kappa"][:, symmetric] - temperature * seebeck.swapaxes(1, 2) @ sigma @ seebeck
    return {"sigma": sigma[:, 0, 0] / 100, "Seebeck": 1e6 * seebeck[:, 0, 0], "kappa_e": kappa[:, 0, 0]}
