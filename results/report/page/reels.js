"use strict";

// The reels of results/store/positions.py, and where a vehicle is between two of their samples.

const PER_METRE = 4;
const STOP_LINE_GAP = 1; // metres
const SPURT = 15; // m/s above both samples' speeds. A vehicle that would need more has jumped.

async function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function parse(bytes) {
  return JSON.parse(new TextDecoder().decode(bytes));
}

// The place of the last of the rising `times` that is not after `time`, or -1.
function latest(times, time) {
  let [low, high] = [-1, times.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (times[middle] <= time) low = middle;
    else high = middle - 1;
  }
  return low;
}

// [metres, speed] after `t` of the `seconds` in which a vehicle drove `metres`, from speed `v0` to
// `v1`. If there is time for it, it brakes, stands and starts again, both equally hard.
// Otherwise its speed changes evenly in each half of the time.
function progress(metres, v0, v1, seconds, t) {
  const rate = (v0 * v0 + v1 * v1) / (2 * metres);
  if (!metres || !rate) return [(metres * t) / seconds, metres / seconds];
  if (v0 + v1 <= rate * seconds) {
    const braking = Math.max(0, v0 - rate * t);
    const starting = Math.max(0, v1 - rate * (seconds - t));
    return [(v0 * v0 - braking * braking + starting * starting) / (2 * rate), braking + starting];
  }
  const middle = (2 * metres) / seconds - (v0 + v1) / 2;
  const early = t < seconds / 2;
  const [end, span] = early ? [v0, t] : [v1, seconds - t];
  const speed = end + ((middle - end) * 2 * span) / seconds;
  const driven = (span * (end + speed)) / 2;
  return [early ? driven : metres - driven, speed];
}

// One vehicle from a sample to the next, along the legs of a way. Positions count from the start
// of the first leg. `behind` is the lane that its rear may still be on.
class Move {
  constructor(legs, seconds, from, to, v0, v1, behind) {
    this.legs = legs;
    this.behind = behind;
    this.start = { time: 0, position: from, speed: v0 };
    this.end = { time: seconds, position: to, speed: v1 };
    this.wait = null; // Like those two: where it is when its light turns green.
    this.since = 0; // The seconds between which it is on the streets.
    this.until = Infinity;
  }

  advance(t) {
    const { start, wait, end } = this;
    const a = wait && t >= wait.time ? wait : start;
    const b = wait && t < wait.time ? wait : end;
    const made = progress(b.position - a.position, a.speed, b.speed, b.time - a.time, t - a.time);
    this.position = a.position + made[0];
    this.speed = made[1];
    this.share = t / end.time;
  }

  // Two samples cannot tell that it braked for a red light which then turned green. The lights'
  // record can: `redFor` gives the seconds from the first sample for which a light stayed red.
  waitForGreen(redFor) {
    const { legs, start, end } = this;
    for (let i = 1; i < legs.length; i++) {
      const light = legs[i - 1].leave.lights.find(({ after }) => after === legs[i].enter);
      const time = light && redFor(light);
      if (!(time > 0 && time < end.time)) continue;
      const position = clamp(legs[i].start - STOP_LINE_GAP, start.position, end.position);
      const speed = clamp(
        (2 * (end.position - position)) / (end.time - time) - end.speed,
        0,
        end.speed,
      );
      this.advance(time);
      if (this.position > position) this.wait = { time, position, speed };
    }
  }

  // The point so many metres behind its front. A change of lane is spread over its leg.
  point(back) {
    const position = this.position - back;
    if (position < 0 && this.behind) return this.behind.at(this.behind.length + position);
    let i = this.legs.length - 1;
    while (i && this.legs[i].start >= position) i--;
    const { enter, leave, start } = this.legs[i];
    const point = enter.at(position - start);
    if (enter === leave) return point;
    const first = Math.max(this.start.position, start);
    const last = Math.min(this.end.position, start + leave.length);
    const share =
      last - first > 1 ? clamp((this.position - first) / (last - first), 0, 1) : this.share;
    const other = leave.at(position - start);
    return point.map((value, axis) => value + share * (other[axis] - value));
  }
}

class Reel {
  constructor(bytes, streets, lights) {
    const end = bytes.indexOf(10);
    Object.assign(this, parse(bytes.subarray(0, end)), { streets, lights });
    this.planes = bytes.subarray(end + 1);
    this.size = this.vehicles.length * this.times.length;
  }

