"""Who may talk to a running app."""

import re
import socket
import sys
from contextlib import closing
from http.client import HTTPConnection

import pytest
from helpers import cli

from tofres._base import limits

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


def asked(server, path, method="GET", **headers):
    with closing(HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, "" if answer.status == 101 else answer.read().decode()


def test_every_path_needs_the_token(server):
    status, page = asked(server, f"/{server.token}/")
    assert (status, asked(server, f"/?token={server.token}")[0]) == (200, 303)
    asset = re.search(rf'"/{server.token}(/_nicegui/[^"]+\.js)"', page)[1]
    assert asked(server, f"/{server.token}{asset}")[0] == 200
    wrong = server.token[:-1]
    for path in ("/", "/?token=", f"/?token={wrong}", f"/{wrong}/", asset, f"/{wrong}{asset}"):
        status, text = asked(server, path)
        assert (status, server.token in text) == (403, False), path


def test_the_websocket_needs_the_token_and_the_origin(server):
    path = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
    own = {"Origin": f"http://127.0.0.1:{server.port}"}
    assert asked(server, f"/{server.token}{path}", **UPGRADE, **own)[0] == 101
    assert asked(server, path, **UPGRADE, **own)[0] == 403
    assert asked(server, f"/{server.token}{path}", **UPGRADE, Origin="http://a.invalid")[0] == 403


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8123"}, 200),  # through a tunnel
        ({"Host": "a.invalid"}, 403),
        ({"Host": "127.0.0.1.a.invalid:80"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Content-Length": str(limits.UPLOAD_BYTES + 1)}, 413),
    ],
)
def test_the_host_the_origin_and_the_size_are_checked(server, headers, status):
    assert asked(server, f"/{server.token}/", **headers)[0] == status


def test_a_port_that_is_taken_is_named(here):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        said = cli("app", "--port", port, "--no-browser", status=2).stderr
    assert f"Cannot listen on port {port}" in said
    assert not list(here.iterdir())


def test_without_the_extra_the_command_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "nicegui", None)
    assert "pip install 'tofres[app]'" in " ".join(cli("app", status=2).stderr.split())
