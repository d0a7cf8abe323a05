"""The Zak phase of polyacetylene's π band, with sisl: the two ways to dimerise differ by π.

The phase is π where the cell's boundary cuts a double bond. A chain that ends there has a
level in the gap. Needs the extra: pip install "ase-ehtb[sisl]".
"""

import numpy as np
import sisl
from ase import Atoms
from sisl.physics.electron import berry_phase

from ase_ehtb import EHTB, to_sisl

for x in (1.183, 1.275):  # the second carbon's place along the chain, in Å
    positions = [(0, 0, 0), (x, 0.67, 0), (0, -1.09, 0), (x, 1.76, 0)]
    chain = Atoms("C2H2", positions, cell=[2.458, 0, 0], pbc=(True, False, False))
    chain.calc = EHTB()

    # The chain is flat, so carbon's pz orbitals mix with no other.
    carbons = to_sisl(chain.calc).sub([0, 1])
    pi_system = carbons.sub_orbital([0, 1], carbons.atoms[0].index("2pzZ1"))
    loop = sisl.BrillouinZone(pi_system, np.outer(np.arange(60) / 60, [1, 0, 0]))
    phase = abs(berry_phase(loop, sub=0, method="zak")) / np.pi
    gap = chain.calc.get_band_edges().gap
    print(
        f"{chain.get_distance(0, 1):.2f} Å in the cell: gap {gap:.2f} eV, Zak phase {phase:.3f} π"
    )
