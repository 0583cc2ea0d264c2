"""Who is let in. Every server here listens on loopback only."""

import asyncio
import base64
import http.client
import socket
import ssl
import subprocess
import threading

import pytest
from served_post import served_post
from site_files import BARE, load, problems
from tools import program, trackwatch

from trackwatch.daemon.errors import InputError
from trackwatch.daemon.outputs.status import Status
from trackwatch.daemon.outputs.web.access import GUESS_WINDOW_S, MOST_GUESSES, Access
from trackwatch.daemon.outputs.web.app import build_app
from trackwatch.daemon.outputs.web.backend import Backend
from trackwatch.daemon.outputs.web.guards import is_our_host
from trackwatch.daemon.outputs.web.replies import RefusalError
from trackwatch.daemon.outputs.web.server import WebServer
from trackwatch.daemon.outputs.web.sessions import SESSION_IDLE_S, Sessions
from trackwatch.daemon.site.passwords import hash_password, matches
from trackwatch.daemon.site.sections.web import WebSettings

NAME, PASSWORD = "Олена", "мій довгий: пароль"
HASH = hash_password(PASSWORD)
USERS = f'[web.users]\n"{NAME}" = "{HASH}"\n'
ACKNOWLEDGE = "/api/alarms/1/acknowledge"


@pytest.fixture
def guarded(tmp_path):
    with served_post(tmp_path, web=USERS) as served:
        served.raise_alarm()
        yield served


def basic(password=PASSWORD):
    return {"Authorization": "Basic " + base64.b64encode(f"{NAME}:{password}".encode()).decode()}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('listen = "0.0.0.0:8080"', "so it needs users"),
        ('listen = "[::]:8080"', "so it needs users"),
        ('hosts = ["post7.rail.example"]', "so it needs users"),
        ('hosts = ["https://post7"]', "must be names such as"),
        ('users = { ivan = "secret-word" }', '"ivan" must have a password\'s hash'),
        (f'users = {{ "a:b" = "{HASH}" }}', "must not hold a colon"),
        (f'viewers = ["Олина"]\n{USERS}', 'is not a user. Did you mean "Олена"'),
        ('tls_key = "post.key"', "needs its tls_certificate"),
    ],
)
def test_the_site_file_refuses_an_open_door(tmp_path, table, cause):
    [problem] = problems(tmp_path, f"{BARE}[web]\n{table}\n")
    assert cause in problem
    assert "secret-word" not in problem


def test_the_command_makes_a_line_that_opens_any_address(tmp_path):
    line = trackwatch("password", NAME, input=f"{PASSWORD}\r\n").stdout
    web = load(tmp_path, f'{BARE}[web]\nlisten = "0.0.0.0:8080"\n[web.users]\n{line}').web
    assert web.users[NAME] != HASH
    assert matches(PASSWORD, web.users[NAME])
    assert trackwatch("password", NAME, input="short\n").returncode == 2


def test_a_stranger_learns_nothing_about_the_post(guarded):
    for path in ("/api/circuits", "/api/reports", "/page/live", "/page/post", "/metrics"):
        reply = guarded.get(path)
        assert (reply.status, reply.headers["WWW-Authenticate"][:5]) == (401, "Basic")
    assert guarded.ask("POST", ACKNOWLEDGE, {"by": "x"}).status == 401
    assert guarded.get("/healthz").json == {"ok": True}
    assert guarded.get("/static/..%2Faccess.py").status in (403, 404)
    assert guarded.get("/api/circuits", {"Authorization": "Basic ?"}).status == 401


def test_curl_makes_a_change_under_the_name_that_it_signed_in_with(guarded):
    command = [program("curl", "curl"), "--silent", "--fail", "--noproxy", "*"]
    command += ["--user", f"{NAME}:{PASSWORD}", "--header", "Content-Type: application/json"]
    command += ["--data", '{"by": "somebody else"}', guarded.address + ACKNOWLEDGE[1:]]
    subprocess.run(command, check=True, capture_output=True)
    assert guarded.get("/api/alarms/1", basic()).json["acknowledged_by"] == NAME


def test_a_session_ends_on_signing_out(guarded):
    signed_in = guarded.ask("POST", "/api/session", {"name": NAME, "password": PASSWORD})
    cookie, *flags = signed_in.headers["Set-Cookie"].split("; ")
    assert {"HttpOnly", "SameSite=Strict"} <= set(flags)
    assert guarded.get("/api/circuits", {"Cookie": cookie}).status == 200
    guarded.ask("DELETE", "/api/session", None, {"Cookie": cookie})
    assert guarded.get("/api/circuits", {"Cookie": cookie}).status == 401


def test_an_idle_session_ends_and_a_used_one_does_not():
    now_s = 0.0
    sessions, users = Sessions(lambda: now_s), {NAME: HASH}
    used, idle = sessions.open(NAME, HASH), sessions.open(NAME, HASH)
    for _ in range(2):
        now_s += 0.6 * SESSION_IDLE_S
        assert sessions.user(used, users) == NAME
    assert sessions.user(idle, users) is None
    assert sessions.user(used, {NAME: "the hash of a new password"}) is None


