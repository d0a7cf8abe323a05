"""Levels of the bands-2 Hamiltonian, and their derivatives by every parameter.

This is the calculator's model in single precision, on tabulated overlaps.
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import elements as el
import numpy as np
from parameters import AT, FIELD, SHAPE, SLOWEST
from scipy.linalg import block_diag, get_lapack_funcs

from ase_ehtb.basis.environment import MEASURES
from ase_ehtb.basis.harmonics import PAULI, generators
from ase_ehtb.fit import radial
from ase_ehtb.model.surroundings import L_OF, describe

LONGEST, NODES, TOLERANCE = 14.0, 64, 1e-5
GRID = radial.RadialGrid(0.65, LONGEST, 2, 28)
LOGS = np.linspace(np.log(0.65), np.log(LONGEST), NODES)
PAIRS = np.transpose(np.triu_indices(len(el.SYMBOLS)))
PAIR_OF = np.zeros((len(el.SYMBOLS),) * 2, "i4")
PAIR_OF[*PAIRS.T] = range(len(PAIRS))
MOMENTUM = np.array([block_diag(*(1j * generators(l)[x] for l in range(3))) for x in range(3)])
# Where the derivatives by one atom's quantities stand in a state's `raw` slopes.
# The first 15 are as in the array of values.
RADIAL = slice(6, 15)
LEVEL, FIELDS, SOC, HUBBARD, RAW = slice(15, 18), slice(18, 23), slice(23, 25), slice(25, 27), 27


def _kernel():
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-fno-math-errno", "-shared", "-fPIC"]
        source = Path(__file__).with_name("bloch.c")
        subprocess.run(["cc", *flags, source, "-o", f"{folder}/bloch.so", "-lm"], check=True)
        return ctypes.CDLL(f"{folder}/bloch.so").bloch


def _coupling():
    """Return the places and values of `radial.coupling`, for the calculator's orbitals."""
    turn = radial.from_model_orbitals().T
    matrix = np.kron(turn, turn) @ radial.coupling(2)
    places = np.argwhere(np.abs(matrix) > 1e-9)
    return np.ascontiguousarray(places, "i4"), matrix[*places.T].astype("f4")


BLOCH, (PLACES, WEIGHTS) = _kernel(), _coupling()


class Tables:
    """The overlaps of all pairs of elements, for one array of `values`."""

    def __init__(self, values):
        self.values = values
        excess = np.exp([values[AT["zeta1"]], values[AT["zeta2"]]])
        zeta = SLOWEST + excess
        n = np.maximum(el.N.T, np.arange(3) + 1)
        transforms = GRID.transforms(n, np.array([*np.log(zeta), values[AT["mix"]]]).T)
        transforms[:, :, 1:3] *= (excess / zeta).T[..., None]
        transforms *= (el.N.T > 0)[..., None, None]
        coarse = np.zeros((len(PAIRS), len(GRID.nodes), 14, 8), "f4")
        for start in range(0, len(PAIRS), 64):
            part = np.concatenate(GRID.tables(transforms, PAIRS[start : start + 64]), axis=2)
            coarse[start : start + 64, ..., :7] = part.transpose(0, 3, 2, 1)
        spread = GRID.interpolation(np.exp(LOGS)).astype("f4")
        self.table = spread @ coarse.reshape(len(PAIRS), len(GRID.nodes), -1)
        large = np.abs(self.table[..., ::8]).max(axis=2) > TOLERANCE
        last = NODES - large[:, ::-1].argmax(axis=1)
        self.reach = np.exp(LOGS[last.clip(max=NODES - 1)]).astype("f4")


