"""Every check of a running system."""

from bpda.doctor.clocks import check_clocks
from bpda.doctor.frames import check_frames
from bpda.doctor.nodes import check_nodes
from bpda.doctor.survey import Survey
from bpda.doctor.topics import check_qos, check_topics
from bpda_core.doctor.findings import Finding


def judge(survey: Survey) -> list[Finding]:
    if not survey.nodes:
        mend = "if the robot is running, give this shell its ROS_DOMAIN_ID, ROS_LOCALHOST_ONLY and RMW_IMPLEMENTATION"
        return [Finding("note", "nodes", "none is running, so topics, clocks and tf were not checked", mend)]
    checks = (check_nodes, check_topics, check_qos, check_clocks, check_frames)
    return [finding for check in checks for finding in check(survey)]