def test_a_viewer_reads_everything_and_gets_403_on_every_change(tmp_path):
    with served_post(tmp_path, web=f'viewers = ["{NAME}"]\n{USERS}') as post:
        post.raise_alarm()
        backend = Backend(post.status, threading.Event(), simulated=False)
        changes = {
            (route.method, route.resource.canonical.replace("{id}", "1"))
            for route in build_app(backend, post.site.web, 1, Sessions()).router.routes()
            if route.method not in ("GET", "HEAD") and route.resource.canonical != "/api/session"
        }
        assert ("POST", ACKNOWLEDGE) in changes
        signed_in = post.ask("POST", "/api/session", {"name": NAME, "password": PASSWORD})
        assert signed_in.json["viewer"]
        cookie = {"Cookie": signed_in.headers["Set-Cookie"].split("; ")[0]}
        for method, path in [*changes, ("PUT", "/api/added/later")]:
            for headers in (basic(), cookie):
                reply = post.ask(method, path, {"by": "somebody"}, headers)
                assert (reply.status, reply.json["code"]) == (403, "viewer"), path
        assert not post.get("/api/alarms/1", cookie).json["acknowledged"]
        assert post.ask("DELETE", "/api/session", None, cookie).status == 200


def test_guesses_are_throttled_for_their_address_even_when_made_at_once():
    now_s = 0.0
    access = Access({NAME: HASH}, 1, Sessions(), lambda: now_s)

    async def status_of(password, address="first"):
        try:
            await access.verify(NAME, password, address)
        except RefusalError as refusal:
            return refusal.status
        return 200

    async def story():
        nonlocal now_s
        guesses = await asyncio.gather(*(status_of(f"guess {n}") for n in range(20)))
        assert guesses == [401] * MOST_GUESSES + [429] * (20 - MOST_GUESSES)
        assert await status_of(PASSWORD, "second") == 200
        assert await status_of(PASSWORD) == 429
        now_s += GUESS_WINDOW_S + 1
        assert await status_of(PASSWORD) == 200

    asyncio.run(story())


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Origin": "http://other.example"}, "cross_site"),
        ({"Origin": "http://127.0.0.1:1"}, "cross_site"),
        ({"Origin": "null"}, "cross_site"),
        ({"Sec-Fetch-Site": "same-site"}, "cross_site"),
        ({"Host": "other.example", "Origin": "http://other.example"}, "foreign_host"),
        ({"Host": "127.0.0.1.other.example"}, "foreign_host"),
    ],
)
def test_other_sites_can_neither_read_nor_change(post, headers, code):
    post.raise_alarm()
    for reply in (post.get("/api/alarms", headers), post.ask("POST", ACKNOWLEDGE, {}, headers)):
        assert (reply.status, reply.json["code"]) == (403, code)


def test_the_page_can_be_linked_to_but_not_framed_and_loads_nothing_foreign(post):
    reply = post.get("/", {"Sec-Fetch-Site": "cross-site"})
    policy = reply.headers["Content-Security-Policy"]
    assert reply.status == 200
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy


@pytest.mark.parametrize(
    ("listen", "header", "is_ours"),
    [
        ("8080", "LOCALHOST:9000", True),
        ("8080", "[::1]:8080", True),
        ("8080", "192.0.2.7:8080", False),
        ("8080", "[", False),
        ("8080", "", False),
        ("0.0.0.0:8080", "192.0.2.7:8080", True),
        ("0.0.0.0:8080", "Post7.rail.example.:8080", True),
        ("0.0.0.0:8080", "other.example:8080", False),
    ],
)
def test_which_host_names_are_the_posts(listen, header, is_ours):
    settings = WebSettings(listen=listen, users={NAME: HASH}, hosts=["post7.rail.example"])
    assert is_our_host(header, settings) is is_ours


def test_a_client_that_speaks_no_http_leaves_no_traceback(post, caplog):
    with socket.create_connection(("127.0.0.1", post.port)) as client:
        client.sendall(b"GET / HTTP/1.1\r\nno colon here\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert [record for record in caplog.records if record.exc_info] == []


def test_tls(tmp_path):
    command = [program("openssl", "openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes"]
    command += ["-subj", "/CN=post", "-addext", "subjectAltName=IP:127.0.0.1"]
    command += ["-keyout", "post.key", "-out", "post.pem"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    web = f'tls_certificate = "post.pem"\ntls_key = "post.key"\n{USERS}'
    with served_post(tmp_path, web=web) as post:
        trust = ssl.create_default_context(cafile=tmp_path / "post.pem")
        client = http.client.HTTPSConnection("127.0.0.1", post.port, context=trust)
        body = f'{{"name": "{NAME}", "password": "{PASSWORD}"}}'.encode()
        client.request("POST", "/api/session", body, {"Content-Type": "application/json"})
        assert "Secure" in client.getresponse().headers["Set-Cookie"]
        assert post.address.startswith("https://")
        client.close()


@pytest.mark.parametrize(("file", "cause"), [("none.pem", "cannot read"), ("site.toml", "PEM")])
def test_a_bad_certificate_stops_the_start_with_a_message(tmp_path, file, cause):
    site = load(tmp_path, f'{BARE}[web]\nlisten = "0"\ntls_certificate = "{file}"\n')
    with pytest.raises(InputError, match=cause):
        WebServer(Status(site))
