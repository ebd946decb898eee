# What the services of the compose files share. docs/jetson.md lists the variables.
services:
  any:
    # Fast DDS talks through shared memory, which needs one /dev/shm and one user for all nodes of a machine.
    network_mode: host
    ipc: host
    user: ${BPDA_USER:-1000:1000}
    volumes: [data:/data]
    environment:
      ROS_DOMAIN_ID: ${ROS_DOMAIN_ID:-0}
      ROS_LOCALHOST_ONLY: ${ROS_LOCALHOST_ONLY:-0}
    init: true
    stop_signal: SIGINT
    restart: unless-stopped
  humble:
    extends: any
    build: {context: .., dockerfile: docker/desktop.Dockerfile}
  mapping:
    extends: humble
    command: ros2 launch bpda_bringup bpda.launch.py ${BPDA_MAPPING:-}
  perception:
    extends: any
    command: ros2 run bpda_perception perception --ros-args -p autostart:=true ${BPDA_PERCEPTION:-}
  jetson:
    extends: perception
    runtime: nvidia
    group_add: [video, "${BPDA_RENDER_GID:-104}"] # the groups that own the GPU's devices
    environment:
      NVIDIA_VISIBLE_DEVICES: all
      NVIDIA_DRIVER_CAPABILITIES: all
