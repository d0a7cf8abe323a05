"""Space-group operations: reading them from text, and the cell metric that they demand."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ase_ehtb.errors import StructureError

MAX_OPERATIONS = 1536  # the largest group, in a cell doubled along each axis
_GRID = 24 * 5 * 7 * 9 * 11 * 13 * 1000  # translations are compared on this grid
_TERM = re.compile(r"([-+]?)(\d{1,12}(?:\.\d{0,20})?|\.\d{1,20})?(?:/([1-9]\d{0,5}))?\*?([xyz]?)")


@dataclass(frozen=True, eq=False)
class Operations:
    """Operations x → Rx + t on fractional coordinates, the identity first."""

    rotations: np.ndarray  # (n, 3, 3) integers
    translations: np.ndarray  # (n, 3) in [0, 1)

    @classmethod
    def unique(cls, rotations: np.ndarray, translations: np.ndarray) -> "Operations":
        """Return these operations and the identity, each once."""
        rotations = np.concatenate([np.eye(3, dtype=int)[None], rotations])
        translations = np.concatenate([np.zeros((1, 3)), translations % 1])
        first: dict[bytes, int] = {}
        for index, key in enumerate(_keys(rotations, translations)):
            first.setdefault(key, index)
        keep = list(first.values())
        return cls(rotations[keep], translations[keep])

    @classmethod
    def from_gemmi(cls, group: Any) -> "Operations":
        """Convert a `gemmi.GroupOps`."""
        ops = list(group)
        unit = ops[0].DEN
        rotations = np.array([op.rot for op in ops]) // unit
        return cls.unique(rotations, np.array([op.tran for op in ops]) / unit)

    @classmethod
    def parse(cls, texts: list[str]) -> "Operations":
        """Read operations such as `-y+1/2, x, z+0.333`."""
        parsed = [parse_operation(text) for text in texts]
        return cls.unique(np.array([r for r, _ in parsed]), np.array([t for _, t in parsed]))

    def __len__(self) -> int:
        return len(self.rotations)

    @cached_property
    def keys(self) -> frozenset[bytes]:
        """The operations as a set, for comparing groups."""
        return frozenset(_keys(self.rotations, self.translations))

    def closure(self) -> "Operations | None":
        """Return the group that these operations generate, or None if it is no space group."""
        group = Operations(self.rotations[:1], self.translations[:1])
        generators: list[int] = []
        for index, key in enumerate(_keys(self.rotations, self.translations)):
            if key in group.keys:
                continue
            generators.append(index)
            r, t = self.rotations[generators], self.translations[generators]
            size = 0
            while size < len(group):
                size = len(group)
                rotations = (r[:, None] @ group.rotations).reshape(-1, 3, 3)
                shifts = np.einsum("gij,nj->gni", r, group.translations) + t[:, None]
                group = Operations.unique(
                    np.concatenate([group.rotations, rotations]),
                    np.concatenate([group.translations, shifts.reshape(-1, 3)]),
                )
                if len(group) > MAX_OPERATIONS or np.abs(rotations).max() > 12:
                    return None
        return group

    def images(self, position: np.ndarray) -> np.ndarray:
        """Return the (n, 3) images of a fractional position."""
        return self.rotations @ position + self.translations

    def symmetrised(self, metric: np.ndarray) -> np.ndarray:
        """Return the average of a metric tensor over the group."""
        return metric + (self._metrics(metric) - metric).mean(axis=0)  # exact if it fits already

    def strain(self, metric: np.ndarray) -> float:
        """Return the largest relative change that an operation makes to a metric tensor."""
        lengths = np.sqrt(np.diag(metric))
        return float(np.abs((self._metrics(metric) - metric) / np.outer(lengths, lengths)).max())

    def _metrics(self, metric: np.ndarray) -> np.ndarray:
        return self.rotations.transpose(0, 2, 1) @ metric @ self.rotations


def _keys(rotations: np.ndarray, translations: np.ndarray) -> list[bytes]:
    shifts = np.rint(translations * _GRID).astype(np.int64) % _GRID
    return [row.tobytes() for row in np.hstack([rotations.reshape(-1, 9), shifts])]


def parse_operation(text: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the rotation and the translation of one operation."""
    rotation, translation = np.zeros((3, 3), dtype=int), np.zeros(3)
    problem = StructureError(
        f"The symmetry operation {text[:60]!r} cannot be read. Write it like '-y,x-y,z+1/2'."
    )
    parts = re.sub(r"\s", "", text.lower()).strip("()'\"").split(",")
    if len(parts) != 3 or len(text) > 200:
        raise problem
    for row, part in enumerate(parts):
        for term in re.findall(r"[-+]?[^-+]*", part.replace("+-", "-"))[:-1]:
            match = _TERM.fullmatch(term)
            if match is None or not (match[2] or match[4]):
                raise problem
            value = Fraction(match[1] + (match[2] or "1")) / int(match[3] or 1)
            if not match[4]:
                translation[row] += _exact_shift(value, rounded="." in term)
            elif value.denominator == 1 and abs(value) <= 12:
                rotation[row, "xyz".index(match[4])] += int(value)
            else:
                raise problem
    if round(abs(np.linalg.det(rotation))) != 1:
        raise problem
    return rotation, translation


def _exact_shift(value: Fraction, *, rounded: bool) -> float:
    shift = float(value % 1)
    nearest = round(shift * 24) / 24
    return nearest if rounded and abs(shift - nearest) < 0.007 else shift
