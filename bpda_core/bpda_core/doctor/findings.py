"""What the doctor says."""

from __future__ import annotations

import json
import shutil
import textwrap
from typing import Literal, NamedTuple, Sequence


class Finding(NamedTuple):
    level: Literal["ok", "note", "warning", "fault"]
    subject: str
    found: str
    mend: str = ""


def show(findings: Sequence[Finding], as_json: bool = False) -> int:
    """Print them, and return the exit status: 1 if there is a fault."""
    faults, warnings = (sum(each.level == level for each in findings) for level in ("fault", "warning"))
    if as_json:
        print(json.dumps([each._asdict() for each in findings], indent=2))
        return min(faults, 1)
    width = shutil.get_terminal_size((120, 0)).columns
    for level, subject, found, mend in findings:
        lead = f"{level if level in ('ok', 'note') else level.upper():8}{subject:13}"
        for start, text in ((lead, found), (f"{'':21}mend: ", mend)):
            # Names come from other programs, so control characters are shown, not obeyed.
            text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
            lines = textwrap.wrap(text, max(width - len(start), 40), break_long_words=False, break_on_hyphens=False)
            for index, line in enumerate(lines):
                print((" " * len(start) if index else start) + line)
    print(f"\n{faults} fault{'s' * (faults != 1)}, {warnings} warning{'s' * (warnings != 1)}")
    return min(faults, 1)
