"""Gives a range to the boxes of a single camera, by following each while odometry moves the camera.

A thing that is followed has a Kalman filter in inverse depth, in which the sides of its silhouettes are linear. Its
state is (a, b, ρ, w, h): the centre is (a, b, 1) / ρ in the frame of its first view, and w / ρ and h / ρ are half its
width and height. Its boxes wait until ρ is known, and from then on are detections like any others.
"""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from bpda_core.detection import MAX_DETECTIONS, MAX_RANGE, Detection, Frame, pictured
from bpda_core.geometry import Array, transform
from bpda_core.silhouette import Silhouette

NEARNESS = 0.4, 0.6  # mean and standard deviation of ρ at first, per metre
SIDE, PIXEL = 0.04, 0.003  # error of a box's side: as a share of the box, and in radians
LASTS = 0.2  # seconds within which boxes share that error, and so count as one
SWING = 0.008  # error of odometry's rotation, rad per √m and per √rad
WANDER, RESHAPE = 0.1, 0.3  # how much the centre and the size change, as shares of the size per √rad of view
DEGREES = 12.0  # of freedom of Student's t, the distribution of a side's error
NEW, RELABELLED = -2.0, 4.0  # costs: of a box that is of something new, and of one with another label
KNOWN, FEWEST = 0.12, 4  # standard deviation of the range as a share of it, and views, from which a box is placed
PATIENCE = 0.5, 20.0  # seconds unseen that each view earns a thing before it is forgotten, and the most
ACROSS, ALONG, CUT = 0.1, 0.25, 0.3  # errors of a centre, as shares of the longest side
STILL, TURNED = 0.1, 0.2  # metres from the start within which a camera has not moved; radians from which it has turned
MANY = 50  # boxes that have waited, from which that is worth a word

FOLLOWED = np.dtype(
    [
        ("origin", float, 3),  # the camera at its first view, by odometry
        ("axes", float, (3, 3)),  # of that view; z is along the line of sight
        ("mean", float, 5),
        ("covariance", float, (5, 5)),
        ("label", object),
        ("views", float),
        ("time", float),
        ("missed", float),  # frames since then
    ]
)
_SIZES = np.tile(np.eye(2), (2, 1))  # which of w and h each side depends on


