# A desktop: the detector runs on the CPU.
name: bpda
services:
  mapping:
    extends: {file: services.yaml, service: mapping}
  perception:
    extends: {file: services.yaml, service: perception}
    build: {context: .., dockerfile: docker/desktop.Dockerfile}
volumes:
  data:
