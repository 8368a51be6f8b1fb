# SPDX-License-Identifier: MIT
#
# The main job: on /dev/stm where that exists, else in a guest. FILES goes through
# the shell, so it takes patterns and quotes.

demo_script := samples/wordcount-demo.sh
demo_files := $(or $(FILES),/usr/share/common-licenses)

.PHONY: demo
ifneq ($(wildcard /dev/stm),)
demo: all
	$(Q)PATH="$$PWD/build/samples:$$PWD/build:$$PATH" sh $(demo_script) $(demo_files)
else
# tools/vm/run does the building, after asking once for all the packages.
demo:
	@echo 'There is no /dev/stm here, so the demo runs in a QEMU guest.' >&2
	$(Q)set --; for file in $(demo_script) $(demo_files); do set -- "$$@" --copy "$$file"; done; \
		exec tools/vm/run --timeout 0 "$$@" sh $(demo_script) $(demo_files) </dev/null
endif
