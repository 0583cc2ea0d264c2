import pytest
from alarm_post import HOOK, Post

from trackwatch.drivers.readings import DeviceHealth
from trackwatch.models.diagnosis.finding import Kind


class Wired(Post):
    def __init__(self, folder):
        super().__init__(folder, HOOK)
        self.bus = self.site.devices[0].endpoint.name
        self.good_polls = [0, 0, 0]

    def poll(self, states, seconds=1):
        """A letter for each device: answering, failing, given up (x), or slow (-) to be polled."""
        for _ in range(seconds):
            healths = []
            for index, state in enumerate(states):
                self.good_polls[index] += state == "a"
                cause = "no reply" if state in "fx" else None
                polls = self.good_polls[index]
                healths.append(
                    DeviceHealth(f"adc{index + 1}", self.bus, state != "x", cause, polls)
                )
            self.recorder.record(self.devices.follow(healths, self.wall_s))
            self.wait(1)

    def channel(self, circuit, present=True):
        self.find(Kind.CHANNEL_FAULT, present, circuit, evidence={"signal": "u_receiver"})


@pytest.fixture
def post(tmp_path):
    post = Wired(tmp_path)
    post.poll("aaa")
    yield post
    post.store.close()


@pytest.mark.parametrize("channel_lead_s", [0, 3, 25])
def test_a_dead_module_is_one_alarm_whichever_finding_comes_first(post, channel_lead_s):
    post.poll("faa")
    if channel_lead_s:
        post.channel("1P")
    post.poll("faa", channel_lead_s)
    post.poll("xaa", 4)
    post.channel("1P")
    post.poll("xaa", 70)
    assert (post.printed(), len(post.told())) == ([("device_offline", "adc1", "raised")], 1)
    by_kind = {alarm.kind: alarm for alarm in post.open()}
    assert by_kind["channel_fault"].hidden_by == by_kind["device_offline"].id
    post.poll("aaa", 40)
    post.channel("1P", False)
    assert post.printed()[1:] == [("device_offline", "adc1", "cleared")]
    assert post.open() == []


@pytest.mark.parametrize("between", ["xff", "xx-"])
def test_a_bus_that_fails_and_returns_raggedly_is_one_alarm(post, between):
    for circuit in ("1P", "2P", "3P"):
        post.channel(circuit)
    post.poll("fff", 3)
    post.poll(between, 5)
    post.poll("xxx", 70)
    post.restart()
    post.poll("xxx", 70)
    post.poll("axx", 9)
    post.poll("aaa", 5)
    for circuit in ("1P", "2P", "3P"):
        post.channel(circuit, False)
    assert post.printed() == [("device_offline", post.bus, s) for s in ("raised", "cleared")]
    assert post.events[0].evidence["devices"] == 3
    assert len(post.told()) == 1


def test_what_outlasts_its_cause_comes_out(post):
    post.poll("xxx", 5)
    post.channel("1P")
    post.channel("2P")
    post.poll("axa", 65)
    assert set(post.printed()[2:]) == {
        ("device_offline", "adc2", "raised"),
        ("channel_fault", "1P", "raised"),
    }
    assert len(post.told()) == 3


def test_a_fault_of_another_module_s_channel_is_not_hidden(post):
    post.poll("xaa", 4)
    post.channel("2P")
    post.find(Kind.FALSE_OCCUPANCY)
    post.poll("xaa", 11)
    assert [kind for kind, *_ in post.printed()] == [
        "device_offline",
        "false_occupancy",
        "channel_fault",
    ]


def test_a_device_that_only_refuses_a_register_holds_nothing_back(post):
    for polls in range(30):
        health = DeviceHealth("adc1", post.bus, True, "register refused", polls, polls)
        post.recorder.record(post.devices.follow([health], post.wall_s))
        post.wait(1)
    post.channel("1P")
    post.wait(2)
    assert post.printed() == [("channel_fault", "1P", "raised")]


def test_a_low_level_is_put_down_to_its_own_generator(post):
    post.find(Kind.GENERATOR_DRIFT)
    post.find(Kind.LEVEL_LOW)
    post.find(Kind.LEVEL_LOW, circuit="2P")
    assert post.printed() == [("generator_drift", "1P", "raised"), ("level_low", "2P", "raised")]
