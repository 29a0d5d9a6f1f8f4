#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Reproduce benzene and CoSb3 of Agapito et al., Phys. Rev. B 93, 035104 (2016): a table, and two figures.

PSEUDO is a folder with the paper's PSlibrary files. pw.x takes half an hour, and its results are kept.
"""

import argparse
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
from espresso import System, listed, run_pw
from matplotlib.figure import Figure

import qe_paoflow
from qe_paoflow.plots.palette import COLOURS

BLUE, RED = COLOURS[:2]
ENERGY = "$E - E_\\mathrm{HOMO}$ (eV)"
RING = [(np.cos(angle), np.sin(angle)) for angle in np.arange(6) * np.pi / 3]
BENZENE = System(
    "benzene",
    "ibrav=1, A=15, ecutwfc=29.4, ecutrho=176.4, nbnd=30",
    {"C": "C.pbe-n-kjpaw_psl.0.1.UPF", "H": "H.pbe-kjpaw_psl.0.1.UPF"},
    ";".join(
        f"{atom} {r * x / 15:.10f} {r * y / 15:.10f} 0" for atom, r in (("C", 1.397), ("H", 2.487)) for x, y in RING
    ),
    "gamma",
    electrons="conv_thr=1d-8",
)
Y, Z = 0.33537, 0.15788
# Space group Im-3: Co at 8c, and Sb at 24g with (0, y, z).
SITES = [("Co", (0.25 * a, 0.25 * b, 0.25 * a * b)) for a in (1, -1) for b in (1, -1)]
SITES += [("Sb", np.roll((0, Y * a, Z * b), n)) for n in range(3) for a in (1, -1) for b in (1, -1)]
BCC = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1]]) / 2
COSB3 = System(
    "cosb3",
    "ibrav=3, A=9.11, ecutwfc=50, ecutrho=250, occupations='smearing', degauss=0.002, nbnd=66",
    {"Co": "Co.pbe-n-kjpaw_psl.1.0.0.UPF", "Sb": "Sb.pbe-n-kjpaw_psl.1.0.0.UPF"},
    ";".join(f"{atom} " + " ".join(f"{x:.10f}" for x in site @ np.linalg.inv(BCC)) for atom, site in SITES),
    "4 4 4 0 0 0",
    electrons="conv_thr=1d-8",
)
CORNERS = {"Γ": (0, 0, 0), "H": (0.5, 0.5, -0.5), "N": (0, 0.5, 0)}
STEPS = 10


def projections_of(system: System, options: argparse.Namespace) -> qe_paoflow.Projections:
    """Run pw.x on a system, unless that has been done, and return its projections."""
    folder = options.work / system.name
    if not (folder / "done").exists():
        given = options.inputs and (options.inputs / system.name / "pw.in").read_text()
        run_pw(given or system.text(), folder, "pw", [options.pseudo])
        (folder / "done").touch()
    return qe_paoflow.project(folder / "out" / f"{system.name}.save")


def path_projections(options: argparse.Namespace) -> qe_paoflow.Projections:
    """Return the projections of CoSb3 along Γ-H-N, from the density of its self-consistent run."""
    source, folder = options.work / "cosb3", options.work / "cosb3_path"
    if not (folder / "done").exists():
        shutil.copytree(source / "out", folder / "out", ignore=shutil.ignore_patterns("*wfc*"), dirs_exist_ok=True)
        gamma, h, n = CORNERS.values()
        points = [*np.linspace(gamma, h, STEPS + 1), *np.linspace(h, n, STEPS + 1)[1:]]
        text = re.sub(
            r"K_POINTS.*", f"K_POINTS crystal\n{listed(points)}\n", (source / "pw.in").read_text(), flags=re.S
        )
        run_pw(text.replace("'scf'", "'bands'"), folder, "pw", [options.pseudo])
        (folder / "done").touch()
    return qe_paoflow.project(folder / "out" / "cosb3.save")


def levels(projections, nstates: int, kappa: float, shift: str = "exact"):
    """Return the filter scheme's levels [k, level], in eV from the highest occupied state."""
    model = qe_paoflow.build_hamiltonian(
        projections, "filter", nstates=nstates, kappa=kappa, shift=shift, grow_basis=False
    )
    return model.eigenvalues(projections.kpoints)[0] - projections.fermi_energy


