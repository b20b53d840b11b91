// The graph of possible pairs, and its connected parts, which are solved apart.
#pragma once

#include <cmath>
#include <numeric>

#include "machine.h"

namespace jmpda {

// Rows and detections are both nodes. Detection j is node `rows + j`.
struct Edge {
  int row, detection;
  int64_t place;     // Where its belief goes.
  double log_ratio;  // log ψ, where ψ = hit / (miss · clutter).
};

struct Part {
  const Edge* edges;
  int count;
  const int* nodes;  // Its rows, and then its detections.
  int rows, detections;
};

class Graph {
 public:
  std::vector<Edge> edges;
  std::vector<Part> parts;
  Buffer<int> degree;

  // Fill `parts` and `degree` from `edges`. Nodes with no edge are in no part.
  void split(int rows, int nodes) {
    parts.clear();
    degree.fill(nodes, 0);
    int* parent = parent_.reserve(nodes);
    std::iota(parent, parent + nodes, 0);
    for (size_t e = 0; e < edges.size();) {
      // Edges tend to come row by row, so a row's root is looked up once for its run.
      const int row = edges[e].row;
      const size_t first = e;
      int own = root(row);
      for (; e < edges.size() && edges[e].row == row; ++e) {
        ++degree[edges[e].detection];
        const int other = root(edges[e].detection);
        if (other != own) {
          parent_[std::max(own, other)] = std::min(own, other);
          own = std::min(own, other);
        }
      }
      degree[row] += static_cast<int>(e - first);
    }
    label(rows, nodes);
    gather(nodes);
    for (const Part& part : parts) {
      if (part.count >= kBeyondCache) put_neighbours_together(part, rows, nodes);
    }
  }

 private:
  // From about this many edges, a sweep in the caller's order waits on memory.
  static constexpr int kBeyondCache = 1 << 16;

  int root(int node) {
    while (parent_[node] != node) node = parent_[node] = parent_[parent_[node]];
    return node;
  }

  // A parent is always a lower node, so it has its label by the time that its child needs it.
  void label(int rows, int nodes) {
    part_of_.reserve(nodes);
    for (int node = 0; node < nodes; ++node) {
      if (degree[node] == 0) continue;
      const bool first = parent_[node] == node;
      if (first) parts.emplace_back();
      part_of_[node] = first ? static_cast<int>(parts.size()) - 1 : part_of_[parent_[node]];
      Part& part = parts[part_of_[node]];
      ++(node < rows ? part.rows : part.detections);
      if (node < rows) part.count += degree[node];
    }
  }

  // Sort the nodes and edges by part, keeping their order within each.
  void gather(int nodes) {
    const bool whole = parts.size() == 1;
    int* node_list = nodes_.reserve(nodes);
    Edge* edge_list = whole ? edges.data() : sorted_.reserve(edges.size());
    next_node_.reserve(parts.size());
    next_edge_.reserve(parts.size());
    for (size_t p = 0; p < parts.size(); ++p) {
      parts[p].nodes = next_node_[p] = node_list;
      parts[p].edges = next_edge_[p] = edge_list;
      node_list += parts[p].rows + parts[p].detections;
      edge_list += parts[p].count;
    }
    for (int node = 0; node < nodes; ++node) {
      if (degree[node] > 0) *next_node_[part_of_[node]]++ = node;
    }
    if (whole) return;
    for (const Edge& edge : edges) *next_edge_[part_of_[edge.row]]++ = edge;
  }

  // List a part's rows, and its detections, in the order in which a breadth-first walk meets them.
  void put_neighbours_together(const Part& part, int rows, int nodes) {
    const int count = part.rows + part.detections;
    int *end = end_.reserve(nodes), *neighbour = neighbours_.reserve(size_t{2} * part.count);
    for (int i = 0, used = 0; i < count; used += degree[part.nodes[i++]]) end[part.nodes[i]] = used;
    for (const Edge* edge = part.edges; edge < part.edges + part.count; ++edge) {
      neighbour[end[edge->row]++] = edge->detection;
      neighbour[end[edge->detection]++] = edge->row;
    }
    constexpr int kMet = -1;  // In place of a parent, which is no longer needed.
    int* queue = queue_.reserve(count + 1);
    parent_[queue[0] = part.nodes[0]] = kMet;
    int* row = nodes_.data() + (part.nodes - nodes_.data());
    int* detection = row + part.rows;
    for (int i = 0, met = 1; i < met; ++i) {
      const int node = queue[i];
      *(node < rows ? row : detection)++ = node;
      for (int k = end[node] - degree[node]; k < end[node]; ++k) {
        const int next = queue[met] = neighbour[k];
        met += parent_[next] != kMet;
        parent_[next] = kMet;
      }
    }
  }

  Buffer<int> parent_, part_of_, nodes_, end_, neighbours_, queue_;
  Buffer<Edge> sorted_;
  Buffer<int*> next_node_;
  Buffer<Edge*> next_edge_;
};

// One part's beliefs, before they are rounded to the caller's precision.
struct Answer {
  Buffer<double> hit, log_nu;  // In the order of the part's edges.
  Buffer<double> alone;        // Miss or clutter, in the order of its nodes.
  double log_partition, error_bound;
  int sweeps;

  void reserve(const Part& part) {
    hit.reserve(part.count);
    log_nu.reserve(part.count);
    alone.reserve(part.rows + part.detections);
  }
};

// What every part is solved to.
struct Goal {
  double tol;
  double rounding;  // How far rounding may have moved any log ψ from the caller's evidence.
  int max_sweeps;
  bool wants_log_nu;
};

}  // namespace jmpda
