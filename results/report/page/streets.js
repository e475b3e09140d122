"use strict";

// The lanes of results/store/streets.py: where a point on one lies, and the way from one to another.

const LONGEST_WAY = 400; // metres that a vehicle can drive between two samples
const LANE_CHANGE = 5; // metres of detour that a way may take to save a change of lane
const RIGHT_TO_LEFT = "TrRsLlt"; // SUMO's letters for a turn's direction

// Points in metres. A lane's `length` is that which vehicles drive, and need not be its shape's.
class Line {
  constructor(points, length) {
    this.points = points.length === 1 ? [points[0], points[0]] : points;
    let sum = 0;
    this.sums = this.points.map(([x, y], i, all) =>
      i ? (sum += Math.hypot(x - all[i - 1][0], y - all[i - 1][1])) : 0,
    );
    this.length = length || sum;
    this.stretch = sum / this.length || 0;
    this.box = boxOf(points);
  }

  // [x, y, east, north]: the place and the direction. Past either end the line goes straight on.
  at(position) {
    const { points, sums } = this;
    const along = position * this.stretch;
    let i = 1;
    while (i < sums.length - 1 && sums[i] < along) i++;
    const from = points[i - 1];
    const span = sums[i] - sums[i - 1] || 1;
    const east = (points[i][0] - from[0]) / span;
    const north = (points[i][1] - from[1]) / span;
    const rest = along - sums[i - 1];
    return [from[0] + rest * east, from[1] + rest * north, east, north];
  }

  distanceTo(x, y) {
    let nearest = Infinity;
    for (let i = 1; i < this.points.length; i++) {
      const [ax, ay] = this.points[i - 1];
      const [dx, dy] = [this.points[i][0] - ax, this.points[i][1] - ay];
      const share = clamp(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0, 1);
      nearest = Math.min(nearest, Math.hypot(x - ax - share * dx, y - ay - share * dy));
    }
    return nearest;
  }
}

function clamp(value, low, high) {
  return Math.min(high, Math.max(low, value));
}

// [west, south, east, north]
function boxOf(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    [box[0], box[1]] = [Math.min(box[0], x), Math.min(box[1], y)];
    [box[2], box[3]] = [Math.max(box[2], x), Math.max(box[3], y)];
  }
  return box;
}

class Streets {
  constructor({ edges, lanes, lights }) {
    this.lanes = lanes.map(([use, length, width, shape], i) => {
      const points = (shape || "0,0").split(" ").map((point) => point.split(",", 2).map(Number));
      return Object.assign(new Line(points, length), {
        number: i + 1,
        use,
        width,
        before: [],
        lights: [],
      });
    });
    let first = 0;
    this.edges = edges.map(([id, name, count]) => {
      const edge = {
        id,
        name,
        inside: id[0] === ":",
        lanes: this.lanes.slice(first, first + count),
      };
      for (const lane of edge.lanes) lane.edge = edge;
      first += count;
      return edge;
    });
    this.lanes.forEach((lane, i) => {
      lane.next = lanes[i][4]
        .map((number) => this.lane(number))
        .filter(({ use }) => use !== "area");
      for (const next of lane.next) next.before.push(lane);
    });
    this.signals = new Map(Object.entries(lights).map(([id, own]) => [id, this.lightsOf(id, own)]));
    this.ways = new Map();
  }

  lane(number) {
    return this.lanes[number - 1];
  }

  // The lights of one lane share its stop line, each on the side to which it leads.
  lightsOf(signal, connections) {
    const lights = connections
      .map(([index, before, after, turn]) => {
        return { signal, index, lane: this.lane(before), after: this.lane(after), turn };
      })
      .sort((a, b) => RIGHT_TO_LEFT.indexOf(a.turn) - RIGHT_TO_LEFT.indexOf(b.turn));
    for (const light of lights) light.lane.lights.push(light);
    for (const light of lights) {
      const shared = light.lane.lights;
      light.part = [0, 1].map((end) => (shared.indexOf(light) + end) / shared.length - 0.5);
    }
    return lights;
  }

  // Each signal at which several edges end, also one that keeps its own program.
  junctions() {
    return [...this.signals].flatMap(([id, lights]) => {
      if (new Set(lights.map(({ lane }) => lane.edge)).size < 2) return [];
      const [x, y] = middleOf(boxOf(lights.map(({ lane }) => lane.points.at(-1))));
      return [{ id, x, y }];
    });
  }

  // The names of the streets that meet at a signal.
  namesAt(signal) {
    const lights = (this.signals.get(signal) ?? []).filter(({ lane }) => lane.use === "road");
    return [...new Set(lights.map(({ lane }) => lane.edge.name))].filter(Boolean).sort();
  }

  // The shortest way, as a leg for each edge: the lanes by which it is entered and left, and its
  // distance from the start of the first. Null if there is none.
  way(from, to) {
    const key = from.number * (this.lanes.length + 1) + to.number;
    if (!this.ways.has(key)) this.ways.set(key, this.search(from, to));
    return this.ways.get(key);
  }

  search(from, to) {
    const changes = (a, b) => LANE_CHANGE * Math.abs(a.number - b.number);
    const open = [{ lane: from, start: 0, cost: 0, legs: [] }];
    const seen = new Set();
    while (open.length) {
      const { lane, start, cost, legs } = open.sort((a, b) => b.cost - a.cost).pop();
      if (lane.edge === to.edge) return [...legs, { enter: lane, leave: to, start }];
      if (seen.has(lane) || start > from.length + LONGEST_WAY) continue;
      seen.add(lane);
      for (const leave of lane.edge.lanes) {
        for (const next of leave.next) {
          const last = next.edge === to.edge ? changes(next, to) : 0;
          open.push({
            lane: next,
            start: start + leave.length,
            cost: cost + leave.length + changes(lane, leave) + last,
            legs: [...legs, { enter: lane, leave, start }],
          });
        }
      }
    }
    return null;
  }
}
