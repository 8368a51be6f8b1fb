# SPDX-License-Identifier: MIT
#
# The main job: on /dev/stm where that exists, else in a guest. FILES goes through
# the shell, so it takes patterns and quotes.

.PHONY: demo
demo: all
	$(Q)set -- $(or $(FILES),/usr/share/common-licenses); \
	if [ -e /dev/stm ]; then \
		PATH="$$PWD/build/samples:$$PWD/build:$$PATH" exec sh samples/wordcount-demo.sh "$$@"; \
	fi; \
	echo 'There is no /dev/stm here, so the demo runs in a QEMU guest.' >&2; \
	n=$$#; \
	for file; do set -- "$$@" --copy "$$file"; done; \
	set -- "$$@" --timeout 0 --copy samples/wordcount-demo.sh sh samples/wordcount-demo.sh; \
	while [ $$((n -= 1)) -ge 0 ]; do set -- "$$@" "$$1"; shift; done; \
	exec tools/vm/run "$$@" </dev/null
