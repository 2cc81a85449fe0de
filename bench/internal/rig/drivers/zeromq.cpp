// ZeroMQ: a PAIR of sockets over ipc://, which block rather than drop when full.
#include <zmq.h>

#include "driver.hpp"

class Link {
  const Spec spec;
  Codec codec;
  void* const context = zmq_ctx_new();
  void* const socket = zmq_socket(context, ZMQ_PAIR);
  const std::string endpoint = "ipc://" + spec.address;
  zmq_msg_t in;

  static void check(int status) {
    if (status < 0) throw std::runtime_error(zmq_strerror(zmq_errno()));
  }

  void set(int option, int value) { check(zmq_setsockopt(socket, option, &value, sizeof value)); }

 public:
  static std::string version() {
    int major, minor, patch;
    zmq_version(&major, &minor, &patch);
    return std::to_string(major) + "." + std::to_string(minor) + "." + std::to_string(patch);
  }

  explicit Link(const Spec& s) : spec(s), codec(s) {
    zmq_msg_init(&in);
    set(ZMQ_SNDHWM, spec.depth);
    set(ZMQ_RCVHWM, spec.depth);
    set(ZMQ_LINGER, 0);  // The harness closes us only after the reader has everything.
    if (spec.end()) check(zmq_bind(socket, endpoint.c_str()));
  }

  ~Link() {
    zmq_msg_close(&in);
    zmq_close(socket);
    zmq_ctx_term(context);
  }

  void connect() {
    if (!spec.end()) check(zmq_connect(socket, endpoint.c_str()));
  }

  // Writing and reading the library's own buffers saves a copy on each side.
  void send(uint64_t stamp) {
    zmq_msg_t out;
    check(zmq_msg_init_size(&out, codec.size));
    codec.write(zmq_msg_data(&out), stamp);
    check(zmq_msg_send(&out, socket, 0));
  }

  uint64_t receive() {
    check(zmq_msg_recv(&in, socket, 0));
    return codec.read(zmq_msg_data(&in), zmq_msg_size(&in));
  }
};

int main(int argc, char** argv) { return serve<Link>(argc, argv); }
