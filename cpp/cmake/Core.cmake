# How the kernels are compiled, for the Python modules and the C++ library alike.

find_package(Threads REQUIRED)
file(GLOB_RECURSE PANELINFER_SOURCES CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/cpp/src/*.cpp")

function(panelinfer_configure target)
  target_compile_features(${target} PUBLIC cxx_std_17)
  target_include_directories(${target} PUBLIC "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>")
  target_include_directories(${target} PRIVATE "${PROJECT_SOURCE_DIR}/cpp/src")
  target_link_libraries(${target} PUBLIC Eigen3::Eigen Threads::Threads)
  if(MSVC)
    target_compile_options(${target} PRIVATE /W3 /bigobj /utf-8 $<$<BOOL:${PANELINFER_WERROR}>:/WX>)
  else()
    # Neither flag reorders a sum or assumes finite values, as -ffast-math would.
    target_compile_options(${target} PRIVATE -fno-math-errno -ffp-contract=fast
      -Wall -Wextra -Wpedantic -Wshadow $<$<BOOL:${PANELINFER_WERROR}>:-Werror>)
  endif()
endfunction()
