"use strict";

// The names of junctions and streets, as many as find room, and the scale.

const CELL = 10; // pixels; two names never share a cell
const REPEAT = 420; // pixels between two of a street's names
const LONGEST_NAME = 64;
const WITH_IDS = 5; // pixels per metre from which edges show their ids, if none has a name
const CORNERS = [
  [1, -1],
  [-1, -1],
  [1, 1],
  [-1, 1],
];

function shortened(text, limit) {
  return text.length <= limit ? text : `${text.slice(0, limit / 2 - 1)}…${text.slice(-limit / 2)}`;
}

// The streets that meet there, if the network names any. Otherwise the signal's id.
function junctionName({ id, streets }) {
  return streets.length === 1 ? `Signal on ${streets[0]}` : streets.join(" / ") || id;
}

class Lettering {
  constructor(sheet) {
    Object.assign(this, { sheet, taken: new Set() });
  }

  cells(x, y, width, angle) {
    const cells = [];
    for (let along = -width / 2 - 4; along <= width / 2 + 4; along += CELL / 2) {
      const [px, py] = [x + along * Math.cos(angle), y + along * Math.sin(angle)];
      if (px < 0 || py < 8 || px > this.sheet.view.width || py > this.sheet.view.height - 8)
        return null;
      for (const [dx, dy] of [
        [-5, 0],
        [5, 0],
        [0, -5],
        [0, 5],
      ]) {
        cells.push(Math.floor((px + dx) / CELL) + 4096 * Math.floor((py + dy) / CELL));
      }
    }
    return cells;
  }

  reserve(x, y, width) {
    for (const cell of this.cells(x, y, width, 0) ?? []) this.taken.add(cell);
  }

  width(text, font) {
    this.sheet.context.font = font;
    return this.sheet.context.measureText(text).width;
  }

  // Returns whether there was room.
  put(text, x, y, angle, colour, font) {
    const cells = this.cells(x, y, this.width(text, font), angle);
    if (!cells || cells.some((cell) => this.taken.has(cell))) return false;
    for (const cell of cells) this.taken.add(cell);
    const { context } = this.sheet;
    context.save();
    context.translate(x, y);
    context.rotate(angle);
    this.sheet.write(text, 0, 0, colour, font);
    context.restore();
    return true;
  }
}

function paintNames(sheet, { junctions, streets, side }, gates) {
  const { view } = sheet;
  const lettering = new Lettering(sheet);
  const seen = junctions.filter(({ x, y }) => view.sees([x, y, x, y]));
  for (const { x, y } of seen) lettering.reserve(view.x(x), view.y(y), 8);
  for (const { x, y, outwards } of gates) {
    lettering.reserve(view.x(x) + 22 * outwards[0], view.y(y) - 22 * outwards[1], 10);
  }
  const named = streets?.edges.some((edge) => edge.name);
  // From afar the streets' names say more than those of their junctions, which repeat them.
  for (const junction of seen) {
    if (named && view.scale < (junction.streets.length ? DETAIL / 2 : 2 * DETAIL)) continue;
    const font = "600 12px system-ui";
    const text = shortened(junctionName(junction), junction.streets.length ? LONGEST_NAME : 18);
    const gap = 9 + 11 * view.scale;
    const across = gap + lettering.width(text, font) / 2;
    const [x, y] = [view.x(junction.x), view.y(junction.y)];
    const corner = CORNERS.find(([right, down]) =>
      lettering.put(text, x + right * across, y + down * (gap + 5), 0, "#e8edf2", font),
    );
    // In a dense town the name is as near to the next junction, so a line leads to its own.
    const leader = (share) =>
      view.metresAt(x + share * gap * corner[0], y + share * gap * corner[1]);
    if (corner) sheet.stroke([{ points: [leader(0.45), leader(1)] }], "#e8edf2", 1);
  }
  if (named) paintStreetNames(lettering, streets.edges, (edge) => edge.name, side);
  else if (streets && view.scale >= WITH_IDS)
    paintStreetNames(lettering, streets.edges, (edge) => edge.id, side);
}

// Beside the outer lane. Streets with the most road in view choose first.
function paintStreetNames(lettering, edges, nameOf, side) {
  const { view } = lettering.sheet;
  const font = "12px system-ui";
  const found = new Map();
  for (const edge of edges) {
    const [name, lane] = [nameOf(edge), edge.lanes[0]];
    if (!name || edge.inside || !view.sees(lane.box)) continue;
    if (!found.has(name)) found.set(name, { name, metres: 0, lanes: [] });
    found.get(name).lanes.push(lane);
    found.get(name).metres += lane.length * edge.lanes.filter(({ use }) => use === "road").length;
  }
  for (const { name, metres, lanes } of [...found.values()].sort((a, b) => b.metres - a.metres)) {
    const text = shortened(name, LONGEST_NAME);
    const width = lettering.width(text, font);
    if (metres * view.scale < width) continue;
    const written = [];
    for (const lane of lanes.sort((a, b) => b.length - a.length)) {
      const tries = Math.ceil((lane.length * view.scale) / 200);
      for (let i = 0.5; i < tries; i++) {
        const middle = lane.at((lane.length * i) / tries);
        if (!view.sees([middle[0], middle[1], middle[0], middle[1]])) continue;
        const angle = trend(lanes, middle, width / view.scale / 2);
        const aside = side * (9 + (lane.width * view.scale) / 2);
        const x = view.x(middle[0]) - aside * Math.sin(angle);
        const y = view.y(middle[1]) + aside * Math.cos(angle);
        if (written.some((other) => Math.hypot(other[0] - x, other[1] - y) < REPEAT)) continue;
        const upright = Math.cos(angle) < 0 ? angle + Math.PI : angle;
        if (lettering.put(text, x, y, upright, "#aab4bf", font)) written.push([x, y]);
      }
    }
  }
}

// The angle on the screen in which a street runs within `reach` metres of a point on it.
function trend(lanes, [x, y, east, north], reach) {
  const sum = [east * reach * 0.1, north * reach * 0.1];
  for (const { points } of lanes) {
    points.slice(1).forEach(([bx, by], i) => {
      const [dx, dy] = [bx - points[i][0], by - points[i][1]];
      if (Math.hypot(bx - dx / 2 - x, by - dy / 2 - y) > reach) return;
      const sign = Math.sign(dx * east + dy * north);
      sum[0] += sign * dx;
      sum[1] += sign * dy;
    });
  }
  return Math.atan2(-sum[1], sum[0]);
}

function paintScale(sheet) {
  const { context, view } = sheet;
  const most = 110 / view.scale;
  const power = 10 ** Math.floor(Math.log10(most));
  const metres = power * [5, 2, 1].find((digit) => digit * power <= most);
  context.fillStyle = "#aab4bf";
  context.fillRect(12, view.height - 12, metres * view.scale, 2);
  const text = metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
  sheet.write(text, 12 + (metres * view.scale) / 2, view.height - 22, "#aab4bf", "11px system-ui");
}
