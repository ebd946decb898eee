# Everything, with TensorRT, for JetPack 6. The base has cv_bridge and vision_msgs; its apt key has expired.
# The default is for JetPack 6.0. compose.orin-6.1.yaml gives the base for 6.1 and 6.2.
ARG BASE=humble-ros-base-l4t-r36.3.0
FROM dustynv/ros:${BASE}

# The base points pip at an index of its own. An empty value means pip's default.
ENV PIP_INDEX_URL="" PIP_TRUSTED_HOST="" PIP_NO_CACHE_DIR=1 NUMBA_CACHE_DIR=/opt/bpda/numba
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
CMD ["bpda", "doctor"]
