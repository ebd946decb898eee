cmake_minimum_required(VERSION 3.0.2...3.25)
project(bpda_noetic)

find_package(catkin REQUIRED COMPONENTS geometry_msgs message_generation std_msgs)
add_message_files(DIRECTORY msg)
add_service_files(DIRECTORY srv)
generate_messages(DEPENDENCIES geometry_msgs std_msgs)
catkin_package(CATKIN_DEPENDS geometry_msgs message_runtime std_msgs)

# Both halves are one Python package, which lies beside this folder.
get_filename_component(here ${PROJECT_SOURCE_DIR} REALPATH)
get_filename_component(parent ${here} DIRECTORY)
file(GLOB_RECURSE modules RELATIVE ${parent} ${parent}/bpda_ros1_bridge/*.py)
if(NOT "bpda_ros1_bridge/link.py" IN_LIST modules)
  message(FATAL_ERROR "${here} was copied out of its repository. Link it into the workspace instead, with ln -s.")
endif()
foreach(module ${modules})
  configure_file(${parent}/${module} ${CATKIN_DEVEL_PREFIX}/${CATKIN_GLOBAL_PYTHON_DESTINATION}/${module} COPYONLY)
endforeach()
install(
  DIRECTORY ${parent}/bpda_ros1_bridge DESTINATION ${CATKIN_GLOBAL_PYTHON_DESTINATION}
  FILES_MATCHING PATTERN "*.py" PATTERN "__pycache__" EXCLUDE
)

catkin_install_python(PROGRAMS scripts/bridge DESTINATION ${CATKIN_PACKAGE_BIN_DESTINATION})
install(DIRECTORY launch DESTINATION ${CATKIN_PACKAGE_SHARE_DESTINATION})
