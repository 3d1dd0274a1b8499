# One extension module for each instruction set. They cannot share a module: the linker would merge
# their Eigen and std:: templates, and AVX2 code would run on CPUs that lack it.

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# Eigen comes from the cmeel-eigen wheel alone, so that a system copy is never picked up silently.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
    "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix'))"
  OUTPUT_VARIABLE eigen_prefix OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
find_package(Eigen3 CONFIG REQUIRED PATHS "${eigen_prefix}/share/eigen3/cmake" NO_DEFAULT_PATH)

include(CheckCXXSourceCompiles)
set(avx2_flags -march=x86-64-v3)
set(CMAKE_REQUIRED_FLAGS ${avx2_flags})
check_cxx_source_compiles("int main() { return __builtin_cpu_supports(\"avx2\"); }" PANELINFER_HAS_AVX2)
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

file(GLOB_RECURSE bindings CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/cpp/bindings/*.cpp")
set_source_files_properties(${PANELINFER_SOURCES} PROPERTIES UNITY_GROUP kernels)
set_source_files_properties(${bindings} PROPERTIES UNITY_GROUP bindings)
foreach(isa IN LISTS PANELINFER_ISAS)
  set(module _core_${isa})
  pybind11_add_module(${module} MODULE NO_EXTRAS ${PANELINFER_SOURCES} ${bindings})
  panelinfer_configure(${module})
  target_include_directories(${module} PRIVATE "${PROJECT_SOURCE_DIR}/cpp/bindings")
  set_target_properties(${module} PROPERTIES UNITY_BUILD_MODE GROUP)
  target_compile_definitions(${module} PRIVATE PANELINFER_MODULE=${module})
  target_compile_options(${module} PRIVATE ${${isa}_flags})
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    target_link_options(${module} PRIVATE "LINKER:--version-script=${CMAKE_CURRENT_LIST_DIR}/exports.map")
  elseif(APPLE)
    target_link_options(${module} PRIVATE "LINKER:-exported_symbol,_PyInit_${module}")
  endif()
  install(TARGETS ${module} DESTINATION panelinfer)
endforeach()
