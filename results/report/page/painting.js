"use strict";

// Everything that is drawn on a map but its names.

const COLOURS = {
  ground: "#12161b",
  road: "#3b444f",
  path: "#252c34",
  marking: "#66717e",
  open: "#2f7d55",
  protected: "#2b2861",
  locked: "#ff4fd8",
  gate: "#66717ed0",
  closing: "#ff2e43",
};
// Each class has its upper limit, its name and its colour.
const SPEEDS = [
  [0.3, "standing", "#ff9440"],
  [15 / 3.6, "below 15 km/h", "#f7ecc3"],
  [Infinity, "faster", "#5cc3ff"],
];
const OCCUPANCIES = [
  [20, "to 0.2", "#3f5f8a"],
  [40, "to 0.4", "#2a9d9a"],
  [60, "to 0.6", "#7ad151"],
  [80, "to 0.8", "#fde725"],
  [Infinity, "above 0.8", "#ffffff"],
];
// SUMO's letters for a light. Any other is off.
const LIGHTS = [
  ["G", "green", "#2ee67a"],
  ["g", "green, give way", "#149650"],
  ["yYu", "yellow", "#ffd91a"],
  ["rs", "red", "#ff2e43"],
];
const DETAIL = 1.2; // pixels per metre from which lanes and the ways through a junction show
const LARGEST_GATE = 18; // pixels

// A canvas as large as a panel, drawn on in metres. With `alpha` it is clear where it is empty.
class Sheet {
  constructor(view, alpha, canvas = document.createElement("canvas")) {
    Object.assign(this, { view, canvas, context: canvas.getContext("2d", { alpha }) });
  }

