// Memory and vector instructions. Neither changes a result by a single bit.
#pragma once

#include <algorithm>
#include <bitset>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

#ifdef __FAST_MATH__
#error "The certificate counts every rounding, so it cannot be built with -ffast-math."
#endif

namespace jmpda {

// Loops work on this many values at once on every machine, so sums are taken in one order.
constexpr int kLanes = 8;
constexpr double kRoundoff = 0x1p-53;

#ifdef __GNUC__
#define JMPDA_VECTOR_LOOP _Pragma("omp simd")
#else
#define JMPDA_VECTOR_LOOP
#endif
#define JMPDA_EACH_LANE(lane) \
  JMPDA_VECTOR_LOOP           \
  for (int lane = 0; lane < kLanes; ++lane)

// The place of the lowest bit that is set. There must be one.
inline int lowest_bit(uint64_t bits) {
#ifdef __GNUC__
  return __builtin_ctzll(bits);
#else
  return static_cast<int>(std::bitset<64>(~bits & (bits - 1)).count());
#endif
}

// Map fresh memory in one call. A fault for each page can take longer than the solve.
template <class T>
void prefault([[maybe_unused]] T* data, [[maybe_unused]] size_t size) {
#ifdef MADV_POPULATE_WRITE
  constexpr uintptr_t kPage = 1 << 16;  // The largest in use.
  const auto begin = (reinterpret_cast<uintptr_t>(data) + kPage - 1) & ~(kPage - 1);
  const auto end = reinterpret_cast<uintptr_t>(data + size);
  if (end <= begin + kPage) return;
  // Memory that has been used before would be walked through for nothing.
  unsigned char mapped = 0;
  mincore(reinterpret_cast<void*>((end - kPage) & ~(kPage - 1)), 1, &mapped);
  if (!(mapped & 1)) madvise(reinterpret_cast<void*>(begin), end - begin, MADV_POPULATE_WRITE);
#endif
}

// An array that keeps its memory from one solve to the next, and does not clear it.
template <class T>
class Buffer {
 public:
  // The contents are lost if it has to grow.
  T* reserve(size_t size) {
    if (size > capacity_) {
      capacity_ = 0;
      data_.reset();
      data_.reset(new T[size + size / 4]);
      capacity_ = size + size / 4;
      prefault(data_.get(), size);
    }
    return data_.get();
  }
  T* fill(size_t size, T value) {
    std::fill_n(reserve(size), size, value);
    return data_.get();
  }
  T* data() const { return data_.get(); }
  T& operator[](size_t index) const { return data_[index]; }

 private:
  std::unique_ptr<T[]> data_;
  size_t capacity_ = 0;
};

// Call `work`, compiled for AVX2 if this processor has it. ARM's NEON needs no such choice.
// AVX-512 would gain little, since sweeps wait on scattered loads and on division.
#if defined(__GNUC__) && defined(__x86_64__) && !defined(JMPDA_BASELINE_ONLY)
inline bool has_avx2() { return __builtin_cpu_supports("avx2"); }

template <class Work>
[[gnu::target("avx2"), gnu::flatten]] void with_avx2(Work& work) {
  work();
}

template <class Work>
void vectorised(Work work) {
  has_avx2() ? with_avx2(work) : work();
}
#else
inline bool has_avx2() { return false; }

template <class Work>
void vectorised(Work work) {
  work();
}
#endif

}  // namespace jmpda
