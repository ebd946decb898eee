# An Orin on JetPack 6.0: perception on the GPU image, the rest on plain Humble.
name: bpda
services:
  mapping:
    extends: {file: services.yaml, service: mapping}
  perception:
    extends: {file: services.yaml, service: jetson}
    build: {context: .., dockerfile: docker/orin.Dockerfile}
volumes:
  data:
