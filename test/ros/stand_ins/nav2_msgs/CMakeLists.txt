cmake_minimum_required(VERSION 3.8)
project(nav2_msgs)
set(dependencies action_msgs builtin_interfaces geometry_msgs std_msgs)
include(../definitions.cmake)
