// What the solver is given, and what it gives back.
#pragma once

#include <cstdint>

namespace jmpda {

// A sparse problem, as in edges.py. An edge whose log_hit is -inf is padding.
template <class Real>
struct Edges {
  int count;
  const int32_t* row;
  const int32_t* detection;
  const Real* log_hit;
};

template <class Real>
struct Nodes {
  int rows, detections;
  const Real* log_miss;
  const Real* log_clutter;
};

template <class Real>
struct Beliefs {
  Real* hit;
  Real* miss;
  Real* clutter;
  Real* log_nu;  // Only derivatives need it, so it may be null.
};

struct Options {
  double tol;
  double dropped;  // The most ψ that gating took from one row or detection.
  int max_sweeps;
  int threads;
};

struct Outcome {
  double log_partition = 0;
  double error_bound = 0;
  int sweeps = 0;
};

// Both fill `beliefs`. NaN or +inf evidence, or an index out of range, gives NaN beliefs and an
// infinite bound. They throw only if memory runs out or the problem is too large to index.
template <class Real>
Outcome solve_edges(Edges<Real> edges, Nodes<Real> nodes, Options options, Beliefs<Real> beliefs);

// `log_hit` and `beliefs.hit` are tables of rows by detections. Weak pairs are left out as gate.h
// allows at this `level`, and `options.dropped` counts only if there are any.
template <class Real>
Outcome solve_table(const Real* log_hit, Nodes<Real> nodes, double level, Options options,
                    Beliefs<Real> beliefs);

struct ExactOutcome {
  double log_partition;  // Not finite if the weights span more than a double can hold.
  int refused_rows, refused_detections;  // Of a part that needs more than `limit` sums, if any.
};

// The true marginals. Each weight, as it is given, must fit a double.
ExactOutcome sum_exactly(Edges<double> edges, Nodes<double> nodes, double limit,
                         Beliefs<double> beliefs);

}  // namespace jmpda
