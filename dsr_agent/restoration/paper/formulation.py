"""Planning with the paper's MILP."""

from dsr_agent.errors import InputError
from dsr_agent.restoration.controls import TAP_STEP_COST
from dsr_agent.restoration.graph import BlockGraph
from dsr_agent.restoration.linear.model import LinearModel
from dsr_agent.restoration.linear.network import Network
from dsr_agent.restoration.outcome import SOLVER_FAILED, End, SolverError
from dsr_agent.restoration.paper.milp import TIE_BREAK, PaperMilp
from dsr_agent.restoration.paper.routes import MOST_ROUTES, Routes, TooManyRoutesError, list_routes
from dsr_agent.restoration.pickup import pick_up
from dsr_agent.restoration.proposals import Proposal
from dsr_agent.restoration.search import Result, Search
from dsr_agent.restoration.setpoints import Candidate, SetpointSolver
from dsr_agent.restoration.solvers import solve_with_pyomo


class PaperFormulation:
    """Without `ties`, the objective is the paper's to the letter."""

    def __init__(self, model: LinearModel, where: str, prove: bool, ties: bool = True) -> None:
        self._where, self._prove, self._ties = where, prove, ties
        self._network = Network(model.feeder, model.network.limits, single_phase=True)
        self._routes(BlockGraph(model, model.feeder.normal_state, 0.0))

    def solve(self, setpoints: SetpointSolver) -> Result:
        search = Search(setpoints, self._prove)
        try:
            proposal = self.propose(setpoints)
        except SolverError as error:
            return search.finish(f"{SOLVER_FAILED} ({error})")
        if proposal.topology and proposal.state and not setpoints.circuit:
            score_kw = setpoints.graph.score_kw(proposal.topology, proposal.state.load_fractions)
            best = Candidate(proposal.topology, proposal.state, score_kw, 0.0, [])
            blocked = pick_up(setpoints, best, {}, adopt=False)[1]
            if proposal.end is End.OPTIMAL:
                return Result(best, True, 0.0, blocked)
            note = "The time limit was reached, so this is the best feasible plan found."
            return Result(best, False, max(proposal.bound_kw - score_kw, 0.0), blocked, [note])
        if proposal.end is End.OPTIMAL and search.offer(proposal):
            return search.finish()
        result = search.run()
        cause = "gave no plan" if proposal.topology is None else "gave a plan that AC did not bear out in full"
        result.notes.append(f"The paper's model {cause}, so the search went on in the three-phase block model.")
        return result

    def propose(self, setpoints: SetpointSolver) -> Proposal:
        """The optimum with x ≥ x⁰ or, if there is none, the one that interrupts least."""
        graph = setpoints.graph
        routes = self._routes(graph)
        network = self._network.at_demand(graph.state.demand, graph.state.demand_kvar).within(graph.network.limits)
        for keep_live in (True, False):
            milp = PaperMilp(graph, network, routes, keep_live, self._ties)
            while True:
                with setpoints.clock.timing("solver"), setpoints.clock.until(0.6):
                    gap_kw = TIE_BREAK * TAP_STEP_COST / 2 if self._ties else 0.01
                    outcome = solve_with_pyomo(setpoints.solver.name, milp.model, setpoints.clock.left_s(), gap_kw)
                if outcome.values is None or not milp.cut_off_overloads():
                    break
            if outcome.end is not End.INFEASIBLE:
                break
        return (
            Proposal(outcome.end, outcome.bound) if outcome.values is None else _read(milp, outcome.end, outcome.bound)
        )

    def _routes(self, graph: BlockGraph) -> Routes:
        try:
            return list_routes(graph)
        except TooManyRoutesError:
            raise InputError(
                f"{self._where}: the paper's formulation lists every cycle and path, and this feeder has more than "
                f"{MOST_ROUTES:,}. Use `formulation: blocks`, which has the same optimum."
            ) from None


def _read(milp: PaperMilp, end: End, bound_kw: float) -> Proposal:
    """What is energised follows from the switches, since a bus without load may have x = 1 with no source."""
    graph = milp.graph
    live = dict.fromkeys(graph.sources)
    closed = []
    for root in (None, *graph.leaders):
        if root is not None and (root in live or milp.status(root).value < 0.5):
            continue
        island = list(live) if root is None else [root]
        edges = []
        for block in island:
            for edge in graph.feeds[block]:
                if milp.y[edge].value > 0.5 and edge.other(block) not in island and edge.other(block) not in live:
                    island.append(edge.other(block))
                    edges.append(edge)
        if root is None or any(n in graph.live_now or graph.blocks[n].contents.value_kw > 0 for n in island):
            live |= dict.fromkeys(island)
            closed += edges
    topology = graph.topology(live, closed)
    values = {(control.kind, control.name): variable.value for control, variable in milp.settings.items()}
    settings = [(control, values[control.kind, control.name]) for control in graph.controls_of(topology)]
    taps: dict[str, int] = {}
    for arc, positions in milp.taps.items():
        tap = max(positions, key=lambda position: positions[position].value)
        if tap != milp.present_tap(arc) and graph.block_of_bus[arc.j] in live:
            taps |= {regulator.name: tap for regulator in arc.regulators}
    return Proposal(end, bound_kw, topology, graph.with_settings(graph.switched(topology), settings, taps))
