# SPDX-License-Identifier: MIT
#
# The Debian packages, in build/deb/. They are built in a copy, which debhelper litters.

.PHONY: deb
deb:
	$(Q)tools/setup deb
	$(Q)rm -rf build/deb && mkdir -p build/deb/source
	$(Q)cp -r Makefile Kbuild Documentation LICENSES debian kmod libstmk samples tools uapi \
		$(wildcard README.md) build/deb/source
	$(Q)cd build/deb/source && env -u MAKEFLAGS -u MAKELEVEL -u MAKEOVERRIDES -u MFLAGS \
		DEB_BUILD_OPTIONS="noautodbgsym terse $$DEB_BUILD_OPTIONS" \
		dpkg-buildpackage --build=binary --no-sign --no-pre-clean
	$(Q)rm -rf build/deb/source
	@ls build/deb/*.deb

# Installs them for real, in a guest. DKMS compiles there, so "make check" leaves it out.
.PHONY: check-packages
check-packages: deb
	$(Q)tools/setup package-tests
	$(Q)selftests/packages/check
