// The charts. Each takes what it is to show, and draws into its own element.
"use strict";

const data = JSON.parse(document.getElementById("figures").textContent);
const { stations, sessions } = data;
const TEAL = "#0b7a75", AMBER = "#d98a00", RED = "#b4372c", GRID = "#e9edf1", SOFT = "#5c6b7a";
const FEW_MOVES = 400, MOST_FLOWS = 160, FLOW_STATIONS = 14;

const range = (count) => Array.from({ length: count }, (_, i) => i);
const count = (value) => value.toLocaleString("en");
const money = (value) =>
  `${value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 })} ${data.currency}`.trim();
// Plotly reads tags and entities in its labels, so users' text is escaped for it.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const short = (text) => plain(text.length > 24 ? `${text.slice(0, 23)}…` : text);
const caption = (id, text) => { document.getElementById(`${id}-caption`).textContent = text; };

const when = (edge) => data.edges[edge].slice(0, 16).replace("T", " ");
const from = (i) => (data.edges ? when(sessions.first[i]) : `slot ${sessions.first[i] + 1}`);
const to = (i) => (data.edges ? when(sessions.stop[i]) : `slot ${sessions.stop[i]}`);
const atStation = stations.id.map(() => []);
sessions.station.forEach((s, i) => atStation[s].push(i));
const used = (s) => stations.busy[s] / (stations.chargers[s] * data.slots || 1);
const priceTitle = data.edges ? plain(`${data.currency} per kWh`.trim()) : "price per slot";

const axis = (title, more) => ({
  title: { text: title, standoff: 8 }, gridcolor: GRID, zeroline: false, automargin: true, ...more,
});

// Time runs in slots, so that a day on which the clocks change has neither gap nor fold.
function timeAxis() {
  const step = [1, 2, 4, 6, 8, 12, 24, 48, 96].find((each) => data.slots / each <= 12) ?? Math.ceil(data.slots / 8);
  const ticks = range(Math.ceil(data.slots / step)).map((i) => i * step);
  const label = (t) => (t && when(t).slice(0, 10) === when(t - step).slice(0, 10)
    ? when(t).slice(11) : `${when(t).slice(11)}<br>${when(t).slice(5, 10)}`);
  return axis(data.edges ? "" : "slot", {
    range: [0, data.slots],
    tickangle: 0,
    tickvals: data.edges ? ticks : ticks.map((t) => t + 0.5),
    ticktext: ticks.map((t) => (data.edges ? label(t) : t + 1)),
  });
}

const steps = (values, more) => ({
  x: range(values.length + 1), y: [...values, values.at(-1)], mode: "lines", hoverinfo: "y",
  ...more, line: { shape: "hv", ...more.line },
});

function draw(id, traces, layout) {
  const common = {
    margin: { l: 10, r: 10, t: 12, b: 10 }, showlegend: false, hovermode: "closest",
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: SOFT },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
  };
  return Plotly.react(id, traces, { ...common, ...layout }, { displayModeBar: false, responsive: true });
}

function tally(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key).push(item); else groups.set(key, [item]);
  }
  return [...groups.values()].sort((a, b) => b.length - a.length);
}

const located = range(stations.id.length).filter((s) => stations.lat[s] !== null);
const hasMap = located.length * 2 > stations.id.length;
const movers = range(sessions.id.length).filter((i) =>
  sessions.lat[i] !== null && stations.lat[sessions.station[i]] !== null && sessions.origin[i] !== sessions.station[i]);

// One line for each group of sessions, from where they stood to where they charge.
function lines(groups, color, width, arrow) {
  const mean = (group, of) => group.reduce((sum, i) => sum + of(i), 0) / group.length;
  const along = (name) => groups.flatMap((group) =>
    [mean(group, (i) => sessions[name][i]), mean(group, (i) => stations[name][sessions.station[i]]), null]);
  const marker = { color, symbol: "arrow", angleref: "previous", size: groups.flatMap(() => [0, 7, 0]) };
  return { x: along("lon"), y: along("lat"), mode: arrow ? "lines+markers" : "lines", line: { color, width }, marker, hoverinfo: "skip" };
}

function mainFlows() {
  const lats = located.map((s) => stations.lat[s]), lons = located.map((s) => stations.lon[s]);
  const side = Math.max(Math.max(...lats) - Math.min(...lats), Math.max(...lons) - Math.min(...lons)) / 30 || 1;
  const cell = (table, i) => `${Math.floor(table.lat[i] / side)},${Math.floor(table.lon[i] / side)}`;
  const far = movers.filter((i) => cell(sessions, i) !== cell(stations, sessions.station[i]));
  return tally(far, (i) => `${cell(sessions, i)}>${cell(stations, sessions.station[i])}`).slice(0, MOST_FLOWS);
}

