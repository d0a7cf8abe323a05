"""The parts of a parameter set: immutable shells and elements."""

import math
from dataclasses import dataclass
from functools import cached_property

from ase_ehtb.arguments import as_integer, as_number
from ase_ehtb.basis.environment import RESPONSES
from ase_ehtb.errors import ParameterError

LETTERS = "spdf"
MAX_N = 7
MAX_INTERACTION = 100.0  # eV
EXPONENT_RANGE = (0.1, 100.0)  # 1/bohr


def _check_within(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= as_number(name, value) <= high:
        raise ParameterError(f"{name} must be from {low:g} to {high:g}, not {value:g}.")


@dataclass(frozen=True)
class Shell:
    """The 2l + 1 Slater orbitals of one n and l, with one or two exponents."""

    n: int
    l: int
    hii: float  # eV
    exponents: tuple[float, ...]  # 1/bohr
    coefficients: tuple[float, ...] = (1.0,)  # of normalised Slater functions, as tabulated
    k_constant: float | None = None  # this shell's Wolfsberg–Helmholz K; None: the basis's
    # How the neighbours move the level: see `ase_ehtb.basis.environment`.
    shift: float | None = None  # eV
    ionic_shift: float | None = None  # eV
    decay: float | None = None  # Å
    responses: tuple[float, ...] = ()  # eV; none, or one for each of `RESPONSES`
    # The set's own interactions: see `ase_ehtb.basis.interactions`.
    hubbard: float | None = None  # U − J in eV
    occupation: float | None = None  # the electrons at which U adds no shift of the whole shell
    stoner: float | None = None  # eV
    soc: float | None = None  # ξ in eV
    hubbard_with: tuple[str, ...] = ()  # U is on by default only beside one of these, if any

    def __post_init__(self) -> None:
        as_integer("n", self.n, minimum=1, maximum=MAX_N)
        as_integer("l", self.l, maximum=3)
        if self.l >= self.n:
            raise ParameterError(f"There is no {self.name} shell: n must be more than l.")
        if not -1000 < as_number("hii_eV", self.hii) < 1000:
            raise ParameterError(f"hii_eV must lie within ±1000 eV, not at {self.hii:g}.")
        if len(self.exponents) not in (1, 2) or len(self.coefficients) != len(self.exponents):
            raise ParameterError("A shell has one or two exponents, each with a coefficient.")
        low, high = EXPONENT_RANGE
        for exponent, coefficient in zip(self.exponents, self.coefficients):
            if not low <= as_number("An exponent (zeta)", exponent) <= high:
                raise ParameterError(
                    f"An exponent (zeta) must be from {low:g} to {high:g} per bohr, "
                    f"not {exponent:g}."
                )
            if abs(as_number("A coefficient", coefficient)) > 100:
                raise ParameterError(f"A coefficient must lie within ±100, not at {coefficient:g}.")
        if self.norm < 1e-4:
            raise ParameterError(f"The coefficients of the {self.name} shell leave no orbital.")
        if self.k_constant is not None:
            as_number("k_constant", self.k_constant)
        _check_within("shift_eV", self.shift, -1000, 1000)
        _check_within("ionic_shift_eV", self.ionic_shift, -1000, 1000)
        _check_within("decay_A", self.decay, 0.1, 100)
        _check_within("hubbard_eV", self.hubbard, 0, MAX_INTERACTION)
        _check_within("occupation", self.occupation, 0, 4 * self.l + 2)
        _check_within("stoner_eV", self.stoner, 0, MAX_INTERACTION)
        _check_within("soc_eV", self.soc, -MAX_INTERACTION, MAX_INTERACTION)
        if self.responses and (self.l > 2 or len(self.responses) != len(RESPONSES)):
            raise ParameterError(
                f"The {self.name} shell cannot take these by_… and field_… values."
            )
        for column, value in zip(RESPONSES, self.responses):
            _check_within(column, value, -1000, 1000)
        if self.follows_neighbours and self.decay is None:
            raise ParameterError(f"The {self.name} shell has a shift, and so needs its decay_A.")

    @property
    def follows_neighbours(self) -> bool:
        """Whether the level depends on the atom's neighbours."""
        return bool(self.shift or self.ionic_shift)

    @property
    def name(self) -> str:
        """The shell's name, such as "3d"."""
        return f"{self.n}{LETTERS[self.l]}"

    @cached_property
    def norm(self) -> float:
        """The norm of the orbital with the tabulated coefficients."""
        terms = list(zip(self.exponents, self.coefficients))
        square = sum(
            ca * cb * (2 * math.sqrt(za * zb) / (za + zb)) ** (2 * self.n + 1)
            for za, ca in terms
            for zb, cb in terms
        )
        return math.sqrt(max(square, 0.0))

    @property
    def primitives(self) -> list[tuple[float, float]]:
        """(exponent, coefficient) of each Slater function in the normalised orbital."""
        return [(z, c / self.norm) for z, c in zip(self.exponents, self.coefficients)]


@dataclass(frozen=True)
class Element:
    """An element's valence electrons and its shells, at most one of each l, ordered by l."""

    valence_electrons: float
    shells: tuple[Shell, ...]
    note: str = ""  # a warning for every result that uses the element
    # How the atom moves its neighbours' levels: see `ase_ehtb.basis.environment`.
    electronegativity: float | None = None
    radius: float | None = None  # Å
    gives: float | None = None  # electrons, as a cation
    takes: float | None = None  # electrons, as an anion
    needs_soc: float | None = None  # 0 if its ξ is too small to turn spinors on by default

    def __post_init__(self) -> None:
        _check_within("electronegativity", self.electronegativity, -100, 100)
        _check_within("radius_A", self.radius, -5, 5)
        _check_within("gives", self.gives, 0, 18)
        _check_within("takes", self.takes, 0, 18)
        if self.needs_soc not in (None, 0, 1):
            raise ParameterError(f"needs_soc must be 0 or 1, not {self.needs_soc}.")
        object.__setattr__(self, "shells", tuple(sorted(self.shells, key=lambda shell: shell.l)))
        if not self.shells or len({shell.l for shell in self.shells}) < len(self.shells):
            names = ", ".join(shell.name for shell in self.shells) or "none"
            raise ParameterError(
                f"An element needs a shell, and at most one of each l; got {names}."
            )
        if as_number("valence_electrons", self.valence_electrons, minimum=0) > 2 * self.size:
            raise ParameterError(
                f"{self.valence_electrons:g} valence electrons do not fit in {self.size} "
                "orbitals. Add the missing shell, or correct the count."
            )

    @property
    def follows_neighbours(self) -> bool:
        """Whether any level depends on the atom's neighbours."""
        return any(shell.follows_neighbours for shell in self.shells)

    @property
    def follows_surroundings(self) -> bool:
        """Whether it has the terms of "bands-2"."""
        return any(shell.responses for shell in self.shells)

    @property
    def size(self) -> int:
        """The number of orbitals."""
        return sum(2 * shell.l + 1 for shell in self.shells)