class Crystal:
    """What does not depend on the parameters. Atoms are put in order of element."""

    def __init__(self, atoms):
        self.atoms = atoms = atoms[np.argsort(atoms.numbers, kind="stable")]
        atoms.wrap()
        self.species = np.array([el.INDEX[s] for s in atoms.symbols])
        self.elements, local = np.unique(self.species, return_inverse=True)
        self.member = np.eye(len(self.elements), dtype="f4")[local]
        self.electrons = int(el.VALENCE[self.species].sum())
        self.atom, self.slot = np.nonzero(el.N.T[self.species][:, L_OF])
        self.l, self.size = L_OF[self.slot], len(self.atom)
        self.first = np.searchsorted(self.atom, range(len(atoms) + 1)).astype("i4")
        found = describe(atoms, local, el.TRAITS[self.elements])
        self.own, self.source, self.field = (x.astype("f4") for x in vars(found).values())
        self.charges = 2 * found.measures[:, MEASURES.index("charge")]
        centred = atoms.positions - atoms.positions.mean(axis=0)
        reach = LONGEST + 2 * np.linalg.norm(centred, axis=1).max()
        counts = np.ceil(LONGEST * atoms.cell.reciprocal().lengths() + 1).astype(int) * atoms.pbc
        shifts = np.indices(2 * counts + 1).reshape(3, -1).T - counts
        self.shifts = shifts[np.linalg.norm(shifts @ atoms.cell.array, axis=1) < reach].astype("i1")

    def dense(self, blocks):
        """Return the matrices (..., orbital, orbital) with these (..., atom, 9, 9) blocks."""
        rows, columns = np.nonzero(self.atom[:, None] == self.atom)
        matrices = np.zeros((*blocks.shape[:-3], self.size, self.size), blocks.dtype)
        matrices[..., rows, columns] = blocks[
            ..., self.atom[rows], self.slot[rows], self.slot[columns]
        ]
        return matrices

    def overlaps(self, tables, kpts, slopes=False):
        """Return S(k) − 1 and, if asked, three ⟨∂μ|ν⟩, as (kind, k, μ, ν)."""
        out = np.empty((4 if slopes else 1, len(kpts), self.size, self.size), "c8")
        angles = (2 * np.pi * self.shifts @ kpts.T % (2 * np.pi)).astype("f4")
        arguments = [
            *(len(self.species), self.atoms.positions.astype("f4"), self.first),
            PAIR_OF[self.species[:, None], self.species],
            *(len(self.shifts), (self.shifts @ self.atoms.cell.array).astype("f4")),
            *(len(kpts), np.stack([np.cos(angles), np.sin(angles)], axis=2)),
            *(tables.table, tables.reach, NODES),
            *(ctypes.c_float(LOGS[0]), ctypes.c_float(LOGS[1] - LOGS[0])),
            *(len(WEIGHTS), PLACES, WEIGHTS, len(out), out),
        ]
        assert all(a.flags.c_contiguous for a in arguments if isinstance(a, np.ndarray))
        BLOCH(
            *(ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments)
        )
        return out

    def jacobian(self, raw):
        """Turn raw slopes (row, atom, RAW) into slopes (row, column, element of this crystal)."""
        raw = raw.astype("f4").swapaxes(1, 2)
        count = len(raw)
        summed = raw @ self.member
        found = np.zeros((count, SHAPE[0], len(self.elements)), "f4")
        found[:, :15] = summed[:, :15]
        own = (self.own[:, :, None] * self.member[:, None]).reshape(len(self.own), -1)
        source = self.source.swapaxes(0, 1).reshape(len(self.own), -1)
        for kind, by in (("level", own), ("source", source)):
            product = raw[:, LEVEL].reshape(3 * count, -1) @ by
            found[:, AT[kind]] = product.reshape(count, -1, len(self.elements))
        found[:, AT["field"].start : AT["occupation"].stop] = summed[:, FIELDS.start :]
        return found


FIELD_MASKS = np.array(
    [np.outer(a == L_OF, b == L_OF) | np.outer(b == L_OF, a == L_OF) for a, b in FIELD]
)


def eigenstates(h, s, bands=None, vectors=True):
    """Return the levels and states of one k-point: all, or those in a range of bands."""
    if np.iscomplexobj(s) and np.abs(h.imag).max() < 2e-4:
        h, s = h.real, s.real
    name = "hegv" if np.iscomplexobj(h) else "sygv"
    options = {"jobz": "V" if vectors else "N"}
    if bands is None or not vectors or 4 * len(bands) > len(h):
        levels, states, failed = get_lapack_funcs(name + "d", (h,))(h, s, **options)
        chosen = slice(None) if bands is None else slice(bands.start, bands.stop)
    else:
        options |= {"range": "I", "il": bands.start + 1, "iu": bands.stop}
        levels, states, _, _, failed = get_lapack_funcs(name + "x", (h,))(h, s, **options)
        chosen = slice(len(bands))
    if failed:
        raise np.linalg.LinAlgError("S is not positive definite.")
    return levels[chosen], states[:, chosen]


