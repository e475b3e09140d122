"use strict";

// Occupancy classes: upper limit in percent, name, colour (viridis, reversed) and line width.
const CLASSES = [
  [20, "to 0.2", "#e3dc8c", 1.5],
  [40, "to 0.4", "#7ad151", 2.2],
  [60, "to 0.6", "#22a884", 2.8],
  [80, "to 0.8", "#31688e", 3.4],
  [Infinity, "above 0.8", "#440154", 4],
];
const LOCKED = "#e6002e";
const PROTECTED = "#b9dcf7";
const MARGIN = 26; // pixels round the network, where the gates' circles go
const SIDE_STEP = 2.2; // pixels between a road's middle and each of its directions

function element(parent, tag, className = "", text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.className = className;
  child.textContent = text;
  return child;
}

function swatch(parent, colour, text) {
  element(parent, "i").style.background = colour;
  parent.append(text);
}

// A line moved sideways, so that the two directions of a road stay apart at any zoom.
function beside(points, step) {
  return points.map(([x, y], i) => {
    const [ax, ay] = points[Math.max(i - 1, 0)];
    const [bx, by] = points[Math.min(i + 1, points.length - 1)];
    const length = Math.hypot(bx - ax, by - ay) || 1;
    return [x - (step * (by - ay)) / length, y + (step * (bx - ax)) / length];
  });
}

function distanceToLine(points, x, y) {
  let nearest = Infinity;
  for (let i = 1; i < points.length; i++) {
    const [ax, ay] = points[i - 1];
    const [dx, dy] = [points[i][0] - ax, points[i][1] - ay];
    const along = ((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1);
    const share = Math.min(1, Math.max(0, along));
    nearest = Math.min(nearest, Math.hypot(x - ax - share * dx, y - ay - share * dy));
  }
  return nearest;
}

function stroke(context, lines, colour, width) {
  context.beginPath();
  for (const points of lines) {
    points.forEach(([x, y], i) => (i ? context.lineTo(x, y) : context.moveTo(x, y)));
  }
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.stroke();
}

function disc(context, [x, y], radius, colour) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  context.fillStyle = colour;
  context.fill();
}

class NetworkMap {
  constructor(root) {
    this.root = root;
    this.data = JSON.parse(root.querySelector("script").textContent);
    this.time = root.querySelector(".time");
    this.zoom = root.querySelector(".zoom");
    this.time.max = this.data.times.length - 1;
    this.time.value = Math.floor(this.time.max / 2);
    this.measure();
    this.addKey();
    const count = this.data.panels.length;
    const most = this.span[1] > this.span[0] ? 4 : 3;
    const across = Math.ceil(count / Math.ceil(count / most));
    root.querySelector(".panels").style.setProperty("--across", across);
    this.panels = this.data.panels.map((panel) => this.addPanel(panel));
    this.time.oninput = () => this.draw();
    this.zoom.oninput = () => this.project();
    root.querySelector("button").onclick = () => this.togglePlay();
    addEventListener("resize", () => this.project());
    this.project();
  }

  measure() {
    const { links, junctions, panels } = this.data;
    const gates = panels.flatMap((panel) => panel.gates);
    const bounds = (points, axis) =>
      [Math.min, Math.max].map((pick) => points.reduce((b, p) => pick(b, p[axis]), points[0][axis]));
    const core = gates.map((gate) => [gate.x, gate.y]).concat(junctions);
    const all = links.flatMap((link) => link.shape).concat(core);
    // Long roads up to the gates would leave the town itself small.
    const sizes = panels.some((p) => p.gates.length > 1) ? [0, 1].map((axis) => bounds(core, axis)) : null;
    const reach = sizes && Math.max(100, ...sizes.map(([low, high]) => (high - low) / 5));
    const box = [0, 1].map((axis) => {
      const [low, high] = bounds(all, axis);
      if (!sizes) return [low, high];
      return [Math.max(low, sizes[axis][0] - reach), Math.min(high, sizes[axis][1] + reach)];
    });
    this.span = box.map(([low, high]) => Math.max(high - low, 1));
    this.middle = box.map(([low, high]) => (low + high) / 2);
    this.centre = [...this.middle];
    this.longestQueue = panels.flatMap((p) => p.queues.flat()).reduce((a, b) => Math.max(a, b), 50);
  }

