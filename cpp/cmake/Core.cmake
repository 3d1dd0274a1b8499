# How the kernels are compiled, for the Python modules and the C++ library alike.

find_package(Threads REQUIRED)
file(GLOB_RECURSE PANELINFER_SOURCES CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/cpp/src/*.cpp")

# Eigen's own version check accepts one series only, so the version is compared here.
macro(panelinfer_find_eigen)
  find_package(Eigen3 CONFIG REQUIRED ${ARGN})
  if(Eigen3_VERSION VERSION_LESS 3.4)
    message(FATAL_ERROR "panelinfer needs Eigen 3.4 or later, but found ${Eigen3_VERSION}")
  endif()
endmacro()

function(panelinfer_configure target)
  target_compile_features(${target} PUBLIC cxx_std_17)
  target_include_directories(${target} PUBLIC "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>")
  target_include_directories(${target} PRIVATE "${PROJECT_SOURCE_DIR}/cpp/src")
  target_link_libraries(${target} PUBLIC Eigen3::Eigen Threads::Threads)
  if(MSVC)
    # Without /permissive- and /Zc:lambda, MSVC reads C++17 lambdas by rules of its own.
    target_compile_options(${target} PRIVATE /W3 /bigobj /utf-8 /permissive- /Zc:__cplusplus
      $<$<CXX_COMPILER_ID:MSVC>:/Zc:lambda> $<$<BOOL:${PANELINFER_WERROR}>:/WX>)
  else()
    # Neither flag reorders a sum or assumes finite values, as -ffast-math would.
    target_compile_options(${target} PRIVATE -fno-math-errno -ffp-contract=fast
      -Wall -Wextra -Wpedantic -Wshadow $<$<BOOL:${PANELINFER_WERROR}>:-Werror>)
    if(WIN32 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
      target_compile_options(${target} PRIVATE -Wa,-mbig-obj)
    endif()
  endif()
endfunction()
