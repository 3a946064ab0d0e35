// Fetches status.json every second and shows it. The address's #mode chooses the mode.

import { ask, element, fill, part, row, say, signed } from "./elements.js";
import { convergence, duration, length, scatter, sky } from "./plots.js";
import { showPoints } from "./points.js";

const INTERVAL = 1000; // ms
const REPORTS_SHOWN = 30;
const QUALITIES = {
  fixed: "Fixed", float: "Float", ppp: "PPP", differential: "Code differential",
  single: "Single point", none: "No position",
};

function showState(quality, title, reason) {
  part("state").className = quality;
  say("quality", title);
  say("reason", reason);
  document.title = `${title} · rtd`;
}

function attitude(now) {
  const angle = (degrees) => `${degrees.toFixed(2)}°`;
  const rows = [["Heading", now.heading === null ? "not fixed" : `${angle(now.heading)}, σ ${angle(now.sigma_heading)}`]];
  if (now.pitch !== null) rows.push(["Pitch", angle(now.pitch)]);
  if (now.roll !== null) rows.push(["Roll", angle(now.roll)]);
  rows.push(["Antennas apart", now.antenna_distance === null ? "not known yet" : `${now.antenna_distance.toFixed(3)} m`]);
  return rows;
}

function facts(mode) {
  const now = mode.solution, epochs = Object.values(mode.counts).reduce((a, b) => a + b);
  const rows = [["Time", now ? `${now.time.slice(0, 19).replace("T", " ")} UTC` : "–"]];
  if (now?.heading_quality) rows.push(...attitude(now));
  if (now && now.latitude !== null) {
    if (mode.mode === "heading") rows.push(["Position", "single point, good to metres"]);
    rows.push(
      ["Latitude", `${now.latitude.toFixed(8)}°`], ["Longitude", `${now.longitude.toFixed(8)}°`],
      ["Ellipsoidal height", `${now.height.toFixed(3)} m`],
      ["Altitude", now.altitude === null ? `outside ${now.geoid}` : `${now.altitude.toFixed(3)} m (${now.geoid})`],
      ["Frame", now.frame === "base" ? "that of the base" : now.frame],
      ["σ east, north, up", [now.sigma_east, now.sigma_north, now.sigma_up].map((s) => length(s, 2)).join(", ")]);
    if (now.protection_horizontal !== null) {
      rows.push(["Protection level", `${length(now.protection_horizontal, 2)}, in height ${length(now.protection_vertical, 2)}`]);
    }
    rows.push(["Satellites", `${now.satellites}, HDOP ${now.hdop?.toFixed(1) ?? "–"}`]);
    if (now.velocity_east !== null) rows.push(["Speed", `${Math.hypot(now.velocity_east, now.velocity_north).toFixed(2)} m/s`]);
    if (mode.baseline !== null) {
      rows.push(["Baseline", length(mode.baseline, 4)], ["Correction age", `${Math.max(now.age, 0).toFixed(1)} s`]);
    }
    if (now.ratio) rows.push(["Ratio", now.ratio.toFixed(1)]);
    if (now.fixed_ambiguities !== null) rows.push(["Ambiguities", now.fixed_ambiguities ? `${now.fixed_ambiguities} fixed` : "float"]);
    if (now.zenith_delay) rows.push(["Zenith delay", `${now.zenith_delay.toFixed(3)} m`]);
  }
  rows.push(["Epochs", mode.counts.fixed ? `${mode.counts.fixed} of ${epochs} fixed` : `${epochs}`]);
  return terms(rows);
}

function terms(rows) {
  return rows.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]);
}

function displacement({ latest, closed, limit, reference, settled }) {
  const shift = (result) => [result.east, result.north, result.up].map(signed).join(", ");
  const pair = (...metres) => `${metres.map((each) => (1000 * each).toFixed(0)).join(" horizontal, ")} vertical`;
  const uncertainty = (result) => ["Uncertain by", pair(result.uncertainty_horizontal, result.uncertainty_vertical)];
  const rows = [["East, north, up", latest ? shift(latest) : "no precise position"]];
  if (latest) rows.push(uncertainty(latest));
  if (closed) rows.push(["Last session", shift(closed)], uncertainty(closed));
  if (limit) rows.push(["Limit", pair(limit.horizontal, limit.vertical)]);
  const since = reference?.gps_time?.slice(0, 16).replace("T", " ");
  rows.push(["Reference", !settled ? "still being measured" : since ? `${since} GPS` : "as given"]);
  return terms(rows);
}

function bars(strengths, receiver) {
  const bands = Object.entries(strengths ?? {});
  const drawn = bands.map(([band, cn0]) => {
    const bar = Object.assign(element("i", ""), { title: `${receiver}, band ${band}: ${cn0} dB-Hz` });
    bar.style.height = `${Math.min(Math.max((cn0 - 15) / 40, 0.03), 1) * 100}%`;
    return bar;
  });
  const strongest = bands.length ? `${Math.max(...bands.map((band) => band[1]))}` : "–";
  return element("div", receiver, element("span", "", strongest), element("div", "bars", ...drawn));
}