  // Empties it, unless it already shows what `key` stands for. Returns whether it did.
  begin(key) {
    if (key !== undefined && key === this.key) return false;
    this.key = key;
    const { canvas, context, view } = this;
    const [width, height] = [view.width, view.height].map((n) => Math.round(n * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    else if (key !== undefined) context.clearRect(0, 0, view.width, view.height);
    context.setTransform(width / view.width, 0, 0, height / view.height, 0, 0);
    return true;
  }

  lay(sheet) {
    this.context.drawImage(sheet.canvas, 0, 0, this.view.width, this.view.height);
  }

  // `aside` is in pixels to the right of each line's direction.
  stroke(lines, strokeStyle, lineWidth, { aside = 0, lineCap = "butt", dashes = [] } = {}) {
    const { context, view } = this;
    Object.assign(context, { strokeStyle, lineWidth, lineCap, lineJoin: "round" });
    context.setLineDash(dashes);
    for (const { points, box } of lines) {
      if (box && !view.sees(box)) continue;
      context.beginPath();
      points.forEach(([x, y], i) => {
        const [a, b] = [points[i - 1] ?? points[i], points[i + 1] ?? points[i]];
        const step = aside && aside / (Math.hypot(b[0] - a[0], b[1] - a[1]) || 1);
        context.lineTo(view.x(x) + step * (b[1] - a[1]), view.y(y) + step * (b[0] - a[0]));
      });
      context.stroke();
    }
    context.setLineDash([]);
  }

  disc([x, y], radius, fill, rim) {
    const { context, view } = this;
    context.beginPath();
    context.arc(view.x(x), view.y(y), radius, 0, 2 * Math.PI);
    Object.assign(context, { fillStyle: fill, strokeStyle: rim ?? fill, lineWidth: 2 });
    context.fill();
    if (rim) context.stroke();
  }

  // In pixels.
  write(text, x, y, fillStyle, font, halo = 3) {
    const { context } = this;
    Object.assign(context, { font, fillStyle, textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { strokeStyle: COLOURS.ground, lineWidth: halo, lineJoin: "round" });
    if (halo) context.strokeText(text, x, y);
    context.fillText(text, x, y);
  }
}

function paintRoads(sheet, { streets, roads, side }) {
  const { scale } = sheet.view;
  if (!streets) return sheet.stroke(roads, COLOURS.road, Math.max(1.5, 3.2 * scale));
  const seen = streets.lanes.filter((lane) => sheet.view.sees(lane.box));
  for (const use of scale < DETAIL / 2 ? ["path", "road"] : ["path", "road", "crossing"]) {
    for (const lane of seen.filter((each) => each.use === use)) {
      const width = lane.width * scale;
      const dashes = [0.5 * scale, 0.7 * scale];
      if (use === "crossing") sheet.stroke([lane], COLOURS.marking, width, { dashes });
      else sheet.stroke([lane], COLOURS[use], Math.max(width + 0.6, 1.4), { lineCap: "round" });
    }
  }
  if (scale < DETAIL) return;
  for (const lane of seen.filter(({ use, edge }) => use === "road" && !edge.inside)) {
    const dashes = lane === lane.edge.lanes.at(-1) ? [] : [3 * scale, 4.5 * scale];
    const aside = (-side * lane.width * scale) / 2;
    sheet.stroke([lane], COLOURS.marking, Math.max(0.6, 0.12 * scale), { aside, dashes });
  }
}

// The fullest links go last, so that they show where lane groups share a road.
function paintOccupancy(sheet, { links, side }, percent) {
  OCCUPANCIES.forEach(([limit, , colour], i) => {
    const floor = i ? OCCUPANCIES[i - 1][0] : -1;
    const lines = links.filter((_, k) => percent[k] > floor && percent[k] <= limit);
    sheet.stroke(lines, colour, 2 + 0.6 * i, { aside: 2.4 * side });
  });
}

// The lights in view, each with its bars in pixels. From afar a stop line is drawn larger than it is.
function lightsIn(view, streets) {
  const close = view.scale >= DETAIL;
  const bar = ([x, y, east, north], part, width, ahead) =>
    part.flatMap((left) => [
      view.x(x + ahead * east - left * width * north),
      view.y(y + ahead * north + left * width * east),
    ]);
  return [...streets.signals.values()].flat().flatMap((light) => {
    const { lane, after, part } = light;
    if (!view.sees(after.box) || !(close || lane.use === "road")) return [];
    if (after.use === "crossing") {
      const bars = [0, after.length].map((end) => bar(after.at(end), [-0.3, 0.3], after.width, 0));
      return [{ ...light, bars, way: [] }];
    }
    if (lane.use !== "road" && lane.use !== "path") return [];
    const width = lane.width * Math.max(1, 0.9 / view.scale);
    const way =
      close && after.edge.inside ? [after, ...after.next.filter((x) => x.edge.inside)] : [];
    return [{ ...light, bars: [bar(lane.at(lane.length), part, width, 0.4)], way }];
  });
}

// `states` has each signal's letters.
function paintLights(sheet, lights, states) {
  const { context, view } = sheet;
  const shown = LIGHTS.map(() => []);
  for (const light of lights) {
    const letter = states.get(light.signal)?.[light.index] ?? "O";
    shown[LIGHTS.findIndex((kind) => kind[0].includes(letter))]?.push(light);
  }
  const open = [...shown[0], ...shown[1]].flatMap((light) => light.way);
  sheet.stroke(open, COLOURS.open, Math.max(1, 0.25 * view.scale));
  context.lineWidth = Math.max(2.5, 0.8 * view.scale);
  shown.forEach((own, i) => {
    context.beginPath();
    for (const bar of own.flatMap((light) => light.bars)) {
      context.moveTo(bar[0], bar[1]);
      context.lineTo(bar[2], bar[3]);
    }
    context.strokeStyle = LIGHTS[i][2];
    context.stroke();
  });
}

// From afar each is a dot.
function paintVehicles({ context, view }, moves) {
  const { scale } = view;
  const classes = SPEEDS.map(() => []);
  for (const move of moves) {
    if (!move.legs.some((leg) => view.sees(leg.enter.box))) continue;
    classes[SPEEDS.findIndex((speeds) => move.speed < speeds[0])].push(move);
  }
  context.lineCap = "butt";
  for (let i = classes.length - 1; i >= 0; i--) {
    context.fillStyle = context.strokeStyle = SPEEDS[i][2];
    for (const move of classes[i]) {
      const { length, width } = move.kind;
      const front = move.point(0);
      const x = view.x(front[0]);
      const y = view.y(front[1]);
      if (length * scale < 3) {
        context.fillRect(Math.round(x) - 1, Math.round(y) - 1, 2, 2);
        continue;
      }
      context.lineWidth = Math.max(1.6, width * scale);
      context.beginPath();
      context.moveTo(x, y);
      const parts = Math.ceil(length / 13); // A tram bends.
      for (let part = 1; part <= parts; part++) {
        const point = move.point((length * part) / parts);
        context.lineTo(view.x(point[0]), view.y(point[1]));
      }
      context.stroke();
    }
  }
}

// A disc's area goes with the vehicles behind the gate, of which `most` fill the largest.
function paintGates(sheet, gates, vehicles, closing, most) {
  const { view } = sheet;
  gates.forEach((gate, i) => {
    const radius = vehicles[i] ? Math.max(8, LARGEST_GATE * Math.sqrt(vehicles[i] / most)) : 3;
    const place = [gate.x, gate.y];
    const away = (pixels) =>
      place.map((m, axis) => m + (pixels * gate.outwards[axis]) / view.scale);
    const [closes, stalk] = [closing.includes(i), 8 + radius / 2];
    gate.disc = away(stalk + radius);
    sheet.stroke([{ points: [place, away(stalk)] }], closes ? COLOURS.closing : COLOURS.gate, 1);
    sheet.disc(gate.disc, radius, COLOURS.gate, closes ? COLOURS.closing : undefined);
    const [x, y] = gate.disc;
    if (vehicles[i])
      sheet.write(vehicles[i], view.x(x), view.y(y), "#fff", "600 10px system-ui", 0);
  });
}

function paintLock(sheet, ring) {
  const around = ring.length > 1 ? [{ points: [...ring, ring[0]] }] : [];
  sheet.stroke(around, COLOURS.locked, 2, { dashes: [7, 5] });
  const radius = Math.max(ring.length > 1 ? 6 : 13, 14 * sheet.view.scale);
  for (const point of ring) sheet.disc(point, radius, "#0000", COLOURS.locked);
}
