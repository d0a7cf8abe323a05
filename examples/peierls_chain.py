"""A half-filled chain with springs: it dimerises when cold, and its phonons soften at 2k_F."""

import tempfile
import warnings

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from ase.calculators.mixing import SumCalculator
from ase.optimize import BFGS
from ase.phonons import Phonons
from ase.units import kB

from ase_ehtb import SlaterKoster, distortion_scan, freeze_distortion, plot_distortion

SPACING, SPRING = 1.4, 50.0  # Å, eV/Å²


class Springs(Calculator):
    """The repulsion that the band energy lacks: springs between successive atoms along x."""

    implemented_properties = ("energy", "free_energy", "forces")

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms)
        x = atoms.positions[:, 0]
        stretch = np.diff(x, append=x[0] + atoms.cell[0, 0]) - SPACING
        forces = np.outer(SPRING * (stretch - np.roll(stretch, 1)), [1, 0, 0])
        energy = SPRING * stretch @ stretch / 2
        self.results = {"energy": energy, "free_energy": energy, "forces": forces}


def electrons(kelvin, **keywords):
    """One π electron on each site, with a hopping that weakens as the bond stretches."""
    hoppings = {"C-C": {"sss": lambda r: -2.5 + 6.0 * (r - SPACING), "cutoff": 2.0}}
    return SlaterKoster({"C": {"s": 0.0}}, hoppings, {"C": 1}, smearing=kB * kelvin, **keywords)


chain = Atoms("C", cell=[SPACING, 10, 10], pbc=[1, 0, 0])
temperatures = (300, 2000, 4000)
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")

for kelvin in temperatures:
    pair = freeze_distortion(chain, q=(0.5, 0, 0), amplitude=0.01)
    pair.calc = SumCalculator([electrons(kelvin), Springs()])
    BFGS(pair, logfile=None).run(fmax=1e-5)
    short = pair.get_distance(0, 1)
    print(f"{kelvin} K: bonds of {short:.3f} and {2 * SPACING - short:.3f} Å")

# The same from a frozen wave. An amplitude u stretches each spring by 2u.
chain.calc = electrons(300)
amplitudes = np.linspace(0, 0.035, 15)
scan = distortion_scan(chain.calc, (0.5, 0, 0), amplitudes, temperatures, stiffness=4 * SPRING)
plot_distortion(scan, left)
plot_distortion(scan, middle, show="gap")

# Phonons puts the calculator on a supercell, so kpts refers to that.
warnings.filterwarnings("ignore", category=FutureWarning, module="ase.phonons")
q = np.linspace(0.02, 0.5, 49)
for kelvin, colour in ((2000, "C0"), (3000, "C1"), (4000, "C2"), (10000, "k")):
    calc = SumCalculator([electrons(kelvin, kpts=(8, 1, 1)), Springs()])
    with tempfile.TemporaryDirectory() as folder:
        phonons = Phonons(chain, calc, supercell=(41, 1, 1), name=folder, delta=1e-3)
        phonons.run()
        phonons.read()
    energies, modes = phonons.band_structure(np.outer(q, (1, 0, 0)), modes=True, verbose=False)
    along = energies[np.arange(len(q)), np.abs(modes[:, :, 0, 0]).argmax(axis=1)]
    right.plot(q, 1000 * along, color=colour, label=f"{kelvin} K")
right.axhline(0, color="grey", lw=0.8, ls="--")
right.set(xlabel="q (2$k_F$ = 0.5)", ylabel="Longitudinal phonon (meV)", xlim=(0, 0.5))
right.legend(fontsize="small")
figure.savefig("peierls_chain.png", dpi=110)
