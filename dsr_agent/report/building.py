"""From a folder of results to its report."""

from importlib.util import find_spec
from pathlib import Path

from dsr_agent.errors import DsrError, InputError
from dsr_agent.messages import Json
from dsr_agent.results.folder import REPORT, Run, read_summary, write_whole

_PAGE = Path(__file__).parent / "page"


def write_report(folder: str | Path) -> Path:
    """Build `report.html` from the run, campaign or investment study stored in a folder."""
    from dsr_agent.report.campaign import campaign_page
    from dsr_agent.report.investment import investment_page
    from dsr_agent.report.run import run_page

    folder = Path(folder)
    summary = read_summary(folder)
    try:
        if summary.get("kind") == "campaign":
            page = _render("campaign.html", campaign_page(folder, summary))
        elif summary.get("kind") == "investment":
            page = _render("investment.html", investment_page(folder, summary))
        else:
            page = _render("run.html", run_page(Run(folder)))
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder}: the results are not as they were written ({error!r}). Restore them.") from error
    write_whole(folder / REPORT, page)
    return folder / REPORT


def _render(template: str, content: Json) -> str:
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_PAGE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return pages.get_template(template).render(content, asset=_asset)


def _asset(name: str) -> str:
    if name != "plotly.min.js":
        return (_PAGE / name).read_text(encoding="utf-8")
    plotly = find_spec("plotly")  # only its JavaScript is needed, so it is not imported
    if plotly is None or plotly.origin is None:
        raise DsrError("The report needs plotly. Install it with: pip install plotly")
    return (Path(plotly.origin).parent / "package_data" / name).read_text(encoding="utf-8")
