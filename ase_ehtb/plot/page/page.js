// Draws each figure. To keep the file small, a trace may hold `shares` in place of the texts
// that pointing shows, and `solids` in place of a mesh.
"use strict";

// Returns lines such as "Ti 3d 85% (dxy 60%, dxz 25%)" for one state's percentages.
function character(shells, percent) {
  const largest = (rows, least) => rows.filter(([, row]) => percent[row] >= least)
    .sort((a, b) => percent[b[1]] - percent[a[1]]);
  return largest(shells, 2).slice(0, 5).map(([shell, row, orbitals]) => {
    const parts = largest(orbitals, 3).map(([name, own]) => `${name} ${percent[own]}%`).join(", ");
    return `<b>${shell} ${percent[row]}%</b>` + (parts && ` (${parts})`);
  }).join("<br>");
}

function addTexts(trace, {shells, rows, x, places}) {
  const shares = Int8Array.from(atob(trace.shares), letter => letter.charCodeAt(0));
  let state = 0;
  trace.x ??= x;
  trace.text = trace.y.map((energy, point) => {
    if (energy === null) return "";
    const start = state++ * rows % shares.length;  // a level's points all share one row
    const heading = [trace.name, places?.[point], `${energy.toFixed(3).replace("-", "−")} eV`];
    return heading.filter(Boolean).join("<br>") + "<br>" + character(shells, shares.subarray(start));
  });
}

// A solid with one point is a ball, and one with two a stick. Both are rings about an axis.
function addMesh(trace) {
  const sides = trace.solids.length > 1500 ? 8 : 20;
  const cross = (a, b) => [0, 1, 2].map(n => a[(n + 1) % 3] * b[(n + 2) % 3] - a[(n + 2) % 3] * b[(n + 1) % 3]);
  const unit = a => a.map(c => c / Math.hypot(...a));
  for (const key of [..."xyzijk", "text", "vertexcolor"]) trace[key] = [];
  for (const [radius, colour, text, start, end] of trace.solids) {
    const axis = end ? end.map((c, n) => c - start[n]) : [0, 0, radius];
    const u = unit(cross(axis, [0.31, 0.59, 0.74])), v = unit(cross(axis, u));
    for (let ring = 0, last = end ? 1 : sides / 2; ring <= last; ring++) {
      const polar = Math.PI * ring / last;
      const [along, out] = end ? [ring, radius] : [-Math.cos(polar), radius * Math.sin(polar)];
      for (let side = 0; side < sides; side++) {
        const turn = 2 * Math.PI * side / sides, here = trace.x.length;
        const next = here - side + (side + 1) % sides;
        [..."xyz"].forEach((key, n) => trace[key].push(
          start[n] + along * axis[n] + out * (u[n] * Math.cos(turn) + v[n] * Math.sin(turn))));
        trace.text.push(text);
        trace.vertexcolor.push(colour);
        if (ring) {
          trace.i.push(here, here);
          trace.j.push(here - sides, next - sides);
          trace.k.push(next - sides, next);
        }
      }
    }
  }
}

const hasWebGL = Boolean(document.createElement("canvas").getContext("webgl"));
for (const [name, figure] of Object.entries(JSON.parse(document.getElementById("figures").text))) {
  const plot = document.querySelector(`#${name} .plot`), solid = "scene" in figure.layout;
  if (solid && !hasWebGL) {
    plot.textContent = "This view needs WebGL, which is turned off in this browser.";
    continue;
  }
  for (const trace of figure.data) {
    if (trace.shares) addTexts(trace, figure);
    if (trace.solids) addMesh(trace);
  }
  const font = {family: "system-ui, sans-serif", size: 13, color: "#222"};
  const hoverlabel = {bgcolor: "white", bordercolor: "#9a9a9a", align: "left", font};
  const buttons = solid ? ["resetCameraLastSave3d"] : ["zoom2d", "pan2d", "resetScale2d"];
  Plotly.newPlot(plot, figure.data, {font, hoverlabel, hovermode: "closest", ...figure.layout}, {
    responsive: true, displaylogo: false, doubleClick: "reset", modeBarButtons: [[...buttons, "toImage"]],
    toImageButtonOptions: {format: solid ? "png" : "svg", filename: name},
  });
}
