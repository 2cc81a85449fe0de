// Boost.Interprocess: a message_queue for each direction.
#include <boost/interprocess/ipc/message_queue.hpp>
#include <boost/version.hpp>
#include <optional>

#include "driver.hpp"

namespace ipc = boost::interprocess;

class Link {
  const Spec spec;
  Codec codec;
  std::optional<ipc::message_queue> in, out;

 public:
  static std::string version() {
    return std::to_string(BOOST_VERSION / 100000) + "." + std::to_string(BOOST_VERSION / 100 % 1000);
  }

  explicit Link(const Spec& s) : spec(s), codec(s) {
    if (spec.receives()) in.emplace(ipc::create_only, spec.inbox().c_str(), spec.depth, spec.size, ipc::permissions(0600));
  }

  void connect() {
    if (spec.sends()) out.emplace(ipc::open_only, spec.outbox().c_str());
  }

  void send(uint64_t stamp) { out->send(codec.write(codec.buffer, stamp), codec.size, 0); }

  uint64_t receive() {
    size_t length;
    unsigned priority;
    if (spec.spin) {
      // Without a pause, polling would keep the queue's lock from the sender.
      while (!in->try_receive(codec.buffer, codec.size, length, priority)) spinUntil(now() + 200);
    } else {
      in->receive(codec.buffer, codec.size, length, priority);
    }
    return codec.read(codec.buffer, length);
  }
};

int main(int argc, char** argv) { return serve<Link>(argc, argv); }
