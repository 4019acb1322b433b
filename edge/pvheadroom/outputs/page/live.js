// Keeps the page current. Text from the gateway only ever enters it as text nodes.
import { plot } from "./plot.js";

// Each entry shows the first of its quantities that the site has.
const AVAILABLE = { p_ac_available: "Available", p_available: "Available (DC)" };
const TILES = [
  [AVAILABLE, "W"],
  [{ p_ac: "Produced" }, "W"],
  [{ headroom: "Headroom (DC)" }, "W"],
  [{ e_lost_day: "Lost today" }, "Wh"],
  [{ effective_irradiance: "On the modules", poa: "On the modules" }, "W/m²"],
  [{ ghi: "GHI", ghi_measured: "GHI, measured" }, "W/m²"],
  [{ p_net: "From the grid" }, "W"],
  [{ p_pv: "PV at the meter" }, "W"],
  [{ p_load: "Load" }, "W"],
];
const PLOTS = [
  ["Power today", "W", [[AVAILABLE, "sun"], [{ p_ac: "Produced" }, "blue"]]],
  ["Behind the meter today", "W", [[{ p_pv: "PV" }, "sun"], [{ p_load: "Load" }, "green"], [{ p_net: "From the grid" }, "blue"]]],
  ["Irradiance today", "W/m²", [
    [{ effective_irradiance: "On the modules" }, "sun"], [{ poa: "Plane, measured" }, "green"],
    [{ ghi: "GHI" }, "blue"], [{ ghi_measured: "GHI, measured" }, "grey"],
  ]],
];
const DAY_PERIOD_MS = 30000;
// An interval wider than both of these gets a notice, as the tiles alone would look certain.
const WIDE_SHARE = 0.3, WIDE_W = 100;

const part = (id) => document.getElementById(id);
let now = null, day = null, dayDue = 0;

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

function figure(value, unit) {
  if (value === null || value === undefined) return "–";
  if ((unit === "W" || unit === "Wh") && Math.abs(value) >= 1000) {
    const [scaled, prefix] = Math.abs(value) >= 1e6 ? [value / 1e6, "M"] : [value / 1e3, "k"];
    return `${scaled.toFixed(Math.abs(scaled) < 100 ? 2 : 0)} ${prefix}${unit}`;
  }
  const decimals = { A: 2, V: 1, "°C": 1, "": 2 }[unit] ?? 0;
  return `${(Number(value.toFixed(decimals)) + 0).toFixed(decimals)} ${unit}`;
}

const firstIn = (choices, table) => Object.entries(choices).find(([quantity]) => quantity in table);

function showNotices() {
  const notices = Object.entries(now.faults).filter(([, fault]) => fault)
    .map(([device, fault]) => element("li", "bad", element("b", "", device), `: ${fault}`));
  if (notices.length > 5) notices.splice(4, Infinity, element("li", "bad", `and ${notices.length - 4} more devices`));
  if (now.revision === null) {
    notices.push(element("li", "", "No coefficients are installed, so readings are logged and nothing is estimated."));
  }
  const { p_available: available, p_available_low: low, p_available_high: high } = now.totals;
  if ([available, low, high].every(Number.isFinite) && high - low > Math.max(WIDE_SHARE * available, WIDE_W)) {
    const range = `${figure(low, "W")} to ${figure(high, "W")}`;
    notices.push(element("li", "", element("b", "", "Rough estimate: "), `the available DC power may be anything from ${range}.`));
  }
  if (now.flags.length) {
    const more = now.flags.length > 12 ? ` and ${now.flags.length - 12} more` : "";
    notices.push(element("li", "", element("b", "", "Flags: "), now.flags.slice(0, 12).join(", "), more));
  }
  part("notices").replaceChildren(...notices);
}

