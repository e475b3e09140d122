"""Terms in all solvers, against CVXPY and against answers worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from lexmpc.controller.problem.partition import partition
from lexmpc.controller.problem.routes import Routes
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.terms import with_terms
from lexmpc.controller.solvers import Solver, builder, make_solver

cp = pytest.importorskip("cvxpy")
PRICED = (1, 2, 3, 7, 8, 13, 14, 19)


class Reference:
    """The model of docs/internals/solvers.md in CVXPY, with the methods of `lexmpc.Problem`."""

    def __init__(self, state):
        self.state, steps = state, state.horizon
        self.vehicles, self.outflow = ({z: cp.Variable(steps) for z in state.links} for _ in "nf")
        self.queue, self.inflow = ({b: cp.Variable(steps) for b in state.gates} for _ in "qu")
        self.green = {j: cp.Variable((len(v.phases), steps)) for j, v in state.junctions.items()}
        self.named, self.model, violation, signal = {}, [], [], []

        def before(now, after):
            return cp.hstack([now, after[:-1]]) if steps > 1 else np.array([now])

        for z, link in state.links.items():
            f, e, give = self.outflow[z], np.array(link.exogenous), cp.Variable((3, steps))
            n = before(link.vehicles, self.vehicles[z])
            gated = sum(g.links.get(z, 0) * self.inflow[b] for b, g in state.gates.items())
            turning = sum(
                w.turns[z] * self.outflow[w.id] for w in state.links.values() if z in w.turns
            )
            self.model += [self.vehicles[z] == n + e + gated + turning - f, give >= 0]
            self.model.append(give[0] <= np.cumsum(np.maximum(-e, 0)))
            self.named["forward flow", z] = f >= 0
            self.named["vehicles present", z] = f <= n + gated + e + give[0]
            self.named["capacity", z] = turning + gated <= link.capacity - n - e + give[1]
            self.named["gamma", z] = n - f <= link.gamma * link.capacity + give[2]
            if link.exit_limit:
                self.named["exit limit", z] = f <= np.array(link.exit_limit)
            else:
                serves = np.array([z in phase for phase in state.junctions[link.target].phases])
                self.named["saturation flow", z] = (
                    f <= link.saturation_flow * (1.0 * serves) @ self.green[link.target]
                )
            violation.append(give.sum())
            signal += [
                cp.sum_squares(self.vehicles[z]) / link.capacity,
                state.alpha * (n - f).sum(),
            ]
        for j, junction in state.junctions.items():
            self.named["cycle", j] = self.green[j].sum(axis=0) == state.cycle - junction.lost_time
            self.model.append(self.green[j] >= np.array(junction.min_green)[:, None])
        for b, gate in state.gates.items():
            q = self.queue[b]
            self.model.append(q == before(gate.queue, q) + np.array(gate.demand) - self.inflow[b])
            self.named["forward inflow", b] = self.inflow[b] >= 0
            self.named["vehicles waiting", b] = q >= 0
            signal.append(state.beta * gate.weight * cp.sum_squares(q))
        perimeter = [q.sum() for q in self.queue.values()]
        self.levels = [["violation", violation], ["perimeter", perimeter], ["signal", signal]]

    def require(self, constraint, name):
        self.named[name, ""] = constraint

    def minimise(self, cost, level=None, before=None):
        names = [name for name, _ in self.levels]
        if before:
            self.levels.insert(names.index(before), [level, [cost.sum()]])
        else:
            self.levels[names.index(level or "signal")][1].append(cost.sum())

    def solve(self):
        """Each level's minimum bounds its cost in the next."""
        kept, self.least, self.prices, self.problems = list(self.model), {}, {}, {}
        for name, parts in (level for level in self.levels if level[1]):
            self.problems[name] = cp.sum(cp.hstack(parts)), list(kept)
            self.least[name] = self.minimum(name, self.named)
            self.prices[name] = {key: np.atleast_1d(c.dual_value) for key, c in self.named.items()}
            # All minimisers of a convex quadratic have the same squares.
            kept += [cp.abs(x - x.value) <= 1e-5 for part in parts for x in bases(part)]
            if linear := [part for part in parts if part.is_affine()]:
                kept.append(sum(linear) <= sum(linear).value + 1e-6)
        return SimpleNamespace(
            outflow={z: f.value[0] for z, f in self.outflow.items()},
            inflow={b: u.value[0] for b, u in self.inflow.items()},
        )

    def minimum(self, level, named):
        cost, kept = self.problems[level]
        problem = cp.Problem(cp.Minimize(cost), [*kept, *named.values()])
        if cost.is_affine():
            return problem.solve(cp.HIGHS, primal_feasibility_tolerance=1e-9, presolve="off")
        return problem.solve(cp.CLARABEL)

    def slopes(self, level, key):
        """How a level's minimum falls as a constraint is loosened, and rises as it is tightened."""
        row = self.named[key].expr
        step = 1e-2 * (np.arange(row.size) == np.argmax(self.prices[level][key]))
        more, less = (self.minimum(level, self.named | {key: row <= s * step}) for s in (1, -1))
        return (self.least[level] - more) / 1e-2, (less - self.least[level]) / 1e-2


