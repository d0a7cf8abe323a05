"""The getters for levels, bands and densities of states."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from ase import Atoms
from ase.dft.kpoints import BandPath

from ase_ehtb.analysis.bands.structure import BandRoute, ase_bands, line_bands, mesh_bands
from ase_ehtb.analysis.dos.density import complete_dos, dos_at_fermi
from ase_ehtb.analysis.dos.integration import Integration
from ase_ehtb.arguments import as_flag, as_integer
from ase_ehtb.calculators.base import LazyCalculator
from ase_ehtb.errors import ParameterError
from ase_ehtb.kspace.mesh import KSet
from ase_ehtb.limits import MAX_KPOINTS
from ase_ehtb.model.base import Model
from ase_ehtb.solve.calculation import Calculation, calculation_of, kept
from ase_ehtb.solve.edges import BandEdges
from ase_ehtb.solve.states import States

if TYPE_CHECKING:
    from ase.spectrum.band_structure import BandStructure as ASEBandStructure
    from pymatgen.electronic_structure.bandstructure import BandStructure
    from pymatgen.electronic_structure.dos import CompleteDos


def _is_like(a: Atoms, b: Atoms) -> bool:
    """Tell whether two structures differ by no more than moved atoms and a strain of about 10%."""
    same = np.array_equal(a.numbers, b.numbers) and np.array_equal(a.pbc, b.pbc)
    return same and np.allclose(a.cell.cellpar(), b.cell.cellpar(), rtol=0.1)


@kept
def _path_states(calculation: Calculation) -> States:
    assert isinstance(calculation.request, BandPath)
    states = calculation.solve_on(KSet.from_points(calculation.request.kpts, calculation.symmetry))
    held = [calculation.electrons_in(own, spin) for spin, own in enumerate(states.energies)]
    return replace(states, occupations=np.array(held) / states.degeneracy)


class ElectronicCalculator(LazyCalculator):
    """The base of every calculator here. Energies are absolute, in eV."""

    @property
    def model(self) -> Model:
        """H(k) and S(k): see its `eigenvalues`, `eigenvalues_near` and `matrices`."""
        return self._calculation_for().model

    def get_band_edges(self) -> BandEdges:
        """Return the gap and its edges, found by search between the points of a mesh."""
        edges = calculation_of(self).edges
        places = {n: k.copy() for n in ("k_vbm", "k_cbm") if (k := getattr(edges, n)) is not None}
        return replace(edges, **places)

    def get_fermi_level(self) -> float:
        """Return the middle of the gap, or in a metal the chemical potential."""
        return calculation_of(self).fermi_level

    def get_band_structure(
        self,
        path: Any = None,
        line_mode: bool = True,
        primitive: bool = True,
        projections: bool = True,
        npoints: int | None = None,
    ) -> "BandStructure":
        """Return pymatgen's `BandStructureSymmLine`, or the whole mesh's `BandStructure`.

        Parameters
        ----------
        path : `None` for the standard path. Any other refers to the cell as given: a BandPath,
            labels such as "GXW,LG", a list of (label, point), or "primitive-zone".
        line_mode : `False` gives every point of the mesh instead of a path
        primitive : on the standard path, give the primitive cell's bands instead of folded ones
        projections : include each state's Mulliken populations by orbital and site
        npoints : about how many points the path has
        """
        calculation, project = calculation_of(self), as_flag("projections", projections)
        if not as_flag("line_mode", line_mode):
            if path is not None:
                raise ParameterError("line_mode=False gives the mesh, so it takes no path.")
            return mesh_bands(calculation, project)
        if npoints is not None:
            npoints = as_integer("npoints", npoints, minimum=2, maximum=MAX_KPOINTS)
        route = BandRoute.choose(calculation, path, as_flag("primitive", primitive))
        return line_bands(calculation, route, project, npoints)

    def get_dos(
        self,
        width: float | None = None,
        emin: float | None = None,
        emax: float | None = None,
        npoints: int | None = None,
    ) -> "CompleteDos":
        """Return the density of states by site and orbital, in states per eV and cell.

        Parameters
        ----------
        width : δ of exp(−((e − ε)/δ)²)/(δ√π). `None` means linear tetrahedra, or δ = 0.1 eV
            where there is no mesh to interpolate on, as in a molecule.
        emin, emax : absolute energies; by default from below the lowest level to E_F + 10 eV
        npoints : by default 2001, or more if a narrow Gaussian needs them
        """
        return complete_dos(Integration.choose(calculation_of(self), width, emin, emax, npoints))

    def get_integrated_dos(
        self,
        width: float | None = None,
        emin: float | None = None,
        emax: float | None = None,
        npoints: int | None = None,
    ) -> "CompleteDos":
        """Return the states per cell below each energy, in the form of `get_dos`."""
        integration = Integration.choose(calculation_of(self), width, emin, emax, npoints)
        return complete_dos(integration, integrated=True)

    def get_dos_at_fermi(self, width: float | None = None) -> float:
        """Return n(E_F) in states per eV and cell, both spins together."""
        return float(dos_at_fermi(calculation_of(self), width).sum())

    def band_structure(self) -> "ASEBandStructure":
        """Return ASE's band structure, along the path in `kpts` or else the standard one."""
        calculation = calculation_of(self)
        if self._bandpath_of is None:
            self._bandpath_of = calculation.atoms
        own = _is_like(self._bandpath_of, calculation.atoms)
        return ase_bands(calculation, self._bandpath if own else None)

    def _listed(self) -> States:
        """Return the states that ASE's getters show: on a path, if `kpts` is one."""
        calculation = self._calculation_for()
        if not isinstance(calculation.request, BandPath):
            return calculation.states
        return _path_states(calculation)

    def _pick(self, values: np.ndarray, kpt: int, spin: int) -> np.ndarray:
        spins, points, _ = values.shape
        spin = as_integer("spin", spin, maximum=spins - 1)
        return values[spin, as_integer("kpt", kpt, minimum=-points, maximum=points - 1)].copy()

    def get_eigenvalues(self, kpt: int = 0, spin: int = 0) -> np.ndarray:
        """Return the levels at one of `get_ibz_k_points()`."""
        return self._pick(self._listed().energies, kpt, spin)

    def get_occupation_numbers(self, kpt: int = 0, spin: int = 0) -> np.ndarray:
        """Return the electrons in each level there: up to 2, or up to 1 for each of two spins."""
        states = self._listed()
        return states.degeneracy * self._pick(states.occupations, kpt, spin)

    def get_ibz_k_points(self) -> np.ndarray:
        """Return the computed points (k, 3), in fractions of the reciprocal vectors."""
        return self._listed().kset.points.copy()

    def get_k_point_weights(self) -> np.ndarray:
        """Return their weights, which sum to 1."""
        return self._listed().kset.weights.copy()

    def get_bz_k_points(self) -> np.ndarray:
        """Return all points of the mesh."""
        kset = self._listed().kset
        return (kset.points if kset.mesh is None else kset.mesh.points).copy()

    def get_bz_to_ibz_map(self) -> np.ndarray:
        """Return the computed point that stands for each point of the mesh."""
        kset = self._listed().kset
        return np.arange(len(kset.points)) if kset.mapping is None else kset.mapping.copy()

    def get_number_of_bands(self) -> int:
        """Return the number of levels at each k-point."""
        return self._calculation_for().bare_model.nbands

    def get_number_of_electrons(self) -> float:
        """Return the valence electrons in the cell, less its charge."""
        return self._calculation_for().filling.electrons

    def get_spin_polarized(self) -> bool:
        """Return whether moments are iterated."""
        builder, settings = self._recipe
        return settings.polarised or (self._live is not None and builder.needs_spin(self._live))

    def get_number_of_spins(self) -> int:
        """Return 1, or 2 with spin polarisation; spinors are one channel."""
        if not self.get_spin_polarized():
            return 1
        return 1 if self._live is not None and self._calculation_for().bare_model.spinors else 2
