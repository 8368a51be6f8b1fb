# SPDX-License-Identifier: GPL-2.0
#
# The targets that a kernel's tools/testing/selftests/Makefile calls, for when this
# folder is linked there as stmk.

# That Makefile passes O and ARCH, which mean other things to ours.
ours := env -u MAKEFLAGS -u MAKEOVERRIDES -u MAKELEVEL make -C .. \
	$(if $(filter aarch64-%,$(CROSS_COMPILE)),VARIANT=arm64)

.PHONY: all install emit_tests run_tests clean

all:
	$(ours) kselftests

install:
	$(ours) install-collection INSTALL_PATH='$(abspath $(INSTALL_PATH))'

emit_tests:
	@$(ours) -s --no-print-directory list-collection COLLECTION=$(COLLECTION)

run_tests:
	$(ours) install-selftests INSTALL_PATH=build/kselftest_install
	../build/kselftest_install/run_kselftest.sh

clean:
	$(ours) clean
