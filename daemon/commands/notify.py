"""`trackwatch notify`."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Annotated

import typer

from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.daemon.common.language.catalog import text
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.common.values.times import local_time
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.outputs.notify.sender import Sender, SendError
from trackwatch.daemon.processing.notices.messages import compose
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.notices import Notice

command = typer.Typer(
    help="Try the recipients of notifications.", no_args_is_help=True, rich_markup_mode=None
)


@command.command("test")
def send_test(
    site_path: SiteArgument,
    to: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this recipient. May be repeated.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Send a test message to every recipient, and report on each. Exit 1 if any fails."""
    site = load_site(site_path)
    if not site.notify:
        raise InputError(f"{site.path}: there is no [[notify]], so there is nobody to tell.")
    names = list(dict.fromkeys(to or site.recipients))
    for name in names:
        if name not in site.recipients:
            known = ", ".join(site.recipients)
            raise InputError(f"There is no recipient {quoted(name)}. The recipients are {known}.")
    with ThreadPoolExecutor(len(names)) as pool:
        errors = dict(zip(names, pool.map(partial(_failure, site), names), strict=True))
    if as_json:
        print(json.dumps([{"name": n, "sent": not e, "error": e} for n, e in errors.items()]))
    else:
        for name, error in errors.items():
            print(f"{name}: failed: {error}" if error else f"{name}: sent")
    if any(errors.values()):
        raise typer.Exit(1)


def _failure(site: Site, name: str) -> str | None:
    recipient, post = site.recipients[name], site.post
    language = recipient.language or post.language
    body = text(language, "notify.test.body", name=name, time=local_time(time.time(), post.zone))
    notice = Notice("test", name, "test", text(language, "notify.test.title"), body)
    try:
        sender = Sender(recipient)
        sender.send(*compose([notice], post.name, language, sender.limits))
    except (SendError, InputError) as error:
        return str(error)
    return None
