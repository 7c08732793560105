"""What a controller that looks ahead may ask of one decision."""

from dataclasses import dataclass

from dsr_agent.feeder.feeder import Limits


@dataclass(frozen=True)
class Policy:
    limits: Limits | None = None
    """In place of the site's."""
    amend: bool = False
    """Keep the present topology and grow it, if that is safe."""
    interruption_weight: float | None = None
    """Dropping live load costs this share of its value, beyond losing it. With None it is the last resort."""


PAPERS_RULE = Policy()
