"""What is fitted. Each target turns the present parameters into errors and their slopes."""

from dataclasses import dataclass
from functools import cached_property

import elements as el
import engine
import numpy as np
import spglib
from data import share, structure
from engine import Crystal, Hamiltonian
from scipy.special import softmax

ABOVE = 4.0  # eV of conduction bands that are fitted
HANDICAP = np.array([-0.002, 0.002])  # eV; a trial point must beat the edges by this
FLOOR, SQUEEZE = 0.09, 0.94
BLUR = 0.08  # eV; states this near an edge share its slope, so that the fit does not hop


@dataclass
class Rows:
    """Errors in eV, which count as squares up to `softness` and in proportion beyond."""

    errors: np.ndarray
    slopes: np.ndarray  # (row, column, element of the crystal)
    weights: np.ndarray
    softness: float


class Target:
    """A crystal, and `state`: whatever one evaluation keeps for the next."""

    def __init__(self, name, kind, atoms):
        self.name, self.kind, self.crystal = name, kind, Crystal(atoms)
        self.symbols, self.share, self.state = list(atoms.symbols), share(atoms.symbols), {}
        self.filled = self.crystal.electrons // 2


def hinge(crystal, errors, raw, weight):
    """Return rows for errors that count only where they are not zero."""
    errors = np.atleast_1d(errors)
    return Rows(errors, crystal.jacobian(raw), weight * (errors != 0), 0.5)


def gap_slopes(crystal, levels, raw, full):
    """Return the gap between the `full` levels and the others, and its slopes as one row."""
    slope = np.tensordot(softmax(-levels[~full] / BLUR), raw[~full], 1)
    slope -= np.tensordot(softmax(levels[full] / BLUR), raw[full], 1)
    return levels[~full].min() - levels[full].max(), crystal.jacobian(slope[None])


class Bands(Target):
    """DFT levels, with the empty ones moved so that the gap over their k-points is `gap`."""

    def __init__(self, name, record, weight):
        super().__init__(name, "metal bands" if record["metal"] else "bands", structure(record))
        self.kpts, self.weight, self.gap = np.array(record["kpts"]), weight, 0.0
        self.gap_weight = 0.0
        self.reference = np.array(record["levels"])[:, : self.crystal.size] / 1000
        if not record["metal"]:
            bottom, top = (
                self.reference[:, self.filled].min(),
                self.reference[:, self.filled - 1].max(),
            )
            self.kohn_sham = bottom - top

    def evaluate(self, tables, survey):
        """Return rows for the levels, whose zero is free, and for the charges."""
        levels, filled, gap = self.reference.copy(), self.filled, self.gap
        if self.kind == "bands":
            levels[:, filled:] += gap - self.kohn_sham
        top = gap + ABOVE
        levels = levels[:, : max((levels.min(axis=0) < top).sum(), filled) + 1]
        distance = np.maximum(-levels, np.minimum(levels, top) - gap).clip(0)
        weights = 0.02 + 1 / (1 + (distance / np.where(levels > 0, 1.5, 2.0)) ** 2)
        weights /= (1 + (levels / 12).clip(max=0) ** 2) * (1 + (gap / 8) ** 2)
        weights *= self.weight / (len(levels) * np.sqrt(max(filled, 4)))

        model, crystal = Hamiltonian(self.crystal, tables), self.crystal
        overlaps = crystal.overlaps(tables, self.kpts, True)
        found, raw, *_ = model.solve(overlaps, range(levels.shape[1]))
        inside = weights * (levels <= top) / (weights * (levels <= top)).sum()
        errors = found - np.minimum(levels, top)
        errors -= (inside * errors).sum()
        counted = (levels <= top) | (errors < 0)  # a level above the window may be anywhere above
        slopes = crystal.jacobian(raw[counted] - np.tensordot(inside, raw))
        self.state["rms"] = np.sqrt((inside * errors**2).sum())
        rows = [Rows(errors[counted], slopes, weights[counted], 0.6)]
        if self.gap_weight:
            full = np.broadcast_to(np.arange(found.shape[1]) < filled, found.shape)
            self.state["gap"], slopes = gap_slopes(crystal, found, raw, full)
            rows.append(
                Rows(np.array([self.state["gap"] - gap]), slopes, np.array([self.gap_weight]), 0.3)
            )
        if self.kind == "bands" and np.abs(crystal.charges).max() > 0.3:
            rows += [self._charges(model), *self._level_order(model)]
        return rows

    def _charges(self, model):
        """Keep each element's Mulliken charge within 0.3 to 1.2 times a simple ionic guess."""
        crystal, step = self.crystal, 0.05
        kpts = np.array([[0.13, 0.29, 0.41], [0.37, -0.09, 0.21]])[: 1 + (crystal.size < 30)]
        overlaps, mean = (
            crystal.overlaps(model.tables, kpts, True),
            crystal.member / crystal.member.sum(0),
        )
        raw = model.solve(overlaps, range(self.filled))[1].sum(1).mean(0)
        charges = (el.VALENCE[crystal.species] - 2 * raw[:, engine.LEVEL].sum(1)) @ mean
        guess = crystal.charges @ mean
        limits = np.sort([0.3 * guess, 1.2 * guess + 0.2 * np.sign(guess)], axis=0)
        errors = (charges - charges.clip(*limits)) * (np.abs(guess) > 0.25)
        self.state["charges"] = charges
        slopes = np.zeros((len(errors), *raw.shape))
        for e in np.flatnonzero(errors):
            # A population is the slope of the band energy by the level, and slopes commute.
            extra = np.diag(step * mean[crystal.atom, e]).astype("f4")
            slopes[e] = (
                -2
                * (model.solve(overlaps, range(self.filled), extra)[1].sum(1).mean(0) - raw)
                / step
            )
        return hinge(crystal, errors, slopes, 1.5)

    def _level_order(self, model):
        """In a simple salt, keep the band of the cations' s orbitals above the anions' p level."""
        crystal = self.crystal
        chi = el.CHI[crystal.species]
        if len(chi) != 2 or el.GROUP[crystal.species[chi.argmin()]] > 2 or chi.max() < 2.4:
            return []
        overlaps = crystal.overlaps(model.tables, np.zeros((1, 3)), True)
        (h,), (s,) = model.matrices(overlaps[0])
        rows = [crystal.first[chi.argmin()], crystal.first[chi.argmax()] + 1]
        levels = (h.diagonal() / s.diagonal()).real[rows]
        c = (model.one / np.sqrt(s.diagonal()))[None, :, rows]
        raw = model.slopes(overlaps, c, -levels * c)[0]
        self.state["order"] = levels[0] - levels[1]
        return [hinge(crystal, min(levels[0] - levels[1] - 1, 0), raw[:1] - raw[1:], 0.5)]


