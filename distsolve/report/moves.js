// Where vehicles go: a map, or a flow view where there are no coordinates.
"use strict";

const FEW_MOVES = 400, MOST_FLOWS = 160, FLOW_STATIONS = 14;
const located = range(stations.id.length).filter((s) => stations.lat[s] !== null);
const hasMap = located.length * 2 > stations.id.length;
const movers = range(sessions.id.length).filter((i) =>
  sessions.lat[i] !== null && stations.lat[sessions.station[i]] !== null && sessions.origin[i] !== sessions.station[i]);
let stationOnMap = -1;

const extent = (values) => values.reduce(([low, high], x) => [Math.min(low, x), Math.max(high, x)], [Infinity, -Infinity]);

function mainFlows(side) {
  const cell = (table, i) => Math.floor(table.lat[i] / side) * 1e5 + Math.floor(table.lon[i] / side);
  const far = movers.filter((i) => cell(sessions, i) !== cell(stations, sessions.station[i]));
  return tally(far, (i) => `${cell(sessions, i)}>${cell(stations, sessions.station[i])}`).slice(0, MOST_FLOWS);
}

// One line for each group of sessions, from where they stood to where they charge.
function paintMoves({ ctx, scales }, groups, color, withHeads) {
  ctx.save();
  ctx.strokeStyle = color;
  for (const group of groups) {
    const mean = (of) => group.reduce((sum, i) => sum + of(i), 0) / group.length;
    const along = (name, scale) => [(i) => sessions[name][i], (i) => stations[name][sessions.station[i]]]
      .map((of) => scale.getPixelForValue(mean(of)));
    const [x0, x1] = along("lon", scales.x), [y0, y1] = along("lat", scales.y), back = Math.atan2(y0 - y1, x0 - x1);
    ctx.lineWidth = withHeads ? 0.6 + 1.8 * group.length / groups[0].length : 1;
    ctx.beginPath();
    ctx.moveTo(x0, y0);
    ctx.lineTo(x1, y1);
    for (const turn of withHeads ? [-0.45, 0.45] : []) {
      ctx.moveTo(x1, y1);
      ctx.lineTo(x1 + 6 * Math.cos(back + turn), y1 + 6 * Math.sin(back + turn));
    }
    ctx.stroke();
  }
  ctx.restore();
}

function drawMap() {
  const few = movers.length <= FEW_MOVES, largest = located.length > 200 ? 8 : 15;
  const [[west, east], [south, north]] = ["lon", "lat"].map((name) =>
    extent([...located.map((s) => stations[name][s]), ...(few ? movers.map((i) => sessions[name][i]) : [])]));
  // A km is as long across as it is up.
  const box = document.getElementById("moves"), squeeze = Math.cos(south * Math.PI / 180);
  const shape = (box.clientWidth - 60) / (box.clientHeight - 30) / squeeze;
  const height = 1.12 * Math.max(north - south, (east - west) / shape, 0.004);
  const around = (low, high, span) => ({ min: (low + high - span) / 2, max: (low + high + span) / 2, ticks: { includeBounds: false, maxTicksLimit: 7 } });
  const groups = few ? movers.map((i) => [i]) : mainFlows(Math.max(north - south, east - west) / 30 || 1);

  const most = extent(atStation.map((each) => each.length))[1] || 1, fullest = extent(located.map(percentUsed))[1] || 1;
  const order = [...located].sort((a, b) => atStation[a].length - atStation[b].length);
  const radius = (s) => largest * (0.22 + Math.sqrt(atStation[s].length / most));
  const dots = {
    type: "bubble", borderColor: "#fff", borderWidth: 0.6,
    data: order.map((s) => ({
      x: stations.lon[s], y: stations.lat[s], r: radius(s), station: s,
      tip: [stations.id[s], `${count(atStation[s].length)} vehicles, ${percentUsed(s)}% of the time in use`],
    })),
    backgroundColor: order.map((s) => `hsl(177 55% ${Math.round(80 - 58 * percentUsed(s) / fullest)}%)`),
  };
  caption("moves", `${few ? "Lines are drives" : "Arrows are the main flows between areas"}. Larger stations charge more vehicles; darker ones are fuller (up to ${fullest}%). Click one to see it.`);
  draw("moves", [dots], {
    scales: { x: axis("", around(west, east, height * shape)), y: axis("", around(south, north, height)) },
    layout: { autoPadding: false },
    underlay: (chart) => { if (few) paintMoves(chart, groups, "rgba(92,107,122,.4)"); },
    paint(chart) {
      const { ctx, scales } = chart, s = stationOnMap;
      if (!few) paintMoves(chart, groups, "rgba(27,39,51,.65)", true);
      if (s < 0 || stations.lat[s] === null) return;
      paintMoves(chart, movers.filter((i) => sessions.station[i] === s).slice(0, FEW_MOVES).map((i) => [i]), AMBER);
      Object.assign(ctx, { strokeStyle: AMBER, lineWidth: 2.5 });
      ctx.beginPath();
      ctx.arc(scales.x.getPixelForValue(stations.lon[s]), scales.y.getPixelForValue(stations.lat[s]), radius(s) + 3, 0, 7);
      ctx.stroke();
    },
  });
}

function markOnMap(s) {
  stationOnMap = s;
  Chart.getChart(document.querySelector("#moves canvas")).draw();
}

function drawFlows() {
  if (!sessions.id.length) return leaveOut("moves");
  const all = range(sessions.id.length), ends = (i) => [sessions.origin[i], sessions.station[i]];
  const named = tally(all.flatMap(ends).filter((s) => s >= 0), (s) => s).slice(0, FLOW_STATIONS).map(([s]) => s);
  const row = (s) => (named.includes(s) ? named.indexOf(s) : named.length);
  const name = (r) => (r < named.length ? short(stations.id[named[r]]) : "others");
  const flows = tally(all, (i) => ends(i).map(row).join()).map((group) => ({ rows: ends(group[0]).map(row), size: group.length }));
  const shown = flows.filter(({ rows }) => Math.min(...rows) < named.length), rest = flows.find((each) => !shown.includes(each));
  const last = Math.max(...shown.flatMap(({ rows }) => rows));
  caption("moves", "From where they stand (left) to where they charge (right). Wider lines carry more vehicles; green ones stay."
    + (rest ? ` Not shown: ${count(rest.size)} vehicles among the smaller stations.` : ""));
  const lines = shown.map(({ rows: [a, b], size }) => ({
    type: "line", cubicInterpolationMode: "monotone", pointRadius: 0, pointHitRadius: 14,
    borderWidth: 1 + Math.min(26, 240 / (last + 1)) * size / shown[0].size, borderColor: a === b ? "rgba(11,122,117,.55)" : "rgba(92,107,122,.28)",
    data: [[0, a], [0.04, a], [0.5, (a + b) / 2], [0.96, b], [1, b]].map(([x, y]) =>
      ({ x, y, station: named[b], tip: `${name(a)} to ${name(b)}: ${count(size)}` })),
  }));
  const side = (position) => axis("", {
    position, reverse: true, min: -0.5, max: last + 0.5, grid: { display: false },
    afterBuildTicks: (scale) => { scale.ticks = range(last + 1).map((value) => ({ value })); },
    ticks: { autoSkip: false, callback: name },
  });
  return draw("moves", lines, { scales: { x: axis("", { display: false }), y: side("left"), y2: side("right") } });
}
