"""The manual says what the code does. Run this file to rewrite the tables of docs/settings.md."""

import re
from pathlib import Path

from pydantic import BaseModel

import bpda
from bpda import Settings

DOCS = Path(__file__).resolve().parents[1] / "docs"
MARK = "<!-- The tables below are written by test/test_docs.py. -->\n"


def settings_tables():
    variants = {"outdoor": Settings(preset="outdoor"), "paper": Settings(method="paper")}
    lines = []
    for name, group in Settings():
        if isinstance(group, BaseModel):
            lines += [
                "",
                f"## `{name}`",
                "",
                type(group).__doc__,
                "",
                "| setting | default | meaning |",
                "|---|---|---|",
            ]
            for key, field in type(group).model_fields.items():
                others = {label: getattr(getattr(other, name), key) for label, other in variants.items()}
                differing = [f"{label}: {value}" for label, value in others.items() if value != getattr(group, key)]
                lines.append(f"| `{key}` | {'; '.join([str(getattr(group, key)), *differing])} | {field.description} |")
    return "\n".join(lines) + "\n"


def test_the_settings_page_is_the_model():
    assert (DOCS / "settings.md").read_text("utf-8").partition(MARK)[2] == settings_tables()


def test_the_library_page_names_the_whole_public_interface_and_its_example_runs(capsys):
    page = (DOCS / "library.md").read_text("utf-8")
    members = [name for name in vars(bpda.Slam) if not name.startswith("_")]
    assert [name for name in [*bpda.__all__, *members] if f"`{name}" not in page] == []
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert capsys.readouterr().out == re.search(r"```text\n(.*?)```", page, re.DOTALL)[1]


if __name__ == "__main__":
    path = DOCS / "settings.md"
    path.write_text(path.read_text("utf-8").partition(MARK)[0] + MARK + settings_tables(), "utf-8")
