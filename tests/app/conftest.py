import pytest
from app_driver import CHROMIUM, Server, User, chromium


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """In a folder beside one that it must keep out of."""
    folder = tmp_path_factory.mktemp("shared") / "mine"
    folder.mkdir()
    (folder.parent / "theirs.dat").write_text("0.01 0.5 0.01\n0.02 0.1 0.01\n0.03 0.01 0.001\n")
    started = Server(folder)
    yield started
    assert started.stop() == 0
    assert "Traceback" not in started.log.read_text()
    assert {path.name for path in folder.parent.iterdir()} == {"mine", "mine.log", "theirs.dat"}


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with chromium() as started:
        yield started


@pytest.fixture
def user(server, browser, request):
    """In a project of their own. Their page must have no errors, and ask no other server."""
    name = request.node.name[:60]
    someone = User(browser, f"{server.address}&project={name}")
    someone.home = server.folder / f"{name}.tofres"
    yield someone
    someone.page.close()
    assert someone.faults == []
    own = *(f"{way}://127.0.0.1:{server.port}/" for way in ("http", "ws")), "data:", "blob:"
    assert any(address.startswith("ws:") for address in someone.requests)
    assert [address for address in someone.requests if not address.startswith(own)] == []