class Gap(Target):
    """A gap over the whole zone. A `gap` of 0 asks for bands that overlap."""

    def __init__(self, name, kind, atoms, gap, weight, spinors=False, length=13.0):
        super().__init__(name, kind, atoms)
        self.gap = self.reference = gap
        self.weight, self.spinors, self.length = weight, spinors, length

    def mesh(self, length):
        """Return the irreducible points of an even Γ-centred mesh, and a hexagonal K and H."""
        atoms = self.crystal.atoms
        length *= max(60 / self.crystal.size, 1) ** 0.5
        size = 2 * np.rint(length * atoms.cell.reciprocal().lengths() / 2).clip(1).astype(int)
        cell = (atoms.cell.array, atoms.get_scaled_positions(), atoms.numbers)
        stars, grid = spglib.get_ir_reciprocal_mesh(size, cell, symprec=1e-3)
        points = grid[np.unique(stars)] / size
        if abs(atoms.cell.angles()[2] - 120) < 0.1:
            points = np.vstack([points, [[1 / 3, 1 / 3, 0], [1 / 3, 1 / 3, 0.5]]])
        return points

    @cached_property
    def points(self):
        """The mesh of a survey."""
        return self.mesh(self.length)

    def edges(self, model, kpts, spinors=False):
        """Return the top valence level and the lowest conduction level at each point."""
        filled = self.filled * (1 + spinors)
        return model.levels(
            kpts, range(filled - 1, filled + 1), model.coupling() if spinors else None
        )

    def survey(self, model, effort=1):
        """Keep the points of the edges and their nearest rivals: from the mesh, then by trial."""
        kpts = np.vstack([self.points, self.state.get("kpts", np.zeros((0, 3)))])
        edges = self.edges(model, kpts)
        if self.spinors:
            kpts = kpts[_rivals(kpts, edges, 4, 0.7)]
            edges = self.edges(model, kpts, True)
        rng = np.random.default_rng(self.state.get("surveys", 0))
        to_fractions = self.crystal.atoms.cell.array.T
        for _ in range(effort if edges[:, 1].min() - edges[:, 0].max() > -0.3 else 0):
            starts = np.repeat(kpts[[edges[:, 0].argmax(), edges[:, 1].argmin()]], 2, axis=0)
            steps = rng.normal(size=(4, 3)) * rng.uniform(0.05, 0.4, (4, 1)) / self.length
            steps *= rng.random((4, 3)) < 0.6
            trials = starts + steps @ to_fractions * self.crystal.atoms.pbc
            kpts = np.vstack([kpts, trials])
            edges = np.vstack([edges, self.edges(model, trials, self.spinors) + HANDICAP])
        self.state["kpts"] = kpts[_rivals(kpts, edges, 2, 0.25)]
        self.state["surveys"] = self.state.get("surveys", 0) + 1
        self.state["gap"] = edges[:, 1].min() - edges[:, 0].max()

    def evaluate(self, tables, survey):
        """Return the row of the gap."""
        if not self.gap and not survey and self.state.get("gap", 0) < -0.4:
            return []
        model = Hamiltonian(self.crystal, tables)
        if survey or "kpts" not in self.state:
            self.survey(model, survey * (3 if self.crystal.size < 40 or self.weight > 1.5 else 1))
        if not self.gap and self.state["gap"] < -0.4:
            return []
        filled, width = self.filled * (1 + self.spinors), 4 if self.spinors else 3
        bands = range(
            max(filled - width, 0), min(filled + width, self.crystal.size * (1 + self.spinors))
        )
        overlaps = self.crystal.overlaps(tables, self.state["kpts"], True)
        levels, raw, *_ = model.solve(overlaps, bands, model.coupling() if self.spinors else None)
        return self.row(levels, raw, np.broadcast_to(np.array(bands) < filled, levels.shape))

    def row(self, levels, raw, full):
        """Return the row of the gap between the `full` levels and the others."""
        gap, slopes = gap_slopes(self.crystal, levels, raw, full)
        self.state["gap"] = gap
        error = gap - self.gap if self.gap else max(gap + 0.1, 0)
        return [Rows(np.array([error]), slopes, np.array([self.weight * bool(error)]), 0.3)]


