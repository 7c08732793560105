"""Cold load that is too much at once is picked up in stages: behind lines that a crew opens, or else in part."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

from dsr_agent.control.aims import Aim, Aims
from dsr_agent.feeder.elements import Bools
from dsr_agent.feeder.feeder import Feeder
from dsr_agent.feeder.islands import find_islands
from dsr_agent.feeder.state import State
from dsr_agent.restoration.policy import Policy

_MOST_CUTS = 8


def staged(feeder: Feeder, aims: Aims, state: State, aim: Aim, waiting: Bools) -> Aim | None:
    """Halve the largest piece of the `waiting` loads, again and again, until some of it can be picked up."""
    for _ in range(_MOST_CUTS):
        if not (names := _halving_line(feeder, state, waiting)):
            return None
        state = replace(state, open=state.open | names)
        if (other := aims.holding_back(state, Policy(aim.limits))).beats(aim):
            return other
    return None


def in_part(state: State, factors: Mapping[str, float], plan: Callable[[State], Aim]) -> Aim:
    """The plan if these cold loads are connected only so far that they draw their usual power."""
    if not factors:
        return plan(state)
    demand, kvar = (
        {name: value / factors.get(name, 1.0) for name, value in values.items()}
        for values in (state.demand, state.demand_kvar)
    )
    fractions = {name: share for name, share in state.load_fractions.items() if name not in factors}
    aim = plan(replace(state, demand=demand, demand_kvar=kvar, load_fractions=fractions))
    planned = aim.state.load_fractions
    fractions = {**planned, **{name: planned.get(name, 1.0) / factor for name, factor in factors.items()}}
    target = replace(aim.state, demand=state.demand, demand_kvar=state.demand_kvar, load_fractions=fractions)
    return replace(aim, state=target, holds_back=True)


def _halving_line(feeder: Feeder, state: State, waiting: Bools) -> frozenset[str]:
    """Of the dead lines, the one with the most waiting load on its lighter side: within its block, or else overall."""
    islands = find_islands(feeder, state)
    block_of_bus = feeder.zones.partition(islands.disconnected).block_of_bus.tolist()
    below_kw: dict[int, float] = defaultdict(float)
    block_kw: dict[int, float] = defaultdict(float)
    for bus, kw in zip(feeder.bus_of_load[waiting].tolist(), feeder.load_kw[waiting].tolist(), strict=True):
        below_kw[bus] += kw
        block_kw[block_of_bus[bus]] += kw
    ends = {link: sorted(feeder.bus_index[bus] for bus in link.buses) for link in feeder.links}
    inside = [
        link
        for link, (top, *_, bottom) in ends.items()
        if top != bottom and block_of_bus[top] == block_of_bus[bottom] in block_kw and not islands.live_buses[top]
    ]
    best_kw, best, all_kw = (0.0, 0.0), frozenset[str](), sum(block_kw.values())
    for link in sorted(inside, key=lambda link: -ends[link][-1]):  # buses are numbered from the supply outwards
        kw = sum(below_kw.pop(bus, 0.0) for bus in ends[link][1:])
        below_kw[ends[link][0]] += kw
        lighter_kw = round(min(kw, block_kw[block_of_bus[ends[link][0]]] - kw), 6), round(min(kw, all_kw - kw), 6)
        if lighter_kw > best_kw and link.is_line and link not in feeder.meshed:
            best_kw, best = lighter_kw, link.names
    return best
