"""`bpda run`."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from bpda.commands import images, inputs, resuming
from bpda.commands.terminal import progress, say
from bpda.readers.choices import Choices, Listener
from bpda.readers.mount import parse_mount
from bpda.readers.source import KINDS, recognise
from bpda_core.config import load_settings, overridden
from bpda_core.errors import InputError
from bpda_core.settings import Method, Preset, Settings


def command(
    source: Annotated[str, typer.Argument(metavar="INPUT", help=f"A{KINDS[1:]}.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")],
    preset: Annotated[
        str | None, typer.Option(metavar="indoor|outdoor", help="Default: by the detections' range.")
    ] = None,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="bpda (default), paper or a baseline.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Settings, such as a run's config.yaml.")] = None,
    trust_poses: Annotated[bool, typer.Option("--trust-poses", help="Keep the path as given, and only map.")] = False,
    stored: resuming.Map = None,
    localise_only: resuming.LocaliseOnly = False,
    hint: resuming.Hint = None,
    odometry: inputs.Odometry = None,
    detections: inputs.Detections = None,
    camera: inputs.Camera = None,
    mount: inputs.Mount = None,
    times: inputs.Times = None,
    time_unit: inputs.TimeUnit = None,
    encoding: inputs.Encoding = None,
    pose_scale: inputs.PoseScale = 1.0,
    detection_scale: inputs.DetectionScale = 1.0,
    as_given: inputs.AsGiven = False,
    boxes: images.Boxes = None,
    model: images.Model = None,
    backend: images.Backend = None,
    precision: images.Precision = None,
    layout: images.Layout = None,
    classes: images.Classes = None,
    depth_scale: images.DepthScale = None,
    box_fit: images.BoxFit = None,
    overlays: images.Overlays = False,
    live: Annotated[
        bool, typer.Option("--live", help="Show the run in Foxglove as it goes, in a minute at most.")
    ] = False,
    live_address: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where --live listens.")] = "127.0.0.1:8765",
) -> None:
    """Map a recording."""
    flags = {name: value.lower() for name, value in (("preset", preset), ("method", method)) if value is not None}
    for name, allowed in (("preset", get_args(Preset)), ("method", get_args(Method))):
        if flags.get(name, allowed[0]) not in allowed:
            raise InputError(f"--{name} is {flags[name]!r}, expected {', '.join(allowed[:-1])} or {allowed[-1]}")
    chosen = partial(_settings, config, flags, trust_poses)
    given = {"model": model, "backend": backend, "classes": classes, "depth_scale": depth_scale}
    given |= {"precision": precision, "layout": layout}
    given = {name: value for name, value in given.items() if value is not None}
    perception = images.with_flags(chosen(), given)
    choices = Choices(
        odometry,
        tuple(detections or ()),
        tuple(camera or ()),
        None if mount is None else parse_mount(mount),
        times,
        time_unit,
        encoding,
        None if box_fit is None else images.network_of(box_fit),
        boxes,
        depth_scale,
    )
    found = recognise(source, bool(detections))
    inputs.check_options(source, found, given | choices._asdict() | {"overlays": overlays or None})
    inputs.check_scales(pose_scale, detection_scale)

    from bpda.checking import Given, read_checked
    from bpda.run import run
    from bpda.writers.folder import check_folder, write_folder
    from bpda.writers.live import LiveView
    from bpda.writers.scene import LAYOUT

    check_folder(out)
    start = resuming.start_from(stored, localise_only, hint, out, chosen())
    with progress() as report, images.overlay_folder(out) if overlays else nullcontext() as drawn:
        listener = Listener(report, lambda line: say(line, sys.stderr), drawn)
        told = Given(not as_given, pose_scale, detection_scale, chosen().calibration.stamp_offset)
        recording = read_checked(found, choices, perception, listener, told)
        if recording.pictured and recording.pictured.depth_scale:
            perception = perception.model_copy(update={"depth_scale": recording.pictured.depth_scale})
        settings = chosen(preset=recording.likely_preset).model_copy(update={"perception": perception})
        view = LiveView(live_address, recording.frames) if live else None
        if view:
            say(f"In Foxglove, open {view.url} and import the layout {LAYOUT}", sys.stderr)
        result = run(recording, settings, report, view.show if view else None, start=start)
        result.summary.update({"perception": recording.perception} if recording.perception else {})
        report("Writing", 0, 0)
        write_folder(out, result)
    for warning in result.summary["warnings"]:
        say(f"warning: {warning}", sys.stderr)
    for line in _findings(result.summary):
        say(line)
    say(f"Open {out / 'report.html'}")
    if result.summary["verdict"]:
        say(result.summary["verdict"])
    if view:
        if view.watched:
            say("The map stays up until the viewer leaves, or Ctrl-C", sys.stderr)
        view.finish(result)


def _settings(config: Path | None, flags: dict[str, str], trust_poses: bool, **defaults: str) -> Settings:
    defaults |= flags
    settings = load_settings(config, defaults) if config else Settings.model_validate(defaults)
    for name, value in flags.items():
        if getattr(settings, name) != value:
            raise InputError(f"{config}: its {name} is {getattr(settings, name)}, but --{name} says {value}; drop one")
    return overridden(settings.model_dump(), {"trust_poses": True}) if trust_poses else settings


def _findings(summary: dict[str, Any]) -> Iterator[str]:
    if seen := summary.get("perception"):
        skipped = ", ".join(f"{count} {reason}" for reason, count in seen["skipped"].items())
        yield f"{seen['boxes']} boxes in {seen['images']} images" + f"; skipped: {skipped}" * bool(skipped)
    classes = [f"{count} {name}" for name, count in summary["classes"].items()]
    listed = f" ({', '.join(classes[:6])}{', ...' * (len(classes) > 6)})" if classes else ""
    yield f"{summary['objects']} objects{listed} from {summary['associated']} of {summary['detections']} detections"
    if summary.get("localised"):
        yield f"Localised in the given map; {summary['gone']} of its objects are gone"
    elif "localised" in summary:
        yield "Not localised in the given map"
    yield (
        f"{summary['path_m']:.0f} m of path, corrected by up to {summary['largest_correction_m']:.2f} m; "
        f"loop closures: {summary['closures']} kept, {summary['retracted']} retracted"
    )
    if "pair_f1" in summary:
        yield f"Pair F1 {summary['pair_f1']:.3f} against the data set's ids, which the estimator never saw"
    timing, learning = summary["timing_ms"], summary["learning_s"]
    each = timing["front_end"]["mean"] + timing["back_end"]["mean"]
    yield f"{summary['keyframes']} keyframes at {each:.2f} ms each" + f", after {learning:.0f} s of learning" * (
        learning >= 0.5
    )
