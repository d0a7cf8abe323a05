"""Two bands of a chain cross, and avoid each other once a hopping mixes their orbitals."""

import matplotlib.pyplot as plt
from ase import Atoms

from ase_ehtb import TightBinding, joined_bands, plot_joined_bands

chain = Atoms("C", cell=[0, 0, 2.0], pbc=[False, False, True])
orbitals = [(0, "s", 0.0), (0, "pz", 0.3)]
step, back = (0, 0, 1), (0, 0, -1)

figure, panels = plt.subplots(1, 2, sharey=True, figsize=(6.5, 3.4), layout="constrained")
for ax, mixing in zip(panels, (0.0, 0.05)):
    hoppings = [(0, 0, step, -1.0), (1, 1, step, 1.0), (0, 1, step, mixing), (0, 1, back, -mixing)]
    chain.calc = TightBinding(orbitals, hoppings, electrons=2)
    bands = joined_bands(chain.calc)
    (rows,) = bands.bands.values()
    print(f"s–p hopping {mixing:g} eV: band 0 runs from {rows[0, 0]:.2f} to {rows[0, -1]:.2f} eV")
    plot_joined_bands(bands, ax, emin=-2.5, emax=2.5).set_title(f"s–p hopping {mixing:g} eV")
    ax.label_outer()
figure.savefig("band_crossings.png", dpi=110)
