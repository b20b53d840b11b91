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
        most_doublings_(std::max(std::ilogb(allowance_) - 2, 0)),
        passed_(scratch),
        spent_(scratch + nodes.detections) {
    std::fill_n(spent_, nodes.detections, 0);
  }

  // List in `passed()` the detections that a row keeps, and count them. NaN passes, so that the
  // solver sees it. Nothing branches on a pair, since no such branch could be predicted.
  int pass(int row, const Real* log_hit) {
    const double miss = nodes_.log_miss[row];
    const auto log_ratio = [&](int64_t j) { return log_hit[j] - miss - nodes_.log_clutter[j]; };
    int count = 0, row_spent = 0;
    for (int64_t first = 0; first < nodes_.detections; first += 64) {
      const int64_t size = std::min<int64_t>(64, nodes_.detections - first);
      uint64_t above = 0;
      for (int64_t k = 0; k < size; ++k) above |= uint64_t{!(log_ratio(first + k) <= floor_)} << k;
      for (; above; above &= above - 1) {
        const int j = static_cast<int>(first + lowest_bit(above));
        const double doublings = (log_ratio(j) - floor_) * (1 / kLog2);
        const bool weak = doublings < most_doublings_;
        const int cost = 2 << static_cast<int>(weak ? doublings : most_doublings_);
        const bool goes = weak & (cost <= allowance_ - std::max(row_spent, spent_[j]));
        row_spent += goes * cost;
        spent_[j] += goes * cost;
        passed_[count] = j;
        count += !goes;
      }
    }
    return count;
  }

  const int* passed() const { return passed_; }

 private:
  static constexpr double kLog2 = 0.6931471805599453;

  Nodes<Real> nodes_;
  double floor_;
  int allowance_;
  double most_doublings_;  // No one pair takes over a quarter of the allowance.
  int *passed_, *spent_;
};

}  // namespace jmpda
