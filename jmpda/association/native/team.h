// Threads that share the loops of one solve. Their number never changes a result.
#pragma once

#include <atomic>
#include <chrono>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "machine.h"

namespace jmpda {

// A team lasts for one solve at most, which keeps `fork` safe.
class Team {
 public:
  explicit Team(int threads) {
    if (threads <= 1) return;
    queues_ = std::vector<Queue>(threads);
    helpers_.reserve(threads - 1);
    try {
      for (int worker = 1; worker < threads; ++worker) {
        helpers_.emplace_back([this, worker] { serve(worker, [this] { return over_.load(); }); });
      }
    } catch (const std::system_error&) {
      // The threads that did start share all the tasks.
    }
  }
  ~Team() {
    over_ = true;
    for (auto& helper : helpers_) helper.join();
  }

  // Call work(task, worker) for each task. A helper that the system has put aside delays nothing,
  // unless it holds a task.
  template <class Work>
  void share(int tasks, Work work) {
    if (helpers_.empty() || tasks <= 1) {
      for (int task = 0; task < tasks; ++task) work(task, 0);
      return;
    }
    work_ = &work;
    call_ = [](void* own, int task, int worker) { (*static_cast<Work*>(own))(task, worker); };
    unfinished_ = tasks;
    int begin = 0;
    int64_t dealt = 0;
    for (Queue& queue : queues_) {
      queue.end = static_cast<int>((dealt += tasks) / static_cast<int64_t>(queues_.size()));
      queue.left = queue.end - std::exchange(begin, queue.end);
    }
    serve(0, [this] { return unfinished_ == 0; });
    if (failure_) std::rethrow_exception(failure_);
  }

  // Call work(begin, end, chunk) on pieces of [0, size) that do not depend on the threads.
  template <class Work>
  void in_chunks(int size, int chunk_size, Work work) {
    share((size + chunk_size - 1) / chunk_size, [&](int chunk, int) {
      const int begin = chunk * chunk_size, end = begin + std::min(chunk_size, size - begin);
      vectorised([&] { work(begin, end, chunk); });
    });
  }

 private:
  // The loops of a sweep follow each other sooner than a sleeping thread could wake.
  static constexpr int kLooksBeforeSleep = 1000;

  // A thread starts on the same stretch of each loop, which its core still has in cache.
  struct alignas(64) Queue {
    std::atomic<int> left{0};
    int end = 0;
  };

  // The next task of the worker's own, or else one of another's, or -1.
  int claim(int worker) {
    for (size_t i = 0; i < queues_.size(); ++i) {
      Queue& queue = queues_[(worker + i) % queues_.size()];
      for (int left = queue.left; left > 0;) {
        if (queue.left.compare_exchange_weak(left, left - 1)) return queue.end - left;
      }
    }
    return -1;
  }

  template <class Done>
  void serve(int worker, Done done) {
    for (int looks = 0; !done();) {
      if (const int task = claim(worker); task >= 0) {
        run(task, worker);
        looks = 0;
      } else if (looks < kLooksBeforeSleep) {
        ++looks;
        std::this_thread::yield();
      } else {
        std::this_thread::sleep_for(std::chrono::microseconds(50));
      }
    }
  }

  void run(int task, int worker) {
    try {
      call_(work_, task, worker);
    } catch (...) {
      const std::lock_guard<std::mutex> lock(guard_);
      failure_ = std::current_exception();
    }
    --unfinished_;
  }

  // These, and a queue's `end`, are read only by a thread that holds a task, and change only when
  // none does.
  void* work_ = nullptr;
  void (*call_)(void*, int, int) = nullptr;

  std::vector<Queue> queues_;
  std::atomic<int> unfinished_{0};
  std::atomic<bool> over_{false};
  std::exception_ptr failure_;
  std::mutex guard_;
  std::vector<std::thread> helpers_;
};

}  // namespace jmpda
