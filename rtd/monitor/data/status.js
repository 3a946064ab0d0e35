// Fetches status.json every second and shows it. The address's #mode chooses the mode.

import { convergence, duration, length, scatter, sky } from "./plots.js";

const INTERVAL = 1000, TIMEOUT = 5000; // ms
const QUALITIES = {
  fixed: "Fixed", float: "Float", ppp: "PPP", differential: "Code differential",
  single: "Single point", none: "No position",
};

const part = (id) => document.getElementById(id);
const fill = (id, children) => part(id).replaceChildren(...children);

function element(name, className, ...children) {
  const node = Object.assign(document.createElement(name), { className });
  node.append(...children.filter(Boolean));
  return node;
}

function showState(quality, title, reason) {
  part("state").className = quality;
  for (const [id, text] of [["quality", title], ["reason", reason]]) {
    if (part(id).textContent !== text) part(id).textContent = text; // or screen readers repeat it
  }
  document.title = `${title} · rtd`;
}

function facts(mode) {
  const now = mode.solution, epochs = Object.values(mode.counts).reduce((a, b) => a + b);
  const rows = [["Time", now ? `${now.time.slice(0, 19).replace("T", " ")} UTC` : "–"]];
  if (now && now.latitude !== null) {
    rows.push(
      ["Latitude", `${now.latitude.toFixed(8)}°`], ["Longitude", `${now.longitude.toFixed(8)}°`],
      ["Ellipsoidal height", `${now.height.toFixed(3)} m`],
      ["Altitude", now.altitude === null ? `outside ${now.geoid}` : `${now.altitude.toFixed(3)} m (${now.geoid})`],
      ["Frame", now.frame === "base" ? "that of the base" : now.frame],
      ["σ east, north, up", [now.sigma_east, now.sigma_north, now.sigma_up].map((s) => length(s, 2)).join(", ")],
      ["Satellites", `${now.satellites}, HDOP ${now.hdop?.toFixed(1) ?? "–"}`]);
    if (now.velocity_east !== null) rows.push(["Speed", `${Math.hypot(now.velocity_east, now.velocity_north).toFixed(2)} m/s`]);
    if (mode.baseline !== null) {
      rows.push(["Baseline", length(mode.baseline, 4)], ["Correction age", `${Math.max(now.age, 0).toFixed(1)} s`]);
    }
    if (now.ratio) rows.push(["Ratio", now.ratio.toFixed(1)]);
    if (now.zenith_delay) rows.push(["Zenith delay", `${now.zenith_delay.toFixed(3)} m`]);
  }
  rows.push(["Epochs", mode.counts.fixed ? `${mode.counts.fixed} of ${epochs} fixed` : `${epochs}`]);
  return rows.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]);
}

function signal(satellite) {
  const bands = Object.entries(satellite.cn0);
  const bars = bands.map(([band, cn0]) => {
    const bar = Object.assign(element("i", ""), { title: `band ${band}: ${cn0} dB-Hz` });
    bar.style.height = `${Math.min(Math.max((cn0 - 15) / 40, 0.03), 1) * 100}%`;
    return bar;
  });
  const strongest = bands.length ? `${Math.max(...bands.map((band) => band[1]))}` : "–";
  return element("div", `${satellite.system} ${satellite.used ? "used" : ""}`,
    element("span", "", strongest), element("div", "bars", ...bars), element("span", "", satellite.name));
}

function row(name, state, text, detail, problem) {
  return element("li", "", element("b", "", name), state && element("span", `badge ${state}`, state),
    element("span", "", text), element("span", "detail", detail), problem && element("span", "problem", problem));
}

function sourceRow(source) {
  const detail = [
    source.receiver, source.age !== null && `last frame ${duration(source.age)} ago`,
    `${(source.bytes / 1000).toFixed(0)} kB`, `${source.checksum_errors} bad frames`, `${source.reconnects} reconnects`,
    ...(source.interference ? ["jamming", "spoofing", "antenna"].map((key) => `${key} ${source.interference[key]}`) : []),
  ];
  return row(source.name, source.state, source.address, detail.filter(Boolean).join(" · "), source.problem);
}

function outputRow({ name, clients, problem }) {
  const state = problem ? "failing" : clients ? "flowing" : "standby";
  return row(name, state, "", `${clients} ${clients === 1 ? "client" : "clients"}`, problem);
}

function stationRows(base) {
  const percent = `${Math.floor(100 * base.progress)} %`;
  const survey = base.position
    ? row("antenna", "", `X, Y, Z ${base.position.map((value) => value.toFixed(4)).join(", ")}`,
      [`frame ${base.frame}`, base.epoch && `epoch ${base.epoch}`,
        base.displacement !== null && `now ${length(base.displacement, 2)} from there`].filter(Boolean).join(" · "))
    : row("survey", "", percent, base.reason);
  const clients = `${base.clients} ${base.clients === 1 ? "rover" : "rovers"}`;
  const rows = [survey, row("caster", base.state, base.address, clients, base.position && base.reason)];
  if (base.push) {
    const { connected, address, problem } = base.push;
    rows.push(row("push", connected ? "flowing" : problem ? "failing" : "waiting", address, "", problem));
  }
  return rows;
}

function showModes(modes, chosen) {
  if (part("modes").children.length !== modes.length) fill("modes", modes.map(() => element("a", "")));
  modes.forEach((mode, index) => {
    const link = part("modes").children[index];
    Object.assign(link, { href: `#${mode.mode}`, className: mode.quality, ariaCurrent: mode === chosen ? "true" : null });
    if (link.textContent !== mode.mode) link.textContent = mode.mode;
  });
}

function show(status) {
  const mode = status.modes.find((each) => `#${each.mode}` === location.hash) ?? status.modes[0];
  showModes(status.modes, mode);
  showState(mode.quality, QUALITIES[mode.quality] ?? mode.quality, mode.reason);
  const dropped = status.dropped_epochs ? ` · ${status.dropped_epochs} epochs dropped` : "";
  part("about").textContent = `version ${status.rtd} · up ${duration(status.uptime)}${dropped}`;
  fill("position", facts(mode));
  fill("scatter", scatter(mode.track));
  fill("sky", sky(status.satellites));
  fill("signals", status.satellites.length ? status.satellites.map(signal) : [element("span", "", "None.")]);
  fill("sources", [...status.sources.map(sourceRow), ...status.outputs.map(outputRow)]);
  part("placement").hidden = !status.markers.length;
  fill("markers", status.markers.map((marker) => row(marker.name, "", marker.text, marker.antenna)));
  part("station").hidden = !status.base_station;
  if (status.base_station) fill("serving", stationRows(status.base_station));
  part("remarks").hidden = !status.notices.length;
  fill("notices", status.notices.map((n) => row(n.source, "", n.message, `${duration(n.age)} ago`)));
  part("session").hidden = !mode.session;
  if (mode.session) {
    const width = part("convergence").clientWidth, height = 170;
    part("progress").textContent = `${mode.session.epochs} epochs in ${duration(mode.session.seconds)}`;
    part("convergence").setAttribute("viewBox", `0 0 ${width} ${height}`);
    fill("convergence", convergence(mode.convergence, width, height));
  }
}

async function refresh() {
  let status = null;
  try {
    status = await (await fetch("status.json", { signal: AbortSignal.timeout(TIMEOUT) })).json();
  } catch {
    showState("none", "No answer", "The daemon cannot be reached. What is shown below is old.");
  }
  document.querySelector("main").classList.toggle("stale", !status);
  if (status) show(status);
}

addEventListener("hashchange", refresh);
(async function poll() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(poll, INTERVAL);
  }
})();
