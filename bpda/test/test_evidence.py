"""What a robot may know besides its detections: given poses, odometry's covariance, and which sensor saw what."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bags
import scenes
from bpda import Detection, InputError, Settings, Slam, load_objects
from bpda.cli import main as cli
from bpda.readers.bag.reader import read_bag
from bpda.run import run
from bpda_core.geometry import from_tum, inverse, pose_from, rotation_matrix, rotation_vector, transform
from bpda_core.odometry import chain

TRUSTING = Settings(trust_poses=True)


@pytest.fixture
def main(monkeypatch):
    def status(arguments):
        monkeypatch.setattr("sys.argv", ["bpda", *arguments])
        with pytest.raises(SystemExit) as end:
            cli()
        return end.value.code

    return status


@pytest.fixture(scope="module")
def office():
    return scenes.office(laps=1.3, size=6, count=30)


def jumping(scene):
    """With true poses, of which those of 3 m are missing."""
    kept = np.delete(np.arange(len(scene.path)), np.s_[100:130])
    rows = {frame: row for row, frame in enumerate(kept.tolist())}
    sightings = [(rows[frame], *rest) for frame, *rest in scene.sightings if frame in rows]
    path = scene.path[kept]
    return scene._replace(times=scene.times[: len(kept)], odometry=path, path=path, sightings=sightings)


def test_trusted_poses_are_kept_through_a_jump_and_a_loop(office):
    scene, slam = jumping(office), Slam(TRUSTING.replace(calibration={"turn_scale": 0.2}))
    live = [slam.update(*frame[:3]) for frame in scene.recording().frames]
    assert_allclose(live, scene.path, atol=1e-9)
    assert_allclose(slam.smooth().poses, scene.path, atol=1e-9)
    assert scene.score(scene.path, slam.objects)[1] > 0.96
    assert slam.warnings == []


def test_trusted_poses_go_on_in_a_stored_map_and_through_a_short_history(office, tmp_path):
    scene = office._replace(odometry=office.path)
    first = scene.play(TRUSTING)
    first.save(tmp_path / "site.db")
    slam = Slam(TRUSTING, map=tmp_path / "site.db", history=5)
    scene.play(TRUSTING, start=150, stop=151, slam=slam)
    assert slam.localised
    scene.play(TRUSTING, start=151, slam=slam)
    times, poses = slam.smooth()
    assert 50 <= len(times) < len(scene.times) - 150
    assert_allclose(poses, scene.path[-len(times) :], atol=1e-9)
    assert slam.objects.ids.tolist() == first.objects.ids.tolist()
    assert_allclose(slam.objects.positions, first.objects.positions, atol=0.15)


def test_the_command_keeps_the_path_whatever_an_earlier_config_says(office, tmp_path, main, capsys):
    folder, out = office.write(tmp_path / "in"), tmp_path / "out"
    (tmp_path / "config.yaml").write_text("trust_poses: false")
    arguments = ["run", str(folder), "--out", str(out), "--trust-poses"]
    assert main([*arguments, "--config", str(tmp_path / "config.yaml")]) == 0
    for name in ("trajectory.tum", "live.tum"):
        assert_allclose(from_tum(np.loadtxt(out / name)[:, 1:]), office.odometry, atol=1e-5)
    assert json.loads((out / "summary.json").read_text())["objects"] == len(load_objects(out)) > 20
    assert main([*arguments, "--method", "paper"]) == 2
    assert "only the method bpda takes poses as given" in capsys.readouterr().err


def slippery(scene, seed=0):
    """With a second of each eight in which odometry is far worse. Also gives each step's standard deviations."""
    rng, steps = np.random.default_rng(seed), inverse(scene.odometry[:-1]) @ scene.odometry[1:]
    bad = np.arange(len(scene.path)) % 80 >= 70
    metres, radians = np.where(bad, 0.04, 0.006), np.where(bad, 0.06, 0.0025)
    shifts = rng.normal(size=(len(steps), 3)) * [1, 0, 1] * (metres * bad)[1:, None]
    turns = rng.normal(size=(len(steps), 1)) * [0, 1, 0] * (radians * bad)[1:, None]
    odometry = scene.odometry[0] @ chain(steps @ pose_from(shifts, rotation_matrix(turns)))
    return scene._replace(odometry=odometry), np.repeat([metres, radians], 3, axis=0).T


