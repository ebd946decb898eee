# Everything on plain Humble, for amd64 or arm64. On a Jetson it runs all but perception.
FROM ros:humble-ros-base-jammy@sha256:1813d3c85d7f96ff7d3012d865204583255740182db5d0065f8f8cd029a83138

# The base has no pip. ROS's archive holds only the newest version of a package, so there is none to pin.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends python3-pip \
        ros-humble-cv-bridge ros-humble-foxglove-bridge ros-humble-rmw-cyclonedds-cpp ros-humble-vision-msgs \
    && rm -rf /var/lib/apt/lists/*

ENV PIP_NO_CACHE_DIR=1 NUMBA_CACHE_DIR=/opt/bpda/numba
COPY requirements /src/requirements
COPY docker/install-python /src/docker/
RUN /src/docker/install-python /opt/bpda
COPY . /src
RUN /src/docker/install-workspace /opt/bpda && /opt/bpda/entrypoint bpda warm --all \
    && chmod -R a+rwX /opt/bpda/numba && install -d -m 1777 /data

ENV HOME=/data ROS_HOME=/data/ros XDG_CACHE_HOME=/data/cache RMW_IMPLEMENTATION=rmw_fastrtps_cpp
WORKDIR /data
# SIGTERM would end `ros2 launch` without stopping its nodes.
STOPSIGNAL SIGINT
ENTRYPOINT ["/opt/bpda/entrypoint"]
CMD ["ros2", "launch", "bpda_bringup", "bpda.launch.py"]
