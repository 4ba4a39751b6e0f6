// The charts over time and over rounds.
"use strict";

const priceTitle = data.edges ? `${data.currency} per kWh`.trim() : "price per slot";
const ALONG_TIME = { mode: "nearest", axis: "x", intersect: false };

// Time runs in slots, so that a day on which the clocks change has neither gap nor fold.
function timeAxis() {
  const step = [1, 2, 3, 4, 6, 8, 12, 24, 48, 72, 96, 144, 288].find((each) => data.slots / each <= 8) ?? Math.ceil(data.slots / 8);
  const newDay = (t) => !t || when(t).slice(0, 10) !== when(t - step).slice(0, 10);
  return axis(data.edges ? "" : "slot", {
    min: 0, max: data.slots, offset: false, grid: { color: GRID, offset: false },
    afterBuildTicks(scale) {
      scale.ticks = range(Math.ceil(data.slots / step)).map((i) => ({ value: i * step + (data.edges ? 0 : 0.5) }));
    },
    ticks: { maxRotation: 0, callback: (t) => (data.edges ? [when(t).slice(11), newDay(t) ? when(t).slice(5, 10) : ""] : t + 0.5) },
  });
}

const steps = (values, label, more) => ({
  type: "line", label, stepped: "before", pointRadius: 0, pointHitRadius: 6, borderWidth: 2,
  data: [...values, values.at(-1)].map((y, x) => {
    const t = Math.min(x, values.length - 1);
    return { x, y, tip: `${data.edges ? when(t) : `slot ${t + 1}`}: ${y} ${label}` };
  }),
  ...more,
});

// Writes on each bar of the first series, where the text fits.
const labelBars = (texts) => (chart) => {
  const { ctx } = chart;
  ctx.save();
  Object.assign(ctx, { fillStyle: "#fff", textAlign: "center", textBaseline: "middle", font: `12px ${Chart.defaults.font.family}` });
  chart.getDatasetMeta(0).data.forEach((bar, i) => {
    if (bar.height > 13 && ctx.measureText(texts[i]).width + 4 < bar.width) ctx.fillText(texts[i], (bar.x + bar.base) / 2, bar.y);
  });
  ctx.restore();
};

// Fills each session's bar to the height of its power, as a share of the charger's.
const paintPower = (mine, most, marked) => (chart) => {
  const { ctx, scales } = chart;
  ctx.save();
  chart.getDatasetMeta(0).data.forEach((bar, n) => {
    const stretches = sessions.steps[mine[n]];
    for (let at = 0; at < stretches.length; at += 3) {
      const [first, length, kw] = stretches.slice(at, at + 3), height = bar.height * Math.abs(kw) / most;
      ctx.fillStyle = kw < 0 ? RED : mine[n] === marked ? AMBER : TEAL;
      const left = scales.x.getPixelForValue(first);
      ctx.fillRect(left, bar.y + bar.height / 2 - height, scales.x.getPixelForValue(first + length) - left, height);
    }
  });
  ctx.restore();
};

function drawStation(s, marked) {
  const mine = atStation[s];
  const rows = mine.reduce((most, i) => Math.max(most, sessions.charger[i]), Math.max(1, Math.min(stations.chargers[s], 30)));
  const kind = data.edges ? ` of ${stations.power_kw[s]} kW` : "";
  const cost = mine.reduce((sum, i) => sum + sessions.cost[i], 0);
  caption("station", `${count(stations.chargers[s])} chargers${kind}, ${count(mine.length)} ${data.has_stays ? "sessions" : "vehicles"}, ${percentUsed(s)}% of the time in use, cost ${money(cost)}.`
    + (sessions.steps ? " A bar is a session, filled to the height of its power." : "")
    + (sessions.discharged_kwh?.some(Boolean) ? " Discharging is red." : ""));
  const bars = {
    type: "bar", indexAxis: "y", xAxisID: "x", yAxisID: "y", grouped: false, barThickness: Math.max(1, Math.min(60, 200 / rows)),
    data: mine.map((i) => ({
      x: [sessions.first[i], sessions.stop[i]], y: sessions.charger[i],
      tip: [sessions.id[i], `${from(i)} to ${to(i)}`, money(sessions.cost[i]), ...gets(i)],
    })),
    backgroundColor: mine.map((i) => (sessions.steps ? PALE : i === marked ? AMBER : TEAL)),
    borderColor: "#fff", borderWidth: { right: 1 }, borderSkipped: false,
  };
  const panel = (stackWeight) => ({ stack: "panels", stackWeight, position: "left" });
  draw("chargers", [bars, steps(data.tariffs[stations.tariff[s]], priceTitle, { yAxisID: "y2", borderColor: AMBER })], {
    paint: sessions.steps ? paintPower(mine, stations.power_kw[s], marked) : labelBars(mine.map((i) => sessions.id[i])),
    scales: {
      x: timeAxis(),
      y: axis("charger", {
        ...panel(2.4), reverse: true, offset: false, min: 0.5 - rows / 20, max: rows + 0.5, grid: { display: false },
        ticks: { precision: 0, includeBounds: false, callback: (charger) => (charger >= 1 ? charger : null) },
      }),
      y2: axis(priceTitle, { ...panel(1), ticks: { maxTicksLimit: 4 } }),
    },
  });
}

