"""The download, against a server on this machine with made-up files in the real format."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from semcvx import datasets
from semcvx._base.errors import InputError
from semcvx.datasets import sachs

FILES = {
    sachs.TABLE: "raf\tmek\tp38\n" + "".join(f"{k}.5\t2.0\t3.0\n" for k in range(900)),
    sachs.GRAPH: "Graph Nodes:\nraf;mek;p38\n\nGraph Edges:\n1. raf --> mek\n2. p38 --> raf\n",
}


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    for name, text in FILES.items():
        path = tmp_path / "site" / name
        path.parent.mkdir(parents=True)
        path.write_bytes(text.encode())
        monkeypatch.setitem(sachs.SHA256, name, hashlib.sha256(text.encode()).hexdigest())
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        yield partial(datasets.fetch_sachs, cache=tmp_path / "cache", url=url)
        server.shutdown()


def test_the_table_and_the_graph_are_read(fetch):
    data = fetch()
    assert data.Y.shape == (853, 3)
    assert data.Y["raf"].iloc[-1] == 852.5
    assert data.X is None
    assert data.truth.to_numpy().tolist() == [[0, 1, 0], [0, 0, 0], [1, 0, 0]]
    assert len(fetch(observational=False).Y) == 900


def test_the_cache_serves_a_second_call_and_is_mended_when_damaged(fetch, tmp_path):
    first = fetch()
    (tmp_path / "cache" / sachs.GRAPH).write_text("damaged")
    (tmp_path / "site" / sachs.TABLE).unlink()
    second = fetch()
    assert second.Y.equals(first.Y)
    assert second.truth.equals(first.truth)


def test_a_changed_file_is_refused_and_not_kept(fetch, tmp_path):
    (tmp_path / "site" / sachs.TABLE).write_text("raf\n1\n")
    with pytest.raises(InputError, match="SHA256"):
        fetch()
    assert not (tmp_path / "cache" / sachs.TABLE).exists()


def test_a_missing_file_says_what_to_do(fetch, tmp_path):
    (tmp_path / "site" / sachs.GRAPH).unlink()
    with pytest.raises(InputError, match=r"(?s)404.*url="):
        fetch()
