# SPDX-License-Identifier: MIT
#
# libFuzzer's programs, in build/fuzz/, and the long runs of all the fuzzers.

FUZZ_SECONDS := 600
fuzzers := engine history
fuzz_flags := -O1 -fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all
# Like the kernel, allow NULL + 0.
fuzz_flags += -fno-sanitize=pointer-overflow -Wno-c2x-extensions

.PHONY: fuzzers fuzz

fuzzers:
	$(Q)tools/setup fuzz
	$(Q)$(MAKE) VARIANT=fuzz CC=clang WERROR= VARIANT_FLAGS='$(fuzz_flags)' \
		$(addprefix build/fuzz/,$(fuzzers))

fuzz: fuzzers
	$(Q)for name in $(fuzzers); do \
		selftests/fuzz/run $$name build/fuzz/$$name.corpus \
			-max_total_time=$(FUZZ_SECONDS) || exit; \
	done
	$(Q)STMK_FUZZ_SECONDS=$(FUZZ_SECONDS) tools/vm/run --kernel debug --timeout 0 \
		build/native/selftests/module/fuzz_test </dev/null

ifeq ($(VARIANT),fuzz)
# Small budgets, and the hooks of selftests/fuzz/engine.c.
fuzz_budgets := -include $(SRC)/selftests/fuzz/tunables.h
fuzz_hooks := -Dclock_gettime=fuzz_clock_gettime -Dgetrandom=fuzz_getrandom

$(O)/obj/kmod/%.o $(O)/obj/libstmk/backends/local/%.o: private dir_flags += $(fuzz_budgets) $(fuzz_hooks)
$(O)/obj/kmod/engine/%.o: private override VARIANT_FLAGS += \
	-fsanitize-coverage=trace-loads -fno-sanitize-coverage=trace-cmp
$(O)/obj/selftests/fuzz/engine.c.o: private dir_flags := $(engine_flags) -I$(SRC)/selftests/lib
$(O)/obj/selftests/fuzz/history.c.o: private dir_flags := -I$(SRC) -I$(SRC)/tools
# Coverage of these would only mislead the search, and slow it.
$(call objects,kmod/tests/audit.c selftests/fuzz/engine.c libstmk/backends/local/shim.c): \
	private override VARIANT_FLAGS += -fno-sanitize=fuzzer-no-link

$(O)/engine: $(call objects,$(engine_sources) $(call sources,kmod/tests/audit.c \
		libstmk/backends/local/shim.c selftests/fuzz/engine.c selftests/lib/calls.c selftests/lib/warn.c))
	$(call link,$(CC) -fsanitize=fuzzer)

# The linker leaves out the parts that would need the library.
$(O)/history.a: $(call objects,$(call sources,tools/history/*.c tools/common/*.c))
	$(archive)

$(O)/history: $(call objects,selftests/fuzz/history.c) $(O)/history.a
	$(call link,$(CC) -fsanitize=fuzzer,-lm)
endif
