"""A paragraph for a paper's methods, from the settings that a calculation really used."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from ase_ehtb.basis.shells import LETTERS
from ase_ehtb.model.extended_huckel import ExtendedHuckel
from ase_ehtb.solve.calculation import Calculation
from ase_ehtb.structure.sites import site_names


def methods(calculation: Calculation, summary: Mapping[str, Any], width: float | None) -> str:
    """Return the paragraph for an `EHTB` calculation, whose curves have Gaussians of `width`."""
    builder, settings = cast(ExtendedHuckel, calculation.builder), calculation.settings
    basis, atoms = builder.basis, calculation.atoms
    names = site_names(atoms, builder.variants)
    shells = {name: basis[name].shells for name in names}
    listed = "; ".join(f"{n} {', '.join(s.name for s in own)}" for n, own in shells.items())
    constants = {
        next(k for k in (builder.k_constant, shell.k_constant, basis.k_constant) if k is not None)
        for own in shells.values()
        for shell in own
    }
    k = " to ".join(dict.fromkeys(f"{end(constants):.3g}" for end in (min, max)))
    weighted = basis.weighted if builder.weighted is None else builder.weighted
    text = [
        "The electronic structure was calculated by the extended Hückel method with ase-ehtb "
        f"{summary['version']}, using the parameter set “{basis.name}” of Slater orbitals "
        f"({listed}) and the {'' if weighted else 'un'}weighted Wolfsberg–Helmholz formula with "
        f"K = {k}{', by shell' * (len(constants) > 1)}.",
        f"Overlaps above {builder.tolerance:g} were kept".replace("e-0", "e-")
        + ("." if builder.overlap else " in H, and left out of the eigenvalue problem."),
    ]
    if any(basis[name].follows_neighbours or basis[name].follows_surroundings for name in shells):
        text += ["Each atom's levels depended on its surroundings, as the set prescribes."]
    if patch := summary.get("patched"):
        text += [f"The structure in the file was changed: {patch.rstrip('.')}."]
    if settings.self_consistent:
        text += ["The atomic charges were iterated to self-consistency."]
    if settings.polarised:
        stoner, hubbard = calculation.repulsion.stoner, calculation.repulsion.hubbard

        def by_shell(values: np.ndarray) -> str:
            own = {f"{n} {basis.correlated_shell(n).name}": x for n, x in zip(names, values)}
            return _energies(own)

        terms = [f"Stoner exchange I = {by_shell(stoner)}"] if stoner.any() else []
        terms += [f"a Hubbard term U − J = {by_shell(hubbard)}"] if hubbard.any() else []
        text += [f"Spin moments were iterated with {' and '.join(terms) or 'no exchange'}."]
        if settings.magmom is not None:
            text += [f"The total moment was fixed at {settings.magmom:g} μB."]
    if couplings := builder.couplings(atoms):
        xi = {f"{n} {LETTERS[l]}": x for n in shells for l, x in couplings[n].items()}
        text += [f"Spin–orbit coupling was included as ξ L·S, with ξ = {_energies(xi) or 0}."]
    else:
        text += ["Spin–orbit coupling was left out."]
    what = f"{len(atoms)}-atom cell" if atoms.pbc.any() else "molecule"
    charge = f" (charge {summary['charge']:+g})" * bool(summary["charge"])
    filling = f"The {what} held {summary['electrons']:g} valence electrons{charge}, filled with "
    filling += (
        f"Fermi–Dirac smearing of {settings.smearing:g} eV" if settings.smearing else "no smearing"
    )
    if atoms.pbc.any() and summary["kpts"]:
        kind = "Γ-centred" if summary["gamma"] else "Monkhorst–Pack"
        filling += f" on a {kind} mesh of {'×'.join(map(str, summary['kpts']))} k-points"
    scheme = ("", "segment", "triangle", "tetrahedron")[atoms.pbc.sum()]
    scheme = f"the linear {scheme} method"
    if width:  # δ of exp(−(E/δ)²)
        sigma, full = width / np.sqrt(2), 2 * np.sqrt(np.log(2)) * width
        scheme = (
            f"Gaussians of standard deviation σ = {sigma:.3g} eV (full width at half maximum "
            f"{full:.3g} eV)"
        )
    text += [
        f"{filling}.",
        f"Densities of states were obtained with {scheme}, and charges and orbital characters by "
        "Mulliken analysis.",
    ]
    return " ".join(text)


def _energies(values: Mapping[str, float]) -> str:
    return ", ".join(f"{value:.3g} eV ({name})" for name, value in values.items() if value)
