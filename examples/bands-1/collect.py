"""Add the output of run_dft.py to bands.json.gz, without the semicore states.

python collect.py DIRECTORY bands.json.gz [more_solids.json]
"""

import gzip
import json
import sys
from pathlib import Path

import numpy as np
from make_auxiliary import auxiliary_solids
from start import valence_electrons
from targets import SOLIDS, filled_bands, load_records

SEMICORE = {0: [], 2: [0], 6: [1], 8: [0, 1], 10: [2]}  # the l of the shells with so many electrons


def valence_levels(symbols, result):
    """Return the levels (k, band) left when the semicore bands are taken out."""
    extra = [round(n) - valence_electrons(s) for s, n in zip(symbols, result["electrons"])]
    mask = np.array([[l in SEMICORE[count] for l in range(3)] for count in extra])
    score = (result["characters"].astype(float) * mask).sum((2, 3))
    # A valence state of the same l can score as high; between such, the deeper one is taken.
    score = np.where(result["levels"] < result["fermi"] - 35, 0.6, score.clip(max=0.6))
    # Only a filled level well under the Fermi level can be a semicore state.
    score[result["levels"] > result["fermi"] - 3] = -1
    keep = np.sort(np.argsort(-score, axis=1, kind="stable")[:, sum(extra) // 2 :], axis=1)
    return np.take_along_axis(result["levels"], keep, axis=1)


def choose_kpoints(result, levels, filled, count):
    """Return the k-points of the band edges, then those of highest symmetry."""
    edges = [levels[:, filled - 1].argmax(), levels[:, filled].argmin()]
    order = [*edges, *np.argsort(result["weights"], kind="stable")]
    return sorted(list(dict.fromkeys(order))[:count])


def pack(solid, result):
    """Return one solid's record; its levels are in meV above the valence edge or E_F."""
    levels = valence_levels(solid["symbols"], result)
    filled = max(1, filled_bands(solid))
    metal = solid.get("metal", False)
    top = result["fermi"] if metal else levels[:, filled - 1].max()
    chosen = choose_kpoints(result, levels, filled, 16 if metal else 10 if filled < 16 else 6)
    return {key: solid[key] for key in ("symbols", "cell", "scaled_positions")} | {
        "metal": metal,
        "discontinuity": round(float(result["discontinuity"]), 3),
        "kpts": result["kpts"][chosen].round(8).tolist(),
        "levels": np.rint(1000 * (levels[chosen] - top)).astype(int).tolist(),
    }


if __name__ == "__main__":
    solids = SOLIDS | auxiliary_solids()
    for table in sys.argv[3:]:
        solids |= json.loads(Path(table).read_text())
    files = {name: Path(sys.argv[1]) / f"{name}.npz" for name in solids}
    records = {n: pack(solids[n], dict(np.load(f))) for n, f in files.items() if f.exists()}
    if Path(sys.argv[2]).exists():
        records = load_records(sys.argv[2]) | records
    text = json.dumps({"format": 1, "solids": records}, separators=(",", ":"))
    Path(sys.argv[2]).write_bytes(gzip.compress(text.encode(), mtime=0))
