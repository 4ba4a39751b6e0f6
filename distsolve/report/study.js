// The charts of a study: one key runs along them, and each combination of the others is a line.
"use strict";

const study = JSON.parse(document.getElementById("data").textContent);
const solved = study.rows.filter((row) => !row.error);
const MOST_IN_LEGEND = 16;
const colourOf = (i, count) => (count === 1 ? "#0b7a75" : `hsl(${30 + (250 * i) / (count - 1)} 65% 42%)`);
const valuesOf = (key) => [...new Set(study.rows.map((row) => row[key]))];

function linesOf(along, column) {
  const others = study.varied.filter((key) => key !== along);
  const lines = new Map();
  for (const row of solved) {
    const name = others.map((key) => `${key} = ${row[key]}`).join(", ");
    const label = others.map((key) => `${key.split(".").at(-1)} ${row[key]}`).join(", ");
    if (!lines.has(name)) lines.set(name, { label, points: [] });
    lines.get(name).points.push({ x: row[along], y: row[column], row });
  }
  return [...lines.values()].map(({ label, points }, i) => ({
    label,
    data: typeof points[0].x === "number" ? points.sort((a, b) => a.x - b.x) : points,
    borderColor: colourOf(i, lines.size), backgroundColor: colourOf(i, lines.size),
    borderWidth: 2, pointBorderWidth: 2, pointHitRadius: 8,
    pointStyle: (at) => (at.raw?.row.serves_all ? "circle" : "crossRot"),
    pointRadius: (at) => (at.raw?.row.serves_all ? 3 : 6),
  }));
}

function draw(id, along, column, title) {
  const canvas = document.querySelector(`#${id} canvas`);
  if (!canvas) return;
  Chart.getChart(canvas)?.destroy();
  const datasets = linesOf(along, column);
  const values = valuesOf(along);
  const isWhole = (key) => solved.every((row) => Number.isInteger(row[key]));
  const axis = (text, key) => ({ title: { display: true, text }, ticks: isWhole(key) ? { precision: 0 } : {} });
  const kind = typeof values[0] === "number" ? { type: "linear" } : { type: "category", labels: values, offset: true };
  new Chart(canvas, {
    type: "line",
    data: { datasets },
    options: {
      animation: false, maintainAspectRatio: false, clip: false,
      scales: { x: { ...axis(along, along), ...kind }, y: { ...axis(title, column), beginAtZero: column !== "cost" } },
      plugins: { legend: { display: datasets.length > 1 && datasets.length <= MOST_IN_LEGEND, labels: { boxWidth: 12 } } },
      onClick(_, [hit]) {
        if (hit) location.href = `${datasets[hit.datasetIndex].data[hit.index].row.instance}/report.html`;
      },
    },
  });
}

function drawAll(along) {
  draw("least", along, study.least, study.least);
  draw("cost", along, "cost", study.currency || "cost");
  draw("unserved", along, "unserved", "vehicles");
}

if (study.varied.length && solved.length) {
  const longest = study.varied.reduce((a, b) => (valuesOf(b).length > valuesOf(a).length ? b : a));
  const picker = document.getElementById("along");
  if (picker) picker.value = longest;
  picker?.addEventListener("change", () => drawAll(picker.value));
  drawAll(longest);
}
document.body.dataset.ready = "";
