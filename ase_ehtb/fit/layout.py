"""A parameter set as one array, `values[element, l, kind]`, which is what a fit varies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ase_ehtb.basis.basis import Basis
from ase_ehtb.basis.shells import Element, Shell

# The last two kinds belong to the element, and are kept at l = 0.
HII, K, ZETA1, ZETA2, MIX, SHIFT, IONIC_SHIFT, DECAY, CHI, RADIUS = range(10)
N_KINDS = 10
SCALE = np.array([1.5, 0.3, 0.15, 0.2, 0.2, 0.08, 0.08, 0.2, 0.3, 0.15])  # a typical change


@dataclass(frozen=True, eq=False)
class Layout:
    """What a fit does not vary. Exponents and decay lengths are varied as logarithms."""

    symbols: tuple[str, ...]
    n: np.ndarray  # (element, l), principal quantum numbers; 0 where there is no shell
    double: np.ndarray  # (element, l), which shells have two exponents
    weighted: bool
    # The elements, if they follow their surroundings as those of "bands-2" do.
    following: tuple[Element, ...] = ()

    @property
    def present(self) -> np.ndarray:
        """Which shells exist, as (element, l)."""
        return self.n > 0

    @property
    def lmax(self) -> int:
        """The largest angular momentum."""
        return self.n.shape[1] - 1


def unpack(basis: Basis, symbols: Sequence[str]) -> tuple[Layout, np.ndarray]:
    """Return the layout and the values of some elements of a basis."""
    elements = [basis[symbol] for symbol in symbols]
    shape = len(elements), 1 + max(element.shells[-1].l for element in elements)
    n, double, values = np.zeros(shape, int), np.zeros(shape, bool), np.zeros((*shape, N_KINDS))
    for e, element in enumerate(elements):
        values[e, 0, CHI:] = element.electronegativity or 0, element.radius or 0
        for shell in element.shells:
            place = e, shell.l
            n[place], double[place] = shell.n, len(shell.exponents) == 2
            first, second = (*shell.coefficients, 0.0)[:2]
            values[place][:CHI] = (
                shell.hii,
                basis.k_constant if shell.k_constant is None else shell.k_constant,
                np.log(shell.exponents[0]),
                np.log(shell.exponents[-1]),
                np.arctan2(second, first),
                shell.shift or 0,
                shell.ionic_shift or 0,
                np.log(shell.decay or 1),
            )
    following = tuple(elements) if any(e.follows_surroundings for e in elements) else ()
    return Layout(tuple(symbols), n, double, basis.weighted, following), values


def pack(basis: Basis, layout: Layout, values: np.ndarray) -> Basis:
    """Return `basis` with these values. Figures that have not changed stay as they were."""
    elements, before = dict(basis.elements), unpack(basis, layout.symbols)[1]
    for symbol, new, old in zip(layout.symbols, values, before):
        element = basis[symbol]
        shells = tuple(_shell(s, new[s.l], new[s.l] != old[s.l]) for s in element.shells)
        elements[symbol] = element = replace(element, shells=shells)
        if (new[0, CHI:] != old[0, CHI:]).any():
            chi, radius = new[0, CHI:].tolist()
            elements[symbol] = replace(element, electronegativity=chi, radius=radius)
    name = basis.name.removesuffix(" (fitted)") + " (fitted)"
    return replace(basis, name=name, elements=elements)


def _shell(shell: Shell, values: np.ndarray, changed: np.ndarray) -> Shell:
    hii, k, *_, shift, ionic, log_decay = values[:CHI].tolist()
    shell = replace(shell, hii=hii, k_constant=k if changed[K] else shell.k_constant)
    if changed[ZETA1 : MIX + 1].any():
        count, angle = len(shell.exponents), values[MIX]
        shell = replace(
            shell,
            exponents=tuple(np.exp(values[ZETA1 : ZETA1 + count]).tolist()),
            coefficients=(float(np.cos(angle)), float(np.sin(angle)))[:count],
        )
    if changed[SHIFT:CHI].any():
        shell = replace(shell, shift=shift, ionic_shift=ionic, decay=float(np.exp(log_decay)))
    return shell