class Parallax:
    def __init__(self) -> None:
        self._things = np.zeros(0, FOLLOWED)
        self._first = self._last = np.zeros((0, 4))  # odometry's poses, once there are any
        self._strayed = self._turned = 0.0  # the farthest from the first: metres and radians
        self.waited = self.placed = 0  # boxes

    def ranged(self, frame: Frame) -> list[Detection | None]:
        """The frame's detections. One without a range gets it, or is None."""
        found: list[Detection | None] = list(frame.detections)
        places = [k for k, detection in enumerate(frame.detections) if detection._unranged]
        if places:
            given, pose = [frame.detections[k] for k in places], frame.odom_from_sensor
            self._predict(frame.time, pose)
            for k, detection, thing in zip(places, given, self._follow(given, pose, frame.time), strict=True):
                found[k] = _placed(detection, thing, pose)
            placed = sum(found[k] is not None for k in places)
            self.waited, self.placed = self.waited + len(places) - placed, self.placed + placed
        return found

    def warnings(self, many: int = MANY) -> list[str]:
        """Why boxes are not being placed, if hardly any are."""
        if self.waited < max(many, 10 * self.placed):
            return []
        cause = (
            "they were not seen from far enough apart; are the poses those of the camera's optical frame, in metres?"
        )
        if self._strayed < STILL:
            cause = "the camera only turned" if self._turned > TURNED else "the camera did not move"
            cause += ", and without depth it must move sideways past an object to find its range"
        return [f"{self.waited} of {self.waited + self.placed} boxes have no range: {cause}"]

    def _predict(self, time: float, pose: Array) -> None:
        if not len(self._first):
            self._first = self._last = pose
        metres, radians = _apart(self._last, pose)
        self._strayed, self._turned = np.maximum((self._strayed, self._turned), _apart(self._first, pose))
        things = self._things[np.argsort(-self._things["time"], kind="stable")[:MAX_DETECTIONS]]
        patience = np.minimum(PATIENCE[0] * things["views"], PATIENCE[1])
        self._things, self._last = things[(np.abs(time - things["time"]) <= patience) | (things["missed"] < 2)], pose
        things, mean = self._things, self._things["mean"]
        spans = np.linalg.norm(_arms(things, pose[:3, 3]), axis=1)
        change = np.minimum(metres * np.abs(mean[:, 2]) / spans, 1.0)
        wander = (WANDER * mean[:, 3:].mean(1)) ** 2 * change + (SWING * spans) ** 2 * (metres + radians)
        noise = [wander, wander, wander * mean[:, 2] ** 2, *((RESHAPE * mean[:, 3:].T) ** 2 * change)]
        things["covariance"][:, range(5), range(5)] += np.transpose(noise)
        things["missed"] += 1

    def _follow(self, given: list[Detection], pose: Array, time: float) -> Array:
        """Match the boxes to the things, or start new ones. Returns the thing of each."""
        seen, labels = (
            [one._silhouette for one in given if one._silhouette],
            np.array([one.label for one in given], object),
        )
        cameras, edges = (
            pose @ np.array([one.sensor_from_camera for one in seen]),
            np.array([one.edges for one in seen]),
        )
        normals = np.array([one.normals for one in seen]) @ cameras[:, :3, :3].transpose(0, 2, 1)
        sides = np.arctan(edges[:, 2:]) - np.arctan(edges[:, :2])
        sigmas, cut = np.hypot(SIDE * np.tile(sides, 2), PIXEL), np.array([one.cut for one in seen])
        eyes = cameras[:, :3, 3]

        things = self._things
        costs = _update(things[:, None], normals, eyes, sigmas, cut)[0] + np.log(things["missed"])[:, None]
        costs += RELABELLED * (things["label"][:, None] != labels)
        rows, columns = linear_sum_assignment(np.minimum(costs, NEW))
        rows, columns = (each[costs[rows, columns] < NEW] for each in (rows, columns))
        own = _started(seen, cameras, sides, labels)
        own[columns] = things[rows]
        repeats = np.ones((len(own), 1))
        repeats[columns, 0] = (LASTS / np.abs(time - things["time"][rows]).clip(1e-3)).clip(1)
        _, own["mean"], own["covariance"] = _update(own, normals, eyes, sigmas * repeats**0.5, cut)
        own["label"] = np.where(own["views"] < FEWEST, labels, own["label"])
        own["views"], own["time"], own["missed"] = own["views"] + 1, time, 0
        self._things = np.concatenate([np.delete(things, rows), own])
        return own


def _apart(one: Array, other: Array) -> tuple[float, float]:
    cosine = (np.sum(one[:3, :3] * other[:3, :3]) - 1) / 2
    return math.dist(one[:3, 3], other[:3, 3]), math.acos(min(max(cosine, -1.0), 1.0))


def _arms(things: Array, cameras: Array) -> Array:
    """From a camera to each centre, times ρ."""
    axes, mean = things["axes"], things["mean"]
    return (axes[..., :2] @ mean[..., :2, None])[..., 0] + axes[..., 2] + mean[..., 2:3] * (things["origin"] - cameras)


def _started(seen: list[Silhouette], cameras: Array, sides: Array, labels: Array) -> Array:
    things, rays = np.zeros(len(seen), FOLLOWED), np.array([one.ray for one in seen])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    right = np.cross([0.0, 1.0, 0.0], rays) / np.hypot(rays[:, :1], rays[:, 2:])
    things["origin"], things["label"] = cameras[:, :3, 3], labels
    things["axes"] = cameras[:, :3, :3] @ np.stack([right, np.cross(rays, right), rays], axis=2)
    things["mean"][:, 2], things["mean"][:, 3:] = NEARNESS[0], sides / 2
    things["covariance"][:, range(5), range(5)] = np.column_stack([sides, np.full(len(seen), NEARNESS[1]), sides]) ** 2
    return things


