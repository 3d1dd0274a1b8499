# One extension module for each instruction set. They cannot share a module: the linker would merge
# their Eigen and std:: templates, and AVX2 code would run on CPUs that lack it.

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# Eigen comes from Eigen3_DIR or the cmeel-eigen wheel, so a system copy is never picked up silently.
if(NOT Eigen3_DIR)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c "import importlib.metadata as m
print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix/share/eigen3/cmake').as_posix())"
    OUTPUT_VARIABLE Eigen3_DIR OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
endif()
panelinfer_find_eigen(PATHS "${Eigen3_DIR}" NO_DEFAULT_PATH NO_CMAKE_FIND_ROOT_PATH)

# GCC on Windows aligns the stack to 16 bytes, yet spills AVX registers as if it were 32.
include(CheckCXXSourceCompiles)
set(avx2_flags -march=x86-64-v3)
if(MSVC)
  set(avx2_flags /arch:AVX2)
endif()
set(CMAKE_REQUIRED_FLAGS ${avx2_flags})
check_cxx_source_compiles("
  #if !defined(__AVX2__) || !(defined(__x86_64__) || defined(_M_X64))
  #error
  #elif defined(_WIN32) && defined(__GNUC__) && !defined(__clang__)
  #error
  #endif
  int main() {}" PANELINFER_HAS_AVX2)
unset(CMAKE_REQUIRED_FLAGS)
if(PANELINFER_HAS_AVX2)
  set(PANELINFER_ISAS baseline avx2 CACHE STRING "Instruction sets to build a module for")
else()
  set(PANELINFER_ISAS baseline CACHE STRING "Instruction sets to build a module for")
endif()

# Parsing Eigen and pybind11 is most of the work in each file, so files are compiled together.
if(NOT DEFINED CMAKE_UNITY_BUILD)
  set(CMAKE_UNITY_BUILD ON)
endif()
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

function(panelinfer_objects target)
  add_library(${target} OBJECT ${ARGN})
  panelinfer_configure(${target})
  # Eigen would otherwise pick its allocator by instruction set.
  target_compile_definitions(${target} PUBLIC EIGEN_MAX_ALIGN_BYTES=32)
endfunction()

foreach(isa IN LISTS PANELINFER_ISAS)
  panelinfer_objects(kernels_${isa} ${PANELINFER_SOURCES})
  target_compile_options(kernels_${isa} PRIVATE ${${isa}_flags})
endforeach()

# The bindings do no arithmetic, so they are compiled once for all modules, and for size.
file(GLOB_RECURSE bindings CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/cpp/bindings/*.cpp")
set(entry "${PROJECT_SOURCE_DIR}/cpp/bindings/entry.cpp")
list(REMOVE_ITEM bindings "${entry}")
panelinfer_objects(bindings ${bindings})
if(NOT WIN32)
  set_source_files_properties("${PROJECT_SOURCE_DIR}/cpp/bindings/retake_gil.cpp" PROPERTIES
    COMPILE_OPTIONS -fno-exceptions SKIP_UNITY_BUILD_INCLUSION ON)
endif()
target_include_directories(bindings PUBLIC "${PROJECT_SOURCE_DIR}/cpp/bindings")
target_link_libraries(bindings PUBLIC pybind11::module pybind11::opt_size)

foreach(isa IN LISTS PANELINFER_ISAS)
  set(module _core_${isa})
  # Of a template that both hold, the linker keeps the first copy, so the kernels come first.
  pybind11_add_module(${module} MODULE NO_EXTRAS
    $<TARGET_OBJECTS:kernels_${isa}> $<TARGET_OBJECTS:bindings> "${entry}")
  panelinfer_configure(${module})
  target_compile_definitions(${module} PRIVATE PANELINFER_MODULE=${module})
  target_link_libraries(${module} PRIVATE pybind11::opt_size)
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    target_link_options(${module} PRIVATE "LINKER:--version-script=${CMAKE_CURRENT_LIST_DIR}/exports.map")
  elseif(APPLE)
    target_link_options(${module} PRIVATE "LINKER:-exported_symbol,_PyInit_${module}")
  endif()
  install(TARGETS ${module} DESTINATION panelinfer)
endforeach()
