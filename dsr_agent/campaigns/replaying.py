"""One run of a campaign again, from the inputs stored with it."""

import logging
from pathlib import Path
from urllib.parse import quote

from dsr_agent.campaigns.digest import row_of
from dsr_agent.campaigns.inputs import sample_seed, sha256, unpack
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
    name = next((known for known in manifest["variants"] if known.lower() == variant.lower()), None)
    if name is None:
        raise InputError(f"{stored.folder}: has no variant {variant!r}. {suggest(variant, manifest['variants'])}")
    if not 0 <= sample < (samples := stored.summary["samples"]):
        raise InputError(f"{stored.folder}: has no sample {sample}. Choose one from 0 to {samples - 1}.")
    inputs = stored.folder / INPUTS
    for file, digest in manifest["files"].items():
        if not (inputs / file).is_file() or sha256((inputs / file).read_bytes()) != digest:
            raise InputError(f"{inputs / file}: is not as it was stored. Run the campaign again, which restores it.")
    scenario = unpack(manifest["variants"][name]["scenario"], inputs, sample_seed(manifest["seed"], sample))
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