@pytest.mark.parametrize("total", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_odometry_that_says_when_it_slips_gives_a_better_path_live_and_smoothed(office, total):
    scene, sigmas = slippery(office)
    variances = (sigmas**2).cumsum(0) if total else sigmas**2
    errors = []
    for stated in (variances, 0 * variances):
        slam, frames = Slam(), scene.recording().frames
        live = [slam.update(*frame[:3], covariance=np.diag(row)) for frame, row in zip(frames, stated, strict=True)]
        errors.append([scene.score(poses, [])[0] for poses in (np.array(live), slam.smooth().poses)])
        if stated is variances:
            assert scene.score(slam.smooth().poses, slam.objects)[1] > 0.96
    assert (np.array(errors[0]) < 0.9 * np.array(errors[1])).all(), errors


def test_a_bags_odometry_brings_its_covariance(office, tmp_path):
    sent = [bags.tf(0, "base_link", "camera", np.eye(4), "/tf_static")]
    for index, frame in enumerate(office.recording().frames[:60]):
        sent.append(bags.odometry(frame.time, frame.odom_from_sensor, variance=1e-6 + 0.01 * (index == 40)))
        sent.append(bags.detections(frame.time, frame.detections, late=0))
    frames = read_bag(bags.write(tmp_path / "bag", "mcap", sent)).frames
    assert_allclose([frame.variance for frame in frames], np.repeat([[0, 0], [0.01, 0.01]], [40, 20], 0), atol=1e-6)


def camera(yaw, aside=0.0):
    return pose_from([aside, 0, 0], rotation_matrix(np.array([0, yaw, 0])))


def watched(scene, mounts, jitter=(0.03, 0.03), every=(1, 1), knows=None):
    """For each step, what each of some cameras sees in its own frame."""
    rng = np.random.default_rng(0)
    for index, pose in enumerate(scene.path):
        for number, mount in enumerate(mounts):
            points = transform(inverse(pose @ mount), scene.points)
            spans = np.linalg.norm(points, axis=1)
            seen = (spans < 5) & (points[:, 2] > 0.8 * spans) & (rng.random(len(spans)) < 0.9)
            seen &= knows is None or np.isin(scene.labels, knows[number])
            points += rng.normal(0, jitter[number], points.shape)
            if index % every[number] == 0:
                yield index, number, list(map(Detection, points[seen], scene.labels[seen].tolist()))


RIGS = {
    "front and rear": ([camera(0), camera(np.pi, 0.3)], {}),
    "overlapping": ([camera(0.35, 0.2), camera(-0.35, -0.2)], {}),
    "slow and noisy": ([camera(0), camera(1.5)], {"jitter": (0.02, 0.12), "every": (1, 4)}),
    "other classes": ([camera(0)] * 2, {"every": (1, 5), "knows": (["chair", "plant"], ["table", "monitor"])}),
}


@pytest.mark.parametrize("rig", RIGS)
def test_several_sensors_give_every_object_once(office, rig):
    (mounts, how), slam, counts = RIGS[rig], Slam(), np.zeros(len(office.points))
    for index, number, seen in watched(office, mounts, **how):
        slam.update(office.times[index], office.odometry[index], seen, sensor=f"camera{number}", mount=mounts[number])
        for place in (transform(office.path[index] @ mounts[number], one.position) for one in seen):
            counts[np.linalg.norm(office.points - place, axis=1).argmin()] += 1
    known = office._replace(points=office.points[counts >= 3], labels=office.labels[counts >= 3])
    times, poses = slam.smooth()
    ate, f1 = known.score(poses[np.unique(times, return_index=True)[1]], slam.objects)
    assert f1 == 1 and ate < office.score(office.odometry, [])[0]
    gain = slam._pipeline.mapper.layer.estimator.model.gains[1]
    assert gain > 2.5 if "jitter" in how else 0.6 < gain < 1.6


def test_two_topics_of_a_bag_that_fire_together_are_two_sensors(office, tmp_path, main):
    mounts = RIGS["overlapping"][0]
    sent = [bags.tf(0, "base_link", f"camera{k}", mount, "/tf_static") for k, mount in enumerate(mounts)]
    for index, number, seen in watched(office, mounts):
        sent += [bags.odometry(office.times[index], office.odometry[index])] * (number == 0)
        sent.append(bags.detections(office.times[index], seen, f"camera{number}", topic=f"/seen{number}", late=0))
    path = bags.write(tmp_path / "bag", "mcap", sent)
    assert main(["run", str(path), "--out", str(tmp_path / "out"), "--detections=/seen0", "--detections=/seen1"]) == 0
    poses = from_tum(np.loadtxt(tmp_path / "out/trajectory.tum")[:, 1:])
    assert office.score(poses, load_objects(tmp_path / "out"))[1] > 0.98


@pytest.mark.parametrize(
    ("given", "cause"),
    [({"covariance": np.eye(3)}, "6x6"), ({"sensor": 3}, "expected a name"), ({"mount": [0, 0, 1]}, "mount is")],
)
def test_a_frame_with_a_bad_extra_is_refused_by_name(given, cause):
    with pytest.raises(InputError, match=cause):
        Slam().update(0, np.eye(4), **given)


def test_a_configs_stamp_offset_holds_in_the_library_as_in_the_command(office):
    for offset in (-0.5, 0.5):
        frames, late = office.recording().frames, round(offset / 0.1)
        stamped = [frame._replace(detections=frames[k + late].detections) for k, frame in enumerate(frames[5:-5], 5)]
        slam = Slam(Settings(calibration={"stamp_offset": offset}))
        for frame in stamped:
            slam.update(*frame[:3])
        assert len(slam.associations) == sum(len(frame.detections) for frame in stamped)
        assert office._replace(path=office.path[5:-5]).score(slam.smooth().poses, slam.objects)[1] > 0.95


@pytest.mark.parametrize("change", ["coupled", "pose_uncertainty"])
def test_an_ablation_takes_away_only_its_own_part(office, change):
    result = run(office.recording(), Settings(changes={change: False}))
    apart = inverse(office.odometry) @ result.poses
    kept = np.abs(apart[:, :3, 3]).max() < 1e-2 and np.abs(rotation_vector(apart)).max() < 1e-2
    assert kept == (change == "coupled")
    reckoned = np.allclose(office.odometry[0] @ result.pipeline.mapper.layer.pose, office.odometry[-1])
    assert reckoned == (change == "pose_uncertainty")
    assert result.pipeline.mapper.layer.revisions > 0
