"""Extended-Hückel tight binding for ASE and pymatgen."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ase_ehtb.errors import (
    ConvergenceError,
    EHTBError,
    EHTBWarning,
    LimitError,
    OverlapError,
    ParameterError,
    StructureError,
)
from ase_ehtb.version import __version__

# The module of each name that loads on first use, so that `ehtb --help` needs no NumPy.
_LAZY = {
    "BandEdges": "solve.edges",
    "Basis": "basis.basis",
    "EHTB": "calculators.ehtb",
    "FragmentOrbitals": "analysis.fragments.result",
    "FrontierLevels": "analysis.bands.frontier",
    "Huckel": "calculators.huckel",
    "NearlyFreeElectron": "calculators.free_electron",
    "Populations": "analysis.bonding.table",
    "Reference": "fit.reference",
    "SlaterKoster": "calculators.slater_koster",
    "TightBinding": "calculators.tight_binding",
    "band_edge_masses": "analysis.fermi.masses",
    "carrier_densities": "analysis.fermi.carriers",
    "characters": "analysis.symmetry.characters",
    "cobi": "analysis.bonding.curves",
    "cohp": "analysis.bonding.curves",
    "coop": "analysis.bonding.curves",
    "distortion_scan": "analysis.scans.distortion",
    "effective_mass": "analysis.fermi.masses",
    "effective_mass_along": "analysis.fermi.masses",
    "electron_phonon_coupling": "analysis.fermi.superconductivity",
    "estimate_gap": "calculators.estimate",
    "fat_bands": "analysis.bands.fat",
    "fermi_surface": "analysis.fermi.surface",
    "fit_basis": "fit.fitting",
    "fragment_orbitals": "analysis.fragments.orbitals",
    "freeze_distortion": "structure.modulation",
    "frontier_bands": "analysis.bands.frontier",
    "frontier_levels": "analysis.bands.frontier",
    "hamilton_population": "analysis.bonding.populations",
    "joined_bands": "analysis.bands.joining",
    "mcmillan_tc": "analysis.fermi.superconductivity",
    "molecules": "structure.molecules",
    "nesting_vectors": "analysis.fermi.nesting",
    "orbital": "analysis.orbitals.level",
    "overlap_population": "analysis.bonding.populations",
    "plot_bands": "plot.bands",
    "plot_carriers": "plot.carriers",
    "plot_characters": "plot.characters",
    "plot_coop": "plot.coop",
    "plot_distortion": "plot.distortion",
    "plot_dos": "plot.dos",
    "plot_effective_mass": "plot.carriers",
    "plot_fat_bands": "plot.fat_bands",
    "plot_fermi_surface": "plot.fermi",
    "plot_fit": "plot.fit",
    "plot_fragment_dos": "plot.fragments",
    "plot_fragments": "plot.fragments",
    "plot_frontier_levels": "plot.frontier",
    "plot_joined_bands": "plot.joined_bands",
    "plot_levels": "plot.levels",
    "plot_mcmillan": "plot.carriers",
    "plot_orbital": "plot.orbital",
    "plot_pi_system": "plot.models",
    "plot_populations": "plot.populations",
    "plot_spin_states": "plot.spin",
    "plot_state_density": "plot.models",
    "plot_susceptibility": "plot.nesting",
    "plot_transfer_integrals": "plot.transfer",
    "plot_walsh": "plot.walsh",
    "populations": "analysis.bonding.populations",
    "read_structure": "io.structure",
    "read_yaehmop": "calculators.yaehmop",
    "run_batch": "workflows.batch.driver",
    "spin_states": "analysis.scans.spin",
    "spin_wave": "structure.modulation",
    "susceptibility": "analysis.fermi.lindhard",
    "to_sisl": "analysis.sisl_export",
    "transfer_integrals": "calculators.molecular",
    "walsh": "analysis.scans.walsh",
    "write_coop_csv": "analysis.bonding.export",
}

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from ase_ehtb.analysis.bands.fat import fat_bands as fat_bands
    from ase_ehtb.analysis.bands.frontier import FrontierLevels as FrontierLevels
    from ase_ehtb.analysis.bands.frontier import frontier_bands as frontier_bands
    from ase_ehtb.analysis.bands.frontier import frontier_levels as frontier_levels
    from ase_ehtb.analysis.bands.joining import joined_bands as joined_bands
    from ase_ehtb.analysis.bonding.curves import cobi as cobi
    from ase_ehtb.analysis.bonding.curves import cohp as cohp
    from ase_ehtb.analysis.bonding.curves import coop as coop
    from ase_ehtb.analysis.bonding.export import write_coop_csv as write_coop_csv
    from ase_ehtb.analysis.bonding.populations import hamilton_population as hamilton_population
    from ase_ehtb.analysis.bonding.populations import overlap_population as overlap_population
    from ase_ehtb.analysis.bonding.populations import populations as populations
    from ase_ehtb.analysis.bonding.table import Populations as Populations
    from ase_ehtb.analysis.fermi.carriers import carrier_densities as carrier_densities
    from ase_ehtb.analysis.fermi.lindhard import susceptibility as susceptibility
    from ase_ehtb.analysis.fermi.masses import band_edge_masses as band_edge_masses
    from ase_ehtb.analysis.fermi.masses import effective_mass as effective_mass
    from ase_ehtb.analysis.fermi.masses import effective_mass_along as effective_mass_along
    from ase_ehtb.analysis.fermi.nesting import nesting_vectors as nesting_vectors
    from ase_ehtb.analysis.fermi.superconductivity import (
        electron_phonon_coupling as electron_phonon_coupling,
    )
    from ase_ehtb.analysis.fermi.superconductivity import mcmillan_tc as mcmillan_tc
    from ase_ehtb.analysis.fermi.surface import fermi_surface as fermi_surface
    from ase_ehtb.analysis.fragments.orbitals import fragment_orbitals as fragment_orbitals
    from ase_ehtb.analysis.fragments.result import FragmentOrbitals as FragmentOrbitals
    from ase_ehtb.analysis.orbitals.level import orbital as orbital
    from ase_ehtb.analysis.scans.distortion import distortion_scan as distortion_scan
    from ase_ehtb.analysis.scans.spin import spin_states as spin_states
    from ase_ehtb.analysis.scans.walsh import walsh as walsh
    from ase_ehtb.analysis.sisl_export import to_sisl as to_sisl
    from ase_ehtb.analysis.symmetry.characters import characters as characters
    from ase_ehtb.basis.basis import Basis as Basis
    from ase_ehtb.calculators.ehtb import EHTB as EHTB
    from ase_ehtb.calculators.estimate import estimate_gap as estimate_gap
    from ase_ehtb.calculators.free_electron import NearlyFreeElectron as NearlyFreeElectron
    from ase_ehtb.calculators.huckel import Huckel as Huckel
    from ase_ehtb.calculators.molecular import transfer_integrals as transfer_integrals
    from ase_ehtb.calculators.slater_koster import SlaterKoster as SlaterKoster
    from ase_ehtb.calculators.tight_binding import TightBinding as TightBinding
    from ase_ehtb.calculators.yaehmop import read_yaehmop as read_yaehmop
    from ase_ehtb.fit.fitting import fit_basis as fit_basis
    from ase_ehtb.fit.reference import Reference as Reference
    from ase_ehtb.io.structure import read_structure as read_structure
    from ase_ehtb.plot.bands import plot_bands as plot_bands
    from ase_ehtb.plot.carriers import plot_carriers as plot_carriers
    from ase_ehtb.plot.carriers import plot_effective_mass as plot_effective_mass
    from ase_ehtb.plot.carriers import plot_mcmillan as plot_mcmillan
    from ase_ehtb.plot.characters import plot_characters as plot_characters
    from ase_ehtb.plot.coop import plot_coop as plot_coop
    from ase_ehtb.plot.distortion import plot_distortion as plot_distortion
    from ase_ehtb.plot.dos import plot_dos as plot_dos
    from ase_ehtb.plot.fat_bands import plot_fat_bands as plot_fat_bands
    from ase_ehtb.plot.fermi import plot_fermi_surface as plot_fermi_surface
    from ase_ehtb.plot.fit import plot_fit as plot_fit
    from ase_ehtb.plot.fragments import plot_fragment_dos as plot_fragment_dos
    from ase_ehtb.plot.fragments import plot_fragments as plot_fragments
    from ase_ehtb.plot.frontier import plot_frontier_levels as plot_frontier_levels
    from ase_ehtb.plot.joined_bands import plot_joined_bands as plot_joined_bands
    from ase_ehtb.plot.levels import plot_levels as plot_levels
    from ase_ehtb.plot.models import plot_pi_system as plot_pi_system
    from ase_ehtb.plot.models import plot_state_density as plot_state_density
    from ase_ehtb.plot.nesting import plot_susceptibility as plot_susceptibility
    from ase_ehtb.plot.orbital import plot_orbital as plot_orbital
    from ase_ehtb.plot.populations import plot_populations as plot_populations
    from ase_ehtb.plot.spin import plot_spin_states as plot_spin_states
    from ase_ehtb.plot.transfer import plot_transfer_integrals as plot_transfer_integrals
    from ase_ehtb.plot.walsh import plot_walsh as plot_walsh
    from ase_ehtb.solve.edges import BandEdges as BandEdges
    from ase_ehtb.structure.modulation import freeze_distortion as freeze_distortion
    from ase_ehtb.structure.modulation import spin_wave as spin_wave
    from ase_ehtb.structure.molecules import molecules as molecules
    from ase_ehtb.workflows.batch.driver import run_batch as run_batch

__all__ = [
    "ConvergenceError",
    "EHTBError",
    "EHTBWarning",
    "LimitError",
    "OverlapError",
    "ParameterError",
    "StructureError",
    "__version__",
]
__all__ += _LAZY


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)


class _ForASE(ModuleType):
    """Where ASE looks for the calculator "ehtb". To register it outright would load NumPy."""

    @property
    def Ehtb(self) -> Any:
        return __getattr__("EHTB")


sys.modules.setdefault("ase.calculators.ehtb", _ForASE("ase.calculators.ehtb"))