function drawFleet() {
  const [low, mean, high] = data.fleet.price, band = { yAxisID: "y2", borderWidth: 0 };
  const unit = data.edges ? "kW" : "vehicles charging";
  draw("fleet", [
    steps(mean, `${priceTitle} (mean)`, { yAxisID: "y2", borderColor: AMBER }),
    steps(data.fleet.power, unit, { fill: "origin", backgroundColor: "rgba(11,122,117,.6)", borderColor: TEAL, borderWidth: 1 }),
    steps(low, `${priceTitle} (lowest)`, band),
    steps(high, `${priceTitle} (highest)`, { ...band, fill: "-1", backgroundColor: "rgba(217,138,0,.12)" }),
  ], {
    interaction: ALONG_TIME,
    scales: {
      x: timeAxis(),
      y: axis(unit, { beginAtZero: true, ticks: { color: TEAL } }),
      y2: axis(priceTitle, { position: "right", grid: { display: false }, ticks: { color: "#9a6200" } }),
    },
  });
}

function drawWorth() {
  if (!data.worth.length) return leaveOut("worth");
  caption("worth", "From the shadow prices, over this horizon. The true saving is often smaller.");
  const points = data.worth.map(([station, x], y) => ({ x, y: String(y), station, tip: `${stations.id[station]}: about ${money(x)}` }));
  return draw("worth", [{ type: "bar", data: points, backgroundColor: TEAL, maxBarThickness: 40 }], {
    indexAxis: "y",
    paint: labelBars(points.map(({ x }) => money(x))),
    scales: { x: axis(""), y: { grid: { display: false }, ticks: { autoSkip: false, callback: (y) => short(stations.id[points[y].station]) } } },
  });
}

function drawCourse() {
  const rounds = data.history;
  const series = (key, label, color, more) => ({
    type: "line", label, stepped: "before", borderColor: color, borderWidth: 2, backgroundColor: color,
    data: rounds.map((each, i) => ({ x: i + 1, y: each[key], tip: `${each.phase}, ${each.seconds} s: ${label} ${count(each[key] ?? 0)}` })),
    ...more,
  });
  const x = () => axis("round", { min: 0, max: rounds.length + 1, ticks: { precision: 0, includeBounds: false } });
  const pointBackgroundColor = rounds.map((each) => (each.served < data.served ? "#fff" : TEAL));
  draw("course", [series("cost", "cost", TEAL, { pointBackgroundColor }), series("lower_bound", "bound", AMBER)], {
    legend: true, scales: { x: x(), y: axis(data.currency) },
  });
  if (!data.theta.length) return leaveOut("theta");
  const lowered = data.theta.filter((value) => value < 1);
  caption("theta", "θ is the share of a station's time that the allocator may fill. "
    + (lowered.length ? `It fell at ${count(lowered.length)} of them, as far as ${extent(lowered)[0]}.` : "It fell nowhere."));
  return draw("theta", [series("mean_theta", "mean θ", TEAL)], { scales: { x: x(), y: axis("mean θ") } });
}
