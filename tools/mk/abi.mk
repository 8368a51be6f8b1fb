# SPDX-License-Identifier: MIT
#
# The record of the interface, which the suite host/abi_test.sh holds the tree to.

.PHONY: abi-baseline
abi-baseline:
	$(Q)tools/abi/check --update
