cmake_minimum_required(VERSION 3.8)
project(apriltag_ros)
set(dependencies geometry_msgs std_msgs)
include(../definitions.cmake)
