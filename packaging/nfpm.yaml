name: tw
arch: ${GOARCH}
version: ${PACKAGE_VERSION}
version_schema: none
section: net
maintainer: The tw authors
description: Named people reach named ports on a host that accepts no inbound connection
license: GPL-3.0-or-later
umask: 0o022
contents:
  - {src: dist/stage/tw, dst: /usr/bin/tw, file_info: {mode: 0755}}
  - {src: dist/stage/man/*.gz, dst: /usr/share/man/man1/, file_info: {mode: 0644}}
  - {src: dist/stage/*.service, dst: /usr/lib/systemd/system/, file_info: {mode: 0644}}
  - {src: dist/stage/tw.bash, dst: /usr/share/bash-completion/completions/tw, file_info: {mode: 0644}}
  - {src: dist/stage/tw.zsh, dst: /usr/share/zsh/vendor-completions/_tw, packager: deb, file_info: {mode: 0644}}
  - {src: dist/stage/tw.zsh, dst: /usr/share/zsh/site-functions/_tw, packager: rpm, file_info: {mode: 0644}}
  - {src: dist/stage/tw.fish, dst: /usr/share/fish/vendor_completions.d/tw.fish, file_info: {mode: 0644}}
  - {src: dist/stage/NOTICES, dst: /usr/share/doc/tw/copyright, file_info: {mode: 0644}}
  - {src: packaging/fail2ban-tw.conf, dst: /usr/share/doc/tw/fail2ban-tw.conf, file_info: {mode: 0644}}
scripts:
  postinstall: packaging/postinstall.sh
  preremove: packaging/preremove.sh
