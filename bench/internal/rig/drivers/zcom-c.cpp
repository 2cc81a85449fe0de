// zcom's C library: zsend and zread, between two named queues.
#include <zcom/zcomcall.h>

#include "driver.hpp"

class Link {
  const Spec spec;
  Codec codec;
  zaddr_type in = {}, out = {};

  static void check(int32 code) {
    if (code < 0) throw std::runtime_error(zcomdetail());
  }

 public:
  static std::string version() { return ""; }

  explicit Link(const Spec& s) : spec(s), codec(s) {
    zsinfo_type system;
    setenv("ZCOM_SYSTEM", spec.address.c_str(), 1);
    check(zinit(&system));
    check(zopen(&in, ZcPRIMARY_ZLU, spec.inbox().c_str(), 0));
  }

  void connect() { check(zname(&out, spec.outbox().c_str())); }

  void send(uint64_t stamp) {
    check(zsend(&out, ZcMODE_NO_WAIT, nullptr, static_cast<char*>(codec.write(codec.buffer, stamp)), codec.size, nullptr));
  }

  uint64_t receive() {
    zmhd_type header;
    int32 length;
    check(zread(&in, ZcREAD_W_WAIT, &header, static_cast<char*>(codec.buffer), codec.size, &length, nullptr));
    return codec.read(codec.buffer, length);
  }
};

int main(int argc, char** argv) { return serve<Link>(argc, argv); }
