"""Measures matching with no prior on the pose, for docs/results.md.

python test/benchmark_merging.py [walks] [runs] [strangers] [speed] [slideslam] [cones] [--tries N]
"""

import argparse
import itertools
import tempfile
import time
from dataclasses import replace

import numpy as np
import yaml

import scenes
import sites
from benchmark import SHARED
from bpda import Settings, Slam
from bpda.readers.object_list import read_map
from bpda_core.geometry import inverse, pose_from, rotation_matrix, rotation_vector, transform
from bpda_mapping.localisation.matching.constellation import Constellation
from bpda_mapping.localisation.matching.network import overlap
from bpda_mapping.localisation.matching.site import Site, warm_up

UP = np.array([0.0, 0.0, 1.0])
WRONG = 1.0  # metres
KINDS = {
    "office": (sites.office, 30),
    "car park": (lambda rng: sites.car_park(rng, length=120), 60),
    "forest": (sites.forest, 30),
}


def walks(tries):
    """Asked again at every second new object in the right site, and at every fifth in another of its kind."""
    for name, (make, count) in KINDS.items():
        needed, wrong, false = [], 0, 0
        for seed in range(1000, 1000 + tries):
            rng = np.random.default_rng(seed)
            place = make(rng)
            walk = sites.walk(rng, place, count)
            match, part = sites.first_match(Site(sites.mapped(rng, place)), walk, step=2)
            if match and sites.error(match, part) < WRONG:
                needed.append((len(part.seen), part.travel[-1]))
            else:
                wrong += bool(match)
            false += bool(sites.first_match(Site(sites.mapped(rng, make(rng))), walk, step=5)[0])
        objects, metres = np.median(needed, axis=0)
        print(f"{name}: {len(needed)} of {tries} found, after {objects:.0f} objects in {metres:.0f} m;", end=" ")
        print(f"{wrong} misplaced; {false} found in another site", flush=True)


def runs(tries):
    """Whole runs of `Slam` on the map of an earlier run: the right one, and that of the next site."""
    kinds = {
        "office": (lambda seed: scenes.office(seed, laps=1.2), [(10, 3), (10, 0), (0, 0), (0, 14)], 0.1),
        "car park": (lambda seed: scenes.car_park(seed, aisles=2), [(18, -8), (18, 98), (0, 98), (0, 50)], 0.5),
    }
    for name, (make, corners, step) in kinds.items():
        travel, wrong, false, path = [], 0, 0, scenes.route(corners, step)
        with tempfile.TemporaryDirectory() as folder:
            made = [make(seed) for seed in range(2000, 2000 + tries)]
            for index, scene in enumerate(made):
                scene.play(Settings(preset=scene.preset)).save(f"{folder}/{index}.db")
            for index, scene in enumerate(made):
                again = scenes.observe(np.random.default_rng(index), scene.preset, path, scene.points, scene.labels)
                frames = again._replace(odometry=inverse(again.odometry[0]) @ again.odometry).recording().frames
                for site in (index, (index + 1) % tries):
                    slam = Slam(Settings(preset=scene.preset), map=f"{folder}/{site}.db")
                    at = next(
                        (at for at, frame in enumerate(frames) if (slam.update(*frame[:3]), slam.localised)[1]), None
                    )
                    if at is not None and site != index:
                        false += 1
                    elif at is not None and np.linalg.norm(slam.pose[:3, 3] - path[at, :3, 3]) > 2 * scene.radius:
                        wrong += 1
                    elif at is not None:
                        travel.append(at * step)
        print(f"{name}: {len(travel)} of {tries} localised after {np.median(travel):.0f} m, at most {max(travel):.0f};")
        print(f"    {wrong} misplaced; {false} localised in another site", flush=True)


def strangers(tries):
    """Whole maps of different sites, asked once as `bpda merge` asks."""
    kinds = {"office": lambda rng: sites.office(rng, 20), "car park": lambda rng: sites.car_park(rng, 2, 60)}
    for name, make in kinds.items():
        rngs = map(np.random.default_rng, range(1000, 1000 + tries))
        pairs = ([Site(sites.mapped(rng, make(rng))) for _ in range(2)] for rng in rngs)
        print(f"{name}: {sum(bool(overlap(*pair, thorough=True)) for pair in pairs)} of {tries} overlap", flush=True)


