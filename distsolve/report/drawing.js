// The figures, and what all charts share. Charts are canvases, where users' text is only ever text.
"use strict";

const data = JSON.parse(document.getElementById("figures").textContent);
const { stations, sessions } = data;
const TEAL = "#0b7a75", AMBER = "#d98a00", RED = "#b4372c", GRID = "#e9edf1", SOFT = "#5c6b7a", PALE = "#d5e9e8";
const PEAKS = ["#5b3f9e", "#1f62b4", "#a8327d"];

const range = (count) => Array.from({ length: count }, (_, i) => i);
const count = (value) => value.toLocaleString("en");
const cents = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const money = (value) => `${cents.format(value)} ${data.currency}`.trim();
const short = (text) => (text.length > 24 ? `${text.slice(0, 23)}…` : text);
const caption = (id, text) => { document.getElementById(`${id}-caption`).textContent = text; };

const when = (edge) => data.edges[edge].slice(0, 16).replace("T", " ");
const from = (i) => (data.edges ? when(sessions.first[i]) : `slot ${sessions.first[i] + 1}`);
const to = (i) => (data.edges ? when(sessions.stop[i]) : `slot ${sessions.stop[i]}`);
// What a session delivers, as one text; none in the slot form.
function gets(i) {
  if (!sessions.energy_kwh) return [];
  const [arrival, final, lacking, given] = ["arrival_soc", "final_soc", "short_kwh", "discharged_kwh"].map((key) => sessions[key]?.[i] ?? null);
  return [`${sessions.energy_kwh[i]} kWh${given ? ` and gives ${given}` : ""}${arrival === null ? "" : `, ${arrival}% to ${final}%`}${lacking ? `, ${lacking} kWh short` : ""}`];
}
const atStation = stations.id.map(() => []);
sessions.station.forEach((s, i) => atStation[s].push(i));
const percentUsed = (s) => Math.round(100 * stations.busy[s] / (stations.chargers[s] * data.slots || 1));

// Groups of items with the same key, the largest first.
function tally(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key).push(item); else groups.set(key, [item]);
  }
  return [...groups.values()].sort((a, b) => b.length - a.length);
}

Object.assign(Chart.defaults, { animation: false, maintainAspectRatio: false, color: SOFT, locale: "en" });
Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;

const axis = (text, more) => ({ type: "linear", title: { display: Boolean(text), text }, grid: { color: GRID }, ...more });

// A point's `tip` is its tooltip, and a click on it opens its `station`. `paint` draws on top.
function draw(id, datasets, { paint, underlay, legend = false, boxHeight = 1, ...options }) {
  const canvas = document.querySelector(`#${id} canvas`);
  Chart.getChart(canvas)?.destroy();
  return new Chart(canvas, {
    type: datasets[0].type,
    data: { datasets },
    plugins: [{ id: "own", beforeDatasetsDraw: underlay, afterDatasetsDraw: paint }],
    options: {
      ...options,
      plugins: {
        legend: { display: legend, align: "end", labels: { boxHeight } },
        tooltip: { displayColors: false, callbacks: { title: () => "", label: ({ raw }) => raw.tip } },
      },
      onClick(event, [hit]) {
        const station = hit && datasets[hit.datasetIndex].data[hit.index].station;
        if (station >= 0) showStation(station);
      },
    },
  });
}

// The page has no panel with nothing to show.
function leaveOut(id) {
  document.getElementById(id).closest("section").hidden = true;
}