def _update(things: Array, normals: Array, cameras: Array, sigmas: Array, cut: Array) -> tuple[Array, Array, Array]:
    """The cost of a box for a thing, and the thing's mean and covariance after it. The two are broadcast."""
    arms, mean, covariance = _arms(things, cameras), things["mean"], things["covariance"]
    spans = np.linalg.norm(arms, axis=-1)[..., None, None]
    gaps = -(normals @ arms[..., None] + _SIZES @ mean[..., 3:, None]) / spans  # rad from each side in to the thing
    normals = normals + gaps * arms[..., None, :] / spans  # as foreseen: slopes from the box itself would bias ρ
    slopes = np.zeros((*arms.shape[:-1], 4, 5))
    slopes[..., :2], slopes[..., 3:] = normals @ things["axes"][..., :2], _SIZES
    slopes[..., 2:3] = normals @ (things["origin"] - cameras)[..., None]
    heard = ~(cut[..., None] & (gaps < 0))  # a thing may go on beyond the border
    slopes, gaps = heard * slopes / spans, heard * gaps
    shared = slopes @ covariance
    spread, noise = shared @ np.swapaxes(slopes, -1, -2), np.where(heard[..., 0], sigmas**2, 1 / (2 * math.pi))
    plain = spread + noise[..., None] * np.eye(4)
    whitened = np.linalg.solve(plain, gaps)[..., 0]
    costs = np.log(np.linalg.det(2 * math.pi * plain)) / 2
    costs += (DEGREES + 4) / 2 * np.log1p((whitened * gaps[..., 0]).sum(-1) / DEGREES)
    surprise = whitened**2 / np.einsum("...ii->...i", np.linalg.inv(plain))  # χ² of each side, given the others
    noise = noise + np.maximum(surprise / DEGREES - 1, 0) * np.einsum("...ii->...i", plain)
    gains = np.swapaxes(np.linalg.solve(spread + noise[..., None] * np.eye(4), shared), -1, -2)
    mean, covariance = mean + (gains @ gaps)[..., 0], covariance - gains @ shared
    behind = (mean[..., 2] < -2 * np.sqrt(np.abs(covariance[..., 2, 2]))) | ((normals.sum(-2) * arms).sum(-1) > 0)
    return np.where(behind, np.inf, costs), mean, (covariance + np.swapaxes(covariance, -1, -2)) / 2


def _placed(detection: Detection, thing: Array, odom_from_sensor: Array) -> Detection | None:
    seen, (*_, nearness, width, height), covariance = detection._silhouette, thing["mean"], thing["covariance"]
    if seen is None or thing["views"] < FEWEST or nearness * MAX_RANGE < 10 or min(width, height) <= 0:
        return None
    camera = odom_from_sensor @ seen.sensor_from_camera
    arm = _arms(thing, camera[:3, 3]) @ camera[:3, :3] / nearness
    metres, sigma = math.hypot(*arm), math.sqrt(abs(covariance[2, 2])) / nearness**2
    if sigma > KNOWN / nearness or metres > MAX_RANGE / 10:
        return None
    size = 2 * np.array([width, height, min(width, height)]) / nearness
    ray = arm if seen.cut.any() else seen.ray
    ray, longest = ray / math.hypot(*ray), size.max()
    along = seen.sensor_from_camera[:3, :3] @ ray
    across = (ACROSS**2 + seen.cut.any() * CUT**2) * longest**2
    spread = across * np.eye(3) + ((ALONG * longest) ** 2 + (2 * sigma) ** 2) * np.outer(along, along)
    position = transform(seen.sensor_from_camera, metres * ray)
    return pictured(Detection(position, detection._shares, detection.score, size, spread), seen)
