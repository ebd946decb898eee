"""Opens a page in a real Chromium, without a network, and runs a script in it."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

CHROMIUM = shutil.which("chromium")
QUIET = ("background-networking", "component-update", "sync", "gpu", "quic")
_BEFORE = "<script>const faults = []; addEventListener('error', event => faults.push(event.message), true)</script>"
_AFTER = """<script>addEventListener("load", () => {
  const value = (() => { %s })(), loaded = performance.getEntriesByType("resource").map(entry => entry.name);
  document.body.textContent = "RESULT" + JSON.stringify({value, faults, loaded}) + "END";
})</script>"""


def evaluate(page, script):
    """What `script` returns once the page has loaded. The page must have no error, and load nothing."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder, "page.html")
        copy.write_text(page.read_text("utf-8").replace("<head>", "<head>" + _BEFORE, 1) + _AFTER % script, "utf-8")
        flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in QUIET), "--window-size=1200,900"]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder}/profile"]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)
        done = subprocess.run([CHROMIUM, *flags, "--dump-dom", copy.as_uri()], capture_output=True, timeout=120)
    found = json.loads(html.unescape(re.search(r"<body>RESULT(.*)END", done.stdout.decode())[1]))
    assert found["faults"] == found["loaded"] == []
    return found["value"]
