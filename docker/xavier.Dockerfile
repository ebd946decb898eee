# Perception alone, with TensorRT, for JetPack 5: its Python 3.8 has no gtsam. The base has cv_bridge and vision_msgs.
FROM dustynv/ros:humble-ros-base-l4t-r35.4.1

ENV PIP_NO_CACHE_DIR=1
COPY requirements /src/requirements
COPY docker/install-python /src/docker/
RUN /src/docker/install-python /opt/bpda
COPY . /src
RUN /src/docker/install-workspace /opt/bpda --packages-up-to bpda_perception && install -d -m 1777 /data

# The base chooses Cyclone DDS, whose services the other images' Fast DDS cannot call.
ENV HOME=/data ROS_HOME=/data/ros XDG_CACHE_HOME=/data/cache RMW_IMPLEMENTATION=rmw_fastrtps_cpp
WORKDIR /data
ENTRYPOINT ["/opt/bpda/entrypoint"]
CMD ["python3", "-m", "bpda_core.doctor"]
