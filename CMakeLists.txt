cmake_minimum_required(VERSION 3.16)
project(tdloc_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/TimeDelay.msg msg/TimeDelayArray.msg
  msg/RangeDifference.msg msg/RangeDifferenceArray.msg
  msg/ArrivalTime.msg msg/ArrivalTimeArray.msg
  DEPENDENCIES std_msgs)

# rosidl has already called ament_python_install_package for this name, so the library joins its folder.
# It must come second, to replace rosidl's empty __init__.py.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_dir}/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

install(PROGRAMS scripts/bridge scripts/localizer scripts/player scripts/simulator scripts/sound
  DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/tdloc DESTINATION bin)
install(DIRECTORY config launch resource DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY ${PROJECT_NAME}/devices/presets/ DESTINATION share/${PROJECT_NAME}/config/devices)  # to copy

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  # One test for each folder of test/, so that `colcon test --ctest-args -R solve` picks one.
  file(GLOB modules RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/test test/*/test_*.py)
  list(TRANSFORM modules REPLACE "/.*" "" OUTPUT_VARIABLE folders)
  list(REMOVE_DUPLICATES folders)
  foreach(folder ${folders})
    ament_add_pytest_test(${folder} test/${folder}
      ENV PYTEST_ADDOPTS=--require-ros
      TIMEOUT 1800
      WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
