# The test driver. It exists to run every kernel under the sanitizers, which Python makes awkward.

file(GLOB sources CONFIGURE_DEPENDS "*.cpp")
add_executable(kernel_tests ${sources})
panelinfer_configure(kernel_tests)
target_link_libraries(kernel_tests PRIVATE panelinfer::panelinfer)
add_test(NAME kernels COMMAND kernel_tests)
