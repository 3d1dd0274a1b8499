# The kernels as a C++ library, panelinfer::panelinfer, for add_subdirectory or find_package.

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

if(NOT TARGET Eigen3::Eigen)
  find_package(Eigen3 CONFIG REQUIRED)
  if(Eigen3_VERSION VERSION_LESS 3.4)
    message(FATAL_ERROR "panelinfer needs Eigen 3.4 or later, but found ${Eigen3_VERSION}")
  endif()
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

set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/panelinfer")
install(TARGETS panelinfer EXPORT panelinferTargets INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(DIRECTORY cpp/include/panelinfer TYPE INCLUDE)
install(FILES LICENSE TYPE DOC)
install(EXPORT panelinferTargets NAMESPACE panelinfer:: DESTINATION "${package_dir}")
write_basic_package_version_file(panelinferConfigVersion.cmake COMPATIBILITY SameMinorVersion)
install(FILES cpp/cmake/panelinferConfig.cmake "${PROJECT_BINARY_DIR}/panelinferConfigVersion.cmake"
  DESTINATION "${package_dir}")
