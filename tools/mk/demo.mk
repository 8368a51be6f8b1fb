# SPDX-License-Identifier: MIT
#
# The main job: on /dev/stm where that exists, else in a guest. Naming a KERNEL or an
# ARCH asks for a guest. FILES goes through the shell, so it takes patterns and quotes.

demo_script := samples/wordcount-demo.sh
demo_files := $(or $(FILES),/usr/share/common-licenses)
demo_guest := $(filter command,$(origin KERNEL) $(origin ARCH))

.PHONY: demo
ifeq ($(demo_guest)$(wildcard /dev/stm),/dev/stm)
demo: all
	$(Q)PATH="$$PWD/build/samples:$$PWD/build:$$PATH" sh $(demo_script) $(demo_files)
else
# tools/vm/run does the building, after asking once for all the packages.
demo:
	@$(if $(demo_guest),:,echo) 'There is no /dev/stm here, so the demo runs in a QEMU guest.' >&2
	$(Q)set --; for file in $(demo_script) $(demo_files); do set -- "$$@" --copy "$$file"; done; \
		exec tools/vm/run --arch $(ARCH) --kernel $(KERNEL) --timeout 0 "$$@" \
			sh -c 'echo "The guest runs Linux $$(uname -r)." >&2; exec sh "$$@"' sh \
			$(demo_script) $(demo_files) </dev/null
endif
