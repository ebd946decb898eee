"""What a download from Hugging Face asks for, and what it sends. The hub is a server of our own."""

import hashlib
import os
import re
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

pytest.importorskip("huggingface_hub")
pytest.importorskip("safetensors")

TOKEN = "hf_madeUpForThisTest"
CONTENT = b'{"id2label": {"0": "not what was published"}}'
DIGEST = hashlib.sha256(CONTENT).hexdigest()
COMMIT = "0123456789" * 4


class Hub(BaseHTTPRequestHandler):
    """Every file of every repository holds `CONTENT`."""

    def do_HEAD(self):
        self.server.requests.append((self.path, str(self.headers)))
        commit = re.search("[0-9a-f]{40}", self.path)
        self.send_response(200)
        self.send_header("X-Repo-Commit", commit[0] if commit else COMMIT)
        self.send_header("ETag", f'"{DIGEST}"')
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()
        self.wfile.write(CONTENT)


@pytest.fixture
def hub(tmp_path):
    """Runs code as a user who is logged in. Gives its output, and the path and headers of each request."""

    def run(code):
        server.requests = []
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("HF_", "HUGGING"))}
        environment.update(
            HF_ENDPOINT=f"http://127.0.0.1:{server.server_port}",
            HF_HOME=str(tmp_path / "hub"),
            HF_HUB_DISABLE_TELEMETRY="1",
            HF_TOKEN=TOKEN,
            NETRC=str(tmp_path / "netrc"),
            XDG_CACHE_HOME=str(tmp_path / "cache"),
            no_proxy="127.0.0.1",
        )
        done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
        return done.stdout + done.stderr, server.requests

    with HTTPServer(("127.0.0.1", 0), Hub) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield run
        server.shutdown()


def test_a_file_comes_from_its_revision_without_the_token_that_the_client_would_send(hub, tmp_path):
    _, requests = hub("from huggingface_hub import hf_hub_download; hf_hub_download('some/other', 'file')")
    assert any(TOKEN in headers for _, headers in requests)

    (tmp_path / "netrc").write_text(f"machine 127.0.0.1 login me password {TOKEN}")
    output, requests = hub(f"from bpda_core.downloads import *; print(from_hub('a/b', '{COMMIT}', 'c', '{DIGEST}'))")
    assert repr(CONTENT) in output
    assert {path for path, _ in requests} == {f"/a/b/resolve/{COMMIT}/c"}
    assert not any(TOKEN in headers or "authorization" in headers.lower() for _, headers in requests)


@pytest.mark.parametrize(
    ("code", "first_file"),
    [
        ("from bpda_core.words.model import obtain; obtain(str)", "vocab.txt"),
        ("from bpda_perception.detector.zoo import obtain; obtain('detr', str)", "config.json"),
    ],
    ids=["words", "detr"],
)
def test_each_model_asks_for_a_commit_and_refuses_a_changed_file(code, first_file, hub, tmp_path):
    output, requests = hub(code)
    assert f"{first_file} gave {len(CONTENT)} bytes with the wrong checksum" in output
    (path,) = {path for path, _ in requests}
    assert re.fullmatch(f"/[^/]+/[^/]+/resolve/[0-9a-f]{{40}}/{first_file}", path)
    assert not any(TOKEN in headers for _, headers in requests)
    assert not (tmp_path / "cache" / "bpda").exists()
