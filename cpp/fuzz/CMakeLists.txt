# The fuzz target. It is a project of its own, since it needs clang and only two of the sources.

cmake_minimum_required(VERSION 3.20)
project(panelinfer_fuzz CXX)
find_package(Eigen3 REQUIRED NO_MODULE)
find_package(Threads REQUIRED)

add_executable(fuzz_scan scan.cpp ../src/text/scan.cpp ../src/linalg/parallel.cpp)
target_compile_features(fuzz_scan PRIVATE cxx_std_17)
target_include_directories(fuzz_scan PRIVATE ../include ../src)
set(checks -fsanitize=address,undefined -fno-sanitize-recover=all)
target_compile_options(fuzz_scan PRIVATE -O2 -g1 -fno-omit-frame-pointer ${checks})
# Only the scanner's own branches guide the search.
set_source_files_properties(../src/text/scan.cpp PROPERTIES COMPILE_OPTIONS -fsanitize=fuzzer-no-link)
target_link_options(fuzz_scan PRIVATE -fsanitize=fuzzer ${checks})
target_link_libraries(fuzz_scan PRIVATE Eigen3::Eigen Threads::Threads)
if(CMAKE_SYSTEM_NAME STREQUAL Linux)
  # Distributions build libFuzzer on libstdc++, even for a target that uses libc++.
  target_link_libraries(fuzz_scan PRIVATE -l:libstdc++.so.6)
endif()
