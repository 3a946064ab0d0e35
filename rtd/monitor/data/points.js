// The form that measures a point, its progress, and the list of points.

import { ask, element, fill, part, row, say, signed } from "./elements.js";

const SHOWN = 50; // the newest points; the downloads have all
const TONES = { measuring: "waiting", saving: "waiting", kept: "fixed", unsaved: "failing", failed: "failing" };

let current = null; // the daemon's latest measurement
let ours = null; // the id of the one that this page began, until it has ended
let listed = null; // how many points there were when the list was fetched
let refusal = "";

// A browser may refuse storage; the form then only forgets.
function remembered(key, value) {
  try {
    return value === undefined ? localStorage.getItem(key) ?? "" : localStorage.setItem(key, value);
  } catch {
    return "";
  }
}

async function send(path, order) {
  const headers = { "Content-Type": "application/json" }, token = part("token").value.trim();
  if (!/^[ -~]*$/.test(token)) return { status: 401, error: "The token has only ASCII letters, digits and signs." };
  if (token) headers.Authorization = `Bearer ${token}`;
  try {
    return await ask(path, { method: "POST", headers, body: JSON.stringify(order) });
  } catch {
    return { error: "The daemon did not answer. Look at the list before you measure again." };
  }
}

function take(reply) {
  refusal = reply.error ?? "";
  part("again").hidden = !reply.name_taken;
  if (reply.status === 401) part("token-field").hidden = false;
  if (!reply.error) {
    current = reply;
    remembered("token", part("token").value.trim());
    part("token-field").hidden = true;
  }
  showMeasurement();
}

async function measure(again) {
  const height = part("pole").value.trim().replace(",", ".").replace(/^\./, "0.");
  if (!part("measure").reportValidity()) return;
  const reply = await send("measurements", {
    name: part("name").value, again, pole_height: height ? Number(height) : null,
    epochs: part("epochs").value ? Number(part("epochs").value) : null,
  });
  if (!reply.error) {
    ours = reply.id;
    remembered("pole", height);
  }
  take(reply);
}

// fence-09 is followed by fence-10. A name without a number has no successor.
function successor(name) {
  const [, stem, digits] = name.match(/^(.*?)(\d{1,9})$/) ?? [];
  return digits ? stem + `${Number(digits) + 1}`.padStart(digits.length, "0") : "";
}

const sigmas = (point) => `σ ${[point.sigma_east, point.sigma_north, point.sigma_up].map((s) => Math.round(1000 * s)).join(", ")} mm`;

function remarks(point) {
  const repeat = point.occupation > 1 && `From the first of that name: ${signed(point.difference_east)} mm east, `
    + `${signed(point.difference_north)} north, ${signed(point.difference_up)} up.`;
  return [repeat, point.notes].filter(Boolean).join(" ");
}

function describe({ name, state, epochs, wanted, message, point }) {
  if (state === "kept") return `${name} is kept, with ${sigmas(point)}. ${remarks(point)}`;
  return state === "measuring" || state === "saving" ? `${name}: ${epochs} of ${wanted} fixed epochs. ${message}` : message;
}

function showMeasurement() {
  const busy = current?.state === "measuring" || current?.state === "saving";
  part("start").hidden = busy;
  part("cancel").hidden = part("count").hidden = !busy;
  if (busy) Object.assign(part("count"), { max: current.wanted, value: current.epochs });
  part("outcome").className = refusal ? "failing" : TONES[current?.state] ?? "";
  say("outcome", refusal || (current ? describe(current) : ""));
  if (current && current.id === ours && !busy) {
    ours = null;
    navigator.vibrate?.(current.state === "kept" ? 200 : [100, 100, 100, 100, 100]);
    if (current.point && part("name").value.trim() === current.name) part("name").value = successor(current.name);
  }
}

function pointRow(point) {
  const place = point.easting === null
    ? `${point.latitude.toFixed(8)}°, ${point.longitude.toFixed(8)}°`
    : `E ${point.easting.toFixed(3)}, N ${point.northing.toFixed(3)}`;
  const level = point.altitude === null ? `${point.height.toFixed(3)}\u00a0m ellipsoidal` : `${point.altitude.toFixed(3)}\u00a0m (${point.geoid})`;
  const detail = [sigmas(point), `pole ${point.pole_height.toFixed(3)} m`, `${point.time.slice(5, 16).replace("T", " ")} UTC`];
  const item = row(point.name, "", `${place}, ${level}`, detail.join(" · "));
  if (remarks(point)) item.append(element("span", "remark", remarks(point)));
  return item;
}

async function list(count) {
  listed = count;
  try {
    fill("measured", (await ask("points.json")).points.slice(-SHOWN).reverse().map(pointRow));
  } catch {
    listed = null; // so that the next status tries again
  }
}

export function showPoints({ points, markers }) {
  part("points").hidden = !points;
  if (!points) return;
  if (!points.needs_token) part("token-field").hidden = true;
  else if (!remembered("token")) part("token-field").hidden = false;
  // A receiver that was never told its antenna's height states 0, or nearly.
  const rover = markers[0], stated = rover && (rover.antenna_height_source === "given" || Math.abs(rover.antenna_height) >= 0.01);
  Object.assign(part("pole"), { required: !stated, placeholder: stated ? rover.antenna_height.toFixed(3) : "" });
  part("epochs").placeholder = points.epochs;
  say("total", points.count > SHOWN ? `the last ${SHOWN} of ${points.count}` : `${points.count} measured`);
  say("points-problem", points.problem);
  if (points.measurement?.id !== current?.id || points.measurement?.state !== current?.state) refusal = "";
  current = points.measurement;
  showMeasurement();
  if (points.count !== listed) list(points.count);
}

part("pole").value = remembered("pole");
part("token").value = remembered("token");
part("measure").addEventListener("submit", (event) => {
  event.preventDefault();
  measure(false);
});
part("name").addEventListener("input", () => { part("again").hidden = true; });
part("again").addEventListener("click", () => measure(true));
part("cancel").addEventListener("click", async () => take(await send(`measurements/${current.id}/cancel`, {})));
