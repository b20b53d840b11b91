// A part's edges, laid out so that eight nodes are swept at once, and the sweep itself.
//
// Nodes of like degree form slices of eight, and a slice holds its nodes' first edges, then their
// second edges, and so on. Short nodes are padded with edges whose ψ is 0. This is the SELL-C-σ
// format of Kreutzer and others (2014). Each edge has a slot among the rows and one among the
// detections.
#pragma once

#include <cstring>
#include <limits>
#include <stdexcept>
#include <type_traits>

#include "parts.h"
#include "team.h"

namespace jmpda {

// e^x for |x| < 700, to 4 units of roundoff. Unlike std::exp, it can be vectorised.
inline double exponential(double x) {
  constexpr double kShift = 0x1.8p52;  // Adding it leaves a whole number in the low bits.
  constexpr double kLog2High = 0x1.62e42feep-1, kLog2Low = 0x1.a39ef35793c76p-33;
  const double shifted = x * 0x1.71547652b82fep0 + kShift, doublings = shifted - kShift;
  const double r = x - doublings * kLog2High - doublings * kLog2Low, s = r * r;
  // Taylor's series to r^13, which leaves under 6e-18 for |r| < 0.35.
  const double even =
      1. / 2 +
      s * (1. / 24 + s * (1. / 720 + s * (1. / 40320 + s * (1. / 3628800 + s * (1. / 479001600)))));
  const double odd =
      1. / 6 + s * (1. / 120 + s * (1. / 5040 + s * (1. / 362880 +
                                                     s * (1. / 39916800 + s * (1. / 6227020800)))));
  uint64_t bits;
  std::memcpy(&bits, &shifted, sizeof bits);
  bits = (bits + 1023) << 52;
  double power;
  std::memcpy(&power, &bits, sizeof power);
  return (1 + (r + s * (even + r * odd))) * power;
}

// The sums of one slice. Each node's 1 + Σ terms is kept as its largest term and the rest, so that
// leaving a term out is `rest + (top - term)`. Both summands are positive, so nothing cancels.
template <class Real>
struct Totals {
  Real rest[kLanes], top[kLanes];

  Totals() {
    JMPDA_EACH_LANE(lane) {
      rest[lane] = 1;
      top[lane] = 0;
    }
  }
  void add(int lane, Real term) {
    const Real before = top[lane];
    rest[lane] += term < before ? term : before;
    top[lane] = term > before ? term : before;
  }
  Real without(int lane, Real term) const { return rest[lane] + (top[lane] - term); }
  Real all(int lane) const { return rest[lane] + top[lane]; }
};

// The rows of a part, or its detections.
struct Side {
  static constexpr int kSlicesInChunk = 128;
  // Nodes are sorted only within windows of this many, so that neighbours stay close in memory.
  static constexpr int kWindow = 128 * kLanes;

  int nodes, slices, slots, widest;
  Buffer<int> order;  // Which of the side's nodes each lane of each slice holds.
  Buffer<int> start;  // Each slice's first slot.
  Buffer<int> twin;   // The same edge's slot on the other side.
  Buffer<double> ratio;
  Buffer<float> rough_ratio;

  // Place these nodes, and write the first slot of each to `next_slot`.
  void arrange(const int* node, int count, const int* degree, int* next_slot) {
    nodes = count;
    slices = (count + kLanes - 1) / kLanes;
    widest = 0;
    order.reserve(count);
    for (int first = 0; first < count; first += kWindow) {
      sort_by_degree(node, degree, first, std::min(first + kWindow, count));
    }
    start.reserve(slices + 1)[0] = 0;
    for (int slice = 0; slice < slices; ++slice) {
      const int64_t end = start[slice] + int64_t{kLanes} * degree[node[order[slice * kLanes]]];
      if (end > std::numeric_limits<int>::max() / 2) throw std::length_error("too many pairs");
      start[slice + 1] = static_cast<int>(end);
    }
    for (int i = 0; i < count; ++i) next_slot[node[order[i]]] = start[i / kLanes] + i % kLanes;
    slots = start[slices];
    twin.fill(slots, 0);
    ratio.fill(slots, 0);
  }

