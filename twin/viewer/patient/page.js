// Draws what the server sends. It listens to no key or pointer, and sends nothing.
"use strict";

const SILENCE = 1500; // ms without a message after which the connection counts as lost
const LOST = {
  status: "lost",
  instruction: "No connection",
  hint: "Relax, and call your therapist",
  views: [],
  left: null,
};
const TAGS = { line: "polyline", outline: "polygon", circle: "circle" };
const byId = (id) => document.getElementById(id);

let source = null;
let heard = performance.now();
let newest = null;

function svg(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

function shape({ kind, role, points, size }) {
  const geometry =
    kind === "circle"
      ? { cx: points[0][0], cy: points[0][1], r: size }
      : { points: points.join(" "), "stroke-width": size };
  return svg(TAGS[kind], { class: role, ...geometry });
}

function figure({ caption, box, shapes }) {
  const node = document.createElement("figure");
  const picture = svg("svg", { viewBox: box.join(" ") });
  const words = document.createElement("figcaption");
  picture.append(...shapes.map(shape));
  words.textContent = caption;
  node.append(picture, words);
  return node;
}

// Shrinks a line that is wider than the screen.
function fit(node) {
  node.style.setProperty("--fit", 1);
  if (node.scrollWidth > node.clientWidth) {
    node.style.setProperty("--fit", (0.98 * node.clientWidth) / node.scrollWidth);
  }
}

function write(id, text) {
  const changed = byId(id).textContent !== text;
  if (changed) byId(id).textContent = text;
  return changed;
}

function fitWords() {
  fit(byId("instruction"));
  fit(byId("hint"));
}

function draw() {
  const content = newest;
  document.body.dataset.status = content.status;
  const changes = [write("instruction", content.instruction), write("hint", content.hint)];
  write("limb", content.limb ?? "");
  write("left", String(content.left ?? ""));
  write("unit", content.left === null ? "" : `${content.unit} left`);
  byId("count").hidden = content.left === null;
  byId("elapsed").style.width = `${100 * (content.progress ?? 0)}%`;
  byId("views").replaceChildren(...content.views.map(figure));
  if (changes.includes(true)) fitWords();
}

// A slow screen draws the newest content only.
let drawing = false;
function show(content) {
  newest = content;
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    draw();
  });
}

// The last words of a run stay when its server goes, until another run takes the address.
function lose() {
  if (!["stopped", "finished"].includes(newest?.status)) show(LOST);
}

function connect() {
  source?.close();
  source = new EventSource("events");
  source.onerror = lose;
  source.onmessage = (message) => {
    heard = performance.now();
    show(JSON.parse(message.data));
  };
}

setInterval(() => {
  if (performance.now() - heard < SILENCE) return;
  heard = performance.now();
  lose();
  connect();
}, 250);

const keepAwake = () => navigator.wakeLock?.request("screen").catch(() => {});
document.addEventListener("visibilitychange", keepAwake);
window.addEventListener("resize", fitWords);
keepAwake();
connect();
