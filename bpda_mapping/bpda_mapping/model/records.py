"""What the model is given: steps of odometry, and the sightings made at the end of each."""

import numpy as np

PERIOD = 0.5  # seconds between two sightings of a thing that stays where it was
# A sensor that stands errs and misses in the same way over and over. In a stop of over so many seconds, its sightings
# say nothing of the noise; and after so many, its view says no more of the objects that it has not shown.
STANDS, STALE = 5.0, 10.0
FOLLOWED = 62  # frames after a sighting for which it is noted whether a detection repeated it
FREE = -(2**62)  # in place of a label: the model decides
NO_CLOSURE = FREE + 1  # the same, but that no loop may close

STEP = np.dtype(
    [
        ("frame", np.int64),
        ("frames", np.int64),  # with detections so far
        ("source", np.int64),  # the sensor or detector that made its sightings
        ("origin", float, 3),  # where that looks from, in the sensor frame
        ("detecting", np.int64),  # its own frames with detections so far
        ("time", float),
        ("elapsed", float),
        ("journey", float),
        ("turn", float, 3),  # a rotation vector, in the sensor frame where the step begins
        ("shift", float, 3),
        ("spin", float, 3),  # rates of the two where it ends
        ("velocity", float, 3),
        ("blind", float, 2),  # metres and radians since shortly before anything was last seen
        ("doubt", float, 2),  # standard deviations in metres and radians, beyond the usual noise
        ("stood", float),  # seconds for which the sensor has been where it is
        ("first", np.int64),  # its sightings
        ("end", np.int64),
    ],
    align=True,
)

SIGHTING = np.dtype(
    [
        ("position", float, 3),  # in the sensor frame
        ("covariance", float, (3, 3)),  # that came with it
        ("blur", float),  # variance by which the centre of a thing of its size depends on the view
        ("extent", float),  # the longest side of its box; zero if it has none
        ("said", np.int64),  # its label
        ("detections", np.int64),  # of the same thing since its last sighting, this one included
        ("score", float),  # the mean of their scores' log odds
        ("accompanied", np.int64, 2),  # whether another of its class was detected: at all, and about in line with it
        ("detection", np.int64),
        ("step", np.int64),
        ("followed", np.int64),  # a bit for its frame and each next of its source: whether that had the same thing
    ],
    align=True,
)

# How a sighting is explained.
USUAL, SLIPPED, MISRANGED, MOVED, SHIFTED, CARRIED = range(6)