function drawMap() {
  const few = movers.length <= FEW_MOVES, most = Math.max(1, ...atStation.map((each) => each.length));
  const largest = located.length > 200 ? 15 : 30;
  const order = [...located].sort((a, b) => atStation[a].length - atStation[b].length);
  const dots = {
    x: order.map((s) => stations.lon[s]), y: order.map((s) => stations.lat[s]), customdata: order, mode: "markers",
    text: order.map((s) => `${plain(stations.id[s])}<br>${atStation[s].length} vehicles, ${Math.round(100 * used(s))}% used`),
    hoverinfo: "text",
    marker: {
      size: order.map((s) => largest / 5 + largest * Math.sqrt(atStation[s].length / most)),
      color: order.map((s) => 100 * used(s)), cmin: 0, colorscale: [[0, "#d5e6e5"], [0.5, "#35a79c"], [1, "#07393c"]],
      colorbar: { title: { text: "% used" }, thickness: 10, len: 0.7, outlinewidth: 0 },
      line: { color: "#fff", width: 0.6 }, opacity: 0.92,
    },
  };
  const moves = few ? lines(movers.map((i) => [i]), "rgba(92,107,122,.35)", 1) : lines(mainFlows(), "rgba(27,39,51,.6)", 1, true);
  const chosen = { x: [], y: [], mode: "lines", line: { color: AMBER, width: 1.5 }, hoverinfo: "skip" };
  const ring = { x: [], y: [], mode: "markers", marker: { symbol: "circle-open", size: largest * 1.2 + 6, color: AMBER, line: { width: 2.5 } }, hoverinfo: "skip" };
  caption("moves", `${few ? "Each line is a drive" : "Arrows are the main flows between areas"}; larger stations charge more vehicles. Click a station to see it.`);
  return draw("moves", few ? [moves, dots, chosen, ring] : [dots, moves, chosen, ring], {
    xaxis: axis("longitude"),
    yaxis: axis("latitude", { scaleanchor: "x", scaleratio: 1 / Math.cos(stations.lat[located[0]] * Math.PI / 180) }),
  });
}

function markOnMap(s) {
  const { x, y } = lines(movers.filter((i) => sessions.station[i] === s).slice(0, FEW_MOVES).map((i) => [i]));
  Plotly.restyle("moves", { x: [x, [stations.lon[s]]], y: [y, [stations.lat[s]]] }, [2, 3]);
}

function drawFlows() {
  if (!sessions.id.length) return leaveOut("moves", "No vehicle charges in this plan.");
  const all = range(sessions.id.length);
  const side = (column) => tally(all, (i) => column[i]).slice(0, FLOW_STATIONS).map((group) => column[group[0]]).filter((s) => s >= 0);
  const left = [...side(sessions.origin), -1], right = [...side(sessions.station), -1];
  const node = (list, s) => (list.includes(s) ? list.indexOf(s) : list.length - 1);
  const source = (i) => node(left, sessions.origin[i]), target = (i) => left.length + node(right, sessions.station[i]);
  const everyLink = tally(all, (i) => `${source(i)}>${target(i)}`);
  const unnamed = (group) => source(group[0]) === left.length - 1 && target(group[0]) === left.length + right.length - 1;
  const others = everyLink.length > 1 && everyLink.find(unnamed), links = everyLink.filter((group) => group !== others);
  const stays = (group) => sessions.origin[group[0]] === sessions.station[group[0]];
  caption("moves", "From where they stand (left) to where they charge (right); green stays in place."
    + (others ? ` Not shown: ${count(others.length)} vehicles among the smaller stations.` : ""));
  return draw("moves", [{
    type: "sankey", valueformat: "d", valuesuffix: " vehicles", arrangement: "fixed",
    node: {
      label: [...left, ...right].map((s) => (s < 0 ? "others" : short(stations.id[s]))), customdata: [...left, ...right],
      color: [...left.map(() => SOFT), ...right.map(() => TEAL)], pad: 10, thickness: 14, line: { width: 0 },
    },
    link: {
      source: links.map((group) => source(group[0])), target: links.map((group) => target(group[0])),
      value: links.map((group) => group.length),
      color: links.map((group) => (stays(group) ? "rgba(11,122,117,.35)" : "rgba(92,107,122,.18)")),
    },
  }], {});
}

