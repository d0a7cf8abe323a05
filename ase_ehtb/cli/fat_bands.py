"""`ehtb fat-bands`."""

import argparse

from ase_ehtb.cli import level_options, options
from ase_ehtb.cli.console import print_table, reporting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this subcommand's flags."""
    options.add_file_arguments(parser)
    group = parser.add_argument_group("bands")
    text = "element, shell or orbital; or groups such as 'Mo dz2' 'Mo dxy + Mo dx2-y2' S"
    group.add_argument("--by", nargs="+", metavar="GROUP", help=text)
    level_options.add_path(group)
    figure = level_options.add_figure(parser, "from the Fermi level")
    figure.add_argument("--scale", type=float, default=1.0, help="a factor on the thickness")


def run(args: argparse.Namespace) -> int:
    """Write fat_bands.png and fat_bands.csv."""
    with reporting():
        atoms = options.load(args)

        from ase_ehtb.analysis.bands.fat import fat_bands
        from ase_ehtb.plot.fat_bands import plot_fat_bands
        from ase_ehtb.plot.style import formula_text, new_figure

        by = args.by[0] if args.by and len(args.by) == 1 else args.by
        chosen = {"npoints": args.npoints, "tolerance": args.tolerance}
        fat = fat_bands(atoms.calc, by, args.path, primitive=not args.keep_cell, **chosen)
        spins = [""] if len(fat.bands.bands) == 1 else [", spin up", ", spin down"]
        figure = new_figure(7.0, 1 + 3.6 * len(spins))
        for spin, (name, ax) in enumerate(
            zip(spins, figure.subplots(len(spins), squeeze=False).flat)
        ):
            plot_fat_bands(fat, ax, spin=spin, emin=args.emin, emax=args.emax, scale=args.scale)
            ax.set_title(formula_text(atoms.get_chemical_formula("metal")) + name, loc="left")
        directory = options.output_directory(args)
        paths = level_options.save(figure, directory / "fat_bands", args.format)
        fat.write_csv(table := directory / "fat_bands.csv")
    print_table([("Groups", ", ".join(fat.weights)), level_options.written([*paths, table])])
    return 0
