# SPDX-License-Identifier: GPL-2.0 OR MIT
#
# Serves out-of-tree, DKMS and in-tree builds.

# Whether $(src) includes $(srctree) depends on the kernel's version.
stmk_dir := $(dir $(lastword $(MAKEFILE_LIST)))
stmk_objects = $(patsubst $(stmk_dir)%.c,%.o,$(sort $(wildcard $(stmk_dir)$(1)/*.c)))

# Out of tree, nobody has read Kconfig.
ifneq ($(KBUILD_EXTMOD),)
CONFIG_STMK := m
# A new compiler's warning must not fail a user's build, even on a kernel with CONFIG_WERROR.
ccflags-y += -Wno-error
# The tests need kunit_vm_mmap(), which came with 6.10.
stmk_kunit_ok := $(and $(CONFIG_KUNIT),$(shell grep -s kunit_vm_mmap $(srctree)/include/kunit/test.h))
CONFIG_STMK_KUNIT_TEST := $(if $(and $(stmk_kunit_ok),$(call stmk_objects,kmod/tests)),m)
ccflags-$(CONFIG_STMK_KUNIT_TEST:m=y) += -DCONFIG_STMK_KUNIT_TEST_MODULE=1
endif

ccflags-y += -I$(stmk_dir)kmod -I$(stmk_dir)uapi

obj-$(CONFIG_STMK) += stmk.o
stmk-y := $(foreach dir,kmod kmod/engine kmod/engine/*,$(call stmk_objects,$(dir)))

obj-$(CONFIG_STMK_KUNIT_TEST) += stmk_kunit.o
stmk_kunit-y := $(call stmk_objects,kmod/tests)
