// The C++ twin of packages side and payload: the same steps, roles and messages.
// A driver supplies a Link, and calls serve<Link> from main:
//
//   static std::string version();
//   explicit Link(const Spec&);  opens the receiving end
//   void connect();              opens the sending end
//   void send(uint64_t stamp);
//   uint64_t receive();
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <iostream>
#include <stdexcept>
#include <string>
#include <vector>

struct Spec {
  std::string role, address;
  size_t size, depth;
  int64_t interval;
  bool spin, untouched;

  int end() const { return role == "echo" || role == "sink"; }
  bool sends() const { return role != "sink"; }
  bool receives() const { return role != "source"; }
  std::string inbox() const { return address + "-" + std::to_string(end()); }
  std::string outbox() const { return address + "-" + std::to_string(1 - end()); }
};

constexpr uint64_t last = 1ull << 63, step = 0x9E3779B97F4A7C15, stride = 256;

inline void require(bool ok, const char* otherwise) {
  if (!ok) throw std::runtime_error(otherwise);
}

// A Codec writes and reads whole messages, 32 bytes at a time.
class Codec {
  typedef uint64_t Words __attribute__((vector_size(32), aligned(1), may_alias));
  static constexpr Words ramp = {0, step, 2 * step, 3 * step};
  const bool untouched;

 public:
  const size_t size;
  void* const buffer;  // Private memory for one message.

  explicit Codec(const Spec& s) : untouched(s.untouched), size(s.size), buffer(aligned_alloc(64, size)) {}
  Codec(const Codec&) = delete;
  ~Codec() { free(buffer); }

  void* write(void* to, uint64_t stamp) const {
    if (untouched) return memcpy(to, &stamp, sizeof stamp);
    Words low = ramp + stamp, high = low + 4 * step;
    for (Words *p = static_cast<Words*>(to), *end = p + size / 32; p < end; p += 2) {
      p[0] = low, p[1] = high;
      low += 8 * step, high += 8 * step;
    }
    return to;
  }

  uint64_t read(const void* from, size_t length) const {
    require(length == size, "wrong delivery: a message came with the wrong length");
    uint64_t stamp;
    memcpy(&stamp, from, sizeof stamp);
    if (untouched) return stamp;
    Words low = ramp + stamp, high = low + 4 * step, wrong = {};
    for (const Words *p = static_cast<const Words*>(from), *end = p + size / 32; p < end; p += 2) {
      wrong |= (p[0] ^ low) | (p[1] ^ high);
      low += 8 * step, high += 8 * step;
    }
    require(!(wrong[0] | wrong[1] | wrong[2] | wrong[3]), "wrong delivery: a message came with the wrong bytes");
    return stamp;
  }
};

inline int64_t now() {
  timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec * 1000000000 + t.tv_nsec;
}

inline void spinUntil(int64_t t) {
  while (now() < t) {}
}

inline double clockCost() {
  constexpr int batch = 200, batches = 51;
  int64_t sums[batches] = {};
  for (auto& sum : sums)
    for (int i = 0; i < batch; i++) {
      int64_t t = now();
      sum += now() - t;
    }
  std::sort(sums, sums + batches);
  return double(sums[batches / 2]) / batch;
}

struct Window {
  int64_t start, from, until;
};

struct Result {
  uint64_t sent = 0, received = 0, messages = 0;
  int64_t nanos = 0;
  double clock = 0;
  // HdrHistogram's buckets: a time keeps its 11 leading bits.
  std::vector<int64_t> latency = std::vector<int64_t>(54 << 10);

  void add(int64_t time) {
    time = std::max<int64_t>(time, 0);
    int shift = 53 - __builtin_clzll(time | 2047);
    latency[(shift << 10) + (time >> shift)]++;
  }