def _rivals(kpts, edges, count, window):
    """Return up to `count` distinct points for each edge, within `window` eV of it."""
    chosen = []
    for values in (-edges[:, 0], edges[:, 1]):
        best = []
        for i in np.argsort(values, kind="stable"):
            if len(best) == count or values[i] > values.min() + window:
                break
            if all(np.abs(kpts[i] - kpts[j]).max() > 0.12 for j in best):
                best.append(i)
        chosen += best
    return list(dict.fromkeys(chosen))


class Conditioning(Target):
    """A floor under the eigenvalues of S, with all lengths scaled by `SQUEEZE`."""

    def __init__(self, name, solid):
        atoms = structure(solid)
        atoms.set_cell(SQUEEZE * atoms.cell, scale_atoms=True)
        super().__init__(name, "conditioning", atoms)
        self.kpts = np.array([[0, 0, 0], [0.5, 0, 0], [0.5, 0.5, 0], [0.5, 0.5, 0.5]])

    def evaluate(self, tables, survey):
        """Return a row for each eigenvalue under the floor."""
        if self.state.get("least", 0) > 2 * FLOOR:
            self.state["least"] -= FLOOR / 2  # it is looked at again in a few steps
            return []
        model = Hamiltonian(self.crystal, tables)
        overlaps = self.crystal.overlaps(tables, self.kpts, True)
        sizes, vectors = np.linalg.eigh(overlaps[0] + model.one)
        self.state["least"], small = sizes.min(), sizes < FLOOR
        if not small.any():
            return []
        shares = model.by_shell(2 * (vectors.conj() * (overlaps[1:] @ vectors)).real)
        raw = np.zeros((small.sum(), len(self.symbols), engine.RAW))
        raw[..., engine.RADIAL] = np.moveaxis(shares, 0, 3)[small].reshape(*raw.shape[:2], -1)
        return [hinge(self.crystal, sizes[small] - FLOOR, raw, 60)]


class Levels(Target):
    """Differences of levels, as (k, band, k, band, least, most). Band 0 is the first empty one."""

    def __init__(self, name, atoms, differences, weight, spinors=False):
        super().__init__(name, "landmark", atoms)
        self.differences, self.weight, self.spinors = differences, weight, spinors

    def evaluate(self, tables, survey):
        """Return a row for each difference."""
        model, filled = Hamiltonian(self.crystal, tables), self.filled * (1 + self.spinors)
        kpts = np.array([k for d in self.differences for k in (d[0], d[2])], float)
        bands = filled + np.array([band for d in self.differences for band in (d[1], d[3])])
        overlaps = self.crystal.overlaps(tables, kpts, True)
        found = model.solve(
            overlaps, range(bands.max() + 1), model.coupling() if self.spinors else None
        )
        levels, raw = (x[range(len(kpts)), bands] for x in found[:2])
        if (
            self.spinors
        ):  # a splitting sets ξ alone: were the bands misordered, it would hold them so
            raw = raw * np.isin(range(engine.RAW), np.r_[engine.SOC])
        values = self.state["values"] = levels[::2] - levels[1::2]
        errors = values - values.clip(*np.transpose([d[4:] for d in self.differences]))
        return [hinge(self.crystal, errors, raw[::2] - raw[1::2], self.weight)]
