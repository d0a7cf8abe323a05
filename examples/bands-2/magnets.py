"""Gaps with Hubbard's U. The on-site matrices follow the parameters, a few iterations per step."""

import elements as el
import engine
import numpy as np
from engine import Hamiltonian, eigenstates
from parameters import AT
from scipy.optimize import brentq
from scipy.special import expit
from targets import Gap

WIDTH, MIXING, CHARGE_MIXING = 0.05, 0.7, 0.3


class Magnet(Gap):
    """A gap in a given collinear order (`signs`, by default all up), or with no moment if lower."""

    def __init__(self, name, kind, atoms, gap, weight, signs=None):
        atoms = atoms.copy()
        atoms.set_tags(1 if signs is None else signs)
        super().__init__(name, kind, atoms, gap, weight, length=10.0)
        crystal = self.crystal
        chosen = el.correlated(atoms.get_chemical_symbols())
        self.sites = np.flatnonzero([s in chosen for s in crystal.atoms.symbols])
        self.rows = crystal.first[self.sites, None] + np.arange(4, 9)
        self.stoner = np.array([el.STONER[s] for s in crystal.atoms.symbols[self.sites]])
        length = 7.5 * max(60 / crystal.size, 1) ** 0.35
        size = np.ceil(length * atoms.cell.reciprocal().lengths()).astype(int)
        grid = np.indices(size).reshape(3, -1)
        twins = np.minimum(*(np.ravel_multi_index(g, size, mode="wrap") for g in (grid, -grid)))
        first, counts = np.unique(twins, return_counts=True)
        self.kpts, self.weights = grid.T[first] / size, counts / counts.sum()

    def terms(self, model, n):
        """Return the potential (spin, site, 5, 5), its slopes by log U and N0, and the energy."""
        u = np.exp(model.values[AT["hubbard"].start, self.sites])
        excess = np.einsum("saii->a", n) - model.values[AT["occupation"].start, self.sites]
        moment, one = np.einsum("aii->a", n[0] - n[1]), np.eye(5)
        hubbard = u[:, None, None] * ((0.5 + excess[:, None, None]) * one - n)
        exchange = np.multiply.outer(np.outer([-0.5, 0.5], self.stoner * moment), one)
        energy = u / 2 * (np.einsum("saii->a", n) - (n * n).sum((0, 2, 3)) + excess**2)
        energy -= self.stoner * moment**2 / 4
        return hubbard + exchange, (hubbard, -u[:, None, None] * one + 0 * n), energy.sum()

    def dense(self, blocks):
        """Return the matrix with these blocks on the correlated shells."""
        matrix = np.zeros((self.crystal.size,) * 2, "f4")
        matrix[self.rows[:, :, None], self.rows[:, None]] = blocks
        return matrix

    def iterate(self, model, n, steps, tolerance=0.004, heat=0.0):
        """Return the matrices after so many steps, the energy, and the electrons of spin up."""
        off_site = self.crystal.overlaps(model.tables, self.kpts)[0]
        for step in range(steps):
            width = max(WIDTH, heat * 0.7**step)
            potential, solved = self.terms(model, n)[0], []
            for blocks in potential[: 1 + (np.abs(n[0] - n[1]).max() > 1e-3)]:
                h, s = model.matrices(off_site, self.dense(blocks))
                levels, c = map(np.array, zip(*map(eigenstates, h, s)))
                solved.append((levels, c[:, self.rows], s[:, self.rows] @ c[:, None]))
            levels, c, sc = map(np.array, zip(solved[0], solved[-1]))

            def filling(mu, levels=levels, width=width):
                return self.weights[:, None] * expit((mu - levels) / width)

            f = filling(brentq(lambda mu: filling(mu).sum() - self.crystal.electrons, -60, 30))
            new = ((c.conj() * f[:, :, None, None].astype("f4")) @ sc.swapaxes(3, 4)).real.sum(1)
            new = (new + new.swapaxes(2, 3)) / 2
            change = new - n
            # Charge sloshes between ions unless their totals are mixed gently.
            total = np.multiply.outer(np.einsum("saii->a", change), np.eye(5) / 10)
            n = n + MIXING * (change - total) + CHARGE_MIXING * total
            if np.abs(change).max() < tolerance and width == WIDTH:
                break
        energy = (f * levels).sum() - (potential * new).sum() + self.terms(model, new)[2]
        return n, energy, round(f[0].sum())

    def starts(self, model):
        """Yield the matrices of high-spin ions, then those of ions with no moment."""
        count = model.values[AT["occupation"].start, self.sites] - 0.3
        up, signs = count.clip(max=5), self.crystal.atoms.get_tags()[self.sites]
        filled = np.where(
            signs > 0, [up, (count - up).clip(max=4.5)], [(count - up).clip(max=4.5), up]
        )
        noise = np.random.default_rng(0).normal(0, 0.03, (2, len(up), 5, 5))
        yield np.multiply.outer(filled / 5, np.eye(5)) + noise + noise.swapaxes(2, 3)
        if (
            self.crystal.electrons % 2 == 0
            and (el.GROUP[self.crystal.species[self.sites]] > 7).all()
        ):
            yield np.multiply.outer([count / 10] * 2, np.eye(5))

    def evaluate(self, tables, survey):
        """Return the row of the gap, with the on-site matrices held."""
        model, state = Hamiltonian(self.crystal, tables), self.state
        if "n" not in state or survey > 1:
            found = [self.iterate(model, n, 16, 0.015, 0.4) for n in self.starts(model)]
            state["n"], _, state["up"] = min(found, key=lambda result: result[1])
        else:
            state["n"], _, state["up"] = self.iterate(model, state["n"], 2, 0.02)
        potential, slopes, _ = self.terms(model, state["n"])
        filled = [state["up"], self.crystal.electrons - state["up"]]
        if filled[0] == filled[1] and np.abs(state["n"][0] - state["n"][1]).max() < 0.02:
            state["n"], filled = state["n"].mean(0) + 0 * state["n"], filled[:1]
        extras = [self.dense(blocks) for blocks in potential]
        self.spins = list(zip(filled, extras))
        if survey or "kpts" not in state:
            self.survey(model, 4 if self.crystal.size < 40 else 1)
        overlaps, parts = self.crystal.overlaps(tables, state["kpts"], True), []
        for spin, count in enumerate(filled):
            bands = range(count - 3, count + 3)
            levels, raw, c, sc = model.solve(overlaps, bands, extras[spin])
            for column, blocks in enumerate(slopes, engine.HUBBARD.start):
                shares = c[:, self.rows].conj() * (blocks[spin] @ sc[:, self.rows])
                raw[:, :, self.sites, column] = shares.real.sum(2).swapaxes(1, 2)
            parts.append((levels, raw, np.broadcast_to(np.array(bands) < count, levels.shape)))
        return self.row(*map(np.concatenate, zip(*parts)))

    def edges(self, model, kpts, spinors=False):
        """Return the top valence level and the lowest conduction level of either spin."""
        levels = [model.levels(kpts, range(count - 1, count + 1), v) for count, v in self.spins]
        return np.transpose([np.max(levels, 0)[:, 0], np.min(levels, 0)[:, 1]])

    def mesh(self, length):
        """Return a mesh that time reversal alone reduces, if the order breaks the symmetry."""
        if self.crystal.atoms.get_tags().min() > 0:
            return super().mesh(length)
        return np.indices((7, 12, 12)).reshape(3, -1).T / 12
