# SPDX-License-Identifier: MIT
#
# Which stages of selftests/run each target takes.

CPUS := 2
SOAK_SECONDS := 1200
# Further stages for "make check".
MORE :=
run := $(Q)selftests/run --only '$(T)'

.PHONY: check check-quick check-host check-native check-guest check-kunit check-matrix
.PHONY: check-compilers check-limits soak lint

# The caches come first, so that no suite's time limit has to cover filling them.
# The debug guest leaves the most time for the stages that run meanwhile.
check:
	$(Q)tools/setup check
	$(Q)for guest in 'x86_64 6.1' 'arm64 6.1' 'x86_64 latest' 'x86_64 debug'; do \
		tools/vm/cache kernel $$guest >/dev/null || exit; \
	done
	$(run) --meanwhile 'build:x86_64:6.1 build:x86_64:latest build:arm64:6.1 lint host:other native' \
		debug:x86_64 guest:x86_64:6.1 main:x86_64:latest initial:x86_64:latest \
		guest:arm64:6.1 $(MORE)

check-quick:
	$(run) main:$(HOST_ARCH):$(KERNEL)

check-host check-native check-compilers: check-%:
	$(run) $*

check-guest:
	$(run) guest:$(ARCH):$(KERNEL):$(CPUS)$(addprefix :,$(filter-out native,$(VARIANT)))

check-kunit:
	$(run) kunit:$(ARCH)

check-matrix:
	$(run) guest:x86_64:debug guest:x86_64:6.12 guest:arm64:6.12 guest:arm64:6.12-16k \
		guest:x86_64:6.1:4 guest:x86_64:6.1:2:i386 signals:x86_64:6.1 \
		guest:x86_64:latest guest:arm64:latest guest:x86_64:latest-rt initial:x86_64:6.1 compilers

check-limits: $(O)/selftests/long/limits_test
	$(Q)tools/vm/run --memory 8G --timeout 0 $< </dev/null

# tools/vm/run fails if the kernel has any complaint.
soak: $(O)/selftests/module/soak_test
	$(Q)mkdir -p build/results
	$(Q)STMK_SOAK_SECONDS=$(SOAK_SECONDS) tools/vm/run --kernel $(KERNEL) --cpus $(CPUS) \
		--timeout 0 --log build/results/soak.log $< </dev/null

lint:
	$(Q)tools/lint $(FILES)