  addKey() {
    const key = this.root.querySelector(".key");
    for (const [, name, colour] of CLASSES) swatch(element(key, "span"), colour, name);
    const some = (test) => this.data.panels.some(test);
    const marks = [
      ["gate", "gate queue (veh)", some((panel) => panel.gates.length)],
      ["gate holding", "gate that closes", some((panel) => panel.holding.flat().length)],
    ];
    for (const [kind, text] of marks.filter((mark) => mark[2])) {
      const entry = element(key, "span");
      element(entry, "i", kind);
      entry.append(text);
    }
    if (some((panel) => panel.places.length)) {
      swatch(element(key, "span"), PROTECTED, "place with a limit");
    }
    if (some((panel) => panel.lock)) {
      swatch(element(key, "span"), LOCKED, "where it locked");
    }
  }

  addPanel(data) {
    const box = element(this.root.querySelector(".panels"), "div", "panel");
    swatch(element(box, "h4"), data.colour, data.label);
    const panel = {
      data,
      occupancy: Uint8Array.from(atob(data.occupancy), (c) => c.charCodeAt(0)),
      totals: element(box, "p", "note"),
      canvas: element(box, "canvas"),
    };
    panel.canvas.setAttribute("role", "img");
    panel.canvas.setAttribute("aria-label", `Link occupancy under ${data.label}`);
    panel.canvas.onpointerdown = (event) => this.describe(panel, event.offsetX, event.offsetY);
    panel.canvas.onpointermove = (event) => {
      if (!event.buttons) return this.describe(panel, event.offsetX, event.offsetY);
      this.centre[0] -= event.movementX / this.scale;
      this.centre[1] += event.movementY / this.scale;
      this.project();
    };
    return panel;
  }

  // Metres to pixels, once for all panels and frames.
  project() {
    const [wide, high] = this.span;
    const width = this.panels[0].canvas.clientWidth;
    const fitting = ((width - 2 * MARGIN) * high) / wide + 2 * MARGIN;
    const height = Math.round(Math.min(Math.max(fitting, 0.4 * width), 1.2 * width, 620));
    if (Number(this.zoom.value) === 0) this.centre = [...this.middle];
    const whole = Math.min((width - 2 * MARGIN) / wide, (height - 2 * MARGIN) / high);
    this.scale = whole * 2 ** this.zoom.value;
    const place = ([x, y]) => [
      width / 2 + (x - this.centre[0]) * this.scale,
      height / 2 - (y - this.centre[1]) * this.scale,
    ];
    this.roads = this.data.roads.map((shape) => shape.map(place));
    const step = this.data.side * SIDE_STEP;
    this.links = this.data.links.map((link) => beside(link.shape.map(place), step));
    this.junctions = this.data.junctions.map(place);
    for (const panel of this.panels) {
      const { canvas } = panel;
      panel.gates = panel.data.gates.map((gate) => place([gate.x, gate.y]));
      panel.ring = panel.data.lock?.ring.map(place);
      canvas.style.height = `${height}px`;
      canvas.width = width * devicePixelRatio;
      canvas.height = height * devicePixelRatio;
      canvas.getContext("2d").scale(devicePixelRatio, devicePixelRatio);
    }
    this.draw();
  }

  occupancyNow(panel) {
    const start = this.time.value * this.links.length;
    return panel.occupancy.subarray(start, start + this.links.length);
  }

