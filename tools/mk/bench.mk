# SPDX-License-Identifier: MIT
#
# The benchmarks: one program, which links its peers and so is only built natively.
# BENCH has options for it, and SETTINGS says where it runs.

.PHONY: bench bench-doc bench-toolchain

bench_objects := $(call objects,$(call sources,bench/*.c \
	$(addsuffix /*.c,$(addprefix bench/,harness workloads systems report))))
bench_libs := -llmdb -lsqlite3 -litm -lm

bench-toolchain: | toolchain
	$(Q)tools/setup bench

$(bench_objects): tools/mk/bench.mk | bench-toolchain
$(bench_objects): private dir_flags := -I$(SRC)/bench -Wno-unused-parameter
# GCC takes the start of a transaction for a setjmp(), and warns of what it restores itself.
$(O)/obj/bench/systems/bank_itm.c.o: private dir_flags += -fgnu-tm -Wno-clobbered

build/bench: $(bench_objects) $(O)/libstmk.a
	$(call link,$(CC),$(bench_libs))

bench: build/bench
	$(Q)SETTINGS='$(SETTINGS)' bench/run build/bench.csv $(BENCH)
	$(Q)build/bench --from build/bench.csv
	@echo 'The same as CSV is in build/bench.csv.'

# The manual's figures, with more repeats. Run it on a quiet machine.
bench-doc: build/bench
	$(Q)SETTINGS='model guest' bench/run Documentation/performance.csv \
		--repeats 5 $(BENCH)
	$(Q)bench/update-manual Documentation
