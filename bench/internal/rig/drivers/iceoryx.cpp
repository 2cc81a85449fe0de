// iceoryx: an untyped publisher and subscriber for each direction, with no copy.
#include <iceoryx_hoofs/log/logmanager.hpp>
#include <iceoryx_posh/popo/untyped_publisher.hpp>
#include <iceoryx_posh/popo/untyped_subscriber.hpp>
#include <iceoryx_posh/popo/wait_set.hpp>
#include <iceoryx_posh/runtime/posh_runtime.hpp>
#include <iceoryx_versions.hpp>
#include <optional>
#include <thread>

#include "driver.hpp"

namespace popo = iox::popo;

class Link {
  const Spec spec;
  Codec codec;
  std::optional<popo::UntypedPublisher> out;
  std::optional<popo::UntypedSubscriber> in;
  std::optional<popo::WaitSet<>> waits;

  static iox::capro::ServiceDescription topic(const std::string& name) {
    return {"bench", "link", iox::capro::IdString_t(iox::cxx::TruncateToCapacity, name)};
  }

 public:
  static std::string version() {
    return std::to_string(ICEORYX_VERSION_MAJOR) + "." + std::to_string(ICEORYX_VERSION_MINOR) + "." +
           std::to_string(ICEORYX_VERSION_PATCH);
  }

  explicit Link(const Spec& s) : spec(s), codec(s) {
    iox::log::LogManager::GetLogManager().SetDefaultLogLevel(iox::log::LogLevel::kError,
                                                             iox::log::LogLevelOutput::kHideLogLevel);
    iox::runtime::PoshRuntime::initRuntime(iox::RuntimeName_t(iox::cxx::TruncateToCapacity, spec.inbox()));
    if (!spec.receives()) return;
    popo::SubscriberOptions options;
    options.queueCapacity = spec.depth;
    options.queueFullPolicy = popo::QueueFullPolicy::BLOCK_PRODUCER;
    in.emplace(topic(spec.inbox()), options);
    if (spec.spin) return;
    waits.emplace();
    require(!waits->attachState(*in, popo::SubscriberState::HAS_DATA).has_error(), "cannot attach to a WaitSet");
  }

  void connect() {
    if (!spec.sends()) return;
    popo::PublisherOptions options;
    options.subscriberTooSlowPolicy = popo::ConsumerTooSlowPolicy::WAIT_FOR_CONSUMER;
    out.emplace(topic(spec.outbox()), options);
    while (!out->hasSubscribers()) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }

  void send(uint64_t stamp) {
    auto chunk = out->loan(codec.size, 64);
    require(!chunk.has_error(), "iceoryx's pool is empty");
    out->publish(codec.write(chunk.value(), stamp));
  }

  uint64_t receive() {
    for (;;) {
      auto chunk = in->take();
      if (!chunk.has_error()) {
        const void* data = chunk.value();
        uint64_t stamp = codec.read(data, iox::mepoo::ChunkHeader::fromUserPayload(data)->userPayloadSize());
        in->release(data);
        return stamp;
      }
      if (waits) waits->wait();
    }
  }
};

int main(int argc, char** argv) { return serve<Link>(argc, argv); }
