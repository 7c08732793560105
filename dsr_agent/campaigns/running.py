"""A campaign from its file to its report."""

import hashlib
import logging
import platform
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dsr_agent.assembly import SiteCache
from dsr_agent.campaigns.inputs import Bundle, pack, sample_seed, write_files
from dsr_agent.campaigns.manifest import refuse_changes, write_manifest
from dsr_agent.campaigns.spec import BASELINE, Design, load_campaign
from dsr_agent.campaigns.store import Store, open_store
from dsr_agent.campaigns.summary import summarise
from dsr_agent.campaigns.workers import Task, cores, run_locally
from dsr_agent.errors import DsrError, InputError, Mistakes, listing
from dsr_agent.messages import Json
from dsr_agent.opendss.site import load_site
from dsr_agent.report.building import write_report
from dsr_agent.results.campaign import COLUMNS, INPUTS, MANIFEST, RUNS, Campaign, csv_line, read_manifest
from dsr_agent.results.folder import NETWORK, REPORT, SUMMARY, make_folder, write_network, write_summary, writing
from dsr_agent.simulation import simulate
from dsr_agent.world.grid.network import describe_network

Executor = Callable[[Bundle, Iterator[Task]], Generator[tuple[Task, Json], None, None]]

_SUMMARY_EVERY_S = 30
_SUMMARY_SHARE = 0.01
"""Of the campaign's time."""

_log = logging.getLogger("dsr_agent")


