"""An investment study's answer in a terminal."""

from collections.abc import Iterator

from dsr_agent.cli.campaign import aligned, failure_lines
from dsr_agent.report.investment import Answer
from dsr_agent.report.wording import amount
from dsr_agent.results.campaign import OPTIONS, Campaign
from dsr_agent.results.folder import REPORT


def investment_lines(results: Campaign) -> Iterator[str]:
    summary = results.summary
    answer, best, baseline = Answer(summary), summary["best"], summary["baseline"]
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
    yield f"They rest on {len(summary['assumptions'])} assumptions: see the end of the report, or summary.json."
    yield from failure_lines(summary)
    if summary["proposed"]:
        count = len(summary["options"])
        yield f"The {count} options were proposed. Check them and their costs in {results.folder / OPTIONS}"
    failed = f", of which {summary['failed']:,} failed (the same command tries them again)" if summary["failed"] else ""
    yield f"{summary['runs']:,} runs{failed}. The report is {results.folder / REPORT}"
