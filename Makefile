# SPDX-License-Identifier: MIT
#
# The programs, the library and the tests. The module's own build is Kbuild.
# `make help` lists the targets; each file in tools/mk/ holds one job's rules.

silent := $(findstring s,$(filter-out --%,$(firstword -$(MAKEFLAGS))))
MAKEFLAGS += --no-builtin-rules --no-print-directory
ifeq ($(MAKELEVEL),0)
MAKEFLAGS += -j$(shell nproc)
endif

HOST_ARCH := $(patsubst aarch64,arm64,$(shell uname -m))
ARCH := $(HOST_ARCH)
KERNEL := 6.1

# $(call say,VERB) names a step, unless V=1 shows whole commands or -s nothing.
Q := $(if $(filter 1,$(V)),,@)
say = $(if $(Q),$(if $(silent),,@printf '  %-4s %s\n' $(1) $@))

.PHONY: all module clean help FORCE
.DELETE_ON_ERROR:
all:

# The rest use what these three define.
first := tools/mk/variants.mk tools/mk/programs.mk tools/mk/tests.mk
include $(first) $(filter-out $(first),$(sort $(wildcard tools/mk/*.mk)))

module:
	$(Q)tools/vm/module $(ARCH) $(KERNEL)

clean:
	rm -rf build

# "make clean all" must not do both at once.
ifneq ($(filter clean,$(MAKECMDGOALS)),)
.NOTPARALLEL:
endif

help:
	@echo 'make               the library, stmkctl and the samples, in build/'
	@echo 'make demo          count words with processes that keep being killed  [FILES= KERNEL=]'
	@echo 'make install       all but the module, and its source for DKMS        [PREFIX= DESTDIR=]'
	@echo 'make install-lib   only the library, its headers and its man pages    [PREFIX= DESTDIR=]'
	@echo 'make deb           the Debian packages, in build/deb/'
	@echo '                   Documentation/install.rst has the other ways to install.'
	@echo 'make check         the tests and the linters             [MORE=host:vm, as in CI]'
	@echo 'make check-quick   the main suites, in one guest                      [KERNEL=]'
	@echo 'make check-native  selftests/api under ASan and UBSan                 [T=name]'
	@echo 'make check-host    selftests/host                                     [T=name]'
	@echo 'make check-guest   selftests/api and module in a guest  [ARCH= KERNEL= CPUS= T=]'
	@echo 'make check-kunit   KUnit in the debug guest                           [ARCH=]'
	@echo 'make check-in-tree build a kernel with stmk in it, and test that'
	@echo 'make check-packages install, upgrade and purge the packages in a guest'
	@echo 'make check-litmus  the barriers, in the kernel'\''s memory model'
	@echo 'make check-compilers build everything with the newest GCC and clang'
	@echo 'make check-long    the model and growth tests at full length'
	@echo 'make mutants       break the engine in many ways, and see each caught [T=name]'
	@echo 'make abi-baseline  record additions to the interface'
	@echo 'make check-matrix  the other kernels, 4 CPUs, a 32-bit client, signals, compilers'
	@echo 'make check-limits  right up to the large limits, in a guest of 8 GiB'
	@echo 'make soak          kill members in every mode for 20 minutes  [SOAK_SECONDS= KERNEL=]'
	@echo 'make lint          checkpatch, shellcheck, sparse, Sphinx, the layers [FILES=...]'
	@echo 'make fuzz          long runs of the fuzzers                           [FUZZ_SECONDS=]'
	@echo 'make bench         the benchmarks, beside the peers                   [BENCH= SETTINGS=]'
	@echo 'make bench-doc     the same, into Documentation/performance.rst'
	@echo 'make bench-check   the time that stmkctl check takes on recordings    [TRANSACTIONS=]'
	@echo 'make module        stmk.ko for a guest                                [ARCH= KERNEL=]'
	@echo 'make clean         remove build/'
	@echo 'KERNEL is 6.1, 6.12, latest, latest-rt or debug. WERROR= lets the checks pass warnings.'
	@echo 'VARIANT=asan, arm64 or i386 builds in build/VARIANT/; V=1 shows the commands.'
