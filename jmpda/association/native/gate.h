// Which pairs of a table are too weak to matter.
#pragma once

#include <cmath>

#include "machine.h"
#include "problem.h"

namespace jmpda {

// Each row and detection may lose as much ψ as a whole row or column would have at a log ψ of
// `level`. Half of that is set aside for pairs at or below a floor, which go uncounted. The other
// half is spent on a few stronger pairs, each rounded up to a power of two times the floor.
template <class Real>
class Gate {
 public:
  // `scratch` has two places for each detection.
  Gate(double level, Nodes<Real> nodes, int* scratch)
      : nodes_(nodes),
        floor_(level - kLog2),
        allowance_(std::max({nodes.rows, nodes.detections, 1})),
        ceiling_(floor_ + kLog2 * (std::ilogb(allowance_) - 2)),
        passed_(scratch),
        spent_(scratch + nodes.detections) {
    std::fill_n(spent_, nodes.detections, 0);
  }

  // List in `passed()` the detections that a row keeps, and count them. NaN passes, so that the
  // solver sees it. No branch on a pair could be predicted, so 64 are held as the bits of a word.
  int pass(int row, const Real* log_hit) {
    const double miss = nodes_.log_miss[row];
    const auto log_ratio = [&](int64_t j) { return log_hit[j] - miss - nodes_.log_clutter[j]; };
    int count = 0, row_spent = 0;
    for (int64_t first = 0; first < nodes_.detections; first += 64) {
      const int64_t size = std::min<int64_t>(64, nodes_.detections - first);
      uint64_t kept = 0, weak = 0;
      for (int64_t k = 0; k < size; ++k) {
        kept |= uint64_t{!(log_ratio(first + k) <= floor_)} << k;
        weak |= uint64_t{log_ratio(first + k) < ceiling_} << k;
      }
      for (weak &= kept; weak; weak &= weak - 1) {
        const int k = lowest_bit(weak);
        int& spent = spent_[first + k];
        const int cost = 2 << static_cast<int>((log_ratio(first + k) - floor_) * (1 / kLog2));
        const bool goes = cost <= allowance_ - std::max(row_spent, spent);
        row_spent += goes * cost;
        spent += goes * cost;
        kept ^= uint64_t{goes} << k;
      }
      for (; kept; kept &= kept - 1) passed_[count++] = static_cast<int>(first + lowest_bit(kept));
    }
    return count;
  }

  const int* passed() const { return passed_; }

 private:
  static constexpr double kLog2 = 0.6931471805599453;

  Nodes<Real> nodes_;
  double floor_;
  int allowance_;
  double ceiling_;  // No one pair takes over a quarter of the allowance.
  int *passed_, *spent_;
};

}  // namespace jmpda
