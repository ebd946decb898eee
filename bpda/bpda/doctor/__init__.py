"""The part of `bpda doctor` that judges a running ROS 2 system, from what bpda.ros.surveyor saw of it."""
