// The page's plots.

const MIDDLE = 150, RADIUS = 132;

function shape(name, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}

const label = (x, y, text, kind = "") => shape("text", { x, y, class: kind }, text);

function target(rings) {
  const near = MIDDLE - RADIUS, far = MIDDLE + RADIUS;
  return [
    ...rings.map((share) => shape("circle", { cx: MIDDLE, cy: MIDDLE, r: share * RADIUS, class: "grid" })),
    shape("path", { d: `M${near} ${MIDDLE}H${far}M${MIDDLE} ${near}V${far}`, class: "grid" }),
    label(MIDDLE, 11, "N"), label(293, 154, "E"), label(MIDDLE, 297, "S"), label(7, 154, "W"),
  ];
}

export function length(metres, digits = 3) {
  const [scale, unit] = metres >= 1000 ? [1e-3, "km"] : metres >= 1 ? [1, "m"] : [1e3, "mm"];
  return `${Number((metres * scale).toPrecision(digits))} ${unit}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${(seconds / 3600).toFixed(1)} h` : `${(seconds / 86400).toFixed(1)} days`;
}

// The scale fits the positions of the present quality, so that a poor start does not hide a fix.
export function scatter(track) {
  if (!track.length) return target([0.5, 1]);
  const alike = track.filter((point) => point[2] === track.at(-1)[2]);
  const middle = (axis) => {
    const values = alike.map((point) => point[axis]);
    return (Math.min(...values) + Math.max(...values)) / 2;
  };
  const east = middle(0), north = middle(1);
  const distance = (point) => Math.hypot(point[0] - east, point[1] - north);
  const reach = Math.max(0.01, ...alike.map(distance)), decade = 10 ** Math.floor(Math.log10(reach));
  const edge = [1, 2, 5, 10].map((step) => step * decade).find((value) => value >= reach);
  const dots = track.filter((point) => distance(point) <= edge).map((point) => {
    const newest = point === track.at(-1);
    return shape("circle", {
      cx: MIDDLE + (point[0] - east) / edge * RADIUS, cy: MIDDLE - (point[1] - north) / edge * RADIUS,
      r: newest ? 5 : 2.5, class: `${newest ? "newest" : "dot"} ${point[2]}`,
    });
  });
  return [...target([0.5, 1]), ...dots, label(298, 296, `rings ${length(edge / 2)} apart`, "end")];
}

export function sky(satellites) {
  const marks = satellites.filter((each) => each.elevation !== null && each.elevation >= 0).map((each) => {
    const reach = RADIUS * (1 - each.elevation / 90), angle = each.azimuth * Math.PI / 180;
    const place = `translate(${MIDDLE + reach * Math.sin(angle)} ${MIDDLE - reach * Math.cos(angle)})`;
    return shape("g", { transform: place, class: `satellite ${each.system} ${each.used ? "used" : ""}` },
      shape("circle", { r: 10 }), label(0, 3, each.name));
  });
  return [...target([1 / 3, 2 / 3, 1]), ...marks];
}

// Rows are seconds, then the standard deviations east, north and up, drawn on a logarithmic scale.
export function convergence(rows, width, height) {
  rows = rows.filter((row) => row.slice(1).every((sigma) => sigma > 0));
  if (!rows.length) return [];
  const left = 56, right = width - 4, top = 24, bottom = height - 22;
  const logs = rows.flatMap((row) => row.slice(1).map(Math.log10));
  const low = Math.floor(Math.min(...logs)), high = Math.max(Math.ceil(Math.max(...logs)), low + 1);
  const first = rows[0][0], last = Math.max(rows.at(-1)[0], first + 1);
  const x = (seconds) => left + (seconds - first) / (last - first) * (right - left);
  const y = (log) => bottom - (log - low) / (high - low) * (bottom - top);
  const parts = [label(left, height - 4, duration(first), "start"), label(right, height - 4, duration(last), "end")];
  for (let log = low; log <= high; log++) {
    parts.push(shape("path", { d: `M${left} ${y(log)}H${right}`, class: "grid" }),
      label(left - 6, y(log) + 4, length(10 ** log), "end"));
  }
  ["east", "north", "up"].forEach((axis, index) => {
    const points = rows.map((row) => `${x(row[0])},${y(Math.log10(row[index + 1]))}`).join(" ");
    parts.push(shape("polyline", { points, class: `curve ${axis}` }),
      label(right - 130 + 55 * index, 12, `σ ${axis}`, `key ${axis}`));
  });
  return parts;
}
