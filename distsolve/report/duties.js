// A vehicle's charge through the day, and the tightest duties.
"use strict";

const { duties } = data;
const dutyPicker = document.getElementById("duty-picker");
const dutyOf = new Map(duties?.id.map((id, d) => [id, d]));

// The time of day at a point of the time axis, which need not be the edge of a slot.
function clockAt(x) {
  const edge = Math.min(Math.floor(x), data.slots - 1), length = new Date(data.edges[edge + 1]) - new Date(data.edges[edge]);
  return new Date(Date.parse(`${data.edges[edge].slice(0, 19)}Z`) + (x - edge) * length + 1000).toISOString().slice(11, 16);
}

// The corners of the state of charge. Each has the `kind` of the stretch that ends in it.
function courseOf(d) {
  const { trips } = duties, stretches = [];
  for (let k = duties.first_trip[d]; k < duties.first_trip[d + 1]; k += 1) {
    const what = `${trips.id[k] ? `trip ${trips.id[k]}` : "drives"} to ${duties.places[trips.to[k]]}`;
    stretches.push({ begins: trips.depart[k], ends: trips.arrive[k], kind: "trip", what, after: () => trips.soc[k] });
  }
  sessions.id.forEach((id, i) => {
    for (let at = 0; id === duties.id[d] && at < sessions.steps[i].length; at += 3) {
      const [begins, length, kw] = sessions.steps[i].slice(at, at + 3), station = sessions.station[i];
      const highest = sessions.discharged_kwh?.[i] ? 100 : sessions.final_soc[i] + 0.05;
      const after = (soc) => Math.min(soc + kw * length * duties.gain[d] / (kw < 0 ? duties.round_trip : 1), highest);
      stretches.push({ begins, ends: begins + length, kind: "session", what: `${kw} kW at ${stations.id[station]}`, after, station });
    }
  });
  stretches.sort((a, b) => a.begins - b.begins || a.ends - b.ends);
  const corners = [];
  const add = (x, y, { kind, what, station }) => corners.push({ x, y, kind, station, tip: `${clockAt(x)}: ${y.toFixed(1)}%${what ? `, ${what}` : ""}` });
  add(duties.ready[d], duties.soc[d], {});
  for (const stretch of stretches) {
    const soc = corners.at(-1).y;
    if (stretch.begins > corners.at(-1).x) add(stretch.begins, soc, {});
    add(stretch.ends, stretch.after(soc), stretch);
  }
  add(duties.due[d], corners.at(-1).y, {});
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
  ], { scales: { x: timeAxis(), y: axis("state of charge, %", { min: 0, max: 100 }) } });
}

function startDuties() {
  duties.id.forEach((id, d) => dutyPicker.add(new Option(id, d)));
  dutyPicker.onchange = () => showDuty(Number(dutyPicker.value));
  fill(document.querySelector("#tightest tbody"), duties.tightest.map((d) => {
    const socs = duties.trips.soc.slice(duties.first_trip[d], duties.first_trip[d + 1]);
    const k = duties.first_trip[d] + socs.indexOf(Math.min(...socs));
    const where = `${clockAt(duties.trips.arrive[k])} at ${duties.places[duties.trips.to[k]]}`;
    return { cells: [duties.id[d], `${duties.lowest[d]}%`, where, `${duties.at_best[d]}%`], open: () => showDuty(d), section: "duties" };
  }));
  showDuty(duties.tightest[0]);
}
