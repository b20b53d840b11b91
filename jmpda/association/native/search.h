// Find one part's fixed point quickly, and prove where it is. The twin of solve.py.
//
// The search may run in float32, since the proof does not ask how a point was found. The proof and
// the beliefs are always in float64.
#pragma once

#include "anderson.h"
#include "layout.h"

namespace jmpda {

class Search {
 public:
  // Above this log ψ, sums could overflow float64.
  static constexpr double kCeiling = 490;

  // The bound is infinite if no proof was found. `largest` is the part's largest log ψ.
  void solve(const Part& part, const int* degree, int* scratch, double largest, Goal goal,
             int threads, Answer& answer) {
    layout_.build(part, degree, scratch);
    size_ = layout_.detections.slots;
    rounding_ = sweep_rounding(goal.rounding);
    allowance_ = goal.max_sweeps - 4;
    sweeps_ = idle_ = 0;
    residual_ = least_ = INFINITY;
    history_.start(size_);
    exact_.reserve(layout_);
    guess();
    bool rough = largest < kRoughCeiling && part.count >= kFewestRough;
    if (rough) {
      layout_.add_rough_ratios();
      rough_.reserve(layout_);
      convert(exact_.image.data(), rough_.image.data());
    }

    Team team(std::min(threads, part.count / kEdgesPerThread));
    double radius = std::min(std::max(1.99 * (goal.tol - rounding_), 4 * rounding_), kWidestRadius);
    double wanted = radius / kFirstGoal;
    bool proved = false;
    while (!proved && radius <= kWidestRadius && sweeps_ <= allowance_) {
      const int before = sweeps_;
      if (rough) {
        approach(rough_, std::max(wanted, kRoughFloor), kRoughPatience, team);
        convert(rough_.image.data(), exact_.image.data());
        rough = wanted > kRoughFloor && residual_ <= wanted;
      }
      if (!rough) approach(exact_, wanted, kPatience, team);
      // If the last attempt failed and no step can be taken since, settle for a wider bound.
      if (sweeps_ == before) radius *= 4;
      proved = encloses(radius, team);
      wanted = std::min<double>(wanted, least_) / 4;
    }
    believe(part, goal.wants_log_nu, answer);
    answer.error_bound = proved ? radius / 2 + rounding_ : INFINITY;
    answer.sweeps = sweeps_;
  }

 private:
  // With fewer, a thread would wait for the others as long as it works.
  static constexpr int kEdgesPerThread = 1 << 15;
  // Steps without a new smallest residual, after which a precision is given up.
  static constexpr int kPatience = 100, kRoughPatience = 12;
  // Float32 is for parts large enough to repay the conversion, and for residuals above its noise.
  static constexpr int kFewestRough = 48;
  static constexpr double kRoughCeiling = 25, kRoughFloor = 6e-7;
  // The first proof is tried at a residual of radius / kFirstGoal. Too soon wastes two sweeps.
  static constexpr double kFirstGoal = 16;
  static constexpr double kWidestRadius = 0.1;
  static constexpr int kChunk = 8192;

  template <class Real>
  struct Messages {
    Buffer<Real> image, point, between;

    void reserve(const Layout& layout) {
      image.reserve(layout.detections.slots);
      point.reserve(layout.detections.slots);
      between.reserve(layout.rows.slots);
    }
  };

  // A bound on the relative error of a sweep, and on the error of each belief.
  //
  // Let u be the unit of roundoff. On a node of degree n, a term is off by ψ's error and by u for
  // its division. `Totals::without` adds at most n positive numbers, and one correctly rounded
  // difference, for (n + 1)·u. Relative errors pass through a half sweep without growing. So a
  // sweep is off by (n_row + n_detection + 4)·u and twice ψ's error, which is `input` and 4u for
  // the exponential. Another 12u covers forming the corners, comparing them, and the beliefs' own
  // divisions, and 1% covers the terms of second order.
  double sweep_rounding(double input) const {
    const double terms = static_cast<double>(layout_.rows.widest) + layout_.detections.widest;
    return 1.01 * (kRoundoff * (terms + 24) + 2 * input);
  }

  // Where rows and detections are about as many, μ and ν share each strong ψ about evenly. So
  // 1 / ν starts at the power 9/16 of its detection's total, since roots cost less than a power.
  void guess() {
    const Side& side = layout_.detections;
    const double* ratio = side.ratio.data();
    double* image = exact_.image.data();
    for (int slice = 0; slice < side.slices; ++slice) {
      const int begin = side.start[slice], end = side.start[slice + 1];
      double total[kLanes] = {};
      for (int slot = begin; slot < end; slot += kLanes) {
        JMPDA_EACH_LANE(lane) total[lane] += ratio[slot + lane];
      }
      JMPDA_EACH_LANE(lane) {
        const double root = std::sqrt(1 + total[lane]);
        total[lane] = root * std::sqrt(std::sqrt(std::sqrt(root)));
      }
      for (int slot = begin; slot < end; slot += kLanes) std::copy_n(total, kLanes, image + slot);
    }
  }

