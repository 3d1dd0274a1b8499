// Once the interpreter is exiting, Python before 3.14 ends a daemon thread that asks for the GIL.
// With glibc that unwinds the stack, which aborts the process at the first noexcept frame, and with
// libc++ crashes at any frame that has a destructor. Such a thread waits here for the end instead.
//
// This file is compiled without exceptions, so that glibc reaches the handler by a long jump.
#include <Python.h>

#ifndef _WIN32
#include <pthread.h>
#include <unistd.h>
#endif

namespace panelinfer::bindings {

void retake_gil(PyThreadState* state) {
#ifdef _WIN32
  PyEval_RestoreThread(state);
#else
  const auto wait_for_ever = [](void*) {
    while (true) pause();
  };
  pthread_cleanup_push(wait_for_ever, nullptr);
  PyEval_RestoreThread(state);
  pthread_cleanup_pop(0);
#endif
}

}  // namespace panelinfer::bindings
