# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make install`, `make uninstall` and `make deb`. docs/install.md is the manual.

prefix		= $(or $(PREFIX),/usr/local)
exec_prefix	= $(prefix)
bindir		= $(exec_prefix)/bin
libdir		= $(exec_prefix)/lib
libexecdir	= $(exec_prefix)/libexec
includedir	= $(prefix)/include
datarootdir	= $(prefix)/share
datadir		= $(datarootdir)
mandir		= $(datarootdir)/man
docdir		= $(datarootdir)/doc/htmemu
pkgconfigdir	= $(libdir)/pkgconfig
completiondir	= $(datadir)/bash-completion/completions
udevrulesdir	= $(prefix)/lib/udev/rules.d
dkmsdir		= $(prefix)/src
PARTS		= lib dev tools doc dkms tests
LDCONFIG	= ldconfig

DIRECTORIES	:= prefix bindir libdir libexecdir includedir mandir docdir pkgconfigdir \
		   completiondir udevrulesdir dkmsdir

# The scripts get these in their environment, where no character needs quoting.
$(foreach name,DIRECTORIES $(DIRECTORIES) DESTDIR PARTS LDCONFIG BUILD SONAME,\
	$(eval install installable uninstall stage: export $(name) := $$($(name))))

.PHONY: install installable uninstall stage deb check-deb check-clone
SELF_SUFFICIENT	+= install installable uninstall deb check-deb check-clone

installable:
	$(Q)tools/packaging/install.sh check
	$(Q)tools/dev/setup.sh build $(if $(filter doc tests,$(PARTS)),install)
	$(Q)$(MAKE) $(PARALLEL) all $(if $(filter tests,$(PARTS)),selftests)

install: installable
	$(call say,INSTALL,$(PARTS))
	$(Q)tools/packaging/install.sh install

uninstall:
	$(Q)tools/packaging/install.sh uninstall

# For package builders: what is already built goes into DESTDIR, with no record for `uninstall`.
stage:
	$(Q)tools/packaging/stage.sh "$${DESTDIR:?make stage needs it}"

deb:
	$(Q)tools/dev/setup.sh build install deb
	$(Q)tools/packaging/deb.sh $(BUILD)/deb

check-deb: deb
	$(Q)tools/dev/setup.sh lintian
	$(Q)lintian --fail-on error,warning $(BUILD)/deb/*.changes
	$(Q)tools/packaging/fresh.sh packages $(BUILD)/deb

check-clone:
	$(Q)tools/packaging/fresh.sh clone