  template <class From, class To>
  void convert(const From* from, To* to) const {
    vectorised([=, size = size_] {
      JMPDA_VECTOR_LOOP
      for (int i = 0; i < size; ++i) to[i] = static_cast<To>(from[i]);
    });
  }

  template <class Real>
  void approach(Messages<Real>& messages, double wanted, int patience, Team& team) {
    Real *image = messages.image.data(), *point = messages.point.data();
    while (residual_ > wanted && idle_ < patience && sweeps_ <= allowance_) {
      history_.extrapolate(image, point, team);
      layout_.sweep(point, messages.between.data(), image, team);
      layout_.sweep(image, messages.between.data(), image, team);
      residual_ = history_.record(point, image, team);
      idle_ = residual_ < least_ ? 0 : idle_ + 1;
      least_ = std::min(least_, residual_);
      sweeps_ += 2;
    }
  }

  // Whether a sweep moves both e^-radius / ν and e^radius / ν inwards, by more than it could be
  // off. The fixed point then lies between them, and no belief is off by over radius / 2.
  bool encloses(double radius, Team& team) {
    const double* centre = exact_.image.data();
    double* end = exact_.point.data();
    for (const double sign : {1.0, -1.0}) {
      const double factor = std::exp(sign * radius), margin = rounding_;
      team.in_chunks(size_, kChunk, [=](int first, int last, int) {
        JMPDA_VECTOR_LOOP
        for (int i = first; i < last; ++i) end[i] = centre[i] * factor;
      });
      layout_.sweep(end, exact_.between.data(), end, team);
      ++sweeps_;
      std::atomic<bool> inwards{true};
      team.in_chunks(size_, kChunk, [=, &inwards](int first, int last, int) {
        int64_t failures = 0;
        for (int i = first; i < last; ++i) {
          const double corner = centre[i] * factor;
          failures += sign * (corner - end[i]) > margin * corner ? 0 : 1;
        }
        if (failures) inwards = false;
      });
      if (!inwards) return false;
    }
    return true;
  }

  // The beliefs, and the Bethe estimate Σ log(row's total) + Σ log(detection's) + Σ log(1 - hit).
  void believe(const Part& part, bool wants_log_nu, Answer& answer) {
    const Side &rows = layout_.rows, &detections = layout_.detections;
    double *between = exact_.between.data(), *terms = exact_.point.data();
    double* hit = hit_.reserve(rows.slots);
    double log_partition = 0;
    vectorised([&] {
      for (int slice = 0; slice < rows.slices; ++slice) {
        const Totals<double> totals = rows.collect(slice, exact_.image.data(), hit);
        // The product of a row's total and its 1 - hit is at least 1, so it cannot underflow.
        double miss[kLanes], product[kLanes];
        JMPDA_EACH_LANE(lane) miss[lane] = 1 / (product[lane] = totals.all(lane));
        for (ptrdiff_t slot = rows.start[slice]; slot < rows.start[slice + 1]; slot += kLanes) {
          JMPDA_EACH_LANE(lane) {
            const double others = totals.without(lane, hit[slot + lane]);
            between[slot + lane] = others;
            product[lane] *= others * miss[lane];
            hit[slot + lane] *= miss[lane];
          }
        }
        for (int i = slice * kLanes; i < std::min(rows.nodes, (slice + 1) * kLanes); ++i) {
          answer.alone[rows.order[i]] = miss[i % kLanes];
          log_partition += std::log(product[i % kLanes]);
        }
      }
      for (int slice = 0; slice < detections.slices; ++slice) {
        const Totals<double> totals = detections.collect(slice, between, terms);
        for (int i = slice * kLanes; i < std::min(detections.nodes, (slice + 1) * kLanes); ++i) {
          answer.alone[part.rows + detections.order[i]] = 1 / totals.all(i % kLanes);
          log_partition += std::log(totals.all(i % kLanes));
        }
      }
    });
    answer.log_partition = log_partition;
    for (int e = 0; e < part.count; ++e) answer.hit[e] = hit[layout_.row_slot[e]];
    if (!wants_log_nu) return;
    for (int e = 0; e < part.count; ++e) {
      answer.log_nu[e] = -std::log(exact_.image[rows.twin[layout_.row_slot[e]]]);
    }
  }

  Layout layout_;
  Anderson history_;
  Messages<double> exact_;
  Messages<float> rough_;
  Buffer<double> hit_;
  int size_, allowance_, sweeps_, idle_;
  float residual_, least_;
  double rounding_;
};

}  // namespace jmpda