  void print() const {
    std::cout << "{\"sent\":" << sent << ",\"received\":" << received << ",\"messages\":" << messages
              << ",\"nanos\":" << nanos << ",\"clock\":" << clock << ",\"latency\":{";
    const char* comma = "";
    for (int64_t i = 0; i < int64_t(latency.size()); i++) {
      if (!latency[i]) continue;
      int64_t shift = std::max<int64_t>((i >> 10) - 1, 0), low = (i - (shift << 10)) << shift;
      std::cout << comma << '"' << low + ((1ll << shift) - 1) / 2 << "\":" << latency[i];
      comma = ",";
    }
    std::cout << "}}" << std::endl;
  }
};

// take receives the next message, and reports whether more will follow.
template <class Link>
bool take(Link& link, Result& r) {
  uint64_t stamp = link.receive();
  require((stamp & ~last) == ++r.received, "wrong delivery: a message was lost, repeated or out of order");
  return !(stamp & last);
}

template <class Link>
void ping(const Spec& spec, Link& link, const Window& w, Result& r) {
  int64_t after = 0;
  for (bool more = true; more;) {
    if (spec.interval) spinUntil(now() + spec.interval);
    uint64_t stamp = ++r.sent | (after >= w.until ? last : 0);
    int64_t before = now();
    link.send(stamp);
    more = take(link, r);
    after = now();
    if (after >= w.from) r.add(after - before);
  }
  r.clock = clockCost();
}

template <class Link>
void echo(Link& link, Result& r) {
  for (bool more = true; more;) {
    more = take(link, r);
    link.send(++r.sent | (more ? 0 : last));
  }
}

template <class Link>
void source(const Spec& spec, Link& link, const Window& w, Result& r) {
  for (bool more = true; more;) {
    r.sent++;
    if (spec.interval) {
      int64_t due = w.start + r.sent * spec.interval;
      spinUntil(due);
      more = due < w.until;
    } else if (r.sent % stride == 0) {
      more = now() < w.until;
    }
    link.send(r.sent | (more ? 0 : last));
  }
}

template <class Link>
void sink(Link& link, const Window& w, Result& r) {
  int64_t began = now();
  uint64_t before = 0;
  bool opened = false;
  for (bool more = true; more;) {
    more = take(link, r);
    if (r.messages || (more && r.received % stride)) continue;
    int64_t t = now();
    if (t >= w.until) {
      r.messages = r.received - before, r.nanos = t - began;
    } else if (t >= w.from && !opened) {
      opened = true, began = t, before = r.received;
    }
  }
}

template <class Link>
void pacedSink(const Spec& spec, Link& link, const Window& w, Result& r) {
  for (bool more = true; more;) {
    more = take(link, r);
    int64_t t = now(), due = w.start + r.received * spec.interval;
    if (due >= w.from) r.add(t - due);
  }
}

// Without arguments a driver prints its library's version.
template <class Link>
int serve(int argc, char** argv) try {
  if (argc == 1) {
    std::cout << Link::version() << std::endl;
    return 0;
  }
  require(argc == 8, "usage: driver ROLE ADDRESS SIZE DEPTH INTERVAL SPIN UNTOUCHED");
  auto on = [](std::string word) { return word == "true"; };
  Spec spec{argv[1], argv[2], std::stoul(argv[3]), std::stoul(argv[4]), std::stol(argv[5]), on(argv[6]), on(argv[7])};
  Link link(spec);
  Result r;
  Window w;
  std::string word;
  r.print();
  require(bool(std::cin >> word), "the harness has gone");
  link.connect();
  r.print();
  require(bool(std::cin >> w.start >> w.from >> w.until), "the harness has gone");
  if (spec.role == "ping") ping(spec, link, w, r);
  else if (spec.role == "echo") echo(link, r);
  else if (spec.role == "source") source(spec, link, w, r);
  else if (spec.interval) pacedSink(spec, link, w, r);
  else sink(link, w, r);
  r.print();
  std::cin >> word;
  return 0;
} catch (const std::exception& e) {
  std::cerr << e.what() << std::endl;
  return 1;
}
