"""The bench's circuit, with its trains replayed at a desk and measurements entered by command."""

from bench_post import K_PER, START_S, recording, site_file
from in_process import printed

HOUR_S = 3600


class DeskPost:
    """Times are hours after the start of 3 October 2026, 04:00 UTC."""

    def __init__(self, folder):
        self.folder, self.name, self.events = folder, "7P", []
        self.site = site_file(folder, "modbus-tcp://127.0.0.1:5020")

    def trains(self, amps_by_hour, *, store=True):
        """Replay trains whose U_BM stands for these currents, and give their passes."""
        paths = [
            recording(self.folder / f"{hour}.csv", amps / K_PER, at_s(hour), name=self.name)
            for hour, amps in amps_by_hour.items()
        ]
        self.events = printed("replay", self.site, *paths, *["--store"] * store)
        return [event for event in self.events if event["type"] == "pass"]

    def currents(self, amps_by_hour, **options):
        return [round(each["als_current_a"], 2) for each in self.trains(amps_by_hour, **options)]

    def measure(self, hour, amps, *options):
        words = "--amps", amps, "--at", at_s(hour), "--by", "Koval", *options
        return printed("calibrate", self.site, self.name, *words)[0]

    def measurements(self):
        """The state and the cause of each, oldest first."""
        [listed] = printed("measurements", "list", self.site)
        return [(each["state"], each["cause"]) for each in reversed(listed)]

    def open_alarms(self):
        [listed] = printed("alarms", "list", self.site)
        live = (each for each in listed if not each["replayed"])
        return [(each["kind"], each["circuit"], each["direction"]) for each in live]

    def raised(self):
        """The alarms of the last replay."""
        return [event for event in self.events if event.get("state") == "raised"]


def at_s(hour):
    return round(START_S + hour * HOUR_S)
