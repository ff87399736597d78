// Allocates buffers, large ones on huge pages.
#include "wearline/buffer.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace wearline {

Buffer::Buffer(std::size_t size)
    : values_(static_cast<double*>(::operator new(size * sizeof(double), alignment))), size_(size) {
#ifdef __linux__
  // Faulting in a batch's results by small pages takes a twentieth of its time.
  constexpr std::size_t huge_page = 2U << 20U;
  void* start = values_.get();
  std::size_t bytes = size * sizeof(double);
  if (bytes >= 2 * huge_page && std::align(huge_page, huge_page, start, bytes) != nullptr) {
    madvise(start, bytes / huge_page * huge_page, MADV_HUGEPAGE);
  }
#endif
}

}  // namespace wearline
