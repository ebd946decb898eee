"""Reads commands from the manual, for the tests that run them."""

import re
import shlex
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def commands(page, heading):
    """The shell commands under this heading, each as its words."""
    section = (DOCS / page).read_text("utf-8").split(f"\n## {heading}\n")[1].partition("\n## ")[0]
    script = "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL)).replace("\\\n", " ")
    return [shlex.split(line, comments=True) for line in script.splitlines()]