def bases(cost):
    if cost.is_affine():
        return []
    return (
        cost.args[:1]
        if cost.args[0].is_affine() and "ower" in type(cost).__name__
        else [b for a in cost.args for b in bases(a)]
    )


def random_terms(seed, free, state, levels=True):
    """Suits both `lexmpc.Problem` and `Reference`. The bounds cut into the plan `free`."""

    def terms(problem):
        rng = np.random.default_rng(seed)

        def mix(quantities):
            """A sum over one to many parts, and its value in `free`."""
            quantity = str(rng.choice([q for q in quantities if getattr(free, q)]))
            known = list(getattr(free, quantity))
            ids = rng.choice(known, min(len(known), rng.choice([1, 2, 8])), replace=False).tolist()
            weights = (rng.uniform(0.3, 1, len(ids)) * rng.choice([0.2, 1, 5])).tolist()
            total = sum(
                w * getattr(problem, quantity)[i] for w, i in zip(weights, ids, strict=True)
            )
            return total, np.array(weights) @ [getattr(free, quantity)[i] for i in ids]

        anything = ["vehicles", "outflow", "inflow", "queue"]
        for i in range(rng.integers(1, 4)):
            flow, value = mix(["outflow", "inflow"])
            problem.require(flow <= value * rng.uniform(0.5, 1.1) + 0.1, f"cap {i}")
        if rng.random() < 0.3:
            count, value = mix(["vehicles"])
            problem.require(count[-1] <= 0.95 * value[-1] + 0.1, "district")
        if rng.random() < 0.3:
            junction = state.junctions[str(rng.choice(list(state.junctions)))]
            problem.require(problem.green[junction.id][0] >= junction.min_green[0] + 0.5, "green")
        if rng.random() < 0.6:
            problem.minimise(rng.uniform(-0.3, 0.5) * mix(anything)[0])
        if rng.random() < 0.6:
            problem.minimise(0.02 * (mix(anything)[0] - 5) ** 2)
        if rng.random() < 0.3:
            problem.minimise(rng.uniform(-1, 1) * mix(anything)[0], level="perimeter")
        for i in range(rng.integers(3) * levels):
            total, value = mix(anything)
            cost = total if rng.random() < 0.6 else (total - 0.7 * value) ** 2
            problem.minimise(
                cost, level=f"own {i}", before=str(rng.choice(["perimeter", "signal"]))
            )

    return terms


def solver_called(name, regions=None, **options):
    """Also makes "newton": `admm` as it solves a hard cycle."""
    return Solver(builder(name, regions), **options)


def assert_same_flows(plan, expected):
    assert plan.outflow == pytest.approx(expected.outflow, abs=0.1)
    assert plan.inflow == pytest.approx(expected.inflow, abs=0.1)


def problem_number(random_cycles, seed, **kinds):
    """A random state with random terms, a partition of it, and the terms' function."""
    (state,), regions = random_cycles(seed, 1, junctions=1 + seed % 6, horizon=1 + seed % 4)
    terms = random_terms(seed, make_solver("central").solve(state).reasons, state, **kinds)
    return state, regions if seed % 3 == 0 else None, terms


def reference_for(state, terms):
    reference = Reference(state)
    terms(reference)
    return reference


@pytest.mark.parametrize("seed", range(30))
def test_random_terms_give_cvxpys_plan(random_cycles, seed):
    state, regions, terms = problem_number(random_cycles, seed)
    expected = reference_for(state, terms).solve()
    for name in ("central", "admm", "newton"):
        plan = solver_called(name, regions).solve(with_terms(state, terms))
        assert not plan.reasons.broken
        assert_same_flows(plan, expected)


