"""Fat bands of a MoS2 layer: which d orbitals make the edges of the gap."""

import matplotlib.pyplot as plt
from ase.build import mx2
from pymatgen.electronic_structure.core import Spin

from ase_ehtb import EHTB, fat_bands, plot_fat_bands

atoms = mx2("MoS2", a=3.16, thickness=3.17)
atoms.calc = EHTB()
fat = fat_bands(atoms.calc, ["Mo dz2", "Mo dxy + Mo dx2-y2", "Mo dxz + Mo dyz", "S p"])

edge = fat.bands.get_cbm()
band, point = edge["band_index"][Spin.up][0], edge["kpoint_index"][0]
for name, shares in fat.weights.items():
    print(f"{name}: {shares[0, band, point]:.2f} of the conduction edge")

fat.write_csv("fat_bands_mos2.csv")
plot_fat_bands(fat, emin=-6, emax=6)
plt.savefig("fat_bands_mos2.png", dpi=110)
