// The pickers, the search and the tables. Users' text only ever goes in as textContent.
"use strict";

const MOST_ROWS = 100;
const stationPicker = document.getElementById("station-picker");
const sitePicker = document.getElementById("site-picker");
const search = document.getElementById("search");

function showStation(s, marked) {
  stationPicker.value = s;
  drawStation(s, marked);
  if (hasMap && !data.has_stays) markOnMap(s);
  if (sitePicker && stations.site[s] >= 0) {
    sitePicker.value = stations.site[s];
    drawSite(stations.site[s]);
  }
}

function fill(body, rows) {
  body.replaceChildren();
  for (const { cells, open, section = "station" } of rows) {
    const row = body.insertRow();
    for (const text of cells) row.insertCell().textContent = text;
    if (!open) continue;
    row.tabIndex = 0;
    row.onclick = () => {
      open();
      document.getElementById(section).scrollIntoView({ behavior: "smooth" });
    };
    row.onkeydown = (event) => { if (event.key === "Enter") row.onclick(); };
  }
}

function find() {
  const wanted = search.value.trim().toLowerCase(), has = (id) => id.toLowerCase().includes(wanted);
  const matching = stations.id.map(has), exact = (i) => sessions.id[i].toLowerCase() === wanted;
  const found = range(sessions.id.length).filter((i) => has(sessions.id[i]) || matching[sessions.station[i]]);
  if (sessions.short_kwh) found.sort((a, b) => sessions.short_kwh[b] - sessions.short_kwh[a]);
  const rows = [...found.filter(exact), ...found.filter((i) => !exact(i))].slice(0, MOST_ROWS).map((i) => ({
    cells: [sessions.id[i], stations.id[sessions.station[i]], sessions.charger[i], from(i), to(i), money(sessions.cost[i]), ...gets(i)],
    open() {
      showStation(sessions.station[i], i);
      if (dutyOf.has(sessions.id[i])) showDuty(dutyOf.get(sessions.id[i]));
    },
  }));
  const idle = range(stations.id.length).filter((s) => wanted && matching[s] && !atStation[s].length);
  rows.push(...idle.slice(0, 20).map((s) => ({ cells: ["none", stations.id[s], "", "", "", ""], open: () => showStation(s) })));
  fill(document.querySelector("#found tbody"), rows);

  const { vehicle_id: ids, reason, detail } = data.unserved, left = range(ids.length).filter((i) => has(ids[i]));
  const shown = (all) => (all.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${count(all.length)}` : count(all.length));
  caption("found", `${shown(found)} in the schedule${wanted && left.length ? `, and ${count(left.length)} unserved (below)` : ""}. Click a row to see its station.`);
  if (!ids.length) return;
  const words = (code) => code.replaceAll("_", " ");
  const kinds = tally(left, (i) => reason[i]).map((group) => `${count(group.length)} ${words(reason[group[0]])}`);
  caption("unserved", `${shown(left)} listed${wanted ? " for this search" : ""}${kinds.length ? `: ${kinds.join(", ")}` : ""}.`);
  fill(document.querySelector("#unserved tbody"), left.slice(0, MOST_ROWS).map((i) => ({ cells: [ids[i], words(reason[i]), detail[i]] })));
}

async function start() {
  const pause = () => new Promise((resume) => setTimeout(resume)); // lets the page paint
  const busiest = range(stations.id.length).sort((a, b) => stations.busy[b] - stations.busy[a]);
  for (const s of busiest) stationPicker.add(new Option(`${stations.id[s]} (${atStation[s].length})`, s));
  stationPicker.onchange = () => showStation(Number(stationPicker.value));
  search.oninput = find;
  find();
  const lacking = (data.short ?? sessions.short_kwh ?? []).filter(Boolean);
  if (lacking.length) caption("short", `${count(lacking.length)} leave short, by ${count(Math.round(lacking.reduce((a, b) => a + b)))} kWh; they are listed first below`);
  if (sitePicker) {
    const full = data.sites.kw.map((kw, g) => kw.reduce((sum, value, t) => sum + value / (data.sites.limit[g][t] || Infinity), 0));
    for (const g of range(full.length).sort((a, b) => full[b] - full[a])) sitePicker.add(new Option(pathOf(g).map((each) => data.sites.id[each]).join(", on "), g));
    sitePicker.onchange = () => drawSite(Number(sitePicker.value));
  }
  await pause();
  if (duties) startDuties();
  if (data.has_stays) leaveOut("moves"); else if (hasMap) drawMap(); else if (stations.id.length > 1) drawFlows();
  showStation(busiest[0]);
  await pause();
  if (sessions.id.length) drawFleet(); else ["fleet", "chargers", "found"].forEach(leaveOut);
  drawWorth();
  drawCourse();
  if (sitePicker) drawSite(Number(sitePicker.value));
  document.body.dataset.ready = "true";
}

start();