def draw_matrix(ax, matrix, first: int, title: str) -> None:
    """Draw the sizes of a matrix's elements. Its first row is the state number `first`."""
    edges = first - 0.5, first + len(matrix) - 0.5
    image = ax.imshow(np.abs(matrix), cmap="magma_r", norm="log", vmin=1e-3, vmax=1, extent=(*edges, *edges[::-1]))
    ax.figure.colorbar(image, ax=ax, shrink=0.85, extend="min")
    ax.set(xlabel="state $m$", ylabel="state $n$", title=title)
    ax.locator_params(integer=True)


def benzene(projections, figure: Figure) -> list[tuple[str, str, str]]:
    """Draw the six panels on benzene, and return its rows of the table: a quantity, the paper's value, and ours."""
    p, exact = projections.projectability[0, 0], projections.energies[0, 0] - projections.fermi_energy
    spectra = {count: qe_paoflow.kappa_dependence(projections, count, [8.0])[0] for count in range(17, 24)}
    base = levels(projections, 17, 8.0)[0, :17]
    shifts = {
        count: 1e3 * (found[np.abs(found[:, None] - base).argmin(axis=0)] - base) for count, found in spectra.items()
    }
    spurious = next(e for e in levels(projections, 18, 8.0)[0] if np.abs(e - base).min() > 0.3)

    (a, b, c), (d, e, f) = figure.subplots(2, 3)
    a.bar(np.arange(len(p)) + 1, p, color=np.where(p > 0.85, BLUE, RED))
    a.set(xlabel="state $n$", ylabel="$p_n$", title="(a) Projectability")
    draw_matrix(b, qe_paoflow.projector_matrix(projections)[:23, :23], 1, "(b) $|P_B|$")
    c.hlines(exact, 16.5, 23.5, color="0.8", linewidth=0.8)
    for count, found in spectra.items():
        good = np.abs(found[:, None] - base).min(axis=1) < 0.03
        c.scatter(np.full(len(found), count), found, 14, np.where(good, BLUE, RED), zorder=2)
    c.set(xlabel="states kept, $N$", ylabel=ENERGY, ylim=(-3.5, 6.5), title="(c) Spurious levels")
    for count, marker in ((18, "o"), (20, "s"), (23, "^")):
        d.plot(np.arange(17) + 1, shifts[count], marker + "-", ms=4, lw=0.8, label=f"$N$ = {count}")
    d.set(xlabel="state $n$", ylabel="shift from $N$ = 17 (meV)", title="(d) Level repulsion", xticks=range(1, 18, 4))
    d.set_ylim(top=30)
    d.legend(frameon=False, ncols=3, columnspacing=0.8, handlelength=1.2, fontsize="small", loc="upper center")
    kappas = np.linspace(0, 8, 81)
    for ax, shift, letter in ((e, "exact", "e"), (f, "approximate", "f")):
        ax.plot(kappas, qe_paoflow.kappa_dependence(projections, 18, kappas, shift), color=BLUE, linewidth=1)
        ax.set(
            xlabel="$\\kappa$ (eV)",
            ylabel=ENERGY,
            xlim=(0, 8),
            ylim=(-3.5, 6.5),
            title=f"({letter}) {shift.capitalize()} $Q$, $N$ = 18",
        )
    second_order = qe_paoflow.level_repulsion(projections, 23)[:17] - exact[:17]
    return [
        ("Benzene: M", "30", str(len(projections.orbitals))),
        ("Projectable states; their lowest p", "17; above 0.88", f"{np.sum(p > 0.85)}; {p[:17].min():.3f}"),
        ("p₁₈", "0.20 to 0.32", f"{p[17]:.3f}"),
        ("Largest error with N = 17", "5 meV", f"{1e3 * np.abs(base - exact[:17]).max():.1f} meV"),
        ("N = 18: the spurious level; p₁₈ E₁₈", "0.9732; 0.9903 eV", f"{spurious:.4f}; {p[17] * exact[17]:.4f} eV"),
        ("Largest shift of a good level, N ≤ 23", "21.8 meV", f"{np.abs(list(shifts.values())).max():.1f} meV"),
        ("The same to second order", "21.7 meV", f"{1e3 * np.abs(second_order).max():.1f} meV"),
    ]


