name: test
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
env:
  ORT_DISABLE_TELEMETRY: "1"
jobs:
  humble:
    runs-on: ubuntu-latest
    container:
      image: ros:humble
      options: --privileged # for the tests' private networks
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - name: Install the dependencies
        run: |
          apt-get update
          apt-get install --yes --no-install-recommends python3-pip python3-venv
          rosdep update --rosdistro humble
          rosdep install --from-paths . --ignore-src --rosdistro humble -y
      - name: colcon build and colcon test
        run: source /opt/ros/humble/setup.bash && make test-humble
  newest:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: make lint test-newest
