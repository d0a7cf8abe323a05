"""One HTML file that holds text, figures and plotly itself."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from ase_ehtb.errors import EHTBError
from ase_ehtb.io.files import to_json
from ase_ehtb.plot.style import colours

Spec = dict[str, Any]  # a trace, a layout or a whole figure, in plotly's terms


@dataclass(frozen=True)
class Panel:
    """A figure with its heading and caption. `rows` are (heading, text), set beside it."""

    name: str
    title: str
    caption: str = ""
    figure: Spec | None = None
    rows: Sequence[tuple[str, str]] = ()


def plotly_script() -> str:
    """Return the JavaScript library that the plotly package ships."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise EHTBError("--html needs plotly. Install it with: pip install plotly") from None
    return get_plotlyjs()


def label(text: str) -> str:
    """Return a figure's text so that plotly shows it as it is, tags and all."""
    return html.escape(text.replace(r"\$", "$"), quote=False)


def palette(names: Iterable[str]) -> dict[str, str]:
    """Return the colours that the saved figures give these names."""
    return {name: to_hex(colour) for name, colour in colours(names).items()}


def broken(segments: np.ndarray) -> Spec:
    """Return a trace's coordinates for separate segments (segment, 2, axis)."""
    columns = segments.round(4).transpose(2, 0, 1).tolist()
    return {x: [v for ends in own for v in (*ends, None)] for x, own in zip("xyz", columns)}


def render(
    title: str, subtitle: str, remarks: Mapping[str, Sequence[str]], panels: Sequence[Panel]
) -> str:
    """Return the page. `remarks` holds sentences by their kind, "Warning" or "Note"."""
    text, here = html.escape, Path(__file__).parent
    body = [f"<header><h1>{text(title)}</h1><p>{text(subtitle)}</p></header>"]
    for kind, own in remarks.items():
        body += [f'<p class="{kind.lower()}"><b>{kind}</b> {text(line)}</p>' for line in own]
    for panel in panels:
        rows = "".join(f"<dt>{text(name)}</dt><dd>{text(value)}</dd>" for name, value in panel.rows)
        parts = f"<dl>{rows}</dl>" * bool(rows) + '<div class="plot"></div>' * bool(panel.figure)
        body.append(
            f'<section id="{panel.name}"><h2>{text(panel.title)}</h2>'
            f'<div class="parts">{parts}</div><p>{text(panel.caption)}</p></section>'
        )
    figures = to_json({panel.name: panel.figure for panel in panels if panel.figure})
    figures = figures.replace("<", r"\u003c")  # so that no label can end its script
    style, script = ((here / f"page.{end}").read_text(encoding="utf-8") for end in ("css", "js"))
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline';
 img-src data: blob:">
<title>{text(title)}: {text(subtitle)}</title><link rel="icon" href="data:,">
<style>{style}</style></head>
<body>{"".join(body)}
<script id="figures" type="application/json">{figures}</script>
<script>{plotly_script()}</script>
<script>{script}</script>
</body></html>
"""
