"""`ehtb tc`."""

import argparse
from pathlib import Path

from ase_ehtb.cli import metal_options, options
from ase_ehtb.cli.console import reporting
from ase_ehtb.errors import ParameterError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this subcommand's flags."""
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="a metal, unless --coupling is given"
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="folder for the results (default: NAME_ehtb)"
    )
    metal_options.add_json(parser, "tc")
    add = parser.add_argument_group("McMillan's formula").add_argument
    add("--debye", type=float, required=True, metavar="K", help="Debye temperature in kelvin")
    add("--mu-star", type=float, default=0.1, metavar="X", help="Coulomb μ* (default: 0.1)")
    add("--coupling", type=float, metavar="X", help="λ, if it is known")
    add("--i-squared", type=float, metavar="X", help="⟨I²⟩ in eV²/Å², to get λ from FILE's n(E_F)")
    add("--omega-squared", type=float, metavar="X", help="⟨ω²⟩ in K² (default: Θ²/2)")
    add("--mass", type=float, metavar="AMU", help="M (default: the atoms' mean mass)")
    options.add_structure_arguments(parser)
    options.add_calculator_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Print and draw McMillan's T_c."""
    given = [x is not None for x in (args.file, args.i_squared, args.omega_squared, args.mass)]
    if any(given) if args.coupling is not None else not all(given[:2]):
        raise ParameterError("Give either --coupling alone, or a FILE and --i-squared.")
    directory = options.output_directory(args) if args.file else Path(args.output or "tc_ehtb")
    with reporting() as messages:
        from ase_ehtb.analysis.fermi.superconductivity import electron_phonon_coupling
        from ase_ehtb.arguments import as_number
        from ase_ehtb.workflows.metals import run_mcmillan

        coupling, debye = args.coupling, as_number("--debye", args.debye, above=0)
        if coupling is None:
            square = debye * debye / 2 if args.omega_squared is None else args.omega_squared
            calc = options.load(args).calc
            coupling = electron_phonon_coupling(calc, args.i_squared, square, args.mass)
        result = run_mcmillan(coupling, debye, args.mu_star, directory)
    return metal_options.finish(args, directory / "tc.json", result, messages)
