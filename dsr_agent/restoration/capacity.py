"""The block MILP with active power alone. It is a relaxation, and its answer is usually the optimum."""

from dsr_agent.restoration.controls import Kind
from dsr_agent.restoration.forest import Forest, Term
from dsr_agent.restoration.graph import Edge
from dsr_agent.restoration.linear.corrections import Corrections

_STANDBY_KW_PER_MW = 1e-3
_SAG_PU = 0.015
"""How far voltage may ease the loads of an island, which the lossless model does not know."""


class Capacity:
    """An island's units must cover its load, and no switch may carry more MW than its rating.

    With `losses`, the blocks draw what AC last showed. That is closer to the truth, but no longer a relaxation.
    """

    def __init__(self, forest: Forest, in_ac: bool, losses: Corrections | None) -> None:
        self._forest, self._program, self._graph = forest, forest.program, forest.graph
        self._in_ac = in_ac
        self._drawn_mw = {number: self._drawn(number, losses) for number in forest.live}
        self._spare = {number: self._spare_mw(number) for number in forest.live}
        self._free_mw = {number: self._free(number) for number in forest.live}
        self.least_mw = {
            number: self._drawn_mw[number] - self._free_mw[number] - sum(mw for mw, _ in self._spare[number])
            for number in forest.live
        }
        """What each block draws when it does all it can."""
        self.flows: dict[Edge, int] = {}
        self._arriving: dict[int, list[Term]] = {number: [] for number in forest.live}
        self._switch_flows()
        self._balances()

    def _drawn(self, number: int, losses: Corrections | None) -> float:
        model = self._graph.blocks[number]
        if losses and losses.knows(model.response):
            return model.contents.drawn_kw / 1e3 + losses.of(model.response).losses_mva.real
        return (model.contents.drawn_kw - self._in_ac * _SAG_PU * model.contents.sag_kw) / 1e3

    def _free(self, number: int) -> float:
        """What a block's units give at rest."""
        graph = self._graph
        units = (control for control in graph.controls[number] if control.kind in (Kind.MW, Kind.FOLLOWER))
        return sum(max(control.rest * graph.step_mva(control).real, 0) for control in units)

    def _spare_mw(self, number: int) -> list[tuple[float, float]]:
        """The MW that a block can generate or shed beyond that, each with its cost in kW."""
        controls = self._graph.controls[number]
        standby_mw = sum(control.high - max(control.rest, 0) for control in controls if control.kind is Kind.MW)
        spare = [(standby_mw, standby_mw * _STANDBY_KW_PER_MW)] if standby_mw > 0 else []
        for control in controls:
            if control.kind is Kind.SHED:
                load = self._graph.feeder.loads[control.name]
                spare.append((control.high * load.kw * load.multiplier / 1e3, control.high * control.cost))
        return spare

    def _switch_flows(self) -> None:
        network, program = self._graph.network, self._program
        demand_mw = sum(max(self._drawn_mw[number] - self._free_mw[number], 0) for number in self.least_mw)
        surplus_mw = sum(max(-mw, 0) for mw in self.least_mw.values())
        for edge, arcs in self._forest.arcs.items():
            flow = self.flows[edge] = program.variable("flow_mw")
            self._arriving[edge.first].append((-1, flow))
            self._arriving[edge.second].append((1, flow))
            rating_mw = network.link_rating_mva(edge.link) * (network.limits.band_pu[1] if self._in_ac else 1.01)
            onward = {edge.first: min(demand_mw, rating_mw), edge.second: min(surplus_mw, rating_mw)}
            program.require("flow_needs_switch", [(1, flow), *((-onward[s], arc) for s, arc in arcs.items())], high=0)
            program.require(
                "flow_needs_switch", [(1, flow), *((onward[edge.other(s)], arc) for s, arc in arcs.items())], low=0
            )

    def _balances(self) -> None:
        """Any surplus can be curtailed, so each block only needs enough."""
        program = self._program
        for number, live in self._forest.live.items():
            if number in self._graph.sources:
                continue
            terms = [*self._arriving[number], (self._free_mw[number] - self._drawn_mw[number], live)]
            for mw, cost_kw in self._spare[number]:
                used = program.variable("standby_or_shed", 0, 1)
                program.require("only_if_live", [(1, used), (-1, live)], high=0)
                terms.append((mw, used))
                self._forest.objective.append((-cost_kw, used))
            program.require("power_balance", terms, low=0)
