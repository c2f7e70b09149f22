// Draws each plot from the JSON inside it, moves them all with the slider, and sorts tables.
const OPTIONS = { displaylogo: false, responsive: true, showSendToCloud: false };
const plots = [...document.querySelectorAll(".plots > div")].map((box) => [box, JSON.parse(box.dataset.plot)]);

function draw(frame) {
  for (const [box, plot] of plots) {
    const traces = plot.traces.map((trace, k) => ({ ...trace, ...plot.frames?.[frame][k] }));
    Plotly.react(box, traces, { ...plot.layout, shapes: plot.covers?.[frame] }, OPTIONS);
  }
}

const slider = document.querySelector(".slider input");
function slide() {
  document.querySelector(".slider output").textContent = JSON.parse(slider.dataset.labels)[slider.value];
  draw(Number(slider.value));
}
slider?.addEventListener("input", slide);
slider ? slide() : draw(0);

function compare(a, b) {
  const [x, y] = [a, b].map(parseFloat);
  if (isNaN(x) !== isNaN(y)) return isNaN(x) - isNaN(y);
  return isNaN(x) ? a.localeCompare(b, "en", { numeric: true }) : x - y;
}

for (const title of document.querySelectorAll("th")) {
  title.addEventListener("click", () => {
    const body = title.closest("table").tBodies[0];
    const sign = title.ariaSort === "ascending" ? -1 : 1;
    for (const other of title.parentNode.cells) other.ariaSort = null;
    title.ariaSort = sign > 0 ? "ascending" : "descending";
    const text = (row) => row.cells[title.cellIndex].textContent;
    body.append(...[...body.rows].sort((a, b) => sign * compare(text(a), text(b))));
  });
}
