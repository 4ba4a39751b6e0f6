// A vehicle's charge through the day, and the tightest duties.
"use strict";

const { duties } = data;
const dutyPicker = document.getElementById("duty-picker");
const dutyOf = new Map(duties?.id.map((id, d) => [id, d]));

// The time of day at a point of the time axis, which need not be the edge of a slot.
function clockAt(x) {
  const edge = Math.max(Math.min(Math.floor(x), data.slots - 1), 0), length = new Date(data.edges[edge + 1]) - new Date(data.edges[edge]);
  return new Date(Date.parse(`${data.edges[edge].slice(0, 19)}Z`) + (x - edge) * length + 1000).toISOString().slice(11, 16);
}

// The trip of a duty that ends next, at or after a point of the time axis.
function tripAt(d, x) {
  let k = duties.first_trip[d];
  while (k < duties.first_trip[d + 1] - 1 && duties.trips.arrive[k] < x - 0.002) k += 1;
  return k;
}

// The corners of the state of charge, as the plan's trace has them. Each has the `kind` of the stretch that ends in it.
function courseOf(d) {
  const { trips, corners: all } = duties, corners = [];
  const events = all.event.slice(duties.first_corner[d], duties.first_corner[d + 1]).map((each) => duties.events[each]);
  let doing = events.find((each) => each === "departs" || each === "arrives") === "arrives" ? "trip" : undefined;
  for (let i = duties.first_corner[d]; i < duties.first_corner[d + 1]; i += 1) {
    const x = all.slot[i], y = all.soc[i], event = duties.events[all.event[i]], k = tripAt(d, x);
    const what = {
      arrives: `${trips.id[k] ? `trip ${trips.id[k]}` : "drives"} to ${duties.places[trips.to[k]]}`,
      charges: "charges", charged: "has charged", reading: "measured", expected: "expected", runs_empty: "runs empty",
    }[event];
    const tip = `${clockAt(x)}: ${y.toFixed(1)}%${what ? `, ${what}` : ""}`;
    corners.push({ x, y, event, kind: event === "reading" ? undefined : doing, tip });
    if (event === "departs") doing = "trip";
    if (event === "charges") doing = "session";
    if (event === "arrives" || event === "charged") doing = undefined;
  }
  return corners;
}

function showDuty(d) {
  dutyPicker.value = d;
  const corners = courseOf(d), own = sessions.id.flatMap((id, i) => (id === duties.id[d] ? [i] : []));
  const look = (trip, session, standing) => ({ p1DataIndex }) => ({ trip, session })[corners[p1DataIndex].kind] ?? standing;
  const sum = (values) => own.reduce((total, i) => total + values[i], 0);
  caption("duty", `${duties.id[d]} makes ${count(duties.first_trip[d + 1] - duties.first_trip[d])} trips (blue), and takes `
    + `${count(Math.round(sum(sessions.energy_kwh)))} kWh for ${money(sum(sessions.cost))} in ${count(own.length)} session${own.length === 1 ? "" : "s"} (green).`);
  const segment = { borderColor: look(PEAKS[1], TEAL, SOFT), backgroundColor: look("rgba(31,98,180,.12)", "rgba(11,122,117,.45)", "transparent") };
  draw("duty", [
    { type: "line", label: "state of charge", data: corners, fill: "origin", borderWidth: 2, pointRadius: 0, pointHitRadius: 6, segment },
    steps(range(data.slots).map(() => duties.reserve), "% reserve", { borderColor: RED, borderDash: [6, 4], borderWidth: 1, pointHitRadius: 0 }),
    { type: "line", label: "reading", data: corners.filter(({ event }) => event === "reading"), showLine: false, pointRadius: 4, backgroundColor: RED },
  ], { scales: { x: timeAxis(), y: axis("state of charge, %", { min: 0, max: 100 }) } });
}

function startDuties() {
  duties.id.forEach((id, d) => dutyPicker.add(new Option(id, d)));
  dutyPicker.onchange = () => showDuty(Number(dutyPicker.value));
  fill(document.querySelector("#tightest tbody"), duties.tightest.map((d) => {
    const arrivals = courseOf(d).filter(({ event }) => event === "arrives");
    const { x } = arrivals.reduce((lowest, each) => (each.y < lowest.y ? each : lowest), arrivals[0] ?? { x: 0 });
    const where = `${clockAt(x)} at ${duties.places[duties.trips.to[tripAt(d, x)]]}`;
    return { cells: [duties.id[d], `${duties.lowest[d]}%`, where, duties.at_best[d] === null ? "" : `${duties.at_best[d]}%`], open: () => showDuty(d), section: "duties" };
  }));
  showDuty(duties.tightest[0]);
}
