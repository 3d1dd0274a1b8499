# Sourced by the scripts that build the C++ library. Sets $root and $work, and defines build_library.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Naming a folder in PANELINFER_BUILD_DIR keeps the build there, so that the next is incremental.
if [ -n "${PANELINFER_BUILD_DIR:-}" ]; then
  work=$(mkdir -p "$PANELINFER_BUILD_DIR" && cd "$PANELINFER_BUILD_DIR" && pwd)
else
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
fi

# Eigen comes from CMAKE_PREFIX_PATH, the cmeel-eigen wheel if there is one, or else the system.
find_eigen_wheel() {
  eigen_wheel=$(python -c "import importlib.metadata as m
print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix'))" 2>/dev/null) || return 0
  export CMAKE_PREFIX_PATH="${CMAKE_PREFIX_PATH:+$CMAKE_PREFIX_PATH:}$eigen_wheel"
}
find_eigen_wheel
export CMAKE_GENERATOR="${CMAKE_GENERATOR:-Ninja}"

# Builds in $work/library with the given CMake options. Eigen's templates take most of the time, so
# several files are compiled together.
build_library() {
  cmake -S "$root" -B "$work/library" --log-level=WARNING \
    -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=10 "$@"
  cmake --build "$work/library" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(getconf _NPROCESSORS_ONLN)}"
}
