# The kernels as a C++ library, panelinfer::panelinfer, for add_subdirectory or find_package.

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

if(NOT TARGET Eigen3::Eigen)
  panelinfer_find_eigen()
endif()

add_library(panelinfer ${PANELINFER_SOURCES})
add_library(panelinfer::panelinfer ALIAS panelinfer)
panelinfer_configure(panelinfer)
set_target_properties(panelinfer PROPERTIES
  POSITION_INDEPENDENT_CODE ON
  WINDOWS_EXPORT_ALL_SYMBOLS ON
  VERSION ${PROJECT_VERSION}
  SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

# Eigen picks its allocator by instruction set, and the caller frees the matrices that the library
# returns. With the alignment fixed, the two may be compiled for different instruction sets.
option(PANELINFER_FIX_ALIGNMENT "Give the library and its callers one Eigen allocator" ON)
if(PANELINFER_FIX_ALIGNMENT)
  target_compile_definitions(panelinfer PUBLIC EIGEN_MAX_ALIGN_BYTES=64)
endif()

# Eigen 3.4 and 5 lay out their allocations differently, so callers must use the series that the
# library was built on. Both their configuring and their compiling check that. An Eigen that a parent
# project made as a target has no version here, and is the parent's too.
string(REGEX MATCH "^[0-9]+\\.[0-9]+" PANELINFER_EIGEN "${Eigen3_VERSION}")
string(REPLACE "." ", " PANELINFER_EIGEN_NUMBERS "${PANELINFER_EIGEN}")
configure_file(cpp/cmake/panelinferConfig.cmake.in panelinferConfig.cmake @ONLY)
if(PANELINFER_EIGEN)
  configure_file(cpp/cmake/built_with.hpp.in include/panelinfer/built_with.hpp @ONLY)
  target_include_directories(panelinfer PUBLIC "$<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/include>")
  install(DIRECTORY "${PROJECT_BINARY_DIR}/include/panelinfer" TYPE INCLUDE)
endif()

set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/panelinfer")
install(TARGETS panelinfer EXPORT panelinferTargets INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(DIRECTORY cpp/include/panelinfer TYPE INCLUDE)
install(FILES LICENSE TYPE DOC)
install(EXPORT panelinferTargets NAMESPACE panelinfer:: DESTINATION "${package_dir}")
write_basic_package_version_file(panelinferConfigVersion.cmake COMPATIBILITY SameMinorVersion)
install(FILES "${PROJECT_BINARY_DIR}/panelinferConfig.cmake"
  "${PROJECT_BINARY_DIR}/panelinferConfigVersion.cmake" DESTINATION "${package_dir}")
