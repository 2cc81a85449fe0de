# tools/release/build sets the variables, and runs nfpm beside the files that it has laid out.
name: zcom
arch: ${ARCH}
version: ${VERSION}
maintainer: ${MAINTAINER}
section: net
priority: optional
description: |
  shared-memory message switch
  Processes pass messages through named queues in one mapped file, and can be
  killed at any point without losing a queued message. This package has zmon,
  ttgen, the C library with its headers, and systemd units.
depends:
  - libc6 (>= ${GLIBC})
suggests:
  - bash-completion
contents:
  - src: usr
    dst: /usr
    type: tree
  - dst: /etc/zcom
    type: dir
scripts:
  postinstall: debian/postinst
  preremove: debian/prerm
  postremove: debian/postrm
deb:
  triggers:
    activate_noawait:
      - ldconfig
