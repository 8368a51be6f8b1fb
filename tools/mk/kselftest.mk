# SPDX-License-Identifier: MIT
#
# selftests/api and selftests/module as a collection of kselftests. selftests/Makefile
# offers the same to a kernel tree.

INSTALL_PATH ?= build/kselftest_install

suites = $(call sources,$(addprefix selftests/,$(foreach kind,api module, \
	$(kind)/*_test.c $(kind)/*_test.cc $(kind)/*_test.sh)))
suite_programs = $(addprefix $(O)/,$(basename $(filter-out %.sh,$(suites))))
# kselftest's names have no slash: api/bank_test.c is api-bank_test.
suite_names = $(subst /,-,$(patsubst selftests/%,%,$(basename $(suites))))

.PHONY: kselftests install-collection list-collection install-selftests check-in-tree

kselftests: all $(suite_programs)

# Suites expect their data, stmkctl and the samples around them, as in the checkout.
install-collection: kselftests
	$(Q)tools/install/collection $(SRC) $(O) $(call quote,$(INSTALL_PATH)) $(suite_names)

list-collection:
	@printf '$(or $(COLLECTION),stmk):%s\n' $(suite_names)

install-selftests: kselftests
	$(Q)set -e; dir=$(call quote,$(DESTDIR)$(INSTALL_PATH)); from=$$(tools/vm/cache kselftest); \
		tools/install/collection $(SRC) $(O) "$$dir/stmk" $(suite_names); \
		cp -r "$$from/run_kselftest.sh" "$$from/kselftest" "$$dir"; \
		printf 'stmk:%s\n' $(suite_names) >"$$dir/kselftest-list.txt"

check-in-tree:
	$(Q)selftests/kselftest/in-tree.sh
