# What the services of the compose files share. docs/jetson.md lists the variables.
services:
  any:
    # Fast DDS talks through shared memory, which needs one /dev/shm and one user for all nodes of a machine.
    network_mode: host
    ipc: host
    user: ${BPDA_USER:-1000:1000}
    volumes: [data:/data]
    environment:
      # As Ctrl-C does, init signals every process: `ros2 run` passes no signal on, nor `ros2 launch` on a terminal.
      TINI_KILL_PROCESS_GROUP: "1"
    init: true
    stop_signal: SIGINT
    stop_grace_period: 20s # launch ends a stuck node after 10 s, which is all that Compose would wait
    restart: unless-stopped
  ros2:
    # The containers are on the host's network, so they must be confined as the user's other nodes are.
    extends: any
    environment: # those without a value are passed on if they are set
      RMW_IMPLEMENTATION: ${RMW_IMPLEMENTATION:-}
      ROS_DOMAIN_ID:
      ROS_LOCALHOST_ONLY:
      ROS_DISCOVERY_SERVER:
      ROS_SECURITY_ENABLE:
      ROS_SECURITY_STRATEGY:
      ROS_SECURITY_KEYSTORE:
      ROS_SECURITY_ENCLAVE_OVERRIDE:
      FASTDDS_BUILTIN_TRANSPORTS:
      FASTRTPS_DEFAULT_PROFILES_FILE:
      CYCLONEDDS_URI:
    volumes:
      - type: bind
        source: ${FASTRTPS_DEFAULT_PROFILES_FILE:-/dev/null}
        target: ${FASTRTPS_DEFAULT_PROFILES_FILE:-/run/no-profile}
        read_only: true
      - type: bind
        source: ${ROS_SECURITY_KEYSTORE:-/dev/null}
        target: ${ROS_SECURITY_KEYSTORE:-/run/no-keystore}
        read_only: true
  humble:
    extends: ros2
    build: {context: .., dockerfile: docker/desktop.Dockerfile}
  mapping:
    extends: humble
    command: ros2 launch bpda_bringup bpda.launch.py ${BPDA_MAPPING:-}
  perception:
    extends: ros2
    command: ros2 run bpda_perception perception --ros-args -p autostart:=true ${BPDA_PERCEPTION:-}
  jetson:
    extends: perception
    runtime: nvidia
    group_add: [video, "${BPDA_RENDER_GID:-104}"] # the groups that own the GPU's devices
    environment:
      NVIDIA_VISIBLE_DEVICES: all
      NVIDIA_DRIVER_CAPABILITIES: all
