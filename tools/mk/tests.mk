# SPDX-License-Identifier: MIT
#
# The test programs. A suite's KIND says where it runs, and its TOPIC what it covers. The topic
# is no part of its name: selftests/KIND/TOPIC/NAME_test.c is the suite KIND/NAME_test, and
# becomes build/VARIANT/selftests/KIND/NAME_test.

# $(call suite_sources,KIND,SUFFIX); $(call suite_names,SOURCE...); $(call suite_programs,SOURCE...)
suite_sources = $(call sources,selftests/$(1)/*_test.$(2) selftests/$(1)/*/*_test.$(2))
suite_names = $(foreach file,$(1),$(word 2,$(subst /, ,$(file)))/$(basename $(notdir $(file))))
suite_programs = $(addprefix $(O)/selftests/,$(call suite_names,$(1)))

test_lib_sources := $(call sources,selftests/lib/*.c selftests/model/*.c)
test_sources := $(call suite_sources,*,c) $(call suite_sources,*,cc)
c_tests := $(call suite_programs,$(filter %.c,$(test_sources)))
cxx_tests := $(call suite_programs,$(filter %.cc,$(test_sources)))
test_inputs := $(call objects,$(test_lib_sources)) $(O)/stmkctl.a $(O)/libstmk.a

.PHONY: tests test-toolchain
tests: $(c_tests) $(cxx_tests)

test-toolchain: | toolchain
	$(Q)tools/setup tests $(if $(and $(sysroot),$(cxx_tests)),cross-c++-$(VARIANT))

# The kernel's harness, with two changes. Its 30 seconds are too few under KASAN and
# emulation. And it leaves each test by _exit(), which skips LeakSanitizer's check.
harness := $(O)/include/kselftest_harness.h
harness_edits := -e 's/^\(.define TEST_TIMEOUT_DEFAULT\) 30$$/\1 180/'
ifneq ($(findstring address,$(VARIANT_FLAGS)),)
harness_edits += -e 's/\b_exit(/exit(/'
endif

$(harness): $(rules) | test-toolchain
	$(call say,GEN)
	@mkdir -p $(@D)
	$(Q)dir=$$(tools/vm/cache kernel-tools)/tools/testing/selftests && \
		cp "$$dir/kselftest.h" $(@D) && sed $(harness_edits) "$$dir/$(@F)" >$@

test_objects := $(call objects,$(test_lib_sources) $(test_sources))
$(test_objects): $(harness) | test-toolchain
$(test_objects): private dir_flags := -isystem $(O)/include -Wno-sign-compare -I$(SRC) \
	$(addprefix -I$(SRC)/,libstmk selftests selftests/lib selftests/model tools tools/stmkctl)

# Optimising the harness's macros takes longer than it saves. Under emulation a little pays.
$(O)/obj/selftests/%_test.c.o: private last_flags := $(if $(filter asan,$(VARIANT)),-O0,-Og)

$(foreach file,$(test_sources),$(eval $(call suite_programs,$(file)): $(call objects,$(file))))

$(c_tests): $(test_inputs)
	$(call link,$(CC),$(stmkctl_libs))

$(cxx_tests): $(test_inputs)
	$(call link,$(CXX),$(stmkctl_libs))

$(O)/selftests/api/fail_alloc_test: private override LDLIBS += \
	$(foreach name,malloc calloc realloc reallocarray aligned_alloc,-Xlinker --wrap=$(name))

$(O)/selftests/api/urcu_test: private override LDLIBS += -lurcu-bp

# The sandbox's filter is made from the manual's list, so that the two cannot differ.
$(filter %/sandbox_test.c.o,$(test_objects)): $(O)/include/listed_calls.h
$(O)/include/listed_calls.h: $(SRC)/Documentation/man/stmk.7 $(rules)
	$(call say,GEN)
	@mkdir -p $(@D)
	$(Q)awk '/^\.S[HS]/ { on = /System calls/ } on && /^\.TP/ { n++ } on && $$3 ~ /^\(2\)/ \
		{ printf "#ifdef SYS_%s\n{ %d, SYS_%s },\n#endif\n", $$2, n - 1, $$2 }' $< >$@
