"""`trackwatch replay`."""

import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from trackwatch.daemon.calibration import Calibrator
from trackwatch.daemon.commands.shared.events import event_printer
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.daemon.pipeline.analyst import Analyst
from trackwatch.daemon.pipeline.pipeline import Pipeline
from trackwatch.daemon.pipeline.replay import ReplayRecorder, replay
from trackwatch.daemon.recordings.reader import read_recording
from trackwatch.daemon.records import AlarmEvent
from trackwatch.daemon.service.lock import AlreadyRunningError, data_lock
from trackwatch.daemon.service.logs import start_logging
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.opening import open_store, post_record
from trackwatch.daemon.store.renames import apply_renames, due_renames
from trackwatch.drivers.readings import Block
from trackwatch.models.passes.result import PassResult
from trackwatch.models.setup import Signal


def command(
    site_path: SiteArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV, CSV.gz or XLSX.")],
    keep: Annotated[
        bool, typer.Option("--store", help="Add the results to the post's record.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Run recordings through the daemon's pipeline. Nobody is notified."""
    start_logging(timed=False)
    site = load_site(site_path)
    post = site.post
    print_event = event_printer(post.zone, as_json=as_json)
    counts: Counter[str] = Counter()

    def announce(event: PassResult | AlarmEvent) -> None:
        counts["pass" if isinstance(event, PassResult) else event.state] += 1
        print_event(event)

    with ExitStack() as cleanup:
        db = cleanup.enter_context(post_record(site))
        if keep and due_renames(db, site.circuits):
            with suppress(AlreadyRunningError), data_lock(post.data_dir):
                apply_renames(db, site.circuits, time.time())
        analyst = Analyst(Calibrator(db, site.circuits))
        analyst.review_calibrations(time.time())
        store = None
        if keep:
            store = open_store(site, outbox=site.influxdb is not None)
            cleanup.enter_context(store)
        progress = cleanup.enter_context(_progress_bars())
        recorder = ReplayRecorder(store, site, announce)
        pipeline = Pipeline(site.circuits, post.summary_s, analyst)
        for outputs in replay(pipeline, [_blocks(site, path, progress) for path in files]):
            recorder.record(outputs)
    if not as_json:
        kept = f"Stored in {post.data_dir}." if keep else "Nothing was stored; --store does that."
        print(f"Passes: {counts['pass']}. Alarms raised: {counts['raised']}. {kept}")


def _progress_bars() -> Progress:
    return Progress(
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
        # Events print above the bars on a terminal, and must stay on stdout when that is a file.
        redirect_stdout=sys.stdout.isatty(),
    )


def _blocks(site: Site, path: Path, progress: Progress) -> Iterator[Block]:
    channels = [setup.channel(signal) for setup in site.circuits for signal in Signal]
    bar = progress.add_task(escape(path.name), total=1)
    return read_recording(
        path, channels, site.post.zone, lambda share: progress.update(bar, completed=share)
    )
