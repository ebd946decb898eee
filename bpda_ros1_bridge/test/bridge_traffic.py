"""Messages and checks that the bridge's ROS tests share."""

from bridge_rig import ros2_type
from bridge_wire import until

TF, ODOMETRY, POSE = "tf2_msgs/TFMessage", "nav_msgs/Odometry", "geometry_msgs/PoseStamped"
BOXES = "vision_msgs/Detection3DArray"


def tf(parent, child, x=0.0):
    return {"transforms": [{"header": {"frame_id": parent}, "child_frame_id": child, "transform": [[x, 0, 0], {}]}]}


def humble_tf(parent, child, x):
    transform = ros2_type("geometry_msgs/TransformStamped")(child_frame_id=child)
    transform.header.frame_id, transform.transform.translation.x = parent, x
    return ros2_type(TF)(transforms=[transform])


def children(message):
    return {each.child_frame_id for each in message.transforms}


def crosses_inward(rig, robot, mark):
    heard = rig.listen("/bpda/odom", ODOMETRY, keep=lambda message: message.child_frame_id)
    return until(lambda: robot.publish("/odom", ODOMETRY, {"child_frame_id": mark}) or mark in heard)


def crosses_outward(rig, robot, mark):
    publisher, pose = rig.advertise("/bpda/pose", POSE), ros2_type(POSE)()
    pose.header.frame_id = mark
    robot.listen("/bpda/pose", POSE)
    return until(
        lambda: publisher.publish(pose) or [m for m in robot.heard("/bpda/pose", 1) if m["header"]["frame_id"] == mark]
    )
