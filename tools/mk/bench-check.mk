# SPDX-License-Identifier: MIT
#
# How the time of `stmkctl check` grows with a recording.

.PHONY: bench-check

TRANSACTIONS := 1000000 10000000
speed_objects := $(call objects,bench/check/speed.c \
	selftests/lib/test_recording.c selftests/lib/test_region.c)

$(O)/obj/bench/check/%.o: private dir_flags := -I$(SRC)/selftests/lib -I$(SRC)/tools

$(O)/check-speed: $(speed_objects) $(O)/stmkctl.a $(O)/libstmk.a
	$(call link,$(CC),$(stmkctl_libs))

bench-check: $(O)/check-speed $(O)/stmkctl
	$(Q)$^ $(TRANSACTIONS)
