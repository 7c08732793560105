"""One run of a campaign again, from the inputs stored with it."""

import logging
from pathlib import Path
from urllib.parse import quote

from dsr_agent.campaigns.digest import row_of
from dsr_agent.campaigns.inputs import sample_seed, sha256, unpack
from dsr_agent.campaigns.invest.portfolios import JOIN, Portfolios, exclusions, name_of
from dsr_agent.campaigns.manifest import MODEL, model_of
from dsr_agent.campaigns.spec import BASELINE
from dsr_agent.cosim.supervision import own_world
from dsr_agent.errors import InputError, listing, suggest
from dsr_agent.messages import Json
from dsr_agent.results.campaign import INPUTS, LATER_METRICS, MANIFEST, Campaign, read_manifest
from dsr_agent.results.folder import Run
from dsr_agent.study.coupling import add_simulators

_LONGEST_NAME = 100

_log = logging.getLogger("dsr_agent")


def replay(folder: str | Path, sample: int, *, variant: str = BASELINE, out: str | Path | None = None) -> Run:
    """Co-simulate one sample of a variant, with full logs and a report, by default in `replays/` of the campaign."""
    stored = Campaign(folder)
    manifest = read_manifest(stored.folder)
    if manifest is None:
        raise InputError(f"{stored.folder}: has no {MANIFEST}. Restore it.")
    name, keys = _variant(manifest, variant, sample, stored.folder)
    if not 0 <= sample < (samples := stored.summary["samples"] + stored.summary.get("fresh_samples", 0)):
        raise InputError(f"{stored.folder}: has no sample {sample}. Choose one from 0 to {samples - 1}.")
    inputs = stored.folder / INPUTS
    for file, digest in manifest["files"].items():
        if not (inputs / file).is_file() or sha256((inputs / file).read_bytes()) != digest:
            raise InputError(f"{inputs / file}: is not as it was stored. Run the campaign again, which restores it.")
    scenario = unpack(keys, inputs, sample_seed(manifest["seed"], sample))
    target = Path(out) if out else stored.folder / "replays" / f"{quote(name, safe='=,')[:_LONGEST_NAME]}-{sample}"
    with own_world() as world:
        study = add_simulators(world, scenario, target, entities=False)
        world.run(study.until, print_progress=False)
    run = study.results
    now = row_of(run, scenario.agent.enabled)
    before = next((row for row in stored.runs if (row["variant"], row["sample"]) == (name, sample)), None)
    if before and before["status"] == "ok":
        _compare(before, now, manifest, stored.folder / MANIFEST)
    return run


def _variant(manifest: Json, written: str, sample: int, folder: Path) -> tuple[str, Json]:
    """Its stored name and its scenario. In an investment study, any options can be joined by `+`."""
    variants = manifest["variants"]
    chances = variants[BASELINE].get("chances")
    known = {name.lower(): name for name in variants if name not in (chances or ())}

    def find(text: str) -> str:
        if text.lower() not in known:
            raise InputError(f"{folder}: has no variant {text!r}. {suggest(text, known.values())}")
        return str(known[text.lower()])

    if chances is None:
        return find(written), variants[find(written)]["scenario"]
    parts = [written] if written.lower() in known else written.split(JOIN if JOIN in written else JOIN.strip())
    options = sorted({find(part.strip()) for part in parts} - {BASELINE})
    layers = {name: each["layer"] for name, each in variants.items()}
    if exclusions([layers[name] for name in options]).any():
        raise InputError(f"{folder}: some of {listing(options)} exclude each other: see `excludes` in the summary.")
    return name_of(options), Portfolios(layers, {}, manifest["seed"], 0, chances=chances).scenario(
        name_of(options), sample
    )


def _compare(before: Json, now: Json, manifest: Json, path: Path) -> None:
    lacking = [key for key in LATER_METRICS if before[key] is None]
    changed = [key for key, value in now.items() if before[key] != value and key not in lacking]
    cause = f"The cause may be a time limit, or other versions than those in {path}."
    if model_of(manifest) != MODEL:
        cause = (
            f"The campaign was made with model {model_of(manifest)} of the simulation, and this release has model "
            f"{MODEL}. For the stored figures, use the release that is named in {path}."
        )
    if changed:
        _log.warning("This replay differs from the campaign's run in %s. %s", listing(changed), cause)