function drawStation(s, marked) {
  const mine = atStation[s], rows = Math.max(1, Math.min(stations.chargers[s], 30), ...mine.map((i) => sessions.charger[i]));
  const kind = data.edges ? ` of ${stations.power_kw[s]} kW` : "";
  const cost = mine.reduce((sum, i) => sum + sessions.cost[i], 0);
  caption("station", `${count(stations.chargers[s])} chargers${kind}, ${count(mine.length)} vehicles, ${Math.round(100 * used(s))}% of the time in use, cost ${money(cost)}.`);
  const bars = {
    type: "bar", orientation: "h", base: mine.map((i) => sessions.first[i]),
    x: mine.map((i) => sessions.stop[i] - sessions.first[i]), y: mine.map((i) => sessions.charger[i]), width: 0.8,
    text: mine.map((i) => (rows <= 16 && (sessions.stop[i] - sessions.first[i]) * 70 > data.slots * (sessions.id[i].length + 1) ? plain(sessions.id[i]) : "")),
    textposition: "inside", insidetextanchor: "middle", textangle: 0, textfont: { color: "#fff" }, hoverinfo: "text",
    hovertext: mine.map((i) => `${plain(sessions.id[i])}<br>${from(i)} to ${to(i)}<br>${plain(money(sessions.cost[i]))}`),
    marker: { color: mine.map((i) => (i === marked ? AMBER : TEAL)), line: { color: "#fff", width: rows > 40 ? 0.3 : 1 } },
  };
  const price = steps(data.tariffs[stations.tariff[s]], { yaxis: "y2", line: { color: AMBER } });
  return draw("chargers", [bars, price], {
    barmode: "overlay", xaxis: timeAxis(),
    yaxis: axis("charger", { domain: [0, 0.68], range: [rows + 0.6, 0.4], dtick: Math.ceil(rows / 12), showgrid: false }),
    yaxis2: axis(priceTitle, { domain: [0.73, 1] }),
  });
}

function drawFleet() {
  const [low, mean, high] = data.fleet.price, band = { yaxis: "y2", line: { width: 0 }, hoverinfo: "skip" };
  return draw("fleet", [
    steps(data.fleet.power, { fill: "tozeroy", fillcolor: "rgba(11,122,117,.55)", line: { color: TEAL, width: 1 } }),
    steps(low, band), steps(high, { ...band, fill: "tonexty", fillcolor: "rgba(217,138,0,.12)" }),
    steps(mean, { yaxis: "y2", line: { color: AMBER } }),
  ], {
    xaxis: timeAxis(), yaxis: axis(data.edges ? "kW" : "vehicles charging", { rangemode: "tozero", color: TEAL }),
    yaxis2: axis(priceTitle, { overlaying: "y", side: "right", showgrid: false, color: "#9a6200", tickmode: "auto" }),
  });
}

function drawSite(g) {
  return draw("site", [
    steps(data.sites.kw[g], { name: "booked", fill: "tozeroy", line: { color: TEAL, width: 1 } }),
    steps(data.sites.limit[g], { name: "limit", line: { color: RED, dash: "dash" } }),
  ], { showlegend: true, xaxis: timeAxis(), yaxis: axis("kW", { rangemode: "tozero" }) });
}

function leaveOut(id, why) {
  caption(id, why);
  document.getElementById(id).hidden = true;
}

function drawWorth() {
  if (!data.worth.length) return leaveOut("worth", "No charger has a shadow price: none is scarce, or the method (paper) finds none.");
  caption("worth", "From the shadow prices, over this horizon. The true saving is often smaller.");
  const rows = range(data.worth.length);
  return draw("worth", [{
    type: "bar", orientation: "h", y: rows, x: data.worth.map(([, value]) => value), customdata: data.worth.map(([s]) => s),
    text: data.worth.map(([, value]) => plain(money(value))), hoverinfo: "none", marker: { color: TEAL },
  }], {
    xaxis: axis(""),
    yaxis: axis("", { autorange: "reversed", tickvals: rows, ticktext: data.worth.map(([s]) => `${short(stations.id[s])} `), showgrid: false }),
  });
}

function drawCourse() {
  const rounds = data.history, x = range(rounds.length).map((i) => i + 1);
  const series = (key, more) => ({
    x, y: rounds.map((each) => each[key]), mode: "lines+markers", hoverinfo: "y+text",
    text: rounds.map((each) => plain(`${each.phase}, ${each.seconds} s`)), ...more,
  });
  const symbol = rounds.map((each) => (each.served < sessions.id.length ? "circle-open" : "circle"));
  const xaxis = () => axis("round", { dtick: Math.ceil(rounds.length / 12), range: [0.5, rounds.length + 0.5] });
  draw("course", [
    series("cost", { name: "cost", line: { color: TEAL, shape: "hv" }, marker: { symbol } }),
    series("lower_bound", { name: "bound", line: { color: AMBER, shape: "hv" } }),
  ], { showlegend: true, xaxis: xaxis(), yaxis: axis(plain(data.currency)) });
  if (!data.theta.length) return leaveOut("theta", "The θ loop did not run: the plan came from one model for all stations, or from the previous plan.");
  const lowered = data.theta.filter((value) => value < 1);
  caption("theta", "θ is the share of a station's time that the allocator may fill. "
    + (lowered.length ? `It fell at ${count(lowered.length)} of them, as far as ${Math.min(...lowered)}.` : "It fell nowhere."));
  return draw("theta", [series("mean_theta", { line: { color: TEAL, shape: "hv" } })], { xaxis: xaxis(), yaxis: axis("mean θ") });
}
