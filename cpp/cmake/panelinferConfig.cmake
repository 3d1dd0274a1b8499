# What find_package(panelinfer) reads. It defines the target panelinfer::panelinfer.

include(CMakeFindDependencyMacro)
find_dependency(Eigen3 CONFIG)
find_dependency(Threads)
include("${CMAKE_CURRENT_LIST_DIR}/panelinferTargets.cmake")
