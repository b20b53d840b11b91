// From the caller's evidence to connected parts, and from their answers back to the caller.
#include <limits>

#include "bracket.h"
#include "gate.h"
#include "problem.h"
#include "search.h"

namespace jmpda {
namespace {

// Pairs weaker than u² add up to less than one unit of roundoff, however many there are.
constexpr double kNegligible = -73.5;
// Far beyond any evidence that can be resolved, and small enough for sums of logarithms.
constexpr double kHuge = 1e290;
// Once rounding is all that keeps `tol` out of reach, the bracket cannot do better.
constexpr double kAttainable = 1e-9;
// Parts are shared between threads if each thread gets this many edges, about 1 ms of work.
constexpr int kEdgesPerThread = 1 << 14;
// A part this large gets all the threads to itself.
constexpr int kLargePart = 1 << 17;
// A thread keeps its memory for the next solve, unless this one had more edges or nodes.
constexpr size_t kMostKept = 1 << 18;
constexpr size_t kMostEdges = 1 << 29;

struct Worker {
  Search search;
  Answer answer;
};

struct Workspace {
  Graph graph;
  Worker worker;
  Buffer<int> scratch;
  std::vector<Outcome> outcomes;
};

template <class Real>
class Solver {
 public:
  Solver(Nodes<Real> nodes, Beliefs<Real> beliefs, size_t places)
      : nodes_(nodes), beliefs_(beliefs), places_(places), kept_(own_workspace()), space_(*kept_) {
    if (int64_t{nodes.rows} + nodes.detections > int64_t{kMostEdges}) {
      throw std::length_error("too many rows and detections");
    }
    space_.graph.edges.clear();
    for (int i = 0; i < nodes.rows; ++i) note(nodes.log_miss[i]);
    for (int j = 0; j < nodes.detections; ++j) note(nodes.log_clutter[j]);
  }
  ~Solver() {
    const size_t nodes = size_t{0} + nodes_.rows + nodes_.detections;
    if (std::max(space_.graph.edges.capacity(), nodes) > kMostKept) kept_.reset();
  }

  int* scratch(size_t size) { return space_.scratch.reserve(size); }
  void expect(size_t edges) { space_.graph.edges.reserve(edges); }
  void refuse() { valid_ = false; }

  void add(int row, int detection, int64_t place, double log_hit) {
    const double partial = log_hit - nodes_.log_miss[row];
    const double log_ratio = partial - nodes_.log_clutter[detection];
    valid_ &= log_hit < INFINITY;
    if (!(log_ratio > kNegligible)) return;
    // Each subtraction is off by at most one unit of roundoff of its result.
    magnitude_ = std::max(magnitude_, std::fabs(partial) + std::fabs(log_ratio));
    Edge& edge = space_.graph.edges.emplace_back();
    edge.row = row;
    edge.detection = nodes_.rows + detection;
    edge.place = place;
    edge.log_ratio = std::min(log_ratio, kHuge);
  }

  Outcome solve(Options options) {
    const Real blank = valid_ ? 0 : std::numeric_limits<Real>::quiet_NaN();
    prefault(beliefs_.hit, places_);
    std::fill_n(beliefs_.hit, places_, blank);
    std::fill_n(beliefs_.miss, nodes_.rows, 1 + blank);
    std::fill_n(beliefs_.clutter, nodes_.detections, 1 + blank);
    if (beliefs_.log_nu) std::fill_n(beliefs_.log_nu, places_, Real{0});
    if (!valid_) return {NAN, INFINITY, 0};
    if (space_.graph.edges.size() > kMostEdges) throw std::length_error("too many pairs");

    // For rounding the beliefs to the caller's precision, and for the negligible pairs.
    const double output = std::numeric_limits<Real>::epsilon() / 2 + kRoundoff;
    // After an overflow nothing can be certified, so no effort goes into trying.
    const double share =
        options.dropped < 1 ? options.tol - options.dropped - output : std::max(options.tol, 0.01);
    const Goal goal{share > output ? share : output, kRoundoff * std::min(magnitude_, kHuge),
                    std::max(options.max_sweeps, 0), beliefs_.log_nu != nullptr};
    solve_parts(goal, options.threads);

    Outcome total{log_scale_, 0, 0};
    for (const Outcome& part : space_.outcomes) {
      total.log_partition += part.log_partition;
      total.error_bound = std::max(total.error_bound, part.error_bound + output);
      total.sweeps = std::max(total.sweeps, part.sweeps);
    }
    total.error_bound = rounded_up(std::min(total.error_bound + options.dropped, 1.0));
    return total;
  }

 private:
  static std::unique_ptr<Workspace>& own_workspace() {
    thread_local std::unique_ptr<Workspace> kept;
    if (!kept) kept = std::make_unique<Workspace>();
    return kept;
  }

  static double rounded_up(double value) {
    const Real near = static_cast<Real>(value);
    return near < value ? std::nextafter(near, Real{2}) : near;
  }

