// A site's load against its limit and its peaks.
"use strict";

const SUN = "#e0b400", VIOLET = "#7a5cc0", INK = "#1c2733";

// A site, and the circuits above it up to its meter.
const pathOf = (g) => (g < 0 ? [] : [g, ...pathOf(data.sites.parent[g])]);
const hundredths = (value) => Math.round(100 * value) / 100;
const area = (fill, backgroundColor, borderColor) => ({ fill, backgroundColor, borderColor, borderWidth: 1 });
const dashed = { borderColor: RED, borderDash: [6, 4] };

// Areas on top of each other, above and below 0. A layer with no power is left out.
function stacked(layers) {
  return [1, -1].flatMap((sign) => {
    let edge = range(data.slots).map(() => 0);
    return layers.filter(({ kw }) => kw.some((value) => sign * value > 0)).map(({ kw, names, color }, n) => {
      const own = kw.map((value) => Math.max(sign * value, 0)), name = names[sign > 0 ? 0 : 1];
      edge = edge.map((value, t) => hundredths(value + sign * own[t]));
      const series = steps(edge, name, { ...area(n ? "-1" : "origin", `${color}88`, color), borderWidth: 0 });
      series.data.forEach((point, x) => {
        const t = Math.min(x, data.slots - 1);
        point.tip = `${when(t)}: ${hundredths(own[t])} kW ${name}`;
      });
      return series;
    });
  });
}

function withSiteEnergy(g) {
  const { base, kw, energy } = data.sites, solar = energy.solar[g];
  const net = base[g].map((value, t) => hundredths(value + kw[g][t] + energy.storage[g][t]));
  const floor = energy.export_limit[g].map((value) => (value === null ? null : -value));
  const isNearFloor = floor.some((value, t) => value !== null && net[t] < 0 && net[t] < value / 2);
  return [
    steps(net, "kW in all", { borderColor: INK, borderWidth: 1.5, order: -1 }),
    ...stacked([
      { kw: base[g].map((value, t) => value + solar[t]), names: ["building", "building's surplus"], color: SOFT },
      { kw: solar.map((value) => -value), names: ["inverter", "solar"], color: SUN },
      { kw: kw[g], names: ["vehicles", "vehicles discharging"], color: TEAL },
      { kw: energy.storage[g], names: ["storage charging", "storage discharging"], color: VIOLET },
    ]),
    ...(isNearFloor ? [steps(floor, "kW export limit", dashed)] : []),
  ];
}

function withChargingOnly(g) {
  const { base, kw } = data.sites;
  return [
    steps(base[g], "kW building", area("origin", "rgba(92,107,122,.35)", SOFT)),
    steps(kw[g].map((value, t) => hundredths(value + base[g][t])), "kW with charging", area("-1", "rgba(11,122,117,.5)", TEAL)),
  ];
}

function pricesAt(g) {
  const { energy } = data.sites, station = stations.site.findIndex((own) => pathOf(own).includes(g));
  const price = station < 0 ? energy?.price[g] : data.tariffs[stations.tariff[station]];
  if (!price || (station < 0 && !price.some(Boolean))) return [];
  const hasOwnExportPrice = energy?.export_price[g].some((value, t) => value !== energy.price[g][t]);
  return [
    steps(price, priceTitle, { yAxisID: "y2", borderColor: AMBER }),
    ...(hasOwnExportPrice ? [steps(energy.export_price[g], "export price", { yAxisID: "y2", borderColor: AMBER, borderDash: [2, 3] })] : []),
  ];
}

function drawSite(g) {
  const { limit, charges, energy } = data.sites, prices = pricesAt(g), soc = energy?.soc[g];
  const peaks = charges[g].map(({ name, peak_kw: peak, paid_kw: paid, price_per_kw: price, cost, edges }, c) => {
    const counts = (t) => edges.filter((edge) => edge <= t).length % 2, billed = cost < 0 ? paid + cost / price : Math.max(peak, paid);
    const level = range(data.slots).map((t) => (counts(t) || counts(t - 1) ? hundredths(billed) : null));
    return steps(level, `kW billed, ${name}`, { borderColor: PEAKS[c % PEAKS.length], borderWidth: 1.5 });
  });
  const charge = soc && {
    type: "line", label: "storage's charge", yAxisID: "y3", borderColor: VIOLET, borderWidth: 2, pointRadius: 0, pointHitRadius: 6,
    data: soc.map((y, x) => ({ x, y, tip: `${when(x)}: storage at ${y}%` })),
  };
  const panel = (stackWeight) => ({ stack: "panels", stackWeight, position: "left" });
  document.getElementById("site").classList.toggle("taller", Boolean(soc));
  draw("site", [
    ...(energy ? withSiteEnergy(g) : withChargingOnly(g)),
    ...(limit[g].some((value) => value !== null) ? [steps(limit[g], "kW limit", dashed)] : []),
    ...peaks,
    ...prices,
    ...(soc ? [charge] : []),
  ], {
    legend: true,
    boxHeight: energy ? 8 : 1,
    interaction: ALONG_TIME,
    scales: {
      x: timeAxis(),
      y: axis("kW", { ...panel(3), beginAtZero: true, grace: "8%" }),
      ...(soc && { y3: axis("storage, %", { ...panel(1), min: 0, max: 100, offset: true, ticks: { stepSize: 50 } }) }),
      ...(prices.length && { y2: axis(priceTitle, { ...panel(1), offset: true, ticks: { maxTicksLimit: 3 } }) }),
    },
  });
  const power = (value) => `${count(Math.round(10 * value) / 10)} kW`;
  document.getElementById("charges").hidden = !peaks.length;
  fill(document.querySelector("#charges tbody"), charges[g].map((each) => ({
    cells: [each.name, money(each.price_per_kw), power(each.paid_kw), power(each.peak_kw), money(each.cost)],
  })));
}