  // Write each slot's term, ψ over the message from the other side, and return the sums.
  template <class Real>
  Totals<Real> collect(int slice, const Real* incoming, Real* terms) const {
    const Real* weight;
    if constexpr (std::is_same_v<Real, float>) {
      weight = rough_ratio.data();
    } else {
      weight = ratio.data();
    }
    const int* source = twin.data();
    Totals<Real> totals;
    for (ptrdiff_t slot = start[slice], end = start[slice + 1]; slot < end; slot += kLanes) {
      JMPDA_EACH_LANE(lane) {
        const Real term = weight[slot + lane] / incoming[source[slot + lane]];
        terms[slot + lane] = term;
        totals.add(lane, term);
      }
    }
    return totals;
  }

  // Half a sweep: outgoing = 1 + Σ ψ / incoming over the node's other edges. From 1 / ν, the rows
  // give ψ / μ, and from that the detections give the next 1 / ν. With messages kept as these
  // reciprocals, each division runs while the processor waits for the next scattered load.
  template <class Real>
  void send(const Real* incoming, Real* outgoing, Team& team) const {
    team.in_chunks(slices, kSlicesInChunk, [=](int first, int last, int) {
      for (int slice = first; slice < last; ++slice) {
        const Totals<Real> totals = collect(slice, incoming, outgoing);
        for (Real *at = outgoing + start[slice], *end = outgoing + start[slice + 1]; at < end;
             at += kLanes) {
          JMPDA_EACH_LANE(lane) at[lane] = totals.without(lane, at[lane]);
        }
      }
    });
  }

 private:
  // A counting sort, with the highest degree first.
  void sort_by_degree(const int* node, const int* degree, int first, int last) {
    int most = 0;
    for (int i = first; i < last; ++i) most = std::max(most, degree[node[i]]);
    int* before = tally_.fill(most + 2, 0);
    for (int i = first; i < last; ++i) ++before[most - degree[node[i]] + 1];
    std::partial_sum(before, before + most + 1, before);
    for (int i = first; i < last; ++i) order[first + before[most - degree[node[i]]]++] = i;
    widest = std::max(widest, most);
  }

  Buffer<int> tally_;
};

struct Layout {
  // In float32, weaker pairs are raised to this, which keeps clear of slow subnormal numbers.
  static constexpr double kLeastRoughRatio = 1e-12;

  Side rows, detections;
  Buffer<int> row_slot;  // Of each of the part's edges.

  // `next_slot` is scratch, with a place for every node of the graph.
  void build(const Part& part, const int* degree, int* next_slot) {
    rows.arrange(part.nodes, part.rows, degree, next_slot);
    detections.arrange(part.nodes + part.rows, part.detections, degree, next_slot);
    row_slot.reserve(part.count);
    constexpr int kBlock = 256;
    double ratio[kBlock];
    for (int first = 0; first < part.count; first += kBlock) {
      const Edge* edge = part.edges + first;
      const int count = std::min(kBlock, part.count - first);
      vectorised([&] {
        for (int e = 0; e < count; ++e) ratio[e] = edge[e].log_ratio;
        JMPDA_VECTOR_LOOP
        for (int e = 0; e < count; ++e) ratio[e] = exponential(ratio[e]);
      });
      for (int e = 0; e < count; ++e) {
        const int here = next_slot[edge[e].row], there = next_slot[edge[e].detection];
        next_slot[edge[e].row] = here + kLanes;
        next_slot[edge[e].detection] = there + kLanes;
        row_slot[first + e] = detections.twin[there] = here;
        rows.twin[here] = there;
        rows.ratio[here] = detections.ratio[there] = ratio[e];
      }
    }
  }

  void add_rough_ratios() {
    for (Side* side : {&rows, &detections}) {
      const double* exact = side->ratio.data();
      float* rough = side->rough_ratio.reserve(side->slots);
      vectorised([=, slots = side->slots] {
        JMPDA_VECTOR_LOOP
        for (int slot = 0; slot < slots; ++slot) {
          const double ratio = exact[slot];
          rough[slot] = static_cast<float>(ratio > kLeastRoughRatio ? ratio : kLeastRoughRatio);
        }
      });
    }
  }

  // One sweep from `point` to `swept`, which may be the same array. `between` has the rows' slots.
  template <class Real>
  void sweep(const Real* point, Real* between, Real* swept, Team& team) const {
    rows.send(point, between, team);
    detections.send(between, swept, team);
  }
};

}  // namespace jmpda