class Hamiltonian:
    """One crystal with one array of values."""

    def __init__(self, crystal, tables):
        self.crystal, self.tables, c = crystal, tables, crystal
        self.values = values = tables.values[:, c.species].astype("f4")
        level = np.einsum("lfa,af->al", values[AT["level"]].reshape(3, -1, len(c.own)), c.own)
        sources = tables.values[AT["source"]][:, c.elements].reshape(3, -1, len(c.elements))
        self.shifts = level + np.einsum("lge,gae->al", sources.astype("f4"), c.source)
        self.hii, self.k = (values[AT[kind]][c.l, c.atom] for kind in ("hii", "k"))
        self.factor = (self.k[:, None] + self.k) * (self.hii[:, None] + self.hii) / 4
        self.fields = c.field * FIELD_MASKS[:, None]
        self.potential = c.dense(np.einsum("fa,faij->aij", values[AT["field"]], self.fields))
        self.potential += np.diag(self.shifts[c.atom, c.l])
        self.one = np.eye(c.size, dtype="f4")
        self.xi = np.vstack([0 * values[0], np.exp(values[AT["soc"]])])[c.l, c.atom]

    def coupling(self):
        """Return the on-site potential of spinors, with ξ L·S."""
        blocks = np.broadcast_to(MOMENTUM[:, None], (3, len(self.crystal.own), 9, 9))
        momentum = self.crystal.dense(blocks) * self.xi
        return sum(np.kron(s / 2, m) for s, m in zip(PAULI, momentum)).astype("c8")

    def matrices(self, off_site, extra=None):
        """Return H and S (k, μ, ν). `extra` adds to V; at twice the size, it makes spinors."""
        h, s = self.factor * off_site + np.diag(self.hii), off_site + self.one
        potential = self.potential
        if extra is not None and len(extra) > len(potential):
            h, s, potential = (np.kron(np.eye(2, dtype="f4"), m) for m in (h, s, potential))
        half = s @ (potential if extra is None else potential + extra) / 2
        return h + half + half.conj().swapaxes(1, 2), s

    def levels(self, kpts, bands, extra=None):
        """Return the levels (k, band) in a range of bands."""
        h, s = self.matrices(self.crystal.overlaps(self.tables, kpts)[0], extra)
        return np.array([eigenstates(*pair, bands, False)[0] for pair in zip(h, s)])

    def solve(self, overlaps, bands, extra=None):
        """Return levels (k, band), their raw slopes (k, band, atom, RAW), and c and S·c."""
        h, s = self.matrices(overlaps[0], extra)
        levels, c = map(np.array, zip(*(eigenstates(*pair, bands) for pair in zip(h, s))))
        y = -levels[:, None] * c + (0 if extra is None else extra @ c)
        if c.shape[1] == self.crystal.size:
            return levels, self.slopes(overlaps, c, y), c, s @ c
        halves = zip(np.split(c, 2, axis=1), np.split(y, 2, axis=1))
        raw, sc = sum(self.slopes(overlaps, *half) for half in halves), s @ c
        share = sum(np.split((sc.conj() * (extra @ c)).real, 2, axis=1))
        raw[..., SOC] = self.by_shell(share)[..., 1:]
        return levels, raw, c, sc

    def by_shell(self, shares):
        """Sum (..., orbital, band) into (..., band, atom, l)."""
        c = self.crystal
        shell = np.eye(3 * len(c.own), dtype="f4")[3 * c.atom + c.l]
        return (shares.swapaxes(-1, -2) @ shell).reshape(*shares.shape[:-2], -1, len(c.own), 3)

    def slopes(self, overlaps, c, y):
        """Return c†(dH − ε dS)c by atom; y is (V − ε)c without the fixed potential."""
        crystal, off_site, radial_slopes = self.crystal, overlaps[0], overlaps[1:]
        y, left = y + self.potential @ c, c.conj()
        sc = off_site @ c
        products = np.empty((6, *c.shape), "f4")
        for row, other in enumerate((self.k[:, None], self.hii[:, None])):
            products[row] = (left * (other * sc + off_site @ (other * c))).real / 2
        products[2:5] = (
            left * (2 * (self.factor * radial_slopes) @ c + radial_slopes @ y)
            + y.conj() * (radial_slopes @ c)
        ).real
        products[0] += (left * c).real
        products[5] = (left * (c + sc)).real
        shells = np.moveaxis(self.by_shell(products), 0, 3)
        raw = np.zeros((*shells.shape[:3], RAW), "f4")
        raw[..., : LEVEL.stop] = shells.reshape(*shells.shape[:3], -1)
        padded = np.zeros((2, len(c), c.shape[2], len(crystal.own), 9), "c8")
        padded[:, :, :, crystal.atom, crystal.slot] = np.array([left, c + sc]).swapaxes(2, 3)
        mulliken = (padded[0][..., None] * padded[1][..., None, :]).real.reshape(
            -1, len(crystal.own), 81
        )
        fields = self.fields.reshape(len(self.fields), -1, 81).transpose(1, 2, 0)
        raw[..., FIELDS] = (
            (mulliken.swapaxes(0, 1) @ fields).swapaxes(0, 1).reshape(*raw.shape[:3], -1)
        )
        return raw