  // A vehicle's sample, unless it is on no lane then.
  sample(row, frame) {
    const { planes, size } = this;
    const cell = row * this.times.length + frame;
    const whole = (i) => planes[i] | (planes[i + size] << 8) | (planes[i + 2 * size] << 16);
    const lane = this.streets.lane(whole(cell));
    if (!lane) return null;
    const position = whole(cell + 3 * size) / PER_METRE;
    return { lane, position, speed: planes[cell + 6 * size] / PER_METRE };
  }

  // The moves of the vehicles that are on the streets at that time.
  at(time) {
    const frame = clamp(latest(this.times, time), 0, this.times.length - 2);
    const [t, seconds] = [time, this.times[frame + 1]].map((then) => then - this.times[frame]);
    if (frame !== this.frame) {
      this.frame = frame;
      this.moves = this.vehicles.flatMap((name, row) => {
        const moves = this.movesOf(row, frame, seconds);
        for (const move of moves) [move.name, move.kind] = [name, this.kinds[this.kind[row]]];
        return moves;
      });
    }
    const present = this.moves.filter((move) => t >= move.since && t <= move.until);
    for (const move of present) move.advance(t);
    return present;
  }

  movesOf(row, frame, seconds) {
    const [a, b] = [this.sample(row, frame), this.sample(row, frame + 1)];
    const legs = a && b && this.streets.way(a.lane, b.lane);
    if (legs) {
      const to = legs.at(-1).start + b.position;
      const metres = to - a.position;
      if (metres >= -1 && metres <= (Math.max(a.speed, b.speed) + SPURT) * seconds) {
        const behind = this.behind(row, frame, a.lane);
        const move = new Move(
          legs,
          seconds,
          a.position,
          Math.max(to, a.position),
          a.speed,
          b.speed,
          behind,
        );
        move.waitForGreen((light) => this.redFor(light, this.times[frame]));
        return [move];
      }
    }
    // It came or went in between. It keeps its speed for as far as its lane goes.
    const steady = ({ lane, speed }, from, when) => {
      const alone = [{ enter: lane, leave: lane, start: 0 }];
      return Object.assign(
        new Move(alone, seconds, from, from + speed * seconds, speed, speed),
        when,
      );
    };
    const moves = [];
    const most = a && b ? seconds / 2.001 : seconds / 1.001;
    const reach = (metres, { speed }) => (speed ? clamp(metres / speed, 0, most) : 0);
    if (a) moves.push(steady(a, a.position, { until: reach(a.lane.length - a.position, a) }));
    if (b)
      moves.push(
        steady(b, b.position - b.speed * seconds, { since: seconds - reach(b.position, b) }),
      );
    return moves;
  }

  redFor({ signal, index }, time) {
    const { times, values } = this.lights?.get(signal) ?? { times: [], values: [] };
    let i = latest(times, time);
    while (i >= 0 && /^[ru]$/.test(values[i]?.[index])) i++;
    return times[i] - time;
  }

  behind(row, frame, lane) {
    if (lane.before.length < 2) return lane.before[0];
    const earlier = frame && this.sample(row, frame - 1);
    return earlier ? this.streets.way(earlier.lane, lane)?.at(-2)?.leave : undefined;
  }
}

// A run's reels. Only those near the time that is shown are unpacked.
class Film {
  constructor(reels, streets, lights, onready) {
    Object.assign(this, { reels, streets, lights, onready, starts: reels.map(([start]) => start) });
    this.unpacked = new Map();
  }

  covers(time) {
    return time >= this.starts[0] && time <= this.reels.at(-1)[1];
  }

  // Null while its reel is being unpacked.
  at(time) {
    const now = latest(this.starts, time);
    for (const i of this.unpacked.keys()) if (Math.abs(i - now) > 1) this.unpacked.delete(i);
    for (const i of [now, now + 1]) if (this.reels[i] && !this.unpacked.has(i)) this.load(i);
    return this.unpacked.get(now)?.at(time) ?? null;
  }

  async load(i) {
    this.unpacked.set(i, null);
    this.unpacked.set(i, new Reel(await unpack(this.reels[i][2]), this.streets, this.lights));
    this.onready();
  }
}
