"""The energy and gap of a frozen distortion."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ase_ehtb.analysis.scans.distortion import DistortionScan
from ase_ehtb.errors import ParameterError
from ase_ehtb.plot.style import GUIDE, INK, axes, expect


def plot_distortion(scan: DistortionScan, ax: Axes | None = None, *, show: str = "energy") -> Axes:
    """Draw the result of `distortion_scan` against amplitude: `show` is "energy" or "gap"."""
    expect(scan, DistortionScan, "distortion_scan")
    if show not in ("energy", "gap"):
        raise ParameterError(f"show must be 'energy' or 'gap', not {show!r:.40}.")
    ax, order = axes(ax), np.argsort(scan.amplitudes)
    x, rows = (
        scan.amplitudes[order],
        (-1000 * scan.gains if show == "energy" else scan.gaps)[:, order],
    )
    ax.axhline(0, color=GUIDE, lw=0.8, ls="--", zorder=0)
    if np.allclose(rows, rows[0], rtol=0, atol=1e-6) and show == "gap":
        ax.plot(x, rows[0], "o-", color=INK, ms=3)
    else:
        ranks = scan.temperatures.argsort().argsort() / max(len(rows) - 1, 1)
        for row, temperature, rank in zip(rows, scan.temperatures, ranks):
            colour = colormaps["plasma"](0.8 * rank)
            ax.plot(x, row, "o-", color=colour, ms=3, label=f"{temperature:.0f} K")
        ax.legend(fontsize="small")
    energy = "Free energy" if scan.stiffness else "Electronic free energy"
    label = f"{energy} (meV per cell)" if show == "energy" else "Gap (eV)"
    ax.set(xlabel="Amplitude (Å)", ylabel=label)
    return ax
