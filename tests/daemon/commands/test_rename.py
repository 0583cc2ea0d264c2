import math

import pytest
from desk_post import DeskPost, at_s
from in_process import command, edit, printed
from released_post import released_post

from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.store import renames
from trackwatch.daemon.store.levels.history import monitored_share
from trackwatch.daemon.store.lock import data_lock
from trackwatch.daemon.store.notices import read_episodes
from trackwatch.daemon.store.opening import post_record
from trackwatch.daemon.store.site_history import circuits_between

NEW = "7/9 СП"


@pytest.fixture
def post(tmp_path):
    """Calibrated, with a low current on record, and then renamed in the site file."""
    post = DeskPost(tmp_path)
    post.trains({-1: 1.7})
    post.measure(0, 1.8)
    edit(post.site, '"7P', f'"{NEW}')
    post.name = NEW
    return post


def assert_history_is_kept(post):
    assert post.open_alarms() == [("als_low", NEW, "forward")]
    assert post.measurements() == [("applied", None)]
    with post_record(load_site(post.site)) as db:
        assert renames.recorded_names(db) == {NEW}
        assert monitored_share(db, [NEW], at_s(-1), at_s(-1) + 50)[NEW] > 0.9


def test_the_same_circuit_on_the_same_inputs_keeps_its_history_by_itself(post):
    assert post.currents({1: 1.7}, store=False) == post.currents({1: 1.7}) == [1.8]
    assert_history_is_kept(post)


def test_a_name_that_vanishes_is_told_of_and_rename_brings_its_history_back(post):
    edit(post.site, 'name = "adc1"', 'name = "adc2"')
    assert post.currents({1: 1.7}) == [1.7]
    void = post.raised()[0]
    assert (void["kind"], void["circuit"]) == ("calibration_void", "7P")
    assert "trackwatch rename" in void["message"]
    assert post.open_alarms() == [("als_low", "7P", "forward")]
    assert printed("rename", post.site, "7P", NEW)[0]["applied"]
    assert post.currents({2: 1.7}) == [1.8]
    assert_history_is_kept(post)


def test_beside_a_daemon_the_rename_is_left_to_it(post):
    with data_lock(post.folder / "data"):
        assert "daemon will now reload" in command("rename", post.site, "7P", NEW).stdout
    assert post.open_alarms() == [("als_low", "7P", "forward")]


def test_the_first_release_s_records_are_renamed_too(tmp_path):
    site = released_post(tmp_path)
    assert "still there" in command("rename", site, "5P", "1P").stderr
    edit(site, '"5P', '"15P')
    assert "two circuits" in command("rename", site, "5P", "1P").stderr
    assert 'Did you mean "5P"' in command("rename", site, "5PP", "15P").stderr
    assert command("rename", site, "5P", "15P").status == 0
    with post_record(load_site(site)) as db:
        assert renames.recorded_names(db) == {"1P", "3П", "15P"}
        assert {episode.alarm.circuit for episode in read_episodes(db)} == {"15P", None}


def test_the_history_of_the_site_tells_what_was_wired_at_each_time(tmp_path):
    post = DeskPost(tmp_path)
    post.trains({0: 2.4})
    reverse = '"7P.code_relay_reverse" = { table = "discrete", address = 1 }'
    edit(post.site, "[device.channels]", f"[device.channels]\n{reverse}")
    post.trains({0: 2.4})
    post.trains({48: 2.4})
    with post_record(load_site(post.site)) as db:

        def signals_wired(start_s, stop_s):
            return [len(span.setup.wiring) for span in circuits_between(db, start_s, stop_s)]

        assert signals_wired(at_s(0), at_s(24)) == signals_wired(at_s(-48), at_s(-24)) == [3]
        assert signals_wired(at_s(0), math.inf) == [3, 4]
