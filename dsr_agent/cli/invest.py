"""An investment study's answer in a terminal."""

from collections.abc import Iterator

from dsr_agent.cli.campaign import aligned, failure_lines
from dsr_agent.report.investment import Answer
from dsr_agent.report.wording import amount
from dsr_agent.results.campaign import OPTIONS, Campaign
from dsr_agent.results.folder import REPORT

_MOST_ASSUMPTIONS = 30


def investment_lines(results: Campaign) -> Iterator[str]:
    summary = results.summary
    answer, best, baseline = Answer(summary), summary["best"], summary["baseline"]
    yield from (f"Assumption: {text}" for text in summary["assumptions"][:_MOST_ASSUMPTIONS])
    if len(summary["assumptions"]) > _MOST_ASSUMPTIONS:
        yield "The report has more assumptions."
    yield ""
    yield f"{answer.measure}, without any purchase: {answer.number(baseline['loss']['mean'])}."
    if summary["storms"]:
        yield f"Outages cost {amount(baseline['yearly_loss']['mean'])} a year."
    yield f"For {amount(best['cost'])} of {amount(summary['budget'])}, buy: {', '.join(best['options']) or 'nothing'}."
    if best["options"]:
        yield from ("", *aligned(answer.purchases()), "", *aligned(answer.portfolios()), "")
        others = ((label, each["options"]) for label, each in answer.labelled() if label not in ("Best", "Nothing"))
        yield from (f"{label}: {', '.join(options)}" for label, options in others)
    yield ""
    yield f"All figures come from {summary['fresh_samples']:,} fresh samples, which the search did not see."
    yield from failure_lines(summary)
    if summary["proposed"]:
        yield f"The {len(summary['options'])} proposed options are in {results.folder / OPTIONS}"
    failed = f", of which {summary['failed']:,} failed (the same command tries them again)" if summary["failed"] else ""
    yield f"{summary['runs']:,} runs{failed}. The report is {results.folder / REPORT}"
