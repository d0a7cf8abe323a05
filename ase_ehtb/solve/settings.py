"""What a calculation is asked to do, apart from its Hamiltonian."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Settings:
    """The keywords that all calculators share, already checked."""

    kpts: Any = None
    charge: float | None = None
    smearing: float = 0.01
    symmetry: bool = True
    symprec: float = 0.01
    spinpol: bool = False
    stoner: Mapping[str, float] | None = None
    magmom: float | None = None
    self_consistent: bool = False
    executor: Executor | None = None

    @property
    def polarised(self) -> bool:
        """Whether there are two spin channels; a fixed moment implies them."""
        return self.spinpol or self.magmom is not None