  draw() {
    const frame = Number(this.time.value);
    const seconds = Math.round(this.data.times[frame]);
    const clock = `${Math.floor(seconds / 60)} min ${String(seconds % 60).padStart(2, "0")} s`;
    this.root.querySelector("output").value = clock;
    for (const panel of this.panels) {
      const count = (name) => `${panel.data[name][frame].toLocaleString("en")} ${name}`;
      panel.totals.textContent = ["served", "inside", "waiting"].map(count).join(", ");
      const context = panel.canvas.getContext("2d");
      context.clearRect(0, 0, panel.canvas.clientWidth, panel.canvas.clientHeight);
      const limited = (panel.data.limited[frame] ?? []).map(([place]) => panel.data.places[place]);
      context.lineCap = "round";
      stroke(context, limited.flatMap((p) => p.links.map((k) => this.links[k])), PROTECTED, 14);
      context.lineCap = "butt";
      stroke(context, this.roads, "#e4e7ea", 1);
      // The fullest links go last, so that they show where lane groups share a road.
      const occupancy = this.occupancyNow(panel);
      CLASSES.forEach(([limit, , colour, width], i) => {
        const floor = i ? CLASSES[i - 1][0] : -1;
        const lines = this.links.filter((_, k) => occupancy[k] > floor && occupancy[k] <= limit);
        stroke(context, lines, colour, width);
      });
      for (const point of this.junctions) disc(context, point, 2, "#59626b");
      this.drawGates(context, panel, frame);
      if (panel.ring && seconds >= panel.data.lock.time) {
        stroke(context, [[...panel.ring, panel.ring[0]]], LOCKED, 2);
        for (const point of panel.ring) disc(context, point, panel.ring.length > 1 ? 4 : 7, LOCKED);
        panel.totals.append(", locked");
      }
    }
  }

  drawGates(context, { gates, data }, frame) {
    const queues = data.queues[frame];
    Object.assign(context, { font: "11px system-ui", textAlign: "center", textBaseline: "middle" });
    gates.forEach((point, i) => {
      const radius = Math.max(3, (MARGIN - 4) * Math.sqrt(queues[i] / this.longestQueue));
      disc(context, point, radius, "#d55e0099");
      if (data.holding[frame]?.includes(i)) {
        Object.assign(context, { strokeStyle: "#000", lineWidth: 1.5 });
        context.stroke();
      }
      if (!queues[i]) return;
      const label = [queues[i], point[0], point[1] - (radius < 10 ? radius + 6 : 0)];
      Object.assign(context, { fillStyle: "#000", strokeStyle: "#fff", lineWidth: 2.5 });
      context.strokeText(...label);
      context.fillText(...label);
    });
  }

  describe(panel, x, y) {
    const frame = this.time.value;
    const gate = panel.gates.findIndex((point) => Math.hypot(point[0] - x, point[1] - y) < 10);
    const distances = this.links.map((points) => distanceToLine(points, x, y));
    const link = distances.reduce((best, d, i) => (d < distances[best] ? i : best), 0);
    const each = (value) => this.panels.map((p) => `${p.data.label} ${value(p)}`).join("; ");
    const line = this.root.querySelector(".pointed");
    if (gate >= 0) {
      const { id } = panel.data.gates[gate];
      const queue = ({ data }) => data.queues[frame][data.gates.findIndex((g) => g.id === id)];
      line.textContent = `Gate ${id}, queue (veh): ${each((p) => queue(p) ?? "-")}`;
    } else if (distances[link] < 8) {
      const shares = each((p) => (this.occupancyNow(p)[link] / 100).toFixed(2));
      line.textContent = `Link ${this.data.links[link].id}, occupancy: ${shares}`;
      for (const [place, vehicles, limit] of panel.data.limited[frame] ?? []) {
        const { name, links } = panel.data.places[place];
        if (links.includes(link)) line.append(`. In ${name}: ${vehicles} veh, limit ${limit}`);
      }
    }
  }

  togglePlay() {
    const advance = () => {
      this.time.value = (Number(this.time.value) + 1) % this.data.times.length;
      this.draw();
    };
    this.timer = this.timer ? clearInterval(this.timer) : setInterval(advance, 120);
    this.root.querySelector("button").textContent = this.timer ? "Pause" : "Play";
  }
}

for (const root of document.querySelectorAll(".map")) new NetworkMap(root);
