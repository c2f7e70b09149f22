// Draws a solid: its surface, clipped at the cut plane, and the section there. A corner is a row of numbers:
// three coordinates, and then each field.
(() => {
  const box = document.querySelector(".solid");
  const solid = JSON.parse(box.dataset.solid);
  const control = (name) => document.querySelector(`.controls [name=${name}]`);
  const unpack = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const width = 3 + solid.fields.length;

  const skins = solid.skins.map(([rows, faces]) => {
    const [numbers, corners] = [unpack(rows, Float32Array), unpack(faces, Uint32Array)];
    const corner = (k) => Array.from(numbers.subarray(width * corners[k], width * (corners[k] + 1)));
    return Array.from({ length: corners.length / 3 }, (_, t) => [0, 1, 2].map((k) => corner(3 * t + k)));
  });
  const all = skins.flat(2);
  const ranges = Array.from({ length: width }, (_, k) =>
    all.reduce(([lo, hi], row) => [Math.min(lo, row[k]), Math.max(hi, row[k])], [Infinity, -Infinity]));
  const extent = Math.max(...ranges.slice(0, 3).map(([lo, hi]) => hi - lo));
  const magnified = Number(((0.1 * extent) / Math.max(1e-30, ...solid.moves.flatMap((k) => ranges[k]).map(Math.abs))).toPrecision(1));

  function clipped(triangle, axis, at) {
    const kept = triangle.flatMap((a, k) => {
      const b = triangle[(k + 1) % 3];
      const share = (at - a[axis]) / (b[axis] - a[axis]);
      return [...(a[axis] <= at ? [a] : []), ...(share > 0 && share < 1 ? [a.map((v, j) => v + share * (b[j] - v))] : [])];
    });
    return kept.slice(2).map((last, k) => [kept[0], kept[k + 1], last]);
  }

  const layout = { margin: { t: 30, b: 0, l: 0, r: 0 } }; // Plotly saves the camera in the first that it was given

  function show() {
    const [axis, stop, field] = [control("axis").selectedIndex, +control("cut").value, 3 + control("field").selectedIndex];
    const [stops, factor] = [solid.stops[axis], control("deformed")?.checked ? magnified : 0];
    const at = stops[stop];
    const triangles = at === undefined ? skins[0]
      : [...skins[0].flatMap((own) => clipped(own, axis, at)), ...skins[1 + axis * stops.length + stop]];
    document.querySelector(".cut").textContent = at === undefined ? "whole" : `at ${+at.toPrecision(4)}`;
    if (control("deformed")) document.querySelector(".scale").textContent = `(× ${magnified})`;
    const rows = triangles.flat();
    const [x, y, z] = [0, 1, 2].map((a) => rows.map((row) => row[a] + (factor && factor * row[solid.moves[a]])));
    const [i, j, k] = [0, 1, 2].map((corner) => triangles.map((_, t) => 3 * t + corner));
    const trace = {
      type: "mesh3d", x, y, z, i, j, k, intensity: rows.map((row) => row[field]), colorscale: "Viridis",
      cmin: ranges[field][0], cmax: ranges[field][1], colorbar: { exponentformat: "e", thickness: 14, len: 0.8 },
      lighting: { ambient: 0.7, diffuse: 0.5, specular: 0, vertexnormalsepsilon: 0, facenormalsepsilon: 0 },
      hovertemplate: `%{intensity:.6g}<extra>${solid.fields[field - 3]}</extra>`,
    };
    const margin = factor ? 0.11 * extent : 0.01 * extent;
    const scene = { aspectmode: "manual", aspectratio: {}, uirevision: 1, camera: box.layout?.scene.camera ?? { eye: { x: 1.1, y: 1.5, z: 0.9 } } };
    ["x", "y", "z"].forEach((name, a) => {
      const range = [ranges[a][0] - margin, ranges[a][1] + margin];
      scene[`${name}axis`] = { title: { text: solid.axes[a] }, range, nticks: 5 };
      scene.aspectratio[name] = (1.4 * (range[1] - range[0])) / extent;
    });
    const traces = [trace];
    if (field === solid.stress) {
      const peak = all.reduce((a, b) => (b[field] > a[field] ? b : a));
      const [x, y, z] = [0, 1, 2].map((a) => [peak[a] + factor * peak[solid.moves[a]]]);
      const text = [`peak ${peak[field].toPrecision(3)}`];
      traces.push({ type: "scatter3d", mode: "markers+text", x, y, z, text, marker: { color: "red", size: 5 }, textfont: { color: "red" }, hoverinfo: "text" });
    }
    Plotly.react(box, traces, Object.assign(layout, { scene }), OPTIONS);
  }

  document.querySelector(".controls").addEventListener("input", show);
  show();
})();