  void note(double log_evidence) {
    valid_ &= std::isfinite(log_evidence);
    log_scale_ += log_evidence;
  }

  void solve_parts(Goal goal, int threads) {
    Graph& graph = space_.graph;
    graph.split(nodes_.rows, nodes_.rows + nodes_.detections);
    scratch(nodes_.rows + nodes_.detections);
    const int parts = static_cast<int>(graph.parts.size());
    space_.outcomes.resize(parts);
    int shared = 0;
    for (int p = 0; p < parts; ++p) {
      if (graph.parts[p].count >= kLargePart) {
        solve_part(p, goal, threads, space_.worker);
      } else {
        shared += graph.parts[p].count;
      }
    }
    threads = std::max(std::min(threads, shared / kEdgesPerThread), 1);
    std::vector<Worker> helpers(threads - 1);
    Team(threads).share(parts, [&](int p, int worker) {
      if (graph.parts[p].count >= kLargePart) return;
      solve_part(p, goal, 1, worker ? helpers[worker - 1] : space_.worker);
    });
  }

  // Parts share no node or edge, so they may write to `scratch` and `beliefs_` at the same time.
  void solve_part(int index, Goal goal, int threads, Worker& worker) {
    const Part& part = space_.graph.parts[index];
    const int* degree = space_.graph.degree.data();
    int* scratch = space_.scratch.data();
    Answer& answer = worker.answer;
    answer.reserve(part);
    if (part.rows == 1 ? part.detections == part.count
                       : part.detections == 1 && part.rows == part.count) {
      solve_star(part, goal, scratch, answer);
    } else {
      double largest = 0;
      for (int e = 0; e < part.count; ++e) largest = std::max(largest, part.edges[e].log_ratio);
      answer.error_bound = INFINITY;
      answer.sweeps = 0;
      if (largest <= Search::kCeiling) {
        worker.search.solve(part, degree, scratch, largest, goal, threads, answer);
      }
      if (!(answer.error_bound <= std::max(goal.tol, kAttainable))) {
        Bracket(part, degree, scratch).solve(goal, answer);
      }
    }
    space_.outcomes[index] = {answer.log_partition, answer.error_bound, answer.sweeps};
    for (int e = 0; e < part.count; ++e) {
      beliefs_.hit[part.edges[e].place] = static_cast<Real>(std::min(answer.hit[e], 1.0));
      if (goal.wants_log_nu) {
        beliefs_.log_nu[part.edges[e].place] = static_cast<Real>(answer.log_nu[e]);
      }
    }
    for (int i = 0; i < part.rows + part.detections; ++i) {
      const int node = part.nodes[i];
      Real& belief = i < part.rows ? beliefs_.miss[node] : beliefs_.clutter[node - nodes_.rows];
      belief = static_cast<Real>(std::min(answer.alone[i], 1.0));
    }
  }

  Nodes<Real> nodes_;
  Beliefs<Real> beliefs_;
  size_t places_;
  std::unique_ptr<Workspace>& kept_;
  Workspace& space_;
  bool valid_ = true;
  double magnitude_ = 0, log_scale_ = 0;
};

}  // namespace

template <class Real>
Outcome solve_edges(Edges<Real> edges, Nodes<Real> nodes, Options options, Beliefs<Real> beliefs) {
  Solver<Real> solver(nodes, beliefs, edges.count);
  solver.expect(edges.count);
  for (int e = 0; e < edges.count; ++e) {
    if (edges.log_hit[e] == -INFINITY) continue;
    const int row = edges.row[e], detection = edges.detection[e];
    if (row < 0 || row >= nodes.rows || detection < 0 || detection >= nodes.detections) {
      solver.refuse();
      break;
    }
    solver.add(row, detection, e, edges.log_hit[e]);
  }
  return solver.solve(options);
}

template <class Real>
Outcome solve_table(const Real* log_hit, Nodes<Real> nodes, double level, Options options,
                    Beliefs<Real> beliefs) {
  const int64_t width = nodes.detections, size = nodes.rows * width;
  Solver<Real> solver(nodes, beliefs, size);
  Gate<Real> gate(level, nodes, solver.scratch(2 * width));
  const int* passed = gate.passed();
  int64_t total = 0;
  for (int row = 0; row < nodes.rows; ++row) {
    const Real* hit = log_hit + row * width;
    int count;
    vectorised([&] { count = gate.pass(row, hit); });
    for (int k = 0; k < count; ++k) {
      solver.add(row, passed[k], row * width + passed[k], hit[passed[k]]);
    }
    total += count;
  }
  if (total == size) options.dropped = 0;
  return solver.solve(options);
}

template Outcome solve_edges(Edges<float>, Nodes<float>, Options, Beliefs<float>);
template Outcome solve_edges(Edges<double>, Nodes<double>, Options, Beliefs<double>);
template Outcome solve_table(const float*, Nodes<float>, double, Options, Beliefs<float>);
template Outcome solve_table(const double*, Nodes<double>, double, Options, Beliefs<double>);

}  // namespace jmpda
