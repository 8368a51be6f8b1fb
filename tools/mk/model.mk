# SPDX-License-Identifier: MIT
#
# The checks of the engine against its models; see Documentation/models.rst.

# These objects come before the library, so the linker takes them in place of its own.
probed_objects := $(patsubst %,$(O)/probed/%.o, \
	$(engine_sources) $(call sources,libstmk/core/view.c libstmk/core/read.c))
$(patsubst %,$(O)/selftests/host/%_test,bounds budget growth held interleave sleepers): $(probed_objects)

$(O)/probed/kmod/%.o: private dir_flags := $(engine_flags)
$(O)/probed/libstmk/%.o: private dir_flags := -I$(SRC)/libstmk -DPROBE_ACCESSES
$(O)/probed/%.c.o: $(SRC)/%.c $(rules) tools/mk/model.mk
	$(call compile,$(CC) $(c_flags) -include $(SRC)/selftests/model/probe.h \
		-fsanitize-coverage=trace-pc)

-include $(wildcard $(probed_objects:.o=.d))

.PHONY: mutants check-long

mutants:
	$(Q)selftests/mutants $(T)

# What "make check" runs a part of, at full length. One case may take three minutes, so
# the schedules come in batches, each with a new seed.
long_suites := $(addprefix $(O)/selftests/,api/model_test api/long_reader_test \
	host/budget_test host/growth_test)
check-long: $(long_suites)
	$(Q)for batch in 1 2 3 4 5; do \
		STMK_TEST_LOCAL=1 STMK_TEST_SCHEDULES=20000 $(word 1,$^) || exit; \
	done
	$(Q)STMK_TEST_LOCAL=1 STMK_TEST_COMMITS=1000000 $(word 2,$^)
	$(Q)STMK_TEST_LOCAL=1 STMK_TEST_SCHEDULES=10000 $(word 3,$^)
	$(Q)STMK_TEST_LOCAL=1 STMK_TEST_READS=1048576 $(word 4,$^)
	$(Q)for batch in 1 2 3 4 5; do \
		STMK_TEST_SCHEDULES=1000 tools/vm/run $(word 1,$^) || exit; \
	done
