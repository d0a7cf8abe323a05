"""`ehtb joined-bands`."""

import argparse

from ase_ehtb.cli import level_options, options
from ase_ehtb.cli.console import print_table, reporting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this subcommand's flags."""
    options.add_file_arguments(parser)
    level_options.add_path(parser.add_argument_group("bands"))
    level_options.add_figure(parser, "from the Fermi level")


def run(args: argparse.Namespace) -> int:
    """Write joined_bands.png and joined_bands.csv."""
    with reporting():
        atoms = options.load(args)

        from ase_ehtb.analysis.bands.joining import joined_bands
        from ase_ehtb.plot.joined_bands import plot_joined_bands
        from ase_ehtb.plot.style import formula_text, new_figure
        from ase_ehtb.workflows.export import write_bands_csv

        chosen = {"npoints": args.npoints, "tolerance": args.tolerance, "projections": False}
        bands = joined_bands(atoms.calc, args.path, primitive=not args.keep_cell, **chosen)
        spins = [""] if len(bands.bands) == 1 else [", spin up", ", spin down"]
        figure = new_figure(6.4, 1 + 3.6 * len(spins))
        for spin, (name, ax) in enumerate(
            zip(spins, figure.subplots(len(spins), squeeze=False).flat)
        ):
            plot_joined_bands(bands, ax, spin=spin, emin=args.emin, emax=args.emax)
            ax.set_title(formula_text(atoms.get_chemical_formula("metal")) + name, loc="left")
        directory = options.output_directory(args)
        paths = level_options.save(figure, directory / "joined_bands", args.format)
        write_bands_csv(table := directory / "joined_bands.csv", bands)
    summary = f"{bands.nb_bands}, which cross where they come within {args.tolerance:g} eV"
    print_table([("Bands", summary), level_options.written([*paths, table])])
    return 0