def cosb3(projections, along_path, figure: Figure) -> list[tuple[str, str, str]]:
    """Draw the five panels on CoSb3, and return its rows of the table: a quantity, the paper's value, and ours."""
    p, exact = projections.projectability[0].min(axis=0), projections.energies[0] - projections.fermi_energy
    error = np.abs(levels(projections, 57, 8.0)[:, :57] - exact[:, :57]).max()

    (a, b), bottom = (part.subplots(1, count) for part, count in zip(figure.subfigures(2), (2, 3), strict=True))
    a.bar(
        np.arange(len(p)) + 1,
        p,
        1,
        color=np.where(np.minimum.accumulate(p) > 0.85, BLUE, RED),
        edgecolor="w",
        linewidth=0.4,
    )
    a.set(xlabel="band $n$", ylabel="lowest $p_n$", title="(a) Projectability")
    draw_matrix(b, qe_paoflow.projector_matrix(along_path, k=STEPS + 1)[43:58, 43:58], 44, "(b) $|P_B|$ near H")
    k = along_path.kpoints @ along_path.run.structure.reciprocal
    x = np.cumsum([0, *np.linalg.norm(np.diff(k, axis=0), axis=1)])
    variants = (57, 8.0, "exact"), (58, 8.0, "exact"), (58, 1.0, "approximate")
    for ax, letter, (count, kappa, shift) in zip(bottom, "cde", variants, strict=True):
        dft, found = along_path.energies[0] - along_path.fermi_energy, levels(along_path, count, kappa, shift)
        wrong = np.abs(found[:, :, None] - dft[:, None]).min(axis=2) > 0.02
        ax.plot(x, dft, color="0.7", linewidth=0.9)
        ax.scatter(np.repeat(x, found.shape[1]), found.ravel(), 12, np.where(wrong, RED, BLUE).ravel(), zorder=2)
        ax.set_xticks(x[::STEPS], CORNERS)
        ax.set(xlim=x[[0, -1]], ylim=(-1, 2.5), ylabel="$E - E_\\mathrm{F}$ (eV)")
        ax.set_title(f"({letter}) $N$ = {count}, {shift} $Q$, $\\kappa$ = {kappa:g} eV", fontsize="medium")
    return [
        ("CoSb₃: M", "84", str(len(projections.orbitals))),
        (
            "Good bands, which the default threshold keeps",
            "57",
            str(qe_paoflow.build_hamiltonian(projections, "filter", grow_basis=False).kept[0]),
        ),
        (
            "Lowest p for n ≤ 48; 49 to 57; 58",
            "> 0.97; > 0.87; 0.147",
            f"{p[:48].min():.3f}; {p[48:57].min():.3f}; {p[57]:.3f}",
        ),
        ("Largest error with N = 57", "none by eye", f"{1e3 * error:.1f} meV on the grid"),
    ]


def main() -> None:
    """Run pw.x where that is needed, draw the two figures, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pseudo", type=Path, metavar="PSEUDO")
    parser.add_argument("--inputs", type=Path, help="a folder with benzene/pw.in and cosb3/pw.in, in place of ours")
    parser.add_argument("--work", type=Path, default=Path("scratch/paper"))
    parser.add_argument("--figures", type=Path, help="where the pictures go (default: the work folder)")
    options = parser.parse_args()
    warnings.simplefilter("ignore", qe_paoflow.Notice)  # the paper keeps bad states on purpose
    figures = {name: Figure((10, 6.2), layout="constrained") for name in ("benzene", "cosb3")}
    rows = benzene(projections_of(BENZENE, options), figures["benzene"])
    rows += cosb3(projections_of(COSB3, options), path_projections(options), figures["cosb3"])
    for name, figure in figures.items():
        figure.savefig((options.figures or options.work) / f"{name}.png", dpi=120)
    print(
        "| Quantity | Paper | qe-paoflow |\n|---|---|---|", *("| " + " | ".join(row) + " |" for row in rows), sep="\n"
    )


if __name__ == "__main__":
    main()
