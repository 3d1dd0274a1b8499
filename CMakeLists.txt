cmake_minimum_required(VERSION 3.20)
project(panelinfer VERSION 0.1.0 LANGUAGES CXX)

option(PANELINFER_PYTHON "Build the Python extension modules" ${SKBUILD})
option(PANELINFER_WERROR "Treat compiler warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

include(cpp/cmake/Core.cmake)
if(PANELINFER_PYTHON)
  include(cpp/cmake/PythonModules.cmake)
endif()
