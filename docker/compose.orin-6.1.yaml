# An Orin on JetPack 6.1 or 6.2: perception on the GPU image, the rest on plain Humble.
name: bpda
services:
  mapping:
    extends: {file: services.yaml, service: mapping}
  perception:
    extends: {file: services.yaml, service: jetson}
    build:
      context: ..
      dockerfile: docker/orin.Dockerfile
      args: {BASE: humble-desktop-l4t-r36.4.0} # Jetson Linux 36.4 has no ros-base image
volumes:
  data:
