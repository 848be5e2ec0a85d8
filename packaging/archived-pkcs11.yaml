# For nfpm, which ./build runs in the folder where it has laid out the files.
name: archived-pkcs11
version: ${VERSION}
version_schema: none
arch: ${ARCH}
maintainer: ${MAINTAINER}
section: admin
priority: optional
description: |
  long-term archive of documents - build that signs with an HSM
  While this package is installed, /usr/bin/archived is the build that can
  load a PKCS#11 library. The service and its settings stay those of the
  package archived.
depends:
  - archived (= ${VERSION})
  - libc6 (>= ${GLIBC})
contents:
  - src: archived-pkcs11/usr
    dst: /usr
    type: tree
scripts:
  preinstall: scripts/archived-pkcs11.preinst
  postinstall: scripts/archived-pkcs11.postinst
  postremove: scripts/archived-pkcs11.postrm
