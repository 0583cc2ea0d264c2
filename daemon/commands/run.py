"""`trackwatch run`."""

import signal

from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.daemon.service.process import event_on, start_logging, stop_on_signals


def command(site_path: SiteArgument, as_json: JsonOption = False) -> None:
    """Watch the site until stopped, and print each pass and alarm. SIGHUP reloads the site file."""
    start_logging()
    # Before the slow imports, during which a signal would otherwise kill the process.
    stop, reload = stop_on_signals(), event_on(signal.SIGHUP)
    from trackwatch.daemon.commands.shared.events import event_printer
    from trackwatch.daemon.service.reloading import Service

    service = Service(site_path, lambda site: event_printer(site.post.zone, as_json=as_json))
    service.run(stop, reload)
