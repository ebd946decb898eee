"""What mapping needs on a running robot, without ROS: time that may jump, and a back end that answers late."""
