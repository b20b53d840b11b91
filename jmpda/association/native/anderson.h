// Anderson acceleration of a map on positive vectors, in their logarithms. See anderson.py.
#pragma once

#include <array>
#include <cmath>

#include "team.h"

namespace jmpda {

class Anderson {
 public:
  // `size` is a multiple of kLanes.
  void start(int size) {
    size_ = size;
    steps_ = trusted_ = 0;
    residual_ = INFINITY;
    residuals_.reserve(size_t{kMemory} * size);
    moves_.reserve(size_t{kMemory} * size);
    sums_.resize((size + kChunk - 1) / kChunk);
  }

  // Write the mix of recent images whose residuals come nearest to cancelling.
  template <class Real>
  void extrapolate(const Real* image, Real* point, Team& team) {
    float* jumps = aged(moves_, 0);
    if (trusted_ < 2) {
      std::fill_n(jumps, size_, 0.f);
      std::copy_n(image, size_, point);
      return;
    }
    const std::array<float, kMemory> undone = shares_to_undo();
    const float* move[kMemory] = {};
    for (int age = 1; age < kMemory; ++age) move[age] = aged(moves_, std::min(age, steps_));
    team.in_chunks(size_, kChunk, [=](int begin, int end, int) {
      // A local copy stays in registers, since no store below can change it.
      const std::array<float, kMemory> share = undone;
      // If these two loops are one, compilers turn the clipping into a long chain of choices.
      JMPDA_VECTOR_LOOP
      for (int i = begin; i < end; ++i) {
        float jump = 0;
        for (int age = 1; age < kMemory; ++age) jump -= share[age] * move[age][i];
        jump = jump < kLongestJump ? jump : kLongestJump;
        jumps[i] = jump > -kLongestJump ? jump : -kLongestJump;
      }
      JMPDA_VECTOR_LOOP
      for (int i = begin; i < end; ++i) {
        point[i] = image[i] + image[i] * (jumps[i] / (1 - jumps[i] / 2));
      }
    });
  }

  // Note where the map took `point`, and return the largest change of logarithm.
  template <class Real>
  float record(const Real* point, const Real* image, Team& team) {
    float *newest = aged(residuals_, 0), *move = aged(moves_, 0);
    const int known = std::min(steps_ + 1, kMemory);
    team.in_chunks(size_, kChunk, [=](int begin, int end, int chunk) {
      JMPDA_VECTOR_LOOP
      for (int i = begin; i < end; ++i) {
        newest[i] = static_cast<float>(2 * (image[i] - point[i]) / (image[i] + point[i]));
        move[i] += newest[i];
      }
      const float* older[kMemory];
      for (int age = 0; age < kMemory; ++age) older[age] = aged(residuals_, age < known ? age : 0);
      sums_[chunk] = overlaps(older, begin, end);
    });
    Sums total{};
    for (const Sums& sums : sums_) {
      for (int age = 0; age < kMemory; ++age) total.overlap[age] += sums.overlap[age];
      total.largest = std::max(total.largest, sums.largest);
    }
    for (int age = 0; age < known; ++age) {
      gram_[ring(0)][ring(age)] = gram_[ring(age)][ring(0)] = total.overlap[age];
    }
    // A plain sweep never makes the residual grow, so growth discredits the history.
    trusted_ = total.largest > 2 * residual_ ? 1 : std::min(trusted_ + 1, kMemory);
    ++steps_;
    return residual_ = total.largest;
  }

 private:
  static constexpr int kMemory = 6;
  static constexpr int kChunk = 8192;
  static constexpr double kRidge = 2e-5;
  static constexpr float kLongestJump = 1;

  struct Sums {
    double overlap[kMemory];
    float largest;
  };

  // Age 0 is the step being taken.
  int ring(int age) const { return (steps_ + kMemory - age) % kMemory; }
  float* aged(const Buffer<float>& history, int age) const {
    return history.data() + static_cast<size_t>(ring(age)) * size_;
  }

  static Sums overlaps(const float* const* residual, int begin, int end) {
    float overlap[kMemory][kLanes] = {}, largest[kLanes] = {};
    for (ptrdiff_t i = begin; i < end; i += kLanes) {
      JMPDA_EACH_LANE(lane) {
        const float own = residual[0][i + lane], size = std::fabs(own);
        for (int age = 0; age < kMemory; ++age) overlap[age][lane] += own * residual[age][i + lane];
        largest[lane] = size > largest[lane] ? size : largest[lane];
      }
    }
    Sums sums{};
    for (int lane = 0; lane < kLanes; ++lane) {
      for (int age = 0; age < kMemory; ++age) sums.overlap[age] += overlap[age][lane];
      sums.largest = std::max(sums.largest, largest[lane]);
    }
    return sums;
  }

  // Find the weights, adding up to 1, that minimise wᵀ·gram·w. The move of each age is then undone
  // by the total weight of the older images.
  std::array<float, kMemory> shares_to_undo() const {
    const int used = trusted_;
    int place[kMemory];
    for (int i = 0; i < used; ++i) place[i] = ring(i + 1);
    double system[kMemory][kMemory], weight[kMemory], inverse[kMemory], total = 0;
    for (int i = 0; i < used; ++i) {
      for (int j = i; j < used; ++j) system[i][j] = gram_[place[i]][place[j]];
      system[i][i] += kRidge * system[i][i] + 1e-40;
      weight[i] = 1;
    }
    for (int i = 0; i < used; ++i) {
      inverse[i] = 1 / system[i][i];
      for (int j = i + 1; j < used; ++j) {
        const double factor = system[i][j] * inverse[i];
        for (int k = j; k < used; ++k) system[j][k] -= factor * system[i][k];
        weight[j] -= factor * weight[i];
      }
    }
    for (int i = used - 1; i >= 0; --i) {
      for (int j = i + 1; j < used; ++j) weight[i] -= system[i][j] * weight[j];
      total += weight[i] *= inverse[i];
    }
    std::array<float, kMemory> undone{};
    double older = 0;
    for (int age = used - 1; age > 0; --age) {
      older += weight[age] / total;
      if (!(std::fabs(older) < 1e30)) return {};
      undone[age] = static_cast<float>(older);
    }
    return undone;
  }

  int size_, steps_, trusted_;
  float residual_;
  Buffer<float> residuals_, moves_;
  double gram_[kMemory][kMemory];
  std::vector<Sums> sums_;
};

}  // namespace jmpda
