"""Pairs of molecules: which are alike, and signs of the orbitals that give those one integral."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from string import ascii_lowercase

import numpy as np

_SAME_LENGTH = 0.01  # Å
_SAME_INTEGRAL = 0.02  # of its size


@dataclass(frozen=True, eq=False)
class Pair:
    """Molecule `i` at home and molecule `j` in the cell `shift`.

    With several orbitals on a molecule, `t` and `overlap` are √(Σ squares / orbitals), which does
    not depend on how degenerate ones are mixed, and has no sign.
    """

    i: int
    j: int
    shift: tuple[int, ...]
    distance: float  # between the centres, Å
    contact: float  # between the nearest atoms other than H, Å
    overlap: float  # of the molecules' own orbitals
    t: float  # eV, between the orthogonalised orbitals
    matrix: np.ndarray = field(repr=False)  # (orbital of i, orbital of j), eV
    label: str = ""  # the same for pairs that are alike; "a" is the strongest


def size_of(block: np.ndarray) -> float:
    """Return a block's one entry, or the size of a larger block."""
    return float(block[0, 0] if block.size == 1 else np.linalg.norm(block) / block.size**0.25)


def alike_pairs(pairs: Iterable[Pair]) -> dict[str, list[Pair]]:
    """Return the sets of pairs with the same distance, contact and |t|, the strongest first."""
    groups: list[list[Pair]] = []
    for pair in sorted(pairs, key=lambda p: (-round(abs(p.t), 9), p.i, p.j, p.shift)):
        for group in groups:
            first = group[0]
            lengths = abs(first.distance - pair.distance), abs(first.contact - pair.contact)
            if max(lengths) < _SAME_LENGTH and abs(pair.t) > (1 - _SAME_INTEGRAL) * abs(first.t):
                group.append(pair)
                break
        else:
            groups.append([pair])
    return {ascii_lowercase[n % 26] + str(n // 26 or ""): own for n, own in enumerate(groups)}


def choose_signs(groups: Iterable[list[Pair]], shapes: np.ndarray) -> np.ndarray:
    """Return ±1 for each molecule's orbital. `shapes` are equal for parallel copies of one.

    In order of priority: parallel copies keep one sign, pairs that are alike get the same t, and
    the strongest t are positive. Each wish is an equation modulo 2, kept if the earlier ones allow.
    """
    pivots: dict[int, tuple[int, bool]] = {}  # highest molecule → (molecules as bits, their sum)
    single = [group for group in groups if group[0].matrix.size == 1]
    for bits, odd in _wishes(single, shapes):
        while bits and (top := bits.bit_length() - 1) in pivots:
            bits, odd = bits ^ pivots[top][0], odd ^ pivots[top][1]
        if bits:
            pivots[bits.bit_length() - 1] = bits, odd
    flipped = 0
    for top, (bits, odd) in sorted(pivots.items()):
        flipped |= (odd ^ (bits & flipped).bit_count() % 2) << top
    return np.array([-1.0 if flipped >> n & 1 else 1.0 for n in range(len(shapes))])


def _wishes(groups: list[list[Pair]], shapes: np.ndarray) -> Iterator[tuple[int, bool]]:
    for n, shape in enumerate(shapes):
        twin = int((np.abs(shapes - shape).max(axis=1) < 1e-3 * np.abs(shape).max()).argmax())
        yield 1 << n ^ 1 << twin, False
    ends = [[(1 << p.i ^ 1 << p.j, p.t < 0) for p in group] for group in groups]
    for first, *others in ends:
        yield from ((first[0] ^ bits, first[1] ^ odd) for bits, odd in others)
    yield from (own[0] for own in ends)
