# SPDX-License-Identifier: MIT
#
# The benchmarks: one program, which links its peers and so is only built natively.

.PHONY: bench bench-toolchain

bench_objects := $(call objects,$(call sources,selftests/bench/*.c))
bench_libs := $(lib_libs) -llmdb -lsqlite3 -litm -lm

bench-toolchain: | toolchain
	$(Q)tools/setup bench

$(bench_objects): tools/mk/bench.mk | bench-toolchain

build/bench: $(bench_objects) $(O)/libstmk.a
	$(call link,$(CC),$(bench_libs))

bench: build/bench
	$(Q)build/bench