def speed(_):
    """Processor time to index a map and ask once, and its ratio to the same in a tenth of the map."""
    kinds = {
        "office": lambda rng, n: sites.office(rng, int((n / 0.17) ** 0.5)),
        "car park": lambda rng, n: sites.car_park(rng, int((n / 11) ** 0.5), 18 * (n / 11) ** 0.5),
        "forest": lambda rng, n: sites.forest(rng, int((n / 0.034) ** 0.5)),
    }
    for name, make in kinds.items():
        medians = []
        for size in (1_000, 10_000):
            rng, seconds, found = np.random.default_rng(0), [], 0
            place = make(rng, size)
            for _ in range(10):
                known, walk = sites.mapped(rng, place), sites.walk(rng, place, KINDS[name][1])
                began = time.process_time()
                match = Site(known).locate(walk.seen)
                seconds.append(time.process_time() - began)
                found += bool(match) and sites.error(match, walk) < WRONG
            medians.append(np.median(seconds))
        print(f"{name}: {len(known)} objects, {medians[1]:.2f} s, at most {max(seconds):.2f} s,", end=" ")
        print(f"{medians[1] / medians[0]:.1f} times a tenth of it; {found} of 10 found", flush=True)


def slideslam_cycle(site, rng):
    """The three matches of a site's maps, moved at random, and the metres and degrees by which their cycle is open."""
    maps = [_listed(SHARED / f"raw/slideslam_maps/robot{robot}Map_{site}.txt") for robot in range(3)]
    maps = [replace(objects, positions=transform(sites.anywhere(rng), objects.positions)) for objects in maps]
    matches = [overlap(Site(maps[a]), Site(maps[b]), thorough=True) for a, b in ((0, 1), (1, 2), (2, 0))]
    if not all(matches):
        return matches, np.inf, np.inf
    cycle = matches[0].known_from_seen @ matches[1].known_from_seen @ matches[2].known_from_seen
    shared = maps[0].positions[matches[0].pairs[:, 0]]
    gap = np.linalg.norm(transform(cycle, shared) - shared, axis=1).mean()
    return matches, gap, np.degrees(np.linalg.norm(rotation_vector(cycle)))


def slideslam(_):
    for site in ("indoor", "parking", "forest"):
        trials = [slideslam_cycle(site, np.random.default_rng(seed)) for seed in range(5)]
        figures = [match and f"{len(match.pairs)} pairs, evidence {match.evidence:.0f}" for match in trials[0][0]]
        print(f"{site}: {figures}; open by at most {max(t[1] for t in trials):.2f} m, {max(t[2] for t in trials):.2f}°")


def cone_track(number, coloured):
    track = replace(_listed(SHARED / f"raw/fsd_racetracks/cone_map_{number}.yaml"), up=UP)
    edges = yaml.safe_load((SHARED / f"raw/fsd_racetracks/boundaries_{number}.yaml").read_text())
    sides = np.isin(track.ids, edges["left"]) + 2 * np.isin(track.ids, edges["right"])
    colours = {"classes": ("other", "left", "right"), "labels": sides % 3, "believed": None, "beliefs": None}
    return replace(track, **colours) if coloured else track


def part_of(track, rng, count, noise):
    part = track.only(sites.stretch(rng, track.positions, count))
    pose = pose_from(rng.uniform(-100, 100, 3) * [1, 1, 0], rotation_matrix(rng.uniform(0, 7) * UP))
    points = transform(inverse(pose), part.positions + rng.normal(0, noise, (count, 3)) * [1, 1, 0])
    return sites.Walk(replace(part, positions=points), pose, transform(pose, points), np.zeros(count))


def cones(_):
    """Parts of each track against all nine, asked once."""
    for coloured, count, noise in ((True, 25, 0.2), (False, 40, 0.2)):
        tracks, rng = [Site(cone_track(number, coloured)) for number in range(1, 10)], np.random.default_rng(count)
        parts, found, false = [part_of(track.known, rng, count, noise) for track in tracks], 0, 0
        for (own, part), (other, track) in itertools.product(enumerate(parts), enumerate(tracks)):
            if match := overlap(track, Site(part.seen), thorough=True):
                right = own == other and sites.error(match, part) < WRONG
                found, false = found + right, false + (not right)
        print(
            f"{count} cones, {noise} m of noise, coloured {coloured}: {found} of 9 found, {false} of 72 false",
            flush=True,
        )


def _listed(path):
    return Constellation.of(read_map(path).objects)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (walks, runs, strangers, speed, slideslam, cones)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--tries", type=int, default=100)
    arguments = parser.parse_args()
    warm_up()
    for study in arguments.studies or studies:
        studies[study](arguments.tries)