// The base is the one that the mode rests on, or else the first that sends.
function showSignals({ satellites, bases, markers }, mode) {
  const inUse = mode.solution?.base, sending = bases.filter((each) => Object.keys(each.signals).length);
  const index = markers.slice(1).findIndex((each) => inUse && Math.abs(each.position?.[0] - inUse.x) < 0.01);
  const base = sending.find((each) => each === bases[index]) ?? sending[0];
  const names = new Set([...satellites.map((each) => each.name), ...Object.keys(base?.signals ?? {})]);
  const columns = [...names].map((name) => {
    const ours = satellites.find((each) => each.name === name);
    return element("div", `${ours?.system ?? ""} ${ours?.used ? "used" : ""}`,
      bars(ours?.cn0, "rover"), base && bars(base.signals[name], "base"), element("span", "name", name));
  });
  part("signals").classList.toggle("paired", Boolean(base));
  say("signal-key", base ? `The rover's are on the left in colour, and ${base.name}'s on the right in grey.` : "");
  fill("signals", columns.length ? columns : [element("span", "", "None.")]);
}

function messagesRow({ name, messages }) {
  const kinds = messages.map(({ type, interval, age }) => {
    const overdue = interval === null || age > 3 * interval + 5;
    const pace = overdue ? `${duration(age)} ago` : `every ${interval < 0.95 ? `${interval} s` : duration(interval)}`;
    return element("span", "kind", type, element("small", "", ` ${pace}`));
  });
  return element("li", "", element("b", "", name), ...(kinds.length ? kinds : ["none yet"]));
}

function markerRow({ name, latitude, longitude, height, station_id: id, text, antenna }) {
  const place = latitude === null ? "" : `${latitude.toFixed(8)}°, ${longitude.toFixed(8)}°, ${height.toFixed(3)}\u00a0m ellipsoidal; `;
  return row(name, "", place + text.replace(/(\d),(?=[-\d])/g, "$1, "), [id !== null && `station ${id}`, antenna].filter(Boolean).join(" · "));
}

function reportRow(name) {
  const title = name.replace(/-(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d).*/, " from $1-$2-$3 $4:$5 GPS");
  const link = (text, extension) => Object.assign(element("a", "", text), { href: `reports/${name}.${extension}` });
  return element("li", "", link(title, "html"), element("span", "detail", link("JSON", "json")));
}

let reportsAsOf = null; // a report is filed with a save, so the list is fetched after each

async function showReports(saves) {
  if (saves === reportsAsOf) return;
  const { reports } = await ask("reports.json").catch(() => ({}));
  if (!reports) return;
  reportsAsOf = saves;
  part("filed").hidden = !reports.length;
  say("reports-total", reports.length > REPORTS_SHOWN ? `the last ${REPORTS_SHOWN} of ${reports.length}` : "");
  fill("reports", reports.slice(0, REPORTS_SHOWN).map(reportRow));
}

function sourceRow(source) {
  const detail = [
    source.receiver, source.age !== null && `last frame ${duration(source.age)} ago`,
    `${(source.bytes / 1000).toFixed(0)} kB`, `${source.checksum_errors} bad frames`, `${source.reconnects} reconnects`,
    ...(source.interference ? ["jamming", "spoofing", "antenna"].map((key) => `${key} ${source.interference[key]}`) : []),
  ];
  return row(source.name, source.state, source.address, detail.filter(Boolean).join(" · "), source.problem);
}

function hasRows(has) {
  if (!has) return [];
  const state = { ready: has.in_use ? "flowing" : "standby", collecting: "waiting" }[has.state] ?? "failing";
  return [row("Galileo HAS", state, has.text, `${has.pages} pages · ${has.messages} messages`)];
}

function limitText(limit) {
  return limit && `protection limit ${limit.text} · ${limit.withheld} fixes given as float`;
}

// The page gives the solver's quality, so it must tell when an output says less.
function withholding({ outputs, files }, mode) {
  const names = [...outputs, ...files].filter((each) => each.protection_limit?.withholding).map((each) => each.name);
  return mode.mode === "rtk" && names.length ? `Past the protection limit, so float on ${names.join(", ")}.` : "";
}

function outputRow({ name, address, clients, problem, protection_limit: limit }) {
  const state = problem ? "failing" : clients ? "flowing" : "standby";
  const detail = [`${clients} ${clients === 1 ? "client" : "clients"}`, limitText(limit)];
  return row(name, state, address, detail.filter(Boolean).join(" · "), problem);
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
  const withheld = withholding(status, mode);
  showState(withheld ? "float" : mode.quality, QUALITIES[mode.quality] ?? mode.quality, `${withheld} ${mode.reason}`.trim());
  const dropped = status.dropped_epochs ? ` · ${status.dropped_epochs} epochs dropped` : "";
  part("about").textContent = `version ${status.rtd} · up ${duration(status.uptime)}${dropped}`;
  fill("position", facts(mode));
  fill("scatter", scatter(mode.track));
  fill("sky", sky(status.satellites));
  showPoints(status);
  showSignals(status, mode);
  showReports(status.sessions_saved);
  part("watch").hidden = !mode.displacement;
  if (mode.displacement) {
    fill("displacement", displacement(mode.displacement));
    say("doubt", mode.displacement.warning);
  }
  part("traffic").hidden = !status.bases.length;
  fill("messages", status.bases.map(messagesRow));
  const files = status.files.map((file) => row(file.name, "", file.address, limitText(file.protection_limit)));
  fill("sources", [...status.sources.map(sourceRow), ...hasRows(status.galileo_has), ...status.outputs.map(outputRow), ...files]);
  part("placement").hidden = !status.markers.length;
  fill("markers", status.markers.map(markerRow));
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
    status = await ask("status.json");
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
