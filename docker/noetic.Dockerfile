# The ROS 1 half of the bridge, for amd64 or arm64.
FROM ros:noetic-ros-base-focal@sha256:72b8bc59035dc0a5b8e07aae28c16caa84192971d72d207c72ed734fb1d5e97d

# Noetic's archive is frozen.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends ros-noetic-tf2-msgs ros-noetic-vision-msgs \
    && rm -rf /var/lib/apt/lists/*

COPY bpda_ros1_bridge /src/bpda_ros1_bridge
COPY docker/install-noetic /src/docker/
RUN /ros_entrypoint.sh /src/docker/install-noetic /opt/bpda && install -d -m 1777 /data

ENV HOME=/data ROS_HOME=/data/ros1
WORKDIR /data
ENTRYPOINT ["/opt/bpda/install/env.sh"]
CMD ["roslaunch", "--wait", "bpda_noetic", "bridge.launch"]
