# Both halves of the bridge, whose socket is on the volume. Give it after the machine's own file, with a second -f.
name: bpda
services:
  bridge:
    extends: {file: services.yaml, service: humble}
    command: ros2 launch bpda_ros1_bridge noetic.launch.py bringup:=false ${BPDA_BRIDGE:-}
  noetic:
    extends: {file: services.yaml, service: any}
    build: {context: .., dockerfile: docker/noetic.Dockerfile}
    command: roslaunch --wait bpda_noetic bridge.launch ${BPDA_NOETIC:-}
    environment: # those without a value are passed on if they are set
      ROS_MASTER_URI: ${ROS_MASTER_URI:-http://localhost:11311}
      ROS_HOSTNAME:
      ROS_IP:
volumes:
  data:
