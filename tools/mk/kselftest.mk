# SPDX-License-Identifier: MIT
#
# selftests/api and selftests/module as a collection of kselftests. selftests/Makefile
# offers the same to a kernel tree.

INSTALL_PATH ?= build/kselftest_install

collected := $(foreach kind,api module,$(foreach suffix,c cc sh, \
	$(call suite_sources,$(kind),$(suffix))))
# kselftest's names have no slash: the suite api/bank_test is api-bank_test.
kselftest_names := $(subst /,-,$(sort $(call suite_names,$(collected))))

.PHONY: kselftests install-collection list-collection install-selftests check-in-tree

kselftests: all $(call suite_programs,$(filter-out %.sh,$(collected)))

# Suites expect their data, stmkctl and the samples around them, as in the checkout.
install-collection: kselftests
	$(Q)tools/install/collection $(SRC) $(O) $(call quote,$(INSTALL_PATH)) $(collected)

list-collection:
	@printf '$(or $(COLLECTION),stmk):%s\n' $(kselftest_names)

install-selftests: kselftests
	$(Q)set -e; dir=$(call quote,$(DESTDIR)$(INSTALL_PATH)); from=$$(tools/vm/cache kselftest); \
		tools/install/collection $(SRC) $(O) "$$dir/stmk" $(collected); \
		cp -r "$$from/run_kselftest.sh" "$$from/kselftest" "$$dir"; \
		printf 'stmk:%s\n' $(kselftest_names) >"$$dir/kselftest-list.txt"

check-in-tree:
	$(Q)selftests/kselftest/in-tree.sh
