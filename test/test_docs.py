"""The manual says what the code does. Run this file to rewrite the tables of docs/settings.md."""

import io
import re
from contextlib import redirect_stdout

import numpy as np
import pytest
from pydantic import BaseModel

import bpda
from bpda import Settings
from bpda.cli import main
from manual import DOCS, commands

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


def walk(lines, folder):
    """Run these commands of `bpda` in the folder, and return what each printed."""
    printed = []
    for line in lines:
        with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as output:
            patch.chdir(folder)
            patch.setattr("sys.argv", line)
            with pytest.raises(SystemExit) as ended:
                main()
        assert (line[0], ended.value.code) == ("bpda", 0), line
        printed.append(output.getvalue())
    return printed


def rows(table):
    return [line.split() for line in table.splitlines()[1:]]


@pytest.fixture(scope="module")
def hall(tmp_path_factory):
    """The folder after the first walk, and what its commands printed."""
    folder = tmp_path_factory.mktemp("walk")
    return folder, walk(commands("recording.md", "Map an example"), folder)


def test_the_first_walk_maps_the_hall(hall):
    folder, (_, run, query, evaluation) = hall
    page = (DOCS / "recording.md").read_text("utf-8")
    objects, chairs = (int(re.search(rf"(\d+) {things}", page)[1]) for things in ("objects", "chairs"))
    assert run.startswith(f"{objects} objects")
    assert [row[1] for row in rows(query)] == ["chair"] * chairs
    assert "F1 1.000, precision" in evaluation and float(re.match(r"ATE (\S+) m", evaluation)[1]) < 0.1
    named = re.findall(r"`((?:hall|result)/\S+)`", page)
    assert named and [name for name in named if not (folder / name).is_file()] == []


def test_the_third_walk_finds_chairs_goals_and_doubts(hall, words):
    folder = hall[0]
    nearest, seats, doubts = walk(commands("asking.md", "On the command line"), folder)
    chairs = bpda.load_objects(folder / "result").query("chair")
    chairs.sort(key=lambda chair: np.linalg.norm(chair.position))
    assert [int(row[0]) for row in rows(nearest)] == [chair.id for chair in chairs[:3]]
    goals = {int(row[0]): np.array(row[-7:], float) for row in rows(seats)}
    assert goals.keys() == {chair.id for chair in chairs}
    for chair in chairs:
        x, y, *_, qz, qw = goals[chair.id]
        way = complex(*chair.position[:2]) - complex(x, y)
        assert 0.8 < abs(way) < 1.8 and abs(np.angle(way / complex(qw, qz) ** 2)) < 0.1
    assert doubts.split()[:5] == ["question", "probability", "bits", "distance", "pose"]
    assert rows(doubts) and all("?" in line for line in doubts.splitlines()[1:])


def prose(path):
    return re.sub(r"```.*?```", "", path.read_text("utf-8"), flags=re.DOTALL)


def anchors(path):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_resolves_and_every_page_is_in_the_readme():
    readme, broken, listed = DOCS.parent / "README.md", [], set()
    for page in [readme, *DOCS.glob("*.md")]:
        for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', prose(page)):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
            if page == readme:
                listed.add(target)
    assert broken == []
    assert set(DOCS.glob("*.md")) - listed == set()


if __name__ == "__main__":
    path = DOCS / "settings.md"
    path.write_text(path.read_text("utf-8").partition(MARK)[0] + MARK + settings_tables(), "utf-8")
