# SPDX-License-Identifier: MIT
#
# The checks of the engine against its models; see Documentation/models.rst.

# These objects come before the library, so the linker takes them in place of its own.
probed_objects := $(patsubst %,$(O)/probed/%.o,$(call sources,kmod/core/*.c libstmk/view.c))
$(addprefix $(O)/selftests/host/,budget_test growth_test): $(probed_objects)

$(O)/probed/kmod/%.o: private dir_flags := $(engine_flags)
$(O)/probed/%.c.o: $(SRC)/%.c $(rules) tools/mk/model.mk
	$(call compile,$(CC) $(c_flags) -include $(SRC)/selftests/model/probe.h \
		-fsanitize-coverage=trace-pc)

-include $(wildcard $(probed_objects:.o=.d))
