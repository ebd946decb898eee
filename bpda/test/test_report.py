"""The report, in a real browser."""

import pytest
from test_cli import bpda

from browser import CHROMIUM, evaluate
from furniture import ROOM, circuit, write_room

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")
NASTY = "</script><img src=x onerror=alert(1)>'&amp;"
SCRIPT = """
const canvas = document.getElementById("space"), all = name => [...document.querySelectorAll(name)];
const inked = () => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
    .reduce((sum, value, index) => sum + (index % 4 == 3 && value > 0), 0);
const first = canvas.toDataURL(), ink = inked(), names = new Set(), corner = canvas.getBoundingClientRect();
for (let x = 0; x < corner.width; x += 25) for (let y = 0; y < corner.height; y += 25) {
  canvas.dispatchEvent(new PointerEvent("pointermove", {clientX: corner.x + x, clientY: corner.y + y}));
  names.add(canvas.title.replace(/ \\d+$/, ""));
}
canvas.dispatchEvent(new PointerEvent("pointermove", {buttons: 1, movementX: 90}));
const turned = canvas.toDataURL() != first;
document.getElementById("space-reset").click();
const reset = canvas.toDataURL() == first;
const areas = all("#map polygon").map(({points: p}) => Math.abs([...p].reduce(
    (sum, a, k) => sum + a.x * p[(k + 1) % p.length].y - a.y * p[(k + 1) % p.length].x, 0)) / 2);
const stills = all(".stills svg").map(still => [...still.querySelectorAll("text")].map(text => text.textContent));
const plan = document.getElementById("room").getBBox().width, ellipses = all("ellipse").length;
for (const input of all("[data-layer^=class], [data-layer=room]")) input.click();
const pictures = all("figure img").map(image => [image.alt.replace(/ \\d+$/, ""), image.naturalWidth > 20]);
return {stills, plan, ellipses, turned, reset, areas, pictures, names: [...names], ink, hidden: inked()};
"""


def test_the_report_draws_footprints_a_view_that_turns_and_each_objects_picture(tmp_path):
    pieces = [*ROOM[:3], ROOM[3]._replace(label=NASTY)]
    assert bpda("run", write_room(tmp_path / "in", circuit(), pieces=pieces), "--out", tmp_path / "out") == 0
    seen = evaluate(tmp_path / "out/report.html", SCRIPT)
    assert sorted(seen["areas"]) == pytest.approx(sorted(p.size[0] * p.size[1] for p in pieces), rel=0.25)
    assert sorted(seen["pictures"]) == sorted([piece.label, True] for piece in pieces)
    assert set(seen["names"]) == {"", "table", "chair", NASTY}
    assert len(seen["stills"]) == 6
    assert {name.rpartition(" ")[0] for still in seen["stills"] for name in still} == {"table", "chair", NASTY}
    assert (seen["plan"] > 50, seen["ellipses"]) == (True, 0)
    assert seen["turned"] and seen["reset"] and seen["ink"] > 4 * seen["hidden"] > 0
