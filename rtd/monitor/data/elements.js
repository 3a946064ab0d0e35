// Building the page. Nothing in its scripts parses markup, so text from outside stays text.

export const part = (id) => document.getElementById(id);
export const fill = (id, children) => part(id).replaceChildren(...children);

export function element(name, className, ...children) {
  const node = Object.assign(document.createElement(name), { className });
  node.append(...children.filter(Boolean));
  return node;
}

// Only a change is written, or screen readers would repeat the text.
export function say(id, text) {
  if (part(id).textContent !== text) part(id).textContent = text;
}

export function row(name, state, text, detail, problem) {
  return element("li", "", element("b", "", name), state && element("span", `badge ${state}`, state),
    element("span", "", text), element("span", "detail", detail), problem && element("span", "problem", problem));
}

export const signed = (metres) => `${metres <= -0.0005 ? "−" : "+"}${Math.abs(1000 * metres).toFixed(0)}`;

export async function ask(path, options = {}) {
  const reply = await fetch(path, { ...options, signal: AbortSignal.timeout(5000) });
  return { status: reply.status, ...await reply.json() };
}
