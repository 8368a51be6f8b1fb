# SPDX-License-Identifier: MIT
#
# The test programs: selftests/KIND/NAME_test.c becomes build/VARIANT/selftests/KIND/NAME_test.

test_lib_sources := $(call sources,selftests/lib/*.c selftests/model/*.c)
c_tests := $(patsubst %.c,$(O)/%,$(call sources,selftests/*/*_test.c))
cxx_tests := $(patsubst %.cc,$(O)/%,$(call sources,selftests/*/*_test.cc))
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

test_objects := $(call objects,$(test_lib_sources) \
	$(call sources,selftests/*/*_test.c selftests/*/*_test.cc))
$(test_objects): $(harness) | test-toolchain
$(test_objects): private dir_flags := -isystem $(O)/include -Wno-sign-compare -I$(SRC) \
	$(addprefix -I$(SRC)/,selftests selftests/lib selftests/model tools tools/stmkctl)

# Optimising the harness's macros takes longer than it saves. Under emulation a little pays.
$(O)/obj/selftests/%_test.c.o: private last_flags := $(if $(filter asan,$(VARIANT)),-O0,-Og)

$(c_tests): $(O)/%: $(O)/obj/%.c.o $(test_inputs)
	$(call link,$(CC),$(stmkctl_libs))

$(cxx_tests): $(O)/%: $(O)/obj/%.cc.o $(test_inputs)
	$(call link,$(CXX),$(stmkctl_libs))

$(O)/selftests/api/fail_alloc_test: private override LDLIBS += \
	$(foreach name,malloc calloc realloc reallocarray aligned_alloc,-Xlinker --wrap=$(name))

$(O)/selftests/api/urcu_test: private override LDLIBS += -lurcu-bp

# The sandbox's filter is made from the manual's list, so that the two cannot differ.
$(O)/obj/selftests/api/sandbox_test.c.o: $(O)/include/listed_calls.h
$(O)/include/listed_calls.h: $(SRC)/Documentation/man/stmk.7 $(rules)
	$(call say,GEN)
	@mkdir -p $(@D)
	$(Q)awk '/^\.S[HS]/ { on = /System calls/ } on && /^\.TP/ { n++ } on && $$3 ~ /^\(2\)/ \
		{ printf "#ifdef SYS_%s\n{ %d, SYS_%s },\n#endif\n", $$2, n - 1, $$2 }' $< >$@
