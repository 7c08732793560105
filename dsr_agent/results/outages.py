"""How long each load was dark, and what that comes to for customers."""

from dsr_agent.messages import Json

SUSTAINED_S = 300
"""A shorter interruption is momentary, as in IEEE 1366."""


class Outages:
    def __init__(self) -> None:
        self._loads: list[Json] = []
        self._since_s: dict[str, int] = {}
        self._ended_s: dict[str, list[tuple[int, int]]] = {}

    def note(self, time_s: int, changes: Json) -> None:
        self._loads = changes.get("roster", self._loads)
        self._since_s |= dict.fromkeys(changes["dark"], time_s)
        for name in changes["lit"]:
            self._ended_s.setdefault(name, []).append((self._since_s.pop(name), time_s))

    def table(self, end_s: int) -> list[Json]:
        """The longest waits first."""
        rows = []
        for load in self._loads:
            spells_s = self._spells(load["load"], end_s)
            sustained = sum(spell_s > SUSTAINED_S for spell_s in spells_s)
            rows.append(
                load | {"outage_s": sum(spells_s), "longest_s": max(spells_s, default=0), "interruptions": sustained}
            )
        return sorted(rows, key=lambda row: -row["outage_s"])

    def summary(self, end_s: int) -> Json:
        spells = [(load["customers"], spell_s) for load in self._loads for spell_s in self._spells(load["load"], end_s)]
        sustained = [(customers, spell_s) for customers, spell_s in spells if spell_s > SUSTAINED_S]
        return {
            "customers": sum(load["customers"] for load in self._loads),
            "customer_interruptions": sum(customers for customers, _ in sustained),
            "momentary_interruptions": sum(customers for customers, spell_s in spells if spell_s <= SUSTAINED_S),
            "customer_minutes": round(sum(customers * spell_s for customers, spell_s in sustained) / 60, 1),
        }

    def interruptions(self, end_s: int) -> list[tuple[str, int, int]]:
        """Each time that a load was dark: the load, the start and the end."""
        spans = [(load["load"], *span) for load in self._loads for span in self._spans(load["load"], end_s)]
        return sorted(spans, key=lambda span: span[1])

    def _spans(self, name: str, end_s: int) -> list[tuple[int, int]]:
        return self._ended_s.get(name, []) + ([(self._since_s[name], end_s)] if name in self._since_s else [])

    def _spells(self, name: str, end_s: int) -> list[int]:
        return [to_s - from_s for from_s, to_s in self._spans(name, end_s)]
