cmake_minimum_required(VERSION 3.8)
project(composition_interfaces)
set(dependencies rcl_interfaces)
include(../definitions.cmake)