@pytest.mark.parametrize("seed", [35, 41, 45, 57, 59])
def test_newtons_method_through_five_levels_and_more(random_cycles, seed):
    state, _, terms = problem_number(random_cycles, seed)
    plan = solver_called("newton").solve(with_terms(state, terms))
    assert_same_flows(plan, reference_for(state, terms).solve())


@pytest.mark.parametrize("seed", [0, 1, 6, 8, 13, 25])
def test_algorithm_1_takes_terms_in_the_papers_levels(random_cycles, seed):
    state, regions, terms = problem_number(random_cycles, seed, levels=False)
    plan = make_solver("paper", regions=regions).solve(with_terms(state, terms))
    assert_same_flows(plan, reference_for(state, terms).solve())


@pytest.mark.parametrize("seed", range(8))
def test_terms_that_change_from_cycle_to_cycle(random_cycles, limited, seed):
    states, regions = random_cycles(500 + seed, 5)
    theta = (None, None, 5000, 0.5)[seed % 4]
    admm = make_solver("admm", theta=theta, regions=regions if seed % 2 else None)
    for cycle, state in enumerate(states):
        free = make_solver("central").solve(state).reasons
        posed = with_terms(state, random_terms(seed + cycle % 2, free, state))
        posed = (posed, limited(posed, seed), posed, state, posed)[cycle]
        plan, expected = admm.solve(posed), make_solver("central", theta=theta).solve(posed)
        assert plan.status == expected.status
        assert_same_flows(plan, expected)


def test_limits_on_many_places_in_a_jam(jammed_grid):
    """Each is a sum over all gates, so the agents pass on the inflows rather than the sums."""
    state = jammed_grid(fill=0.9)

    def places(problem):
        rng = np.random.default_rng(0)
        for i in range(12):
            load = sum(rng.random() ** 2 * inflow for inflow in problem.inflow.values())
            problem.require(load.cumsum() <= rng.uniform(5, 15) * np.arange(1, 4), f"place {i}")
        for i, queue in enumerate(problem.queue.values()):
            problem.minimise(queue**2, level="fairness", before=None if i else "perimeter")

    posed, plain = with_terms(state, places), make_solver("admm").solve(state)
    plan = make_solver("admm").solve(posed)
    assert plan.details["newton_steps"] > 0
    assert sum(plan.inflow.values()) < sum(plain.inflow.values()) - 5
    assert_same_flows(plan, reference_for(state, places).solve())
    structure = Structure(posed)
    carried = Routes(structure.table, partition(posed)).sender
    assert len(carried) < 12 * 3 * 8 / 3


def test_a_set_up_serves_until_a_term_needs_a_new_variable(jammed_grid):
    state, builds = jammed_grid(fill=0.1, demand=0.3), []
    solver = Solver(lambda *given: builds.append(1) or builder("admm")(*given))
    first, second = list(state.gates)[:2]
    for gate, most, count in ((first, 2, 1), (first, 3, 1), (second, 1, 2), (first, 1, 2)):
        plan = solver.solve(with_terms(state, lambda p: p.require(p.inflow[gate] <= most)))  # noqa: B023
        assert (plan.inflow[gate], len(builds)) == (pytest.approx(most, abs=0.01), count)


def test_prices_are_cvxpys_duals_where_those_are_unique(random_cycles):
    """A dual is unique if loosening its constraint gains what tightening it costs."""
    compared = set()
    for seed in PRICED:
        state, regions, terms = problem_number(random_cycles, seed, levels=False)
        reference, posed = reference_for(state, terms), with_terms(state, terms)
        reference.solve()
        plans = [
            solver_called(name, regions).solve(posed) for name in ("central", "admm", "newton")
        ]
        level = list(reference.least)[1]
        prices = reference.prices[level]
        dearest = {key[0]: key for key in sorted(prices, key=lambda key: prices[key].max())}
        for name, part in (key for key in dearest.values() if key[0] != "cycle"):
            dual, step = prices[name, part].max(), prices[name, part].argmax()
            if dual < 0.01 or reference.slopes(level, (name, part)) != pytest.approx(
                (dual, dual), 0.02
            ):
                continue
            for plan in plans:
                (found,) = (
                    b
                    for b in plan.reasons.binding
                    if b.name == name
                    and part in ("", b.id)
                    and (b.step == step or name == "district")
                )
                assert (found.level, found.price) == (level, pytest.approx(dual, 0.01, 0.005))
            compared.add((name.rstrip(" 012"), level))
    assert compared >= {("cap", "perimeter"), ("cap", "signal"), ("gamma", "perimeter")}
