"""The default landmark layer with another association."""

from bpda_mapping.joint.landmarks import JointLandmarks


class BaselineLandmarks(JointLandmarks):
    pass
