/// Large arrays that are quick to touch for the first time.
#pragma once

#include <cstdint>

#include "panelinfer/types.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace panelinfer::detail {

/// Resizes an array, and loses its values. Faulting in fresh memory by small pages takes longer
/// than ten passes over it, so a large array asks for huge ones, as NumPy's do.
template <typename Dense>
void allocate(Dense& array, Index rows, Index cols = 1) {
  array.resize(rows, cols);
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t huge = 1 << 21;
  const auto start = reinterpret_cast<std::uintptr_t>(array.data());
  const std::uintptr_t first = (start + huge - 1) / huge * huge;
  const std::uintptr_t end = (start + array.size() * sizeof(*array.data())) / huge * huge;
  if (first < end) madvise(reinterpret_cast<void*>(first), end - first, MADV_HUGEPAGE);
#endif
}

}  // namespace panelinfer::detail
