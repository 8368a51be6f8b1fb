# SPDX-License-Identifier: MIT
#
# The barriers against the kernel's memory model; see Documentation/memory-ordering.rst.
# "make check" runs the same suite among the host's.

.PHONY: check-litmus
check-litmus:
	$(Q)cd selftests && host/barriers/litmus_test.sh