def campaign(
    campaign: str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Campaign:
    """Run a campaign, or the part of it that `out` does not hold yet. By default `out` is `results/<name>-campaign`.

    The runs go on `workers` local processes, by default one a core, or on the Dask cluster at `scheduler`.
    `overrides` maps the campaign's dotted keys, such as `samples`, to values. `progress` is called with the runs done
    and planned. A run that fails raises nothing: see `failed` in the summary.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers: {workers} is too few. Give 1 or more.")
    design = load_campaign(campaign, overrides)
    folder = Path(out) if out is not None else Path("results") / f"{design.name}-campaign"
    variants, files = pack(design.scenarios)
    _check(folder, design, variants)
    with ExitStack() as held:
        execute = _executor(held, folder, workers, scheduler)
        make_folder(folder)
        store = held.enter_context(open_store(folder))
        ledger = _Ledger(folder, design, _prepare(folder, design, variants, files, store), store)
        scenarios = {name: variant["scenario"] for name, variant in variants.items()}
        bundle = Bundle(scenarios, files, design.seed, design.spec.timeout)
        try:
            with closing(execute(bundle, ledger.missing())) as finished:
                ledger.follow(finished, progress or (lambda done, planned: None))
        except (KeyboardInterrupt, DsrError):
            ledger.write()
            raise
        summary = ledger.write()
        write_report(folder)
    for text in (*dict.fromkeys(w for v in summary["variants"].values() for w in v["warnings"]), *summary["warnings"]):
        _log.warning("%s", text)
    return Campaign(folder)


def _check(folder: Path, design: Design, variants: dict[str, Json]) -> Json | None:
    """Refuse bad input, and add to each new variant what its simulators say of it. Gives the stored manifest."""
    if stored := read_manifest(folder):
        refuse_changes(folder, stored, design, variants)
    elif foreign := [name for name in (SUMMARY, RUNS, REPORT, NETWORK) if (folder / name).exists()]:
        raise InputError(f"{folder}: holds {listing(foreign)}, but no {MANIFEST}. Choose another folder.")
    sites = SiteCache()

    def first_second(name: str) -> Json:
        summary = simulate(sites.of(design.scenarios[name]), end_s=0).summary
        return {key: summary[key] for key in ("storm", "warnings", "assumptions")}

    with Mistakes() as mistakes:
        for name, variant in variants.items():
            if "warnings" not in variant and not (stored and name in stored["variants"]):
                variant |= mistakes.of(first_second, name) or {}
    return stored


def _executor(held: ExitStack, folder: Path, workers: int | None, scheduler: str | None) -> Executor:
    if scheduler is None:
        return partial(run_locally, count=workers or cores())
    if not find_spec("distributed"):
        raise InputError("--scheduler needs Dask. Install dsr-agent with its `cluster` extra.")
    from dsr_agent.campaigns.cluster import connect, run_on_cluster

    if workers:
        _log.warning("The number of workers is not used: a cluster runs as many at once as it has threads.")
    name = "dsr-agent-" + hashlib.sha256(f"{platform.node()}/{folder.resolve()}".encode()).hexdigest()[:16]
    return partial(run_on_cluster, client=held.enter_context(connect(scheduler)), name=name)


def _prepare(folder: Path, design: Design, variants: dict[str, Json], files: dict[str, bytes], store: Store) -> Json:
    stored = _check(folder, design, variants)  # again, now that no other campaign can change the folder
    if not stored and store.count():
        raise InputError(f"{folder}: holds runs, but no {MANIFEST} to say of what. Choose another folder.")
    with writing(folder / INPUTS):
        write_files(files, folder / INPUTS)
    manifest = write_manifest(folder, stored, design, variants, files)
    if not (folder / NETWORK).exists():
        write_network(folder, describe_network(load_site(design.scenarios[BASELINE])))
    store.forget_failures(design.spec.samples)
    if beyond := store.count() - store.count(design.spec.samples):
        _log.warning("The folder holds %d more runs than `samples` asks for. They are kept, but left out.", beyond)
    return manifest


class _Ledger:
    """Keeps the store, and the files that are derived from it."""

    def __init__(self, folder: Path, design: Design, manifest: Json, store: Store) -> None:
        self._folder, self._design, self._manifest, self._store = folder, design, manifest, store
        self._samples = design.spec.samples
        self._planned = self._samples * len(design.scenarios)
        self._done = store.count(self._samples)
        self._next_summary_s = 0.0

    def missing(self) -> Iterator[Task]:
        """Sample by sample, so that the variants of an unfinished campaign can be compared."""
        tasks = ((variant, sample) for sample in range(self._samples) for variant in self._design.scenarios)
        return (task for task in tasks if not self._store.has(*task))

    def follow(self, finished: Iterator[tuple[Task, Json]], progress: Callable[[int, int], None]) -> None:
        if self._done < self._planned:
            self.write()
            (self._folder / REPORT).unlink(missing_ok=True)  # it would pass for that of the new runs too
        progress(self._done, self._planned)
        for task, record in finished:
            self._store.put(*task, record)
            with writing(self._folder / RUNS), (self._folder / RUNS).open("a", encoding="utf-8", newline="") as table:
                table.write(self._line(*task, record["row"]))
            self._done += 1
            progress(self._done, self._planned)
            if time.monotonic() > self._next_summary_s:
                self.write()

    def write(self) -> Json:
        """Put runs.csv in order, and sum it up."""
        started_s = time.monotonic()
        draft = self._folder / f".{RUNS}"
        with writing(self._folder / RUNS):
            with draft.open("w", encoding="utf-8", newline="") as table:
                table.write(csv_line(COLUMNS))
                for variant in self._design.scenarios:
                    table.writelines(self._line(variant, *found) for found in self._store.rows(variant, self._samples))
            draft.replace(self._folder / RUNS)
        summary = summarise(self._folder, self._design, self._manifest, self._store)
        write_summary(self._folder, summary["runs"] + summary["failed"] == self._planned, summary)
        self._next_summary_s = started_s + max(_SUMMARY_EVERY_S, (time.monotonic() - started_s) / _SUMMARY_SHARE)
        return summary

    def _line(self, variant: str, sample: int, row: Json) -> str:
        cells = {"variant": variant, "sample": sample, "seed": sample_seed(self._design.seed, sample), **row}
        return csv_line(cells.get(column) for column in COLUMNS)
