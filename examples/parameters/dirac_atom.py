"""Print the column spin_orbit_eV of constants.csv, from Dirac levels of spherical LDA atoms.

Run it with some elements' symbols, or with none for H to Am, which takes a minute or two.
Inside, lengths are in bohr and energies in hartree.
"""

import sys

import numpy as np
from ase.data import atomic_numbers, chemical_symbols
from ase.units import Hartree, alpha
from pymatgen.core import Element
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import eigh_tridiagonal

LETTERS = "spdf"
X, STEP = np.linspace(np.log(1e-6), np.log(60), 700, retstep=True)
R = np.exp(X)

ByShell = dict[tuple[int, int], float]  # the keys are (n, l)


def level(potential: np.ndarray, n: int, kappa: int, guess: float) -> tuple[float, np.ndarray]:
    """Return a level and its radial density, with the relativistic mass taken at `guess`.

    With b = 1/2M, the large component obeys −(bP′)′ + [bκ(κ+1)/r² − κb′/r + V]P = EP.
    """
    b = 1 / (2 + alpha**2 * (guess - potential))
    local = potential + kappa * (b * (kappa + 1) - np.gradient(b, STEP)) / R**2
    links = (b[1:] + b[:-1]) / (2 * np.sqrt(R[1:] * R[:-1]) * STEP**2)
    diagonal = (links[1:] + links[:-1]) / R[1:-1] + local[1:-1]
    beside = -links[1:-1] / np.sqrt(R[1:-2] * R[2:-1])
    nodes = n - 1 - (kappa if kappa > 0 else -kappa - 1)
    energy, vector = eigh_tridiagonal(
        diagonal, beside, select="i", select_range=(nodes, nodes), tol=1e-10
    )
    large = np.pad(vector[:, 0], 1) / np.sqrt(R)
    small = alpha * b * (np.gradient(large, STEP) + kappa * large) / R
    density = large**2 + small**2
    return energy[0], density / (density @ R * STEP)


def screening(density: np.ndarray) -> np.ndarray:
    """Return the Hartree and LDA potential of a radial density, with Wigner's correlation."""
    inside = cumulative_trapezoid(density * R, dx=STEP, initial=0)
    outward = cumulative_trapezoid(density, dx=STEP, initial=0)
    rs = np.cbrt(3 * R**2 / (density + 1e-30))
    correlation = -0.44 * (4 * rs / 3 + 7.8) / (rs + 7.8) ** 2
    return inside / R + outward[-1] - outward - np.cbrt(9 / (4 * np.pi**2)) / rs + correlation


def couplings(z: int, occupations: ByShell, screen: np.ndarray) -> tuple[ByShell, np.ndarray]:
    """Iterate the electrons' potential `screen`, and return each shell's ξ in eV with it."""
    electrons = {
        (n, kappa): count * abs(kappa) / (2 * l + 1)
        for (n, l), count in occupations.items()
        for kappa in (l, -l - 1)
        if kappa
    }
    energies = dict.fromkeys(electrons, 0.0)
    tried, errors = [], []
    for _ in range(300):
        density = np.zeros_like(R)
        for key, count in electrons.items():
            energies[key], own = level(screen - z / R, *key, energies[key])
            density += count * own
        error = screening(density) - screen
        if np.abs(error * R).max() < 1e-3:
            return {  # a shell's two levels lie (l + ½)ξ apart
                (n, l): (energies[n, -l - 1] - energies[n, l]) * Hartree / (l + 0.5)
                for n, l in occupations
                if l
            }, screen
        if np.abs(error * R).max() > 0.3:  # small steps, or a 4f electron leaves the atom
            screen, tried, errors = screen + 0.1 * error, [], []
        else:  # Pulay's mixing
            tried, errors = [*tried[-4:], screen + 0.2 * error], [*errors[-4:], error * R]
            weights = np.linalg.solve(np.inner(errors, errors), np.ones(len(errors)))
            screen = weights @ np.array(tried) / weights.sum()
    raise RuntimeError(f"The atom with Z = {z} did not converge.")


def shells_of(z: int) -> list[tuple[int, int]]:
    """Return the valence, semicore and polarisation shells that a basis may use."""
    closed = (0, 2, 10, 18, 36, 54, 86, 118)
    period = int(np.searchsorted(closed, z))
    shells = [(max(period, 2), 1), (period - 1, 1), (period - 1, 2)]
    if period in (2, 3) or (period > 3 and z > closed[period] - 6):
        shells.append((max(period, 3), 2))
    if period > 5 and 3 < z - closed[period - 1] < 18:
        shells.append((period - 2, 3))
    return sorted((n, l) for n, l in shells if l < n)


def spin_orbit(symbol: str) -> ByShell:
    """Return ξ by (n, l). An empty shell is first given one electron from the outermost."""
    z = atomic_numbers[symbol]
    ground = {(n, LETTERS.index(l)): f for n, l, f in Element(symbol).full_electronic_structure}
    screen = (z - 1) * (1 - (1 + 0.6 * R * z ** (1 / 3)) ** -2) / R  # near Thomas–Fermi
    (found, screen), outermost = couplings(z, ground, screen), max(ground)
    for shell in shells_of(z):
        if shell not in ground:
            excited = ground | {outermost: ground[outermost] - 1, shell: 1}
            found[shell] = couplings(z, {s: f for s, f in excited.items() if f}, screen)[0][shell]
    return {shell: found[shell] for shell in shells_of(z)}


if __name__ == "__main__":
    for symbol in sys.argv[1:] or chemical_symbols[1:96]:
        cells = (f"{n}{LETTERS[l]}={round(xi, 5):.3g}" for (n, l), xi in spin_orbit(symbol).items())
        print(f"{symbol},{' '.join(cells)}", flush=True)