function showTables() {
  const bySource = new Map();
  for (const [column, source, unit, meaning] of now.columns) {
    const value = now.values[column];
    const yesOrNo = /^(curtailed|clear(?!_sky))/.test(column) && value !== null;
    const row = element("tr", "", element("th", "", meaning), element("td", "", yesOrNo ? (value ? "yes" : "no") : figure(value, unit)));
    row.title = column;
    bySource.set(source, [...(bySource.get(source) ?? []), row]);
  }
  part("tables").replaceChildren(...[...bySource].map(([source, rows]) => {
    const caption = bySource.size > 1 ? [element("caption", "", source || "Site")] : [];
    return element("div", "card", element("table", "", ...caption, ...rows));
  }));
}

function showState(text, lost) {
  part("state").textContent = text;
  part("state").className = lost ? "bad" : "";
  document.body.classList.toggle("lost", lost);
}

function showNow() {
  const time = new Date(now.time).toLocaleString(), stale = now.flags.includes("stale");
  document.title = `${now.site} · pvheadroom`;
  part("site").textContent = now.site;
  showState(stale ? `No new row since ${time}` : `Live · ${time}`, stale);
  part("revision").textContent = now.revision === null ? "pvheadroom" : `pvheadroom, coefficients of revision ${now.revision}`;
  part("tiles").replaceChildren(...TILES.flatMap(([choices, unit]) => {
    const [quantity, label] = firstIn(choices, now.totals) ?? [];
    if (!quantity) return [];
    const exporting = quantity === "p_net" && now.totals.p_net < 0;
    const [title, value] = exporting ? ["To the grid", -now.totals.p_net] : [label, now.totals[quantity]];
    return [element("div", "card", element("div", "label", title), element("div", "figure", figure(value, unit)))];
  }));
  part("devices").replaceChildren(...Object.entries(now.faults).map(([device, fault]) =>
    element("li", fault ? "bad" : "", `${fault ? "✗" : "✓"} ${device}`)));
  showNotices();
  showTables();
  part("details").hidden = false;
}

function showPlots() {
  if (!now || !day) return;
  const start = new Date(now.time).setHours(0, 0, 0, 0) / 1000, end = new Date(now.time).setHours(24, 0, 0, 0) / 1000;
  const today = (list) => list.filter((_, n) => day.times[n] >= start);
  const stepS = day.step_s, gapS = Math.ceil(now.period_s / stepS) * stepS;
  const times = today(day.times), width = part("plots").clientWidth - 24;
  part("plots").replaceChildren(...PLOTS.flatMap(([title, unit, wanted]) => {
    const series = wanted.flatMap(([choices, colour]) => {
      const [quantity, label] = firstIn(choices, day.means) ?? [];
      return quantity ? [{ label, colour, filled: colour === "sun", values: today(day.means[quantity]) }] : [];
    });
    if (!series.length) return [];
    const legend = element("div", "legend");
    const point = (n) => legend.replaceChildren(
      ...series.map(({ label, colour, values }) => element("span", colour, n === null ? label : `${label} ${figure(values[n], unit)}`)),
      n === null ? "" : new Date(times[n] * 1000).toLocaleTimeString([], { timeStyle: "short" }));
    point(null);
    const svg = plot({ width, height: width < 500 ? 190 : 230, start, end, times, stepS, gapS, series, unit, title, point });
    return [element("h2", "", title), element("div", "card", svg, legend)];
  }));
}

async function load(path) {
  const cancel = new AbortController(), timer = setTimeout(() => cancel.abort(), 8000);
  try {
    const reply = await fetch(path, { signal: cancel.signal });
    if (!reply.ok) throw new Error(reply.statusText);
    return await reply.json();
  } finally {
    clearTimeout(timer);
  }
}

async function refresh() {
  try {
    if (!document.hidden || !now) {
      now = await load("page/now");
      showNow();
      if (performance.now() >= dayDue) {
        day = await load("page/day");
        dayDue = performance.now() + (day.recalling ? 0 : DAY_PERIOD_MS);
        showPlots();
      }
    }
  } catch {
    if (now) showState(`The gateway does not answer. Last row: ${new Date(now.time).toLocaleString()}`, true);
  }
  setTimeout(refresh, 1000 * Math.min(Math.max(now?.period_s ?? 1, 1), 10));
}

addEventListener("resize", showPlots);
refresh();
