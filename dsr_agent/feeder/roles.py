"""Matching a scenario's names to a feeder's equipment."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

from dsr_agent.errors import InputError, Mistakes, listing, raise_all, suggest
from dsr_agent.feeder.elements import Equipment, Reserve, Unit, bare, shown
from dsr_agent.scenario.models import GeneratorSpec, Scenario

UNIT_CLASSES = ("generator", "storage", "pvsystem")


def find_name(text: str, known: Collection[str], classes: Iterable[str], what: str) -> str:
    """The full name that a user means. A name without a class is tried in each of `classes`."""
    name = text.strip().lower()
    found = [name] if name in known else [f"{kind}.{name}" for kind in classes if f"{kind}.{name}" in known]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{text!r} could be {' or '.join(found)}. Write it in full.")
    elsewhere = [full for full in known if bare(full) == name]
    kind, _, rest = name.partition(".")
    name = rest if kind in classes and rest else name
    spellings = elsewhere or (bare(full) if full.partition(".")[0] in classes else full for full in known)
    raise InputError(f"the feeder has no {what} {text!r}. {suggest(elsewhere[0] if elsewhere else name, spellings)}")


def find_outage(text: str, equipment: Equipment) -> str:
    """A branch, source or unit. A bare name is a line."""
    for known in (equipment.branches, equipment.sources, equipment.units):
        if text.lower() in known:
            return text.lower()
    if f"line.{text.lower()}" in equipment.branches:
        return f"line.{text.lower()}"
    known_names = {*equipment.branches, *equipment.sources, *equipment.units}
    return find_name(text, known_names, ["line"], "line, transformer, source or unit")


class Roles:
    """Gives the equipment the roles that a scenario names, and gathers every mistake on the way."""

    def __init__(self, equipment: Equipment, scenario: Scenario) -> None:
        self._scenario = scenario
        self._mistakes = Mistakes()
        self.warnings: list[str] = []
        self.counted: set[str] = set()
        """The loads whose customers the scenario gives."""
        self.switches = self._switches(equipment)
        self.equipment = self._capacitors(self._units(self._loads(equipment)))
        for number, fault in enumerate(scenario.faults):
            try:
                find_outage(fault.target, equipment)
            except InputError as error:
                self._mistakes.append(f"{scenario.where('faults', number)}: {error}")
        raise_all(self._mistakes)

    def _find(self, key: str, known: Collection[str], classes: list[str], what: str) -> dict[str, str]:
        """Full name to written name, for the names under one key."""
        found: dict[str, str] = {}
        written = getattr(self._scenario, key)
        for number, text in enumerate(written):
            where = self._scenario.where(key, text if isinstance(written, dict) else number)
            try:
                name = find_name(text, known, classes, what)
            except InputError as error:
                self._mistakes.append(f"{where}: {error}")
                continue
            if found.setdefault(name, text) != text and isinstance(written, dict):
                self._mistakes.append(f"{where}: this is the same {what} as {found[name]!r}. Keep one.")
        return found

    def _switches(self, equipment: Equipment) -> frozenset[str]:
        lines = {name: branch for name, branch in equipment.branches.items() if name.startswith("line.")}
        locked = {name for name, line in lines.items() if line.locked}
        if self._scenario.switches in ("all", None):
            if locked:
                self.warnings.append(
                    f"A SwtControl locks these, so they are not operated: {listing(map(shown, sorted(locked)))}. "
                    "List them under `switches` to override that."
                )
            every = self._scenario.switches == "all"
            return (
                frozenset(n for n, line in lines.items() if every or line.marked_switch or line.normally_open) - locked
            )
        named = frozenset(self._find("switches", lines, ["line"], "line"))
        if overridden := sorted(map(shown, named & locked)):
            self.warnings.append(f"These are under `switches`, so their lock is overridden: {listing(overridden)}.")
        if idle := [shown(name) for name, line in lines.items() if line.normally_open and name not in named]:
            self.warnings.append(f"These open lines are not under `switches`, so they stay open: {listing(idle)}.")
        return named

    def _loads(self, equipment: Equipment) -> Equipment:
        loads = dict(equipment.loads)
        for name, text in self._find("loads", loads, ["load"], "load").items():
            loads[name] = replace(loads[name], **self._scenario.loads[text].model_dump(exclude_none=True))
            self.counted |= {name} if self._scenario.loads[text].customers is not None else set()
        return replace(equipment, loads=loads)

    def _units(self, equipment: Equipment) -> Equipment:
        units = dict(equipment.units)
        eligible = [name for name in units if not name.startswith("pvsystem.")]
        for name, text in self._find("generators", eligible, ["generator", "storage"], "Generator or Storage").items():
            units[name] = self._dispatchable(units[name], self._scenario.generators[text])
        return replace(equipment, units=units)

    def _dispatchable(self, unit: Unit, spec: GeneratorSpec) -> Unit:
        ceiling_kw = unit.rated_kw if unit.is_storage else unit.rated_kva
        kw = spec.kw or unit.rated_kw or unit.rated_kva
        if kw > ceiling_kw * 1.0001:
            self.warnings.append(
                f"{unit.name} can give {ceiling_kw:g} kW by its rating in the feeder, not {kw:g}. "
                "Raise that under `edits` if it can give more."
            )
        kvar = math.inf if spec.kvar is None else spec.kvar
        if math.inf > kvar > unit.rated_kvar * 1.0001:
            self.warnings.append(
                f"{unit.name} can give {unit.rated_kvar:g} kvar by its Maxkvar or kvarMax, not {kvar:g}. "
                "Raise that under `edits` if it can give more."
            )
        can_form = len(unit.legs) == 3 or (len(unit.legs) == 1 and unit.legs[0][1] is None)
        if spec.black_start and not can_form:
            self.warnings.append(
                f"{unit.name} will not form an island: that takes a three-phase unit, or one from phase to neutral."
            )
        return replace(
            unit,
            dispatchable=True,
            black_start=spec.black_start and can_form,
            rated_kw=min(kw, ceiling_kw),
            charge_kw=min(kw, unit.charge_kw),
            rated_kvar=min(kvar, unit.rated_kvar),
            absorbing_kvar=min(kvar, unit.absorbing_kvar),
            voltage_pu=spec.voltage_pu,
            synchronises=spec.synchronises,
            phase_limit=spec.phase_limit,
            negative_sequence_limit=spec.negative_sequence_limit or math.inf,
            reserve=unit.reserve if spec.fuel_kwh is None else Reserve(spec.fuel_kwh, spec.fuel_kwh),
        )

    def _capacitors(self, equipment: Equipment) -> Equipment:
        banks = [name for name, shunt in equipment.shunts.items() if shunt.steps]
        chosen: Collection[str] = banks
        if isinstance(self._scenario.capacitors, list):
            chosen = self._find("capacitors", banks, ["capacitor"], "capacitor")
        elif self._scenario.capacitors is None and (fixed := [n for n in banks if not equipment.shunts[n].controlled]):
            self.warnings.append(
                f"These capacitors have no CapControl and are assumed switchable: {listing(map(bare, fixed))}. "
                "List the switchable ones under `capacitors` to say otherwise."
            )
        shunts = {name: replace(shunt, switchable=name in chosen) for name, shunt in equipment.shunts.items()}
        return replace(equipment, shunts=shunts)
