# For nfpm, which ./build runs in the folder where it has laid out the files.
name: archived
version: ${VERSION}
version_schema: none
arch: ${ARCH}
maintainer: ${MAINTAINER}
section: admin
priority: optional
description: |
  long-term archive of documents and their signatures
  It stores documents byte for byte, seals them under signed time-stamps,
  brings their signatures to archive form, and renews that evidence before
  it expires. Removing or purging this package never deletes an archive.
depends:
  - systemd | systemd-standalone-sysusers | systemd-sysusers
  - systemd | systemd-standalone-tmpfiles | systemd-tmpfiles
recommends:
  - ca-certificates
suggests:
  - archived-pkcs11
  - openssl
contents:
  - src: archived/usr
    dst: /usr
    type: tree
  # The tmpfiles entry closes it to all but root and the service.
  - src: archived.example.toml
    dst: /etc/archived/archived.toml
    type: config|noreplace
    file_info:
      mode: 0644
scripts:
  postinstall: scripts/archived.postinst
  preremove: scripts/archived.prerm
  postremove: scripts/archived.postrm
