"""Optimal, AC-verified restoration of OpenDSS distribution feeders.

The names in `__all__` are the public interface. Everything in the submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsr_agent.errors import DsrError, InputError

if TYPE_CHECKING:
    from dsr_agent.campaigns.invest.running import invest as invest
    from dsr_agent.campaigns.replaying import replay as replay
    from dsr_agent.campaigns.running import campaign as campaign
    from dsr_agent.cosim.wiring import Study as Study
    from dsr_agent.report.building import write_report as write_report
    from dsr_agent.restoration.plan import Plan as Plan
    from dsr_agent.results.campaign import Campaign as Campaign
    from dsr_agent.results.folder import Run as Run
    from dsr_agent.study.coupling import add_simulators as add_simulators
    from dsr_agent.study.inspecting import inspect as inspect
    from dsr_agent.study.planning import plan as plan, plan_cases as plan_cases
    from dsr_agent.study.running import run as run
    from dsr_agent.study.starting import init as init

# Loaded on first use, because the solvers and engines take over a second to import.
_HOMES = {
    "Campaign": "results.campaign",
    "Plan": "restoration.plan",
    "Run": "results.folder",
    "campaign": "campaigns.running",
    "Study": "cosim.wiring",
    "add_simulators": "study.coupling",
    "init": "study.starting",
    "write_report": "report.building",
    "inspect": "study.inspecting",
    "invest": "campaigns.invest.running",
    "plan": "study.planning",
    "plan_cases": "study.planning",
    "replay": "campaigns.replaying",
    "run": "study.running",
}
__all__ = ["DsrError", "InputError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
